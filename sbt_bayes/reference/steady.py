"""The stock after many years at one F (equations 19-22 of the FRA note)."""

from dataclasses import replace

import numpy as np

from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.compiled import kernel
from sbt_bayes.reference.biology import AssessedStock, Biology
from sbt_bayes.reference.per_recruit import numbers_per_recruit
from sbt_bayes.reference.population import Population, total
from sbt_bayes.reference.stock_recruit.curves import CODES, Curve, expected_recruits

CATCH, SSB, BIOMASS = range(3)
# Runs are taken in blocks that stay in the processor's cache.
_BLOCK = 256


@kernel
def _settle(
    start: Floats,
    survival: Floats,
    fecundity: Floats,
    plus_group: float,
    code: int,
    a: float,
    b: float,
    gamma: float,
    noise: Floats,
    past_ssb: Floats,
    numbers: Floats,
    ssb: Floats,
    final: Floats,
) -> None:
    """Fill ``final[age, run]``. Row 0 of ``survival`` and ``fecundity`` is the first year's."""
    ages, lag = len(start), len(past_ssb)
    years, runs = noise.shape
    for first in range(0, runs, _BLOCK):
        width = min(_BLOCK, runs - first)
        for run in range(width):
            for age in range(ages):
                numbers[age, run] = start[age]
            for year in range(lag):
                ssb[year, run] = past_ssb[year]
        for year in range(years):
            now, parents = ssb[(year + lag) % (lag + 1)], ssb[year % (lag + 1)]
            output = fecundity[min(year, 1)]
            for run in range(width):
                now[run] = 0.0
            for age in range(ages - 1, -1, -1):
                these, younger = numbers[age], numbers[max(age - 1, 0)]
                stay, arrive, spawn = 1.0, 0.0, output[age]
                if year:
                    rates = survival[min(year - 1, 1)]
                    stay = plus_group * rates[age] if age == ages - 1 else 0.0
                    arrive = rates[age - 1] if age else 0.0
                for run in range(width):
                    alive = stay * these[run] + arrive * younger[run]
                    these[run] = alive
                    now[run] += spawn * alive
            youngest, factor, spawn = numbers[0], noise[year, first:], output[0]
            for run in range(width):
                recruits = expected_recruits(code, a, b, gamma, parents[run]) * factor[run]
                # Numbers near underflow are very slow to multiply, and mean no fish at all.
                recruits = recruits if recruits > 1e-150 else 0.0
                youngest[run] += recruits
                now[run] += spawn * recruits
        for age in range(ages):
            for run in range(width):
                final[age, first + run] = numbers[age, run]


class Simulated:
    """Catch, SSB and biomass by run in the last year. Every multiplier meets the same noise."""

    def __init__(self, stock: AssessedStock, curve: Curve, noise: Floats) -> None:
        self.stock, self.curve, self.noise = stock, curve, np.ascontiguousarray(noise)
        self._start = Population.after(stock, 1).numbers[:, 0].copy()
        self._today = replace(stock.future, F=stock.Fcurrent)

    def __call__(self, multiplier: float) -> Floats:
        stock, biology, curve = self.stock, self.stock.future, self.curve
        final = np.empty((len(self._start), self.noise.shape[1]))
        _settle(
            self._start,
            np.array([np.exp(-biology.M - stock.Fcurrent), biology.survival(multiplier)]),
            np.array([self._today.spawning(1.0), biology.spawning(multiplier)]),
            float(biology.plus_group),
            CODES[curve.model],
            float(curve.a),
            float(curve.b),
            float(curve.gamma),
            self.noise,
            stock.ssb[len(stock.ssb) - stock.lag :].copy(),
            np.empty((len(final), _BLOCK)),
            np.empty((stock.lag + 1, _BLOCK)),
            final,
        )
        return _totals(biology, multiplier, final)


def equilibrium(biology: Biology, curve: Curve, multiplier: float) -> Floats:
    """The exact steady state's catch, SSB and biomass, as a single run."""
    state = per_recruit_state(biology, multiplier)
    spr = float(state[SSB, 0])
    return state * curve(curve.steady_ssb(spr))


def per_recruit_state(biology: Biology, multiplier: float) -> Floats:
    """Catch, SSB and biomass per recruit, as a single run."""
    return _totals(biology, multiplier, numbers_per_recruit(biology, multiplier)[:, None])


def _totals(biology: Biology, multiplier: float, numbers: Floats) -> Floats:
    per_fish = biology.yields(multiplier), biology.spawning(multiplier), biology.weight
    return np.array([total(values, numbers) for values in per_fish])
