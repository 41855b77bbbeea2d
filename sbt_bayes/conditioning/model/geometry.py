"""What is known of this posterior's shape, which makes NUTS quick.

Steepness, M and the like are hyperparameters of the recruitments. Selectivity is banded. And one
ridge is curved: catches are in tonnes, so if a fishery selects a few more large fish it takes
fewer small ones, and the cohorts that it nearly exhausted must have been smaller. Recruitment
thus follows the log of the vulnerable biomass, which is a sum over selectivity's ages.

Where fishing took most of a run of cohorts, their recruits are the catch, which is known, plus the
survivors, which are not. The posterior then narrows sharply towards few survivors.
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
from sbt_bayes.inference.skew import Positive
from sbt_bayes.inference.whitening import Geometry

_POINTS, _STEP = 3, 1e-4
# Runs of cohorts overlap, and have their middles so many years apart.
_RUN = 15
# A cohort counts for more in its run as the share that escapes fishing falls below this.
_FISHED_ESCAPEMENT = 0.7


def geometry_of(problem: Problem) -> Geometry:
    """The hints for whitening a problem's posterior."""
    prior = problem.blocks.precision.tocoo()
    width = abs(prior.row - prior.col).max(initial=problem.settings.plus_group)
    hyperparameters, banded = _hyperparameters(problem), len(problem.blocks.labels)
    sums = partial(_sums, problem) if len(_free_fishery_curves(problem)) else None
    # Another stock is seldom so fished down, and is then sampled better without the correction.
    survivors = partial(_survivors, problem) if problem.settings.is_tuna else None
    return Geometry(hyperparameters, banded, width, sums, survivors)


def _hyperparameters(problem: Problem) -> Hyperparameters:
    """All scalars but those that set the scale of the stock or of an index, or that may."""
    layout = problem.layout
    scales = {"B0"}.union(*(data.catchabilities for data in problem.observed.values()))
    # The data fix a form of selectivity about as well as they fix a year class.
    forms = problem.stock.selectivity.forms
    scales |= {name for form in forms for names in form.names for name in names}
    built_in = {*problem.priors, *problem.fixed} - scales
    chosen = [
        v
        for v in layout.variables
        if not v.shape and (v.name in built_in or (v.name not in scales and math.isfinite(v.upper)))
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
    return Hyperparameters.of([layout.places[name] for name in names], bounds, fraction)


def _free_fishery_curves(problem: Problem) -> Ints:
    curves = np.unique(problem.stock.fishery_curve[problem.stock.catch > 0])
    return np.asarray(curves[curves < len(problem.blocks.cell)])


def _sums(problem: Problem, draws: Floats) -> Sums:
    curves = _free_fishery_curves(problem)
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

    catch, curve = problem.stock.catch, problem.stock.fishery_curve
    usual = gradient(catch)
    return np.array([gradient(catch * (1 - _STEP * (curve == c))) - usual for c in curves]) / _STEP


def _survivors(problem: Problem, mode: Floats) -> Positive:
    """For each run of cohorts, the mean log ratio of recruits to those that fishing takes."""
    escaped, years = _escapement(problem, mode[None])[0], np.arange(len(problem.estimated_classes))
    middles = np.arange(np.argmax(problem.catch.any(axis=1)) % _RUN, len(years), _RUN)
    runs = np.maximum(1 - np.abs(years - middles[:, None]) / _RUN, 0)
    runs *= np.maximum(1 - escaped / _FISHED_ESCAPEMENT, 0)
    runs = runs[runs.sum(axis=1) > 2]
    fished, levers = runs.any(axis=0), np.zeros((len(runs), len(mode)))
    levers[:, problem.layout.places["log_recruitment"] + years] = runs
    weights = (runs / runs.sum(axis=1)[:, None])[:, fished]
    return Positive(lambda x: -np.log1p(-_escapement(problem, x)[:, fished]) @ weights.T, levers)


def _escapement(problem: Problem, x: Floats) -> Floats:
    """By vector and cohort, the share that escapes all fishing up to the plus group."""
    parameters, shares = parameters_at(problem, x), np.ones((len(x), len(problem.years)))
    for number, share in enumerate(shares):
        stock = Stock(problem, {name: values[number] for name, values in parameters.items()})
        escapement = stock.population.trajectory.survival * np.exp(stock.population.mortality)
        for age, escaped in enumerate(escapement.T):
            share[: max(len(share) - age, 0)] *= escaped[age:]
    return shares[:, : len(problem.estimated_classes)]
