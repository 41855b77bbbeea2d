"""Total catch: reported, times the overcatch scenario, plus the unaccounted."""

import numpy as np
import xarray as xr

from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.errors import InputError, MissingData
from sbt_bayes.stock import ccsbt
from sbt_bayes.stock.fleets import Fleet

_OVERCAUGHT = {"overcatch_LL1": ccsbt.LONGLINE, "overcatch_surface": ccsbt.SURFACE}
_BORROWED_YEARS = 3
_RECENT_YEARS, _LARGE_FISHERY = 3, 0.02
# A first catch is suspect from these shares of the next years' mean, and of all years' mean.
_OPENING_YEARS, _FULL_SIZE, _LARGE_FIRST_CATCH = 5, 0.7, 0.5
_SHARE_MOVED = {"case1": "P_t_20", "case2": "P_t_40"}


def reported_catch(inputs: xr.DataTree, years: Ints) -> Floats:
    """By year and fishery, in each one's unit; none before the first year of the file."""
    return np.array(inputs["catch"].tonnes.reindex(year=years, fill_value=0.0), order="C")


def total_catch(inputs: xr.DataTree, settings: ModelSettings, years: Ints) -> Floats:
    """The catch that the model takes, by year and fishery."""
    catch, fleets = reported_catch(inputs, years), settings.all_fleets
    cases = {"overcatch_LL1": settings.overcatch, "overcatch_surface": settings.surface_case}
    for group, case in cases.items():
        if group in inputs and case != "case0":
            multiplier = _series(inputs[group], case, years, before=1)
            raised = fleets.descended_from(_OVERCAUGHT[group])[: len(fleets.fisheries)] > 0
            catch[:, raised] *= multiplier[:, None]
    if "case2" in cases.values() and not any(group in inputs for group in _OVERCAUGHT):
        raise MissingData(
            "condition.overcatch is case2, but there is no scenarios_LL1.csv. Add it."
        )
    group = "unaccounted" if settings.unaccounted_table == "catch_UA" else "unaccounted_bycatch"
    if settings.unaccounted and group != "unaccounted" and group not in inputs:
        raise MissingData(
            "The data folder has no catch_UAMbycatch.csv. Add it, laid out as catch_UA.csv."
        )
    if settings.unaccounted and group in inputs:
        catch += _series(inputs[group], "tonnes", years, before=0)
    return catch


def late_catch_warnings(inputs: xr.DataTree, settings: ModelSettings, years: Ints) -> list[str]:
    """Of a last year in which a fishery's catch seems not to be in yet."""
    catch, file = reported_catch(inputs, years), inputs["catch"].attrs["file"]
    if not catch[-1].any():
        what, last = "no catch", years[catch.any(axis=1)].max(initial=years[0])
    else:
        before = catch[-1 - _RECENT_YEARS : -1]
        large = (before > _LARGE_FISHERY * before.sum(axis=1, keepdims=True)).all(axis=0)
        names = inputs["catch"]["fishery"].data[large & (catch[-1] == 0)]
        if not len(names) or settings.last_year is not None:
            return []
        what, last = f"no catch for {', '.join(names)}", years[-2]
    return [
        f"{file} has {what} in {years[-1]}, the last year, so F is low and so is the TAC that "
        f"projections start from. If the catch is not in yet, fit with --last-year {last}. If "
        "the fishery was closed, give project its --tac."
    ]


def mid_fishery_warnings(inputs: xr.DataTree, settings: ModelSettings) -> list[str]:
    """Of a catch series that starts at full size, where the stock is taken to be unfished."""
    catch = inputs["catch"]["tonnes"].to_pandas().loc[: settings.last_year].sum(axis=1)
    catch = catch[catch.cumsum() > 0]
    if settings.start.F.value != 0 or settings.start.deviations or len(catch) <= _OPENING_YEARS:
        return []
    first, following = catch.iloc[0], catch.iloc[1 : 1 + _OPENING_YEARS].mean()
    if first < _FULL_SIZE * following or first < _LARGE_FIRST_CATCH * catch.mean():
        return []
    return [
        f"{inputs['catch'].attrs['file']} starts in {catch.index[0]} with a catch of {first:,.0f}, "
        "as large as those that follow, so the fishery seems to have begun earlier. The stock is "
        "taken as unfished until then, which would make depletion far too hopeful. Add the earlier "
        "catches, or give F or deviations under [condition.start]."
    ]


def catch_assumptions(inputs: xr.DataTree, settings: ModelSettings) -> list[str]:
    """How the reported catch is raised, in words."""
    cases = {"overcatch_LL1": settings.overcatch, "overcatch_surface": settings.surface_case}
    said = [
        f"{_OVERCAUGHT[group]}'s catch is multiplied by {case} of {inputs[group].attrs['file']}"
        for group, case in cases.items()
        if group in inputs and case != "case0"
    ]
    group = "unaccounted" if settings.unaccounted_table == "catch_UA" else "unaccounted_bycatch"
    if settings.unaccounted and group in inputs:
        said.append(f"{inputs[group].attrs['file']} is added")
    said = said or ["The catch is as reported, with no overcatch and no unaccounted catch"]
    return [f"{'; '.join(said)} (condition.overcatch, condition.unaccounted)."]


def surface_share_moved(inputs: xr.DataTree, settings: ModelSettings, years: Ints) -> Floats:
    """By year, the share of Australia's ages 2 and 3 that the scenario takes to be a year older."""
    if "overcatch_surface" not in inputs or settings.surface_case not in _SHARE_MOVED:
        return np.zeros(len(years))
    return _series(
        inputs["overcatch_surface"], _SHARE_MOVED[settings.surface_case], years, before=0
    )


def sliced_numbers(
    inputs: xr.DataTree, fishery: Fleet, years: Ints, tonnes: Floats, length: Floats, weight: Floats
) -> Floats:
    """Numbers caught by year and age, from lengths cut midway between the ages' mean lengths.

    A year with no lengths borrows from those within three years, by 1 / distance, or else from all.
    """
    samples = (
        inputs["length_compositions"].to_dataset() if "length_compositions" in inputs else None
    )
    if samples is not None:
        sampled = (samples.fleet == fishery.code) & samples.year.isin(years)
        samples = samples.isel(row=(sampled & (samples.proportion.sum("length") > 0)).values)
    if samples is None or not samples.sizes["row"]:
        raise MissingData(
            f"condition.direct_LL4 needs {fishery.name}'s lengths in length_freq.csv. Add them, or "
            "switch it off."
        )
    shares = samples.proportion.values / samples.proportion.values.sum(axis=1, keepdims=True)
    # A column is headed by its upper edge.
    centre = samples.length.values - np.diff(samples.length.values).min() / 2
    numbers = np.zeros(length.shape)
    for y in np.flatnonzero(tonnes):
        gap = np.abs(samples.year.values - years[y])
        near = gap == 0 if gap.min() == 0 else (gap <= _BORROWED_YEARS) / gap
        lengths = near @ shares if near.any() else shares.sum(axis=0)
        age = np.searchsorted((length[y, 1:] + length[y, :-1]) / 2, centre)
        by_age = np.bincount(age, lengths, length.shape[1])
        numbers[y] = tonnes[y] * by_age / (by_age @ weight[y])
    return numbers


def _series(group: xr.DataTree | xr.DataArray, column: str, years: Ints, before: float) -> Floats:
    file, last = group.attrs["file"], int(group["year"].max())
    if column not in group:
        raise InputError(f"{file}: the column {column} is missing. Add it, or change 'overcatch'.")
    if last < years[-1]:
        raise InputError(
            f"{file}: year {last + 1} is missing, and the catch runs to {years[-1]}. Add a row "
            "for every year."
        )
    return np.asarray(group[column].reindex(year=years, fill_value=before), dtype=float)
