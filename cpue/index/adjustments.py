"""From the index to the procedure's series: RTMP correction, calibration and overcatch."""

import numpy as np
import pandas as pd

from cpue.index.analysis import Analysis, constant_grounds, fit_surface
from cpue.index.series import final_index
from cpue.log import DataError, Log, listed
from cpue.method import Method
from cpue.records import weights
from cpue.records.selection import screen

_RTMP = "RTMP correction"


def rtmp_ratios(analysis: Analysis, log: Log) -> pd.DataFrame | None:
    """The index from logbooks and from RTMP, in the latest earlier years that have both."""
    method, sets, years = analysis.method, analysis.selection.sets, analysis.surface.years
    if "source" not in sets or not method.rtmp_years:
        log.skipped[_RTMP] = "the data name no source" if method.rtmp_years else "rtmp_years is 0"
        return None
    latest = sets[sets["year"] == years[-1]]
    if latest["hooks"][latest["source"] == "rtmp"].sum() <= latest["hooks"].sum() / 2:
        log.skipped[_RTMP] = f"{years[-1]} is not mainly from RTMP"
        return None
    both = _years_with(analysis, "logbook", _years_with(analysis, "rtmp", set(years[:-1])))
    compared = sorted(both)[-method.rtmp_years :]
    if len(compared) < method.rtmp_years:
        log.warnings.append(
            f"{years[-1]} is mainly from RTMP. Its correction needs {method.rtmp_years} earlier "
            f"years with both logbook and RTMP cells, and has {len(compared)}."
        )
    if not compared:
        log.skipped[_RTMP] = "no earlier year has both logbook and RTMP cells"
        return None
    logbook, rtmp = (_index_from(analysis, source, compared, log) for source in ("logbook", "rtmp"))
    if min(logbook.min(), rtmp.min()) <= 0:
        raise DataError(
            f"the logbook or RTMP index is not above zero in one of {listed(compared)}, so their "
            "ratio has no meaning. Check those records, or set rtmp_years = 0."
        )
    ratios = pd.DataFrame({"logbook": logbook, "rtmp": rtmp, "ratio": logbook / rtmp})
    return ratios.rename_axis("year").reset_index()


def calibration_factor(recent: pd.Series, historical: pd.Series, method: Method) -> float:
    """The ratio of the two series' means over their common years."""
    common = recent.index.intersection(historical.index)
    if common.empty:
        first, last = method.historical_years
        raise DataError(
            f"the index ({recent.index.min()}-{recent.index.max()}) shares no year with the "
            f"historical series in {first}-{last}. Check the series, and historical_years."
        )
    return float(historical[common].mean() / recent[common].mean())


def overcatch_factor(multipliers: pd.DataFrame, years: pd.Index) -> pd.Series:
    """1 + (catch multiplier - 1) x CPUE multiplier, by Table 2. It is 1 in other years."""
    table = multipliers.set_index("year")
    factor = 1 + (table["catch_multiplier"] - 1) * table["cpue_multiplier"]
    return factor.reindex(years, fill_value=1.0)


def adjusted(
    index: pd.DataFrame,
    ratios: pd.DataFrame | None,
    historical: pd.DataFrame | None,
    overcatch: pd.DataFrame | None,
    method: Method,
    log: Log,
) -> tuple[pd.DataFrame, dict[str, float]]:
    """The index table with each step's series and ``mp_index``, and the factors applied."""
    table, factors = index.set_index("year"), {}
    series = table["index"].copy()
    if ratios is not None:
        factors["rtmp_factor"] = float(ratios["ratio"].mean())
        series.iloc[-1] *= factors["rtmp_factor"]
        table["rtmp_corrected"] = series
        log.notes.append(
            f"RTMP correction: {series.index[-1]} times {factors['rtmp_factor']:.4f}, the mean "
            f"ratio of logbook to RTMP CPUE in {listed(list(ratios['year']))}."
        )
    if historical is None:
        log.skipped["calibration"] = "no historical series was given"
    else:
        past = historical[historical["year"].between(*method.historical_years)]
        past = past.dropna(subset="index").set_index("year").sort_index()
        factors["calibration_factor"] = calibration_factor(series, past["index"], method)
        earlier = past[past.index < series.index[0]]
        series = pd.concat([earlier["index"], series * factors["calibration_factor"]])
        table = table.reindex(series.index).assign(historical=past["index"], calibrated=series)
        table.loc[earlier.index, "cv"] = earlier.get("cv", np.nan)
        log.notes.append(
            f"Calibration: times {factors['calibration_factor']:.4f}. The historical series "
            f"supplies {len(earlier)} earlier years."
        )
    if overcatch is None:
        log.skipped["overcatch adjustment"] = "no multipliers were given"
    else:
        table["overcatch_factor"] = factor = overcatch_factor(overcatch, series.index)
        series = series * factor
        log.notes.append(f"Overcatch adjustment: {(factor != 1).sum()} years changed.")
    return table.assign(mp_index=series).reset_index(), factors


def _years_with(analysis: Analysis, source: str, among: set[int]) -> set[int]:
    selection, region = analysis.selection, analysis.selection.region
    records = region[region["year"].isin(among) & (region["source"] == source)]
    try:
        return set(screen(records, selection.vessels, analysis.method, Log())[1]["year"])
    except DataError:
        return set()


def _index_from(analysis: Analysis, source: str, years: list[int], log: Log) -> pd.Series:
    """The index of these years when they have one source only, on the scale of the main run."""
    method, selection, squares = analysis.method, analysis.selection, analysis.squares
    region = selection.region
    records = region[region["year"].isin(years) & (region["source"] == source)]
    sets, cells = screen(records, selection.vessels, method, Log())
    of_source, main = (sets, selection.sets) if method.level == "sets" else (cells, selection.cells)
    fished = weights.fished_squares(records, method, analysis.degrees)
    data, fished = (
        pd.concat([rest[~rest["year"].isin(years)], part])
        for rest, part in ((main, of_source), (squares, fished))
    )
    surface = fit_surface(data, constant_grounds(squares, main, method), fished, method)
    if not surface.model.converged:
        log.not_converged(f"for the {_RTMP}, on {source} records.")
    scaled = surface.sums / analysis.surface.sums.mean(axis=1, keepdims=True)
    return pd.Series(final_index(scaled, method), surface.years)[years]
