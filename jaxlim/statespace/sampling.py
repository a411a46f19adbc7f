"""How a record was sampled: what each row is a mean of, and where it lies in a cycle.

This is bookkeeping on the host, with time in samples. Row `k` stands for `[k, k + 1)`: a snapshot
is taken at its start, and a mean is centred on its middle.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from fractions import Fraction
from typing import Any

import numpy as np

from jaxlim import _arguments, limits
from jaxlim.errors import InputError
from jaxlim.statespace.windows import Window, parse_window, require_placeable, windows_by_variable

MAX_SLOTS = 750  # a longer cycle is followed at half as many points
SLIP = 1e-3  # of a cycle: by how much it may be stretched to repeat sooner, as 365.25 is to 365


@dataclass(frozen=True, repr=False)
class Sampling:
    """What a row is a mean of, and where the rows lie in a cycle.

    Attributes:
        width: the share of its interval over which a plain sample is a mean; 0 for snapshots.
        taps: the weights of a running mean of such samples, the latest first.
        delay: the time from the start of a row to the last instant that it holds.
        length: the samples in a cycle; 0 if the model has none.
        slots: the number of equally spaced places in the cycle at which a row can start.
        origin: the first of those places.
        windows: if the variables differ in their averaging, the window of each. `width` is then
            1, and `taps` are those of any further running mean of the rows.
    """

    width: float = 0.0
    taps: tuple[float, ...] = (1.0,)
    delay: float = 0.0
    length: float = 0.0
    slots: int = 1
    origin: float = 0.0
    windows: tuple[Window, ...] = ()

    def __repr__(self) -> str:
        # Checkpoints know a study by this text, so the windows stay out of it unless they are used.
        shown = [f.name for f in fields(self) if f.name != "windows" or self.windows]
        return f"Sampling({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"

    @classmethod
    def of(cls, averaged: Any, dt: Any, names: Sequence[str] = ()) -> "Sampling":
        """The sampling that a user gives as `averaged`, for the variables `names`.

        That is a length of time, a pair of start and end, or a dict of either for each variable.
        0 and None are snapshots.
        """
        if averaged is None:
            return cls()
        _arguments.require_concrete(
            list(averaged.values()) if isinstance(averaged, Mapping) else averaged, "averaged"
        )
        if isinstance(averaged, Mapping):
            _arguments.require_concrete(dt, "With averaged=, dt")
            windows = windows_by_variable(averaged, float(dt), names)
            return cls._of_windows(windows, float(dt), [f"averaged[{name!r}]" for name in names])
        if isinstance(averaged, tuple):
            _arguments.require_concrete(dt, "With averaged=, dt")
            window = parse_window(averaged, float(dt), "averaged")
            return cls._of_windows([window], float(dt), ["averaged"])
        if np.ndim(averaged) or np.asarray(averaged).dtype.kind not in "iuf":
            raise InputError(
                "averaged must be one length of time, a tuple (start, end), or a dict with either "
                f"for each variable, but is {averaged!r}."
            )
        if not 0 <= float(averaged) < math.inf:
            raise InputError(
                f"averaged, the time of which each sample is a mean, cannot be negative or "
                f"infinite, but is {float(averaged):g}. Give 0 for snapshots."
            )
        if averaged == 0:
            return cls()
        _arguments.require_concrete(dt, "With averaged=, dt")
        width = float(averaged) / float(dt)
        if width < 1 - 1e-6:
            return cls(width, delay=(1 + width) / 2)
        count = _arguments.multiple(averaged, dt, "averaged")
        return cls(1.0, (1 / count,) * count, (1 + count) / 2)

    @classmethod
    def _of_windows(
        cls, windows: Sequence[Window], dt: float, origins: Sequence[str]
    ) -> "Sampling":
        first = windows[0]
        alike = len(set(windows)) == 1
        if alike and first.length <= 1:
            return cls(first.length, delay=first.end)
        if alike and first.length % 1 == 0:
            count = round(first.length)
            return cls(1.0, (1 / count,) * count, first.end)
        for window, origin in zip(windows, origins, strict=True):
            require_placeable(window, dt, origin)
        return cls(1.0, delay=float(max(window.last for window in windows)), windows=tuple(windows))

    @classmethod
    def by_part(cls, count: int) -> "Sampling":
        """Snapshots at the start of each of so many parts of a cycle."""
        return cls(length=float(count), slots=count)

    def smoothed(self, weights: Sequence[float], ahead: float) -> "Sampling":
        """After a running mean, whose window ends `ahead` rows after the row that it is put at."""
        taps = tuple(np.convolve(self.taps, weights).tolist())
        return replace(self, taps=taps, delay=self.delay + ahead)

    def in_cycle(self, length: float | None, turns: Any = (0.0,)) -> "Sampling":
        """For a cycle of `length` samples, with rows that start at the shares `turns` of it."""
        if not length:
            return replace(self, length=0.0, slots=1, origin=0.0)
        slots, cycles = _repeat(float(length))
        sampling = replace(self, length=slots / cycles, slots=slots)
        places = np.asarray(turns, float) * slots
        offset = round(float(places[0] - np.floor(places[0] + 1e-6)), 6)
        on_grid = np.abs((places - offset + 0.5) % 1 - 0.5).max() < 1e-4
        return replace(sampling, origin=abs(offset) * sampling.spacing if on_grid else 0.0)

    @property
    def intervals(self) -> int:
        """How many intervals a row holds means of; 0 for plain snapshots."""
        return len(self.weights()) if self.width or len(self.taps) > 1 else 0

    @property
    def is_running(self) -> bool:
        """Whether the means of successive rows overlap, for any variable."""
        return bool(self.overlapping().any())

    def overlapping(self) -> np.ndarray:
        """Whether the means of successive rows overlap: for all variables, or for each."""
        return (self.weights() > 0).sum(0) > 1

    @property
    def averaged(self) -> float:
        """The time of which a row is a mean. With windows, that of the longest."""
        if self.windows:
            return max(window.length for window in self.windows) + len(self.taps) - 1
        return self.width if len(self.taps) == 1 else round(1 / max(self.taps), 9)

    def whole_windows(self) -> list[Window]:
        """The window of each variable, as any further running mean has widened it."""
        ahead = self.delay - max(window.last for window in self.windows)
        behind = len(self.taps) - 1 - ahead
        return [Window(window.start - behind, window.end + ahead) for window in self.windows]

    @property
    def spans(self) -> tuple[Window, ...]:
        """The part of a step that is averaged, from the step's end: for all variables, or each."""
        if not self.windows:
            return (Window(-self.width, 0.0),)
        return tuple(Window(max(w.start - w.last, -1.0), w.end - w.last) for w in self.windows)

    def weights(self) -> np.ndarray:
        """The weight in a row of each of the last steps, the latest first: `(step, 1 or n)`."""
        if not self.windows:
            return np.array(self.taps)[:, None]
        end = max(window.last for window in self.windows)
        columns = [
            np.convolve(self.taps, [0.0] * (end - w.last) + [1 / w.intervals] * w.intervals)
            for w in self.windows
        ]
        count = max(map(len, columns))
        return np.stack([np.pad(column, (0, count - len(column))) for column in columns], axis=1)

    def kept_sums(self, n: int) -> np.ndarray:
        """Which sums the state holds, `(memory, n)`: those that a row to come has a share in."""
        weights = np.broadcast_to(self.weights()[: self.intervals], (self.intervals, n))
        return np.cumsum(weights[::-1], axis=0)[::-1] > 0

    def sums(self, n: int) -> int:
        """How many entries the state has in front of the system's own, which begin with `x`."""
        return int(self.kept_sums(n).sum())

    @property
    def spacing(self) -> float:
        """The time from one slot to the next."""
        return self.length / self.slots

    def slots_of(self, turns: Any) -> np.ndarray:
        """The slots of rows that start at the shares `turns` of the cycle."""
        if not self.length:
            return np.zeros(np.shape(turns), np.int32)
        places = (np.asarray(turns, float) * self.length - self.origin) / self.spacing
        return np.floor(places + 0.5).astype(np.int32) % self.slots

    def ahead(self, samples: Any) -> np.ndarray:
        """The slot that lies `samples` after each slot, with a last axis for those."""
        moves = np.floor(np.asarray(samples) / (self.spacing or math.inf) + 0.5).astype(np.int32)
        return (moves[..., None] + np.arange(self.slots, dtype=np.int32)) % self.slots


SNAPSHOTS = Sampling()  # of a stationary model


def even_turns(rows: int, period: float | None, dt: Any, phase: Any = None) -> np.ndarray:
    """The share of the cycle at each of so many undated rows, the first at the time `phase`."""
    if period is None:
        if phase is not None:
            raise InputError(
                "phase= is a place in a cycle, so it needs a periodic model or period=."
            )
        return np.zeros(1)
    _arguments.require_concrete((dt, phase, period), "For a periodic model, each of dt and phase")
    phase = 0.0 if phase is None else phase
    if np.ndim(phase) or np.asarray(phase).dtype.kind not in "iuf" or not np.isfinite(phase):
        raise InputError(f"phase must be one number, the time into the cycle, not {phase!r}.")
    limits.check_bytes(16 * rows, "The phases", "Use a shorter duration.")
    return ((float(phase) + float(dt) * np.arange(rows)) / period + 1e-12) % 1


def _repeat(length: float) -> tuple[int, float]:
    """So many samples, in so many cycles, bring the rows back to where they began."""
    if length > MAX_SLOTS:
        return MAX_SLOTS // 2, MAX_SLOTS // 2 / length
    most = max(int(MAX_SLOTS / length), 1)
    exact = Fraction(length).limit_denominator(most)
    if math.isclose(exact, length, rel_tol=1e-6):
        return exact.numerator, exact.denominator
    near = (q for q in range(1, most) if abs(round(q * length) / (q * length) - 1) < SLIP)
    cycles = next(near, most)
    return max(round(cycles * length), 1), cycles
