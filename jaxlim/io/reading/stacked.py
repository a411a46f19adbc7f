"""Several tables in one file, one under the other."""

import re
from bisect import bisect
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxlim.errors import FileError
from jaxlim.io.reading.cells import is_value, kind, role
from jaxlim.io.reading.header import unique
from jaxlim.io.reading.rows import Lines, Rows, TextRow
from jaxlim.io.reading.sections import Sections


class Table(NamedTuple):
    """One table of a file."""

    frame: pd.DataFrame
    titles: list[str]  # the lines above its names
    by_month: bool  # whether it has twelve months a row
    lines: np.ndarray  # the line of each time


def blocks(lines: Lines, rows: Rows) -> list[Lines]:
    """The lines in groups, each of which is text and then data."""
    starts = set()
    last = None  # the last row of data
    heading: list[list[str]] = []  # the words of each line above the present block's data
    between: list[TextRow] = []  # the lines since the last row of data
    comments = {row.line for row in rows.comments}
    for row in sorted(rows.content + rows.comments):
        if row.line not in comments and not any(row.cells):
            continue
        if row.line in comments or not is_data(row, last):
            between.append(row)
            continue
        breaks = (
            other.line not in comments or _names_anew(_words(other), heading, len(row.cells))
            for other in between
        )
        if last is None or any(breaks):
            heading = [_words(other) for other in between]
            starts.add(last.line + 1 if last else 0)
        between = []
        last = row
    firsts = sorted(starts) or [0]
    groups: list[Lines] = [{} for _ in firsts]
    for number, text in lines.items():
        groups[bisect(firsts, number) - 1][number] = text
    return groups


def restarted(table: Table, sections: Sections) -> list[Table]:
    """The table in parts, where its times begin again after a comment."""
    frame = table.frame
    if frame.index.is_unique:
        return [table]
    comments_above = np.searchsorted([row.line for row in sections.comments], table.lines)
    forward = np.asarray(frame.index[1:] > frame.index[:-1])
    turns = forward != (forward.mean() >= 0.5)
    starts = np.flatnonzero(turns & (np.diff(comments_above) > 0)) + 1
    stretches = [slice(*ends) for ends in pairwise([0, *starts, len(frame)])]
    parts = [frame.iloc[stretch] for stretch in stretches]

    above = [row for row in sections.above + sections.comments if row.line < table.lines[0]]
    names = set(as_titles(above)) - set(table.titles)
    tables = [table._replace(frame=parts[0], lines=table.lines[stretches[0]])]
    headed = bool(table.titles)  # whether each part has a title and the names above it
    for start, stretch, part in zip(starts, stretches[1:], parts[1:], strict=True):
        comments = sections.comments[comments_above[start - 1] : comments_above[start]]
        titles = [title for title in as_titles(comments) if title not in names]
        headed &= 0 < len(titles) < len(as_titles(comments))
        tables.append(Table(part, titles, table.by_month, table.lines[stretch]))
    several = len(parts) > 1 and _lie_side_by_side(parts, 0 if headed else 0.5)
    return tables if several else [table]


def as_titles(rows: Iterable[TextRow]) -> list[str]:
    """The text of the lines, without marks for comments and empty cells."""
    titles = (" ".join(row.text.split()).strip('#%!,;" ') for row in rows)
    return [title for title in titles if title]


def combined(tables: list[Table]) -> pd.DataFrame:
    """Pages of one table end to end, and different tables side by side on all their times."""
    pages: list[list[Table]] = []
    for table in tables:
        if pages and _continues(pages[-1], table):
            pages[-1].append(table)
        else:
            pages.append([table])
    frames = [pd.concat([page.frame for page in group]) for group in pages]
    if len(frames) == 1:
        frames[0].attrs = tables[0].frame.attrs
        return frames[0]
    kinds_of_time = {frame.index.dtype for frame in frames}
    if len(kinds_of_time) > 1 or not all(frame.index.is_unique for frame in frames):
        raise FileError(
            f"The file holds {len(frames)} tables, whose times repeat or differ in kind. Save each "
            "in a file of its own."
        )

    firsts = [group[0] for group in pages]
    shared = set.intersection(*(set(table.titles) for table in firsts))
    every = [name for frame in frames for name in frame.columns]
    names = []
    units = []
    for table in firsts:
        title = next((line for line in reversed(table.titles) if line not in shared), "")
        for name in table.frame.columns:
            qualified = title if table.by_month else f"{name} {title}"
            names.append(qualified if title and every.count(name) > 1 else name)
            units.append(table.frame.attrs["units"].get(name))
    frame = pd.concat(frames, axis=1, sort=True).set_axis(unique(names), axis=1)
    frame.attrs = {
        k: v for k, v in frames[0].attrs.items() if all(f.attrs.get(k) == v for f in frames)
    }
    frame.attrs["units"] = {name: unit for name, unit in zip(frame, units, strict=True) if unit}
    return frame


def is_data(row: TextRow, last: TextRow | None = None) -> bool:
    """Whether a row is data and not a title, given the `last` row of data before it."""
    kinds = [kind(cell) for cell in row.cells]
    values = kinds.count("number") + kinds.count("date")
    words = kinds.count("text")
    leads = kinds[0] in ("number", "date")
    if last is not None and values > 1 and kinds[:values] == [kind(c) for c in last.cells[:values]]:
        return True  # with a remark after its values
    if last is not None and len(kinds) == len(last.cells) and values and (leads or "date" in kinds):
        return True  # perhaps damaged, which must raise an error
    return values > 0 and (
        values > words or (values > 1 and "date" in kinds and words <= 2 * values)
    )


def _continues(pages: list[Table], table: Table) -> bool:
    """Whether a table has the title and columns of the pages before it, and goes on in time."""
    before = pages[-1].frame
    index = table.frame.index
    if list(before.columns) != list(table.frame.columns) or before.index.dtype != index.dtype:
        return False
    first, own = ({re.sub(r"\d", "", line) for line in t.titles} for t in (pages[0], table))
    if not own <= first | {"Page ", "PAGE "}:
        return False
    return bool(index.min() > before.index.max() or index.max() < before.index.min())


def _words(row: TextRow) -> list[str]:
    return re.findall(r"[^\s,;|]+", row.text.lstrip("#%!/ "))


def _names_anew(words: list[str], heading: list[list[str]], width: int) -> bool:
    """Whether a comment names a time and other columns than the `heading` of the data above it."""
    if not words or not role(words[0]) or words in heading or any(map(is_value, words)):
        return False
    return len(words) >= width


def _lie_side_by_side(parts: list[pd.DataFrame], share: float) -> bool:
    """Whether the parts have more than this `share` of their times in common, and no labels."""
    if not all(part.index.is_unique for part in parts):
        return False
    for upper, lower in pairwise(parts):
        shared = len(upper.index.intersection(lower.index))
        if shared <= share * min(len(upper), len(lower)) or shared < 2:
            return False
    constant = pd.concat([part.nunique() == 1 for part in parts], axis=1).all(axis=1)
    labels = constant & (pd.concat(parts).nunique() == len(parts))
    return not labels.any() or labels.all()
