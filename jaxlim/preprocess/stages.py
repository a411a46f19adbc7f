"""Passes through a pipeline's stages, each of which is a step with what it has learnt."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxlim import limits
from jaxlim.data.layout import Layout
from jaxlim.data.series import Series
from jaxlim.data.time import TimeAxis
from jaxlim.errors import InputError
from jaxlim.preprocess.step import State, Step

Stages = Sequence[tuple[Step, State]]


def baseline(stages: Stages, n: int, samples: np.ndarray, used: np.ndarray) -> np.ndarray:
    """What stages with `n` outputs take out at `samples`. Only `used` rows draw warnings."""
    y = np.zeros((len(samples), n))
    for step, state in reversed(stages):
        step.warn_beyond_training(state, samples[used])
        y = step.expand(state, y) + step.baseline(state, samples)
    return y


def undone(stages: Stages, y: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Preprocessed rows in the original columns."""
    used = samples[has_data(y)]
    for step, state in reversed(stages):
        step.warn_beyond_training(state, used)
        y = step.undo(state, y, samples)
    return y


def smoothed(stages: Stages, x: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """`x` with the effect of the filters among the stages, and no other."""
    if not any(step.smooths for step, _ in stages):
        return x
    step, state = stages[0]
    y = step.apply(state, x, samples)
    smooth = smoothed(stages[1:], y, samples)
    return smooth if step.smooths else x + step.expand(state, smooth - y)


def seeing(stages: Stages, x: np.ndarray, samples: np.ndarray, ahead: float) -> Stages:
    """The stages, for baselines `ahead` samples after each row of `x`, which draw on its past."""
    if not any(step.follows_data for step, _ in stages):
        return stages
    step, state = stages[0]
    later = stages[1:]
    if any(each.follows_data for each, _ in later):
        later = seeing(later, step.apply(state, x, samples), samples, ahead)
    return [(step, step.seeing(state, x, samples, ahead)), *later]


def samples_of(steps: Sequence[Step], clock: TimeAxis, series: Series) -> np.ndarray:
    """Each row's place on the clock. Steps that ignore time take data at any step."""
    timed = any(step.uses_time for step in steps)
    return clock.samples(series) if timed else np.zeros(len(series.values))


def has_data(values: Any) -> np.ndarray:
    """Which rows hold any value."""
    return ~np.isnan(np.asarray(values)).all(axis=1)


def check_size(rows: int, layout: Layout) -> None:
    """Refuse so many rows if they would not fit in memory."""
    remedy = "Preprocess a shorter stretch or a coarser grid."
    limits.check_bytes(8 * rows * len(layout.names), "The series in memory", remedy)


def loaded(series: Series) -> np.ndarray:
    """A float64 copy of the values."""
    check_size(len(series.values), series.layout)
    x = np.asarray(series.values).astype(float)
    if np.isinf(x).any():
        row, column = np.argwhere(np.isinf(x))[0]
        raise InputError(
            f"Column {series.layout.names[column]!r} is infinite in row {row}. Replace such "
            "values with NaN to treat them as gaps."
        )
    return x


def frozen(arrays: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Float64 copies that cannot be written to."""
    copies = {name: np.array(array, float, order="C") for name, array in arrays.items()}
    for copy in copies.values():
        copy.flags.writeable = False
    return copies
