"""How observations are distributed about a prediction.

With tensors, each adds a variable to the PyMC model. With numbers, it gives each observation's
log density and residual, and replicates, with no PyMC.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np
from scipy import special

from sbt_bayes.core.arrays import Floats, Tensor
from sbt_bayes.inference import densities
from sbt_bayes.inference.kernels import is_symbolic, maths

_HALF_LOG_2PI = np.log(2 * np.pi) / 2
_TINY = 1e-200


@dataclass(frozen=True)
class Distribution(ABC):
    """The first axis is of observations. A composition is one observation."""

    observed: Tensor
    signature: ClassVar[str | None] = None
    """The dimensions of the other fields, and of one observation, if it has any."""

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if hasattr(value, "coords"):
                object.__setattr__(self, field.name, value.values)

    @property
    @abstractmethod
    def expected(self) -> Tensor:
        """The prediction, in the units of the observations."""

    @abstractmethod
    def log_density(self) -> Tensor:
        """By observation, with every constant."""

    @abstractmethod
    def replicate(self, random: np.random.Generator) -> Floats:
        """Data that could have been seen."""

    @abstractmethod
    def residuals(self, random: np.random.Generator) -> Floats:
        """One-step-ahead residuals, which are standard normal if the model holds.

        They have the shape of the observations, with NaN where there is none.
        """

    def deviance(self, y: Floats) -> float:
        """How badly some data fit, up to a constant."""
        return float(-2 * type(self)(y, *self._parameters).log_density().sum())

    def leave_one_out(self) -> Floats:
        """Each observation's log density, given all the others."""
        return np.asarray(self.log_density())

    def add_to_model(self, name: str, dims: tuple[str, ...]) -> None:
        """Add it to the ``pm.Model`` that is being built."""
        import pymc as pm

        family, count = type(self), len(self._parameters)

        def random(*given: Any, rng: np.random.Generator, size: Any) -> Floats:
            return family(None, *given[:count]).replicate(rng)

        pm.CustomDist(
            name,
            *self._parameters,
            logp=lambda y, *given: family(y, *given).log_density(),
            random=random,
            signature=self.signature,
            class_name=family.__name__,
            dims=dims,
            observed=self.observed,
        )

    @property
    def _parameters(self) -> list[Tensor]:
        return [getattr(self, field.name) for field in fields(self)[1:]]


@dataclass(frozen=True)
class Normal(Distribution):
    """Independent normal errors."""

    mean: Tensor
    sd: Tensor

    @property
    def expected(self) -> Tensor:
        return self.mean

    def log_density(self) -> Tensor:
        return -(self.residuals() ** 2) / 2 - np.log(self.sd) - _HALF_LOG_2PI

    def replicate(self, random: np.random.Generator) -> Floats:
        return np.asarray(random.normal(self.mean, self.sd))

    def residuals(self, random: Any = None) -> Floats:
        return np.asarray((self.observed - self.mean) / self.sd)

    def add_to_model(self, name: str, dims: tuple[str, ...]) -> None:
        import pymc as pm

        pm.Normal(name, self.mean, self.sd, dims=dims, observed=self.observed)


@dataclass(frozen=True)
class LogNormal(Distribution):
    """Independent errors in the logarithm."""

    log_median: Tensor
    sd: Tensor

    @property
    def expected(self) -> Tensor:
        return maths(self.log_median).exp(self.log_median)

    def log_density(self) -> Tensor:
        return -(self.residuals() ** 2) / 2 - np.log(self.sd * self.observed) - _HALF_LOG_2PI

    def replicate(self, random: np.random.Generator) -> Floats:
        return np.asarray(random.lognormal(self.log_median, self.sd))

    def residuals(self, random: Any = None) -> Floats:
        return np.asarray((np.log(self.observed) - self.log_median) / self.sd)

    def deviance(self, y: Floats) -> float:
        return float((LogNormal(y, self.log_median, self.sd).residuals() ** 2).sum())

    def add_to_model(self, name: str, dims: tuple[str, ...]) -> None:
        import pymc as pm

        pm.LogNormal(name, self.log_median, self.sd, dims=dims, observed=self.observed)


@dataclass(frozen=True)
class MultivariateLogNormal(Distribution):
    """Correlated errors in the logarithm, whose covariance is ``axes diag(variances) axes'``."""

    log_median: Tensor
    variances: Tensor
    axes: Tensor
    signature = "(n),(n),(n,n)->(n)"

    @property
    def expected(self) -> Tensor:
        return maths(self.log_median).exp(self.log_median)

    @property
    def covariance(self) -> Tensor:
        """Of the logarithms."""
        return (self.axes * self.variances) @ self.axes.T

    def log_density(self) -> Tensor:
        """With tensors, the total. With numbers, each observation's given those before it."""
        xp = maths(self.log_median, self.observed)
        logs = xp.log(self.observed)
        if xp is np:
            sd = np.diag(np.linalg.cholesky(self.covariance))
            return -(self.residuals() ** 2) / 2 - np.log(sd) - _HALF_LOG_2PI - logs
        rotated = densities.PRODUCT(logs - self.log_median, self.axes)
        terms = rotated**2 / self.variances + xp.log(self.variances)
        return -(terms / 2 + _HALF_LOG_2PI + logs).sum()

    def leave_one_out(self) -> Floats:
        precision = (self.axes / self.variances) @ self.axes.T
        pull, diagonal = precision @ (np.log(self.observed) - self.log_median), np.diag(precision)
        return np.asarray(
            (np.log(diagonal) - pull**2 / diagonal) / 2 - _HALF_LOG_2PI - np.log(self.observed)
        )

    def replicate(self, random: np.random.Generator) -> Floats:
        errors = self.axes @ random.normal(0, np.sqrt(self.variances))
        return np.asarray(np.exp(self.log_median + errors))

    def residuals(self, random: Any = None) -> Floats:
        root = np.linalg.cholesky(self.covariance)
        return np.asarray(np.linalg.solve(root, np.log(self.observed) - self.log_median))

    def deviance(self, y: Floats) -> float:
        return float((((np.log(y) - self.log_median) @ self.axes) ** 2 / self.variances).sum())


@dataclass(frozen=True)
class Binomial(Distribution):
    """Counts of rare matches."""

    trials: Tensor
    p: Tensor

    @property
    def expected(self) -> Tensor:
        return self.trials * self.p

    def log_density(self) -> Tensor:
        # PyMC's own guards against a p of 0 or 1, which cannot occur here, take thirty passes.
        y, n = self.observed, self.trials
        return log_choose(n, y) + densities.BINOMIAL(self.p, y.astype("int64"), n.astype("int64"))

    def replicate(self, random: np.random.Generator) -> Floats:
        return np.asarray(random.binomial(self.trials, self.p), dtype=float)

    def residuals(self, random: np.random.Generator) -> Floats:
        return count_residuals(self.observed, self.trials, self.p, None, random)

    def deviance(self, y: Floats) -> float:
        # Matches are so rare that the binomial's deviance is the Poisson's.
        return float(poisson_deviance(y, self.expected).sum())

    def add_to_model(self, name: str, dims: tuple[str, ...]) -> None:
        import pymc as pm

        pm.CustomDist(
            name,
            self.trials,
            self.p,
            dist=lambda trials, p, size: pm.Binomial.dist(trials, p, size=size),
            logp=lambda y, trials, p: Binomial(y, trials, p).log_density(),
            class_name="Binomial",
            dims=dims,
            observed=self.observed,
        )


@dataclass(frozen=True)
class BetaBinomial(Distribution):
    """Counts that vary more than the binomial's."""

    trials: Tensor
    p: Tensor
    concentration: Tensor

    @property
    def expected(self) -> Tensor:
        return self.trials * self.p

    def log_density(self) -> Tensor:
        y, n, total = self.observed, self.trials, self.concentration
        a, b = total * self.p, total * (1 - self.p)
        of_counts = gammaln(y + a) - gammaln(a) + gammaln(n - y + b) - gammaln(b)
        return log_choose(n, y) + of_counts + gammaln(total) - gammaln(n + total)

    def replicate(self, random: np.random.Generator) -> Floats:
        p = random.beta(self.concentration * self.p, self.concentration * (1 - self.p))
        return np.asarray(random.binomial(self.trials, p), dtype=float)

    def residuals(self, random: np.random.Generator) -> Floats:
        return count_residuals(self.observed, self.trials, self.p, self.concentration, random)

    def deviance(self, y: Floats) -> float:
        return float(poisson_deviance(y, self.expected).sum())


def gammaln(x: Tensor) -> Tensor:
    """The log gamma function, of numbers or of tensors."""
    return maths(x).gammaln(x) if is_symbolic(x) else special.gammaln(x)


def log_choose(n: Tensor, k: Tensor) -> Tensor:
    """The log binomial coefficient."""
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


def poisson_deviance(y: Floats, mean: Floats) -> Floats:
    """Of each count."""
    return np.asarray(2 * (special.xlogy(y, y / (mean + _TINY)) - y + mean))


def count_residuals(
    y: Floats, n: Floats, p: Floats, concentration: Floats | None, random: np.random.Generator
) -> Floats:
    """Randomised quantile residuals of binomial counts, or of beta-binomial ones."""
    from scipy import stats

    if concentration is None:
        distribution = stats.binom(n, p)
    else:
        distribution = stats.betabinom(n, concentration * p, concentration * (1 - p))
    quantile = distribution.cdf(y - 1) + random.random(np.shape(y)) * distribution.pmf(y)
    return normal_scores(quantile)


def normal_scores(quantile: Floats) -> Floats:
    """Normal quantiles. Rounding hides what lies beyond about 8 SDs."""
    return np.asarray(special.ndtri(np.clip(quantile, 1e-16, 1 - 1e-16)))
