"""From columns of text to columns of numbers."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxlim.errors import FileError
from jaxlim.io.reading.cells import GROUP_SPACES, NUMBER, TYPOGRAPHY, UNSAVED, is_blank, kind
from jaxlim.io.reading.request import Options

TO_PYTHON = {
    ".": str.maketrans("dD", "ee", "," + GROUP_SPACES),
    ",": str.maketrans("dD,", "ee.", "." + GROUP_SPACES),
}
EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
RECALCULATE = (
    "To compute them, open the workbook in a spreadsheet program, recalculate, and save it."
)


@dataclass(frozen=True)
class Column:
    """One column's cells, with the line of each for messages."""

    name: str
    label: str  # the name as the file has it, which may be empty or repeated
    cells: list[str]
    lines: list[int]
    decimal: str

    @cached_property
    def values(self) -> np.ndarray:
        """The numbers, with NaN for every cell that is not one."""
        if self.decimal == "." and not re.search(r"[^-+.\deE]", "".join(self.cells)):
            try:
                return np.array([float(cell or "nan") for cell in self.cells])
            except ValueError:
                pass
        known = {cell: to_number(cell, self.decimal) for cell in set(self.cells)}
        return np.array([known[cell] for cell in self.cells])

    @cached_property
    def unreadable(self) -> list[int]:
        """The rows that are neither numbers nor blank."""
        return [
            int(i) for i in np.flatnonzero(np.isnan(self.values)) if not is_blank(self.cells[i])
        ]

    @cached_property
    def is_text(self) -> bool:
        """Whether the column holds something, but no numbers."""
        words = {self.cells[i] for i in self.unreadable}
        return bool(words) and np.isnan(self.values).all() and "number" not in map(kind, words)

    def fault(self, row: int, problem: str) -> FileError:
        """An error that points at one cell."""
        if UNSAVED in self.cells:
            return FileError(f"{self._unsaved()}. {RECALCULATE}")
        return FileError(
            f"Line {self.lines[row]} has {self.cells[row]!r} in column {self.name!r}, {problem}"
        )

    def numbers(self, options: Options) -> np.ndarray:
        """The numbers, with NaN for blanks. Any other cell is an error."""
        if self.unreadable:
            row = self.unreadable[0]
            if kind(self.cells[row]) == "number":
                raise self.fault(
                    row, f"but the decimal mark is {self.decimal!r}. Mend it, or give decimal=."
                )
            if re.fullmatch(r"\([\d.,]+\)|[\d.,]+-", self.cells[row]):
                raise self.fault(row, "which may be negative. Save it with a leading minus sign.")
            may_be_a_name = row == 0 and not self.label
            # Where the cell holds digits, advice to give missing= would drop a real value.
            if re.match(r"[^#]*\d", self.cells[row]) and not may_be_a_name:
                raise self.fault(
                    row,
                    "which is not one number. Mend it, parting any numbers that touch, or give "
                    "columns= without this column.",
                )
            names = f"header={self.lines[0]}, " if may_be_a_name else ""
            raise self.fault(
                row,
                f"which is not a number. Mend it, or give {names}missing={self.cells[row]!r}, "
                f"skip={self.lines[row]}, or columns= without this column.",
            )
        if not options.decimal:
            self._check_thousands(options)
        if UNSAVED in self.cells:
            options.warn(f"{self._unsaved()}. They were read as missing. {RECALCULATE}")
        return self.values

    def _unsaved(self) -> str:
        return (
            f"Column {self.name!r} has {self.cells.count(UNSAVED)} formula(s) with no saved value, "
            f"the first in row {self.lines[self.cells.index(UNSAVED)]}"
        )

    def _check_thousands(self, options: Options) -> None:
        """Refuse 1,234 as a thousand, unless another cell of the column bears that out."""
        group = "," if self.decimal == "." else "."
        if group in "".join(self.cells) and not _votes(self.cells)[self.decimal]:
            raise self.fault(
                next(i for i, cell in enumerate(self.cells) if group in cell),
                f'where {group!r} may mark decimals or thousands. Give decimal="," or decimal=".".',
            )


def to_number(cell: str, decimal: str) -> float:
    """The number in a cell, or NaN."""
    cell = cell.translate(TYPOGRAPHY)
    return float(cell.translate(TO_PYTHON[decimal])) if NUMBER[decimal].fullmatch(cell) else np.nan


def find_decimal(rows: list[list[str]], separator: str, options: Options) -> str:
    """The decimal mark, from the cells that can be read in only one way."""
    if options.decimal:
        return options.decimal
    cells = [cell for row in rows[:: len(rows) // 200 + 1] for cell in row]
    votes = _votes(cells) or _votes([cell for row in rows for cell in row])
    if votes:
        return "," if votes[","] > votes["."] else "."
    # With semicolons, or among bare hundreds, 1.234 may well be a thousand.
    for column in zip(*rows, strict=True):
        doubt = next((cell for cell in column if "." in cell and EITHER.fullmatch(cell)), None)
        if doubt and (separator == ";" or any(re.fullmatch(r"\d{3}", cell) for cell in column)):
            options.warn(
                f'{doubt!r} was read with a decimal point. Give decimal="," if the point marks '
                'thousands, or decimal="." to confirm.'
            )
            break
    return "."


def _votes(cells: list[str]) -> Counter[str]:
    """How many distinct cells are numbers with only the one decimal mark."""
    votes: Counter[str] = Counter()
    for cell in set(cells):
        marks = [mark for mark in ".," if NUMBER[mark].fullmatch(cell.translate(TYPOGRAPHY))]
        if len(marks) == 1:
            votes[marks[0]] += 1
    return votes
