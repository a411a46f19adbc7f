"""The sheets of an Excel workbook, as the lines of a text table."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice
from typing import Any

import openpyxl

from jaxlim.errors import FileError, InputError
from jaxlim.io.reading.cells import UNSAVED, is_value
from jaxlim.io.reading.numbers import EITHER, RECALCULATE
from jaxlim.io.reading.request import EXPANSION, Options, choose
from jaxlim.limits import check_bytes

NEVER_COMPUTED = re.compile(rb'fullCalcOnLoad="(1|true)"')
_PEEK = 200  # rows, in which to look for a table


def sheet_lines(options: Options) -> list[str]:
    """The rows of the chosen sheet, with tabs between the cells."""
    try:
        rows = _read_sheet(options)
    except (InputError, Warning):
        raise
    except Exception as error:  # a parser can fail in any way on damaged bytes
        raise FileError(f"The spreadsheet or zip archive is damaged ({error}).") from error

    filled = [k for k, row in enumerate(rows) if row]
    if not filled:
        raise FileError("The sheet is empty.")
    if any(UNSAVED in row for row in rows) and not any(is_value(c) for row in rows for c in row):
        raise FileError(f"The sheet holds only formulas with no saved value. {RECALCULATE}")
    rows = rows[: filled[-1] + 1]
    width = max(map(len, rows))
    check_bytes(EXPANSION * width * len(rows), f"Reading {options.path}", "Clear its stray cells.")
    margin = min(next(k for k, cell in enumerate(row) if cell) for row in rows if row)
    text = io.StringIO()
    padded = ((row + [""] * (width - len(row)))[margin:] for row in rows)
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(padded)
    return ["" if line == '""' else line for line in text.getvalue().split("\n")]


def _read_sheet(options: Options) -> list[list[str]]:
    with zipfile.ZipFile(options.path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise FileError(
                "This is a zip archive, or a spreadsheet but no .xlsx workbook. Unpack it, or "
                "save the table as .xlsx or CSV."
            )
        size = sum(entry.file_size for entry in archive.infolist())
        check_bytes(EXPANSION * size, f"Reading {options.path}", "Save it as CSV or NetCDF.")
        never_computed = bool(NEVER_COMPUTED.search(archive.read("xl/workbook.xml")))
    with _opened(options, formulas=True) as book:
        sheet = _sheet(book, options)
        rows = list(_rows(sheet, options))
    places = [(i, j) for i, row in enumerate(rows) for j, cell in enumerate(row) if cell == UNSAVED]
    if not places:
        return rows

    with _opened(options, formulas=False) as book:
        book[sheet.title].reset_dimensions()
        saved = list(book[sheet.title].iter_rows())
    # A result may be empty text, which has a type but no value.
    results = {
        (i, j): "" if saved[i][j].data_type == "str" else saved[i][j].value for i, j in places
    }
    # Some programs that cannot compute formulas save 0 for each, and ask for a recalculation.
    if never_computed and all(result in (0, None) for result in results.values()):
        return rows
    for (i, j), result in results.items():
        if result is not None:
            rows[i][j] = _as_text(result, options.decimal or ".")
    return [_trimmed(row) for row in rows]


@contextmanager
def _opened(options: Options, formulas: bool) -> Iterator[Any]:
    """The workbook with its formulas, or with the values that were saved for them."""
    with options.path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles and the like
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=not formulas)) as book:
            yield book


def _sheet(book: Any, options: Options) -> Any:
    """The sheet that was asked for, or else the first with a table."""
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if options.sheet is not None:
        return sheets[choose([options.sheet], sheets, "sheet")[0]]

    def has_table(sheet: Any) -> bool:
        rows = [row for row in islice(_rows(sheet, options), _PEEK) if row]
        return sum(UNSAVED in row or any(map(is_value, row)) for row in rows) > len(rows) / 2

    tables = [name for name, sheet in sheets.items() if has_table(sheet)]
    if len(tables) > 1:
        options.warn(
            f"The sheets {', '.join(map(repr, tables))} all hold numbers, and the first was read. "
            f"Give sheet={tables[0]!r} to confirm, or name another."
        )
    return sheets[(tables or list(sheets))[0]]


def _rows(sheet: Any, options: Options) -> Iterator[list[str]]:
    """The cells as text, with `UNSAVED` for each formula."""
    sheet.reset_dimensions()  # which programs often state wrongly
    decimal = options.decimal or "."
    for row in sheet.iter_rows():
        yield _trimmed([UNSAVED if c.data_type == "f" else _as_text(c.value, decimal) for c in row])


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _as_text(value: Any, decimal: str) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, float):
        text = repr(value)
        if EITHER.fullmatch(text):  # 1.234 might be taken for 1234
            text += "0"
        return text.replace(".", decimal)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return str(value.date())
    return " ".join(str(value).split())
