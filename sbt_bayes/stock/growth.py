"""Weight, reproductive output and length bins, from normal lengths at age in cm."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, ndtr

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.stock.fleets import LengthWeight

MATURITY_LENGTHS = (150.0, 180.0)
"""The lengths at which half, and 95%, of southern bluefin tuna are mature."""

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(31)


class Growth(NamedTuple):
    """The mean and SD of length in cm, by year, season and age."""

    mean: Floats
    sd: Floats

    def patterns(self, years: Ints, seasons: Ints | int) -> tuple[Floats, Floats, Ints]:
        """The distinct means and SDs at age among some times, and which each time has."""
        lengths = np.stack([self.mean, self.sd], axis=2)[years, seasons]
        patterns, pattern = np.unique(lengths, axis=0, return_inverse=True)
        return patterns[:, 0], patterns[:, 1], pattern.ravel()


def default_sd_length(mean_length: Floats) -> Floats:
    """Annex D's SD of length at age."""
    return 2 + mean_length / 30


def weight_at_age(relation: LengthWeight, mean_length: Floats, sd_length: Floats) -> Floats:
    """The mean weight of a fish of each age, in tonnes."""

    def mean_weight(a: float, b: float) -> Floats:
        return _average(lambda length: a * length**b, mean_length, sd_length) / 1000

    if relation.large is None:
        return mean_weight(relation.a, relation.b)
    above, a, b = relation.large
    return np.where(mean_length <= above, mean_weight(relation.a, relation.b), mean_weight(a, b))


def maturity_at_length(length: Floats, lengths: tuple[float, float] = MATURITY_LENGTHS) -> Floats:
    """The logistic share mature, given the ``lengths`` at which it is 50% and 95%."""
    half, most = lengths
    return np.asarray(expit(np.log(19) * (length - half) / (most - half)))


def unscaled_output(
    mean_length: Floats,
    sd_length: Floats,
    psi: float,
    maturity: tuple[float, float] = MATURITY_LENGTHS,
) -> Floats:
    """The mean of ``L^(3 psi)`` times maturity at length, in units that growth does not change."""
    return _average(
        lambda length: (length / maturity[1]) ** (3 * psi) * maturity_at_length(length, maturity),
        mean_length,
        sd_length,
    )


def reproductive_output(
    mean_length: Floats,
    sd_length: Floats,
    psi: float,
    maturity: tuple[float, float] = MATURITY_LENGTHS,
) -> Floats:
    """phi at age (the last axis), from season 2's lengths, scaled to 1 at the oldest age.

    It is 0 at age 0, so that a year's recruits do not depend on themselves.
    """
    output = unscaled_output(mean_length, sd_length, psi, maturity)
    output[..., 0] = 0
    return np.asarray(output / output[..., -1:])


def length_at_age_key(mean_length: Floats, sd_length: Floats, edges: ArrayLike) -> Floats:
    """Annex D's p: the share of each age in each length bin, ``[..., age, bin]``.

    ``edges`` lie between the bins, so the first and the last bin are open.
    """
    bounds = np.concatenate([[-np.inf], edges, [np.inf]])
    z = (bounds - mean_length[..., None]) / sd_length[..., None]
    # Differences of the nearer tail keep their digits.
    return np.where(z[..., :-1] > 0, -np.diff(ndtr(-z)), np.diff(ndtr(z)))


def _average(function: Callable[[Floats], Floats], mean: Floats, sd: Floats) -> Floats:
    """The mean of a function of a normal length, by Gauss-Hermite quadrature."""
    lengths = np.maximum(np.asarray(mean)[..., None] + np.asarray(sd)[..., None] * _NODES, 1.0)
    return np.asarray(function(lengths) @ (_WEIGHTS / _WEIGHTS.sum()))
