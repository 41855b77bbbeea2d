"""Telling what a path holds, from its files' names or its headers."""

from contextlib import suppress
from enum import Enum, auto
from pathlib import Path

from sbt_bayes.core.errors import InputError
from sbt_bayes.core.progress import quietly
from sbt_bayes.io.fra.files import tables_in
from sbt_bayes.io.logbooks import SPELLINGS
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.synthesis.folder import is_synthesis_folder
from sbt_bayes.io.tables import EXTENSIONS, MissingColumnError, read_table

_OF_A_DATA_FOLDER = {"mean_length", "gts", "hsps", "pops", "pops_v1", "length_freq", "age_freq"}
_OF_A_STOCK = {"naa", "faa", "caa", "waa", "maa", "vpa"}
_PLACES = tuple(x for name in ("hooks", "latitude", "grid") for x in SPELLINGS[name])
_SPAWNERS = ("ssb", "sb", "spawning biomass", "recruits", "rec", "recruitment", "親魚量", "加入量")
_INDICES = ("cpue", "index", "mp_index", "obs")
# Only logbooks are this large, and they are not read twice to find that out.
_LARGEST_TABLE_BYTES = 5_000_000


class Content(Enum):
    """What a path holds."""

    STUDY = auto()
    DATA_FOLDER = auto()
    STOCK = auto()
    LOGBOOKS = auto()
    SERIES = auto()
    OTHER_TABLE = auto()


def content_of(path: Path, options: ReadOptions) -> Content:
    """What a file or a folder holds. A stock may be only a recruitment series."""
    if not path.exists():
        raise InputError(f"{path}: no such file or folder. Check the path.")
    if path.is_dir():
        return _of_folder(path)
    if path.suffix.lower() == ".toml":
        return Content.STUDY
    if path.stat().st_size > _LARGEST_TABLE_BYTES:
        return Content.LOGBOOKS
    if path.stem.lower() in _OF_A_STOCK - {"vpa"}:
        raise InputError(f"{path}: is one of a stock's tables. Give the folder that holds them.")
    with quietly():
        if tables_in(path, options):
            return Content.STOCK
        with suppress(MissingColumnError):
            table = read_table(path, [(*_PLACES, *_SPAWNERS, *_INDICES)], options)
            if table.has(*_PLACES):
                return Content.LOGBOOKS
            return Content.STOCK if table.has(*_SPAWNERS) else Content.SERIES
    return Content.OTHER_TABLE


def _of_folder(folder: Path) -> Content:
    stems = {path.stem.lower() for path in folder.glob("*") if path.suffix.lower() in EXTENSIONS}
    if is_synthesis_folder(folder):
        return Content.DATA_FOLDER
    if stems & _OF_A_DATA_FOLDER or ("catch" in stems and not stems & _OF_A_STOCK):
        return Content.DATA_FOLDER
    if (folder / "study.toml").is_file() and not stems & _OF_A_STOCK:
        return Content.STUDY
    if not stems:
        raise InputError(f"{folder}: holds no table and no study.toml. Check the path.")
    return Content.STOCK
