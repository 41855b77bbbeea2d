"""Penalised regression, with smoothness chosen by restricted maximum likelihood (REML).

Every penalty is diagonal, so the exact gradient and Hessian of the criterion cost one inverse.
statsmodels' GLMGam has no tensor smooths and no REML, and so cannot do this.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.lapack import dpotri
from scipy.sparse import csr_array
from scipy.special import expit

from cpue.arrays import Floats, Ints

_LOG_SMOOTHING = -12.0, 22.0
_LONGEST_STEP, _HALVINGS = 4.0, 12
_GRADIENT_TOLERANCE, _DEVIANCE_TOLERANCE = 5e-3, 1e-6


@dataclass(frozen=True)
class Matrix:
    """A design whose first columns are the same for all records of a cell, and are held once."""

    by_cell: Floats
    cell: Ints
    by_record: Floats

    def times(self, coefficients: Floats) -> Floats:
        """The linear predictor of each record."""
        first, rest = np.split(coefficients, [self.by_cell.shape[1]])
        return np.asarray((self.by_cell @ first)[self.cell] + self.by_record @ rest)

    def summed(self, values: Floats) -> Floats:
        """X' times a value for each record."""
        by_cell = np.bincount(self.cell, values, len(self.by_cell))
        return np.concatenate([by_cell @ self.by_cell, values @ self.by_record])

    def gram(self, weights: Floats) -> Floats:
        """X'WX."""
        shape = len(self.by_cell), len(weights)
        gather = csr_array((weights, (self.cell, np.arange(len(weights)))), shape=shape)
        cells = self.by_cell * np.sqrt(gather.sum(axis=1))[:, None]
        records = self.by_record * np.sqrt(weights)[:, None]
        across = self.by_cell.T @ (gather @ self.by_record)
        return np.block([[cells.T @ cells, across], [across.T, records.T @ records]])


@dataclass(frozen=True)
class PenalisedFit:
    """``covariance`` is the coefficients' posterior's, and ``edf`` each one's share of a degree."""

    coefficients: Floats
    covariance: Floats
    edf: Floats
    predictor: Floats
    deviance: float
    scale: float
    converged: bool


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
        self.each = np.exp(log_smoothing)[:, None] * problem.penalties
        self.penalty = self.each.sum(axis=0) + problem.ridge
        self.smoothed = problem.penalties.any(axis=0)
        self.factor = cho_factor(problem.gram + np.diag(self.penalty), check_finite=False)
        self.coefficients = cho_solve(self.factor, problem.target, check_finite=False)
        self.score = 2 * np.log(np.diag(self.factor[0])).sum()
        self.score -= np.log(self.penalty[self.smoothed]).sum()
        explained = self.coefficients @ problem.target
        if problem.squares is None:
            self.scale, self.free = 1.0, np.inf
            self.score -= explained
        else:
            self.free = problem.records - (~self.smoothed).sum()
            self.scale = max(problem.squares - explained, 1e-12 * problem.records) / self.free
            self.score += self.free * np.log(self.scale)

    def inverse(self) -> Floats:
        upper = np.triu(dpotri(self.factor[0])[0])
        return np.asarray(upper + np.triu(upper, 1).T)

    def improved(self) -> tuple["_Trial", bool]:
        """The trial one Newton step on, and whether this one was already at the minimum."""
        inverse, pulls = self.inverse(), self.each * self.coefficients
        rough = pulls @ self.coefficients / self.scale
        shares = self.each[:, self.smoothed] / self.penalty[self.smoothed]
        gradient = rough + self.each @ np.diag(inverse) - shares.sum(axis=1)
        hessian = np.diag(gradient) + shares @ shares.T - self.each @ inverse**2 @ self.each.T
        hessian -= 2 * pulls @ inverse @ pulls.T / self.scale + np.outer(rough, rough) / self.free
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

    def result(self, predictor: Floats, deviance: float, converged: bool) -> PenalisedFit:
        inverse = self.inverse()
        edf = 1 - np.diag(inverse) * self.penalty
        posterior = self.coefficients, self.scale * inverse, edf
        return PenalisedFit(*posterior, predictor, deviance, self.scale, converged)


def fit_normal(matrix: Matrix, values: Floats, penalties: Floats, most: int) -> PenalisedFit:
    """Normal errors of unknown variance. ``penalties`` has each penalty's diagonal as a row."""
    gram = matrix.gram(np.ones(len(values)))
    problem = _Problem(
        gram,
        matrix.summed(values),
        _scaled(penalties, gram),
        np.zeros(len(gram)),
        float(values @ values),
        len(values),
    )
    trial, converged = _Trial(problem, np.zeros(len(penalties))), False
    for _ in range(most):
        trial, converged = trial.improved()
        if converged:
            break
    predictor = matrix.times(trial.coefficients)
    return trial.result(predictor, float(((values - predictor) ** 2).sum()), converged)


def fit_binomial(
    matrix: Matrix, caught: Floats, penalties: Floats, ridge: Floats, most: int
) -> PenalisedFit:
    """A logistic model. As in mgcv's ``bam``, REML takes one step on each working model."""

    def deviance(predictor: Floats) -> float:
        return float(2 * (np.logaddexp(0, predictor) - caught * predictor).sum())

    predictor, log_smoothing = np.log(3) * (2 * caught - 1), np.zeros(len(penalties))
    coefficients, before, converged = np.zeros(len(ridge)), np.inf, False
    for iteration in range(most):
        chance = expit(predictor)
        weights = chance * (1 - chance)
        gram, target = matrix.gram(weights), matrix.summed(weights * predictor + caught - chance)
        penalties = penalties if iteration else _scaled(penalties, gram)
        trial, settled = _Trial(_Problem(gram, target, penalties, ridge), log_smoothing).improved()
        log_smoothing, step = trial.log_smoothing, trial.coefficients - coefficients
        worst = before + trial.penalty @ coefficients**2
        for halving in range(_HALVINGS):
            moved = coefficients + step / 2**halving
            predictor = matrix.times(moved)
            if (now := deviance(predictor)) + trial.penalty @ moved**2 <= worst + 1e-9 * now:
                break
        converged = settled and abs(now - before) < _DEVIANCE_TOLERANCE * (now + 1)
        coefficients, before = moved, now
        if converged:
            break
    predictor = matrix.times(trial.coefficients)
    return trial.result(predictor, deviance(predictor), converged)


def _scaled(penalties: Floats, gram: Floats) -> Floats:
    """Penalties as strong as the data, so that the search starts and is bounded alike for all."""
    strength = (penalties > 0) @ np.diag(gram) / penalties.sum(axis=1)
    return np.asarray(penalties * strength[:, None])
