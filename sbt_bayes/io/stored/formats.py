"""The files inside a result: CSV, JSON and netCDF. None of them can hold code."""

import io
import json
import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sbt_bayes.io.stored.results import FORMAT_VERSION, check_format, damaged

if TYPE_CHECKING:
    import xarray as xr

# No number is written with a leading zero, so such a cell is a name.
_PADDED = r"0\d"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")
# From 3.1, pandas reads floats exactly by default, and warns of the option.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT_FLOATS = {"float_precision": "round_trip"} if _OLD_PANDAS else {}


def csv_text(frame: pd.DataFrame) -> str:
    """A table as CSV. Text that a spreadsheet would run as a formula gets a leading quote."""

    def guarded(value: Any) -> Any:
        return (
            f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value
        )

    return str(_map_text(frame, guarded).to_csv(index=False, lineterminator="\n"))


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write a table. Excel needs a byte-order mark to show text beyond ASCII."""
    text = csv_text(frame)
    path.write_text(text, encoding="ascii" if text.isascii() else "utf-8-sig", newline="")


def read_csv(path: Path) -> pd.DataFrame:
    """Read back a table that :func:`write_csv` wrote."""
    content = path.read_text(encoding="utf-8-sig")
    options = {"encoding": "utf-8-sig", "keep_default_na": False, "na_values": [""]}
    names = []
    if re.search(rf"[,\n]{_PADDED}", content):
        texts = pd.read_csv(path, dtype=str, **options).fillna("")
        names = [name for name in texts if texts[name].str.match(_PADDED).any()]
    frame = pd.read_csv(path, dtype=dict.fromkeys(names, str), **options, **_EXACT_FLOATS)
    return _map_text(frame, lambda v: v.removeprefix("'") if isinstance(v, str) else v)


def write_json(values: dict[str, Any], path: Path) -> None:
    """Write strict JSON with the format version. Numbers that are not finite become null."""
    plain = _plain({"format_version": FORMAT_VERSION, **values})
    path.write_text(json.dumps(plain, indent=2) + "\n", encoding="ascii")


def read_json(path: Path) -> dict[str, Any]:
    """Read back what :func:`write_json` wrote."""
    return dict(json.loads(path.read_text(encoding="utf-8")))


def write_tree(tree: "xr.DataTree", path: Path) -> None:
    """Write labelled arrays as netCDF, with the format version."""
    # HDF5 crashes the process if a write fails, as on a full disk. So it writes to memory.
    path.write_bytes(tree_to_bytes(tree))


def tree_to_bytes(tree: "xr.DataTree") -> bytes:
    """The content of a netCDF file."""
    tree.attrs["format_version"] = FORMAT_VERSION
    content = io.BytesIO()
    tree.to_netcdf(content, engine="h5netcdf")
    return content.getvalue()


def tree_from_bytes(content: bytes) -> "xr.DataTree":
    """The reverse of :func:`tree_to_bytes`."""
    import xarray as xr

    with xr.open_datatree(io.BytesIO(content), engine="h5netcdf") as stored:
        return stored.load()


def read_tree(path: Path) -> "xr.DataTree":
    """Read a netCDF file into memory, and close it."""
    import xarray as xr

    try:
        with xr.open_datatree(path, engine="h5netcdf") as stored:
            tree = stored.load()
        version = int(tree.attrs["format_version"])
    except (OSError, ValueError, KeyError, RuntimeError):
        raise damaged(path, "it is not a netCDF file of sbt-bayes") from None
    check_format(path, version)
    return tree


def _map_text(frame: pd.DataFrame, function: Any) -> pd.DataFrame:
    frame = frame.rename(columns=function)
    for name in frame.columns:
        if not pd.api.types.is_numeric_dtype(frame[name]):
            frame[name] = frame[name].map(function)
    return frame


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
