"""Whether the catch and the growth could be SBT's, in the units that the model takes."""

import numpy as np
import xarray as xr

from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.core.account import spans
from sbt_bayes.core.arrays import Bools, Floats, Ints
from sbt_bayes.stock.ccsbt import FISHERIES

# Tonnes. Each of CCSBT's fisheries has taken over 1,500 in some year, and none over 54,000.
_LEAST_PEAK, _MOST = 100, 200_000
# CCSBT's total rose 29-fold in 1953, and has changed by under 6-fold a year since. A small
# fishery's catch leaps by more, so there only a step of about 1,000 is a sign.
_TOTAL_STEP, _OPENING_YEARS, _THOUSANDFOLD = 7, 5, (300, 3300)
_LEAST_UNACCOUNTED = 20
# An index is often a year behind the catch.
_TELLING_GAP = 2
# About one comparison in a million finds a match, so this many should find some.
_ENOUGH = 3e6
_OLDEST_CM, _GROWTH_STEP = (120, 260), 1.3
_SD_SHARE = 0.01, 0.3
_TONNES = "Give tonnes, not thousands of tonnes or kilograms."


def doubts(inputs: xr.DataTree, settings: ModelSettings) -> list[str]:
    """Warnings of whichever of the catch, overcatch and growth the inputs hold."""
    groups = {name: node.to_dataset() for name, node in inputs.children.items()}
    if not settings.is_tuna:
        return []
    warnings = []
    if "catch" in groups:
        # The limits are those of CCSBT's own fisheries, in tonnes.
        fleets = settings.all_fleets
        known = [
            name for name in FISHERIES if name in fleets.fisheries and fleets[name].unit == "weight"
        ]
        warnings = _catch_doubts(groups["catch"].sel(fishery=known))
    for name in ("unaccounted", "unaccounted_bycatch"):
        if name in groups:
            warnings += _unaccounted_doubts(groups[name], groups.get("catch"))
    for name in ("overcatch_LL1", "overcatch_surface"):
        if name in groups:
            warnings += _overcatch_doubts(groups[name])
    warnings += [*_lack_of_matches(groups), *_early_end_of_index(groups)]
    return warnings + (_growth_doubts(groups["growth"]) if "growth" in groups else [])


def _lack_of_matches(groups: dict[str, xr.Dataset]) -> list[str]:
    """Comparisons with no match at all say that the stock is very large."""
    counted = {"parent_offspring": "pairs", "half_siblings": "pairs", "gene_tags": "matches"}
    return [
        f"{groups[name].attrs['file']}: it has no {what} at all, which a fit takes as evidence of "
        f"a very large stock. If the {what} are not known, remove the file; otherwise check their "
        "column."
        for name, what in counted.items()
        if name in groups and not groups[name][what].any() and _comparisons(groups[name]) > _ENOUGH
    ]


def _comparisons(data: xr.Dataset) -> float:
    return float(
        (data.comparisons if "comparisons" in data else data.releases * data.samples).sum()
    )


def _early_end_of_index(groups: dict[str, xr.Dataset]) -> list[str]:
    if not {"cpue", "catch"} <= groups.keys() or not groups["cpue"].year.size:
        return []
    index, catch = (int(groups[name].year.max()) for name in ("cpue", "catch"))
    if catch - index < _TELLING_GAP:
        return []
    return [
        f"{groups['cpue'].attrs['file']}: the index ends in {index}, {catch - index} years before "
        "the catch, so it says nothing of the stock's latest trend. Add the later years if you "
        "hold them."
    ]


def _catch_doubts(catch: xr.Dataset) -> list[str]:
    file, years, tonnes = catch.attrs["file"], catch.year.values, catch.tonnes.values
    names, peak, found = catch.fishery.values, tonnes.max(axis=0), []
    if (small := (peak > 0) & (peak < _LEAST_PEAK)).any():
        found.append(f"the catch of {', '.join(names[small])} never reaches {_LEAST_PEAK} t")
    if (large := tonnes > _MOST).any():
        found.append(
            f"the catch of {', '.join(names[large.any(axis=0)])} is over {_MOST:,} t in "
            f"{spans(years[large.any(axis=1)])}"
        )
    fished, steps = _steps(years, tonnes.sum(axis=1))
    opening = (np.arange(len(steps)) < _OPENING_YEARS) & (steps > 1) & (steps < _THOUSANDFOLD[0])
    if (leaps := (_either_way(steps) > _TOTAL_STEP) & ~opening).any():
        found.append(
            f"the total changes up to {_either_way(steps)[leaps].max():,.0f}-fold from the year "
            f"before, in {spans(fished[leaps])}"
        )
    for name, caught in zip(names, tonnes.T, strict=True):
        when, steps = _steps(years, caught)
        fold = _either_way(steps)
        odd = (fold > _THOUSANDFOLD[0]) & (fold < _THOUSANDFOLD[1]) & ~np.isin(when, fished[leaps])
        if odd.any():
            found.append(f"{name} changes about 1,000-fold in {spans(when[odd])}")
    return [f"{file}: {'; '.join(found)}. {_TONNES}"] if found else []


def _unaccounted_doubts(extra: xr.Dataset, catch: xr.Dataset | None) -> list[str]:
    file, total = extra.attrs["file"], extra.tonnes.sum("fishery")
    if 0 < total.max() < _LEAST_UNACCOUNTED:
        return [f"{file}: the catch never reaches {_LEAST_UNACCOUNTED} t. {_TONNES}"]
    if (
        catch is not None
        and (over := total > catch.tonnes.sum("fishery").where(lambda x: x > 0)).any()
    ):
        years = spans(over.year.values[over.values])
        return [f"{file}: it is more than all of {catch.attrs['file']} in {years}. {_TONNES}"]
    return []


def _overcatch_doubts(cases: xr.Dataset) -> list[str]:
    return [
        f"{cases.attrs['file']}: {name} would take away over half of the catch in "
        f"{spans(cases.year.values[low])}. Give a multiplier, such as 1.2 for 20 per cent more."
        for name, values in cases.data_vars.items()
        if str(name).startswith("case") and (low := values.values < 0.5).any()
    ]


def _growth_doubts(growth: xr.Dataset) -> list[str]:
    file, years, mean = growth.attrs["file"], growth.year.values, growth.mean_length.values
    oldest, warnings = mean[..., -1], []
    wrong: dict[str, Bools] = {
        f"the oldest fish are not {_OLDEST_CM[0]} to {_OLDEST_CM[1]} cm long": (
            (oldest < _OLDEST_CM[0]) | (oldest > _OLDEST_CM[1])
        ).any(axis=1),
        "fish shrink by over a tenth from one age to the next": (
            mean[..., 1:] < 0.9 * mean[..., :-1]
        ).any(axis=(1, 2)),
        f"a length changes by over {_GROWTH_STEP - 1:.0%} from the year before": np.append(
            False, (_either_way(mean[1:] / mean[:-1]) > _GROWTH_STEP).any(axis=(1, 2))
        ),
    }
    if found := [f"{text} in {spans(years[when])}" for text, when in wrong.items() if when.any()]:
        warnings.append(f"{file}: {'; '.join(found)}. Give fork lengths in centimetres.")
    if "sd_length" in growth:
        share = growth.sd_length.values / mean.mean(axis=(0, 1))
        if (odd := (share < _SD_SHARE[0]) | (share > _SD_SHARE[1])).any():
            warnings.append(
                f"{growth.sd_length.attrs['file']}: at age {spans(np.flatnonzero(odd))} the SD is "
                f"not {_SD_SHARE[0]:.0%} to {_SD_SHARE[1]:.0%} of the length in {file}. Give "
                "centimetres, not millimetres or a CV."
            )
    return warnings


def _steps(years: Ints, tonnes: Floats) -> tuple[Ints, Floats]:
    """The years with a catch but the first, and each one's catch over the one before."""
    caught = tonnes[tonnes > 0]
    return years[tonnes > 0][1:], caught[1:] / caught[:-1]


def _either_way(ratio: Floats) -> Floats:
    return np.asarray(np.maximum(ratio, 1 / ratio))
