"""The names and units of a table's columns."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from jaxlim.errors import FileError
from jaxlim.io.reading.cells import BRACKETED, UNIT, is_blank, is_value, kind, role
from jaxlim.io.reading.heading import cells_of, placed_cells
from jaxlim.io.reading.request import Options
from jaxlim.io.reading.rows import TextRow, are_adjacent, split
from jaxlim.io.reading.sections import Sections, ragged

PROSE = re.compile(r": |:$|::|://| = |^(the|by|of|from|for|with|and)$|\bthe\b", re.IGNORECASE)
STAMP_IN_DIGITS = re.compile(r"(1[89]|20)\d\d(0[1-9]|1[0-2])([0-3]\d){0,2}")
TIME_FORM = re.compile(r"[\[(]?(?:(?:y{4}|yy|mmm?|ddd?|hh|ss)[-/:.T ]?)+[\])]?", re.IGNORECASE)
TIME_SCALE = re.compile(r"[\[(]?(?:UTC|GMT|LST|AD|CE)[\])]?")  # under the name of a time
# Formats in Fortran and C, the names of types, and the statistics of data loggers.
FIELD_FORMAT = re.compile(
    r"\(?(?:\d*(?:[aifeg]\d+(?:\.\d+)?|x),?)+\)?|(?:%[-\d.]*[a-z][-/: ]?)+|(?:u?int|float)\d*"
    r"|integer|real|double|numeric|string|str|text|char|date(?:time)?|avg|smp|tot|min|max|std|wvc",
    re.IGNORECASE,
)


class Header(NamedTuple):
    """The name and the unit of each column, or "" where the file gives none."""

    names: list[str]
    units: list[str]
    lines: Sequence[int] = ()  # those that they were read from


def find_header(sections: Sections, options: Options) -> Header:
    """Read the lines above the data."""
    nothing = [""] * len(sections.kinds)
    rows = _candidates(sections, options)
    if not rows:
        return Header(nothing, nothing)
    at = 0 if options.header else _names_row(rows, sections)
    top = at if options.header else _top_row(rows, at, sections)
    if top == at and cells_of(rows[at], sections) is None:
        _no_names(rows[at], sections, options)
        return Header(nothing, nothing)
    if not options.header:
        _refuse_data_as_names(rows, at, sections)

    first = placed_cells(rows[top], sections) or nothing
    lower = (_less_remark(row, sections) or placed_cells(row, sections) for row in rows[top + 1 :])
    under = [cells for cells in lower if cells]
    units = next((cells for cells in under if _has_units(cells, sections)), None)
    more = [] if options.header else [cells for cells in under if cells is not units]
    if top == at and (options.header or _names_all(first, sections)):
        more = []  # the one line names every column, so the next has units, whatever they are
        units = units or next(iter(under), None)
    pieces = zip(first, *more, strict=True)
    pairs = [_named(parts, unit) for parts, unit in zip(pieces, units or nothing, strict=True)]
    return Header(
        names=[name for name, _ in pairs],
        units=[unit for _, unit in pairs],
        lines=[row.line for row in rows[top:]],
    )


def unique(names: list[str]) -> list[str]:
    """Call nameless columns after their place, and number repeated names from the left."""
    names = [name or f"column{i}" for i, name in enumerate(names, 1)]
    counts = Counter(names)
    taken = set(names)
    for i, name in enumerate(names):
        if counts[name] > 1:
            numbered = (f"{name}_{k}" for k in range(1, len(taken) + 2))
            names[i] = next(new for new in numbered if new not in taken)
            taken.add(names[i])
    return names


def _candidates(sections: Sections, options: Options) -> list[TextRow]:
    """The lines that may hold names and units: those above the data, or else the comments there."""
    if options.header == 0 or (sections.psl and not options.header):
        return []
    comments = [
        _uncommented(row)
        for row in sections.comments
        if row.line < sections.body[0].line and row.text.strip("#%!/ ") and "```" not in row.text
    ]
    above = _without_formats(sections.above, sections)
    if options.header:
        rows = [row for row in sorted(above + comments) if row.line >= options.header]
        if not rows or rows[0].line != options.header:
            raise FileError(f"header={options.header} points at a line with no names.")
        return rows
    if not comments or _is_prose(comments[-1], sections):
        return above
    return above if above and cells_of(above[-1], sections) else sorted(above + comments)


def _uncommented(row: TextRow) -> TextRow:
    """A comment with spaces for its mark, so that its words stay over their columns."""
    return row._replace(text=row.text.lstrip("#%!/ ").rjust(len(row.text)))


def _names_row(rows: list[TextRow], sections: Sections) -> int:
    """Which row holds the names: the last, unless it holds the units of the one before."""
    last = len(rows) - 1
    upper = cells_of(rows[-2], sections) if last else None
    if not upper or _unnamed(upper, sections) - {0}:
        return last
    if not are_adjacent(rows[-2], rows[-1], sections.lines):
        return last
    if any(map(is_value, upper)) and not role(upper[0]):
        return last
    lower = _less_remark(rows[-1], sections) or cells_of(rows[-1], sections)
    lower = lower or split(rows[-1].text, sections.separator)
    if _spells_out(upper, lower, sections):
        are_units = True
    elif any(role(cell) in ("date", "time", "year") and cell != "yr" for cell in lower):
        are_units = lower[0] != upper[0] and bool(role(upper[0])) and _are_units(lower[1:])
    else:
        timed = sections.separator != " " and any(role(cell) in ("date", "time") for cell in upper)
        are_units = timed or _are_units(lower[1:] or lower)
    return last - 1 if are_units else last


def _top_row(rows: list[TextRow], at: int, sections: Sections) -> int:
    """Where the names begin: at row `at`, or higher if it takes more lines to name each column."""
    own = placed_cells(rows[at], sections)
    if own is None:
        return at
    if _has_units(own, sections, every=True):
        own = [cell if role(cell) else "" for cell in own]
    if not any(map(role, own)):
        own = ["" if TIME_SCALE.fullmatch(cell) else cell for cell in own]
    lacking = _unnamed(own, sections)
    top = at
    for k in reversed(range(at)):
        cells = placed_cells(rows[k], sections)
        if not lacking or not cells or not are_adjacent(rows[k], rows[k + 1], sections.lines):
            break
        if _is_title(cells):
            break
        if _has_units(cells, sections, every=True):
            continue
        # Over a first column that has no name, any word but one for a time is a title.
        if any(cells[j] and (j > 0 or role(cells[j])) for j in lacking):
            top = k
        own = [f"{upper} {lower}".strip() for upper, lower in zip(cells, own, strict=True)]
        if top == k:
            repeated = {j for j, name in enumerate(own) if name and own.count(name) > 1}
            lacking = _unnamed(own, sections) | repeated
    # Words that only happen to lie over some of the columns are no names.
    return top if cells_of(rows[at], sections) or not _unnamed(own, sections) - {0} else at


def _is_title(cells: list[str]) -> bool:
    alone = bool(cells[0]) and not any(cells[1:]) and not role(cells[0])
    return alone or any(is_value(c) or PROSE.search(c) or len(c.split()) > 4 for c in cells)


def _unnamed(cells: list[str], sections: Sections) -> set[int]:
    """The columns that hold something, and over which a line has nothing."""
    filled = (j for j, kind in enumerate(sections.kinds) if kind != "blank")
    return {j for j in filled if not cells[j]}


def _names_all(cells: list[str], sections: Sections) -> bool:
    """Whether one line tells each column of numbers from the others."""
    names = [cell for cell, kind in zip(cells, sections.kinds, strict=True) if kind == "number"]
    return len(set(names)) == len(names)


def _named(parts: Sequence[str], below: str) -> tuple[str, str]:
    """A column's name and unit, from the parts of its name and its cell in the line of units."""
    words = [part for part in parts[1:] if not is_blank(part)]
    if role(parts[0]):
        words = [word for word in words if not (_qualifies_time(word) or role(word))]
    name = " ".join(dict.fromkeys(filter(None, [parts[0], *words])))
    if role(below) and not name:  # names that stand on the lowest line, beside the units
        return below, ""
    return name, _unit(name, below)


def _qualifies_time(word: str) -> bool:
    return bool(TIME_FORM.fullmatch(word) or TIME_SCALE.fullmatch(word))


def _refuse_data_as_names(rows: list[TextRow], at: int, sections: Sections) -> None:
    """Numbers in the names, below a line that names a time, are a damaged first row of data."""
    names = cells_of(rows[at], sections) or []
    if not any(map(is_value, names)) or any(map(role, names)):
        return
    for upper, lower in pairwise(rows[: at + 1]):
        timed = any(map(role, cells_of(upper, sections) or []))
        if timed and lower.cells and kind(lower.cells[0]) == sections.kinds[0] != "text":
            raise ragged(lower, len(sections.kinds))


def _is_prose(row: TextRow, sections: Sections) -> bool:
    """Whether a comment is a sentence that only happens to split into as many parts as columns."""
    cells = [BRACKETED.sub("", cell).strip() for cell in cells_of(row, sections) or []]
    if not cells or role(cells[0]):
        return False
    stamped = all(STAMP_IN_DIGITS.fullmatch(row.cells[0]) for row in sections.body[:20])
    if stamped and not re.search(r"(?i)^t$|y+m|yr|year|date|time|mon|day|stamp|period", cells[0]):
        return True
    return any(PROSE.search(c) or len(c.split()) > 4 for c in cells)


def _without_formats(rows: list[TextRow], sections: Sections) -> list[TextRow]:
    """The rows less any that gives the types or formats of the columns named just above it."""
    kept: list[TextRow] = []
    for row in rows:
        cells = [cell for cell in row.cells if cell]
        names = [cells_of(other, sections) or [""] for other in kept[-2:]]
        dated = any(role(name) for each in names for name in each)
        widths = all(re.fullmatch(r"\d+[sdn]", cell) for cell in cells)  # USGS's
        formats = dated and all(map(FIELD_FORMAT.fullmatch, cells)) and not _may_name(cells)
        if not (formats or (widths and any(map(all, names)))):
            kept.append(row)
    return kept


def _may_name(cells: list[str]) -> bool:
    """Whether words that pass for formats may as well be names, as in `date,min,max` or `A1,A2`."""
    names = r"date(time)?|min|max|avg|std|tot|x|[a-z]\d+"
    return len(set(cells)) == len(cells) and all(re.fullmatch(names, c.lower()) for c in cells)


def _spells_out(upper: list[str], lower: list[str], sections: Sections) -> bool:
    """Whether `lower` gives the forms of the times that `upper` names, and units for the rest."""
    if len(lower) != len(upper):
        return False
    columns = list(zip(upper, lower, sections.kinds, strict=True))
    times = [(name, cell) for name, cell, _ in columns if role(name)]
    if not times or not all(role(cell) or TIME_FORM.fullmatch(cell) for _, cell in times):
        return False
    if all(TIME_FORM.fullmatch(cell) and not TIME_FORM.fullmatch(name) for name, cell in times):
        return True
    rest = [cell for name, cell, kind in columns if not role(name) and kind == "number"]
    return len(times) > 1 and _are_units(rest)


def _less_remark(row: TextRow, sections: Sections) -> list[str] | None:
    """The cells of a row of units that has a remark in place of the last, without that remark."""
    last = max(i for i, kind in enumerate(sections.kinds) if kind != "blank")
    if sections.kinds[last] == "text" and sections.separator != " ":
        own = split(row.text, sections.separator)
        if len(own) > last and (any(own[last + 1 :]) or len(own[last].split()) > 3):
            return own[:last] + [""] * (len(sections.kinds) - last)
    return None


def _has_units(cells: list[str], sections: Sections, every: bool = False) -> bool:
    """Whether a line plainly has a unit over some column of numbers, or over `every` that it names.

    Single letters may as well be names, unless one is repeated.
    """
    pairs = zip(cells, sections.kinds, strict=True)
    words = [
        cell for cell, kind in pairs if kind == "number" and not (is_blank(cell) or role(cell))
    ]
    units = [word for word in words if BRACKETED.match(word) or UNIT.fullmatch(word)]
    plain = any(len(unit) > 1 or units.count(unit) > 1 for unit in units)
    return plain and len(units) >= (len(words) if every else len(words) / 2)


def _are_units(cells: list[str]) -> bool:
    units = [is_blank(c) or bool(BRACKETED.match(c) or UNIT.fullmatch(c)) for c in cells]
    return sum(units) > len(units) / 2


def _unit(name: str, below: str) -> str:
    if not is_blank(below):
        found = BRACKETED.match(below)
        return found[1] if found else below
    found = BRACKETED.search(name)
    return found[1] if found and (name.endswith("]") or UNIT.fullmatch(found[1])) else ""


def _no_names(row: TextRow, sections: Sections, options: Options) -> None:
    """Object to a line that does not fit the columns, unless it is plainly a title."""
    cells = split(row.text, sections.separator)
    width = len(sections.kinds)
    message = (
        f"Line {row.line} ({row.text.strip()[:60]!r}) has {len(cells)} name(s) for {width} "
        'columns. If it is a title, give header="none", or the header= line that has the names.'
    )
    comment = row.line in [other.line for other in sections.comments]
    if options.header:
        raise FileError(message)
    if comment or len(cells) == 1:
        return
    if sections.separator != " " or all(map(role, cells[:1])):
        raise FileError(message)
    options.warn(message)
