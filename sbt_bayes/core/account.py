"""An account of reading: what was taken from which file, and what is doubtful or wrong."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from typing import Any

from sbt_bayes.core.errors import InputError


@dataclass(frozen=True)
class LeftOut:
    """Rows, years or tables that were not used: ``what`` names them and ``count`` counts them."""

    what: str
    count: int
    why: str


@dataclass
class FileAccount:
    """What was taken from one file, or from one ``table`` of a file that holds several."""

    path: str
    table: str = ""
    layout: str = ""
    years: tuple[int, int] | None = None
    ages: tuple[int, int] | None = None
    units: str = ""
    left_out: list[LeftOut] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)

    def lines(self) -> list[str]:
        """The file's name, then an indented line for each fact."""
        spans = [
            f"{name} {span[0]}-{span[1]}"
            for name, span in (("years", self.years), ("ages", self.ages))
            if span
        ]
        facts = [
            "; ".join(part for part in (self.layout, *spans) if part),
            f"Units: {self.units}" if self.units else "",
            *(f"Left out: {item.what} ({item.count}): {item.why}" for item in self.left_out),
            *(f"Assumed: {text}" for text in self.assumptions),
        ]
        name = f"{self.path} ({self.table})" if self.table else self.path
        return [name, *(f"  {fact}" for fact in facts if fact)]


@dataclass
class Account:
    """The files read. A warning lets the work go on; a fault stops it."""

    files: list[FileAccount] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Record an ``InputError`` raised in the block as a fault, and carry on after the block."""
        try:
            yield
        except InputError as error:
            if str(error) not in self.faults:
                self.faults.append(str(error))

    def raise_faults(self) -> None:
        """Raise one ``InputError`` with a line for each fault, if there is any."""
        if self.faults:
            raise InputError("\n".join(self.faults))

    def extend(self, other: "Account") -> None:
        """Add another account's entries to this one."""
        self.files += other.files
        self.assumptions += other.assumptions
        self.warnings += other.warnings
        self.faults += other.faults

    def text(self) -> str:
        """The account as it is printed."""
        return "\n".join(
            [
                *(line for file in self.files for line in file.lines()),
                *(f"Assumed: {text}" for text in self.assumptions),
                *(f"Warning: {text}" for text in self.warnings),
                *(f"Fault: {text}" for text in self.faults),
            ]
        )

    def record(self) -> dict[str, Any]:
        """The account as it is stored beside a result, in ``<command>.account.json``."""
        return asdict(self)
