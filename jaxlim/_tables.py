"""Tables and labels as plain text."""

import unicodedata

TextTable = list[list[str]]


def phase_label(turn: float, period: float) -> str:
    """The name of a share of a cycle that has no dates: the time into it, as `phase=` takes it."""
    return f"phase {round(float(turn), 7) % 1 * period:.4g}"


def printable(text: str) -> str:
    """The text, with its control characters written out."""
    if text.isprintable():
        return text
    return "".join(c if unicodedata.category(c) != "Cc" else repr(c)[1:-1] for c in text)


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(
        0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF")
        for c in text
    )


def format_table(table: TextTable) -> str:
    """A table as text: the first column to the left, the others to the right."""
    table = [[printable(cell) for cell in row] for row in table]
    widths = [max(map(_width, column)) for column in zip(*table, strict=True)]
    lines = []
    for row in table:
        pads = [" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)]
        cells = [row[0] + pads[0], *map(str.__add__, pads[1:], row[1:])]
        lines.append("  ".join(cells).rstrip())
    return "\n".join(lines)
