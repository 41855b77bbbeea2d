"""What differs between two assessments, as a sequence of single changes.

Settings come first, then revisions to the old years, then the new catch, and then each table's
new years. A change is no more than a rule for which side each setting and table is taken from.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sbt_bayes.conditioning.extensions.source import Extensions
from sbt_bayes.conditioning.model.problem import Problem
from sbt_bayes.conditioning.observations import built_in_kinds
from sbt_bayes.conditioning.observations.kind import DataKind
from sbt_bayes.conditioning.settings import ConditionSettings
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.settings import validate

SettingPath = tuple[str, ...]
# These do not move the mode, or are changed by a step of their own. A preset only sets the others.
_NO_STEP = {"model", "method", "engine", "seed", "sampler", "last_year", "cpue_file"}
_NO_STEP |= {"warn_of_missing_data"}
# The columns that date a row of observations.
_DATES = ("year", "harvest_year", "capture_year", "cohort", "younger")
_LONGEST_VALUE = 24


@dataclass(frozen=True)
class Assessment:
    """One end of a bridge."""

    settings: ConditionSettings
    extensions: Extensions
    read: Callable[[ConditionSettings], tuple[ConditionSettings, xr.DataTree]]
    """Reads its data under any settings. Some data files add settings of their own."""


@dataclass(frozen=True)
class Mixture:
    """A model between two assessments: the old one, with some parts of the new."""

    settings: tuple[SettingPath, ...] = ()
    """The settings that have their new values."""
    revised: frozenset[str] = field(default_factory=frozenset)
    """The groups of data that are the new ones, in the years that the old ones had."""
    extended: frozenset[str] = field(default_factory=frozenset)
    """The groups of data that are wholly the new ones."""
    to_new_last_year: bool = False


class Differences:
    """Lists the changes from one assessment to another, and builds the model after each."""

    def __init__(self, old: Assessment, new: Assessment) -> None:
        self.old, self.new = old, new
        self._read: dict[tuple[bool, str], tuple[ConditionSettings, xr.DataTree]] = {}
        self._problems: dict[Mixture, Problem] = {}
        self.old_problem, self.new_problem = (
            side.extensions.prepare(*reversed(self.data_of(side, side.settings)))  # type: ignore[arg-type]
            for side in (old, new)
        )
        self._old_values, self._new_values = old.settings.model_dump(), new.settings.model_dump()
        self._paths = list(_differing(self._old_values, self._new_values))

    def data_of(
        self, side: Assessment, settings: ConditionSettings
    ) -> tuple[ConditionSettings, xr.DataTree]:
        """One side's data under some settings. Each reading is kept."""
        key = side is self.new, settings.model_dump_json(exclude=_NO_STEP)
        if key not in self._read:
            self._read[key] = side.read(settings)
        return self._read[key]

    def setting_changes(self) -> dict[SettingPath, str]:
        """Each setting that differs, with a label for its step."""
        labels = {}
        for path in self._paths:
            value = _value_at(self._new_values, path)
            if isinstance(value, dict) and value.get("prior") == "fixed":
                value = value["value"]
            text = str(value).lower() if isinstance(value, bool) else str(value)
            is_short = value is not None and len(text) <= _LONGEST_VALUE
            labels[path] = ".".join(path) + (f" = {text}" if is_short else " changed")
        return labels

    def data_changes(self, mixture: Mixture) -> Iterator[tuple[str, Mixture]]:
        """Each change of data in turn, after the settings' changes: its label, and the result."""
        new_inputs = self.data_of(self.new, self.new.settings)[1]
        old_inputs = self._old_inputs(mixture)
        last = int(self.old_problem.years[-1])
        tables = _tables(old_inputs, new_inputs, self.new.settings, self.new.extensions.kinds)
        later = []
        for groups, file in zip(tables, _names_of(tables, old_inputs, new_inputs), strict=True):
            before, after = (
                [tree[x].to_dataset() if x in tree else None for x in groups]
                for tree in (old_inputs, new_inputs)
            )
            if _has_dated_rows(before) and _has_dated_rows(after):
                old_rows, new_rows = (x[groups[0]].to_dataset() for x in (old_inputs, new_inputs))
                before[0] = old_rows = self._as_fitted(old_rows)
                after[0] = revised = _within_the_years_of(old_rows, new_rows)
                if revised.sizes["row"] < new_rows.sizes["row"]:
                    later.append((f"new years of {file}", groups))
                mixture = replace(mixture, revised=mixture.revised | {groups[0]})
                mixture = replace(mixture, extended=mixture.extended | set(groups[1:]))
            else:
                mixture = replace(mixture, extended=mixture.extended | set(groups))
            if not all(_same_to(last, x, y) for x, y in zip(before, after, strict=True)):
                verb = (
                    "added" if before[0] is None else "removed" if after[0] is None else "revised"
                )
                yield f"{verb} {file}", mixture
        mixture = replace(mixture, to_new_last_year=True)
        if self.new_problem.years[-1] != last:
            yield f"catch to {self.new_problem.years[-1]}", mixture
        for label, groups in later:
            mixture = replace(mixture, extended=mixture.extended | set(groups))
            yield label, mixture

    def problem(self, mixture: Mixture) -> Problem:
        """The model of a mixture.

        Raises:
            InputError: If its settings and tables do not go together.
        """
        if mixture not in self._problems:
            self._problems[mixture] = self._prepared(mixture)
        return self._problems[mixture]

    def _prepared(self, mixture: Mixture) -> Problem:
        settings = self._settings(mixture)
        old_inputs = self._old_inputs(mixture)
        inputs, read_settings = old_inputs.copy(), settings
        if mixture.revised or mixture.extended:
            read_settings, new_inputs = self.data_of(self.new, settings)
        else:
            read_settings = self.data_of(self.old, settings)[0]
        for group in mixture.revised - mixture.extended:
            before = self._as_fitted(old_inputs[group].to_dataset())
            inputs[group] = _within_the_years_of(before, new_inputs[group].to_dataset())
        for group in mixture.extended:
            if group in new_inputs:
                inputs[group] = new_inputs[group].to_dataset()
            elif group in inputs:
                del inputs[group]
        for table in inputs.children.values():
            if table.sizes.get("fishery") not in (None, len(read_settings.all_fleets.fisheries)):
                raise InputError(f"{table.attrs['file']} is not yet that of the new fisheries.")
        ending = self.new_problem if mixture.to_new_last_year else self.old_problem
        read_settings = read_settings.model_copy(update={"last_year": int(ending.years[-1])})
        side = self.new if ("extend",) in mixture.settings else self.old
        return side.extensions.prepare(inputs, read_settings)

    def _old_inputs(self, mixture: Mixture) -> xr.DataTree:
        """The old data under a mixture's settings, or under the old ones if only those read it."""
        try:
            return self.data_of(self.old, self._settings(mixture))[1]
        except InputError:
            if not mixture.settings:
                raise
            return self.data_of(self.old, self.old.settings)[1]

    def _settings(self, mixture: Mixture) -> ConditionSettings:
        if not mixture.settings:
            return self.old.settings
        if len(mixture.settings) == len(self._paths):
            return self.new.settings
        values = self.old.settings.model_dump()
        for path in mixture.settings:
            table, new_table = (_value_at(x, path[:-1]) for x in (values, self._new_values))
            if path[-1] in new_table:
                table[path[-1]] = new_table[path[-1]]
            else:
                del table[path[-1]]
        return validate(ConditionSettings, values, "The bridge", "condition")

    def _as_fitted(self, old_rows: xr.Dataset) -> xr.Dataset:
        """An old table, less any rows that came after the old fit's last year."""
        later = list(self.old_problem.later_rows.get(old_rows.attrs["file"], ()))
        return old_rows.isel(row=~np.isin(old_rows.row, later))


def _differing(old: dict[str, Any], new: dict[str, Any]) -> Iterator[SettingPath]:
    """A table of parameters, fleets or switches has a change for each of its entries."""
    for name in (name for name in new if name not in _NO_STEP and old[name] != new[name]):
        entries = {**old[name], **new[name]} if isinstance(new[name], dict) else {}
        if entries and all(isinstance(entry, str) for entry in entries):
            yield from ((name, x) for x in entries if old[name].get(x) != new[name].get(x))
        else:
            yield (name,)


def _value_at(values: dict[str, Any], path: SettingPath) -> Any:
    return reduce(lambda table, key: table.get(key), path, values)  # type: ignore[arg-type, return-value]


def _tables(
    old: xr.DataTree,
    new: xr.DataTree,
    settings: ConditionSettings,
    users_kinds: Sequence[DataKind[Any]],
) -> list[list[str]]:
    """The groups of data, with those of one kind together, as they must agree with each other."""
    groups = [group for group in {**new.children, **old.children} if group != "truth"]
    together = {group: [group] for group in groups}
    for kind in (*built_in_kinds(), *users_kinds):
        its_groups = [spec.group for spec in kind.tables(settings) if spec.group in together]
        for group in its_groups[1:]:
            together[its_groups[0]] += together.pop(group)
    return list(together.values())


def _names_of(tables: list[list[str]], old: xr.DataTree, new: xr.DataTree) -> list[str]:
    """Each table's file. Where one file holds several, as Stock Synthesis's does, their groups."""
    groups = [groups[0] for groups in tables]
    files = [(new if x in new else old)[x].attrs.get("file", x) for x in groups]
    return [
        file if files.count(file) == 1 else group.replace("_", " ")
        for file, group in zip(files, groups, strict=True)
    ]


def _has_dated_rows(tables: Sequence[xr.Dataset | None]) -> bool:
    """Whether the first table can lose rows by their dates, with no change to the others."""
    first, *others = tables
    if first is None or "row" not in first.dims or not any(x in first for x in _DATES):
        return False
    return not any(x in table for table in others if table is not None for x in (*_DATES, "matrix"))


def _within_the_years_of(old: xr.Dataset, new: xr.Dataset) -> xr.Dataset:
    """The new rows that are no later than the old ones of their fleet."""
    is_within = np.ones(new.sizes["row"], bool)
    old_fleet, new_fleet = (x.get("fleet", 0 * x.row).values for x in (old, new))
    for date in (name for name in _DATES if name in old and name in new):
        latest = pd.Series(old[date].values).groupby(old_fleet).max()
        is_within &= new[date].values <= latest.reindex(new_fleet).to_numpy()
    return new.isel(row=is_within)


def _same_to(last_year: int, old: xr.Dataset | None, new: xr.Dataset | None) -> bool:
    """Whether two tables hold the same numbers. Those that are by year count only to the last."""
    if old is None or new is None:
        return old is new
    old, new = (
        x.sel(year=slice(last_year)) if "year" in x.dims else x.drop_vars("row", errors="ignore")
        for x in (old, new)
    )
    if "fishery" in old.dims:
        # A table that lacks a new fishery's column is read with zeros there.
        old, new = xr.align(old, new, join="outer", fill_value=0.0, exclude=["year"])
    return old.equals(new)
