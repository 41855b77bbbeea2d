"""The folder of compiled code. A file that is damaged, or cannot be written, costs only time."""

import hashlib
import os
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path

from sbt_bayes.core.progress import notice_once

_CHECKSUM_BYTES = hashlib.sha256().digest_size
# Numba's cache notes a source file's time, so two runs at once must give it the same one.
_MODIFIED = 1_600_000_000


@cache
def cache_path() -> Path:
    """A writable folder for compiled code, never inside the installation."""
    folder = Path(os.environ.get("SBT_BAYES_CACHE") or user_cache_path("sbt-bayes", False))
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if is_writable(folder):
        return folder
    try:
        return Path(tempfile.mkdtemp(prefix="sbt-bayes-"))
    except OSError:
        return folder


def is_writable(folder: Path) -> bool:
    """Whether a file can be made in a folder, found by trying once.

    On Windows, ``os.access`` passes every folder, and before Python 3.13 ``tempfile`` tries
    thousands of millions of names in one that cannot be written.
    """
    probe = folder / f".probe-{os.urandom(6).hex()}"
    try:
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError:
        return False
    return True


def write_whole(path: Path, content: bytes) -> None:
    """Write a file of the cache, so that no other run sees a part of it."""
    partial = path.with_suffix(f".{os.urandom(4).hex()}.part")
    try:
        partial.write_bytes(content)
        os.utime(partial, (_MODIFIED, _MODIFIED))
        # On Windows, another run may have the file open, having just written the same content.
        with suppress(PermissionError):
            partial.replace(path)
    except OSError as error:
        cannot_keep(error)
    finally:
        with suppress(OSError):
            partial.unlink()


def cannot_keep(error: Exception) -> None:
    """Say, once, that the cache is not working."""
    notice_once(
        f"Compiled code cannot be kept in {cache_path()} ({getattr(error, 'strerror', error)}), "
        "so each run compiles it again. Free some disk space, or set SBT_BAYES_CACHE to another "
        "folder.",
        topic="cache",
    )


def write_with_checksum(path: Path, content: bytes) -> None:
    """Write a file for :func:`read_if_intact`."""
    write_whole(path, hashlib.sha256(content).digest() + content)


def read_if_intact(path: Path) -> bytes | None:
    """A file's content, or None if it is missing or damaged. Damaged machine code would crash."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return content if hashlib.sha256(content).digest() == checksum else None
