"""Settings files."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from sbt_bayes.core.errors import InputError

_LARGEST_FILE = 1_000_000


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file in any encoding that Notepad saves."""
    try:
        if path.stat().st_size > _LARGEST_FILE:
            raise InputError(f"{path}: a settings file may hold 1 MB. Check that it is the one.")
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    try:
        return tomllib.loads(_decode(raw))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(
            f"{path}: not valid TOML: {error}. Mend that line and save as UTF-8. "
            "A Windows path needs single quotes or forward slashes."
        ) from None


def _decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp932")
