"""What a table must hold, as data. A kind of observation states it, and ``io`` reads by it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Column:
    """A column, which is read into the variable ``name``."""

    name: str
    headers: str | tuple[str, ...]
    """Its header, or the headers that it may have, of which the first present is taken."""
    type: Literal["year", "integer", "number"] = "number"
    minimum: float | None = None
    maximum: float | None = None
    blank: bool = False
    """Whether a number may be left blank, which is read as NaN."""
    optional: bool = False
    """Whether the column may be absent."""
    codes: tuple[tuple[str, int], ...] | None = None
    """Names and their numbers. An integer must be one of these, and may be given by its name."""

    @property
    def spellings(self) -> tuple[str, ...]:
        """Its possible headers."""
        return (self.headers,) if isinstance(self.headers, str) else self.headers


@dataclass(frozen=True)
class Rule:
    """The rows for which ``wrong`` is true have this problem, which is given with its remedy."""

    wrong: Callable[["xr.Dataset"], Any]
    message: str


@dataclass(frozen=True)
class TableSpec:
    """A table of the data folder, which is read into the named ``group`` along ``row``."""

    group: str
    stems: tuple[str, ...]
    """The file's name with no extension. The first that is present is read. A ``*`` matches any
    text, which then takes the place of the ``*`` in ``group``."""
    columns: tuple[Column, ...] = ()
    """With none, the table is a square of numbers with no header, and is read into ``matrix``."""
    keys: tuple[str, ...] = ()
    """The columns whose values no two rows may share."""
    rules: tuple[Rule, ...] = ()
    """A row that breaks one is refused."""
    numbered: tuple[str, str] | None = None
    """The variable and the dimension for the columns that are headed by numbers. Blanks are 0."""
    tidy: Callable[["xr.Dataset"], "xr.Dataset"] | None = None
    """Applied to what was read, before the keys and the rules are checked."""
    doubts: tuple[Rule, ...] = ()
    """A row that breaks one is kept, with a warning."""
    sample: tuple[str, ...] = ()
    """A row stands for no sample, and is left out, if these variables are all blank or 0."""
    series: bool = False
    """Whether it is an index, of ``year`` and ``value``. A row with no value is then left out,
    Stock Synthesis's layout is read, and a series that is flat or leaps gets a warning."""
    units: str = ""
    """What its numbers are taken to be, for the account of what was read."""
