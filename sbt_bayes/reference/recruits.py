"""Future recruitment: a curve or rule 1B's constant, and its residuals (equations 17 and 18)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.errors import InputError, suggestion
from sbt_bayes.reference.result import headed
from sbt_bayes.reference.settings import DEFAULT_GAMMA, RecruitSettings
from sbt_bayes.reference.stock_recruit.curves import Curve
from sbt_bayes.reference.stock_recruit.fitting import Pairs, fit_curve, residual_spread
from sbt_bayes.reference.stock_recruit.series import Series, label

MAX_RUN_YEARS = 60_000_000
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(7)


@dataclass(frozen=True)
class Recruits:
    """One regime's recruitment. ``pool`` and ``chances`` are the residuals to resample, if any."""

    curve: Curve
    sd: float
    rho: float = 0.0
    pool: Floats | None = None
    chances: Floats | None = None

    @property
    def bias(self) -> float:
        """The note's kappa, which makes the curve the mean of recruitment."""
        if self.pool is not None:
            return float(-np.log(np.average(np.exp(self.pool), weights=self.chances)))
        return -(self.sd**2) / (2 * (1 - self.rho**2))

    def innovations(self, random: np.random.Generator, runs: int) -> Floats:
        """One year's random part of the residual."""
        if self.pool is not None:
            return random.choice(self.pool, runs, p=self.chances)
        return self.sd * random.standard_normal(runs)

    def quadrature(self) -> tuple[Floats, Floats]:
        """Innovations and their chances, for taking a mean without random numbers."""
        if self.pool is not None and self.chances is not None:
            return self.pool, self.chances
        return self.sd * _NODES, _NODE_WEIGHTS / _NODE_WEIGHTS.sum()


class Recruitment:
    """The recruitment of every regime under one choice of settings. ``future`` is the one named."""

    def __init__(self, series: Series, s: RecruitSettings) -> None:
        self.series, self.warnings = series, list[str]()
        self.regime = future_regime(series, s)
        self.by_regime = {name: self._recruits(name, s) for name in series.regimes}
        self.future = self.by_regime[self.regime]
        self.mean_recruits = _constant(self._recent(s)).a

    def in_year(self, year: int) -> Recruits:
        """A past year's recruitment. A year in no regime takes the future's."""
        return self.by_regime[self.series.periods.get(year, self.regime)]

    def noise(self, last_year: int, plan: Sequence[Recruits], runs: int, seed: int) -> Floats:
        """Factors on the curve by year and run, for the years after ``last_year``."""
        if len(plan) * runs > MAX_RUN_YEARS:
            raise InputError(
                f"{runs:,} runs of {len(plan):,} years exceed the limit of {MAX_RUN_YEARS:,} "
                "run-years. Ask for fewer runs or years."
            )
        random, first = np.random.default_rng(seed), plan[0]
        known, gap = self.last_residual(last_year)
        carried = first.rho**gap
        unknown = first.sd * np.sqrt((1 - carried**2) / (1 - first.rho**2))
        residual = carried * known + unknown * random.standard_normal(runs)
        factors = np.empty((len(plan), runs))
        for row, recruits in zip(factors, plan, strict=True):
            residual *= recruits.rho
            residual += recruits.innovations(random, runs)
            np.exp(residual + recruits.bias, out=row)
        return factors

    def last_residual(self, year: int) -> tuple[float, int]:
        """The latest residual with any weight up to a year, and the years since then."""
        table = self.series.table
        used = np.flatnonzero((table.year.to_numpy() <= year) & (table.weight.to_numpy() > 0))
        if not len(used):
            return 0.0, 10**6
        last = table.iloc[used[-1]]
        expected = self.in_year(last.year).curve(last.ssb)
        return float(np.log(last.recruits / expected)), int(year - last.year)

    def _recent(self, s: RecruitSettings) -> Pairs:
        if s.recruit_years is None:
            return self.series.regimes[self.regime]
        table = self.series.table
        table = table[table.year.between(*s.recruit_years) & (table.weight > 0)]
        if table.empty:
            raise InputError(
                f"{self.series.source}: no year with weight is among recruit_years. Correct them."
            )
        return Pairs(*(table[name].to_numpy() for name in ("year", "ssb", "recruits", "weight")))

    def _recruits(self, name: str, s: RecruitSettings) -> Recruits:
        named, pairs = name == self.regime, self.series.regimes[name]
        if s.rule == "1B":
            pairs = self._recent(s) if named else pairs
            curve, rho = _constant(pairs), 0.0
            logs = np.log(pairs.recruits)
            logs -= np.average(logs, weights=pairs.weights)
            sd = float(np.sqrt(np.average(logs**2, weights=pairs.weights)))
        elif named and s.a is not None:
            curve = Curve(s.curve, s.a, s.b, s.gamma or DEFAULT_GAMMA.get(s.curve, 0.0))
            if not (curve(pairs.ssb) > 0).all():
                raise InputError(
                    f"{self.series.source}: a = {s.a:g} and b = {s.b:g} give no recruits at the "
                    f"observed SSB. Check that they belong to the {s.curve} curve."
                )
            sd, rho = residual_spread(pairs, curve, s.ar != "none")
        else:
            fit = fit_curve(pairs, s)
            curve, sd, rho = fit.curve, fit.sd, fit.rho
            self.warnings += [headed(label(s), note) for note in fit.notes if named]
        if s.residuals == "resample":
            chances = pairs.weights / pairs.weights.sum()
            return Recruits(curve, sd, 0.0, pairs.residuals(curve), chances)
        if named:
            sd, rho = sd if s.sd is None else s.sd, rho if s.rho is None else s.rho
        return Recruits(curve, sd, rho)


def future_regime(series: Series, s: RecruitSettings) -> str:
    """The regime that the settings name, or else the latest."""
    name = list(series.periods.values())[-1] if s.regime is None else s.regime
    if name not in series.regimes:
        known = [regime for regime in series.regimes if regime]
        remedy = suggestion(name, known) if known else "Define it under [recruitment]."
        raise InputError(f"{series.source}: there is no regime '{name}'. {remedy}")
    return name


def _constant(pairs: Pairs) -> Curve:
    return Curve("constant", float(np.average(pairs.recruits, weights=pairs.weights)))
