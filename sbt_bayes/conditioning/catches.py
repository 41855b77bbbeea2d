"""Total catch: reported, times the overcatch scenario, plus the unaccounted."""

import numpy as np
import xarray as xr

from sbt_bayes.conditioning.settings import ConditionSettings
from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.errors import InputError
from sbt_bayes.stock.fleets import FISHERIES

_OVERCAUGHT = {"overcatch_LL1": "LL1", "overcatch_surface": "Australia"}
_SHARE_MOVED = {"case1": "P_t_20", "case2": "P_t_40"}


def reported_catch(inputs: xr.DataTree, years: Ints) -> Floats:
    """Tonnes by year and fishery; none before the first year of the file."""
    return np.array(inputs["catch"].tonnes.reindex(year=years, fill_value=0.0), order="C")


def total_catch(inputs: xr.DataTree, settings: ConditionSettings, years: Ints) -> Floats:
    """The tonnes that the model takes, by year and fishery."""
    catch = reported_catch(inputs, years)
    for group, fishery in _OVERCAUGHT.items():
        if group in inputs and settings.overcatch != "case0":
            multiplier = _series(inputs[group], settings.overcatch, years, before=1)
            catch[:, FISHERIES.index(fishery)] *= multiplier
    if settings.overcatch == "case2" and not any(group in inputs for group in _OVERCAUGHT):
        raise InputError("condition.overcatch is case2, but there is no scenarios_LL1.csv. Add it.")
    if settings.unaccounted and "unaccounted" in inputs:
        catch += _series(inputs["unaccounted"], "tonnes", years, before=0)
    return catch


def surface_share_moved(inputs: xr.DataTree, settings: ConditionSettings, years: Ints) -> Floats:
    """By year, the share of Australia's ages 2 and 3 that the scenario takes to be a year older."""
    if "overcatch_surface" not in inputs or settings.overcatch not in _SHARE_MOVED:
        return np.zeros(len(years))
    return _series(inputs["overcatch_surface"], _SHARE_MOVED[settings.overcatch], years, before=0)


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
