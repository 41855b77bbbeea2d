"""The distributions of a response, over statsmodels' families.

statsmodels gives each one's link, variance, deviance and likelihood. Here they gain the estimation
of their shape, such as the Tweedie power, and the probabilities that quantile residuals need.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import astuple, dataclass
from typing import ClassVar, Self

import numpy as np
from scipy import optimize, special
from statsmodels.genmod import families

from cpue.arrays import Floats

# The Tweedie density is slow, and this many records fix a shape to about 1%.
_MOST_RECORDS_FOR_SHAPE = 20_000
_LOG_SCALES = (-12.0, 12.0)
TWEEDIE_POWERS = (1.02, 1.98)


@dataclass(frozen=True)
class Distribution(ABC):
    """A distribution whose fields are its shape parameters, all of which are positive."""

    prior_sd: ClassVar[float] = 1000.0
    """Of a normal prior on each unpenalised coefficient. Without one, the log mean of a level
    with no catch would have no finite estimate."""
    log_bounds: ClassVar[tuple[tuple[float, float], ...]] = ()
    """The range of each shape parameter's logarithm."""

    @property
    @abstractmethod
    def family(self) -> families.Family:
        """statsmodels' family."""

    @property
    def scale(self) -> float:
        """What multiplies the family's variance function."""
        return 1.0

    @abstractmethod
    def probabilities(self, values: Floats, means: Floats) -> tuple[Floats, Floats]:
        """The chances of a value below each of these, and of one that is not above it."""

    def log_likelihood(self, values: Floats, means: Floats) -> float:
        """Of all the values."""
        with np.errstate(all="ignore"):
            return float(self.family.loglike(values, means, scale=self.scale))

    def fitted_to(self, values: Floats, means: Floats, degrees: float) -> Self:
        """The shape of greatest likelihood, given means that took so many degrees of freedom.

        The likelihood is adjusted for those degrees (Cox and Reid, 1987), as REML does.
        """
        if not self.log_bounds:
            return self
        share = degrees / len(values)
        if (step := math.ceil(len(values) / _MOST_RECORDS_FOR_SHAPE)) > 1:
            # An even sample of the sorted records does not depend on the order of the rows.
            sample = np.lexsort((values, np.log(means).round(6)))[step // 2 :: step]
            values, means = values[sample], means[sample]

        def cost(logs: Floats) -> float:
            trial = type(self)(*np.exp(logs))
            information = np.log(trial.family.weights(means[values > 0]) / trial.scale).mean()
            total = share * information / 2 - trial.log_likelihood(values, means) / len(values)
            return float(total) if np.isfinite(total) else 1e10

        start = np.log(astuple(self))
        simplex = np.vstack([start, start + 0.05 * np.eye(len(start))])
        options = {"initial_simplex": simplex, "xatol": 5e-4, "fatol": 1e-6}
        best = optimize.minimize(
            cost, start, method="Nelder-Mead", bounds=self.log_bounds, options=options
        )
        return type(self)(*map(float, np.exp(best.x)))


@dataclass(frozen=True)
class Binomial(Distribution):
    """Whether there was any catch, with a logit link."""

    prior_sd = 10.0

    @property
    def family(self) -> families.Family:
        """statsmodels' family."""
        return families.Binomial()

    def probabilities(self, values: Floats, means: Floats) -> tuple[Floats, Floats]:
        """The chances of a value below each of these, and of one that is not above it."""
        return np.where(values > 0, 1 - means, 0), np.where(values > 0, 1, 1 - means)


@dataclass(frozen=True)
class Gamma(Distribution):
    """A positive catch rate, whose variance is ``dispersion`` times its squared mean."""

    dispersion: float = 0.5
    log_bounds = (_LOG_SCALES,)

    @property
    def family(self) -> families.Family:
        """statsmodels' family."""
        return families.Gamma(families.links.Log())

    @property
    def scale(self) -> float:
        """The dispersion."""
        return self.dispersion

    def probabilities(self, values: Floats, means: Floats) -> tuple[Floats, Floats]:
        """The chances of a value below each of these, and of one that is not above it."""
        below = special.gammainc(1 / self.dispersion, values / (means * self.dispersion))
        return below, below


@dataclass(frozen=True)
class NegativeBinomial(Distribution):
    """A count, whose variance is its mean plus its squared mean over ``theta``."""

    theta: float = 2.0
    log_bounds = (_LOG_SCALES,)

    @property
    def family(self) -> families.Family:
        """statsmodels' family."""
        return families.NegativeBinomial(alpha=1 / self.theta)

    def probabilities(self, values: Floats, means: Floats) -> tuple[Floats, Floats]:
        """As for the others. A raised catch, which need not be whole, is rounded."""
        counts, chance = np.round(values), self.theta / (self.theta + means)
        below = special.betainc(self.theta, np.maximum(counts, 1), chance) * (counts > 0)
        return below, special.betainc(self.theta, counts + 1, chance)


@dataclass(frozen=True)
class Tweedie(Distribution):
    """A catch rate that may be zero, whose variance is ``dispersion`` times mean ** ``power``."""

    power: float = 1.5
    dispersion: float = 1.0
    log_bounds = ((math.log(TWEEDIE_POWERS[0]), math.log(TWEEDIE_POWERS[1])), _LOG_SCALES)

    @property
    def family(self) -> families.Family:
        """statsmodels' family."""
        return families.Tweedie(var_power=self.power)

    @property
    def scale(self) -> float:
        """The dispersion."""
        return self.dispersion

    def probabilities(self, values: Floats, means: Floats) -> tuple[Floats, Floats]:
        """As for the others. A Tweedie value is the sum of a Poisson number of gamma values."""
        rate = means ** (2 - self.power) / (self.dispersion * (2 - self.power))
        shape = (2 - self.power) / (self.power - 1)
        scaled = values / (self.dispersion * (self.power - 1) * means ** (self.power - 1))
        # The Poisson numbers that are summed over hold all but about 1e-8 of the probability.
        # Where they are many their terms are smooth, and every few of them give the same sum.
        spread = np.sqrt(rate)
        step = np.maximum(np.floor(spread / 20), 1)
        number, last = np.maximum(np.floor(rate - 6 * spread), 1), rate + 6 * spread + 6
        total, active = np.exp(-rate), np.flatnonzero(values > 0)
        while len(active):
            count, mean = number[active], rate[active]
            chance = step[active] * np.exp(count * np.log(mean) - mean - special.gammaln(count + 1))
            total[active] += chance * special.gammainc(count * shape, scaled[active])
            number[active] += step[active]
            active = active[number[active] <= last[active]]
        return np.where(values > 0, total, 0), total
