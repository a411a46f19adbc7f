"""The cells of one line above the data, each over its column."""

import re

from jaxlim.io.reading.cells import CLOCK, role
from jaxlim.io.reading.fixed_width import Layout
from jaxlim.io.reading.rows import SEPARATORS, TextRow, sample, split
from jaxlim.io.reading.sections import Sections

_SLACK = 3  # characters, by which a name may miss the numbers under it


def cells_of(row: TextRow, sections: Sections) -> list[str] | None:
    """One cell for each column, if the line can be read so."""
    text = re.sub(r"(?i)[\s.]+missing[ _]values?\s*[=:].*", "", row.text)
    if sections.separator != " ":
        ways = [split(text, sections.separator)]
        if sections.separator == "\t" and len(ways[0]) == 1 < len(sections.kinds):
            ways.append(split(text, " "))
    else:
        # Over aligned columns, names may hold spaces, or be listed with commas.
        ways = [cells for mark in SEPARATORS[:-1] if len(cells := split(text, mark)) > 1]
        ways += [split(text, " "), re.split(r"\s{2,}", text.strip())]
        ways.append(re.split(r"\s+(?![\s\[(])", text.strip()))
    width = len(sections.kinds)
    for cells in ways:
        if len(cells) >= width and not any(cells[width:]):
            return cells[:width]
    return next(filter(None, (_align(cells, sections) for cells in ways)), None)


def placed_cells(row: TextRow, sections: Sections) -> list[str] | None:
    """As `cells_of`, but the line may also have words over only some of the columns."""
    cells = cells_of(row, sections)
    if cells:
        return cells
    width = len(sections.kinds)
    if sections.separator != " ":
        cells = split(row.text, sections.separator)
        return cells + [""] * (width - len(cells)) if 1 < len(cells) < width else None
    rows = [sections.body[i] for i in sample(len(sections.body))]
    rows = [other for other in rows if all(other.cells)]
    if not rows:
        return None
    layout = Layout.of([other.text for other in rows], [other.cells for other in rows])
    ways = [re.split(r"\s{2,}", row.text.strip()), row.text.split()]
    return next(filter(None, (layout.place(row.text, cells, _SLACK) for cells in ways)), None)


def _align(names: list[str], sections: Sections) -> list[str] | None:
    """Place too few names, where the data show which columns go without."""
    kinds = sections.kinds
    first = sections.body[0].cells
    if len(names) < len(kinds) and set(kinds[len(names) :]) == {"blank"}:
        return names + [""] * (len(kinds) - len(names))
    if len(names) != len(kinds) - 1:
        return None
    if kinds[0] == "date" and CLOCK.fullmatch(first[1]):
        return [names[0], "", *names[1:]]
    start = 1 if first[0] == "1" else 0
    counted = all(row.cells[0] == str(i) for i, row in enumerate(sections.body, start))
    if counted and kinds[1] == "date":
        return ["", *names]
    if (kinds[0] == "date" or counted) and not role(names[0]):
        return ["", *names] if len(names) > 1 or " " not in names[0] else None
    return [*names, ""] if kinds[-1] == "text" else None
