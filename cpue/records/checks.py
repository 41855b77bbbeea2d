"""Check the records, and put them in the form that the later steps take."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from cpue import geography
from cpue.columns import BYCATCH
from cpue.formulas.variables import check_columns
from cpue.log import DataError, Log, listed
from cpue.method import Method
from cpue.records import positions

_NEEDED = ("year", "month", "latitude", "longitude", "hooks", "sbt")
_NUMBERS = (*_NEEDED, "day", "quadrant", "square", *BYCATCH)
_YEARS = 1900, 2199
_SOURCES = {"logbooks": "logbook", "log": "logbook", "ログブック": "logbook"}


def checked_records(records: pd.DataFrame, method: Method, log: Log) -> pd.DataFrame:
    """The sound records, each with its statistical area and 5 degree cell."""
    data = positions.signed(_typed(records, method.own_columns(rivals=True)))
    unread = [str(x) for x in (*records, *records.attrs.get("unread", ())) if x not in data]
    for model in (method, *method.rivals().values()):
        for formula in model.formulas():
            check_columns(formula.columns, data, unread)
    if method.hooks_unit != 1:
        data = data.assign(hooks=np.round(data["hooks"] * method.hooks_unit, 6))
    log.keep("all records", data, np.ones(len(data)), "Add the data.")
    data = _without_impossible(data, method, log)
    data = log.exclude("blank or zero hooks", data, ~(data["hooks"] > 0))
    data = log.exclude("a blank position", data, data["latitude"].isna() | data["longitude"].isna())
    data = positions.placed(data, method, log)
    data = _without_repeats(_without_blank_catch(data, method, log), method, log)
    if "vessel" in data:
        _check_vessel_names(data["vessel"], log)
    for name in method.own_columns(rivals=True):
        if name != "vessel" and isinstance(data[name].dtype, pd.CategoricalDtype):
            _warn_of_like_names(data[name], f"Levels of '{name}'", log)
    return data.astype({"year": np.int64, "month": np.int64}).assign(
        area=_areas(data, method, log),
        lat5=geography.north_edge(data["latitude"], geography.CELL_DEGREES),
        lon5=geography.west_edge(data["longitude"], geography.CELL_DEGREES),
    )


def resolution(records: pd.DataFrame, method: Method) -> int:
    """5 if the positions name 5 degree cells, by a corner or (undated) by the centre; else 1."""
    if method.resolution:
        return method.resolution
    if "square" in records:
        return int(records["square"].max())
    cell, points = geography.CELL_DEGREES, records[["latitude", "longitude"]]
    centred = "day" not in records or method.cell_corner == "centre"
    for offset in (0, cell / 2) if centred else (0,):
        # The first few records settle it for most files of sets.
        if all((part.to_numpy() % cell == offset).all() for part in (points.head(100), points)):
            return cell
    return 1


def are_sets(records: pd.DataFrame, method: Method) -> bool:
    """Whether each record is a single set, and not a total."""
    return "day" in records or ("vessel" in records and resolution(records, method) == 1)


def label(value: Any) -> str:
    """A name as text, so that 4, 4.0 and '4' are one area."""
    text = str(value).strip()
    whole = text.removesuffix(".0")
    return str(int(whole)) if whole.isdecimal() else text


def relabelled(values: Any, rename: Callable[[Any], str]) -> pd.Categorical:
    """Names put through a function, as sorted categories. An empty name is missing."""
    codes, distinct = pd.factorize(values)
    names = pd.Categorical([rename(value) or None for value in distinct] + [None])
    return names.take(codes)


def _typed(records: pd.DataFrame, formula_columns: tuple[str, ...]) -> pd.DataFrame:
    columns = {name: records[name] for name in records}
    if "date" in records:
        if not pd.api.types.is_datetime64_any_dtype(dates := records["date"]):
            dates = pd.to_datetime(dates.astype(str), format="ISO8601", errors="coerce")
        # A million sets have only a few thousand dates to take apart.
        codes, days = pd.factorize(dates, use_na_sentinel=False)
        for part in ("year", "month", "day"):
            columns[part] = pd.Series(np.asarray(getattr(days, part))[codes], records.index)
    if absent := [name for name in _NEEDED if name not in columns]:
        raise DataError(f"there is no column '{absent[0]}'. Add it; 'date' gives year and month.")
    typed = {}
    for name in _NUMBERS:
        if name in columns:
            numbers = pd.to_numeric(columns[name], errors="coerce").astype(float).to_numpy()
            if (wrong := ~np.isfinite(numbers) & columns[name].notna().to_numpy()).any():
                rows = listed(records.index[wrong])
                raise DataError(f"row {rows}: '{name}' is not a number. Correct it.")
            typed[name] = numbers
    renames: dict[str, Callable[[Any], str]] = {
        "vessel": lambda name: str(name).strip(),
        "set": label,
        "target": label,
        "area": label,
        "fleet": lambda name: label(name).upper(),
        "source": lambda name: _SOURCES.get(label(name).lower(), label(name).lower()),
    }
    typed |= {name: relabelled(columns[name], renames[name]) for name in renames if name in columns}
    for name in (name for name in formula_columns if name in columns and name not in typed):
        numeric = pd.api.types.is_numeric_dtype(values := columns[name])
        typed[name] = values.astype(float).to_numpy() if numeric else relabelled(values, label)
    data = pd.DataFrame(typed, index=records.index, copy=False)
    return data[[name for name in data if name in _NEEDED or data[name].notna().any()]]


def _without_impossible(data: pd.DataFrame, method: Method, log: Log) -> pd.DataFrame:
    left = np.ones(len(data), dtype=bool)
    for fault, faulty in _impossible(data, method).items():
        if faulty.any() and method.impossible_records == "refuse":
            raise DataError(
                f"row {listed(data.index[faulty])}: {fault}. Correct the records, or leave them "
                'out with impossible_records = "exclude".'
            )
        data = log.exclude(fault, data, faulty.to_numpy()[left])
        left &= ~faulty.to_numpy()
    return data


def _impossible(data: pd.DataFrame, method: Method) -> dict[str, pd.Series]:
    year, month = data["year"], data["month"]
    dated = year.isin(range(_YEARS[0], _YEARS[1] + 1)) & month.isin(range(1, 13))
    if "day" in data:
        first = ((year - 1970) * 12 + month - 1).where(dated, 0).to_numpy(int).astype("M8[M]")
        length = (first + np.timedelta64(1, "M")).astype("M8[D]") - first.astype("M8[D]")
        dated &= data["day"].isin(range(1, 32)) & (data["day"] <= length.astype(int))
    faults = {
        "a missing or impossible date": ~dated,
        "an impossible position": (data["latitude"].abs() > 90)
        | (data["longitude"] < -180)
        | (data["longitude"] > 360),
        "negative hooks": data["hooks"] < 0,
        "a negative catch": (data.filter(["sbt", *BYCATCH]) < 0).any(axis=1),
    }
    if "square" in data:
        faults["a square of other than 1 or 5 degrees"] = ~data["square"].fillna(1).isin([1, 5])
    if "area" in data:
        used = data["area"].isin([label(area) for area in method.areas])
        faults["a latitude north of the equator (south is negative)"] = used & (
            data["latitude"] > 0
        )
    if "source" in data:
        faults["a source other than logbook or RTMP"] = ~data["source"].isin(["logbook", "rtmp"])
    return faults


def _without_blank_catch(data: pd.DataFrame, method: Method, log: Log) -> pd.DataFrame:
    if method.blank_catch == "exclude":
        data = log.exclude("a blank catch", data, data["sbt"].isna())
    blanks = data.filter(["sbt", *BYCATCH]).isna().sum()
    for name, count in blanks[blanks > 0].items():
        log.warnings.append(f"Blank '{name}' catches read as zero: {count:,} of {len(data):,}.")
    return data.fillna(dict.fromkeys(blanks.index, 0.0))


def _without_repeats(data: pd.DataFrame, method: Method, log: Log) -> pd.DataFrame:
    if are_sets(data, method) and "day" not in data and "set" not in data:
        log.skipped["check for repeated sets"] = "the sets have no day or set number"
        return data
    # Few records share their vessel and day, and only those need comparing in full.
    keys = list(data.columns.intersection(["vessel", "year", "month", "day", "set", "source"]))
    alike = data[keys].duplicated(keep=False).to_numpy()
    repeated = alike.copy()
    repeated[alike] = data[alike].duplicated()
    if repeated.any() and method.repeated_records == "refuse":
        raise DataError(
            f"row {listed(data.index[repeated])}: repeats an earlier record. Remove it, or number "
            "the sets in a column 'set'."
        )
    if method.repeated_records == "exclude":
        data, alike = log.exclude("repeating an earlier record", data, repeated), alike[~repeated]
    if "vessel" in data and "day" in data:
        shared = data[alike]
        if len(rows := shared.index[shared[keys].duplicated() & shared["vessel"].notna()]):
            log.warnings.append(
                f"Sets kept although their vessel has another that day: {len(rows):,} "
                f"(row {listed(rows)})."
            )
    return data


def _warn_of_like_names(values: pd.Series, what: str, log: Log) -> None:
    names = values.cat.categories
    bare = names.str.casefold().str.replace(r"[\W_]|(?<!\d)0+(?=\d)", "", regex=True)
    if len(alike := names[bare.duplicated(keep=False)]):
        log.warnings.append(
            f"{what} that differ only in case, spacing, marks or leading zeros were kept "
            f"apart: {listed([repr(name) for name in alike])}. Correct any misspelling."
        )


def _check_vessel_names(vessels: pd.Series, log: Log) -> None:
    """A vessel whose catch is split between two spellings can lose its place in the core."""
    _warn_of_like_names(vessels, "Vessel names", log)
    if len(rows := vessels.index[vessels.isna()]):
        log.warnings.append(
            f"Records with no vessel, which cannot be core: {len(rows):,} (row {listed(rows)})."
        )


def _areas(data: pd.DataFrame, method: Method, log: Log) -> pd.Categorical:
    numbers = geography.statistical_area(data["latitude"], data["longitude"])
    if "area" not in data:
        log.notes.append("Statistical areas were assigned from the positions.")
        return relabelled(numbers, str)
    names = data["area"].cat.categories.union(map(str, range(geography.AREA_COUNT + 1)))
    given = data["area"].cat.set_categories(names)
    located = pd.Series(relabelled(numbers, str), data.index).cat.set_categories(names)
    if blank := given.isna().sum():
        log.notes.append(f"Statistical areas assigned from the position: {blank:,} records.")
    areas = given.where(given.notna(), located)
    used = [label(area) for area in method.areas]
    if len(rows := data.index[(areas != located) & (areas.isin(used) | located.isin(used))]):
        log.warnings.append(
            f"Records whose stated area, which was used, is not that of their position: "
            f"{len(rows):,} (row {listed(rows)})."
        )
    return areas.array
