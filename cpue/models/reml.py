"""Penalised regression, with smoothness chosen by restricted maximum likelihood (REML).

Every penalty is diagonal, so the exact gradient and Hessian of the criterion cost one inverse.
statsmodels' GLMGam has no tensor smooths and no REML, and its GLM needs the whole design in
memory. So the iteration is here, on statsmodels' families. See Wood (2017), chapter 6.
"""

from collections.abc import Callable
from dataclasses import astuple, dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.lapack import dpotri

from cpue.arrays import Floats
from cpue.models.design import Design
from cpue.models.distributions import Distribution

_LOG_SMOOTHING = -12.0, 22.0
_LONGEST_STEP, _HALVINGS = 4.0, 12
_GRADIENT_TOLERANCE, _DEVIANCE_TOLERANCE = 5e-3, 1e-6
_SHAPE_TOLERANCE = 2e-3
_LARGEST_PREDICTOR = 30.0


@dataclass(frozen=True)
class Fit:
    """The estimates of one regression."""

    coefficients: Floats
    covariance: Floats
    """Of the coefficients. With penalties, it is that of their Bayesian posterior."""
    edf: Floats
    """Each coefficient's effective degrees of freedom, which is 1 if it has no penalty."""
    predictor: Floats
    """Each record's linear predictor."""
    deviance: float
    scale: float
    """The variance of normal errors, or another distribution's dispersion."""
    converged: bool
    penalty: Floats
    """The precision of the normal prior that the penalties put on each coefficient."""


@dataclass(frozen=True)
class _Problem:
    """Weighted least squares. ``squares`` is y'Wy, or None where the scale is known to be 1."""

    gram: Floats
    target: Floats
    penalties: Floats
    ridge: Floats
    squares: float | None = None
    records: int = 0


class _Trial:
    """The fit at one set of log smoothing parameters, and twice its negative log REML."""

    def __init__(self, problem: _Problem, log_smoothing: Floats) -> None:
        self.problem, self.log_smoothing = problem, log_smoothing
        self.penalties = np.exp(log_smoothing)[:, None] * problem.penalties
        self.penalty = self.penalties.sum(axis=0) + problem.ridge
        self.smoothed = problem.penalties.any(axis=0)
        self.factor = cho_factor(problem.gram + np.diag(self.penalty), check_finite=False)
        self.coefficients = cho_solve(self.factor, problem.target, check_finite=False)
        self.score = 2 * np.log(np.diag(self.factor[0])).sum()
        self.score -= np.log(self.penalty[self.smoothed]).sum()
        explained = self.coefficients @ problem.target
        if problem.squares is None:
            self.scale, self.residual_df = 1.0, np.inf
            self.score -= explained
        else:
            self.residual_df = problem.records - (~self.smoothed).sum()
            self.scale = (
                max(problem.squares - explained, 1e-12 * problem.records) / self.residual_df
            )
            self.score += self.residual_df * np.log(self.scale)

    def inverse(self) -> Floats:
        upper = np.triu(dpotri(self.factor[0])[0])
        return np.asarray(upper + np.triu(upper, 1).T)

    def improved(self) -> tuple["_Trial", bool]:
        """The trial one Newton step on, and whether this one was already at the minimum."""
        inverse, penalty_slopes = self.inverse(), self.penalties * self.coefficients
        roughness = penalty_slopes @ self.coefficients / self.scale
        shares = self.penalties[:, self.smoothed] / self.penalty[self.smoothed]
        gradient = roughness + self.penalties @ np.diag(inverse) - shares.sum(axis=1)
        hessian = (
            np.diag(gradient) + shares @ shares.T - self.penalties @ inverse**2 @ self.penalties.T
        )
        hessian -= (
            2 * penalty_slopes @ inverse @ penalty_slopes.T / self.scale
            + np.outer(roughness, roughness) / self.residual_df
        )
        bound = np.where(gradient > 0, *_LOG_SMOOTHING)
        moving = (np.abs(gradient) > _GRADIENT_TOLERANCE / 10) & (self.log_smoothing != bound)
        if (np.abs(gradient[moving]) < _GRADIENT_TOLERANCE).all():
            return self, True
        curvatures, directions = np.linalg.eigh(hessian[np.ix_(moving, moving)])
        along = gradient[moving] @ directions / np.maximum(np.abs(curvatures), 1e-8)
        step = np.zeros(len(gradient))
        step[moving] = -directions @ np.clip(along, -_LONGEST_STEP, _LONGEST_STEP)
        for halving in range(_HALVINGS):
            moved = np.clip(self.log_smoothing + step / 2**halving, *_LOG_SMOOTHING)
            if (trial := _Trial(self.problem, moved)).score < self.score:
                return trial, False
        return self, False

    def result(self, predictor: Floats, deviance: float, converged: bool) -> Fit:
        inverse = self.inverse()
        edf = 1 - np.diag(inverse) * self.penalty
        posterior = self.coefficients, self.scale * inverse, edf
        return Fit(
            *posterior, predictor, deviance, self.scale, converged, self.penalty / self.scale
        )


def fit_normal(design: Design, values: Floats, penalties: Floats, max_iterations: int) -> Fit:
    """Normal errors of unknown variance. ``penalties`` has each penalty's diagonal as a row."""
    gram = design.gram(np.ones(len(values)))
    problem = _Problem(
        gram,
        design.transpose_times(values),
        _scaled(penalties, gram),
        np.zeros(len(gram)),
        float(values @ values),
        len(values),
    )
    trial, converged = _Trial(problem, np.zeros(len(penalties))), False
    for _ in range(max_iterations):
        trial, converged = trial.improved()
        if converged:
            break
    predictor = design.times(trial.coefficients)
    return trial.result(predictor, float(((values - predictor) ** 2).sum()), converged)


def fit_generalised(
    design: Design,
    values: Floats,
    offset: Floats,
    penalties: Floats,
    distribution: Distribution,
    *,
    estimate_shape: bool,
    max_iterations: int,
    progress: Callable[[str], None] | None = None,
) -> tuple[Fit, Distribution]:
    """Any other distribution, by penalised iteratively reweighted least squares.

    As in mgcv's ``bam``, REML takes one step on each working linear model. Each time that the fit
    settles, the distribution's shape is estimated again, until that settles too.

    Returns:
        The fit, whose predictor is without the offset, and the distribution with its shape.
    """

    def scaled_deviance(predictor: Floats) -> float:
        means = mean_of(distribution, predictor + offset)
        return float(distribution.family.deviance(values, means, scale=distribution.scale))

    ridge = ~penalties.any(axis=0) * (design.largest_values() / distribution.prior_sd) ** 2
    predictor = distribution.family.link(distribution.family.starting_mu(values)) - offset
    coefficients, log_smoothing = np.zeros(design.width), np.zeros(len(penalties))
    before, converged = np.inf, False
    for iteration in range(max_iterations):
        family, means = distribution.family, mean_of(distribution, predictor + offset)
        weights = family.weights(means) / distribution.scale
        working_response = predictor + (values - means) * family.link.deriv(means)
        gram, target = design.gram(weights), design.transpose_times(weights * working_response)
        penalties = penalties if iteration else _scaled(penalties, gram)
        trial, settled = _Trial(_Problem(gram, target, penalties, ridge), log_smoothing).improved()
        log_smoothing, step = trial.log_smoothing, trial.coefficients - coefficients
        worst = before + trial.penalty @ coefficients**2
        for halving in range(_HALVINGS):
            moved = coefficients + step / 2**halving
            predictor = design.times(moved)
            if (now := scaled_deviance(predictor)) + trial.penalty @ moved**2 <= worst + 1e-9 * now:
                break
        converged = settled and abs(now - before) < _DEVIANCE_TOLERANCE * (now + 1)
        coefficients, before = moved, now
        if progress:
            progress(f"Fitting {len(values):,} records: step {iteration + 1}, deviance {now:,.0f}.")
        if converged and estimate_shape:
            degrees = trial.result(predictor, now, converged).edf.sum()
            means = mean_of(distribution, predictor + offset)
            better = distribution.fitted_to(values, means, degrees)
            converged = np.allclose(astuple(better), astuple(distribution), _SHAPE_TOLERANCE, 0)
            if not converged:
                distribution = better
                before = scaled_deviance(predictor)
        if converged:
            break
    predictor = design.times(trial.coefficients)
    fit = trial.result(predictor, scaled_deviance(predictor) * distribution.scale, bool(converged))
    return replace(fit, scale=distribution.scale), distribution


def mean_of(distribution: Distribution, predictor: Floats) -> Floats:
    """The inverse link, kept from reaching a mean whose variance would be zero or infinite."""
    bounded = np.clip(predictor, -_LARGEST_PREDICTOR, _LARGEST_PREDICTOR)
    return np.asarray(distribution.family.link.inverse(bounded))


def _scaled(penalties: Floats, gram: Floats) -> Floats:
    """Penalties as strong as the data, so that the search starts and is bounded alike for all."""
    strength = (penalties > 0) @ np.diag(gram) / penalties.sum(axis=1)
    return np.asarray(penalties * strength[:, None])
