"""MSY and the levels defined from it (sections 4.1 and 4.2 of the FRA note).

Monte Carlo errors are by the delta method. Each figure carries every run's influence on it,
which includes the run's pull on the multiplier that was found.
"""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial

import numpy as np

from sbt_bayes.core.arrays import Floats
from sbt_bayes.reference.biology import AssessedStock
from sbt_bayes.reference.search import falling_root, highest_point, ladder
from sbt_bayes.reference.steady import (
    BIOMASS,
    CATCH,
    SSB,
    Simulated,
    equilibrium,
    per_recruit_state,
)
from sbt_bayes.reference.stock_recruit.curves import Curve

Estimate = tuple[float, float]
_NONE = (np.nan, np.nan)
_ROUGH_RUNS = 64


def standard_error(influence: Floats) -> float:
    """The Monte Carlo error of a mean over runs. A single run has none."""
    runs = len(influence)
    apart = influence - influence.sum() / runs
    return float(np.einsum("r,r", apart, apart) / (runs * (runs - 1))) ** 0.5 if runs > 1 else 0.0


class YieldCurve:
    """Long-run catch, SSB and biomass against the multiplier. No noise means exact equilibrium."""

    def __init__(self, stock: AssessedStock, curve: Curve, noise: Floats | None) -> None:
        self.biology, self.exact = stock.future, noise is None
        runs: Callable[[float], Floats] = partial(equilibrium, stock.future, curve)
        self._rough = runs
        if noise is not None:
            runs = Simulated(stock, curve, noise)
            self._rough = Simulated(stock, curve, noise[:, :_ROUGH_RUNS])
        self.runs = lru_cache(8)(runs)
        self.mean = cache(lambda multiplier: self.runs(multiplier).mean(axis=1))

    def points(
        self, percent_msy: Sequence[float], percent_sb0: Sequence[float]
    ) -> dict[str, Estimate]:
        """Each reference point and its Monte Carlo error. NaN marks one that does not exist."""
        unfished = self.runs(0.0)[SSB]
        best = highest_point(
            lambda x: self.mean(x)[CATCH],
            lambda x: self._rough(x)[CATCH].mean(),
            ladder(self.biology.F, 2),
        )
        found = dict.fromkeys(("MSY", "SBmsy", "Bmsy", "Umsy", "Fmsy_multiplier"), _NONE)
        catch = np.array([np.nan])
        if np.isfinite(best):
            step = 0.02 * best
            below, at, above = (self.runs(best + shift) for shift in (-step, 0, step))
            slope, bend = (above - below) / (2 * step), (above - 2 * at + below) / step**2
            pull = -slope[CATCH] / bend[CATCH].mean()
            mean, catch = at.mean(axis=1), at[CATCH]
            moved = at + np.outer(slope.mean(axis=1), pull)
            rate = mean[CATCH] / mean[BIOMASS]
            found = {
                "MSY": (mean[CATCH], standard_error(catch)),
                "SBmsy": (mean[SSB], standard_error(moved[SSB])),
                "Bmsy": (mean[BIOMASS], standard_error(moved[BIOMASS])),
                "Umsy": (rate, standard_error(catch - rate * moved[BIOMASS]) / mean[BIOMASS]),
                "Fmsy_multiplier": (best, standard_error(pull)),
            }
        found["SB0"] = (float(unfished.mean()), standard_error(unfished))
        for percent in percent_msy:
            name = f"{percent:.10g}pct"
            level = self._level(CATCH, percent / 100 * catch, best)
            found[f"SB_{name}_MSY"], found[f"F_{name}_multiplier"], _ = level
        for percent in percent_sb0:
            name = f"{percent:.10g}pct_SB0"
            level = self._level(SSB, percent / 100 * unfished, 0.0)
            found[f"SB_{name}"], found[f"F_{name}_multiplier"], found[f"catch_{name}"] = level
        return found

    def _level(self, which: int, target: Floats, start: float) -> tuple[Estimate, ...]:
        """SSB, multiplier and catch where one mean falls to that of ``target``, above ``start``."""
        goal = target.mean()
        if np.isnan(goal):
            return _NONE, _NONE, _NONE
        stride = 0.5 * start or 0.1 / self.biology.F.max()
        root = falling_root(lambda x: self.mean(x)[which] - goal, start, stride, 1e-9)
        if np.isnan(root):
            return _NONE, _NONE, _NONE
        if self.exact:
            # Below a hockey stick's break point, all steady states share one multiplier.
            state = per_recruit_state(self.biology, root)[:, 0]
            state *= goal / state[which]
            return (state[SSB], 0.0), (root, 0.0), (state[CATCH], 0.0)
        at, step = self.runs(root), 1e-4 * root
        slope = (self.mean(root + step) - self.mean(root)) / step
        pull = (target - at[which]) / slope[which]
        mean, moved = at.mean(axis=1), at + np.outer(slope, pull)
        return (
            (mean[SSB], standard_error(moved[SSB])),
            (root, standard_error(pull)),
            (mean[CATCH], standard_error(moved[CATCH])),
        )
