"""Split lines into cells."""

import csv
import re
from itertools import groupby
from typing import NamedTuple

from jaxlim.errors import FileError
from jaxlim.io.reading.cells import is_value
from jaxlim.io.reading.fixed_width import at_minus_signs, separated
from jaxlim.io.reading.request import Options

SEPARATORS = ["\t", ";", "|", ",", " "]
COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?]|NV\b)|%|//|!|```|;+ [A-Za-z][^;]*$)")
RULE = re.compile(r"[-=_+|:\s]*(?:[-=_]{4}|--\|)[-=_+|:\s]*")
MARKED_YEAR = re.compile(
    r"^(\s*)(?:[*†‡](?=\d{4}\b)|(\d{4})(?:[*†‡§]{1,3}|(?<=(?:18|19|20)\d\d)[a-epr](?=[\s,;|]))(?!\d))"
)
TRAILING_COMMENT = re.compile(r"\s#\s.*")
# Within a quoted cell, a quotation mark is written twice.
OPENS_CELL = re.compile(r'(?:^|[\t;|, ])"(?:[^"]|"")*$')
CLOSES_CELL = re.compile(r'((?:[^"]|"")*)"(?=$|[\t;|, ])')
_LONGEST_CELL = 100  # lines

Lines = dict[int, str]  # by number, from 1


class TextRow(NamedTuple):
    """One line of the file."""

    line: int
    text: str
    cells: list[str]

    def quoted(self) -> str:
        """The start of the line, for a message."""
        text = " ".join(self.text.split())
        return repr(text if len(text) <= 60 else text[:57] + "...")


class Rows(NamedTuple):
    """The lines of a file that are not empty."""

    separator: str
    content: list[TextRow]
    comments: list[TextRow]  # which are not split into cells


def numbered(text: list[str]) -> Lines:
    """The lines by number. One with a quoted cell that runs on takes in the lines that it spans."""
    lines: Lines = {}
    at = 0
    while at < len(text):
        end = _end_of_row(text, at) if text[at].count('"') % 2 else at + 1
        lines[at + 1] = " ".join(text[at:end])
        at = end
    return lines


def are_adjacent(upper: TextRow, lower: TextRow, lines: Lines) -> bool:
    """Whether no line lies between two rows."""
    return not any(number in lines for number in range(upper.line + 1, lower.line))


def split(text: str, separator: str) -> list[str]:
    """The cells of one line."""
    if separator == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|[^ \t]+', text)]
    try:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = [text]
    return [cell.strip() for cell in cells]


def find_rows(lines: Lines, options: Options) -> Rows:
    """The separator, the lines that it splits, and the comments."""
    content: Lines = {}
    comments = []
    for number, text in lines.items():
        if number in options.skip or RULE.fullmatch(text) or not text.strip(" \u00a0\f"):
            continue
        if COMMENT.match(text) or text.lower().startswith(("sep=", '"sep=')):
            comments.append(TextRow(number, text, []))
        else:
            content[number] = text
    from_header = [text for number, text in content.items() if number >= (options.header or 0)]
    separator = options.separator or _separator(from_header, options)
    texts = [MARKED_YEAR.sub(_unmarked, text) for text in content.values()]
    if separator == " ":
        texts = [TRAILING_COMMENT.sub("", t) if t.lstrip()[:1].isdigit() else t for t in texts]
    cells = [split(text, separator) for text in texts]
    cells = separated(texts, cells) if separator == " " else _filled_out(cells)
    cells = [_without(options.words, row) for row in cells]
    rows = [TextRow(*line, row) for line, row in zip(content.items(), cells, strict=True)]
    return Rows(separator, rows, comments)


def sample(count: int) -> range:
    """Up to about 100 places, spread over the file."""
    return range(0, count, count // 100 + 1)


def _end_of_row(text: list[str], start: int) -> int:
    """The line after the last one of the row that begins at `start`, with a quotation mark open."""
    if COMMENT.match(text[start]) or not OPENS_CELL.search(text[start]):
        return start + 1
    for at in range(start + 1, min(start + _LONGEST_CELL, len(text))):
        closing = CLOSES_CELL.match(text[at])
        inside = closing[1] if closing else text[at]
        if '"' in inside.replace('""', "") or _is_a_row_like(inside, text[start]):
            break  # a stray mark, such as one for "ditto", must not swallow data
        if closing and text[at][closing.end() :].count('"') % 2 == 0:
            return at + 1
    return start + 1


def _is_a_row_like(text: str, opening: str) -> bool:
    """Whether `text` has values wherever the line `opening` has them before its open cell."""
    before = opening[: opening.rindex('"')] if opening.count('"') == 1 else opening
    for separator in SEPARATORS:
        known = [is_value(cell) for cell in split(before, separator)]
        found = [is_value(cell) for cell in split(text, separator)]
        if any(known) and len(known) > 1:
            return len(found) >= len(known) and all(found[k] for k, v in enumerate(known) if v)
    return False


def _filled_out(rows: list[list[str]]) -> list[list[str]]:
    """Some programs leave off the empty cells at the end of a row. Here they are put back.

    That takes names that say how wide the table is, a row that bears them out, and several short
    rows together. One short row may as well be damaged.
    """
    if len(set(map(len, rows))) < 2:
        return rows
    result: list[list[str]] = []
    for _, section in groupby(rows, _holds_data):
        data = list(section)
        width = len(result[-1]) if result else 0  # that of the names
        if _holds_data(data[0]) and max(map(len, data)) == width:
            runs = [list(run) for _, run in groupby(data, len)]
            data = [
                row + [""] * (width - len(row)) if len(run) > 1 and len(row) > 1 else row
                for run in runs
                for row in run
            ]
        result += data
    return result


def _holds_data(cells: list[str]) -> bool:
    """Whether a row opens with a value, or has one in its second place, after a label."""
    return any(map(is_value, cells[:2]))


def _without(words: frozenset[str], cells: list[str]) -> list[str]:
    return ["NA" if cell.lower() in words else cell for cell in cells] if words else cells


def _unmarked(year: re.Match[str]) -> str:
    """A line's opening year with spaces for its footnote mark, so that no column moves."""
    return (year[1] + (year[2] or "")).ljust(len(year[0]))


def _separator(lines: list[str], options: Options) -> str:
    """The separator that leaves the most digits in cells that make sense."""
    lines = [lines[i] for i in sample(len(lines))]

    def score(separator: str) -> int:
        rows = [split(line, separator) for line in lines]
        rows = [at_minus_signs(row) if separator == " " else row for row in rows]
        rows = [row for row in rows if len(row) > 1]
        return sum(sum(map(str.isdigit, cell)) for row in rows for cell in row if is_value(cell))

    # A date may hold spaces and a number may hold a comma, so one column is a candidate too.
    whole = [cell for cell in (line.strip().strip('"') for line in lines) if is_value(cell)]
    if len(whole) > len(lines) / 2 and options.decimal == "," and not score(" "):
        return "\t"
    best = max(SEPARATORS, key=score)
    alone = sum(sum(map(str.isdigit, cell)) for cell in whole)
    if score(best) < alone / 2:
        return "\t"
    pairs = len(whole) == sum(any(map(is_value, split(line, ","))) for line in lines)
    named = any(len(split(line, ",")) == 2 and not is_value(line.strip()) for line in lines)
    if best == "," and pairs and not (named or options.decimal):
        raise FileError(
            f'{whole[0]!r} may be one number or two. Give decimal="," or separator=",".'
        )
    return best
