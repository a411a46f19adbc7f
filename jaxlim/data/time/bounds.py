"""CF's time bounds: weighed against the calendar, and turned into stamps and attributes.

A DataArray or a table cannot hold the variable of bounds, so what they say is kept in attributes
of the times, which `metadata.py` reads.
"""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxlim.data.time import dates
from jaxlim.data.time.dates import DAY, SECOND
from jaxlim.data.time.units import MONTH

# The usual start and end of a row's interval, counted from its stamp, and the step between rows.
# They are in days, or for times that are plain numbers in their own unit.
INTERVAL = "interval_start_end_step"
MOVED = "interval_stamps_moved"  # present if the stamps lay at the end of their bounds
MENDED = "interval_mended"  # why the bounds were not taken as they stand
LONE = "interval_of_one_row"  # present if one row had the bounds, so that the step is unknown
CUT_SHORT = "interval_cut_short"  # the stamps of first and last means over part of their step

SHORT = 0.8  # of the usual interval: February is longer
SHORT_AMONG_FEW = 0.6  # of the longest, where too few rows show the calendar's own short steps
_HOUR = 3600 * SECOND
_FINER_STEPS = (MONTH * DAY, DAY, 6 * _HOUR, 3 * _HOUR, _HOUR)


class Edges(NamedTuple):
    """The bounds of each row, in ticks or numbers."""

    lower: np.ndarray
    upper: np.ndarray

    @property
    def width(self) -> float:
        """The usual length of an interval."""
        return _usual(self.upper - self.lower, 0.5)

    @property
    def step(self) -> float:
        """The usual time from one interval to the next."""
        gaps = np.diff(np.unique(self.lower))
        inner = gaps[1:] if len(gaps) > 2 else gaps  # the first mean may be cut short
        return _usual(inner, 0.25) if gaps.size else self.width


def stated_bounds(time: Any) -> Any:
    """The name of the bounds that a coordinate says it has, or None."""
    marks = time.encoding | time.attrs
    return marks.get("bounds") or marks.get("climatology")


def bounds_name(x: Any, time: Any) -> Any:
    """The variable of a Dataset that holds the bounds of the coordinate `time`, or None."""
    marks = time.encoding | time.attrs
    usual = [f"{time.name}_{end}" for end in ("bnds", "bounds", "bound")]
    usual += ["climatology_bounds", "climatology_bnds"]
    for name in (marks.get("climatology"), marks.get("bounds"), *usual):
        bounds = getattr(x, "variables", {}).get(name)
        if bounds is not None and time.dims[0] in bounds.dims and bounds.size == 2 * time.size:
            return name
    return None


def time_method(attrs: Mapping[str, Any], dim: Any) -> str:
    """The last method that `cell_methods` applies to time, or ""."""
    text = re.sub(r"\(.*?\)", "", str(attrs.get("cell_methods", "")).lower())
    ours = {"time", "t", str(dim).lower()}
    entries = re.findall(r"((?:\w+ ?:\s*)+)(\w+)", text)
    methods = [method for names, method in entries if ours & set(re.findall(r"\w+", names))]
    return methods[-1] if methods else ""


def placed_by_bounds(x: Any, time: Any) -> Any:
    """An xarray object with each time inside the step that its bounds describe.

    Many models stamp January's mean 1 February. Such times move to the start of their step. The
    coordinate `time` also gets the attribute `INTERVAL`, and any of its companions.
    """
    name = bounds_name(x, time)
    if name is None:
        return x
    index = time.variable.to_index_variable().to_index()
    edges = _edges(x.variables[name].transpose(time.dims[0], ...).values.reshape(-1, 2), index)
    if edges is None:
        return x
    dated = bool(dates.calendar(index))
    stamps = dates.to_ticks(index) if dated else index.to_numpy(float)
    margin = (edges.upper - edges.lower) / 50
    outside = (stamps < edges.lower - margin) | (stamps > edges.upper + margin)
    if outside.mean() > 0.5 and MENDED not in time.attrs:
        return x  # the bounds of other times, as xarray's resample leaves them

    fields = [v for v in x.data_vars.values() if time.dims[0] in v.dims and v.name != name]
    means = {time_method(v.attrs, time.name) for v in fields} - {""} != {"point"}
    attrs = {key: v for key, v in time.attrs.items() if key not in (MENDED, LONE, CUT_SHORT)}
    attrs |= {LONE: 1} if len(stamps) == 1 else {}
    short = np.zeros(len(stamps), bool)
    if means and edges.width > 0:
        late = _are_late(stamps, edges)
        edges, short = _completed(edges)
        if dated:
            edges, note = _mended(edges, index)
            attrs |= {MENDED: note} if note else {}
        attrs |= {MOVED: 1} if late else {}
        if late or _are_astray(stamps, edges) or (dated and _straddle_months(index, edges)):
            stamps = _starts(edges, index)
            index = dates.from_ticks(stamps, index) if dated else stamps
    start = float(np.mean(edges.lower - stamps))
    interval = np.array([start, start + edges.width, edges.step]) / (DAY if dated else 1)
    attrs[INTERVAL] = interval.tolist()
    if short.any():
        attrs[CUT_SHORT] = "; ".join(map(str, index[short]))
    moved = x.assign_coords({time.name: (time.dims, np.asarray(index), attrs)})
    moved[time.name].encoding = dict(time.encoding)
    return moved


def _edges(bounds: np.ndarray, index: Any) -> Edges | None:
    """The bounds in the terms of the index, if they are of its kind and none is missing."""
    import pandas as pd

    dated = bool(dates.calendar(index))
    kinds = {index.dtype.kind, bounds.dtype.kind}
    if not (kinds <= set("iuf") or (dated and len(kinds) == 1)) or pd.isna(bounds).any():
        return None
    if dated:
        bounds = dates.to_ticks(type(index)(bounds.ravel())).reshape(-1, 2)
    return Edges(*np.sort(bounds, axis=1).T)


def _completed(edges: Edges) -> tuple[Edges, np.ndarray]:
    """The bounds with a short first or last interval made whole, and which rows those are."""
    lower = edges.lower.copy()
    upper = edges.upper.copy()
    short = np.zeros(len(lower), bool)
    first = lower.argmin()
    last = lower.argmax()
    widths = upper - lower
    # Calendars have short steps of their own, such as the last dekad of February.
    if len(lower) < 4:
        width = widths.max()
        least = SHORT_AMONG_FEW * width
    else:
        width = edges.width
        least = min(SHORT * width, np.delete(widths, [first, last]).min())
    short[[first, last]] = widths[[first, last]] < least
    if short[first]:
        lower[first] = upper[first] - width
    if short[last]:
        upper[last] = lower[last] + width
    return Edges(lower, upper), short


def _mended(edges: Edges, like: Any) -> tuple[Edges, str]:
    """Bounds that a tool has left stale, as they must have been meant, and the reason."""
    width = edges.width
    step = edges.step
    if _were_averaged(edges, like):
        lower = (edges.lower + edges.upper - round(step)) // 2
        cause = "lie on no edge of a month, as xarray's coarsen leaves them"
        return Edges(lower, lower + round(step)), f"The time bounds {cause}"
    missing = _missing_step(edges, like)
    if not missing:
        return edges, ""
    lower = edges.lower
    if missing > 27 * DAY:
        lower = dates.month_starts(dates.month_numbers(dates.from_ticks(lower, like)), like)
    cause = "seem to run from the first stamp of what was averaged to the last, as CDO writes them"
    return Edges(lower, lower + round(width + missing)), f"The time bounds {cause}"


def _were_averaged(edges: Edges, like: Any) -> bool:
    """Whether the bounds are the mean of those of the months or seasons that fill each step."""
    count = edges.step / edges.width
    if edges.width < 27 * DAY or count < 1.9 or abs(count / round(count) - 1) > 0.03:
        return False
    offsets = _offsets_in_month(edges.lower, like)
    if not np.ptp(offsets) and offsets[0] < DAY:  # true bounds, on the first of the month
        return False
    between_days = np.mean(offsets % DAY > 0) > 0.2
    starts = (edges.lower + edges.upper - round(edges.step)) // 2
    on_months = (_offsets_in_month(starts + 3 * DAY, like) <= 6 * DAY).all()
    return bool(on_months and (between_days or edges.width < 32 * DAY))


def _offsets_in_month(ticks: np.ndarray, like: Any) -> np.ndarray:
    return dates.place_in_month(dates.from_ticks(ticks, like))[0]


def _missing_step(edges: Edges, like: Any) -> float:
    """The step of the finer data that the bounds leave out, if they run from stamp to stamp."""
    width = edges.width
    step = edges.step
    if width > 1.5 * step > 27 * DAY:  # a running mean of months that were stamped in the middle
        in_the_middle = abs(np.median(_offsets_in_month(edges.lower, like)) - 15 * DAY) < 2 * DAY
        return step if step < 32 * DAY and in_the_middle else 0.0
    hole = step - width
    for finer in _FINER_STEPS:
        if abs(hole / finer - 1) < 0.06 and 2.8 < step / finer < 13:
            return hole
    return 0.0


def _are_late(stamps: np.ndarray, edges: Edges) -> bool:
    """Whether the rows are stamped at the end of their bounds, and so in the next step."""
    holes = np.sort(edges.lower)[1:] - np.sort(edges.upper)[:-1]
    if holes.size and 0 < np.median(holes) < edges.step / 10:
        return False  # bounds such as 1 to 31 January end inside their own step
    return bool(np.mean(stamps >= edges.upper) > 0.5)


def _are_astray(stamps: np.ndarray, edges: Edges) -> bool:
    """Whether the stamps lie outside their own steps, or at no one place in them."""
    places = (stamps - _step_starts(edges)) / edges.step
    beyond = edges.width > 1.5 * edges.step and np.median(places) > 0.97
    widths = edges.upper - edges.lower
    scatter = min(np.ptp(stamps - edges.lower - share * widths) for share in (0, 0.5, 1))
    scattered = scatter > 0.15 * min(edges.step, MONTH * DAY)
    return bool(beyond or np.mean(places < -0.1) > 0.5 or scattered)


def _straddle_months(index: Any, edges: Edges) -> bool:
    """Whether stamps fall on either side of a month's edge, as the middles of half years do."""
    return bool(edges.step > 45 * DAY and np.ptp(dates.place_in_month(index)[0]) > 20 * DAY)


def _step_starts(edges: Edges) -> np.ndarray:
    """Where each row's own step starts. That of a running mean is the middle one."""
    if edges.width > 1.5 * edges.step:
        return edges.lower + (edges.upper - edges.lower - edges.step) / 2
    return edges.lower


def _starts(edges: Edges, like: Any) -> np.ndarray:
    """The same as stamps: monthly ones on the first, if they are all within three days of one."""
    starts = _step_starts(edges)
    if not dates.calendar(like):
        return starts
    ticks = np.rint(starts).astype(np.int64)
    if edges.step < 27 * DAY:
        return ticks
    firsts = dates.month_starts(dates.month_numbers(dates.from_ticks(ticks + 3 * DAY, like)), like)
    return firsts if (np.abs(firsts - ticks) <= 3 * DAY).all() else ticks


def _usual(lengths: np.ndarray, quantile: float) -> float:
    """The mean of the lengths that differ from a typical one no more than months do."""
    typical = np.quantile(lengths, quantile, method="lower")
    return float(lengths[np.abs(lengths - typical) <= 0.15 * typical].mean())
