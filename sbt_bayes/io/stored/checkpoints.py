"""Finished tasks of a long run, kept on disk until the run's result is written."""

import hashlib
import io
import json
import os
import shutil
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from sbt_bayes.core.errors import InputError
from sbt_bayes.io.stored.results import versions


class CheckpointFolder:
    """Keeps dicts of arrays under ``out``. A run finds only those of the same identity."""

    def __init__(self, out: Path, identity: Any) -> None:
        text = json.dumps([identity, versions()], sort_keys=True, default=str)
        self.folder = out / f".unfinished-{_digest(text)}"

    def get(self, key: str) -> dict[str, Any] | None:
        """A kept result, or None if it is absent or unreadable."""
        try:
            with self._path(key).open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                return dict(arrays)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None

    def put(self, key: str, value: dict[str, Any]) -> None:
        """Keep a result, whole or not at all."""
        partial = self._path(key).with_suffix(f".{os.getpid()}.part")
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            # On a full disk, NumPy 2.0 would leave its archive open and print a traceback.
            np.savez(content := io.BytesIO(), **value)
            partial.write_bytes(content.getbuffer())
            partial.replace(self._path(key))
        except OSError as error:
            with suppress(OSError):
                partial.unlink()
            raise InputError(
                f"{self.folder.parent}: finished work could not be kept ({error}). "
                "Free some disk space and run again."
            ) from None

    def clear(self) -> None:
        """Forget the tasks, once the result is written or the input is refused."""
        shutil.rmtree(self.folder, ignore_errors=True)
        with suppress(OSError):
            self.folder.parent.rmdir()

    def _path(self, key: str) -> Path:
        return self.folder / f"{_digest(key)}.npz"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
