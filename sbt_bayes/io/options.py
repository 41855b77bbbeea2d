"""The ``[read]`` settings, which decide what an ambiguous file leaves open."""

from typing import Literal

from pydantic import field_validator

from sbt_bayes.core.settings import Settings


class ReadOptions(Settings):
    """How to read tables. Each is detected when left out."""

    encoding: str | None = None
    """Encoding of text files that are neither UTF-8 nor UTF-16, such as "cp932" or "cp1252"."""
    delimiter: Literal[",", ";", "\t", "|", " "] | None = None
    """The character between the cells of a text file."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. The other of the two is then read as a thousands separator."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """Order of day, month and year in dates such as 01/02/2024."""
    sheet: str | None = None
    """The sheet to read from a workbook that has several."""

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, UnicodeError):
            raise ValueError(f"'{name}' is not an encoding. Try 'cp932' or 'cp1252'.") from None
        return name
