from itertools import zip_longest

import openpyxl
import pandas as pd
import pytest
import xlwt

from sbt_bayes.io.fra.at_age import read_at_age, read_sheet
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.tables import read_table


@pytest.fixture
def read(tmp_path):
    """Save text or bytes, and read the table that has these columns."""

    def read(content, *expect, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, expect, ReadOptions(**options))

    return read


@pytest.fixture
def at_age():
    return lambda path: read_at_age(path, read_sheet(path, ReadOptions()), ReadOptions())


@pytest.fixture(scope="session")
def save_workbook():
    """Save rows of cells by sheet, in the format of the path's extension."""

    def save(path, **sheets):
        if path.suffix == ".ods":
            with pd.ExcelWriter(path, engine="odf") as writer:
                for name, rows in sheets.items():
                    frame = pd.DataFrame(zip_longest(*rows), dtype=object).T
                    frame.to_excel(writer, sheet_name=name, header=False, index=False)
        elif path.suffix == ".xls":
            book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd")
            for name, rows in sheets.items():
                sheet = book.add_sheet(name)
                for number, row in enumerate(rows):
                    for place, cell in enumerate(row):
                        sheet.write(
                            number, place, cell, *([dated] if hasattr(cell, "year") else [])
                        )
            book.save(str(path))
        else:
            book = openpyxl.Workbook(write_only=True)
            for name, rows in sheets.items():
                sheet = book.create_sheet(name)
                for row in rows:
                    sheet.append(row)
            book.save(path)
        return path

    return save
