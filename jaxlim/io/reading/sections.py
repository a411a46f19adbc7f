"""Tell the rows of data from the titles, comments and footers around them."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass

from jaxlim.errors import FileError
from jaxlim.io.reading.cells import Kind, is_like, is_value, kind, role
from jaxlim.io.reading.remarks import opens_as_data, with_even_ends, without_footnotes
from jaxlim.io.reading.request import Options
from jaxlim.io.reading.rows import Lines, TextRow, are_adjacent, find_rows, sample

SUMMARY = re.compile(
    r"(grand )?(totals?|sum|summe|gesamt|mean|average|avg|median|min|max|std|count)\b", re.I
)


@dataclass(frozen=True)
class Sections:
    """A file's rows, sorted into data and the rest."""

    lines: Lines
    separator: str
    above: list[TextRow]  # titles, names and units; not comments
    body: list[TextRow]  # all of one width
    comments: list[TextRow]
    below: list[TextRow]
    kinds: list[Kind]  # the usual kind of cell in each column
    psl: bool  # NOAA PSL's form: first and last year, the data, then the missing-value code
    unfinished: FileError | None  # the last row is short, which only a year of months may be


def find_sections(lines: Lines, options: Options) -> Sections:
    """Sort a file's lines, and refuse rows of data that differ in width."""
    separator, rows, comments = find_rows(lines, options)
    rows = without_footnotes(rows, options)
    above = [row for row in rows if row.line <= (options.header or 0)]
    rows = rows[len(above) :]

    kinds = _usual_kinds(rows)
    first = next((i for i, row in enumerate(rows) if is_like(row.cells, kinds)), None)
    if first is None:
        raise FileError("No rows of numbers were found. If there are some, give separator=.")
    psl = len(kinds) == 13 and first > 0 and _is_year_range(rows[first - 1], rows[first])
    last = _last_row(rows, first, kinds, psl, lines, options)
    if not psl:
        first = _first_row(rows, first, last, kinds, lines, options)
    above = [row for row in above + rows[:first] if any(row.cells)]

    body = rows[first : last + 1]
    heading = sorted(row for row in above + comments if row.line < body[0].line)
    body, kinds = with_even_ends(body, kinds, heading, separator, options)
    width = len(kinds)
    if width == 1:
        body = _with_blank_lines(body, lines, options)
    _refuse_ragged(body, width)
    return Sections(
        lines=lines,
        separator=separator,
        above=above,
        body=[row._replace(cells=(row.cells + [""] * width)[:width]) for row in body],
        comments=comments,
        below=rows[last + 1 :],
        kinds=kinds,
        psl=psl,
        unfinished=ragged(body[-1], width) if len(body[-1].cells) < width else None,
    )


def ragged(row: TextRow, width: int) -> FileError:
    """The error for a row of data that has too few cells, or too many."""
    return FileError(
        f"Line {row.line} ({row.quoted()}) has {len(row.cells)} cell(s) where the other rows have "
        f"{width}. Mend it, or leave it out with skip={row.line}. If the table begins further "
        "down, give its header= line."
    )


def _refuse_ragged(body: list[TextRow], width: int) -> None:
    for row in body:
        short = len(row.cells) < width and any(row.cells)
        may_be_this_year = width >= 13 and row is body[-1]
        if (short and not may_be_this_year) or any(row.cells[width:]):
            raise ragged(row, width)


def _usual_kinds(rows: list[TextRow]) -> list[Kind]:
    """The usual kind of cell in each column, among rows of the usual width."""
    kinds = [[kind(cell) for cell in rows[i].cells] for i in sample(len(rows))]
    votes: defaultdict[int, float] = defaultdict(float)
    for row in kinds:
        values = row.count("number") + row.count("date")
        if values:  # at a tie, rows that begin with a value win
            votes[len(row)] += values / len(row) + (0 if row[0] == "text" else 1e-3)
    if not votes:
        return []
    width = max(votes, key=lambda width: (votes[width], width))
    kinds = [row for row in kinds if len(row) == width and {"number", "date"} & set(row)]
    # Ties go to the later rows, which are further from the titles.
    counts = [
        Counter(k for k in column if k != "blank") for column in zip(*kinds[::-1], strict=True)
    ]
    return [
        max(count, key=lambda k: (count[k], k != "text")) if count else "blank" for count in counts
    ]


def _is_data(row: TextRow, width: int) -> bool:
    """Whether a row is more like data, damaged or missing, than like prose."""
    kinds = [kind(cell) for cell in row.cells if cell]
    full = len(row.cells) == width
    if not kinds:
        return full
    mostly = kinds.count("text") <= len(kinds) / 2
    if kinds[0] in ("number", "date") or _is_damaged(row):
        return mostly or full
    if "number" not in kinds:
        return full and "text" not in kinds
    return mostly and full and not row.cells[0].endswith(":")


def _is_damaged(row: TextRow) -> bool:
    """Whether a row is numbers after a year that has run into something else."""
    opening = re.match(r"\d{4}(?![-–/]\d+$|s$)", row.cells[0])
    return bool(opening) and len(row.cells) > 3 and all(map(is_value, row.cells[1:]))


def _first_row(
    rows: list[TextRow], first: int, last: int, kinds: list[Kind], lines: Lines, options: Options
) -> int:
    """Where the data begin. A damaged first row must raise an error, and not pass for a title."""
    while first > 0:
        upper = rows[first - 1]
        remarked = are_adjacent(upper, rows[first], lines) and opens_as_data(upper, kinds)
        if not (remarked or _belongs(rows, first - 1, len(kinds), options)):
            break
        first -= 1
    if options.header is None and _may_be_names(rows[first : last + 1], rows[:first]):
        row = rows[first]
        if row.cells[0]:
            raise FileError(
                f"Line {row.line} ({row.quoted()}) may be names or data. Give "
                f'header={row.line} or header="none".'
            )
        return first + 1
    return first


def _belongs(rows: list[TextRow], i: int, width: int, options: Options) -> bool:
    """Whether the row just above the data is more data, and not units or `time,101,102`."""
    cells = rows[i].cells
    if set("".join(cells)) == {"-"}:
        return False
    if options.header is not None or not cells or kind(cells[0]) != "text" or _is_damaged(rows[i]):
        return _is_data(rows[i], width)
    if role(cells[0]) or not any(map(is_value, cells)) or len(cells) != width:
        return False
    if any(kind(a) == kind(b) == "date" for a, b in zip(cells, rows[i + 1].cells, strict=False)):
        return True
    if i and [kind(cell) for cell in rows[i - 1].cells] == ["text"] * width:
        return True
    # Whole numbers over columns of other numbers are names.
    pairs = zip(cells, rows[i + 1].cells, strict=False)
    alike = any(
        not cell.isdecimal() or under.isdecimal() for cell, under in pairs if is_value(cell)
    )
    return alike and _is_data(rows[i], width)


def _last_row(
    rows: list[TextRow], first: int, kinds: list[Kind], psl: bool, lines: Lines, options: Options
) -> int:
    """Where the data end. A damaged last row must raise an error, and not pass for a footer."""

    def is_summary(row: TextRow) -> bool:
        label = next(filter(None, row.cells), "")
        return bool(SUMMARY.match(label)) and label not in rows[first].cells

    backwards = range(len(rows) - 1, first - 1, -1)
    last = next(i for i in backwards if is_like(rows[i].cells, kinds) and not is_summary(rows[i]))
    for i, row in enumerate(rows[last + 1 :], last + 1):
        if is_summary(row) or (psl and sum(map(bool, row.cells)) == 1):
            break
        remarked = are_adjacent(rows[last], row, lines) and opens_as_data(row, kinds)
        if remarked or (any(row.cells) and _is_data(row, len(kinds))):
            last = i
    for row in rows[last + 1 : last + 2]:
        fits = len(row.cells) == len(kinds) and all(row.cells)
        if (
            fits
            and are_adjacent(rows[last], row, lines)
            and (kinds[0] == "text" or not is_summary(row))
        ):
            options.warn(
                f"Line {row.line} ({row.quoted()}) was left out as a footer. Mend it if it is "
                f"data, or give skip={row.line} to confirm."
            )
    return last


def _may_be_names(body: list[TextRow], above: list[TextRow]) -> bool:
    """Whether the first row is distinct whole numbers, such as `0,1,2`, over columns of others."""
    first = body[0].cells
    rest = [row.cells for row in body[1:20]]
    if any(len(row.cells) == len(first) for row in above) or not rest or len(first) < 2:
        return False
    if len(set(first)) < len(first) or not all(cell.isdecimal() for cell in first[1:]):
        return False
    if not first[0]:
        return all(cells and cells[0] for cells in rest)
    stamped = is_value(first[0]) and not first[0].isdecimal()
    return not stamped and not any(cell.isdecimal() for cells in rest for cell in cells)


def _is_year_range(row: TextRow, first: TextRow) -> bool:
    years = [cell for cell in row.cells if cell]
    return len(years) == 2 and all(map(str.isdecimal, years)) and years[0] == first.cells[0]


def _with_blank_lines(body: list[TextRow], lines: Lines, options: Options) -> list[TextRow]:
    """In a single column, a blank line is how a spreadsheet saves an empty cell."""
    inside = [number for number in lines if body[0].line <= number < body[-1].line]
    blank = [TextRow(n, "", [""]) for n in inside if not lines[n].strip() and n not in options.skip]
    if blank:
        options.warn(
            f"{len(blank)} blank line(s), from line {blank[0].line}, were read as missing "
            f"values. To leave one out instead, give skip={blank[0].line}."
        )
    return sorted(body + blank)
