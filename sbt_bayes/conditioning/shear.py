"""A shear that straightens the ridge between a heavy fishery's selectivity and recruitment.

Catches are in tonnes. If a fishery selects a few more large fish, it takes fewer small ones, and
the cohorts that it nearly exhausted must have been smaller to leave the survivors that were seen.
So recruitment follows the log of the vulnerable biomass, which is curved in log selectivity. The
shear adds that curve. It moves no parameter that it reads, so its Jacobian is 1.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from sbt_bayes.conditioning.density import log_density
from sbt_bayes.conditioning.mode import damped_root
from sbt_bayes.conditioning.predictions import Predictions
from sbt_bayes.conditioning.problem import Problem
from sbt_bayes.conditioning.start import from_vector
from sbt_bayes.core.arrays import Floats, Ints

# A curve is straightened if its bend moves the other parameters by this many SDs, up to a limit.
_LEAST_BEND, _MOST_CURVES = 0.3, 8
_POINTS, _STEP = 3, 1e-4


@dataclass(frozen=True)
class Shear:
    """Arrays are by selectivity curve, and by the curve's parameters."""

    places: Ints
    centre: Floats
    share: Floats
    """Each parameter's share of the vulnerable biomass, at the centre."""
    slope: Floats
    level: Floats
    """``level`` and ``slope`` give the straight part, which the whitening already has."""
    response: Floats
    """How all the parameters move as a curve's log vulnerable biomass rises by 1."""

    def bend(self, x: Floats) -> tuple[Floats, Floats]:
        """Each curve's bend, and its gradient, at vectors that lie along the last axis."""
        change = x[..., self.places] - self.centre
        biomass = self.share * np.exp(change)
        total = biomass.sum(axis=-1)
        straight = self.level + (self.slope * change).sum(axis=-1)
        return np.log(total) - straight, biomass / total[..., None] - self.slope


def fit_shear(problem: Problem, draws: Floats, curvature: Floats, rest: Ints) -> Shear:
    """The shear of the curves that bend most. Only the parameters in ``rest`` may respond."""
    curves = np.unique(problem.arrays["fishery_curve"][problem.arrays["catch"] > 0])
    centre = draws.mean(axis=0)
    places, share = _biomass_shares(problem, centre, curves)
    shear = Shear(places, centre[places], share, 0 * share, np.zeros(len(curves)), np.empty(0))
    shear = replace(shear, slope=shear.bend(draws)[1].mean(axis=0))
    bends = shear.bend(draws)[0]
    pull = _pull(problem, draws[np.linspace(0, len(draws) - 1, _POINTS).astype(int)], curves)

    def response(free: Ints, rows: Ints) -> Floats:
        moved = np.zeros((len(rows), problem.size))
        root = damped_root(curvature[np.ix_(free, free)])[0]
        moved[:, free] = linalg.cho_solve((root, False), pull[rows][:, free].T).T
        return moved

    size = np.sqrt((response(rest, np.arange(len(curves))) * pull).sum(axis=1)) * bends.std(axis=0)
    kept = np.argsort(-size)[: min(np.sum(size > _LEAST_BEND), _MOST_CURVES)]
    return Shear(
        places[kept],
        shear.centre[kept],
        share[kept],
        shear.slope[kept],
        bends.mean(axis=0)[kept],
        response(np.setdiff1d(rest, places[kept]), kept).astype(np.float32),
    )


def _biomass_shares(problem: Problem, x: Floats, curves: Ints) -> tuple[Ints, Floats]:
    """By curve and age: the place of the parameter, and the share of the block's catch."""
    arrays = problem.arrays
    predicted = Predictions(arrays | from_vector(problem, x))
    present = np.stack(predicted.stock[:2], axis=1)[:, arrays["season"]]
    biomass = present * arrays["weight"] * predicted.selectivity[arrays["fishery_curve"]]
    tonnes = biomass / biomass.sum(axis=-1, keepdims=True) * arrays["catch"][..., None]
    share = np.array([tonnes[arrays["fishery_curve"] == curve].sum(axis=0) for curve in curves])
    cell = problem.blocks.cell[curves]
    # Ages that are not caught have no share, so any of the curve's places will do for them.
    cell = np.where(cell < 0, cell.max(axis=1, keepdims=True), cell)
    return cell + problem.size - len(problem.blocks.labels), share / share.sum(axis=1)[:, None]


def _pull(problem: Problem, points: Floats, curves: Ints) -> Floats:
    """How the gradient changes as a curve's vulnerable biomass rises: as if its catch fell."""

    def gradient(catch: Floats) -> Floats:
        density = log_density(replace(problem, arrays=problem.arrays | {"catch": catch}))
        return np.asarray(np.mean([density(x)[1] for x in points], axis=0))

    catch, own = problem.arrays["catch"], problem.arrays["fishery_curve"]
    usual = gradient(catch)
    return np.array([gradient(catch * (1 - _STEP * (own == c))) - usual for c in curves]) / _STEP
