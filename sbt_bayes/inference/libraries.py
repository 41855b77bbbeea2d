"""Imports that would fail, or be slow, by themselves.

ArviZ and PyTensor write under the home folder as they are imported, which may be read-only. And
ArviZ 0.23 renames one fixed file on each day's first import, so two processes can trip each other.
"""

import logging
import os
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

import platformdirs

from sbt_bayes.core.cache import cache_path, is_writable

_IMPORTING = threading.RLock()


def import_arviz() -> None:
    """Import ArviZ, whose note of the day goes to a folder of this process's own."""
    with _IMPORTING:
        if "arviz" in sys.modules:
            return
        with (
            tempfile.TemporaryDirectory() as folder,
            _cache_folder(folder),
            warnings.catch_warnings(),
        ):
            # ArviZ 0.23 announces its successor on import.
            warnings.simplefilter("ignore", FutureWarning)
            import arviz  # noqa: F401


def import_nutpie() -> None:
    """Import nutpie. It imports ArviZ, which takes seconds, so that waits until it is used."""
    with _IMPORTING:
        if "nutpie" in sys.modules:
            return
        sys.modules.setdefault("arviz", waiting := _ArvizWhenUsed("arviz"))
        try:
            import nutpie  # noqa: F401
        finally:
            if sys.modules.get("arviz") is waiting:
                del sys.modules["arviz"]


class _ArvizWhenUsed(ModuleType):
    # nutpie 0.16.8 names it in annotations only.
    InferenceData = object

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") and name != "__version__":
            raise AttributeError(name)
        if sys.modules.get("arviz") is self:
            # Another version of nutpie may use it at once.
            del sys.modules["arviz"]
        import_arviz()
        return getattr(sys.modules["arviz"], name)


def import_pymc() -> None:
    """Import PyMC. If the home folder cannot be written, PyTensor's files go to our cache."""
    if "pymc" in sys.modules:
        return
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if "compiledir" not in flags and not is_writable(Path.home()):
        folder = (cache_path() / "pytensor").as_posix()
        os.environ["PYTENSOR_FLAGS"] = f'base_compiledir="{folder}",{flags}'.rstrip(",")
    import_arviz()
    # Nothing here is compiled by C++, so PyTensor's warning that it found no compiler misleads.
    logging.getLogger("pytensor.configdefaults").addFilter(
        lambda record: "g++" not in record.getMessage()
    )
    import pymc  # noqa: F401


@contextmanager
def _cache_folder(folder: str) -> Iterator[None]:
    usual = platformdirs.user_cache_dir

    def cache_folder(name: Any = None, *others: Any, **named: Any) -> str:
        return folder if name == "arviz" else usual(name, *others, **named)

    platformdirs.user_cache_dir = cache_folder  # type: ignore[assignment]
    try:
        yield
    finally:
        platformdirs.user_cache_dir = usual
