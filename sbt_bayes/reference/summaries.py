"""From a year's runs to one row of a table."""

import numpy as np

from sbt_bayes.core.arrays import Floats
from sbt_bayes.reference.management import ControlRule
from sbt_bayes.reference.msy import standard_error


def mean_of(name: str, values: Floats) -> dict[str, float]:
    """The mean and its Monte Carlo error."""
    return {f"{name}_mean": float(values.sum() / len(values)), f"{name}_se": standard_error(values)}


def spread_of(name: str, values: Floats) -> dict[str, float]:
    """The mean, its Monte Carlo error, and the 10, 50 and 90% points."""
    # A sort is several times quicker than np.quantile, and gives the same points.
    ordered, row = np.sort(values), mean_of(name, values)
    for percent in (10, 50, 90):
        below, beyond = divmod(percent * (len(values) - 1), 100)
        low, high = ordered[below], ordered[below + (beyond > 0)]
        row[f"{name}_p{percent}"] = float(low + (high - low) * beyond / 100)
    return row


def chances_of(ssb: Floats, rule: ControlRule) -> dict[str, float]:
    """The chances that SSB is above the target, the limit and the ban, with their errors."""
    row: dict[str, float] = {}
    for name, level in (("target", rule.SBtarget), ("limit", rule.SBlimit), ("ban", rule.SBban)):
        chance = np.count_nonzero(ssb > level) / len(ssb)
        row[f"p_above_{name}"] = chance
        row[f"p_above_{name}_se"] = (chance * (1 - chance) / len(ssb)) ** 0.5
    return row
