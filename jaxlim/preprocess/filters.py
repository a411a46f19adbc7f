"""Steps that smooth. They keep the length of the series, and cannot be undone."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from jaxlim.errors import InputError
from jaxlim.preprocess.step import State, Step, gap_patterns


@dataclass(frozen=True)
class RunningMean(Step):
    """The mean over a window of `width`, in the unit of dt.

    It is NaN wherever the window meets a gap or an end. A centred window of an even number of
    samples takes one more, with half weights at its ends. With `centred=False` the window ends
    at the sample, and so uses no later one.

    Examples:
        >>> x = np.array([0.0, 3.0, 6.0, 0.0])
        >>> jl.preprocess.fit(jl.preprocess.RunningMean(3), x).transform(x)
        array([nan,  3.,  3., nan])
    """

    width: float
    centred: bool = True
    smooths: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self._require("width", float)
        object.__setattr__(self, "centred", bool(self.centred))

    @property
    def looks_ahead(self) -> bool:
        return self.centred

    def reach(self, state: State) -> int:
        return math.ceil(state.clock.in_samples(self.width))

    def weights(self, count: int) -> np.ndarray:
        """The weights of the rows in a window of `count` samples."""
        weights = np.full(count, 1 / count)
        return np.convolve(weights, [0.5, 0.5]) if self.centred and count % 2 == 0 else weights

    def apply(self, state: State, x: np.ndarray, samples: np.ndarray) -> np.ndarray:
        count = state.clock.in_samples(self.width)
        if count % 1:
            raise InputError(
                f"The width of a running mean, {self.width:g}, must be a multiple of "
                f"dt = {state.clock.dt or 1:g}."
            )
        y = np.full_like(x, np.nan)
        if count <= len(x) and len(weights := self.weights(int(count))) <= len(x):
            size = len(weights)
            windows = np.lib.stride_tricks.sliding_window_view(x, size, axis=0)
            first = size // 2 if self.centred else size - 1
            y[first : first + len(windows)] = np.einsum("tnw,w->tn", windows, weights)
        return y


@dataclass(frozen=True)
class LowPass(Step):
    """A Butterworth filter that damps periods shorter than `period`, in the unit of dt.

    It runs forwards and backwards, which shifts no phase and halves the amplitude at `period`.
    With `centred=False` it runs forwards only, which uses no later sample, delays the series,
    and halves the power at `period`. Each stretch between gaps is filtered alone, and is NaN
    until the filter's start has decayed to 1%: about one `period` at the default order.

    Examples:
        >>> x = np.cos(np.pi * np.arange(100))  # a period of 2
        >>> y = jl.preprocess.fit(jl.preprocess.LowPass(10), x).transform(x)
        >>> bool(np.nanmax(np.abs(y)) < 0.02)
        True
    """

    period: float
    centred: bool = True
    order: int = 2
    smooths: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self._require("period", float)
        self._require("order", int)
        object.__setattr__(self, "centred", bool(self.centred))

    @property
    def looks_ahead(self) -> bool:
        return self.centred

    def reach(self, state: State) -> int:
        return 3 * self._design(state)[1]  # the start has then decayed to a millionth

    def _design(self, state: State) -> tuple[np.ndarray, int]:
        """The filter's sections, and the rows in which its start decays to 1%."""
        from scipy import signal

        length = state.clock.in_samples(self.period)
        if length <= 2:
            raise InputError(
                f"The period of a low-pass filter, {self.period:g}, must be more than two "
                f"samples, of dt = {state.clock.dt or 1:g} each."
            )
        zeros, poles, gain = signal.butter(self.order, 2 / length, output="zpk")
        sections = signal.zpk2sos(zeros, poles, gain)
        head = max(self.order, math.ceil(math.log(0.01) / math.log(max(*abs(poles), 0.01))))
        return sections, head

    def apply(self, state: State, x: np.ndarray, samples: np.ndarray) -> np.ndarray:
        from scipy import signal

        sections, head = self._design(state)
        tail = head if self.centred else 0

        y = np.full_like(x, np.nan)
        for known, columns in gap_patterns(x):
            edges = np.flatnonzero(np.diff(known, prepend=False, append=False)).reshape(-1, 2)
            for start, stop in edges[edges[:, 1] - edges[:, 0] > head + tail]:
                level = x[start, columns]  # the filter starts at rest at this level
                stretch = x[start:stop, columns] - level
                if self.centred:
                    smooth = signal.sosfiltfilt(sections, stretch, axis=0, padtype=None)
                else:
                    smooth = signal.sosfilt(sections, stretch, axis=0)
                y[start + head : stop - tail, columns] = level + smooth[head : len(smooth) - tail]
        return y
