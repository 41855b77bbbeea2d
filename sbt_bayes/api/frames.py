"""DataFrames in place of input files.

They are written to a temporary folder for the length of the call. So they go through the same
readers, checks and records as files do, and give the same results.
"""

import inspect
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Mapping
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from sbt_bayes.api.config import Config, load_settings
from sbt_bayes.core.errors import InputError
from sbt_bayes.io.options import ReadOptions

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# The arguments that are the path of a table, and those that can be the path of a folder of tables.
_TABLES = {"file", "cpue", "old_cpue", "historical", "lengths", "parameters", "assessment"}
_TABLES |= {"previous", "path", "source"}
_FOLDERS = {"data", "old", "new", "stock", "path", "source"}
_LABEL = "SIMULATED.txt"
_ROWS = " (In a DataFrame, the header counts as row 1.)"


def takes_frames(command: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Let a command take a DataFrame for a table, and a mapping of them by name for a folder."""
    signature = inspect.signature(command)

    @wraps(command)
    def with_files(*given: Arguments.args, **named: Arguments.kwargs) -> Result:
        call = signature.bind(*given, **named)
        in_memory = {
            name: value
            for name, value in call.arguments.items()
            if name in _TABLES | _FOLDERS and (_is_frame(value) or _is_folder(value))
        }
        if not in_memory:
            return command(*given, **named)
        with tempfile.TemporaryDirectory() as scratch:
            for name, value in in_memory.items():
                folder = Path(scratch, name)
                call.arguments[name] = _written(name, value, folder, call.arguments.get("config"))
            try:
                return command(*call.args, **call.kwargs)
            except InputError as error:
                message = str(error).replace(scratch + os.sep, "DataFrame ")
                raise InputError(message + _ROWS * (", row " in message)) from None

    return with_files


def _is_frame(value: Any) -> bool:
    # If pandas has not been loaded, nothing can be a DataFrame, and a command need not wait for it.
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.DataFrame | pandas.Series)


def _is_folder(value: Any) -> bool:
    """A fit is a mapping too, but is a tree."""
    return isinstance(value, Mapping) and not hasattr(value, "children")


def _written(argument: str, value: Any, folder: Path, config: Config) -> Path:
    """Write one argument's tables, and return the path that stands for it."""
    is_one_table = _is_frame(value)
    if argument not in (_TABLES if is_one_table else _FOLDERS):
        remedy = "a mapping such as {'catch': ...}" if is_one_table else "one DataFrame"
        raise InputError(f"'{argument}' cannot be a {type(value).__name__}. Give {remedy}.")
    only_stem = "logbooks" if argument == "file" else argument
    tables = {only_stem: value} if is_one_table else value
    options = load_settings(config, "read", ReadOptions)
    folder.mkdir()
    for name, table in tables.items():
        stem = str(name).removesuffix(".csv")
        if not stem or set(stem) & set('/\\:*?"<>|') or (folder / f"{stem}.csv").exists():
            raise InputError(
                f"{argument}: '{name}' cannot name a table. Use its file's name, once."
            )
        if _is_frame(table):
            _write_frame(table, folder / f"{stem}.csv", options)
        elif isinstance(table, str | os.PathLike) and Path(table).is_file():
            shutil.copyfile(table, folder / (Path(stem).stem + Path(table).suffix))
        else:
            raise InputError(
                f"{argument}['{name}'] is no table. Give a DataFrame or a file's path."
            )
    if any(_is_frame(table) and table.attrs.get("simulated") for table in tables.values()):
        (folder / _LABEL).write_text("These DataFrames are marked as simulated.", encoding="ascii")
    return folder / f"{only_stem}.csv" if is_one_table else folder


def _write_frame(table: Any, path: Path, options: ReadOptions) -> None:
    """In the form that ``[read]`` says files have. An index of bare row numbers is left out."""
    has_labels = any(table.index.names) or table.index.dtype.kind not in "iu"
    try:
        table.to_csv(
            path,
            index=has_labels,
            sep=options.delimiter or ",",
            decimal=options.decimal or ".",
            encoding=options.encoding or "utf-8",
        )
    except UnicodeError:
        raise InputError(
            f"DataFrame {path.stem}: has text that read.encoding cannot hold. Remove that setting."
        ) from None
