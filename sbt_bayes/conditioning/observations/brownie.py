"""The chance that a double-tagged fish is returned at each age (CCSBT 2026)."""

import numpy as np

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.compiled import kernel
from sbt_bayes.inference.kernels import Kernel
from sbt_bayes.stock.dynamics import escapement, escapement_slope


@kernel
def return_probabilities(
    harvest: Floats,
    mortality: Floats,
    mixing: float,
    sets: Ints,
    shedding: Floats,
    reporting: Floats,
) -> Floats:
    """By set: the chance of a return at each age, and in the last column that of none.

    A row of ``sets`` is the position of the cohort's year, the age at release, and the last age
    of return. One of ``shedding`` is the share of tags kept at once, and the yearly rate of loss.
    ``reporting`` is by set and age. ``mortality`` is by year and age, or has one row for all years.
    """
    p, last = np.zeros((len(sets), reporting.shape[1] + 1)), len(mortality) - 1
    for row in range(len(sets)):
        cohort, released, oldest = sets[row]
        kept, loss = shedding[row]
        # A fish is reported if either tag stays on: twice the chance of one, less that of both.
        for tags, weight in ((1.0, 2 * kept), (2.0, -kept * kept)):
            alive = weight * np.exp(
                -mortality[min(cohort + released, last), released] - tags * loss
            )
            for age in range(released + 1, oldest + 1):
                half = np.exp(-(mortality[min(cohort + age, last), age] + tags * loss) / 2)
                first = escapement(mixing * harvest[cohort + age, 0, age])
                second = escapement(harvest[cohort + age, 1, age])
                p[row, age] += (
                    reporting[row, age] * alive * (1 - first + first * half * (1 - second))
                )
                alive *= first * second * half * half
        p[row, -1] = 1 - p[row].sum()
    return p


@kernel
def _returns_adjoint(
    harvest: Floats,
    mortality: Floats,
    mixing: float,
    sets: Ints,
    shedding: Floats,
    reporting: Floats,
    p: Floats,
    d_p: Floats,
) -> tuple[Floats, Floats, float]:
    d_harvest, d_mortality, d_mixing = np.zeros(harvest.shape), np.zeros(mortality.shape), 0.0
    last = len(mortality) - 1
    alive, halves = np.empty(p.shape[1]), np.empty(p.shape[1])
    for row in range(len(sets)):
        cohort, released, oldest = sets[row]
        kept, loss = shedding[row]
        for tags, weight in ((1.0, 2 * kept), (2.0, -kept * kept)):
            alive[released + 1] = weight * np.exp(
                -mortality[min(cohort + released, last), released] - tags * loss
            )
            for age in range(released + 1, oldest + 1):
                halves[age] = np.exp(-(mortality[min(cohort + age, last), age] + tags * loss) / 2)
                first = escapement(mixing * harvest[cohort + age, 0, age])
                second = escapement(harvest[cohort + age, 1, age])
                alive[age + 1] = alive[age] * first * second * halves[age] ** 2
            d_alive = 0.0
            for age in range(oldest, released, -1):
                early, late = harvest[cohort + age, 0, age], harvest[cohort + age, 1, age]
                first, second, half = escapement(mixing * early), escapement(late), halves[age]
                d_return = (d_p[row, age] - d_p[row, -1]) * reporting[row, age]
                d_caught, d_left = d_return * alive[age], d_alive * alive[age] * half
                d_first = d_caught * (half * (1 - second) - 1) + d_left * second * half
                d_half = first * (d_caught * (1 - second) + 2 * d_left * second)
                d_mixed = d_first * escapement_slope(mixing * early)
                d_harvest[cohort + age, 0, age] += d_mixed * mixing
                d_mixing += d_mixed * early
                d_second = (d_left - d_caught) * first * half
                d_harvest[cohort + age, 1, age] += d_second * escapement_slope(late)
                d_mortality[min(cohort + age, last), age] -= d_half * half / 2
                caught = 1 - first + first * half * (1 - second)
                d_alive = d_return * caught + d_alive * first * second * half * half
            d_mortality[min(cohort + released, last), released] -= d_alive * alive[released + 1]
    return d_harvest, d_mortality, d_mixing


RETURNS = Kernel(return_probabilities, _returns_adjoint, 3, (2,))
