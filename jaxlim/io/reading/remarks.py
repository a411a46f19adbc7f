"""What people add to rows of numbers: footnote marks, and words after the last cell."""

import re

from jaxlim.io.reading.cells import Kind, is_like, is_value, kind
from jaxlim.io.reading.request import Options
from jaxlim.io.reading.rows import TextRow, split

FOOTNOTE = re.compile(r"(?<=\d)(?:[*†‡§#]{1,3}|\((?:\d|[a-z])\)|\[(?:\d|[a-z])\])$")
MAY_HAVE_FOOTNOTE = re.compile(r"\d[*†‡§#(\[]")


def without_footnotes(rows: list[TextRow], options: Options) -> list[TextRow]:
    """The rows with `2003**` as 2003. A mark on anything but the first cell gets a warning."""
    result = []
    marked = []
    for row in rows:
        cells = _bare(row.cells) if MAY_HAVE_FOOTNOTE.search(row.text) else row.cells
        if cells != row.cells:
            pairs = zip(cells[1:], row.cells[1:], strict=True)
            marked += [(row.line, cell) for bare, cell in pairs if bare != cell]
        result.append(row._replace(cells=cells) if cells is not row.cells else row)
    if marked:
        line, cell = marked[0]
        options.warn(
            f"{len(marked)} value(s) have a footnote mark, the first {cell!r} in line {line}. "
            "They were read as data: see what the footnote says."
        )
    return result


def _bare(cells: list[str]) -> list[str]:
    """The cells without their marks, if that leaves a row of values."""
    stripped = [FOOTNOTE.sub("", cell) for cell in cells]
    bare = [new if is_value(new) else old for new, old in zip(stripped, cells, strict=True)]
    values = [is_value(cell) for cell in bare]
    return bare if sum(values) > len(cells) / 2 or all(values[:2]) else cells


def opens_as_data(row: TextRow, kinds: list[Kind]) -> bool:
    """Whether a row has all the table's values, and then words or nothing."""
    places = [place for place, usual in enumerate(kinds) if usual in ("number", "date")]
    if len(places) < 2:  # so would a sentence that begins with a number
        return False
    end = places[-1] + 1
    return is_like(row.cells[:end], kinds[:end]) and _is_remark(row.cells[end:])


def with_even_ends(
    body: list[TextRow], kinds: list[Kind], heading: list[TextRow], separator: str, options: Options
) -> tuple[list[TextRow], list[Kind]]:
    """Rows of one width and their kinds, where words follow the values in only some rows.

    The words are a column if a line of the `heading` names it, and else they are left out.
    """
    filled = [row for row in body if any(row.cells)]
    uneven = [row for row in filled if len(row.cells) < len(kinds) or any(row.cells[len(kinds) :])]
    cut_short = uneven == filled[-1:] and len(filled[-1].cells) < len(kinds)
    if not uneven or cut_short or not all(opens_as_data(row, kinds) for row in uneven):
        return body, kinds
    common = min(len(row.cells) for row in filled)
    if not all(_is_remark(row.cells[common:]) for row in filled):
        return body, kinds

    tails = [row.cells[common:] for row in body]
    if separator == " ":
        tails = [[" ".join(tail)] for tail in tails]
    extra = max(map(len, tails))
    widths = {len(split(row.text.lstrip("#%!/ "), separator)) for row in heading[-3:]}
    if common in widths or common + extra not in widths:
        remarked = [row for row in body if any(row.cells[common:])]
        if remarked:
            words = " ".join(remarked[0].cells[common:]).strip()
            options.warn(
                f"{len(remarked)} row(s) end in a remark, the first {words!r} in line "
                f"{remarked[0].line}. Their values were read as data, and the remarks left out."
            )
        return [row._replace(cells=row.cells[:common]) for row in body], kinds[:common]
    body = [
        row._replace(cells=row.cells[:common] + (tail + [""] * extra)[:extra])
        for row, tail in zip(body, tails, strict=True)
    ]
    words_kind: list[Kind] = ["text"]
    return body, kinds[:common] + words_kind * extra


def _is_remark(cells: list[str]) -> bool:
    """Whether cells are empty, or begin with a word or a star."""
    first = next(filter(None, cells), "*")
    return first == "*" or kind(first) == "text"
