"""Which of a stock's tables is where: a file each, or several in one file or workbook."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path

import numpy as np
import pyarrow as pa
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from sbt_bayes.core.account import Account, FileAccount, LeftOut
from sbt_bayes.core.errors import InputError, suggestion
from sbt_bayes.io.fra.at_age import find_header, header_score, read_sheet
from sbt_bayes.io.fra.lowestoft import FILE_TYPES, heading_of
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.sheets.cells import (
    Column,
    Sheet,
    count_numbers,
    header_key,
    header_number,
    is_missing,
)
from sbt_bayes.io.sheets.workbooks import is_workbook, read_workbook
from sbt_bayes.io.tables import EXTENSIONS, find_table

# Each table's other names, as a file, a sheet or a title: those of frasyr, Lowestoft, FLR, FRA and
# ICES's Transparent Assessment Framework.
_NAMES = {
    "naa": "numbers|number|stock numbers|stock.n|natage|資源尾数",
    "faa": "fishing mortality|F|harvest|fatage|漁獲係数",
    "M": "natural mortality|nm|natmor|natmort|自然死亡係数",
    "waa": "weight|weights|weight for biomass calculation|stock weight|stock weights|sw|west|"
    "stock.wt|wstock|体重|平均体重",
    "maa": "maturity|proportion mature|mo|mat|matprop|成熟率|成熟割合",
    "caa": "catch|catch numbers|catch in numbers|cn|canum|catch.n|catage|漁獲尾数",
    "waa_catch": "weight for catch calculation|catch weight|catch weights|cw|weca|catch.wt|"
    "wcatch|漁獲物体重|漁獲物平均体重",
    "pf": "F before spawning|fprop|propf|harvest.spwn",
    "pm": "M before spawning|mprop|propm|m.spwn",
    "released": "hatchery fish|release alive dat|release dat|放流尾数",
    # frasyr can give the hatchery recruits as the product of these two.
    "release_all": "release all dat",
    "release_alive_rate": "release alive rate dat",
    "sr": "stock recruitment",
    "current": "current F|Fcurrent",
}
_BY_KEY = {header_key(o): name for name, text in _NAMES.items() for o in (name, *text.split("|"))}
_TRIMMINGS = re.compile(
    r"(?i)^[#\s]*((table|表) ?[\d.-]*\d[.:]?)?|[(\[].*|[ _.-]at[ _.-]age|年齢別|:$"
)
# Results that are often kept beside the inputs: frasyr's, and our own.
_NOT_INPUTS = {
    *("sr_fits", "per_recruit", "msy", "projection_deterministic", "projection_stochastic"),
    *("fits", "series", "residuals", "autocorrelation", "bootstrap", "jackknife", "profile"),
    *("refpoints", "at_age", "kobe", "yield_curve", "forecast", "beta", "history", "mse"),
    *("hindcast", "truth"),
}
# SAM's files of landings and discards bear the file types of the catch.
_PARTS_OF_CATCH = ("lw", "dw", "lf", "ln", "dn")
_PLAIN_TEXT = (".txt", ".dat", ".low", ".vpa", ".prn", "")
_LARGEST_BYTES = 20_000_000
_LONGEST_SHEET = 20_000


@dataclass(frozen=True)
class Part:
    """A file, or the rows of it from ``start`` that stand under a title."""

    path: Path
    sheet: Sheet | None = None
    title: str = ""
    start: int = 0


def table_named(text: str) -> str | None:
    """The table that a title, a sheet's name or a file's stem stands for."""
    return _BY_KEY.get(header_key(_TRIMMINGS.sub("", text)))


def possible_inputs(path: Path) -> list[Path]:
    """The files whose content can matter to a stock that is read from this file or folder."""
    if not path.is_dir():
        return [path]
    files = (file for file in sorted(path.iterdir()) if file.is_file() and not _hidden(file))
    return [
        file
        for file in files
        if file.suffix.lower() in (*EXTENSIONS, *_PLAIN_TEXT)
        and file.stem.casefold() not in _NOT_INPUTS
        and (table_named(file.stem) or file.stat().st_size < _LARGEST_BYTES)
    ]


def tables_in(path: Path, options: ReadOptions) -> set[str]:
    """The stock's tables that one file holds under titles."""
    with suppress(InputError):
        return set(_split(path, options, Account()))
    return set()


def find_parts(path: Path, options: ReadOptions, account: Account) -> dict[str, Part]:
    """Each table that a file or folder holds."""
    if path.is_dir():
        return _in_folder(path, options, account)
    parts = _split(path, options, account)
    if not parts:
        raise InputError(
            f"{path}: holds no titled table of a stock. Give the stock's folder, or put a title "
            "such as '# numbers at age' above each table."
        )
    for name in _NAMES.keys() - parts.keys():
        if (beside := find_table(path.parent, name)) and beside != path:
            account.warnings.append(
                f"{beside.name} lies beside {path.name}, but was not read. To use it, give the "
                "folder in place of the file."
            )
    account.warnings.sort()
    return parts


def _hidden(path: Path) -> bool:
    return path.name.startswith((".", "~$"))


def _in_folder(folder: Path, options: ReadOptions, account: Account) -> dict[str, Part]:
    parts: dict[str, Part] = {}
    for name in _NAMES:
        with account.collecting():
            if path := find_table(folder, *dict.fromkeys((name, name.replace("_", ".")))):
                parts[name] = Part(path)
    exact = {part.path for part in parts.values()}
    others = [path for path in possible_inputs(folder) if path not in exact]
    lowestoft = {}
    for path in others:
        if path.suffix.lower() in _PLAIN_TEXT:
            with suppress(InputError):
                if heading := heading_of(read_sheet(path, options)):
                    lowestoft[path] = heading.file_type
    named = {table_named(path.stem) for path in lowestoft}
    for path in others:
        by_name, plain = table_named(path.stem), path.suffix.lower() in _PLAIN_TEXT
        with account.collecting():
            if path in lowestoft:
                spare = path.stem.casefold() in _PARTS_OF_CATCH
                typed = None if spare else FILE_TYPES.get(lowestoft[path])
                table = by_name or (None if typed in named else typed)
                if table is None or (table in parts and parts[table].path in exact):
                    unused = LeftOut("the file", 1, "it is not needed, or another file serves")
                    account.files.append(FileAccount(str(path), left_out=[unused]))
                    continue
                if typed and typed != table:
                    account.warnings.append(
                        f"{path.name} was read as {table}, by its name, but its second line has "
                        f"the file type of {typed}. Correct the name or that line."
                    )
                _add(parts, table, Part(path))
            elif by_name and (
                not plain or (by_name not in parts and path.suffix.lower() == ".dat")
            ):
                _add(parts, by_name, Part(path))
            elif not plain or "naa" not in parts:
                several = Account()
                found = {}
                with suppress(InputError):
                    found = _split(path, options, several)
                if len(found) > 1:
                    account.extend(several)
                    for name, part in found.items():
                        _add(parts, name, part)
            if by_name and plain and by_name not in parts:
                account.warnings.append(
                    f"{path.name} was not read, for it has no Lowestoft heading. If it is the "
                    f"table {by_name}, correct its first five lines, or name it {by_name}.txt."
                )
    _refuse_strangers(folder, parts, set(lowestoft), account)
    return parts


def _add(parts: dict[str, Part], name: str, part: Part) -> None:
    if (first := parts.setdefault(name, part)) is not part:
        one, two = (f"'{p.title}'" if p.title else p.path.name for p in (first, part))
        raise InputError(
            f"{part.path}: {two} is a second table of {name}, after {one} in {first.path.parent}. "
            "Remove or rename the one that is not meant."
        )


def _refuse_strangers(
    folder: Path, parts: dict[str, Part], known: set[Path], account: Account
) -> None:
    """A misspelt optional table would change the answer without a word."""
    known = known | {part.path for part in parts.values()}
    unused = [name.casefold() for name in _NAMES if name not in parts]
    for path in sorted(folder.iterdir()):
        stem, suffix = path.stem.casefold(), path.suffix.lower()
        said = any(path.name in fault for fault in account.faults)
        if path in known or path.is_dir() or _hidden(path) or said:
            continue
        if suffix in EXTENSIONS and suffix != ".txt":
            stranger = stem not in _NOT_INPUTS
        else:
            stranger = bool(get_close_matches(stem.partition(".csv")[0], unused, cutoff=0.81))
        if stranger:
            remedy = suggestion(path.name, [f"{name}.csv" for name in _NAMES])
            account.faults.append(
                f"{path}: is not one of a stock's tables. {remedy} Rename it, or move it away."
            )


def _split(path: Path, options: ReadOptions, account: Account) -> dict[str, Part]:
    """The tables of a file that holds several, each under a title or on a sheet of its name."""
    parts: dict[str, Part] = {}
    passed = []
    for tab, sheet in _sheets(path, options):
        blocks = list(_blocks(sheet)) if len(sheet) <= _LONGEST_SHEET else []
        for place, (titles, start, end) in enumerate(blocks):
            known = [title for title in titles if table_named(title)]
            if table_named(tab) and not place and (len(blocks) == 1 or not known):
                known = [tab]
            title = (known or titles or [tab or f"row {start + 1}"])[-1].lstrip("# ")[:60]
            block = _only(sheet, start, end)
            if known and (name := table_named(known[-1])):
                with account.collecting():
                    _add(parts, name, Part(path, block, title, start))
                continue
            passed.append(LeftOut(f"'{title}'", end - start, "it is not one of a stock's tables"))
            first_cells = (next(filter(None, sheet.row(n)), "") for n in range(start + 1, end))
            if find_header(block, start) and any(header_number(c) is not None for c in first_cells):
                account.warnings.append(
                    f"In {path.name}, the table '{title}' was passed over. If it is needed, title "
                    f"it as one of {', '.join(_NAMES)}."
                )
    if passed:
        account.files.append(FileAccount(str(path), layout="several tables", left_out=passed))
    return parts


def _sheets(path: Path, options: ReadOptions) -> Iterator[tuple[str, Sheet]]:
    try:
        several = path.is_file() and is_workbook(path)
    except OSError:
        several = False
    if not several or options.sheet:
        yield "", read_sheet(path, options)
        return
    # This first reading applies the limits on size, and refuses a damaged workbook.
    read_workbook(path, lambda row: 0, options)
    with path.open("rb") as file:
        tabs = CalamineWorkbook.from_filelike(file).sheets_metadata
    for tab in tabs:
        if tab.typ == SheetTypeEnum.WorkSheet and tab.visible == SheetVisibleEnum.Visible:
            yield tab.name, read_sheet(path, options.model_copy(update={"sheet": tab.name}))


def _blocks(sheet: Sheet) -> Iterator[tuple[list[str], int, int]]:
    """Each run of rows between titles: the titles above it, its first row, and its end."""
    titles: list[str] = []
    start, gap = None, False
    for number in range(len(sheet)):
        cells = [cell for cell in sheet.row(number) if cell]
        title = _title(cells, sheet.delimiter == " ") if cells else None
        # A table may also bear its name in the corner of its header.
        named = bool(cells) and not title and table_named(cells[0]) and header_score(cells) == 1
        if (title or named) and start is not None:
            yield titles, start, number
            titles, start = [], None
        if title:
            titles = [title] if gap else [*titles, title]
        elif cells and start is None:
            start = number
            if named and not any(map(table_named, titles)):
                titles = [cells[0]]
        gap = not cells
    if start is not None:
        yield titles, start, len(sheet)


def _title(cells: list[str], spaced: bool) -> str | None:
    text = " ".join(cells) if spaced or cells[0] == "#" else cells[0]
    if text.startswith("#"):
        return text
    if count_numbers(cells) or any(header_number(cell) is not None for cell in cells):
        return None
    lone = len(cells) == 1 and not is_missing(pa.array(cells))[0]
    return text if lone or table_named(text) else None


def _only(sheet: Sheet, start: int, end: int) -> Sheet:
    """The sheet with all other rows blank, so that messages keep the file's row numbers."""
    columns = []
    for column in sheet.columns:
        rows = column.take(np.arange(start, end))
        codes = np.concatenate([np.full(start, len(rows.values)), rows.codes])
        columns.append(Column(pa.concat_arrays([rows.values, pa.array([""])]), codes))
    return replace(sheet, columns=columns)
