"""Each stated limit at its real size, in a process with capped memory and time."""

import json
import os
import subprocess
import sys
import zipfile

import openpyxl
import pytest

from sbt_bayes.core import limits

# The cap is 600 MB above what the imports take. Only Linux enforces it.
READER = """
import json, sys, time
from pathlib import Path
from sbt_bayes import InputError
from sbt_bayes.io.fra.at_age import read_at_age, read_sheet
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.tables import read_table

if sys.platform == "linux":
    import resource
    pages = int(Path("/proc/self/statm").read_text().split()[5])
    cap = pages * resource.getpagesize() + 600_000_000
    resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
answers = {}
for path in Path(sys.argv[1]).iterdir():
    start = time.process_time()
    try:
        if path.stem in ("ages", "years"):
            read_at_age(path, read_sheet(path, ReadOptions()), ReadOptions())
        else:
            read_table(path, ["a", "b"])
        message = "read"
    except InputError as error:
        message = str(error)
    answers[path.stem] = message, time.process_time() - start
print(json.dumps(answers))
"""
EXPECTED = {
    "bytes": f"{limits.MAX_FILE_BYTES:,} bytes",
    "rows": f"{limits.MAX_ROWS:,} rows",
    "columns": f"{limits.MAX_COLUMNS:,} columns",
    "late_columns": f"{limits.MAX_COLUMNS:,} columns",
    "cells": f"{limits.MAX_CELLS:,} cells",
    "ragged": f"{limits.MAX_RAGGED_ROWS:,} rows of uneven length",
    "titles": f"first {limits.MAX_TITLE_ROWS + 1} rows",
    "ages": f"above {limits.MAX_AGES}",
    "years": f"{limits.MAX_YEARS} years",
    "workbook": f"{limits.MAX_WORKBOOK_BYTES:,} bytes in a workbook",
    "unpacked": f"{limits.MAX_WORKBOOK_BYTES:,} bytes in an unpacked workbook",
    "far_cell": f"{limits.MAX_WORKBOOK_CELLS:,} cells in a sheet",
    "repeats": f"{limits.MAX_WORKBOOK_CELLS:,} cells in a sheet",
    "within": "read",
}


def write_texts(folder):
    years = range(1800, 1801 + limits.MAX_YEARS)
    texts = {
        "rows": "a,b\n" + "1,\n" * limits.MAX_ROWS,
        "columns": "a,b" + ",c" * limits.MAX_COLUMNS + "\n1,2\n",
        "late_columns": "a,b\n" + "1,2\n" * 1000 + "1," * limits.MAX_COLUMNS + "\n",
        "cells": "a,b" + ",c" * 998 + "\n1,2" * (limits.MAX_CELLS // 1000 + 1),
        "ragged": "a,b\n" + "1,2\n" * 1000 + "1\n" * (limits.MAX_RAGGED_ROWS + 1),
        "titles": "Title\n" * (limits.MAX_TITLE_ROWS + 1) + "a,b\n1,2\n",
        "ages": ",2001,2002\n" + "".join(f"{age},1,1\n" for age in range(limits.MAX_AGES + 2)),
        "years": f",{','.join(map(str, years))}\n0{',1' * len(years)}\n",
        "within": "Title\n" * limits.MAX_TITLE_ROWS + "a,b\n" + "1,2\n" * 1_000_000,
    }
    for name, text in texts.items():
        (folder / f"{name}.csv").write_bytes(text.encode())
    for name, start, size in (
        ("bytes.csv", b"a,b\n", limits.MAX_FILE_BYTES),
        ("workbook.xlsx", b"PK\x03\x04", limits.MAX_WORKBOOK_BYTES),
    ):
        (folder / name).write_bytes(start)
        os.truncate(folder / name, size + 1)


def write_workbooks(folder):
    book = openpyxl.Workbook()
    book.active.append(["a", "b"])
    book.active["XFD1048576"] = 1
    book.save(folder / "far_cell.xlsx")
    with (
        zipfile.ZipFile(
            folder / "unpacked.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1
        ) as file,
        file.open("xl/sharedStrings.xml", "w") as member,
    ):
        for _ in range(limits.MAX_WORKBOOK_BYTES // 10**6 + 1):
            member.write(b" " * 10**6)
    with zipfile.ZipFile(folder / "repeats.ods", "w") as file:
        file.writestr(
            "content.xml",
            '<table:table><table:table-row table:number-rows-repeated="1000000">'
            '<table:table-cell table:number-columns-repeated="1000" office:value="1"/>'
            "</table:table-row></table:table>",
        )


@pytest.fixture(scope="module")
def answers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    write_texts(folder)
    write_workbooks(folder)
    line = [sys.executable, "-c", READER, str(folder)]
    process = subprocess.run(line, capture_output=True, text=True, timeout=120, check=False)
    for path in folder.iterdir():
        path.unlink()
    assert process.returncode == 0, process.stderr
    return json.loads(process.stdout)


@pytest.mark.parametrize("case", EXPECTED)
def test_limit(answers, case):
    message, cpu_seconds = answers[case]
    assert message == "read" if case == "within" else EXPECTED[case] in message
    assert cpu_seconds < 10
