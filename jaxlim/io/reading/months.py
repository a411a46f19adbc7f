"""Tables with a year and twelve months a row."""

import re

import numpy as np
import pandas as pd

from jaxlim.errors import FileError
from jaxlim.io.reading.cells import MONTHS, role
from jaxlim.io.reading.numbers import Column
from jaxlim.io.reading.request import Options
from jaxlim.io.reading.stamps import calendar, is_whole
from jaxlim.io.reading.times import years

# The initials of the months, in the languages of western Europe.
INITIALS = re.compile("[jeg]fmam[jg][jl]asond")


def find_months(columns: list[Column], psl: bool, options: Options) -> list[Column]:
    """The year's column and those of January to December, or nothing if this is another form."""
    asked = options.time == ["months"] and all(column.name != "months" for column in columns)
    if options.time and not asked:
        return []
    year = next((column for column in columns if role(column.label) == "year"), columns[0])
    rest = [column for column in columns if column is not year]
    labels = [column.label.lower().rstrip(".") for column in rest]
    numbers = [MONTHS.get(label) for label in labels]
    if all(month in numbers for month in range(1, 13)):
        if numbers.index(12) < numbers.index(1) < numbers.index(2):
            raise FileError(
                "The months do not run from January to December, so the year of each is unclear. "
                "Save the table with one month a row."
            )
        return [year, *(rest[numbers.index(month)] for month in range(1, 13))]
    if len(rest) < 12:
        if asked:
            raise FileError(f'time="months" needs 13 columns, and there are {len(columns)}.')
        return []
    numbered = [label.lstrip("m0") for label in labels[:12]] == [str(m) for m in range(1, 13)]
    spelled = INITIALS.match("".join(label[:1] for label in labels))
    if asked or psl or spelled or (numbered and role(year.label) == "year" and len(rest) < 14):
        return [year, *rest[:12]]
    yearly = is_whole(year.values, 1000, 2500).all() and (np.abs(np.diff(year.values)) >= 1).all()
    if yearly and len(rest) < 14 and not any(labels):
        options.warn(
            'Each row was read as a year and its twelve months. Give time="months" to confirm, '
            f"or time={year.name!r} if the columns are yearly variables."
        )
        return [year, *rest[:12]]
    return []


def stack_months(columns: list[Column], options: Options) -> tuple[pd.Index, np.ndarray]:
    """One series, from the columns that `find_months` gives."""
    year, *months = columns
    index = calendar(
        lambda row, problem: year.fault(row // 12, problem),
        np.repeat(years(year), 12),
        np.tile(np.arange(1, 13), len(year.cells)),
    )
    return index, np.column_stack([month.numbers(options) for month in months]).ravel()
