"""What a procedure is given, and what it gives back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from sbt_bayes.core.arrays import Bools, Floats
from sbt_bayes.core.errors import InputError, suggestion
from sbt_bayes.procedures.gene_tagging import petersen_cv, petersen_estimate
from sbt_bayes.procedures.settings import Lags

# Data travel as plain arrays of rows, because a projection makes many thousands of decisions.
COLUMNS = {
    "tac": ("year", "tac"),
    "catch": ("year", "catch"),
    "catch_by_fishery": ("year",),  # then a column for each fishery; projected years only
    "cpue": ("year", "cpue"),
    "cpue_weight": ("year", "cpue_weight"),
    "gene_tags": ("year", "releases", "harvest_sample", "matches"),
    "parent_offspring": ("cohort", "capture_year", "age", "pairs", "comparisons"),
    "half_siblings": ("cohort1", "cohort2", "pairs", "comparisons"),
    "ages": ("year", "fleet"),  # then a column for each age
}
TABLES_OF_KIND = {
    "cpue": ("cpue", "cpue_weight"),
    "gene_tags": ("gene_tags",),
    "close_kin": ("parent_offspring", "half_siblings"),
    "ages": ("ages",),
}
# The tables of other indices, and of lengths, have one of these before a name.
INDEX, LENGTHS = "index:", "lengths:"
NO_CPUE = "no CPUE, as LL1 caught nothing"
ASSESSMENT = "assessment"
"""Among a procedure's ``data``, this stands for all that a refit of the assessment needs."""


class ProcedureError(Exception):
    """A procedure could not give a usable TAC. The caller adds the replicate and the year."""


@dataclass(frozen=True)
class Advice:
    """A decision, with things worth counting over the replicates."""

    tac: float | Mapping[str, float]
    """Tonnes in all, or by fishery."""
    events: tuple[str, ...] = ()
    """Names of what happened, such as ``"fit failed"``. Each is counted in ``events.csv``."""
    terms: Mapping[str, float] = field(default_factory=dict)
    """Numbers that explain the decision, for ``decisions.csv``. Those whose names start with
    ``change_from_`` are parts of the change of TAC in tonnes, and are drawn. The loop itself
    records ``current_tac``, ``tac`` and ``change``."""
    later_tacs: Sequence[float] = ()
    """The TACs of the block's second and later years. The last one holds until the block ends."""


@dataclass(frozen=True)
class Assessment:
    """The whole assessment model at its mode, refitted to the data known at a decision."""

    converged: bool
    """Whether a mode was found. If not, ``status`` is empty and ``msy`` is NaN."""
    status: pd.DataFrame
    """Columns of depletion, spawning_output, recruitment, TRO_TROmsy and F_Fmsy, by year."""
    msy: float
    """Maximum sustainable yield in tonnes, as the assessment counts catch."""


@dataclass(frozen=True)
class Monitoring:
    """All that is known on the day of a decision: the real data, then the simulated."""

    year: int
    """The year of the decision."""
    tac_year: int
    """The first year of the new TAC."""
    current_tac: float
    """The TAC that the new one replaces, in tonnes."""
    first_year: int
    """The first year of the projection."""
    last_year: int
    """The last year of the projection."""
    fleets: tuple[str, ...]
    """Names of the fisheries."""
    _tables: Mapping[str, Floats] = field(repr=False)
    _real_rows: Mapping[str, int] = field(repr=False, default_factory=dict)
    _lags: Lags = field(repr=False, default=Lags())
    _length_edges: Mapping[str, tuple[float, ...]] = field(repr=False, default_factory=dict)
    # The batch's fits of the close-kin model, which cape_town_parts reads, and this one's row.
    _adult_fits: tuple[object, int] = field(repr=False, default=(None, 0))
    _assess: "Callable[[Monitoring], Assessment] | None" = field(repr=False, default=None)

    def assessment(self) -> Assessment:
        """Refit the whole assessment to these data, from this replicate's last refit.

        It takes seconds. The procedure's ``data`` must list ``"assessment"``.
        """
        if self._assess is None:
            raise InputError(f"there is no refit. Add \"{ASSESSMENT}\" to the procedure's 'data'.")
        return self._assess(self)

    @property
    def tac(self) -> pd.Series:
        """TAC in tonnes by year, from the year before the projection to ``tac_year - 1``."""
        return self._series("tac")

    @property
    def catch(self) -> pd.Series:
        """Reported catch of all fisheries in tonnes, by year."""
        return self._series("catch")

    @property
    def cpue(self) -> pd.Series:
        """Longline CPUE in numbers, by year."""
        return self._series("cpue")

    @property
    def cpue_weight(self) -> pd.Series:
        """CPUE in numbers times the mean weight in kg of its fish, for projected years."""
        return self._series("cpue_weight")

    @property
    def gene_tags(self) -> pd.DataFrame:
        """By year of release: releases, harvest_sample, matches, estimate and cv.

        The estimate is the number of 2-year-olds. It is missing in a year with no matches.
        """
        rows = rows_of(self, "gene_tags")
        releases, sample, matches = rows[:, 1:].T
        derived = petersen_estimate(releases, sample, matches), petersen_cv(matches)
        return pd.DataFrame(
            np.column_stack([rows[:, 1:], *derived]),
            index=_years(rows),
            columns=[*COLUMNS["gene_tags"][1:], "estimate", "cv"],
        )

    @property
    def parent_offspring(self) -> pd.DataFrame:
        """Rows of cohort, capture_year, age (of the adult when caught), pairs and comparisons."""
        return self._frame("parent_offspring")

    @property
    def half_siblings(self) -> pd.DataFrame:
        """Rows of cohort1, cohort2, pairs and comparisons."""
        return self._frame("half_siblings")

    def ages(self, fleet: str) -> pd.DataFrame:
        """One fishery's sample by year (rows) and age (columns).

        Longline samples are lengths, turned into ages by cohort slicing.
        """
        if fleet not in self.fleets:
            raise InputError(f"'{fleet}' is not a fishery. Use one of: {', '.join(self.fleets)}.")
        rows = rows_of(self, "ages")
        rows = rows[rows[:, 1] == self.fleets.index(fleet)]
        return pd.DataFrame(rows[:, 2:], index=_years(rows)).rename_axis(columns="age")

    def index(self, name: str) -> pd.Series:
        """Another fitted index by year: a survey's, a fleet's of your own, or an extension's."""
        return self._series(self._named(INDEX, name, name)).rename(name)

    def lengths(self, fleet: str) -> pd.DataFrame:
        """One fishery's sample by year (rows) and the upper edge of each length bin (columns)."""
        rows = rows_of(self, self._named(LENGTHS, fleet, "lengths"))
        edges = pd.Index([*self._length_edges[fleet], np.inf], name="length")
        return pd.DataFrame(rows[:, 1:], index=_years(rows), columns=edges)

    def _named(self, prefix: str, name: str, kind: str) -> str:
        if prefix + name not in self._tables:
            known = [x.removeprefix(prefix) for x in self._tables if x.startswith(prefix)]
            raise InputError(
                f"'{name}' is not simulated. {suggestion(name, known) if known else ''} If the fit "
                f"has it, add \"{kind}\" to the procedure's 'data'."
            )
        return prefix + name

    def _series(self, name: str) -> pd.Series:
        rows = rows_of(self, name)
        return pd.Series(rows[:, 1], index=_years(rows), name=name, copy=True)

    def _frame(self, name: str) -> pd.DataFrame:
        columns = zip(COLUMNS[name], rows_of(self, name).T, strict=True)
        counts = COLUMNS[name][-2:]
        return pd.DataFrame({key: x if key in counts else x.astype(int) for key, x in columns})


class Pairs(NamedTuple):
    """Rows of a close-kin table in several replicates, which differ only in their counts."""

    keys: Floats  # [row, column]
    pairs: Floats  # [replicate, row]
    comparisons: Floats  # [replicate, row]

    def rows(self, replicate: int) -> Floats:
        """One replicate's table, without the rows that have no comparisons."""
        comparisons = self.comparisons[replicate]
        return np.column_stack([self.keys, self.pairs[replicate], comparisons])[comparisons > 0]

    def where(self, chosen: Bools) -> "Pairs":
        """Some of the rows."""
        counts = (x.compress(chosen, axis=1) for x in (self.pairs, self.comparisons))
        return Pairs(self.keys[chosen], *counts)

    def then(self, later: "Pairs") -> "Pairs":
        """These rows, followed by others."""
        counts = (np.hstack(both) for both in zip(self[1:], later[1:], strict=True))
        return Pairs(np.vstack([self.keys, later.keys]), *counts)


def rows_of(data: Monitoring, name: str) -> Floats:
    """One table as an array, with the columns of ``COLUMNS``."""
    if name not in data._tables:
        kind = next(kind for kind, names in TABLES_OF_KIND.items() if name in names)
        raise InputError(f"'{name}' is not simulated. Add \"{kind}\" to the procedure's 'data'.")
    return data._tables[name]


def simulated_rows(data: Monitoring, name: str) -> Floats:
    """The rows of a table that follow its real ones. There are none if it is not simulated."""
    return data._tables.get(name, np.empty((0, 2)))[data._real_rows.get(name, 0) :]


def year_known(name: str, rows: Floats, lags: Lags) -> Floats:
    """The first year in which a decision can use each row of a table."""
    if name == "gene_tags":
        return rows[:, 0] + lags.gene_tags
    if name == "parent_offspring":
        return np.maximum(rows[:, 0] + lags.cohorts, rows[:, 1] + lags.adults)
    if name == "half_siblings":
        return np.maximum(rows[:, 0], rows[:, 1]) + lags.cohorts
    return rows[:, 0] + lags.cpue


def known_in(year: int, tables: Mapping[str, Floats], lags: Lags) -> dict[str, Floats]:
    """The rows that a decision in this year can use."""
    return {name: rows[year_known(name, rows, lags) <= year] for name, rows in tables.items()}


def _years(rows: Floats) -> pd.Index:
    return pd.Index(rows[:, 0].astype(int), name="year")
