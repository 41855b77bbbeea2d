"""An invented stock whose parameters are known: one like SBT, or under ``general`` a small fish."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.linalg import cholesky, solve_triangular

from sbt_bayes.conditioning.model.fleet_settings import FECUNDITY
from sbt_bayes.conditioning.model.priors import draw_from_prior
from sbt_bayes.conditioning.model.problem import Problem, stock_problem
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.processes.free_selectivity import cell_scales
from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.errors import InputError
from sbt_bayes.stock.ccsbt import CCSBT_FLEETS
from sbt_bayes.stock.dynamics import EXACT_HARVEST
from sbt_bayes.stock.fleets import LengthWeight
from sbt_bayes.stock.growth import weight_at_age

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
# A fishery that the settings add takes this share of its parent's catch, or of the total.
_SPLIT_SHARE, _NEW_SHARE, _ADDED_FROM = 0.3, 0.03, 1996
_SMALL_FISH_CATCH = {1986: 500, 1996: 9000, 2006: 12_000, 2014: 6000, 2025: 7000}
_SMALL_FISH_CM, _SMALL_FISH_CV, _SMALL_FISH_WEIGHT = 30, 0.08, LengthWeight(1e-5, 3.0)
_TRUE_EFFECT = -0.3
_SHARE_OF_PRIOR_SD = 0.25


def true_stock(
    settings: ModelSettings, random: np.random.Generator, from_priors: bool
) -> tuple[xr.DataTree, Stock]:
    """Catch and growth, and the stock that they and the true parameters give.

    With ``from_priors``, the parameters are drawn from the model's priors. Otherwise they are
    typical of SBT. Either way B0 is set so that the stock falls to between 12% and 25% of it.
    """
    inputs = _tuna_inputs(settings) if settings.is_tuna else _small_fish_inputs(settings)
    _add_covariates(inputs, settings, random)
    problem = stock_problem(inputs, settings, follows_tro=settings.is_tuna)
    values: dict[str, Any] = {}
    if problem.blocks.labels:
        root = cholesky(problem.blocks.precision.toarray())
        values["log_selectivity"] = solve_triangular(root, random.standard_normal(len(root)))
        if not from_priors:
            values["log_selectivity"] = (
                _domes(problem) + _SHARE_OF_PRIOR_SD * values["log_selectivity"]
            )
    effects = {
        x.parameter for x in (*problem.stock.mortality.effects, *problem.stock.recruitment.effects)
    }
    for name, prior in problem.priors.items():
        typical = _TYPICAL.get(name, prior.centre or _TRUE_EFFECT * (name in effects))
        values[name] = draw_from_prior(name, prior, random, 1)[0] if from_priors else typical
    if from_priors and (free := problem.stock.selectivity.free):
        sds = [(problem.fixed | values)[sd.parameter] for sd in free.estimated_sds]
        values["log_selectivity"] *= cell_scales(free, sds)
    for name, dims in problem.series.items():
        values[name] = random.standard_normal([len(problem.coords[dim]) for dim in dims])
    deviation = Stock(problem, values).population.draw_deviation(random)

    def stock(log_B0: float) -> Stock:
        sized = Stock(problem, values | {"B0": np.exp(log_B0)})
        return Stock(problem, sized.population.with_deviation(deviation).parameters)

    lowest, small, large = random.uniform(*_LOWEST_DEPLETION), np.log(1e4), np.log(1e10)
    small -= np.log(100) * (not settings.is_tuna)
    while large - small > 1e-4:
        trial = stock(middle := (small + large) / 2).population
        depleted = trial.spawning.min() < lowest * np.exp(middle)
        if depleted or trial.trajectory.harvest.max() > EXACT_HARVEST:
            small = middle
        else:
            large = middle
    return inputs, stock(large)


def _tuna_inputs(settings: ModelSettings) -> xr.DataTree:
    caught = np.arange(_FIRST_CATCH, _LAST_YEAR + 1)
    tonnes = {
        name: 1000 * np.interp(caught, list(at), list(at.values())) for name, at in _CATCH.items()
    }
    total, fleets = sum(tonnes.values()), settings.all_fleets
    for name in (name for name in fleets.fisheries if name not in tonnes):
        parent = fleets[name].like
        share = (_SPLIT_SHARE if parent in tonnes else _NEW_SHARE) * (caught >= _ADDED_FROM)
        tonnes[name] = share * tonnes.get(parent or "", total)
        if parent in tonnes:
            tonnes[parent] = tonnes[parent] - tonnes[name]
    years, ages = np.arange(_FIRST_YEAR, _LAST_YEAR + 1), np.arange(settings.plus_group + 1)
    # Von Bertalanffy growth, which quickens through the 1970s.
    rate = np.interp(years, [1970, 1980], [0.155, 0.175])[:, None, None]
    length = 184 * (1 - np.exp(-rate * (ages + np.array([[0], [0.5]]) + 1.4)))
    return _as_inputs(settings, caught, tonnes, years, length, fish_per_tonne=20)


def _small_fish_inputs(settings: ModelSettings) -> xr.DataTree:
    fleets, ages = settings.all_fleets, np.arange(settings.plus_group + 1)
    if not fleets.fisheries:
        raise InputError("condition.fleets: there is no fishery to simulate. Add one or more.")
    years = np.arange(min(_SMALL_FISH_CATCH), _LAST_YEAR + 1)
    total = np.interp(years, list(_SMALL_FISH_CATCH), list(_SMALL_FISH_CATCH.values()))
    # Each fishery's share swings slowly, out of step with the others'.
    swings = 1.5 + np.sin(years / 6 + 2 * np.arange(len(fleets.fisheries))[:, None])
    tonnes = dict(zip(fleets.fisheries, total * swings / swings.sum(axis=0), strict=True))
    rate = 3 / settings.plus_group
    length = _SMALL_FISH_CM * (1 - np.exp(-rate * (ages + np.array([[0], [0.5]]) + 0.2 / rate)))
    inputs = _as_inputs(settings, years, tonnes, years, np.tile(length, (len(years), 1, 1)), 20_000)
    spread = "age", (_SMALL_FISH_CV * length[1]).round(2)
    inputs["growth"] = inputs["growth"].to_dataset().assign(sd_length=spread)
    return inputs


def _as_inputs(
    settings: ModelSettings,
    caught: Ints,
    tonnes: Mapping[str, Floats],
    years: Ints,
    length: Floats,
    fish_per_tonne: float,
) -> xr.DataTree:
    fleets, ages = settings.all_fleets, np.arange(settings.plus_group + 1)
    in_units = np.column_stack([tonnes[name] for name in fleets.fisheries])
    in_units *= np.where(fleets.counted_in_numbers, fish_per_tonne, 1)
    catch = xr.Dataset(
        {"tonnes": (("year", "fishery"), in_units.round())},
        {"year": caught, "fishery": list(fleets.fisheries)},
        {"file": "the simulated catch"},
    )
    growth = xr.Dataset(
        {"mean_length": (("year", "season", "age"), length.round(1))},
        {"year": years, "season": [1, 2], "age": ages},
        {"file": "the simulated growth"},
    )
    inputs = xr.DataTree.from_dict({"catch": catch, "growth": growth})
    tabled = {fleet.weights: fleet.season for fleet in fleets} | {fleets.stock_weights: 0}
    relation = CCSBT_FLEETS.stock_weights if settings.is_tuna else _SMALL_FISH_WEIGHT
    assert isinstance(relation, LengthWeight)
    kg = 1000 * weight_at_age(relation, length[0], _SMALL_FISH_CV * length[0])
    rows = {name.lower(): kg[season] for name, season in tabled.items() if isinstance(name, str)}
    if settings.spawning == "table":
        rows[FECUNDITY] = kg[0] * (ages >= max(settings.plus_group // 3, 1))
    if rows:
        coords = {"weighed": list(rows), "year": years[:1], "age": ages}
        table = {"kg": (tuple(coords), np.array(list(rows.values()))[:, None].round(5))}
        inputs["weights"] = xr.Dataset(table, coords, {"file": "the simulated weights"})
    return inputs


def _add_covariates(
    inputs: xr.DataTree, settings: ModelSettings, random: np.random.Generator
) -> None:
    names = sorted({*settings.recruitment.covariates, *settings.natural_mortality.covariates})
    if names:
        coords = {"year": inputs["growth"]["year"].data, "covariate": names}
        values = random.standard_normal((len(coords["year"]), len(names))).round(3)
        file = {"file": "the simulated covariates"}
        inputs["covariates"] = xr.Dataset({"value": (tuple(coords), values)}, coords, file)


def _domes(problem: Problem) -> Floats:
    logs = []
    for label in problem.blocks.labels:
        fleet, _, _, age = label.rsplit(maxsplit=3)
        third = problem.settings.plus_group / 3
        peak, below, above = _PEAKS.get(fleet, (third, third / 2, third))
        logs.append(0.6 - ((int(age) - peak) / (below if int(age) < peak else above)) ** 2 / 2)
    return np.array(logs)
