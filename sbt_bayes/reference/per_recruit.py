"""SSB and yield per recruit, and the F that they define (section 4.3 of the FRA note)."""

from typing import Any

import numpy as np

from sbt_bayes.reference.biology import Biology
from sbt_bayes.reference.search import falling_root, ladder


def numbers_per_recruit(biology: Biology, multiplier: Any) -> Any:
    """Equation 23, with the plus group summed to infinite age."""
    survival = biology.survival(multiplier)
    numbers = np.ones_like(survival)
    numbers[1:] = np.cumprod(survival[:-1], axis=0)
    if biology.plus_group:
        numbers[-1] /= 1 - survival[-1]
    return numbers


def spr(biology: Biology, multiplier: Any) -> Any:
    """SSB per recruit."""
    numbers = numbers_per_recruit(biology, multiplier)
    if biology.fished_before_spawning:
        return (biology.spawning(multiplier) * numbers).sum(axis=0)
    return biology.fecundity @ numbers


def ypr(biology: Biology, multiplier: Any) -> Any:
    """Yield in weight per recruit (equations 24 and 25)."""
    return (numbers_per_recruit(biology, multiplier) * biology.yields(multiplier)).sum(axis=0)


def ypr_slope(biology: Biology, multiplier: Any) -> Any:
    """The slope of YPR in the multiplier. A complex step gives it free of rounding error."""
    step = 1e-20 / biology.F.max()
    return ypr(biology, multiplier + 1j * step).imag / step


def multiplier_at_spr(biology: Biology, share: float) -> float:
    """The multiplier that leaves this share of unfished SPR. NaN if none does."""
    if not (biology.F.any() and share > 0):
        return np.nan
    target = share * spr(biology, 0.0)
    return falling_root(lambda x: spr(biology, x) - target, 0.0, 0.5 / biology.F.max())


def multiplier_at_slope(biology: Biology, share: float) -> float:
    """Where YPR's slope first falls to this share of its first: 0 for Fmax, 0.1 for F0.1."""
    rungs, first = np.append(0, ladder(biology.F, 16)), ypr_slope(biology, 0.0)
    excess = ypr_slope(biology, rungs) / first - share
    # A slope that only dies away to 0 has no peak.
    fallen = np.flatnonzero(excess < -1e-13)
    if not len(fallen):
        return np.nan
    low = rungs[np.flatnonzero(excess[: fallen[0]] > 0)[-1]]
    return falling_root(
        lambda x: ypr_slope(biology, x) / first - share, low, rungs[fallen[0]] - low
    )


def generation_time(biology: Biology) -> float:
    """The mean age of unfished mature fish (the note's table 1)."""
    mature = numbers_per_recruit(biology, 0.0) * biology.maturity
    ages = biology.ages.astype(float)
    if biology.plus_group:
        ages[-1] += 1 / np.expm1(biology.M[-1])
    return float(ages @ mature / mature.sum())
