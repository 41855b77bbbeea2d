"""What a fitted model says of the catch rate in other cells."""

from collections.abc import Callable
from dataclasses import dataclass

from cpue.arrays import Bools, Floats


@dataclass(frozen=True)
class Prediction:
    """The expected CPUE of some cells or strata, in SBT per 1,000 hooks."""

    density: Floats
    filled: Bools
    """Where the model itself has no estimate."""
    known: Bools
    """Where ``density`` has a value, from the model or from the one that fills its gaps."""
    covariance: Callable[[Floats], Floats]
    """From rows of weights, the covariance matrix of the weighted sums of ``density``."""
