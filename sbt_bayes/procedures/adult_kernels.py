"""The adult close-kin model's objective, its gradient and its optimiser, compiled.

The parameters are log mean recruitment, then the recruitment deviations xi of the fitted years,
then chi_init and the steps zeta. All but the first are in units of their prior SD.
"""

import math
from typing import NamedTuple

import numpy as np

from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.compiled import kernel

GRADIENT_TOLERANCE = 1e-5
_LONGEST_STEP = 2.0


class Constants(NamedTuple):
    """The model's fixed values. Arrays run over its ages."""

    phi: Floats
    ramp: Floats  # how far Z at each age lies from Z_y toward that of the plus group
    phi_products: Floats  # [gap, age]: phi(age - gap) phi(age), and 0 in the plus group
    sigma_r: float
    rho: float
    sigma_chi: float
    z_min: float
    z_max: float
    z_oldest: float
    chi_mean: float
    chi_sd: float
    sibling_factor: float


class Counts(NamedTuple):
    """The data, by fitted year. Those of a batch have its replicates along a first axis."""

    pop_pairs: Floats
    pop_moments: Floats  # [cohort, j]: sum of (comparisons - pairs) (2 phi)^(j + 1)
    hsp_pairs: Floats  # [later cohort, years since the earlier]
    hsp_others: Floats


@kernel
def add_parent_offspring(
    keys: Floats,
    pairs: Floats,
    comparisons: Floats,
    phi: Floats,
    first: int,
    min_age: int,
    counts: Counts,
) -> None:
    """Add the rows that the model fits to each replicate's four numbers for each cohort."""
    for r in range(len(pairs)):
        for row in range(len(keys)):
            cohort, gap = int(keys[row, 0]) - first, int(keys[row, 1] - keys[row, 0])
            age = min(int(keys[row, 2]) - gap - min_age, len(phi) - 1)
            if 0 <= cohort < counts.pop_pairs.shape[1] and gap > 0 and age >= 0:
                others, output = comparisons[r, row] - pairs[r, row], 2 * phi[age]
                counts.pop_pairs[r, cohort] += pairs[r, row]
                counts.pop_moments[r, cohort, 0] += others * output
                counts.pop_moments[r, cohort, 1] += others * output**2
                counts.pop_moments[r, cohort, 2] += others * output**3


@kernel
def add_half_siblings(
    keys: Floats, pairs: Floats, comparisons: Floats, first: int, counts: Counts
) -> None:
    """Add the rows of two fitted cohorts to each replicate's counts."""
    for r in range(len(pairs)):
        for row in range(len(keys)):
            early = int(min(keys[row, 0], keys[row, 1])) - first
            late = int(max(keys[row, 0], keys[row, 1])) - first
            if 0 <= early < late < counts.pop_pairs.shape[1]:
                counts.hsp_pairs[r, late, late - early] += pairs[r, row]
                counts.hsp_others[r, late, late - early] += comparisons[r, row] - pairs[r, row]


@kernel
def adult_dynamics(x: Floats, years: int, c: Constants) -> tuple[Floats, Floats, Floats]:
    """Numbers and survival by year and age, and Z by year. Later years get no new deviations."""
    fitted, top = (len(x) - 1) // 2, len(c.phi) - 1
    numbers, survival, z = np.empty((years, top + 1)), np.empty((years, top + 1)), np.empty(years)
    epsilon, chi = c.sigma_r * x[1], c.chi_mean + c.chi_sd * x[1 + fitted]
    for y in range(years):
        if y > 0:
            epsilon *= c.rho
        if 0 < y < fitted:
            epsilon += math.sqrt(1 - c.rho**2) * c.sigma_r * x[1 + y]
            chi += c.sigma_chi * x[1 + fitted + y]
        z[y] = c.z_min + (c.z_max - c.z_min) / (1 + math.exp(-chi))
        young = math.exp(-z[y])
        for a in range(top + 1):
            survival[y, a] = young
        for a in range(top, -1, -1):
            if c.ramp[a] == 0:
                break
            survival[y, a] = math.exp(-z[y] - c.ramp[a] * (c.z_oldest - z[y]))
        numbers[y, 0] = math.exp(x[0] + epsilon - c.sigma_r**2 / 2)
    for a in range(top):
        numbers[0, a + 1] = numbers[0, a] * survival[0, a]
    numbers[0, top] /= 1 - survival[0, top]
    for y in range(years - 1):
        for a in range(top):
            numbers[y + 1, a + 1] = numbers[y, a] * survival[y, a]
        numbers[y + 1, top] += numbers[y, top] * survival[y, top]
    return numbers, survival, z


@kernel
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@kernel
def _half_sibling_terms(
    numbers: Floats,
    survival: Floats,
    inverse_tro: Floats,
    counts: Counts,
    c: Constants,
    d_numbers: Floats,
    d_survival: Floats,
    d_log_tro: Floats,
) -> float:
    """The half-siblings' negative log likelihood; its derivatives are added to the last three.

    Below the plus group, the earlier cohort's parents that survive are just the later year's
    numbers at age. Only those in the plus group need following.
    """
    # Loops run along the gap between the cohorts, with unsigned places, so that they vectorise.
    years, top, one = len(inverse_tro), len(c.phi) - 1, np.uintp(1)
    output, oldest = np.zeros((years, years)), np.zeros((years, years))
    younger, width = np.dot(numbers, c.phi_products.T), min(top, years)
    arrival, backward, d_backward = np.zeros(years), np.empty(years), np.zeros(years)
    for y in range(years):
        arrival[y] = c.phi[top - y] if y <= top else 0.0
        backward[y], oldest[y, 0] = inverse_tro[years - 1 - y], c.phi[top] * numbers[y, top]
        for gap in range(width):
            output[y, gap] = younger[y, gap]
    p, d_output = np.empty(years), np.zeros((years, years))
    total, phi_top = 0.0, c.phi[top]
    for y in range(1, years):
        late, before, back = np.uintp(y), np.uintp(y - 1), np.uintp(years - 1 - y)
        staying, arriving = (
            survival[before, top],
            numbers[before, top - 1] * survival[before, top - 1],
        )
        for g in range(late):
            oldest[late, g + one] = oldest[before, g] * staying + arrival[g + one] * arriving
        scale, d_late = c.sibling_factor * inverse_tro[late], 0.0
        for g in range(one, late + one):
            parents = output[late, g] + phi_top * oldest[late, g]
            q = p[g] = scale * parents * backward[back + g]
            expected = counts.hsp_others[late, g] * q
            total += expected * (1 + q * (1 / 2 + q * (1 / 3)))
            d_log_p = expected * (1 + q * (1 + q)) - counts.hsp_pairs[late, g]
            d_late += d_log_p
            d_backward[back + g] += d_log_p
            d_output[late, g] = d_log_p / parents
        d_log_tro[late] -= d_late
        for g in range(one, late + one):
            if counts.hsp_pairs[late, g] > 0:
                total -= counts.hsp_pairs[late, g] * math.log(p[g])

    d_oldest, d_younger = np.zeros((years, years)), np.zeros((years, top))
    for y in range(years - 1, 0, -1):
        late, before = np.uintp(y), np.uintp(y - 1)
        staying, d_staying, d_arriving = survival[before, top], 0.0, 0.0
        for g in range(late):
            d = d_oldest[late, g + one] + phi_top * d_output[late, g + one]
            d_staying += d * oldest[before, g]
            d_arriving += d * arrival[g + one]
            d_oldest[before, g] = d * staying
        d_numbers[before, top] += d_oldest[before, 0] * phi_top
        d_numbers[before, top - 1] += d_arriving * survival[before, top - 1]
        d_survival[before, top - 1] += d_arriving * numbers[before, top - 1]
        d_survival[before, top] += d_staying
        for gap in range(width):
            d_younger[late, gap] = d_output[late, gap]
    through_younger = np.dot(d_younger, c.phi_products)
    for y in range(years):
        d_log_tro[y] -= d_backward[years - 1 - y]
        for a in range(top):
            d_numbers[y, a] += through_younger[y, a]
    return total


@kernel
def objective(x: Floats, counts: Counts, c: Constants, gradient: Floats) -> float:
    """The negative log posterior, up to a constant. Its gradient is written to ``gradient``.

    The binomial's log(1 - p) is taken to three terms. That is exact to rounding for real kin
    probabilities, and stays finite when a trial step takes one past 1.
    """
    years, top = len(counts.pop_pairs), len(c.phi) - 1
    numbers, survival, z = adult_dynamics(x, years, c)
    d_numbers, d_survival = np.zeros_like(numbers), np.zeros_like(numbers)
    inverse_tro, d_log_tro = np.empty(years), np.empty(years)
    total = (_dot(x, x) - x[0] ** 2) / 2
    for y in range(years):
        v = inverse_tro[y] = 1 / _dot(numbers[y], c.phi)
        m = counts.pop_moments[y]
        total += v * (m[0] + v * (m[1] / 2 + v * m[2] / 3)) - counts.pop_pairs[y] * math.log(v)
        d_log_tro[y] = counts.pop_pairs[y] - v * (m[0] + v * (m[1] + v * m[2]))
    total += _half_sibling_terms(
        numbers, survival, inverse_tro, counts, c, d_numbers, d_survival, d_log_tro
    )

    for y in range(years):
        d_tro = d_log_tro[y] * inverse_tro[y]
        for a in range(top + 1):
            d_numbers[y, a] += d_tro * c.phi[a]
    for back in range(years - 2, -1, -1):
        before, later = np.uintp(back), np.uintp(back + 1)
        for a in range(top):
            d_numbers[before, a] += d_numbers[later, a + 1] * survival[before, a]
        for a in range(top):
            d_survival[before, a] += d_numbers[later, a + 1] * numbers[before, a]
        d_numbers[before, top] += d_numbers[later, top] * survival[before, top]
        d_survival[before, top] += d_numbers[later, top] * numbers[before, top]
    # The first year is at the equilibrium of its own survival.
    d_numbers[0, top] /= 1 - survival[0, top]
    d_survival[0, top] += d_numbers[0, top] * numbers[0, top]
    for a in range(top - 1, -1, -1):
        d_numbers[0, a] += d_numbers[0, a + 1] * survival[0, a]
        d_survival[0, a] += d_numbers[0, a + 1] * numbers[0, a]

    gradient[0], d_epsilon, d_chi = 0.0, 0.0, 0.0
    for y in range(years - 1, -1, -1):
        d_z = 0.0
        for a in range(top + 1):
            d_z -= d_survival[y, a] * survival[y, a] * (1 - c.ramp[a])
        d_chi += d_z * (z[y] - c.z_min) * (c.z_max - z[y]) / (c.z_max - c.z_min)
        d_recruits = d_numbers[y, 0] * numbers[y, 0]
        d_epsilon = d_recruits + c.rho * d_epsilon
        gradient[0] += d_recruits
        innovation = c.sigma_r * (math.sqrt(1 - c.rho**2) if y else 1.0)
        gradient[1 + y] = x[1 + y] + innovation * d_epsilon
        gradient[1 + years + y] = x[1 + years + y] + (c.sigma_chi if y else c.chi_sd) * d_chi
    return total


@kernel
def _largest(values: Floats) -> float:
    largest = 0.0
    for value in values:
        if not abs(value) <= largest:
            largest = abs(value) if math.isfinite(value) else math.inf
    return largest


@kernel
def minimise(x: Floats, inverse: Floats, counts: Counts, c: Constants, iterations: int) -> float:
    """Move ``x`` to the mode by BFGS, and ``inverse`` toward the inverse of the Hessian there.

    Returns the largest component of the gradient.
    """
    size = len(x)
    gradient, trial, trial_gradient = np.empty(size), np.empty(size), np.empty(size)
    step, change, pushed = np.empty(size), np.empty(size), np.empty(size)
    value = objective(x, counts, c, gradient)
    for _ in range(iterations):
        if _largest(gradient) < GRADIENT_TOLERANCE:
            break
        for i in range(size):
            step[i] = -_dot(inverse[i], gradient)
        length, descent = min(1.0, _LONGEST_STEP / _largest(step)), _dot(step, gradient)
        while True:
            for i in range(size):
                trial[i] = x[i] + length * step[i]
            trial_value = objective(trial, counts, c, trial_gradient)
            if trial_value <= value + 1e-4 * length * descent + 1e-12 * abs(value):
                break
            length /= 3
            if not length > 1e-12:
                return _largest(gradient)
        for i in range(size):
            step[i], change[i] = trial[i] - x[i], trial_gradient[i] - gradient[i]
            x[i], gradient[i] = trial[i], trial_gradient[i]
        value, curvature = trial_value, _dot(step, change)
        if curvature > 0:
            for i in range(size):
                pushed[i] = _dot(inverse[i], change) / curvature
            scale = (1 + _dot(change, pushed)) / curvature
            for i in range(size):
                along, across = scale * step[i] - pushed[i], step[i]
                for j in range(size):
                    inverse[i, j] += along * step[j] - across * pushed[j]
    return _largest(gradient)


@kernel
def minimise_each(
    x: Floats, inverse: Floats, counts: Counts, c: Constants, iterations: int, years: int
) -> tuple[Floats, Floats, Floats]:
    """:func:`minimise` for a batch. Returns each one's largest gradient, and its TRO and Z."""
    gradient, tro, z = np.empty(len(x)), np.empty((len(x), years)), np.empty((len(x), years))
    for r in range(len(x)):
        of_replicate = Counts(
            counts.pop_pairs[r], counts.pop_moments[r], counts.hsp_pairs[r], counts.hsp_others[r]
        )
        gradient[r] = minimise(x[r], inverse[r], of_replicate, c, iterations)
        numbers, _, mortality = adult_dynamics(x[r], years, c)
        for y in range(years):
            tro[r, y], z[r, y] = _dot(numbers[y], c.phi), mortality[y]
    return gradient, tro, z
