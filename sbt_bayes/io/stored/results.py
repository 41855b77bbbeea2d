"""Result folders, written whole or not at all.

Files are written to a hidden staging folder. One rename then commits them, and they are moved
into place. If that is interrupted, the next reader or writer finishes the move.
"""

import hashlib
import json
import os
import platform
import shutil
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from sbt_bayes.core.account import Account
from sbt_bayes.core.cache import is_writable
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.progress import notice
from sbt_bayes.io.stored.protection import (
    RECORD_SUFFIX,
    recorded_hash,
    refuse_to_overwrite,
    usual_files,
)

FORMAT_VERSION = 3
_SET_ASIDE = "edited"
_COMMITTED = ".committed"
_STAGING = ".staging-"
# A staging folder this old was left by a killed run. A newer one may be in use.
_ABANDONED_SECONDS = 3600
_RECORD_PARTS = {"versions": dict, "settings": dict, "inputs": dict, "files": dict}
_LIBRARIES = "sbt-bayes numpy scipy pandas xarray statsmodels numba pymc pytensor nutpie arviz"


class LaterFormat(InputError):
    """A file that a later release wrote."""


def file_hash(path: Path) -> str:
    """The SHA-256 of a file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def input_hashes(paths: Iterable[Path]) -> dict[str, str]:
    """Hashes of input files, and of the files in input folders, by folder and file name."""
    files = [
        file.resolve()
        for path in paths
        for file in (sorted(path.iterdir()) if path.is_dir() else [path])
        if file.is_file() and not file.name.startswith((".", "~$"))
    ]
    return {f"{file.parent.name}/{file.name}": file_hash(file) for file in files}


def versions() -> dict[str, str]:
    """The versions of Python, this package and the libraries that its numbers rest on."""
    found = {name: metadata.version(name) for name in _LIBRARIES.split()}
    return {"python": platform.python_version(), **found}


def check_writable(out: Path) -> None:
    """Refuse an output folder that cannot be written, before any long work."""
    existing = next(path for path in (out, *out.absolute().parents) if path.exists())
    if not existing.is_dir() or not is_writable(existing):
        raise InputError(f"{out}: cannot be used as an output folder. Give another --out.")


def check_output(out: Path, kind: str, inputs: Iterable[Path] = ()) -> None:
    """Refuse an output folder that cannot be written, or in which a user's file would be lost."""
    check_writable(out)
    if out.is_dir():
        kinds_in(out)  # This puts an interrupted result in place, with the record of its files.
        refuse_to_overwrite(out, kind, usual_files(kind), inputs)


@contextmanager
def write_result(
    out: Path,
    kind: str,
    *,
    settings: Mapping[str, Any],
    seed: int | None = None,
    inputs: Iterable[Path] = (),
    account: Account | None = None,
    supersedes: Path | None = None,
) -> Iterator[Path]:
    """Yield a folder to write a result's files in. They reach ``out`` only if all are written.

    Other results can be written in folders inside it. They keep their own records. No input may be
    replaced, but for those in ``supersedes``: an earlier result that this one is compared with.
    """
    check_writable(out)
    inputs = list(inputs)
    hashes = input_hashes(inputs)
    inputs = [path for path in inputs if path.parent != supersedes]
    made = not out.exists()
    staging = None
    try:
        out.mkdir(parents=True, exist_ok=True)
        _finish_commit(out)
        _remove_abandoned(out)
        # Not mkdtemp: on Windows its files would stay private to this user after the move.
        staging = out / f"{_STAGING}{os.urandom(6).hex()}"
        staging.mkdir()
        yield staging
        if account is not None:
            text = json.dumps({"format_version": FORMAT_VERSION, **account.record()}, indent=2)
            (staging / f"{kind}.account.json").write_text(text, encoding="ascii")
        parts = sorted({path.parent for path in staging.rglob(f"*/*{RECORD_SUFFIX}")})
        names = [n for n in _files(staging) if set(parts).isdisjoint((staging / n).parents)]
        record = {
            "format_version": FORMAT_VERSION,
            "kind": kind,
            "versions": versions(),
            "seed": seed,
            "settings": settings,
            "inputs": hashes,
            "files": {name: file_hash(staging / name) for name in names},
        }
        if parts:
            record["parts"] = [part.relative_to(staging).as_posix() for part in parts]
        text = json.dumps(record, indent=2, default=str)
        record_path(staging, kind).write_text(text, encoding="ascii")
        refuse_to_overwrite(out, kind, _files(staging), inputs)
        for name in _files(staging):
            _flush(staging / name, out / name)
            _set_aside_if_edited(out, name)
        staging.rename(out / _COMMITTED)
        _finish_commit(out)
    except OSError as error:
        raise InputError(
            f"{out}: the result could not be written ({error}). Free some disk space, close any "
            "program that has a file there open, and run again."
        ) from None
    finally:
        if staging:
            shutil.rmtree(staging, ignore_errors=True)
        if made:
            with suppress(OSError):
                out.rmdir()


def kinds_in(folder: Path) -> list[str]:
    """The kinds of result that a folder holds."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder. Give the --out folder of an earlier command.")
    try:
        _finish_commit(folder)
    except OSError as error:
        raise InputError(
            f"{folder}: an interrupted result could not be put in place ({error}). Make the "
            "folder writable, close any program that has a file there open, and run again."
        ) from None
    # macOS leaves a hidden twin of each file on a shared drive.
    return sorted(
        path.name.removesuffix(RECORD_SUFFIX) for path in folder.glob(f"[!.]*{RECORD_SUFFIX}")
    )


def record_path(folder: Path, kind: str) -> Path:
    """The file that says how a result was made, and lists its files."""
    return folder / f"{kind}{RECORD_SUFFIX}"


def open_result(folder: Path, *kinds: str) -> dict[str, Any]:
    """Check that a folder holds a whole result of one of these kinds, and return its record."""
    kind = next((kind for kind in kinds if kind in kinds_in(folder)), None)
    if kind is None:
        raise InputError(
            f"{folder}: holds no result of '{kinds[0]}' (no {kinds[0]}{RECORD_SUFFIX}). "
            f"Give the --out folder of 'sbt-bayes {kinds[0]}'."
        )
    path = record_path(folder, kind)
    try:
        record: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
        check_format(path, record["format_version"])
        whole = record["kind"] == kind and "seed" in record
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError):
        raise damaged(path, "it cannot be parsed") from None
    if not whole or not all(isinstance(record.get(x), of) for x, of in _RECORD_PARTS.items()):
        raise damaged(path, "a part of it is missing")
    for name, expected in record["files"].items():
        if Path(name).anchor or ".." in Path(name).parts:
            raise damaged(path, "it names a file outside its folder")
        if not (folder / name).is_file():
            raise damaged(folder / name, "it is missing")
        if file_hash(folder / name) != expected:
            raise damaged(folder / name, "it has changed since it was written")
    return record


def check_format(path: Path, version: int) -> None:
    """Refuse a file that a later release wrote."""
    if version > FORMAT_VERSION:
        raise LaterFormat(
            f"{path}: written in a later format (version {version}); this release reads up to "
            f"version {FORMAT_VERSION}. Upgrade sbt-bayes."
        )


def damaged(path: Path, why: str) -> InputError:
    """The error for a stored file that cannot be trusted."""
    return InputError(
        f"{path}: the result is damaged: {why}. Restore it from a copy, or run its command again."
    )


def _files(folder: Path) -> list[str]:
    found = (path for path in folder.rglob("*") if path.is_file())
    return sorted(path.relative_to(folder).as_posix() for path in found)


def _flush(staged: Path, target: Path) -> None:
    with staged.open("r+b") as file:
        os.fsync(file.fileno())
    # Windows cannot replace a file that Excel has open. Find that out before committing.
    if target.exists():
        target.open("r+b").close()


def _set_aside_if_edited(out: Path, name: str) -> None:
    """Keep a copy of a result's file that has changed since it was written."""
    path = out / name
    if not path.is_file() or name.endswith(RECORD_SUFFIX):
        return
    if (found := file_hash(path)) != recorded_hash(out, name):
        copy = out / _SET_ASIDE / f"{path.stem}-{found[:8]}{path.suffix}"
        copy.parent.mkdir(exist_ok=True)
        shutil.copyfile(path, copy)
        notice(f"{path} has changed since it was written, so a copy is kept as {copy}.")


def _remove_abandoned(out: Path) -> None:
    for folder in out.glob(f"{_STAGING}*"):
        with suppress(OSError):
            if time.time() - folder.stat().st_mtime > _ABANDONED_SECONDS:
                shutil.rmtree(folder)


def _finish_commit(out: Path) -> None:
    committed = out / _COMMITTED
    if not committed.is_dir():
        return
    for record in committed.glob(f"*{RECORD_SUFFIX}"):
        _remove_outdated(out, record)
        _remove_outdated_parts(out, record)
    for record in committed.rglob(f"*/*{RECORD_SUFFIX}"):
        _remove_outdated(out / record.parent.relative_to(committed), record)
    for name in sorted(_files(committed), key=lambda name: name.endswith(RECORD_SUFFIX)):
        (out / name).parent.mkdir(parents=True, exist_ok=True)
        (committed / name).replace(out / name)
    shutil.rmtree(committed)


def _remove_outdated(out: Path, record: Path) -> None:
    """Remove the earlier run's files that this run does not write, unless the user edited them."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        new = json.loads(record.read_text(encoding="utf-8"))["files"]
        old = json.loads((out / record.name).read_text(encoding="utf-8"))["files"]
        _remove_unedited(out, {name: old[name] for name in old.keys() - new.keys()})


def _remove_outdated_parts(out: Path, record: Path) -> None:
    """Remove the results inside the earlier run's folder that this run does not make again."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        new = json.loads(record.read_bytes()).get("parts", [])
        old = json.loads((out / record.name).read_bytes())["parts"]
        for part in (out / name for name in old if name not in new):
            if part.resolve().is_relative_to(out.resolve()):
                for inner in part.glob(f"condition{RECORD_SUFFIX}"):
                    _remove_unedited(part, json.loads(inner.read_bytes())["files"])
                    inner.unlink()
                with suppress(OSError):
                    part.rmdir()


def _remove_unedited(out: Path, hashes: Mapping[str, str]) -> None:
    for name, written in hashes.items():
        path = (out / name).resolve()
        if path.is_relative_to(out.resolve()) and path.is_file() and file_hash(path) == written:
            path.unlink()
