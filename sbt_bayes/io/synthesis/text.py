"""The numbers of a Stock Synthesis file, taken in turn."""

import math
from collections import deque
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.errors import InputError

_TERMINATOR = -9999
_LARGEST_BYTES = 50_000_000


class Rows(NamedTuple):
    """A table, with the line of the file that each row is on."""

    values: Floats
    lines: Ints

    def where(self, kept: np.ndarray) -> "Rows":
        """Some of the rows."""
        return Rows(self.values[kept], self.lines[kept])


class SynthesisText:
    """A file in which ``#`` starts a comment. Each read names what it expects, for its errors."""

    def __init__(self, path: Path) -> None:
        self.path, self.line = path, 0
        if path.stat().st_size > _LARGEST_BYTES:
            raise InputError(f"{path}: is too large to be Stock Synthesis's input. Check the file.")
        numbered = enumerate(_decoded(path.read_bytes()).splitlines(), 1)
        words = ((number, line.partition("#")[0].split()) for number, line in numbered)
        self._lines = deque((number, deque(line)) for number, line in words if line)

    def fault(self, problem_and_remedy: str, line: int | None = None) -> InputError:
        """An error at a line, by default the last that was read."""
        return InputError(f"{self.path}, line {line or self.line}: {problem_and_remedy}")

    def refuse(self, rows: Rows, wrong: np.ndarray, problem_and_remedy: str) -> None:
        """Raise an error at the first wrong row, if there is one."""
        for line in rows.lines[wrong][:1]:
            raise self.fault(problem_and_remedy, int(line))

    def word(self, what: str) -> str:
        """The next word."""
        self.line, words = self._next_line(what)
        word = words.popleft()
        if not words:
            self._lines.popleft()
        return word

    def number(self, what: str) -> float:
        """The next number."""
        return self._as_number(self.word(what), what)

    def integer(self, what: str, least: int = -10_000, most: int = 10_000) -> int:
        """The next number, which must be whole and within a range."""
        value = self.number(what)
        if value != round(value) or not least <= value <= most:
            raise self.fault(f"{what} is {value:g}. Give a whole number from {least} to {most}.")
        return round(value)

    def numbers(self, count: int, what: str) -> Floats:
        """So many numbers, on any lines."""
        return np.array([self.number(what) for _ in range(count)])

    def row(self, width: int, what: str) -> Floats:
        """The next line, which must hold just so many numbers."""
        self.line, words = self._next_line(what)
        if len(words) != width:
            raise self.fault(
                f"a row of {what} has {len(words)} values, where {width} are expected. Check it, "
                "and the counts before it. Only version 3.30's layout is read."
            )
        return self.numbers(width, what)

    def table(self, width: int, what: str) -> Rows:
        """Rows up to one that starts with -9999."""
        values: list[Floats] = []
        lines: list[int] = []
        while True:
            self.line, words = self._next_line(f"the end of {what} (-9999)")
            if self._as_number(words[0], what) == _TERMINATOR:
                self._lines.popleft()
                return Rows(np.reshape(values, (-1, width)), np.array(lines, np.int64))
            values.append(self.row(width, what))
            lines.append(self.line)

    def _next_line(self, what: str) -> tuple[int, deque[str]]:
        if not self._lines:
            raise InputError(f"{self.path}: ends before {what}. Give the whole file.")
        return self._lines[0]

    def _as_number(self, word: str, what: str) -> float:
        try:
            if math.isfinite(value := float(word)) and "_" not in word:
                return value
        except ValueError:
            pass
        raise self.fault(
            f"'{word[:20]}' stands where {what} should be. Give a number, with a decimal point, or "
            "start a comment with #."
        )


def _decoded(raw: bytes) -> str:
    if raw[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return raw.decode("utf-16", "replace")
    for encoding in ("utf-8-sig", "cp932"):
        try:
            return raw.decode(encoding)
        except UnicodeDecodeError:
            continue
    return raw.decode("cp1252", "replace")
