"""The stock's history in each draw of a fit: all that a projection starts from."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from sbt_bayes.conditioning.model.catches import reported_catch
from sbt_bayes.conditioning.model.problem import Problem
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.observations.cpue import future_cpue
from sbt_bayes.conditioning.observations.gene_tags import GeneTagSettings
from sbt_bayes.conditioning.observations.half_siblings import HalfSiblingSettings
from sbt_bayes.conditioning.observations.kind import FutureIndex
from sbt_bayes.conditioning.processes import futures
from sbt_bayes.conditioning.processes.recruitment import log_shift
from sbt_bayes.conditioning.results.continued import (
    Continued,
    continued,
    future_indices,
    tonnes_per_unit,
)
from sbt_bayes.conditioning.results.stored import flattened, problem_of
from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.errors import InputError
from sbt_bayes.stock import ccsbt
from sbt_bayes.stock.recruitment import TABLE_SIZE

_DIMS = {
    "M": ("age",),
    "numbers": ("year", "age"),
    "mid_year_numbers": ("year", "age"),
    "survival": ("year", "age"),
    "phi": ("year", "age"),
    "fecundity": ("year", "age"),
    "initial_numbers": ("age",),
    "next_numbers": ("age",),
    "spawning": ("year",),
    "deviation": ("year",),
    "selectivity": ("fleet", "age"),
    "recent_selectivity": ("fleet", "age"),
    "cpue_residual": ("year",),
    "harvest_rate": ("year", "fishery"),
    "total_catch": ("year", "fishery"),
    "cpue_ages": ("age",),
    "cpue_reference": ("age",),
    "next_fecundity": ("age",),
    "recent_unreported": ("fishery",),
    "curve_table": ("spawning_share",),
    "variation": ("process", "term"),
    "index_weights": ("index", "age"),
    "index_terms": ("index", "index_term"),
    "fitted_M": ("year", "age"),
    "fitted_selectivity": ("year", "fleet", "age"),
    "fitted_R0": ("year",),
    "fitted_cpue": ("year",),
    "removed": ("year", "age"),
}
_SELECTIVITY_YEARS = 3
_NO_TABLE = np.full(TABLE_SIZE, np.nan)
_PROCESSES = ["recruitment", "mortality", "cpue"]
_INDEX_TERMS = [*futures.Continuation._fields, "time_of_year", "sd", "power", "is_in_weight"]


def count_draws(fit: xr.DataTree) -> int:
    """The number of draws in a fit, over all its chains."""
    return int(fit["posterior"].sizes["chain"] * fit["posterior"].sizes["draw"])


def stock_history(
    fit: xr.DataTree,
    draws: Sequence[int] | None = None,
    *,
    cases: Sequence[str] | None = None,
    as_fitted: bool = False,
) -> xr.Dataset:
    """The stock in the numbered draws (default: all), or in the named tier-1 cases.

    Each draw takes about 130 kB. ``year`` runs over the whole fit, to its last year L.

    By ``draw``: ``B0``, ``R0``, ``steepness``, ``sigma_R``, ``rho``, ``omega``, ``log_q``,
    ``sigma_cpue``, ``creep`` (the multiplier on q in L), ``creep_step`` (added to it each year) and
    ``false_negative_factor``. Also by ``age``: ``M``; ``initial_numbers``, the unfished stock; and
    ``next_numbers`` at the start of L+1, with no recruits yet. Also by ``year``: ``spawning`` and
    the recruitment ``deviation``, where ``R = beverton_holt(spawning) exp(deviation -
    sigma_R^2/2)``. By ``year`` and ``age``: start-of-year ``numbers``, the year's ``survival``,
    ``phi`` (for close kin), and ``fecundity`` (phi or mature weight: what ``spawning`` and ``B0``
    sum). By ``year`` and ``fishery``: ``total_catch`` in tonnes, and ``harvest_rate`` at the most
    selected age. By ``fleet`` and ``age``: L's ``selectivity``, peaking at 1, and
    ``recent_selectivity``, the mean of the last three years' curves, each with a mean of 1 over
    its estimated ages.

    For simulating data, by ``draw``: ``gene_tag_q``, ``gene_tag_overdispersion``,
    ``mid_year_parents`` (1 if half-siblings are weighted by ``mid_year_numbers``), ``unaccounted``
    (0 if that catch was switched off), and by ``year`` the log ``cpue_residual``, NaN where none
    was fitted.

    CPUE is ``exp(log_q) creep (sum(cpue_ages s N*) / sum(cpue_reference s))^omega``, with the CPUE
    fleet's selectivity s and mid-year numbers N*. Where none was fitted, q makes it 1 in L.

    ``M``, ``R0``, ``sigma_R``, ``selectivity`` and ``log_q`` are those that the future continues.
    ``variation`` has the terms of a ``Continuation`` for recruitment, M and CPUE's q about them.
    ``curve_table`` is NaN for Beverton and Holt's curve. ``index_weights`` and ``index_terms`` hold
    a ``FutureIndex`` for each other index. ``is_baranov``, ``is_median`` and ``has_future`` are
    flags. With ``as_fitted``, each year's own ``fitted_M``, ``fitted_selectivity``, ``fitted_R0``
    and ``fitted_cpue`` are added.

    Common to all draws, in tonnes and cm: ``weight[year, fishery, age]``, ``stock_weight[year,
    age]``, ``next_stock_weight``, ``reported_catch[year, fishery]`` and, if there is a growth
    curve, ``mean_length`` and ``sd_length[year, season, age]``. The attributes ``spawning``,
    ``recent_years``, ``recruit_age``, ``fished_ages`` and ``maturity_lengths`` are the settings of
    those names, and ``simulated`` is 1 for a fit to simulated data.
    """
    return Histories(fit)(draws, cases=cases, as_fitted=as_fitted)


class Histories:
    """:func:`stock_history` for many calls on one fit. Each model is prepared only once."""

    def __init__(self, fit: xr.DataTree) -> None:
        self._fit = fit
        self._models: dict[int, _Model] = {}

    def __call__(
        self,
        draws: Sequence[int] | None = None,
        *,
        cases: Sequence[str] | None = None,
        as_fitted: bool = False,
    ) -> xr.Dataset:
        fit = self._fit
        if cases is None:
            numbers = list(range(count_draws(fit)) if draws is None else draws)
        else:
            numbers = [_case_number(fit, case) for case in cases]
        values = flattened(fit["posterior" if cases is None else "cases"])
        variants = values.pop("variant", None)
        arrays: dict[str, Floats] = {}
        for row, number in enumerate(numbers):
            model = self._model(0 if variants is None else int(variants[number]))
            stock = Stock(model.problem, {name: x[number] for name, x in values.items()})
            future, indices = continued(stock), future_indices(stock)
            found = _one_draw(stock, model, future) | _indices(indices, len(stock.problem.ages))
            for name, value in (found | (_as_fitted(stock, future) if as_fitted else {})).items():
                if not row:
                    arrays[name] = np.empty((len(numbers), *np.shape(value)))
                arrays[name][row] = value
        history = _labelled(fit, model, arrays, numbers if cases is None else list(cases))
        return history.assign_coords(index=np.array(list(indices), dtype=str))

    @property
    def problem(self) -> Problem:
        """That of the fit, or of a grid's first model."""
        return self._model(0).problem

    def real_indices(self) -> dict[str, Floats]:
        """Rows of year and value, for each index but CPUE that has a future."""
        first = {name: x[0] for name, x in flattened(self._fit["posterior"]).items()}
        stock, observed = (
            Stock(self._model(int(first.pop("variant", 0))).problem, first),
            self._fit["observed_data"],
        )
        data_sets = stock.problem.observed.values()
        built_in = {name: data for data in data_sets for name in data.kind.future(data, stock)}
        return {
            name: np.column_stack([built_in[name].year, built_in[name].observed])
            if name in built_in
            else np.column_stack([observed[str(observed[name].dims[0])], observed[name]])
            for name in future_indices(stock)
        }

    def _model(self, variant: int) -> "_Model":
        if variant not in self._models:
            self._models[variant] = _model(self._fit, problem_of(self._fit, variant))
        return self._models[variant]


class _Model(NamedTuple):
    """A problem, and what is the same in all its draws."""

    problem: Problem
    constants: dict[str, float | Floats]
    estimated_ages: Floats  # [fleet, age]: weights that give a mean over those ages
    reported_tonnes: Floats


def _model(fit: xr.DataTree, problem: Problem) -> _Model:
    settings, reported = problem.settings, reported_catch(fit.children["inputs"], problem.years)
    kin, tags = problem.settings_as(HalfSiblingSettings), problem.settings_as(GeneTagSettings)
    taken, declared = (x[-settings.recent_years :].sum(axis=0) for x in (problem.catch, reported))
    constants: dict[str, float | Floats] = {
        "false_negative_factor": kin.false_negative_factor,
        "mid_year_parents": kin.half_sibling_timing == "mid-year",
        "gene_tag_q": tags.gene_tag_q,
        "gene_tag_overdispersion": tags.gene_tag_overdispersion,
        "unaccounted": settings.unaccounted,
        "recent_unreported": np.divide(
            taken, declared, out=np.ones(len(taken)), where=declared > 0
        ),
        "is_baranov": problem.stock.is_baranov,
        "is_median": problem.stock.recruitment.is_median,
    }
    estimated = np.ones((len(problem.fleets), len(problem.ages)))
    for ages, fleet in zip(estimated, problem.fleets, strict=True):
        if free := settings.selectivity.get(fleet.selectivity_of):
            ages[:] = (problem.ages >= free.first_age) & (problem.ages <= free.last_age)
    if problem.fleets.counted_in_numbers.any():
        # A catch in numbers is reported in the tonnes of one draw, which all the draws then share.
        first = {name: values[0] for name, values in flattened(fit["posterior"]).items()}
        reported = reported * tonnes_per_unit(Stock(problem, first))
    return _Model(problem, constants, estimated / estimated.sum(axis=1, keepdims=True), reported)


def _labelled(
    fit: xr.DataTree, model: _Model, arrays: dict[str, Floats], labels: list[int] | list[str]
) -> xr.Dataset:
    variables = {name: (("draw", *_DIMS.get(name, ())), array) for name, array in arrays.items()}
    problem, settings, described = model.problem, model.problem.settings, model.problem.description
    weight = np.ascontiguousarray(described.fleet_weight[:, : len(problem.fleets.fisheries)])
    common = {
        "weight": (("year", "fishery", "age"), weight),
        "stock_weight": (("year", "age"), problem.stock_weight),
        "next_stock_weight": (("age",), described.stock_weight[-1]),
        "reported_catch": (("year", "fishery"), model.reported_tonnes),
    }
    for name, lengths in zip(("mean_length", "sd_length"), described.growth or (), strict=False):
        common[name] = ("year", "season", "age"), lengths
    return xr.Dataset(
        variables | common,
        {
            "draw": labels,
            "year": problem.years,
            "age": problem.coords["age"],
            "fishery": list(problem.fleets.fisheries),
            "fleet": list(problem.fleets.names),
            "season": [1, 2],
            "process": _PROCESSES,
            "term": list(futures.Continuation._fields),
            "index_term": _INDEX_TERMS,
        },
        {
            "spawning": settings.spawning,
            "recent_years": settings.recent_years,
            "recruit_age": settings.biology.recruit_age,
            "fished_ages": settings.biology.fished_ages,
            "maturity_lengths": settings.biology.maturity_lengths,
            "simulated": int(fit.attrs["simulated"]),
        },
    )


def _case_number(fit: xr.DataTree, case: str) -> int:
    known = [str(name) for name in fit["cases"]["case"].data]
    if case not in known:
        raise InputError(
            f"The fit has no tier-1 case '{case}': that parameter was fixed, or no mode was found "
            f"at that value. Its cases are {', '.join(known)}."
        )
    return known.index(case)


def _one_draw(stock: Stock, model: _Model, future: Continued) -> dict[str, float | Floats]:
    problem, population, trajectory = stock.problem, stock.population, stock.population.trajectory
    curves, fisheries = problem.blocks.curve, len(problem.fleets.fisheries)
    selectivity = future.selectivity / future.selectivity.max(axis=1, keepdims=True)
    recent = population.selectivity[curves[-_SELECTIVITY_YEARS:]]
    has_its_own_rule = (future.selectivity != recent[-1]).any(axis=1)
    recent[:, has_its_own_rule] = future.selectivity[has_its_own_rule]
    recent /= (recent * model.estimated_ages).sum(axis=-1, keepdims=True)
    rate = trajectory.rate * population.selectivity.max(axis=1)[curves[:, :fisheries]]
    if problem.settings.direct_LL4:
        sliced = problem.fleets.index(ccsbt.REMOVED_DIRECTLY)
        rate[:, sliced] += (problem.stock.removed / trajectory.numbers).max(axis=1)
    cpue, recruitment, table = future_cpue(stock), future.recruitment, future.dynamics.curve_table
    if cpue.selectivity is not None:
        selectivity[problem.fleets.index(ccsbt.CPUE)] = cpue.selectivity
    variation = [recruitment.continuation, future.mortality_variation, cpue.log_q]
    return {
        **{name: stock.parameters[name] for name in ("B0", "steepness")},
        **{name: getattr(cpue, name) for name in ("omega", "sigma_cpue", "creep", "creep_step")},
        **model.constants,
        "log_q": cpue.log_q.level,
        "cpue_ages": cpue.counted,
        "cpue_reference": cpue.reference,
        "cpue_residual": cpue.residual,
        "sigma_R": recruitment.sigma_R,
        # An extension's prior of the deviations has them independent.
        "rho": 0.0 if futures.DEVIATION_MEAN in stock.parameters else population.rho,
        "R0": future.R0,
        "curve_table": table if len(table) else _NO_TABLE,
        "variation": np.array([terms._replace(level=0.0) for terms in variation]),
        "has_future": future.is_known,
        "M": future.mortality,
        "total_catch": problem.catch * tonnes_per_unit(stock),
        "numbers": trajectory.numbers,
        "mid_year_numbers": trajectory.middle,
        "survival": trajectory.survival,
        "phi": population.phi,
        "fecundity": population.fecundity,
        "next_fecundity": future.fecundity,
        "initial_numbers": population.unfished,
        "next_numbers": trajectory.next_numbers,
        "spawning": population.spawning,
        "deviation": population.deviation - recruitment.deviation_mean,
        "selectivity": selectivity,
        "recent_selectivity": recent.sum(axis=0) / len(recent),
        "harvest_rate": rate,
    }


def _indices(indices: dict[str, FutureIndex], ages: int) -> dict[str, Floats]:
    terms = [[*x.log_q, x.time_of_year, x.sd, x.power, x.is_in_weight] for x in indices.values()]
    return {
        "index_weights": np.reshape([index.weights for index in indices.values()], (-1, ages)),
        "index_terms": np.reshape(terms, (-1, len(_INDEX_TERMS))),
    }


def _as_fitted(stock: Stock, future: Continued) -> dict[str, Floats]:
    """Each year's own processes, in the terms that a projection takes."""
    problem, population, data = stock.problem, stock.population, stock.problem.stock.recruitment
    by_year = np.ones((len(problem.years), 1))
    sd, sigma_R = future.recruitment.sigma_R, stock.parameters["sigma_R"]
    # A projection corrects in full or not at all, and by its own SD. The level has the rest.
    shift = log_shift(data, stock.parameters) + future.recruitment.deviation_mean
    shift = shift + ((not data.is_median) * sd**2 - data.corrected_share * sigma_R**2) / 2
    cpue = np.full(len(problem.years), np.nan)
    if seen := problem.observed.get("cpue"):
        cpue[seen.rows.years] = seen.observed / np.exp(future_cpue(stock).residual[seen.rows.years])
    return {
        "fitted_M": population.mortality * by_year,
        "fitted_selectivity": population.selectivity[problem.blocks.curve],
        "fitted_R0": population.unfished[0] * np.exp(shift),
        "fitted_cpue": cpue,
        "removed": problem.stock.removed,
    }
