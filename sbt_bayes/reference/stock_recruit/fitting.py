"""One stock-recruitment fit, at its global optimum (section 3 of the FRA note).

Log a and rho are solved for each b. That leaves one dimension, which is searched whole, so
there are no starting values.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.reference.result import Particular
from sbt_bayes.reference.settings import DEFAULT_GAMMA, FitChoice
from sbt_bayes.reference.stock_recruit.curves import WITH_BREAK_POINT, Curve
from sbt_bayes.reference.stock_recruit.likelihood import LARGEST_RHO, best_likelihood

TIE = 1e-6
"""Log likelihoods closer than this are tied, as in the note's figure 1."""
_GRID, _PEAKS, _ZOOMS = 240, 6, 13
# At e^-16 and e^16 of its natural scale, b gives the limiting curve to seven figures.
_REACH = 16.0


@dataclass(frozen=True)
class Pairs:
    """The SSB and recruits of the years that are fitted, in order of year."""

    years: Ints
    ssb: Floats
    recruits: Floats
    weights: Floats

    @cached_property
    def design(self) -> tuple[Floats, Floats]:
        """Weights with a mean of 1, and the years since the pair before."""
        gaps = np.diff(self.years, prepend=self.years[0] - 1).astype(float)
        return self.weights / self.weights.mean(), gaps

    def residuals(self, curve: Curve) -> Floats:
        """Equation 9."""
        return np.asarray(np.log(self.recruits) - np.log(curve(self.ssb)))


@dataclass(frozen=True)
class Fit:
    """A fitted curve. ``sd`` is that of the innovations; ``ridge`` is the range of tied b."""

    curve: Curve
    sd: float
    rho: float
    loglik: float
    rho_in_loglik: float = 0.0
    ridge: tuple[float, float] | None = None
    notes: tuple[str, ...] = ()


class Profile:
    """The likelihood as a function of log b."""

    def __init__(self, pairs: Pairs, choice: FitChoice) -> None:
        self.pairs, self.choice = pairs, choice
        self.gamma = choice.gamma or DEFAULT_GAMMA.get(choice.curve, 0.0)

    def solve(self, log_b: Floats) -> Floats:
        """Log likelihood, log a, rho and scale at each log b."""
        shape = Curve(self.choice.curve, 1.0, np.exp(log_b).reshape(-1, 1), self.gamma)
        rho = (0.0, LARGEST_RHO if self.choice.ar == "simultaneous" else 0.0)
        rows = self.pairs.residuals(shape)
        return best_likelihood(rows, *self.pairs.design, rho, self.choice.method == "L1")

    def __call__(self, log_b: Floats) -> Floats:
        return np.asarray(self.solve(log_b)[0].reshape(np.shape(log_b)))

    def grid(self) -> Floats:
        """Values of log b that cover its whole range, with every kink of a hockey stick."""
        log_ssb = np.log(self.pairs.ssb)
        low, high = log_ssb.min(), log_ssb.max()
        if self.choice.curve in WITH_BREAK_POINT:
            return np.union1d(np.linspace(low, high, _GRID)[1:-1], log_ssb)
        if self.choice.curve == "Cushing":
            return np.linspace(-_REACH, np.log(10), _GRID)
        if self.choice.curve == "RI":
            return np.linspace(-high - _REACH, np.log(200) - high, _GRID)
        power = self.gamma or 1.0
        return np.linspace(-power * high - _REACH, -power * low + _REACH, _GRID)


def fit_curve(pairs: Pairs, choice: FitChoice) -> Fit:
    """Equations 10-15, with section 3.3's choice among tied optima."""
    profile = Profile(pairs, choice)
    grid = profile.grid()
    values = profile(grid)
    log_b, best, notes = _highest_peak(profile, grid, values)
    at_an_end, ridge = max(values[0], values[-1]) > best - TIE, None
    # A sum of squares is flat only where a curve nears its limiting form, at an end of the range.
    if choice.method == "L1" and (choice.curve in WITH_BREAK_POINT or not at_an_end):
        ridge = _flat_ridge(profile, log_b, best, grid[0], grid[-1])
    if ridge:
        log_b = float(np.log(np.mean(ridge)))
        notes.append(_ridge_note("every b", *ridge))
    elif at_an_end:
        upper = bool(values[-1] > values[0])
        log_b = grid[-1 if upper else 0]
        notes.append(_end_note(choice.curve, upper))
    loglik, log_a, rho, _ = profile.solve(np.array([log_b]))[:, 0]
    b = float(np.exp(log_b))
    if choice.method == "L1" and choice.ar != "simultaneous":
        low, high = _medians(pairs.residuals(Curve(choice.curve, 1.0, b, profile.gamma)), pairs)
        log_a = np.log((np.exp(low) + np.exp(high)) / 2)
        if high - low > TIE:
            ridge = ridge or (b, b)
            notes.append(_ridge_note("at this b, every a", np.exp(low), np.exp(high)))
    curve = Curve(choice.curve, float(np.exp(log_a)), b, profile.gamma)
    if choice.ar == "simultaneous" and choice.method == "L2":
        sd, shown_rho = _spread(pairs, curve, (rho, rho))
    else:
        sd, shown_rho = residual_spread(pairs, curve, choice.ar != "none")
    if max(abs(shown_rho), rho) > LARGEST_RHO - TIE:
        notes.append("rho is at its limit: the residuals are not stationary.")
    return Fit(curve, sd, shown_rho, float(loglik), float(rho), ridge, tuple(notes))


def residual_spread(pairs: Pairs, curve: Curve, correlated: bool) -> tuple[float, float]:
    """The innovations' SD and rho about a given curve: equation 12, or 13-15 if correlated."""
    return _spread(pairs, curve, (-LARGEST_RHO, LARGEST_RHO) if correlated else (0.0, 0.0))


def _spread(pairs: Pairs, curve: Curve, rho: tuple[float, float]) -> tuple[float, float]:
    found = best_likelihood(pairs.residuals(curve), *pairs.design, rho, free_level=False)
    return float(found[3, 0]), float(found[2, 0])


def _highest_peak(profile: Profile, grid: Floats, values: Floats) -> tuple[float, float, list[str]]:
    """Close in on the grid's highest local peaks, all at once."""
    level = np.pad(values.round(9), 1, constant_values=-np.inf)
    peaks = np.flatnonzero((level[1:-1] > level[:-2]) & (level[1:-1] >= level[2:]))
    peaks = np.sort(peaks[np.argsort(-values[peaks], kind="stable")[:_PEAKS]])
    low, at, high = (grid[np.clip(peaks + shift, 0, len(grid) - 1)] for shift in (-1, 0, 1))
    rows, steps = np.arange(len(peaks)), np.arange(4) / 4
    for _ in range(_ZOOMS):
        left, right = (x[:, None] + np.outer(y - x, steps) for x, y in ((low, at), (at, high)))
        trials = np.column_stack([left, right, high])
        heights = profile(trials)
        top = heights.argmax(axis=1)
        top[heights[:, 4] >= heights[rows, top]] = 4
        low, at, high = (trials[rows, np.clip(top + shift, 0, 8)] for shift in (-1, 0, 1))
    heights = heights.max(axis=1)
    tied = np.flatnonzero(heights > heights.max() - TIE)
    chosen, notes = tied[(len(tied) - 1) // 2], []
    valley = values[peaks[tied[0]] : peaks[tied[-1]] + 1].min()
    if valley < values[peaks[tied]].min() - 100 * TIE:
        listed = ", ".join(f"{b:.6g}" for b in np.exp(at[tied]))
        notes.append(f"Separate optima are tied, at b = {listed}. The median is used.")
    return float(at[chosen]), float(heights.max()), notes


def _flat_ridge(
    profile: Profile, log_b: float, best: float, least: float, most: float
) -> tuple[float, float] | None:
    """The range of b that ties with the best, if the top is flat and not merely rounded."""

    def edge(end: float, drop: float) -> float:
        trials = log_b + (end - log_b) * np.append(0, np.geomspace(1e-9, 1, 20))
        for _ in range(7):
            fallen = profile(trials) < best - drop
            if not fallen.any():
                return float(trials[-1])
            first = max(int(fallen.argmax()), 1)
            trials = np.linspace(trials[first - 1], trials[first], 12)
        return float(trials[0])

    low, high = edge(least, TIE), edge(most, TIE)
    # Ten times the drop makes a rounded top three times as wide, and a flat one hardly wider.
    if high - low < 1e-5 or high - low < 0.7 * (edge(most, 10 * TIE) - edge(least, 10 * TIE)):
        return None
    return float(np.exp(low)), float(np.exp(high))


def _medians(values: Floats, pairs: Pairs) -> tuple[float, float]:
    """The least and the greatest weighted median."""
    order = np.argsort(values)
    share = np.cumsum(pairs.weights[order]) / pairs.weights.sum()
    low, high = values[order[np.searchsorted(share, [0.5 - 1e-12, 0.5 + 1e-12])]]
    return float(low), float(high)


def _ridge_note(which: str, low: float, high: float) -> Particular:
    text = f"Flat ridge: {which} from {low:.6g} to {high:.6g} fits as well. The median is used."
    return Particular(text, "a flat ridge.")


def _end_note(model: str, upper: bool) -> str:
    if model in WITH_BREAK_POINT:
        return f"The break point is at the {'largest' if upper else 'least'} observed SSB."
    if model == "Cushing":
        meaning = "the curve is not credible" if upper else "recruits do not rise with SSB"
    else:
        meaning = "a and b cannot be told apart" if upper else "no density dependence is seen"
    return f"b is at the {'upper' if upper else 'lower'} end of its range: {meaning}."
