"""Where the shipped data and the cache are."""

import os
import tempfile
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path

PACKAGE = Path(__file__).resolve().parents[1]


def data_path(*parts: str) -> Path:
    """A shipped file: inside the package in a wheel, beside it in a checkout."""
    installed = PACKAGE / "data"
    return (installed if installed.is_dir() else PACKAGE.parent / "data").joinpath(*parts)


@cache
def cache_path() -> Path:
    """A writable folder for compiled code, never inside the installation."""
    folder = Path(os.environ.get("SBT_BAYES_CACHE") or user_cache_path("sbt-bayes", False))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return Path(tempfile.mkdtemp(prefix="sbt-bayes-"))
    return folder
