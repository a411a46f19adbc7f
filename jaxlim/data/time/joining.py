"""Columns that stand for the same intervals under different stamps, put on the same rows.

Joining a series stamped on the first of the month to one stamped on the last gives twice the rows,
each half empty.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxlim.data.time import placing
from jaxlim.data.time.axis import TimeAxis
from jaxlim.data.time.dates import DAY, is_row_numbers
from jaxlim.data.time.regular import axis_of
from jaxlim.errors import DataWarning, InputError, warn

GLANCE = 32  # rows, of which one with no gap shows that there is nothing to join


def joined_by_interval(
    values: Any, index: Any, variables: Mapping[str, slice], unit: str
) -> tuple[Any, Any]:
    """The values and their times, with variables that share no stamp joined by their intervals."""
    if len(variables) < 2 or type(values) is not np.ndarray or is_row_numbers(index):
        return values, index
    if _seen(values[:: len(values) // GLANCE + 1], variables).all(axis=1).any():
        return values, index
    seen = _seen(values, variables)
    groups = _groups(seen)
    rows = [seen[:, group].any(axis=1) for group in groups]
    if len(groups) < 2 or min(map(np.sum, rows)) < 3 or not index.is_unique:
        return values, index
    try:
        axes, places = zip(*(axis_of(index[own], unit) for own in rows), strict=True)
    except InputError:
        return values, index
    base = min(axes, key=lambda axis: axis.stride)
    starts = [_first_row(base, axis) for axis in axes]
    if None in starts or _keep_one_stamp(base, axes):
        return values, index

    places = [
        start + place * round(axis.stride / base.stride)
        for start, place, axis in zip(starts, places, axes, strict=True)
    ]
    first = min(place.min() for place in places)
    count = max(place.max() for place in places) - first + 1
    joined = np.full((count, values.shape[1]), np.nan, values.dtype)
    names = list(variables)
    for group, own, place in zip(groups, rows, places, strict=True):
        for columns in (variables[names[k]] for k in group):
            joined[place - first, columns] = values[own, columns]
    warn(
        f"{names[groups[0][0]]!r} and {names[groups[1][0]]!r} are stamped at different times, such "
        f"as {axes[0].index[0]} and {axes[1].index[0]}. Rows that stand for the same interval were "
        "joined. Give the columns the same stamps to join them yourself.",
        DataWarning,
    )
    return joined, base.labels(base.origin + base.advance(first + np.arange(count)))


def _seen(values: np.ndarray, variables: Mapping[str, slice]) -> np.ndarray:
    """Whether each row holds anything of each variable."""
    starts = [columns.start for columns in variables.values()]
    return np.logical_or.reduceat(~np.isnan(values), starts, axis=1)


def _groups(seen: np.ndarray) -> list[np.ndarray]:
    """The variables in groups, of which no two have a row in common."""
    groups = []
    left = np.asarray(seen.any(axis=0))
    while left.any():
        group = np.arange(len(left)) == left.argmax()
        while (wider := seen[seen[:, group].any(axis=1)].any(axis=0)).sum() > group.sum():
            group = wider
        groups.append(np.flatnonzero(group))
        left &= ~group
    return groups


def _first_row(base: TimeAxis, axis: TimeAxis) -> int | None:
    """The row of `base` in which `axis` starts, if its rows are intervals of the same calendar."""
    if axis.clock != base.clock or (axis.ticking and axis.stride < DAY):
        return None
    if axis.step == base.step:
        steps = placing.offset(base, axis)
    elif base.clock == "months" and base.step == 1:  # quarters among months, in their stamp's
        steps = axis.origin - base.origin
    else:
        return None
    return None if steps % 1 else int(steps)


def _keep_one_stamp(base: TimeAxis, axes: tuple[TimeAxis, ...]) -> bool:
    """Whether the groups are stamped alike, and merely cover different times."""
    for axis in axes:
        steps = np.rint((axis.origin - base.origin) / base.stride)
        stamp = base.labels(base.origin + base.advance([steps]))[0]
        if axis.index[0] != stamp and not (
            base.clock == "numbers" and abs(axis.index[0] - stamp) < 0.2 * base.step
        ):
            return False
    return True
