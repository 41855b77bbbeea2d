"""Weight, reproductive output and length bins, from normal lengths at age in cm."""

from collections.abc import Callable

import numpy as np
from scipy.special import expit, ndtr

from sbt_bayes.core.arrays import Floats
from sbt_bayes.stock.fleets import FISHERIES, SEASON

# Upper edges of the fitted length bins. The first and the last bin are open.
LENGTH_EDGES = np.arange(86.0, 179.0, 4.0)

# a and b of weight in kg = a L^b. The factor 1.15 turns processed weight into whole weight.
_LL1 = 1.15 * 2.942e-6, 3.3438
_JUVENILE = 3.13088e-5, 2.9058
_SMALL_SPAWNER = 1.5577e-5, 3.0214
_LARGE_SPAWNER = 1.15 * 1.8241e-7, 3.9056
_SMALL_UP_TO = 130.0
_MATURE_50, _MATURE_95 = 150.0, 180.0

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(31)


def default_sd_length(mean_length: Floats) -> Floats:
    """Annex D's SD of length at age."""
    return 2 + mean_length / 30


def weight_at_age(fishery: str, mean_length: Floats, sd_length: Floats) -> Floats:
    """Mean weight in kg in one fishery, from the lengths of its season."""

    def mean_weight(a: float, b: float) -> Floats:
        return _average(lambda length: a * length**b, mean_length, sd_length)

    if fishery == "LL1":
        return mean_weight(*_LL1)
    if fishery in ("LL2", "Australia"):
        return mean_weight(*_JUVENILE)
    return np.where(
        mean_length <= _SMALL_UP_TO, mean_weight(*_SMALL_SPAWNER), mean_weight(*_LARGE_SPAWNER)
    )


def fishery_weights(mean_length: Floats, sd_length: Floats) -> Floats:
    """Weights in tonnes ``[..., fishery, age]``, from lengths ``[..., season, age]``."""
    weights = [
        weight_at_age(name, mean_length[..., season, :], sd_length[..., season, :])
        for name, season in zip(FISHERIES, SEASON, strict=False)
    ]
    return np.stack(weights, axis=-2) / 1000


def maturity_at_length(length: Floats) -> Floats:
    """The logistic share mature: half at 150 cm and 95% at 180 cm."""
    return np.asarray(expit(np.log(19) * (length - _MATURE_50) / (_MATURE_95 - _MATURE_50)))


def unscaled_output(mean_length: Floats, sd_length: Floats, psi: float) -> Floats:
    """The mean of ``L^(3 psi)`` times maturity at length, in units that growth does not change."""
    return _average(
        lambda length: (length / _MATURE_95) ** (3 * psi) * maturity_at_length(length),
        mean_length,
        sd_length,
    )


def reproductive_output(mean_length: Floats, sd_length: Floats, psi: float) -> Floats:
    """phi at age (the last axis), from season 2's lengths, scaled to 1 at the oldest age.

    It is 0 at age 0, so that a year's recruits do not depend on themselves.
    """
    output = unscaled_output(mean_length, sd_length, psi)
    output[..., 0] = 0
    return np.asarray(output / output[..., -1:])


def length_at_age_key(
    mean_length: Floats, sd_length: Floats, edges: Floats = LENGTH_EDGES
) -> Floats:
    """Annex D's p: the share of each age in each length bin, ``[..., age, bin]``."""
    bounds = np.concatenate([[-np.inf], edges, [np.inf]])
    z = (bounds - mean_length[..., None]) / sd_length[..., None]
    # Differences of the nearer tail keep their digits.
    return np.where(z[..., :-1] > 0, -np.diff(ndtr(-z)), np.diff(ndtr(z)))


def _average(function: Callable[[Floats], Floats], mean: Floats, sd: Floats) -> Floats:
    lengths = np.maximum(np.asarray(mean)[..., None] + np.asarray(sd)[..., None] * _NODES, 1.0)
    return np.asarray(function(lengths) @ (_WEIGHTS / _WEIGHTS.sum()))
