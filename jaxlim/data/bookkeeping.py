"""Dates, counters and quality flags, which files keep beside the variables of a system."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxlim.data.layout import Layout
from jaxlim.data.series import Series, align
from jaxlim.data.time.coded import from_digits
from jaxlim.errors import DataWarning, warn

GLANCE = 64  # rows, which rule out nearly every measured variable
MOST_ROWS = 20_000
MOST_FLAGS = 16  # distinct values
_CALENDAR = ("year", "month", "day", "hour")
_PANDAS_CALENDAR = (*_CALENDAR, "quarter", "day_of_year", "day_of_week", "days_in_month")
_DATE_NAME = re.compile(
    r"(time\.)?(years?|yr|season|quarter|months?|mon|week|weekday|day_?of_?(year|week)|doy|days?"
    r"|hours?|minutes?|(m?c|nb)?(date|sec)(sec)?(_written)?|n[ds]cur|m[ds]cur|nsteph?|time_?step"
    r"|(water|hydro|fiscal|model|season)_?year|average_(t1|t2|dt))"
)
_FLAG_NAME = re.compile(
    r"(.*[_ .])?(q[cfa]|flags?|q(ual(ity)?|c)?_?(flag|code)s?|quality)([_ .].*)?"
)


def state_variables(runs: Sequence[Series]) -> list[Series]:
    """The runs without their dates, counters and flags, which get a warning.

    Those of a bare array stay, since its columns are known by their places. So do those that only
    seem to be flags, and all of them if nothing else would be left.
    """
    run = max(runs, key=lambda each: len(each.values))
    variables = run.layout.columns_by_variable()
    found = {}
    for name, columns in variables.items():
        kind = _kind(run, name, columns)
        if kind:
            found[name] = kind
    if not found:
        return list(runs)
    certain = {name for name, kind in found.items() if not kind.startswith("seems")}
    dropped = certain if run.labelled and len(certain) < len(variables) else set()
    for names, fate in (
        (dropped, "Left out, since a model has no use for them as variables"),
        (set(found) - dropped, "Fitted as variables, but drop them if they are none"),
    ):
        if names:
            what = "; ".join(f"{name!r} {kind}" for name, kind in found.items() if name in names)
            warn(f"{fate}: {what}.", DataWarning)
    return [align(each, _without(run.layout, dropped)) for each in runs] if dropped else list(runs)


def _without(layout: Layout, names: set[str]) -> Layout:
    if layout.gridded:
        rest = Layout.grid([field for field in layout.fields if field.name not in names])
    else:
        kept = [k for k, name in enumerate(layout.names) if name not in names]
        rest = Layout.table([layout.names[k] for k in kept], [layout.units[k] for k in kept])
    return replace(rest, levels=layout.levels)


def _kind(run: Series, name: str, columns: slice) -> str:
    """What a variable is, if it is no state of the system, as the end of a sentence. Else ""."""
    size = columns.stop - columns.start
    if name in run.flags or _FLAG_NAME.fullmatch(name.lower()):
        values = np.asarray(run.values[: MOST_ROWS // size + 1, columns])
        if _are_flags(values[np.isfinite(values)]):
            return "is marked as a flag" if name in run.flags else "seems to be a quality flag"
    named = bool(_DATE_NAME.fullmatch(name.lower()))
    if not named and (size > 1 or type(run.values) is not np.ndarray):
        return ""  # grids and lazy data are read only where the name gives cause
    glance = np.asarray(run.values[:GLANCE, columns], float)
    column = int(np.isfinite(glance).sum(axis=0).argmax())  # `where` spreads a date over a grid
    if not named and _is_measured(glance[:, column]):
        return ""
    values = np.asarray(run.values[:MOST_ROWS, columns.start + column], float)
    rows = np.flatnonzero(np.isfinite(values))
    values = values[rows]
    if len(rows) < 12:
        return ""
    if not np.ptp(values):
        return "is a date, or part of one" if named else ""
    if (named and _is_regular(rows, values)) or _is_part_of_date(run, rows, values):
        return "is a date, or part of one"
    # In a bare array, a straight line gets the warning of a trend.
    counts = _is_straight(rows, values) or _is_straight(np.arange(len(rows)), values)
    return "only counts the rows" if run.labelled and counts else ""


def _is_measured(values: np.ndarray) -> bool:
    """Whether values have fractions, and go both up and down."""
    values = values[np.isfinite(values)]
    changes = np.diff(values)
    return bool((values % 1).any() and (changes > 0).any() and (changes < 0).any())


def _are_flags(values: np.ndarray) -> bool:
    return bool(values.size) and not (values % 1).any() and len(np.unique(values)) <= MOST_FLAGS


def _is_straight(rows: np.ndarray, values: np.ndarray) -> bool:
    """Whether values rise or fall evenly, as nearly as months and rounding allow."""
    slope = (values[-1] - values[0]) / (rows[-1] - rows[0])
    return bool(np.abs(values - values[0] - slope * (rows - rows[0])).max() < 0.2 * abs(slope))


def _is_regular(rows: np.ndarray, values: np.ndarray) -> bool:
    """Whether values hardly ever fall, or rise in only a few ways."""
    changes = np.diff(values)[np.diff(rows) == 1].round(6)
    return min(np.sum(changes < 0), len(np.unique(changes[changes > 0]))) <= 3 < len(changes)


def _is_part_of_date(run: Series, rows: np.ndarray, values: np.ndarray) -> bool:
    """Whether whole numbers follow the rows' dates, wrap as months do, or are dates in digits."""
    if (values % 1).any():
        return False
    if run.axis.calendar and _follows_calendar(run.index[rows], values):
        return True
    successive = np.diff(rows) == 1
    changes = np.diff(values)[successive]
    rises = changes[changes > 0]
    restarts = values[1:][successive][changes < 0]
    if len(restarts) > 2 and len(rises) >= 2 * len(restarts):
        return not np.ptp(rises) and not np.ptp(restarts)
    if len(restarts) or values.min() < 10_000:
        return False
    forms = (values, 2), (values // 100, 2), (values, 1)  # YYYYMMDD, YYYYMMDDHH and YYYYMM
    return any(from_digits(*form) is not None for form in forms)


def _follows_calendar(index: Any, values: np.ndarray) -> bool:
    """Whether the values are a part of the dates, counted from any start."""
    parts = _PANDAS_CALENDAR if index.dtype.kind == "M" else _CALENDAR
    return any(not np.ptp(values - np.asarray(getattr(index, part))) for part in parts)
