"""From a year's runs to one row of a table."""

import numpy as np

from sbt_bayes.core.arrays import Floats
from sbt_bayes.reference.management import ControlRule
from sbt_bayes.reference.msy import standard_error

_POINTS = np.array([0.1, 0.5, 0.9])


def mean_of(name: str, values: Floats) -> dict[str, float]:
    """The mean and its Monte Carlo error."""
    return {f"{name}_mean": float(values.mean()), f"{name}_se": standard_error(values)}


def spread_of(name: str, values: Floats) -> dict[str, float]:
    """The mean, its Monte Carlo error, and the 10, 50 and 90% points."""
    # A sort is several times quicker than np.quantile, and gives the same points.
    places = np.arange(len(values), dtype=float)
    points = np.interp(_POINTS * places[-1], places, np.sort(values))
    named = {f"{name}_p{100 * p:.0f}": float(x) for p, x in zip(_POINTS, points, strict=True)}
    return mean_of(name, values) | named


def chances_of(ssb: Floats, rule: ControlRule) -> dict[str, float]:
    """The chances that SSB is above the target, the limit and the ban, with their errors."""
    row = {}
    for name, level in (("target", rule.SBtarget), ("limit", rule.SBlimit), ("ban", rule.SBban)):
        chance = np.count_nonzero(ssb > level) / len(ssb)
        row[f"p_above_{name}"] = chance
        row[f"p_above_{name}_se"] = (chance * (1 - chance) / len(ssb)) ** 0.5
    return row
