"""What every preprocessing step has in common."""

import math
import numbers
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from jaxlim.data.layout import Layout
from jaxlim.data.time import TimeAxis
from jaxlim.errors import InputError

PIECE = 2**22  # values: a large grid is worked on in pieces of this size


@dataclass(frozen=True, eq=False)
class State:
    """What a step knows: its input's columns, the training's clock, and what it has learnt."""

    layout: Layout
    clock: TimeAxis
    learnt: dict[str, np.ndarray]


@dataclass(frozen=True)
class Step:
    """The base of the steps: settings only, which a `Pipeline` pairs with a `State`.

    A step turns `x` into `y`, and is undone by `x = expand(y) + baseline(samples)`. `x` is a
    (time, n) float64 array, and `samples` counts each row's steps from the start of the training.
    A step of your own works in fits and forecasts, but cannot be saved.

    Examples:
        >>> class Halve(jl.preprocess.Step):
        ...     def apply(self, state, x, samples):
        ...         return x / 2
        ...
        ...     def expand(self, state, y):
        ...         return 2 * y
        >>> jl.preprocess.fit(Halve(), [2.0, 4.0]).transform([2.0, 4.0])
        array([1., 2.])
    """

    uses_time: ClassVar[bool] = True
    smooths: ClassVar[bool] = False

    @property
    def looks_ahead(self) -> bool:
        """Whether a value depends on later samples."""
        return False

    @property
    def follows_data(self) -> bool:
        """Whether the baseline also draws on the past of the data in hand, through `seeing`."""
        return False

    def learn(self, state: State, x: np.ndarray, samples: np.ndarray) -> dict[str, np.ndarray]:
        """The step's parameters, from the rows of all runs together."""
        return {}

    def apply(self, state: State, x: np.ndarray, samples: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def expand(self, state: State, y: np.ndarray) -> np.ndarray:
        return y

    def baseline(self, state: State, samples: np.ndarray) -> np.ndarray | float:
        return 0.0

    def seeing(self, state: State, x: np.ndarray, samples: np.ndarray, lead: float = 0.0) -> State:
        """The state for a baseline that is wanted `lead` samples after each of the rows `x`."""
        return state

    def reach(self, state: State) -> int:
        """How many rows of the data in hand a filter needs before a row, to give its value."""
        return 0

    def undo(self, state: State, y: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """The inverse of `apply`."""
        return self.expand(state, y) + self.baseline(state, samples)

    def output(self, state: State) -> Layout:
        return state.layout

    def warn_beyond_training(self, state: State, samples: np.ndarray) -> None:
        """Warn if the baseline is wanted at times of which the training says too little."""

    def notes(self, state: State) -> tuple[str, ...]:
        """Sentences for a summary, on what the step chose from the data."""
        return ()

    def _require(self, name: str, kind: type, least: float = 0) -> None:
        """Check that a setting is a number above `least`, and store it as a plain one."""
        value: Any = getattr(self, name)
        wanted = numbers.Integral if kind is int else numbers.Real
        number: Any = value if isinstance(value, wanted) and value is not True else math.nan
        if not least < number < math.inf:
            what = f"an integer of {least + 1} or more" if kind is int else "a positive number"
            raise InputError(f"{type(self).__name__}'s {name} must be {what}, not {value!r}.")
        object.__setattr__(self, name, kind(value))


def gap_patterns(x: np.ndarray) -> Iterator[tuple[np.ndarray, list[int]]]:
    """Groups of columns with the same gaps: the mask of their known rows, and their numbers."""
    known = ~np.isnan(x)
    groups: dict[bytes, list[int]] = {}
    for column, bits in enumerate(np.packbits(known, axis=0).T):
        groups.setdefault(bits.tobytes(), []).append(column)
    return ((known[:, columns[0]], columns) for columns in groups.values())


def column_means(x: np.ndarray) -> np.ndarray:
    """Means over the known rows: NaN where there is none, and exact for a constant column."""
    top = np.fmax.reduce(x, axis=0, initial=np.nan)
    known = ~np.isnan(x)
    return top + np.sum(x - top, axis=0, where=known) / np.maximum(known.sum(axis=0), 1)


def weighted_sums(x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """`x @ weights`, which is NaN only where a missing value has a weight."""
    used = weights.any(axis=1)
    x = x[:, used]
    missing = np.isnan(x)
    sums = np.where(missing, 0, x) @ weights[used]
    if missing.any():
        sums[missing @ (weights[used] != 0)] = np.nan
    return sums
