"""A data folder in CCSBT's layout, read into labelled arrays."""

from collections.abc import Callable, Collection, Mapping, Sequence
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from sbt_bayes.core.account import Account
from sbt_bayes.core.errors import InputError, suggestion
from sbt_bayes.core.tables import TableSpec
from sbt_bayes.io.by_year_tables import read_covariates, read_weights
from sbt_bayes.io.catch_and_growth import (
    read_catch,
    read_growth,
    read_mean_length,
    read_overcatch,
    read_sd_length,
)
from sbt_bayes.io.checks import NoSamples, years_of
from sbt_bayes.io.example import is_labelled, label_warnings
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.specified import read_specified
from sbt_bayes.io.tables import find_table, read_table

Reader = Callable[..., xr.Dataset]
_OTHER_STEMS = ("catch", "mean_length", "sd_length", "truth")
_TABLE_SUFFIXES = {".csv", ".tsv", ".xlsx", ".xls", ".ods", ".parquet"}


class FolderLayout(NamedTuple):
    """What the settings lead a data folder to hold."""

    specs: Sequence[TableSpec]
    fisheries: Sequence[str]
    added_fisheries: Sequence[str]
    """Those that the tables of unaccounted catch need not have."""
    is_tuna: bool
    """Another stock may be of small fish, and need not have a growth curve."""


def read_stock_data(
    folder: Path,
    layout: FolderLayout,
    options: ReadOptions | None = None,
    given: Mapping[str, Path] = {},
    skip: Collection[str] = (),
) -> tuple[xr.DataTree, dict[str, list[str]]]:
    """Read a data folder's catch, growth and other tables. Also the faults, by group.

    ``given`` names files to read in place of the folder's, and groups in ``skip`` are not read.
    Each group is there if its file is, and has no fault. Observations lie along ``row``, the
    file's row number. A group's attributes name its ``file``, and keep its account. The tree's
    ``simulated`` is 1 if the folder holds ``SIMULATED.txt``, and its ``notices`` has a line for
    each table in the folder that is not taken.
    """
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder. Give the folder that holds catch.csv.")
    groups, faults, notices = {}, {}, []

    def read(name: str, reader: Reader, *stems: str, path: Path | None = None) -> None:
        try:
            if path := path or given.get(name) or find_table(folder, *stems):
                groups[name] = reader(path, options=options)
            elif name == "catch" or (name == "growth" and layout.is_tuna):
                raise InputError(
                    f"{folder}: {stems[0]}.csv is missing. Add it; the model cannot do without."
                )
        except InputError as fault:
            if path and isinstance(fault, NoSamples) and name not in ("catch", "growth", *given):
                notices.append(f"{path.name} is left out: none of its rows holds a sample.")
            else:
                faults[name] = str(fault).splitlines()

    read("catch", partial(read_catch, fisheries=layout.fisheries), "catch")
    read("growth", partial(read_growth, least_cm=10 if layout.is_tuna else 1), "mean_length")
    tables = _optional_tables(layout)
    patterns = {name: tables.pop(name) for name in list(tables) if "*" in name}
    for name, (stems, reader) in tables.items():
        if name not in skip:
            read(name, reader, *stems)
    known = [*_OTHER_STEMS, *(stem for stems, _ in tables.values() for stem in stems)]
    account = Account(warnings=label_warnings(folder, *given.values()))
    for path in sorted(folder.iterdir()):
        stem = path.stem.lower()
        if path.suffix.lower() not in _TABLE_SUFFIXES or stem.startswith((".", "~$")):
            continue
        for name, (stems, _) in tables.items():
            taken = groups[name].attrs["file"] if name in groups else path.name
            if stem in map(str.lower, stems) and taken != path.name:
                account.assumptions.append(f"{taken} takes the place of {path.name}.")
        if stem in map(str.lower, known):
            continue
        for name, ((pattern,), reader) in patterns.items():
            if fnmatchcase(stem, pattern):
                before, after = pattern.split("*")
                middle = stem.removeprefix(before).removesuffix(after)
                read(name.replace("*", middle), reader, path=path)
                break
        else:
            if not any(map(path.samefile, filter(Path.exists, given.values()))):
                notices.append(f"{path.name} is not an input's name. {suggestion(stem, known)}")
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = {"simulated": int(is_labelled(folder)), "notices": "\n".join(notices)}
    account.keep_in(tree.attrs)
    return tree, faults


def reader_of(path: Path, layout: FolderLayout) -> tuple[str, Reader] | None:
    """The group and the reader of one of a data folder's tables, by the file's name."""
    tables = _optional_tables(layout)
    tables |= {
        "catch": (["catch"], partial(read_catch, fisheries=layout.fisheries)),
        "growth": (
            ["mean_length"],
            partial(read_mean_length, least_cm=10 if layout.is_tuna else 1),
        ),
        "sd_length": (["sd_length"], read_sd_length),
    }
    for group, (stems, reader) in tables.items():
        if any(fnmatchcase(path.stem.lower(), stem.lower()) for stem in stems):
            return group, reader
    return None


def read_truth(folder: Path) -> xr.Dataset | None:
    """The true ``depletion`` and ``recruitment`` by year, if the data are simulated and have it."""
    path = find_table(folder, "truth")
    if path is None or not is_labelled(folder):
        return None
    names = ("depletion", "recruitment")
    table = read_table(path, ["Year", *names])
    values = {name: ("year", table.numbers(name, minimum=0)) for name in names}
    return xr.Dataset(values, {"year": years_of(table)}, {"file": path.name})


def _optional_tables(layout: FolderLayout) -> dict[str, tuple[Sequence[str], Reader]]:
    unaccounted = partial(read_catch, fisheries=layout.fisheries, may_lack=layout.added_fisheries)
    overcatch: dict[str, tuple[Sequence[str], Reader]] = {
        "overcatch_LL1": (["scenarios_LL1"], read_overcatch),
        "overcatch_surface": (["scenarios_surface"], read_overcatch),
    }
    return {
        "unaccounted": (["catch_UA"], unaccounted),
        "unaccounted_bycatch": (["catch_UAMbycatch"], unaccounted),
        **(overcatch if layout.is_tuna else {}),
        "weights": (["weight_at_age"], read_weights),
        "covariates": (["covariates"], read_covariates),
        **{spec.group: (spec.stems, partial(read_specified, spec=spec)) for spec in layout.specs},
    }
