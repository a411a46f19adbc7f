"""Cells of aligned columns that whitespace does not separate: numbers that touch, and blanks."""

import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from jaxlim.io.reading.cells import is_blank, is_value

_UNSIGNED = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]\d\d)?"
_SIGNED = re.compile(rf"-?{_UNSIGNED}")
_RUN = re.compile(rf"-?{_UNSIGNED}(?:-{_UNSIGNED})+")
_TOUCHING = re.compile(r"[\d.]-[\d.]")
_SAMPLE_ROWS = 200  # rows, from which to tell the columns


class Span(NamedTuple):
    """A stretch of a line."""

    start: int
    end: int


def at_minus_signs(cells: list[str]) -> list[str]:
    """The cells, with such as `23.4-0.4` taken apart. `1981-2010` and `2004-03` stay whole."""
    parts: list[str] = []
    for cell in cells:
        run = ("." in cell or cell.count("-") > 1) and _RUN.fullmatch(cell) and not is_value(cell)
        parts += _SIGNED.findall(cell) if run else [cell]
    return parts


def separated(lines: list[str], rows: list[list[str]]) -> list[list[str]]:
    """The `rows` that whitespace made of `lines`, with touching and blank cells put right."""
    pairs = list(zip(lines, rows, strict=True))
    parted = [at_minus_signs(row) if _TOUCHING.search(line) else row for line, row in pairs]
    places = range(0, len(rows), len(rows) // _SAMPLE_ROWS + 1)
    data = [i for i in places if parted[i] and all(is_value(c) or is_blank(c) for c in parted[i])]
    if not data:
        return rows
    width = max(len(parted[i]) for i in data)
    names = {len(row) for row in rows[: data[0]] if not any(map(is_value, row))}
    widths = {len(rows[i]) for i in data}
    if len(widths) == 1 and widths <= names and width not in names:
        return rows  # a column of ranges, such as 0.5-1.0, under one name

    full = [i for i in data if len(parted[i]) == width]
    complete = [i for i, row in enumerate(parted) if len(row) == width and is_value(row[0])]
    layout = Layout.of([lines[i] for i in full], [parted[i] for i in full])
    # Cells with one space between them line up only by chance.
    padded = len(full) > 1 and any("  " in lines[i].strip() for i in full)
    if not complete or not (padded or layout.edges):
        return parted
    short = (i for i, row in enumerate(parted) if len(row) < width)
    placed = {i: cells for i in short if (cells := layout.values(lines[i], parted[i]))}
    first = _first_of_data(complete[0], placed, parted) if padded else complete[0]
    last = _last_of_data(complete[-1], placed) if padded else complete[-1]
    for i, cells in placed.items():
        if first <= i <= last:
            parted[i] = cells
            continue
        # Past the ends of a table a short line may be a title, a footer or a file cut short.
        cells = cells[: _length(cells)]
        if sum(map(bool, cells)) > 2 or all(cells) or len(cells) == width:
            parted[i] = cells
    return parted


class Layout(NamedTuple):
    """Where the columns of a table lie on its lines."""

    spans: list[Span]  # from the leftmost start to the rightmost end of each column's cells
    edges: tuple[int, ...] | None  # where the cells end, if they are aligned on the right

    @classmethod
    def of(cls, lines: list[str], rows: list[list[str]]) -> "Layout":
        """The layout of these lines, which all have the same number of cells."""
        found = [_spans(line, cells) for line, cells in zip(lines, rows, strict=True)]
        spans = [
            Span(min(span.start for span in column), max(span.end for span in column))
            for column in zip(*found, strict=True)
        ]
        edges, votes = Counter(tuple(span.end for span in row) for row in found).most_common(1)[0]
        return cls(spans, edges if votes >= 0.9 * len(found) else None)

    def values(self, line: str, cells: list[str]) -> list[str] | None:
        """A cell for each column, if the line opens as a row does and has its values in place."""
        placed = self.place(line, cells) if self.edges is None else _cut(line, self.edges)
        if placed and placed[0] and all(is_value(cell) or is_blank(cell) for cell in placed):
            return placed
        return None

    def place(self, line: str, cells: list[str], slack: int = 0) -> list[str] | None:
        """The cells under their columns, if each has one to itself within `slack` characters."""
        if any(left.end > right.start for left, right in pairwise(self.spans)):
            return None
        placed = [""] * len(self.spans)
        for cell, span in zip(cells, _spans(line, cells), strict=True):
            overlaps = [min(span.end, end) - max(span.start, start) for start, end in self.spans]
            column = overlaps.index(max(overlaps))
            if overlaps[column] <= -slack or sum(o > 0 for o in overlaps) > 1 or placed[column]:
                return None
            placed[column] = cell
        return placed


def _first_of_data(first: int, placed: dict[int, list[str]], rows: list[list[str]]) -> int:
    """The first of the short rows that lead up to the `first` complete one, if they are data."""
    start = first
    while start - 1 in placed:
        start -= 1
    named = start > 0 and len(rows[start - 1]) > 1 and not any(map(is_value, rows[start - 1]))
    year_range = len(rows[start]) == 2 and rows[start][0] == rows[first][0]  # NOAA PSL's
    return start if first - start > 1 or (named and not year_range) else first


def _last_of_data(last: int, placed: dict[int, list[str]]) -> int:
    """The last of the short rows that follow the `last` complete one, less one that is cut short.

    A file is cut in its last line only, so that line is whole if it is as long as the one before.
    """
    end = last
    while end + 1 in placed:
        end += 1
    if end - last > 1 and _length(placed[end]) >= _length(placed[end - 1]):
        return end
    return max(last, end - 1)


def _length(cells: list[str]) -> int:
    return max(place for place, cell in enumerate(cells) if cell) + 1


def _spans(line: str, cells: list[str]) -> list[Span]:
    spans = []
    end = 0
    for cell in cells:
        start = max(line.find(cell, end), end)
        end = start + len(cell)
        spans.append(Span(start, end))
    return spans


def _cut(line: str, edges: tuple[int, ...]) -> list[str] | None:
    """The cells of a line, if each is blank or ends at its column's edge."""
    line = line.rstrip()
    pieces = [line[start:end] for start, end in zip((0, *edges), edges, strict=False)]
    cells = [piece.strip() for piece in pieces]
    aligned = len(line) in edges and not any(p.endswith(" ") and p.strip() for p in pieces)
    return cells if aligned else None
