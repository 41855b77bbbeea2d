"""Settings files."""

import codecs
import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from sbt_bayes.core.errors import InputError

_LARGEST_FILE = 1_000_000
# A Western accent, read as Shift-JIS, gives a lone or rare kanji and never kana.
_JAPANESE_WORD = re.compile("[\u3041-\u30ff]|[\u4e00-\u9fff]{2}(?![A-Za-z])")


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file in any encoding that Notepad saves."""
    try:
        if path.stat().st_size > _LARGEST_FILE:
            raise InputError(f"{path}: a settings file may hold 1 MB. Check that it is the one.")
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    try:
        first, *others = map(tomllib.loads, _readings(raw))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(
            f"{path}: not valid TOML: {error}. Mend that line and save as UTF-8. "
            "A Windows path needs single quotes or forward slashes."
        ) from None
    if any(other != first for other in others):
        raise InputError(f"{path}: could be in Shift-JIS or Windows-1252. Save it as UTF-8.")
    return first


def _readings(raw: bytes) -> list[str]:
    """The text: once, or twice if Notepad's "ANSI" could be either code page."""
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return [raw.decode("utf-16")]
    with suppress(UnicodeDecodeError):
        return [raw.decode("utf-8-sig")]
    try:
        japanese = raw.decode("cp932")
    except UnicodeDecodeError:
        return [raw.decode("cp1252")]
    with suppress(UnicodeDecodeError):
        if not _JAPANESE_WORD.search(japanese):
            return [japanese, raw.decode("cp1252")]
    return [japanese]
