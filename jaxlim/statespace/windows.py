"""The window of time over which each variable is a mean, when they are not all alike."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxlim import _arguments, limits
from jaxlim.errors import InputError


class Window(NamedTuple):
    """From `start` to `end`, in samples from the start of a row. A snapshot has no length."""

    start: float
    end: float

    @classmethod
    def centred(cls, length: float) -> "Window":
        """A mean about the middle of its row, or for no length a snapshot at its start."""
        return cls((1 - length) / 2, (1 + length) / 2) if length else cls(0.0, 0.0)

    @property
    def length(self) -> float:
        """The time of which a value is a mean."""
        return self.end - self.start

    @property
    def last(self) -> int:
        """The end of the last interval that the window reaches into."""
        return math.ceil(self.end)

    @property
    def intervals(self) -> int:
        """Into how many intervals it reaches. A snapshot is the end of one."""
        return max(self.last - math.floor(self.start), 1)

    @property
    def is_placeable(self) -> bool:
        """Whether it is whole intervals, part of one, or the instant between two."""
        whole = self.start % 1 == 0 and self.end % 1 == 0
        return whole or (self.intervals == 1 and self.length > 0)

    def as_given(self, dt: Any) -> Any:
        """As `averaged=` takes it: a length if the window is centred, and else its two ends."""
        if np.allclose(self, Window.centred(self.length)):
            return self.length * dt
        return self.start * dt, self.end * dt


def parse_window(given: Any, dt: float, what: str) -> Window:
    """The window of a length or a pair of times, in the unit of `dt`."""
    _arguments.require_concrete(given, what)
    times = _arguments.numbers(given, what)
    if times.shape not in ((), (2,)) or times.dtype.kind not in "iuf":
        raise InputError(f"{what} must be a length of time or a pair (start, end), not {given!r}.")
    if not np.isfinite(times).all():
        raise InputError(f"{what} must be finite, but is {given!r}.")
    samples = times / dt
    whole = np.rint(samples)
    samples = np.where(np.isclose(samples, whole, rtol=1e-6, atol=1e-9), whole, samples)
    limits.check_lags(int(np.abs(samples).max()))
    window = Window(*samples.tolist()) if samples.ndim else Window.centred(float(samples))
    if window.length < 0:
        raise InputError(f"{what} is {given!r}, but a window cannot end before it starts.")
    return window


def require_placeable(window: Window, dt: float, what: str) -> None:
    """Refuse a window that cuts through the intervals of other rows."""
    if window.is_placeable:
        return
    count = max(round(window.length), 1)
    raise InputError(
        f"{what} gives a window from {window.start * dt:g} to {window.end * dt:g} after the start "
        "of its row, which cannot be placed: it must be whole rows, or lie within one. A mean of "
        "an even number of rows cannot be centred on a row, so give its start and end, such as "
        f"({(1 - count) * dt:g}, {dt:g}) for the last {count} rows or (0, {count * dt:g}) for the "
        f"next {count}."
    )


def windows_by_variable(
    averaged: Mapping[Any, Any], dt: float, names: Sequence[str]
) -> list[Window]:
    """A window for each variable, from a dict by name or index. The others are snapshots."""
    found: dict[int, Window] = {}
    for key, given in averaged.items():
        index = index_of(key, names)
        if index in found:
            raise InputError(f"averaged names {names[index]!r} twice.")
        found[index] = parse_window(given, dt, f"averaged[{key!r}]")
    return [found.get(index, Window(0.0, 0.0)) for index in range(len(names))]


def index_of(key: Any, names: Sequence[str]) -> int:
    """The place of the variable that a key of `averaged` stands for."""
    if isinstance(key, str) and key in names:
        return list(names).index(key)
    is_number = isinstance(key, int | np.integer) and not isinstance(key, bool)
    if is_number and -len(names) <= key < len(names):
        return int(key) % len(names)
    shown = ", ".join(map(repr, names[:12])) + (", ..." if len(names) > 12 else "")
    raise InputError(
        f"averaged names {key!r}, but the variables are {shown}. Give one of those names, or an "
        f"index from 0 to {len(names) - 1}."
    )
