"""What a plume's axes say: the dates or seasons of its leads, and the mean that it shows."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxlim.data.series import Series
from jaxlim.data.time import dates, placing
from jaxlim.data.time.units import SECONDS
from jaxlim.encoding.encode import Encoded
from jaxlim.fitting.result import Fit
from jaxlim.plot import canvas
from jaxlim.preprocess import RunningMean
from jaxlim.statespace.windows import Window

MOST_TICKS = 13
MOST_WIDE_TICKS = 9  # for a mean of five rows or more, with a name such as NDJFM
LONGEST_SEASON = 6  # months: a longer mean is named by its first and last month
STRIDES = (1, 2, 3, 4, 6, 12)


class Tick(NamedTuple):
    """The name of a time, and a coarser one that is shown only where it changes."""

    fine: str
    coarse: str = ""


def window_of(fit: Any, encoded: Encoded, column: int, over: int) -> Window:
    """The rows that a value is a mean of, from the start of its own."""
    sampling = encoded.data.sampling
    start = sampling.delay - len(sampling.taps)
    end = sampling.delay
    if sampling.windows:
        start, end = sampling.whole_windows()[_source(encoded, column)]
    elif sampling.width < 1:  # a snapshot, or a mean of part of its row, stands for that row
        end = sampling.delay - (1 + sampling.width) / 2 + 1 if sampling.width else end + 1
        start = end - len(sampling.taps)

    pipeline = encoded.labels.preprocessing
    if pipeline is not None and isinstance(fit, Fit) and not fit.settings.noise:
        # Only fit_lim counts the running means of the preprocessing into its sampling.
        for step in pipeline.steps:
            if isinstance(step, RunningMean):
                more = step.width / float(fit.dt) - 1
                start -= more / 2 if step.centred else more
                end += more / 2 if step.centred else 0
    return Window(start - over + 1, end)


def _source(encoded: Encoded, column: int) -> int:
    """The variable of the model that has most weight in a column."""
    expansion = encoded.output.expansion
    return (
        column if expansion is None else int(np.abs(np.asarray(expansion.matrix)[column]).argmax())
    )


def averaging_words(window: Window, encoded: Encoded) -> str:
    """What kind of mean is shown, such as "3-month mean". It is empty for plain rows."""
    pipeline = encoded.labels.preprocessing
    filters = [step for step in (pipeline.steps if pipeline else ()) if step.smooths]
    if not all(isinstance(step, RunningMean) for step in filters):
        return "smoothed"
    if window.length <= 1:
        return ""
    unit = encoded.labels.time_unit
    length = window.length * float(encoded.rows.dt)
    return f"{_span(length, unit)} mean" if unit in SECONDS else f"mean over {length:.4g}"


def _span(length: float, unit: str) -> str:
    """Such as "5-month": in `unit`, or in a finer one if that makes it a small whole number."""
    for finer, seconds in SECONDS.items():
        count = length * SECONDS[unit] / seconds
        if seconds < SECONDS[unit] and not _is_whole(length) and _is_whole(count) and count < 100:
            return f"{count:.0f}-{finer}"
    return f"{length:.4g}-{unit}"


def _is_whole(count: float) -> bool:
    return math.isclose(count, round(count), rel_tol=1e-4)


def label_times(ax: Any, encoded: Encoded, row: int, steps: np.ndarray, window: Window) -> str:
    """Name some of the rows that lie so many `steps` after one, and return the axis's label.

    Positions on the axis are leads, in the unit of `dt`.
    """
    series = encoded.series
    dt = float(encoded.rows.dt)
    if series is None or series.time is None or not series.time.calendar:
        return canvas.titled("lead", encoded.labels.time_unit)
    stride = _stride(len(steps), MOST_TICKS if window.length < 5 else MOST_WIDE_TICKS)
    shown = steps[steps % stride == 0]
    texts = []
    last = ""
    for step in shown.tolist():
        tick = name_of(series, row, step, window)
        texts.append(tick.fine if tick.coarse == last else f"{tick.fine}\n{tick.coarse}")
        last = tick.coarse
    ax.set_xticks(shown * dt, texts, size="small")
    trailing = window.length > 1 and window.end == 1 and series.time.clock != "months"
    return "end of the mean" if trailing else ""


def _stride(count: int, most: int) -> int:
    least = -(-count // most)
    return next((stride for stride in STRIDES if stride >= least), 12 * -(-least // 12))


def name_of(series: Series, row: int, step: int, window: Window) -> Tick:
    """The name of the value so many rows after one, in a dated series."""
    axis = series.axis
    if axis.clock == "months":
        months = round(axis.step)
        begin = placing.start(axis) + (row + step) * months
        first = begin + window.start * months
        if first % 1 or window.length * months % 1:  # no whole months, so the row names it
            return _months(int(begin), months)
        return _months(int(first), max(round(window.length * months), 1))
    time = axis.shifted(step * (axis.dt or 1))[row]
    day = f"{time.day} {_month(time.month - 1)}"
    if axis.ticking and axis.step < SECONDS["day"]:
        return Tick(time.strftime("%H:%M:%S" if axis.step % 60 else "%H:%M"), day)
    return Tick(str(time.day), f"{_month(time.month - 1)} {time.year}")


def _months(first: int, count: int) -> Tick:
    """The name of so many months. A season belongs to the year of its middle, as DJF does."""
    year = str((first + count // 2) // 12)
    if count == 12 and first % 12 == 0:
        return Tick(year)
    if count > 12:
        last = first + count - 1
        ends = [f"{_month(each)} {each // 12}" for each in (first, last)]
        if first % 12 == count % 12 == 0:
            ends = [str(each // 12) for each in (first, last)]
        return Tick("\N{EN DASH}\n".join(ends))
    if count == 1:
        return Tick(_month(first), year)
    if count <= LONGEST_SEASON:
        return Tick("".join(_month(first + k)[0] for k in range(count)), year)
    return Tick(f"{_month(first)}\N{EN DASH}\n{_month(first + count - 1)}", year)


def _month(number: int) -> str:
    return dates.MONTH_NAMES[number % 12][:3].title()
