"""A fit's status as tables and in words."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from sbt_bayes.conditioning.model.problem import Problem
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.conditioning.processes.futures import PREFIX
from sbt_bayes.conditioning.results.status import status_dataset, status_of_draws
from sbt_bayes.conditioning.results.stored import (
    flattened,
    parameter_dataset,
    problem_of,
    record_of,
    settings_of,
)
from sbt_bayes.core.arrays import Floats

_LIMITS = (0.2, 0.3)
_OF_ANY_STOCK = {"TRO_TROmsy": "SSB_SSBmsy", "TROmsy": "SSBmsy"}


def status_table(fit: xr.DataTree, width: float = 0.95) -> pd.DataFrame:
    """Medians and equal-tailed intervals of the status, the scalars and the extensions' variables.

    ``draws`` counts the draws behind each row: those in which the quantity exists.
    """
    record = record_of(fit)
    groups = fit["status"].to_dataset(), fit["posterior"].to_dataset()
    table = _quantiles(*groups, record.variables if record else [], width)
    return with_names_for(settings_of(fit), table)


def mode_table(fit: xr.DataTree, problem: Problem | None = None) -> pd.DataFrame:
    """The quantities of :func:`status_table` at the mode itself, which no seed moves.

    A grid's are those of its heaviest cell. Giving the fit's ``problem`` saves preparing it again.
    """
    at_mode = fit["cases"].to_dataset().isel(case=[0])
    variant = int(at_mode["variant"][0]) if "variant" in at_mode else 0
    record = record_of(fit)
    return _one_point(
        problem or problem_of(fit, variant), at_mode, record.variables if record else []
    )


def values_at(problem: Problem, parameters: Mapping[str, Floats]) -> pd.DataFrame:
    """The rows of :func:`mode_table`, for one value of the parameters."""
    as_case = {name: np.asarray(value)[None] for name, value in parameters.items()}
    users = problem.extended.record.variables if problem.extended else []
    return _one_point(problem, parameter_dataset(problem, as_case, case=["mode"]), users)


def with_names_for(settings: ModelSettings, table: pd.DataFrame) -> pd.DataFrame:
    """A table of quantities under the names that the stock's files use."""
    return table if settings.is_tuna else table.replace({"quantity": _OF_ANY_STOCK})


def with_stored_names(table: pd.DataFrame) -> pd.DataFrame:
    """A table of any stock's quantities, under the names of a fit's ``status`` group."""
    return table.replace({"quantity": {shown: name for name, shown in _OF_ANY_STOCK.items()}})


def general_output_name(settings: ModelSettings) -> str:
    """What a ``general`` model calls its spawning output. It is empty for southern bluefin tuna."""
    if settings.is_tuna:
        return ""
    return "reproductive output" if settings.spawning == "tro" else "SSB"


def _one_point(problem: Problem, case: xr.Dataset, users: Sequence[str]) -> pd.DataFrame:
    values = flattened(case.drop_vars("variant", errors="ignore"))
    status = status_dataset(problem, status_of_draws((replace(problem, extended=None), values)), 1)
    posterior = case.rename(case="draw").drop_vars("draw").expand_dims("chain")
    table = _quantiles(status, posterior, users, 0)[["quantity", "year", "median"]]
    return with_names_for(problem.settings, table.rename(columns={"median": "value"}))


def _quantiles(
    status: xr.Dataset, posterior: xr.Dataset, users: Sequence[str], width: float
) -> pd.DataFrame:
    """``users`` names the extensions' variables, which are shown whatever their shape."""
    quantities = {name: values for name, values in status.data_vars.items() if name != "M"}
    quantities |= {
        name: values
        for name, values in posterior.data_vars.items()
        if name in users
        or (values.ndim == 2 and name != "variant" and not str(name).startswith(PREFIX))
    }
    points, rows = [0.5, (1 - width) / 2, (1 + width) / 2], []
    for name, values in quantities.items():
        draws = values.values.reshape(values.shape[0] * values.shape[1], -1)
        # Sorting first is the quicker way to quantiles.
        ordered = np.sort(draws.T)
        count, found = np.isfinite(ordered).sum(axis=1), np.quantile(ordered, points, axis=1)
        if (partly := (count > 0) & (count < len(draws))).any():
            found[:, partly] = np.nanquantile(draws[:, partly], points, axis=0)
        labels = _labels(str(name) if name in users else str(name).removeprefix("yearly_"), values)
        # A year with no catch has no MSY of its own, and the year after the last has no catch yet.
        shown = np.flatnonzero((count > 0) | ~count.any())
        rows += [(*labels[n], *found[:, n], count[n]) for n in shown]
    columns = ["quantity", "year", "median", "lower", "upper", "draws"]
    return pd.DataFrame(rows, columns=columns).astype({"year": "Int64"})


def assessment_table(fit: xr.DataTree) -> pd.DataFrame:
    """The one-page table of an assessment paper. A probability stands under ``median``."""
    status, output = latest_status(fit), _output_name(fit)
    depletion = fit["status"]["depletion"].isel(year=-1)
    rows = [
        (f"Relative {output} ({output} / unfished)", "depletion"),
        (f"{output} / its level with no fishing (dynamic B0)", "dynamic_depletion"),
        ("Biomass of ages 10+ (t)", "B10"),
        ("Biomass of ages 10+ / first year's", "B10_ratio"),
        (f"{output} / its level at MSY", "TRO_TROmsy"),
        ("F / Fmsy", "F_Fmsy"),
        ("MSY (t)", "MSY"),
    ]
    table = [
        (title[0].upper() + title[1:], *status.loc[name, ["year", "median", "lower", "upper"]])
        for title, name in rows
        if name in status.index
    ]
    ratio = (fit["status"]["TROmsy"] / fit["status"]["B0"]).quantile([0.5, 0.025, 0.975])
    table.append((f"Level of {output} at MSY / unfished", status.year["MSY"], *ratio.values))
    for limit in _LIMITS:
        title = f"Probability that {output} is under {limit:.0%} of unfished"
        table.append(
            (title, int(depletion.year), float((depletion < limit).mean()), np.nan, np.nan)
        )
    last = int(fit["posterior"]["year"].data[-1])
    reported = fit["inputs/catch/tonnes"].sel(year=last).data
    counted = settings_of(fit).all_fleets.counted_in_numbers
    for unit, fisheries in (("t", ~counted), ("fish", counted)):
        if fisheries.any():
            catch = float(reported[fisheries].sum())
            table.append((f"Reported catch ({unit})", last, catch, np.nan, np.nan))
    columns = ["quantity", "year", "median", "lower", "upper"]
    return pd.DataFrame(table, columns=columns).astype({"year": "Int64"})


def latest_status(fit: xr.DataTree) -> pd.DataFrame:
    """The last row of each quantity of :func:`status_table`."""
    table = status_table(fit).sort_values("year", na_position="first", kind="stable")
    return with_stored_names(table).drop_duplicates("quantity", keep="last").set_index("quantity")


def status_findings(fit: xr.DataTree) -> list[str]:
    """The stock's latest status, in words."""
    table, output = latest_status(fit), _output_name(fit)
    year, fished = table.year["depletion"], table.year["F_Fmsy"]

    def told(quantity: str, form: str = ".2f") -> str:
        median, lower, upper = table.loc[quantity, ["median", "lower", "upper"]]
        return f"{median:{form}} ({lower:{form}} to {upper:{form}})"

    when, then = (
        (f"In {year}", "That is")
        if year == fished
        else (f"At the start of {year}", f"In {fished} it was")
    )
    depletion = (
        f"{when}, {output} was {told('depletion')} of its unfished level (median and 95% interval)."
    )
    if not table.draws["MSY"]:
        return [depletion, "There is no MSY, and so no status against it."]
    return [
        depletion,
        f"{then} {told('TRO_TROmsy')} times its level at MSY, and F/Fmsy was {told('F_Fmsy')}.",
        f"MSY is {told('MSY', ',.0f')} t.",
    ]


def _output_name(fit: xr.DataTree) -> str:
    settings = settings_of(fit)
    return general_output_name(settings) or (
        "TRO" if settings.spawning == "tro" else "spawning biomass"
    )


def _labels(name: str, values: xr.DataArray) -> list[tuple[str, int | None]]:
    """The quantity and year of each element. Other labels follow the name, in brackets."""
    coords = {str(dim): values[dim].values for dim in values.dims[2:]}
    year = next((d for d, x in coords.items() if d.endswith("year") and x.dtype.kind in "iu"), "")
    labels = []
    for cell in product(*(pd.Index(x).astype(str) for x in coords.values())):
        rest = dict(zip(coords, cell, strict=True))
        when = int(rest.pop(year)) if year else None
        labels.append((f"{name}[{', '.join(rest.values())}]" if rest else name, when))
    return labels
