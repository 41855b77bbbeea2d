"""A folder of Stock Synthesis's inputs, as the groups that a folder of tables gives."""

from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sbt_bayes.core.account import Account, FileAccount, LeftOut, spans
from sbt_bayes.core.errors import InputError
from sbt_bayes.io.by_year_tables import weights_dataset
from sbt_bayes.io.example import is_labelled
from sbt_bayes.io.synthesis.data_file import DataFile, FileFleet, read_data_file
from sbt_bayes.io.synthesis.text import Rows, SynthesisText

_STARTERS, _WEIGHTS = ("starter.ss", "starter.ss_new"), ("wtatage.ss", "wtatage.ss_new")
_ECHOED_DATA = ("data.ss", "data.ss_new", "data_echo.ss_new")
_EQUILIBRIUM_YEAR, _FECUNDITY, _JANUARY = -999, -2, 0
_SMALLEST_SD = 1e-6
NOT_READ = (
    "Stock Synthesis's control file is not read. The model is that of [condition], with the "
    "fleets' roles, timings, units and composition options taken from the data file."
)


class SynthesisFolder(NamedTuple):
    """What was read."""

    inputs: xr.DataTree
    file: DataFile
    fleets: list[FileFleet]
    """Those that are fitted."""
    timing: dict[str, float]
    """The share of the year at which each survey is taken."""


def is_synthesis_folder(folder: Path) -> bool:
    """Whether a folder holds Stock Synthesis's inputs, and no catch table of its own."""
    names = {path.name.lower() for path in folder.glob("*")}
    has_catch = any(name.startswith("catch.") for name in names)
    return bool(names & {*_STARTERS, *_WEIGHTS, *_ECHOED_DATA}) and not has_catch


def read_synthesis(folder: Path, named_fleets: Collection[str]) -> SynthesisFolder:
    """Read the data file and ``wtatage.ss``. A survey that is not named is left out, and noted."""
    text = SynthesisText(_data_path(folder))
    file, named = read_data_file(text), {name.lower() for name in named_fleets}
    fleets = [fleet for fleet in file.fleets if fleet.is_fishery or fleet.name.lower() in named]
    if len({fleet.name.lower() for fleet in file.fleets}) < len(file.fleets):
        raise InputError(f"{text.path}: two fleets have the same name. Rename one.")
    layout = f"Stock Synthesis's data, with the fleets {', '.join(x.name for x in file.fleets)}"
    years, ages = (file.first_year, file.last_year), (0, file.oldest_age)
    read = FileAccount(text.path.name, "", layout, years, ages, "tonnes, or thousands of fish")
    account = Account([read], notes=[NOT_READ])
    groups = {"catch": _catch(text, file, account)}
    indices = _used(text, file, file.indices, fleets, "indices", read)
    samples = _used(text, file, file.ages, fleets, "ages", read)
    for fleet in fleets:
        if len((rows := indices.where(indices.values[:, 2] == fleet.number)).lines):
            groups[f"survey_{fleet.name.lower()}"] = _index(text, fleet, rows)
    if len(samples.lines):
        groups |= _ages(text, file, samples)
    groups["weights"] = _weights(folder, file, fleets, account)
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = {"simulated": int(is_labelled(folder)), "notices": ""}
    account.keep_in(tree.attrs)
    timing = {x.name: _timing(text, x, indices, samples) for x in fleets if not x.is_fishery}
    return SynthesisFolder(tree, file, fleets, timing)


def _find(folder: Path, *names: str) -> Path | None:
    files = {path.name.lower(): path for path in folder.glob("*") if path.is_file()}
    return next((files[name.lower()] for name in names if name.lower() in files), None)


def _data_path(folder: Path) -> Path:
    starter = _find(folder, *_STARTERS)
    named = [SynthesisText(starter).word("the name of the data file")] if starter else []
    # A run's own copy of the data stands in only beside its own copy of the starter file.
    echoed = _ECHOED_DATA if not starter or starter.suffix == ".ss_new" else ()
    others = [path.name for path in folder.glob("*") if "data" in path.stem.lower() and not starter]
    if path := _find(folder, *named, *echoed, *others[: len(others) == 1]):
        return path
    raise InputError(
        f"{folder}: Stock Synthesis's data file{''.join(f', {name},' for name in named)} is "
        "missing. Add it, with the starter.ss that names it."
    )


def _catch(text: SynthesisText, file: DataFile, account: Account) -> xr.Dataset:
    fisheries, rows = [fleet for fleet in file.fleets if fleet.is_fishery], file.catch
    year, season, number, amount = rows.values[:, :4].T
    numbers = [fleet.number for fleet in fisheries]
    text.refuse(rows, ~np.isin(number, numbers), "the catch is not a fishery's. Check its fleet.")
    text.refuse(rows, (amount < 0) | (season != 1), "the catch is negative, or not of season 1.")
    repeated = pd.DataFrame(rows.values[:, [0, 2]]).duplicated().to_numpy()
    text.refuse(rows, repeated | (year % 1 != 0), "the year is repeated, or not whole. Correct it.")
    inside = (year >= file.first_year) & (year <= file.last_year)
    is_equilibrium = year == _EQUILIBRIUM_YEAR
    _leave_out(
        account.files[0], "catch", rows, ~inside & ~is_equilibrium, "outside the model's years"
    )
    if (equilibrium := is_equilibrium & (amount > 0)).any():
        _leave_out(
            account.files[0], "catch", rows, equilibrium, "an equilibrium catch is not fitted"
        )
        account.notes.append("The file starts from a fished stock. Give F under [condition.start].")
    years = np.arange(file.first_year, file.last_year + 1)
    catch = np.zeros((len(years), len(fisheries)))
    catch[(year[inside] - years[0]).astype(int), np.searchsorted(numbers, number[inside])] = amount[
        inside
    ]
    catch *= [1000 if fleet.catch_is_counted else 1 for fleet in fisheries]
    account.files[0].assumptions.append("Each catch is taken exactly, whatever its SE.")
    coords = {"year": years, "fishery": [fleet.name for fleet in fisheries]}
    return xr.Dataset({"tonnes": (tuple(coords), catch)}, coords, {"file": text.path.name})


def _leave_out(read: FileAccount, what: str, rows: Rows, chosen: np.ndarray, why: str) -> None:
    if chosen.any():
        lines = f"{what}, line {spans(rows.lines[chosen], 4)}"
        read.left_out.append(LeftOut(lines, int(chosen.sum()), why))


def _used(
    text: SynthesisText,
    file: DataFile,
    rows: Rows,
    fleets: list[FileFleet],
    what: str,
    read: FileAccount,
) -> Rows:
    """The observations that Stock Synthesis would fit, of the fleets that we do."""
    year, month, number = rows.values[:, :3].T
    is_unknown = ~np.isin(np.abs(number), np.arange(len(file.fleets)) + 1)
    text.refuse(rows, is_unknown | (year % 1 != 0), "there is no such fleet or year. Correct it.")
    kept = np.ones(len(year), bool)
    reasons = {
        "a negative year or fleet switches a row off": (year < 0) | (number < 0),
        "outside the model's years": (year < file.first_year) | (year > file.last_year),
    }
    for fleet in (fleet for fleet in file.fleets if fleet not in fleets):
        reasons[f"{fleet.name} is not under [condition.fleets]"] = number == fleet.number
    for why, chosen in reasons.items():
        _leave_out(read, what, rows, kept & chosen, why)
        kept &= ~chosen
    text.refuse(rows, kept & ((month < 1) | (month >= 13)), "the month is not 1 to 12. Correct it.")
    return rows.where(kept)


def _dataset(text: SynthesisText, rows: Rows, **columns: np.ndarray) -> xr.Dataset:
    variables = {name: ("row", values) for name, values in columns.items()}
    return xr.Dataset(variables, {"row": rows.lines}, {"file": text.path.name})


def _index(text: SynthesisText, fleet: FileFleet, rows: Rows) -> xr.Dataset:
    year, _, _, value, sd = rows.values.T
    if fleet.index_units not in (0, 1) or fleet.index_error != 0:
        raise text.fault(
            f"the index of {fleet.name} is not a lognormal one of numbers or weight, and this "
            "model has no other. Make its fleet negative, or leave it out of the settings.",
            int(rows.lines[0]),
        )
    text.refuse(
        rows, (value <= 0) | (sd < 0), "the index is not above 0, or its SD is below. Correct it."
    )
    text.refuse(rows, pd.Series(year).duplicated().to_numpy(), "the year is given twice. Keep one.")
    return _dataset(text, rows, year=year.astype(int), value=value, sd=sd).sortby("year")


def _ages(text: SynthesisText, file: DataFile, rows: Rows) -> dict[str, xr.Dataset]:
    year, _, number, sex, partition, ageing, shortest, longest, size = rows.values[:, :9].T
    shares, fleets = rows.values[:, 9:], [file.fleets[int(x) - 1] for x in number]
    faults = {
        "ages at given lengths": (shortest > 1) | (longest > 0),
        "ages of discards, or of one sex": (partition == 1) | (sex > 1),
        "a fixed number of pooled bins": np.array([fleet.pooled_bins > 0 for fleet in fleets]),
    }
    for what, wrong in faults.items():
        text.refuse(
            rows, wrong, f"has {what}, which this model lacks. Make the row's fleet negative."
        )
    is_undefined = ~np.isin(ageing, np.arange(len(file.ageing)) + 1)
    text.refuse(rows, is_undefined, "there is no such ageing definition. Correct its number.")
    wrong = (size < 0) | (shares < 0).any(axis=1) | ~shares.any(axis=1)
    text.refuse(rows, wrong, "the sample is empty, or has a negative value. Correct it.")
    samples = _dataset(
        text,
        rows,
        fleet=number.astype(int),
        year=year.astype(int),
        size=np.maximum(size, [fleet.least_size for fleet in fleets]),
        min_age=np.full(len(year), file.age_bins[0]),
        max_age=np.full(len(year), file.age_bins[-1]),
        ageing=ageing.astype(int),
    )
    samples = samples.assign(proportion=(("row", "age"), shares)).assign_coords(age=file.age_bins)
    definition, age = np.indices(file.ageing[:, 0].shape).reshape(2, -1)
    mean, sd = file.ageing[:, 0].ravel(), file.ageing[:, 1].ravel()
    if (sd < 0).any():
        raise InputError(
            f"{text.path}: an ageing error is set by parameters of the control file. Give its SDs."
        )
    error = _dataset(
        text,
        Rows(np.empty(0), np.arange(len(age))),
        ageing=definition + 1,
        age=age,
        mean=np.where(mean < 0, age + 0.5, mean),
        sd=np.maximum(sd, _SMALLEST_SD),
    )
    return {"age_compositions": samples, "ageing_error": error}


def _timing(text: SynthesisText, survey: FileFleet, *tables: Rows) -> float:
    parts = [rows.where(rows.values[:, 2] == survey.number) for rows in tables]
    months = np.concatenate([rows.values[:, 1] for rows in parts])
    for rows in parts if len(months) else ():
        remedy = "a survey is taken at one time of year here. Make a fleet for each month."
        text.refuse(
            rows, rows.values[:, 1] != months[0], f"{survey.name} changes month, and {remedy}"
        )
    return float((months[0] - 1) / 12) if len(months) else 0.0


def _weights(folder: Path, file: DataFile, fleets: list[FileFleet], account: Account) -> xr.Dataset:
    if not (path := _find(folder, *_WEIGHTS)):
        raise InputError(
            f"{folder}: wtatage.ss is missing. Add it, or the wtatage.ss_new that a run writes."
        )
    text, ages = SynthesisText(path), list(range(file.oldest_age + 1))
    text.integer("the oldest age, which is the data file's,", file.oldest_age, file.oldest_age)
    rows = text.table(6 + len(ages), "weights at age")
    plain = (rows.values[:, 1:5] == 1).all(axis=1) & (rows.values[:, 6:] >= 0).all(axis=1)
    text.refuse(
        rows, ~plain, "is of another season, sex or pattern than 1, or has a negative weight."
    )
    names = {_FECUNDITY: "fecundity", _JANUARY: "stock"} | {
        x.number: x.name.lower() for x in fleets
    }
    years, kg = range(file.first_year, file.last_year + 2), {}
    for year, *_, number, values in ((*row[:6], row[6:].copy()) for row in rows.values):
        # A negative year fills on from that year, until later rows replace it.
        for filled in (y for y in years if (y >= -year if year < 0 else y == year)):
            kg[names.get(int(number)), filled] = values
    read = FileAccount(
        path.name, "", "Weights by fleet and year", (years[0], years[-1]), (0, ages[-1]), "kg"
    )
    for name in names.values():
        for year in (year for year in years[:-1] if (name, year) not in kg):
            raise InputError(f"{path}: has no row of {name} for {year}. Add it.")
    keys = [(name, year) for name, year in kg if name]
    table = np.array([kg[key] for key in keys])
    if table[(is_fecundity := np.array([name == "fecundity" for name, _ in keys])), 0].any():
        table[is_fecundity, 0] = 0
        read.assumptions.append(
            "Fecundity at age 0 is taken as 0: a year's recruits are not its parents."
        )
    if file.counts_females:
        read.notes.append(
            "Sexes is -1, so SSB counts females: half, unless biology.female_share is set."
        )
    account.files.append(read)
    weighed, of_year = zip(*keys, strict=True)
    return weights_dataset(list(weighed), np.array(of_year), table, ages, path.name)
