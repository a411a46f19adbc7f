"""Read a text table: lines, then cells, names, times and numbers."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxlim.data.codes import find_codes
from jaxlim.data.time.bounds import INTERVAL
from jaxlim.data.time.units import MONTH
from jaxlim.errors import FileError
from jaxlim.io.reading.cells import MARKS_FOR_MISSING, SEASONS, is_blank, kind, role
from jaxlim.io.reading.header import Header, find_header, unique
from jaxlim.io.reading.months import find_months, stack_months
from jaxlim.io.reading.notes import stated_codes
from jaxlim.io.reading.numbers import Column, find_decimal, to_number
from jaxlim.io.reading.request import Options, choose
from jaxlim.io.reading.rows import Lines, TextRow, find_rows, numbered
from jaxlim.io.reading.sections import Sections, find_sections
from jaxlim.io.reading.stacked import Table, as_titles, blocks, combined, is_data, restarted
from jaxlim.io.reading.times import find_time


def read_table(text: list[str], options: Options) -> pd.DataFrame:
    """The table in these lines, or if they hold several, all of them together."""
    lines = numbered(text)
    try:
        sections = find_sections(lines, options)
        tables = _several_tables(lines, options) if _may_be_several(sections) else []
        if not tables:
            return _one_table(sections, options).frame
    except FileError:
        tables = _several_tables(lines, options)
        if not tables:
            raise
    frame = combined(tables)
    if options.columns is not None:
        frame = frame[choose(options.columns, frame.columns)]
        frame.attrs["units"] = {k: v for k, v in frame.attrs["units"].items() if k in frame}
    return frame


def _may_be_several(sections: Sections) -> bool:
    """Whether there are data among the titles and footers, or comments among the data."""
    around = sections.above + sections.below
    if sum(is_data(row) for row in around if row.cells) > 1:
        return True
    start = sections.body[0].line
    end = sections.body[-1].line
    return any(start < comment.line < end for comment in sections.comments)


def _several_tables(lines: Lines, options: Options) -> list[Table]:
    """The tables, if there are several and each has names and times. Else it is one, damaged."""
    if options.header == 0:
        return []
    lines = {number: text for number, text in lines.items() if number >= (options.header or 0)}
    first, *rest = blocks(lines, find_rows(lines, options))
    options = replace(options, columns=None)
    parts = [(first, options)] + [(block, replace(options, header=None)) for block in rest]
    try:
        trials = [(block, replace(own, quiet=True)) for block, own in parts]
        if rest and not all(_is_table(find_sections(*trial), trial[1]) for trial in trials):
            return []
        if not rest and len(_tables_in(*trials[0])) == 1:
            return []
    except FileError:
        return []
    return [table for part in parts for table in _tables_in(*part)]


def _tables_in(block: Lines, options: Options) -> list[Table]:
    sections = find_sections(block, options)
    return restarted(_one_table(sections, options), sections)


def _is_table(sections: Sections, options: Options) -> bool:
    labels = find_header(sections, options).names
    columns = _columns([row for row in sections.body if any(row.cells)], labels, ".")
    # A stray line of words among the data must not pass for the names of a new table.
    named = any(map(role, labels)) or options.time or len(labels) > 12
    named = named or any(label.lower() in ("week", "t") for label in labels)
    return bool(named) and bool(
        find_months(columns, False, options) or find_time(columns, options)[1]
    )


def _one_table(sections: Sections, options: Options) -> Table:
    header = find_header(sections, options)
    above = [row for row in sections.above + sections.comments if row < sections.body[0]]
    titles = as_titles(row for row in sorted(above) if row.line not in header.lines)
    decimal = find_decimal([row.cells for row in sections.body], sections.separator, options)
    filled = [row for row in sections.body if not all(map(is_blank, row.cells))]
    columns = _columns(filled, header.names, decimal)
    months = find_months(columns, sections.psl, options)
    if months:
        lines = np.repeat(columns[0].lines, 12)
        return Table(_by_month(months, sections, options), titles, True, lines)
    if sections.unfinished:
        raise sections.unfinished
    return Table(
        _by_row(columns, header, sections, options), titles, False, np.array(columns[0].lines)
    )


def _by_month(months: list[Column], sections: Sections, options: Options) -> pd.DataFrame:
    """The one series in a table of twelve months a row, named after its file."""
    index, values = stack_months(months, options)
    name = options.path.name.removesuffix(".gz").rsplit(".", 1)[0]
    choose([name] if options.columns is None else options.columns, [name])
    stated = _stated_codes(sections, months[0].decimal)
    frame = _frame({name: _masked(values, name, stated, options)}, index, {})
    return _with_seasons(frame, [column.label for column in months[1:]])


def _by_row(
    columns: list[Column], header: Header, sections: Sections, options: Options
) -> pd.DataFrame:
    """A table with one time a row."""
    decimal = columns[0].decimal
    counter = [c for c in columns[:1] if any(header.names) and _counts_rows(c, options)]
    index, used = find_time(columns[len(counter) :], options)
    if not used:
        # With no times to show the gap, an empty row has to keep its place.
        columns = _columns(sections.body, header.names, decimal)
        index = pd.RangeIndex(len(sections.body))
    by_name = {column.name: column for column in columns}
    spent = {column.name for column in used + counter}
    if options.columns is None:
        names = [c.name for c in columns if c.name not in spent and not _is_spare(c, index)]
    else:
        names = [name for name in choose(options.columns, by_name) if name not in spent]
    if not names:
        raise FileError('There is a time, but no other column. Give columns= or time="none".')
    stated = _stated_codes(sections, decimal)
    contents: dict[str, Any] = {}
    for name in names:
        column = by_name[name]
        if column.is_text:
            contents[name] = [None if is_blank(cell) else cell for cell in column.cells]
        else:
            contents[name] = _masked(column.numbers(options), name, stated, options)
    unit_of = dict(zip(unique(header.names), header.units, strict=True))
    frame = _frame(contents, index, {name: unit_of[name] for name in names if unit_of[name]})
    for column in used:
        frame = _with_seasons(frame, column.cells)
    return frame


def _masked(values: np.ndarray, name: str, stated: list[float], options: Options) -> np.ndarray:
    return np.where(find_codes(values, name, stated, options), np.nan, values)


def _with_seasons(frame: pd.DataFrame, labels: list[str]) -> pd.DataFrame:
    """The frame, marked as 3-month means if its months are labelled DJF, JFM and so on."""
    if all(label.lower() in SEASONS for label in labels):
        step = 12 / len({label.lower() for label in labels}) if len(labels) >= 12 else 1
        frame.attrs[INTERVAL] = [-MONTH, 2 * MONTH, step * MONTH]
    return frame


def _columns(rows: list[TextRow], labels: list[str], decimal: str) -> list[Column]:
    """The columns, less those that a separator at the start or end of each line leaves."""
    lines = [row.line for row in rows]
    cells = zip(*(row.cells for row in rows), strict=True)
    return [
        Column(name, label, _with_marks_blank(column), lines, decimal)
        for name, label, column in zip(unique(labels), labels, cells, strict=True)
        if label or any(column)
    ]


def _with_marks_blank(cells: tuple[str, ...]) -> list[str]:
    """The cells, with NDBC's `MM` and its like as blanks if the rest are numbers."""
    distinct = set(cells)
    marks = distinct & MARKS_FOR_MISSING
    rest = distinct - MARKS_FOR_MISSING
    if marks and (rest or marks == {"MM"}) and all(kind(c) in ("number", "blank") for c in rest):
        return ["NA" if cell in marks else cell for cell in cells]
    return list(cells)


def _stated_codes(sections: Sections, decimal: str) -> list[float]:
    codes = stated_codes(row.text for row in sections.above + sections.comments + sections.below)
    if sections.psl and sections.below:
        codes.append(to_number(sections.below[0].cells[0], decimal))
    return codes


def _counts_rows(column: Column, options: Options) -> bool:
    """Whether this is the nameless column of row numbers that pandas and R write."""
    start = column.values[0]
    counts = start in (0, 1) and (column.values == start + np.arange(len(column.cells))).all()
    return bool(counts) and not column.label and column.name not in options.time


def _is_spare(column: Column, index: pd.Index) -> bool:
    """Whether a column only repeats a part of the dates in the index."""
    name = role(column.label)
    if not hasattr(index, "year") or name is None:
        return False
    if name == "decimal year":
        return True
    part = getattr(index, name.replace(" ", ""), None) if name not in ("date", "time") else None
    return part is not None and np.array_equal(part, column.values)


def _frame(contents: dict[str, Any], index: pd.Index, units: dict[str, str]) -> pd.DataFrame:
    frame = pd.DataFrame(contents, index=index)
    frame.attrs["units"] = units
    return frame
