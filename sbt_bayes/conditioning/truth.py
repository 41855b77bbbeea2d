"""An invented stock like SBT, whose parameters are known."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.linalg import cholesky, solve_triangular

from sbt_bayes.conditioning.model.priors import draw_from_prior
from sbt_bayes.conditioning.model.problem import Problem, stock_problem
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.core.arrays import Floats
from sbt_bayes.stock.dynamics import EXACT_HARVEST

_FIRST_YEAR, _FIRST_CATCH, _LAST_YEAR = 1960, 1965, 2025
# Thousands of tonnes in some years, joined by straight lines.
_CATCH: dict[str, dict[int, float]] = {
    "LL1": {1965: 6, 1972: 26, 1982: 22, 1992: 17, 2004: 19, 2011: 9, 2025: 13},
    "LL2": {1979: 0, 1990: 1.5, 2025: 1.4},
    "LL3": {1965: 2, 1970: 6, 1976: 0},
    "LL4": {1965: 6, 1969: 9, 1980: 1, 1986: 0},
    "Indonesia": {1985: 0, 1997: 1.8, 2010: 0.7, 2025: 1.1},
    "Australia": {1965: 3, 1982: 9, 1990: 5, 2000: 6, 2011: 4, 2025: 5.5},
}
# The age at which each fleet's selectivity peaks, and the width of the peak on either side.
_PEAKS = {
    "LL1": (7, 2.5, 8),
    "LL2": (4, 1.5, 3),
    "LL3": (6, 2.5, 8),
    "LL4": (14, 3.5, 20),
    "Indonesia": (17, 5, 20),
    "Australia": (3, 1.2, 1.6),
    "CPUE": (7, 3, 9),
}
_TYPICAL = {"steepness": 0.7, "m4_share": 0.6}
_LOWEST_DEPLETION = 0.12, 0.25
_SHARE_OF_PRIOR_SD = 0.25


def true_stock(
    settings: ModelSettings, random: np.random.Generator, from_priors: bool
) -> tuple[xr.DataTree, Stock]:
    """Catch and growth, and the stock that they and the true parameters give.

    With ``from_priors``, the parameters are drawn from the model's priors. Otherwise they are
    typical of SBT. Either way B0 is set so that the stock falls to between 12% and 25% of it.
    """
    inputs = _catch_and_growth(settings.plus_group)
    problem = stock_problem(inputs, settings, follows_tro=True)
    root = cholesky(problem.blocks.precision.toarray())
    selectivity = solve_triangular(root, random.standard_normal(len(root)))
    values: dict[str, Any] = {}
    for name, prior in problem.priors.items():
        typical = _TYPICAL.get(name, prior.centre)
        values[name] = draw_from_prior(name, prior, random, 1)[0] if from_priors else typical
    if not from_priors:
        selectivity = _domes(problem) + _SHARE_OF_PRIOR_SD * selectivity
    values["log_selectivity"] = selectivity
    deviation = Stock(problem, values).population.draw_deviation(random)

    def stock(log_B0: float) -> Stock:
        sized = Stock(problem, values | {"B0": np.exp(log_B0)})
        return Stock(problem, sized.population.with_deviation(deviation).parameters)

    lowest, small, large = random.uniform(*_LOWEST_DEPLETION), np.log(1e4), np.log(1e10)
    while large - small > 1e-4:
        trial = stock(middle := (small + large) / 2).population
        depleted = trial.spawning.min() < lowest * np.exp(middle)
        if depleted or trial.trajectory.harvest.max() > EXACT_HARVEST:
            small = middle
        else:
            large = middle
    return inputs, stock(large)


def _catch_and_growth(oldest: int) -> xr.DataTree:
    caught = np.arange(_FIRST_CATCH, _LAST_YEAR + 1)
    tonnes = [1000 * np.interp(caught, list(at), list(at.values())) for at in _CATCH.values()]
    years, ages = np.arange(_FIRST_YEAR, _LAST_YEAR + 1), np.arange(oldest + 1)
    # Von Bertalanffy growth, which quickens through the 1970s.
    rate = np.interp(years, [1970, 1980], [0.155, 0.175])[:, None, None]
    length = 184 * (1 - np.exp(-rate * (ages + np.array([[0], [0.5]]) + 1.4)))
    catch = xr.Dataset(
        {"tonnes": (("year", "fishery"), np.column_stack(tonnes).round())},
        {"year": caught, "fishery": list(_CATCH)},
        {"file": "the simulated catch"},
    )
    growth = xr.Dataset(
        {"mean_length": (("year", "season", "age"), length.round(1))},
        {"year": years, "season": [1, 2], "age": ages},
        {"file": "the simulated growth"},
    )
    return xr.DataTree.from_dict({"catch": catch, "growth": growth})


def _domes(problem: Problem) -> Floats:
    logs = []
    for label in problem.blocks.labels:
        fleet, *_, age = label.split()
        peak, below, above = _PEAKS[fleet]
        logs.append(0.6 - ((int(age) - peak) / (below if int(age) < peak else above)) ** 2 / 2)
    return np.array(logs)
