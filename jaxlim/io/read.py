"""`read`: check the options, and hand the file to the reader for its format."""

import gzip
import os
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxlim.errors import FileError
from jaxlim.io.reading.decoding import decode
from jaxlim.io.reading.request import EXPANSION, Options
from jaxlim.limits import check_bytes

NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " ", "\\s+": " "}


def read(
    path: str | os.PathLike[str],
    *,
    columns: str | Sequence[str] | None = None,
    time: str | Sequence[str] | None = None,
    missing: float | str | Sequence[float | str] | None = None,
    keep: float | str | Sequence[float | str] | None = None,
    header: int | str | None = None,
    skip: int | str | Sequence[int | str] | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dayfirst: bool | str | None = None,
    date_format: str | None = None,
    sheet: str | None = None,
) -> Any:
    """Read a text table or a workbook as a DataFrame, or a NetCDF file as an xarray Dataset.

    A table has its rows in file order, its times in the index, float64 columns with NaN for
    missing values, and its units in `attrs["units"]`. Repeated names are numbered from the left
    (`ANOM_1`, `ANOM_2`), and a column with no name is called after its place (`column3`).

    Every option is worked out from the file. Where the file is ambiguous, a `FileError` or a
    `DataWarning` names the one to give.

    Args:
        path: A CSV, TSV or whitespace table, gzipped or not, an Excel workbook, or a NetCDF file.
        columns: The columns or NetCDF variables to return, in this order.
        time: The time column; or several, such as `["year", "month"]`; or `"months"` for a
            year and twelve months a row; or `"none"`.
        missing: More numbers or words that stand for a missing value.
        keep: Numbers that look like missing-value codes but are data.
        header: The line that holds the names, counted from 1, or `"none"`.
        skip: Lines to leave out, counted from 1.
        separator: One character, `"tab"` or `"space"`.
        decimal: `"."` or `","`.
        encoding: The text encoding, such as `"cp1251"`.
        dayfirst: Whether 01/02/2024 is 1 February.
        date_format: A `strptime` format for the time column, such as `"%d/%m/%y"`.
        sheet: The name of a workbook's sheet. By default, the first that holds a table.

    Returns:
        A pandas DataFrame, or for NetCDF an xarray Dataset that is loaded into memory.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("index.txt").write_text("YR MON ANOM\\n2020 1 0.5\\n2020 2 -99.99\\n")
        >>> jl.read("index.txt").ANOM.tolist()
        [0.5, nan]
    """
    if decimal not in (None, ".", ","):
        raise FileError(f'decimal must be "." or ",", not {decimal!r}.')
    if str(dayfirst).lower() not in ("none", "true", "false"):
        raise FileError(f"dayfirst must be True or False, not {dayfirst!r}.")
    separator = None if separator is None else SEPARATOR_NAMES.get(separator, separator)
    if separator is not None and len(separator) != 1:
        raise FileError(f'separator must be one character, "tab" or "space", not {separator!r}.')
    codes, words = _numbers_and_words(missing)
    kept, unreadable = _numbers_and_words(keep)
    if unreadable:
        raise FileError(f"keep must hold numbers, not {unreadable[0]!r}.")
    options = Options(
        path=Path(path).expanduser(),
        columns=None if columns is None else _strings(columns),
        time=_strings(time),
        codes=codes,
        words=frozenset(word.lower() for word in words),
        keep=kept,
        header=_header_line(header),
        skip=frozenset(_line_number("skip", line) for line in _strings(skip)),
        separator=separator,
        decimal=decimal,
        encoding=encoding,
        dayfirst={"true": True, "false": False}.get(str(dayfirst).lower()),
        date_format=date_format,
        sheet=None if sheet is None else str(sheet),
    )
    try:
        return _read(options)
    except FileError as error:
        raise FileError(f"{path}: {error}") from error.__cause__
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        advice = " Download it first." if "://" in str(path) else ""
        raise FileError(f"{path}: {error.strerror}.{advice}") from None
    except (OSError, EOFError, zlib.error) as error:
        raise FileError(f"{path}: The file is damaged or unreadable ({error}).") from error


def _read(options: Options) -> Any:
    from jaxlim.io.reading.table import read_table

    with options.path.open("rb") as file:
        if file.peek(4).startswith(NETCDF):
            from jaxlim.io.reading.netcdf import read_netcdf

            return read_netcdf(options)
        if file.peek(4).startswith(b"PK\x03\x04"):
            from jaxlim.io.reading.workbook import sheet_lines

            return read_table(sheet_lines(options), replace(options, separator="\t"))
        stream = gzip.open(file) if file.peek(2).startswith(b"\x1f\x8b") else file  # noqa: SIM115
        data = bytearray()
        while block := stream.read(2**24):
            data += block
            check_bytes(EXPANSION * len(data), f"Reading {options.path}", "Save it as NetCDF.")
    return read_table(decode(bytes(data), options), options)


def _strings(value: Any) -> list[str]:
    """No value, one or several, as a list."""
    if value is None:
        return []
    several = isinstance(value, Iterable) and not isinstance(value, str)
    return [str(item).strip() for item in (value if several else [value])]


def _numbers_and_words(value: Any) -> tuple[list[float], list[str]]:
    numbers = []
    words = []
    for item in _strings(value):
        try:
            numbers.append(float(item))
        except ValueError:
            words.append(item)
    return numbers, words


def _header_line(header: int | str | None) -> int | None:
    if header is None:
        return None
    return 0 if header is False or str(header).lower() == "none" else _line_number("header", header)


def _line_number(option: str, value: int | str) -> int:
    text = "1" if value is True else str(value)
    if not text.isdecimal() or int(text) < 1:
        also = ', or "none"' if option == "header" else ""
        raise FileError(f"{option} takes a line number, counted from 1{also}, not {value!r}.")
    return int(text)
