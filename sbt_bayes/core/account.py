"""An account of reading: what was taken from which file, and what is doubtful or wrong."""

import json
from collections.abc import Iterable, Iterator, Mapping, MutableMapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import PurePath
from typing import Any

from sbt_bayes.core.errors import InputError


@dataclass(frozen=True)
class LeftOut:
    """Rows, years or tables that were not used: ``what`` names them and ``count`` counts them."""

    what: str
    count: int
    why: str

    def notice(self, file: str) -> str:
        """The sentence that a command prints."""
        return f"{file}: left out {self.what}: {self.why}."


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
    notes: list[str] = field(default_factory=list)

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
            *self.notes,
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
    notes: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        return self.text()

    @classmethod
    def kept_in(cls, attrs: Mapping[Any, Any]) -> "Account":
        """The account in the attributes of labelled arrays. It is empty if they have none."""
        record = json.loads(attrs.get("account", "{}"))
        files = [
            FileAccount(
                **file
                | {"left_out": [LeftOut(**item) for item in file["left_out"]]}
                | {span: file[span] and tuple(file[span]) for span in ("years", "ages")}
            )
            for file in record.pop("files", [])
        ]
        return cls(files, **record)

    def keep_in(self, attrs: MutableMapping[Any, Any]) -> None:
        """Add this to the account in some attributes, so that it is stored with the arrays."""
        kept = self.kept_in(attrs)
        kept.extend(self)
        attrs["account"] = json.dumps(kept.record())

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Record an ``InputError`` raised in the block as a fault, and carry on after the block."""
        try:
            yield
        except InputError as error:
            self.faults += [line for line in str(error).splitlines() if line not in self.faults]

    def raise_faults(self) -> None:
        """Raise one ``InputError`` with a line for each fault, if there is any."""
        if self.faults:
            raise InputError("\n".join(self.faults))

    def extend(self, other: "Account") -> None:
        """Add those of another account's entries that this one lacks."""
        for name, entries in vars(self).items():
            entries += [entry for entry in getattr(other, name) if entry not in entries]

    def notices(self) -> list[str]:
        """What a command prints of it, beside the warnings: what was left out, and the notes."""
        left = [item.notice(file.path) for file in self.files for item in file.left_out]
        return [*left, *self.notes]

    def text(self) -> str:
        """The account as it is printed."""
        return "\n".join(
            [
                *(line for file in self.files for line in file.lines()),
                *(f"Assumed: {text}" for text in self.assumptions),
                *(f"Note: {text}" for text in self.notes),
                *(f"Warning: {text}" for text in self.warnings),
                *(f"Fault: {text}" for text in self.faults),
            ]
        )

    def record(self) -> dict[str, Any]:
        """The account as it is stored beside a result, in ``<command>.account.json``."""
        record = asdict(self)
        for file in record["files"]:
            # A result is shared with others, who have no need of its maker's folders.
            if (path := PurePath(file["path"])).is_absolute():
                file["path"] = "/".join(path.parts[-2:])
        return record


def spans(numbers: Iterable[int], most: int = 8) -> str:
    """Years or rows as a short list, such as ``1990-1993, 2001``."""
    runs: list[list[int]] = []
    for number in sorted(set(map(int, numbers))):
        if runs and number == runs[-1][1] + 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    named = [str(first) if first == last else f"{first}-{last}" for first, last in runs]
    return ", ".join(named[:most]) + (", ..." if len(named) > most else "")
