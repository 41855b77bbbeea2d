"""The simulated example: copying it, and checking its labels once a user has replaced its files."""

import filecmp
import json
import shutil
from collections.abc import Iterable
from pathlib import Path

from sbt_bayes.core.account import Account
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.resources import data_path
from sbt_bayes.io.stored.results import file_hash, record_path
from sbt_bayes.io.tables import EXTENSIONS

_LABEL = "SIMULATED.txt"
_PARTS = (_LABEL, "logbooks.csv", "data", "stock", "study.toml")


def copy_example(folder: Path) -> None:
    """Copy the study and its inputs, all or none. Nothing that is there is replaced."""
    if taken := [name for name in _PARTS if (folder / name).exists()]:
        raise InputError(
            f"{folder}: already holds {', '.join(taken)}, so nothing was written. "
            "Give a new folder."
        )
    try:
        for file in _files(data_path("example", name) for name in _PARTS):
            target = folder / file.relative_to(data_path("example"))
            target.parent.mkdir(parents=True, exist_ok=True)
            # An installation can be read-only, so its permissions are not copied.
            shutil.copyfile(file, target)
    except OSError as error:
        for path in (folder / name for name in _PARTS):
            if path.is_dir():
                shutil.rmtree(path)
            elif path.exists():
                path.unlink()
        raise InputError(f"{folder}: cannot be written ({error}). Give another folder.") from None


def is_labelled(path: Path) -> bool:
    """Whether a file or a folder of inputs is labelled as simulated."""
    return _label_of(path).exists()


def check_label(path: Path) -> list[str]:
    """Refuse the example's files without their label. Returns a warning of others that have it."""
    label, example = _label_of(path), _files([data_path("example")])
    beside = sorted(path.iterdir()) if path.is_dir() else [path]
    files = [file for file in _files(filter(Path.is_file, beside)) if file != label]
    copies = [file for file in files if _is_among(file, example) or _is_of_earlier_example(file)]
    if not label.exists():
        if copies:
            raise InputError(
                f"{label.parent}: has no {_LABEL}, but still holds the simulated example's "
                f"{_names(copies)}. Replace or delete them, or put {_LABEL} back."
            )
        return []
    others = [file for file in files if file not in copies and file.suffix.lower() in EXTENSIONS]
    if (record := record_path(label.parent, "simulate")).exists():
        return _replaced_since(record, others)
    # Every simulation has the example's growth, and a truth of its own.
    truth, growth = (label.parent / f"{name}.csv" for name in ("truth", "mean_length"))
    if (truth in others and growth in copies) or not others or not _is_among(label, example):
        return []
    return [
        f"The example's {_LABEL} labels files that are not the example's as simulated: "
        f"{_names(others)} in '{label.resolve().parent.name}'. If they are real, delete {_LABEL} "
        "and what is left of the example. If they are simulated, say how in that file."
    ]


def label_warnings(*paths: Path) -> list[str]:
    """As :func:`check_label`, for one command. It goes on, so a lost label is only a warning."""
    account = Account()
    for path in paths:
        with account.collecting():
            account.warnings += check_label(path)
    return [*account.faults, *account.warnings]


def _replaced_since(record: Path, tables: list[Path]) -> list[str]:
    """A warning if most of a folder's tables are no longer those that ``simulate`` wrote."""
    try:
        written = dict(json.loads(record.read_bytes())["files"])
    except (OSError, ValueError, KeyError, TypeError):
        return []
    replaced = [file for file in tables if written.get(file.name) != file_hash(file)]
    if 2 * len(replaced) <= len(tables):
        return []
    return [
        f"{_LABEL} labels files that simulate did not write as simulated: {_names(replaced)} in "
        f"'{record.resolve().parent.name}'. If they are real, put them in a folder of their own. "
        f"If they are simulated, delete {record.name} and say how in {_LABEL}."
    ]


def _label_of(path: Path) -> Path:
    return (path if path.is_dir() else path.parent) / _LABEL


def _files(paths: Iterable[Path]) -> list[Path]:
    found = (file for path in paths for file in sorted([path, *path.rglob("*")]))
    return [file for file in found if file.is_file() and not file.name.startswith((".", "~$"))]


def _is_among(file: Path, others: list[Path]) -> bool:
    return any(filecmp.cmp(file, other, shallow=False) for other in others)


def _is_of_earlier_example(file: Path) -> bool:
    """A study that an earlier release began holds the example as it was then."""
    lines = data_path("earlier_example.sha256").read_text(encoding="ascii").splitlines()
    hashes = [line.split()[0] for line in lines if Path(line.split()[1]).name == file.name]
    return bool(hashes) and file_hash(file) in hashes


def _names(files: list[Path]) -> str:
    return ", ".join(file.name for file in files)
