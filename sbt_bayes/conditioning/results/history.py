"""The stock's history in each draw of a fit: all that a projection starts from."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from sbt_bayes.conditioning.model.catches import reported_catch
from sbt_bayes.conditioning.model.problem import Problem
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.observations.cpue import CpueSettings, cpue_ages, future_cpue
from sbt_bayes.conditioning.observations.gene_tags import GeneTagSettings
from sbt_bayes.conditioning.observations.half_siblings import HalfSiblingSettings
from sbt_bayes.conditioning.results.stored import each_draw, flattened, problem_of
from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.errors import InputError
from sbt_bayes.stock.fleets import FISHERIES, FLEETS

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
}
_SELECTIVITY_YEARS = 3


def count_draws(fit: xr.DataTree) -> int:
    """The number of draws in a fit, over all its chains."""
    return int(fit["posterior"].sizes["chain"] * fit["posterior"].sizes["draw"])


def stock_history(
    fit: xr.DataTree, draws: Sequence[int] | None = None, *, cases: Sequence[str] | None = None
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

    Common to all draws, in tonnes and cm: ``weight[year, fishery, age]``, ``stock_weight[year,
    age]``, ``mean_length`` and ``sd_length[year, season, age]``, ``reported_catch[year, fishery]``.
    The attribute ``spawning`` is ``tro`` or ``biomass``, ``recent_years`` is the setting of that
    name, and ``simulated`` is 1 for a fit to simulated data.
    """
    return Histories(fit)(draws, cases=cases)


class Histories:
    """:func:`stock_history` for many calls on one fit. Each model is prepared only once."""

    def __init__(self, fit: xr.DataTree) -> None:
        self._fit = fit
        self._models: dict[int, _Model] = {}

    def __call__(
        self, draws: Sequence[int] | None = None, *, cases: Sequence[str] | None = None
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
            for name, value in _one_draw(stock, model).items():
                if not row:
                    arrays[name] = np.empty((len(numbers), *np.shape(value)))
                arrays[name][row] = value
        return _labelled(fit, model.problem, arrays, numbers if cases is None else list(cases))

    def _model(self, variant: int) -> "_Model":
        if variant not in self._models:
            self._models[variant] = _model(problem_of(self._fit, variant))
        return self._models[variant]


class _Model(NamedTuple):
    """A problem, and what is the same in all its draws."""

    problem: Problem
    constants: dict[str, float | Floats]
    estimated_ages: Floats  # [fleet, age]: weights that give a mean over those ages


def _model(problem: Problem) -> _Model:
    counted, reference = cpue_ages(problem.settings_as(CpueSettings))
    kin, tags = problem.settings_as(HalfSiblingSettings), problem.settings_as(GeneTagSettings)
    constants: dict[str, float | Floats] = {
        "false_negative_factor": kin.false_negative_factor,
        "mid_year_parents": kin.half_sibling_timing == "mid-year",
        "gene_tag_q": tags.gene_tag_q,
        "gene_tag_overdispersion": tags.gene_tag_overdispersion,
        "unaccounted": problem.settings.unaccounted,
        "total_catch": problem.catch,
        "cpue_ages": counted,
        "cpue_reference": reference,
    }
    ages, fleets = np.arange(len(counted)), map(problem.settings.selectivity.__getitem__, FLEETS)
    estimated = np.array([(ages >= x.first_age) & (ages <= x.last_age) for x in fleets])
    return _Model(problem, constants, estimated / estimated.sum(axis=1, keepdims=True))


def _labelled(
    fit: xr.DataTree, problem: Problem, arrays: dict[str, Floats], labels: list[int] | list[str]
) -> xr.Dataset:
    variables = {name: (("draw", *_DIMS.get(name, ())), array) for name, array in arrays.items()}
    settings = problem.settings
    common = {
        "weight": (("year", "fishery", "age"), problem.stock.weight),
        "stock_weight": (("year", "age"), problem.stock_weight),
        "mean_length": (("year", "season", "age"), problem.mean_length),
        "sd_length": (("year", "season", "age"), problem.sd_length),
        "reported_catch": (
            ("year", "fishery"),
            reported_catch(fit.children["inputs"], problem.years),
        ),
    }
    return xr.Dataset(
        variables | common,
        {
            "draw": labels,
            "year": problem.years,
            "age": problem.coords["age"],
            "fishery": list(FISHERIES),
            "fleet": list(FLEETS),
            "season": [1, 2],
        },
        {
            "spawning": settings.spawning,
            "recent_years": settings.recent_years,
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


def _one_draw(stock: Stock, model: _Model) -> dict[str, float | Floats]:
    problem, population, trajectory = stock.problem, stock.population, stock.population.trajectory
    peak = population.selectivity.max(axis=1)[problem.blocks.curve]
    selectivity = population.selectivity[problem.blocks.curve[-1]] / peak[-1][:, None]
    recent = population.selectivity[problem.blocks.curve[-_SELECTIVITY_YEARS:]]
    recent /= (recent * model.estimated_ages).sum(axis=-1, keepdims=True)
    rate = trajectory.rate * peak[:, : len(FISHERIES)]
    if problem.settings.direct_LL4:
        rate[:, FISHERIES.index("LL4")] += (problem.stock.removed / trajectory.numbers).max(axis=1)
    return {
        **{name: stock.parameters[name] for name in ("B0", "steepness", "sigma_R")},
        **future_cpue(stock)._asdict(),
        "rho": population.rho,
        "R0": population.initial[0],
        **model.constants,
        "M": population.mortality,
        "numbers": trajectory.numbers,
        "mid_year_numbers": trajectory.middle,
        "survival": trajectory.survival,
        "phi": population.phi,
        "fecundity": population.fecundity,
        "initial_numbers": population.initial,
        "next_numbers": trajectory.next_numbers,
        "spawning": population.spawning,
        "deviation": population.deviation,
        "selectivity": selectivity,
        "recent_selectivity": recent.sum(axis=0) / len(recent),
        "harvest_rate": rate,
        "cpue_residual": _cpue_residuals(stock),
    }


def _cpue_residuals(stock: Stock) -> Floats:
    years, observed = stock.problem.years, stock.problem.observed
    residuals = np.full(len(years), np.nan)
    if "cpue" in observed:
        law = stock.distribution("cpue")
        residuals[observed["cpue"].year - years[0]] = np.log(law.observed / law.expected)
    return residuals


def at_age(fit: xr.DataTree, draws: Sequence[int]) -> xr.Dataset:
    """``numbers``, ``harvest_rate`` and ``selectivity`` in the numbered draws."""
    arrays: dict[str, xr.DataArray] = {}
    for row, stock in enumerate(each_draw(fit, draws)):
        quantities = {
            "numbers": stock.numbers,
            "harvest_rate": stock.fishery_harvest_rate,
            "selectivity": stock.selectivity.sel(fleet=FISHERIES),
        }
        for name, own in quantities.items():
            if not row:
                coords = {dim.replace("fleet", "fishery"): v for dim, v in own.coords.items()}
                empty = np.empty((len(draws), *own.values.shape))
                arrays[name] = xr.DataArray(
                    empty, {"draw": list(draws), **coords}, ["draw", *coords]
                )
            arrays[name].values[row] = own.values
    return xr.Dataset(arrays, attrs={"simulated": int(fit.attrs["simulated"])})
