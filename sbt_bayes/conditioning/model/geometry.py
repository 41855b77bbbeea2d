"""What is known of this posterior's shape, which makes NUTS quick.

Steepness, M and the like are hyperparameters of the recruitments. Selectivity is banded. And one
ridge is curved: catches are in tonnes, so if a fishery selects a few more large fish it takes
fewer small ones, and the cohorts that it nearly exhausted must have been smaller. Recruitment
thus follows the log of the vulnerable biomass, which is a sum over selectivity's ages.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from sbt_bayes.conditioning.model.density import log_density, parameters_at
from sbt_bayes.conditioning.model.problem import Problem
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.inference.hyperparameters import Fraction, Hyperparameters
from sbt_bayes.inference.ridges import Sums
from sbt_bayes.inference.whitening import Geometry

_POINTS, _STEP = 3, 1e-4


def geometry_of(problem: Problem) -> Geometry:
    """The hints for whitening a problem's posterior."""
    prior = problem.blocks.precision.tocoo()
    width = max(abs(prior.row - prior.col).max(), problem.settings.plus_group)
    hyperparameters = _hyperparameters(problem)
    return Geometry(hyperparameters, len(problem.blocks.labels), width, partial(_sums, problem))


def _hyperparameters(problem: Problem) -> Hyperparameters:
    """All scalars but those that set the scale of the stock or of an index, or that may."""
    layout = problem.layout
    scales = {"B0"}.union(*(data.catchabilities for data in problem.observed.values()))
    own = {*problem.priors, *problem.fixed} - scales
    chosen = [
        v
        for v in layout.variables
        if not v.shape and (v.name in own or (v.name not in scales and math.isfinite(v.upper)))
    ]
    names, fraction = [v.name for v in chosen], None
    if "m4_share" in names and all(n in names or n in problem.fixed for n in ("m0", "m10")):
        # The stock responds to m4_share through M at age 4.
        signs = {"m0": 1.0, "m10": -1.0}
        fixed = sum(sign * problem.fixed[n] for n, sign in signs.items() if n not in names)
        fraction = Fraction(
            names.index("m4_share"), np.array([signs.get(n, 0) for n in names]), fixed
        )
    bounds = [(v.lower, v.upper) for v in chosen]
    return Hyperparameters([layout.places[name] for name in names], bounds, fraction)


def _sums(problem: Problem, draws: Floats) -> Sums:
    curves = np.unique(problem.stock.fishery_curve[problem.stock.catch > 0])
    points = draws[np.linspace(0, len(draws) - 1, _POINTS).astype(int)]
    return Sums(
        *_biomass_shares(problem, draws.mean(axis=0), curves), _pull(problem, points, curves)
    )


def _biomass_shares(problem: Problem, x: Floats, curves: Ints) -> tuple[Ints, Floats]:
    """By curve and age: the place of the parameter, and the share of the block's catch."""
    data, population = problem.stock, Stock(problem, parameters_at(problem, x)).population
    present = np.stack(population.trajectory[:2], axis=1)[:, data.season]
    biomass = present * data.weight * population.selectivity[data.fishery_curve]
    tonnes = biomass / biomass.sum(axis=-1, keepdims=True) * data.catch[..., None]
    share = np.array([tonnes[data.fishery_curve == curve].sum(axis=0) for curve in curves])
    cell = problem.blocks.cell[curves]
    # Ages that are not caught have no share, so any of the curve's places will do for them.
    cell = np.where(cell < 0, cell.max(axis=1, keepdims=True), cell)
    return cell + problem.layout.places["log_selectivity"], share / share.sum(axis=1)[:, None]


def _pull(problem: Problem, points: Floats, curves: Ints) -> Floats:
    """How the gradient changes as a curve's vulnerable biomass rises: as if its catch fell."""

    def gradient(catch: Floats) -> Floats:
        density = log_density(replace(problem, stock=problem.stock._replace(catch=catch)))
        return np.asarray(np.mean([density(x)[1] for x in points], axis=0))

    catch, own = problem.stock.catch, problem.stock.fishery_curve
    usual = gradient(catch)
    return np.array([gradient(catch * (1 - _STEP * (own == c))) - usual for c in curves]) / _STEP
