"""Distributions of shares among bins. A bin that is expected to be empty is no part of a sample."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from sbt_bayes.conditioning.observations.common.distributions import (
    Distribution,
    count_residuals,
    gammaln,
    normal_scores,
    poisson_deviance,
)
from sbt_bayes.core.arrays import Floats, Tensor
from sbt_bayes.inference import densities


@dataclass(frozen=True)
class Multinomial(Distribution):
    """Shares of ``size`` fish, which need not be a whole number."""

    shares: Tensor
    size: Tensor
    signature = "(b),()->(b)"

    @property
    def expected(self) -> Tensor:
        return self.shares

    def log_density(self) -> Tensor:
        counts = self.observed * self.size[:, None]
        return densities.MULTINOMIAL(self.shares, counts) + _orderings(counts, self.size)

    def replicate(self, random: np.random.Generator) -> Floats:
        return _draw(self.shares, self.size, random)

    def residuals(self, random: np.random.Generator) -> Floats:
        return _bin_by_bin(self.observed * self.size[:, None], self.shares, False, random)

    def deviance(self, y: Floats) -> float:
        return float(self.size @ poisson_deviance(y, self.shares).sum(axis=1))


@dataclass(frozen=True)
class DirichletMultinomial(Distribution):
    """Shares of ``size`` fish, whose true shares are Dirichlet with the parameters ``alpha``."""

    alpha: Tensor
    size: Tensor
    signature = "(b),()->(b)"

    @property
    def expected(self) -> Tensor:
        return self.alpha / self.alpha.sum(axis=1)[:, None]

    def log_density(self) -> Tensor:
        counts = self.observed * self.size[:, None]
        return densities.DIRICHLET_MULTINOMIAL(self.alpha, counts) + _orderings(counts, self.size)

    def replicate(self, random: np.random.Generator) -> Floats:
        return _draw(_draw_dirichlet(self.alpha, random), self.size, random)

    def residuals(self, random: np.random.Generator) -> Floats:
        return _bin_by_bin(self.observed * self.size[:, None], self.alpha, True, random)

    def deviance(self, y: Floats) -> float:
        return float(self.size @ poisson_deviance(y, self.expected).sum(axis=1))


@dataclass(frozen=True)
class Dirichlet(Distribution):
    """Shares, none of which is 0 where its ``alpha`` is not."""

    alpha: Tensor
    signature = "(b)->(b)"

    @property
    def expected(self) -> Tensor:
        return self.alpha / self.alpha.sum(axis=1)[:, None]

    def log_density(self) -> Tensor:
        return densities.DIRICHLET(self.alpha, self.observed)

    def replicate(self, random: np.random.Generator) -> Floats:
        return np.maximum(_draw_dirichlet(self.alpha, random), 1e-300 * (self.alpha > 0))

    def residuals(self, random: np.random.Generator) -> Floats:
        later, left = _after(self.alpha), self.observed + _after(self.observed)
        used, residuals = (self.alpha > 0) & (later > 0), np.full(self.alpha.shape, np.nan)
        quantile = special.betainc(self.alpha[used], later[used], self.observed[used] / left[used])
        residuals[used] = normal_scores(quantile)
        return residuals

    def deviance(self, y: Floats) -> float:
        return float(self.alpha.sum(axis=1) @ poisson_deviance(y, self.expected).sum(axis=1))


def _orderings(counts: Tensor, size: Tensor) -> Tensor:
    return gammaln(size + 1) - gammaln(counts + 1).sum(axis=-1)


def _draw(shares: Floats, size: Floats, random: np.random.Generator) -> Floats:
    """Each sample's size is rounded to a whole number of fish."""
    fish = np.maximum(np.rint(size), 1).astype(int)
    counts = random.multinomial(fish, shares / shares.sum(axis=-1, keepdims=True))
    return np.asarray(counts / fish[..., None])


def _draw_dirichlet(alpha: Floats, random: np.random.Generator) -> Floats:
    # In logarithms, since the gamma variates of tiny concentrations all round to zero.
    with np.errstate(divide="ignore"):
        logs = np.log(random.gamma(alpha + 1)) + np.log(random.random(alpha.shape)) / alpha
    return np.asarray(special.softmax(logs, axis=-1))


def _after(values: Floats) -> Floats:
    """For each bin, the sum of the later ones."""
    totals = np.cumsum(values[:, :0:-1], axis=1)[:, ::-1]
    return np.column_stack([totals, np.zeros(len(values))])


def _bin_by_bin(
    counts: Floats, weights: Floats, overdispersed: bool, random: np.random.Generator
) -> Floats:
    """Each bin but the last is binomial given those before, while any fish are left."""
    counts = np.rint(counts)
    left, later = counts + _after(counts), _after(weights)
    used, residuals = (weights > 0) & (later > 0) & (left > 0), np.full(counts.shape, np.nan)
    total = (weights + later)[used]
    p = np.minimum(weights[used] / total, 1 - 1e-15)
    spread = total if overdispersed else None
    residuals[used] = count_residuals(counts[used], left[used], p, spread, random)
    return residuals
