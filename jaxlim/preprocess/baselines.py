"""Steps that subtract a function of time: the mean cycle and the trend."""

import math
import numbers
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from jaxlim.data import cycle
from jaxlim.data.cycle.misplaced import warn_if_misplaced
from jaxlim.data.time import TimeAxis, dates
from jaxlim.data.time.placing import warn_of_other_intervals
from jaxlim.errors import DataWarning, InputError, warn
from jaxlim.preprocess.climatology import Climatology, Sliding, regress, whole_cycles
from jaxlim.preprocess.step import State, Step, column_means, gap_patterns

# A trend is doubtful where its highest term, and so its error, is this many times as large as at
# the ends of the training: 4.5 records beyond them for a line, and a third of one for a cubic.
_MAX_GROWTH = 10
_FINE = 200  # samples in a cycle: with more, part of a step makes no difference to its mean


@dataclass(frozen=True, repr=False)
class Cycle(Step):
    """Remove the mean cycle, and with it the mean.

    Args:
        period: "year", "week" or "day", or a time in the unit of dt. By default, the day for
            dated samples less than a day apart, and otherwise the year.
        harmonics: Fit a mean and this many harmonics. By default, each place in the cycle has
            its own mean (each calendar month, each hour of the local day), and three harmonics
            serve where the period is no whole number of samples, or a year of daily data.
        base: Learn the cycle from the first of these times to the last, both included, as in
            `("1991", "2020")`. Data without dates take numbers.
        sliding: Learn it afresh for each cycle, from this length of time before that cycle, in the
            unit of dt: 360 for 30 years of months. Only the past is used, by forecasts too, and
            new data carry it on. The first three cycles have too little past, and become gaps.

    A part of the cycle that the training did not see, such as summer in a record of winters, has
    no mean: data and forecasts there are NaN, with a warning.

    Examples:
        >>> x = np.array([1.0, 5.0, 3.0, 7.0])
        >>> jl.preprocess.fit(jl.preprocess.Cycle(2), x).transform(x)
        array([-1., -1.,  1.,  1.])
        >>> x = np.array([1.0, 5.0, 3.0, 7.0, 4.0, 9.0])
        >>> jl.preprocess.fit(jl.preprocess.Cycle(2, sliding=4), x).transform(x)
        array([nan, nan, nan, nan,  2.,  3.])
    """

    period: float | str | None = None
    harmonics: int | None = None
    base: tuple[Any, Any] | None = None
    sliding: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.period, str) and self.period not in cycle.NAMED_PERIODS:
            raise InputError(
                f"Cycle's period must be 'year', 'week', 'day' or a number, not {self.period!r}."
            )
        if not isinstance(self.period, str | None):
            self._require("period", float)
        if self.harmonics is not None:
            self._require("harmonics", int)
        if self.sliding is not None:
            self._require("sliding", float)
        if self.base is not None:
            object.__setattr__(self, "base", _checked_base(self.base))
        if self.base is not None and self.sliding is not None:
            raise InputError("A Cycle has a fixed base or a sliding one. Give only one of them.")

    def __repr__(self) -> str:
        shown = [f.name for f in fields(self) if f.name not in ("base", "sliding")]
        shown += [name for name in ("base", "sliding") if getattr(self, name) is not None]
        settings = ", ".join(f"{name}={getattr(self, name)!r}" for name in shown)
        return f"{type(self).__qualname__}({settings})"

    @property
    def follows_data(self) -> bool:
        return self.sliding is not None

    def learn(self, state: State, x: np.ndarray, samples: np.ndarray) -> dict[str, np.ndarray]:
        climatology = self._climatology(state.clock)
        rows = slice(None) if self.base is None else self._base_rows(state.clock, x, samples)
        seen = samples[rows][~np.isnan(x[rows]).all(axis=1)]
        self._require_enough(climatology, seen)
        if self.base is not None:
            self._warn_of_short_columns(state, x[rows], samples[rows], ~np.isnan(x).all(axis=0))
        uneven = {"uneven": np.ones(1)} if (samples % 1).any() else {}
        if self.sliding is not None:
            return self._sliding(state.clock, seen).learn(x, samples) | uneven
        learnt = climatology.learn(x[rows], samples[rows])
        anomalies = x - climatology.at(learnt, samples)
        variance = column_means((anomalies - column_means(anomalies)) ** 2)
        return learnt | uneven | {"variance": variance}

    def apply(self, state: State, x: np.ndarray, samples: np.ndarray) -> np.ndarray:
        length = self._climatology(state.clock).cycle.length
        if state.clock.timed and "uneven" not in state.learnt and length < _FINE:
            warn_of_other_intervals(state.clock, samples[0])
        if self.sliding is not None:
            y = x - self.baseline(self.seeing(state, x, samples), samples)
            new = ~np.isin(samples, state.learnt["past_samples"])  # the start has no past
            if not self._warn_of_hole(state, samples):
                _warn_if_lost(state, x[new], y[new], "cycle")
            return y
        mean = self.baseline(state, samples)
        if "variance" in state.learnt:
            warn_if_misplaced(
                x,
                lambda rows, by: self.baseline(state, samples[rows] + by) if by else mean[rows],
                state.learnt["variance"],
                length,
            )
        y = x - mean
        _warn_if_lost(state, x, y, "cycle")
        return y

    def baseline(self, state: State, samples: np.ndarray) -> np.ndarray:
        if self.sliding is None:
            return self._climatology(state.clock).at(state.learnt, samples)
        lead = float(state.learnt.get("lead", 0))
        return self._sliding(state.clock).at(state.learnt, samples, lead)

    def seeing(self, state: State, x: np.ndarray, samples: np.ndarray, lead: float = 0.0) -> State:
        if self.sliding is None:
            return state
        learnt = self._sliding(state.clock).seeing(state.learnt, x, samples)
        return replace(state, learnt=learnt | {"lead": np.array(lead)})

    def undo(self, state: State, y: np.ndarray, samples: np.ndarray) -> np.ndarray:
        if self.sliding is None:
            return y + self.baseline(state, samples)
        self._warn_of_hole(state, samples)
        return self._sliding(state.clock).restored(state.learnt, y, samples)

    def warn_beyond_training(self, state: State, samples: np.ndarray) -> None:
        unknown = np.isnan(state.learnt.get("means", np.zeros((1, len(state.layout.names)))))
        partly = unknown.any(axis=0) & ~unknown.all(axis=0)
        if "holes" in state.learnt:
            partly = state.learnt["holes"][0, 1] > 0
        if not partly.any():
            return
        lost = (np.isnan(self.baseline(state, samples)) & partly).any(axis=0)
        if lost.any():
            warn(
                f"The mean cycle of {state.layout.names[lost.argmax()]!r} was learnt on part of "
                "the cycle only. Results for times outside that part are NaN.",
                DataWarning,
            )

    def _warn_of_hole(self, state: State, samples: np.ndarray) -> bool:
        """Warn if the sliding window lacks much between the training and these rows, and say so."""
        rows = self._sliding(state.clock).hole_before(state.learnt, samples[0])
        if rows:
            warn(
                f"These data leave a hole of {rows} rows after the training data. Until it has "
                "left the sliding window, the mean cycle comes from fewer or older cycles, and "
                "values become gaps where those are too few. Pass the data from the end of the "
                "training on, with NaN for any that do not exist.",
                DataWarning,
            )
        return bool(rows)

    def _climatology(self, axis: TimeAxis) -> Climatology:
        period = self.period or ("day" if axis.in_samples("day") > 1 else "year")
        found = cycle.Cycle.on(axis, period)
        most = math.ceil(found.length / 2) - 1
        if self.harmonics and self.harmonics > most:
            raise InputError(
                f"A cycle of {found.length:g} samples has at most {most} harmonics, not "
                f"{self.harmonics}."
            )
        smooth = found.length % 1 or (period == "year" and (axis.ticking or found.length > 73))
        return Climatology(found, self.harmonics or (min(3, most) if smooth else 0))

    def _sliding(self, axis: TimeAxis, seen: np.ndarray | None = None) -> Sliding:
        """The sliding form. `seen` are the samples of the training, which must be long enough."""
        climatology = self._climatology(axis)
        length = climatology.cycle.length
        period = climatology.cycle.period
        sliding = Sliding(climatology, whole_cycles(axis.in_samples(self.sliding or 0), length))
        if sliding.cycles < 2:
            raise InputError(
                f"sliding={self.sliding:g} must be two or more whole cycles of {period:g}, in the "
                f"unit of dt: 30 of them are sliding={30 * period:.0f}."
            )
        if seen is not None and np.ptp(seen) + 1 <= sliding.fewest * length:
            raise InputError(
                f"A sliding Cycle starts after {sliding.fewest} cycles, and the record holds only "
                f"{(np.ptp(seen) + 1) / length:.2g}. Use a longer record, or a fixed Cycle."
            )
        return sliding

    def _base_rows(self, axis: TimeAxis, x: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """Which rows lie in the base period. The record should reach to both its ends."""
        assert self.base is not None
        first, last = self.base
        rows = axis.rows_between(first, last, samples) & ~np.isnan(x).all(axis=1)
        if not rows.any():
            raise InputError(
                f"The data hold nothing from {first} to {last}, the base of the Cycle. Give a base "
                "within the record, the earlier time first."
            )
        length = self._climatology(axis).cycle.length
        beyond = np.array([samples[rows].min() - length, samples[rows].max() + length])
        if axis.rows_between(first, last, beyond).any():
            warn(
                f"The data cover only {np.ptp(samples[rows]) / length:.0f} cycles of the base "
                f"period from {first} to {last}, so the mean cycle is that of a shorter time.",
                DataWarning,
            )
        return rows

    def _warn_of_short_columns(
        self, state: State, x: np.ndarray, samples: np.ndarray, has_data: np.ndarray
    ) -> None:
        """Warn of a column that spans under half of the rows of the base, which are `x`."""
        assert self.base is not None
        length = self._climatology(state.clock).cycle.length
        for rows, columns in gap_patterns(x):
            span = np.ptp(samples[rows]) + 1 if rows.any() else 0
            if 2 * span < np.ptp(samples) and has_data[columns].any():
                warn(
                    f"{state.layout.names[columns[has_data[columns].argmax()]]!r} covers only "
                    f"{span / length:.0f} cycle(s) of the base period from {self.base[0]} to "
                    f"{self.base[1]}, so its mean cycle is poorly known, or not at all. Choose a "
                    "base that all the columns cover.",
                    DataWarning,
                )
                return

    def _require_enough(self, climatology: Climatology, seen: np.ndarray) -> None:
        length = climatology.cycle.length
        if climatology.harmonics:
            enough = len(seen) > 2 * climatology.harmonics + 1 and np.ptp(seen) + 1 >= 0.98 * length
        else:
            enough = len(seen) >= 1.5 * len(np.unique(np.rint(seen) % length))
        if not enough:
            raise InputError(
                f"{len(seen)} samples are too few to tell a cycle of {length:g} samples from the "
                f"rest. Use a longer {'base' if self.base else 'record'} or a shorter period."
            )


@dataclass(frozen=True)
class Trend(Step):
    """Remove the least-squares polynomial in time. Degree 0 removes the mean alone.

    Used far beyond the times that it was learnt on, it gives a warning.

    Examples:
        >>> x = np.array([0.0, 2.0, 1.0, 3.0])
        >>> jl.preprocess.fit(jl.preprocess.Trend(), x).transform(x)
        array([-0.3,  0.9, -0.9,  0.3])
    """

    degree: int = 1

    def __post_init__(self) -> None:
        self._require("degree", int, -1)

    def learn(self, state: State, x: np.ndarray, samples: np.ndarray) -> dict[str, np.ndarray]:
        seen = samples[~np.isnan(x).all(axis=1)]
        if len(np.unique(seen)) <= self.degree + 1:
            raise InputError(
                f"{len(seen)} samples are too few for a trend of degree {self.degree}. Use a "
                "longer record or a lower degree."
            )
        span = np.array([seen.min(), seen.max()])
        spans = np.full((2, x.shape[1]), np.nan)
        for rows, columns in gap_patterns(x):
            if rows.sum() > self.degree + 1:
                spans[:, columns] = [[samples[rows].min()], [samples[rows].max()]]
        coefficients = regress(self._polynomials(span, samples), x)
        return {"span": span, "column_spans": spans, "coefficients": coefficients}

    def apply(self, state: State, x: np.ndarray, samples: np.ndarray) -> np.ndarray:
        known = ~np.isnan(x)
        first = known.argmax(axis=0)
        last = len(x) - 1 - known[::-1].argmax(axis=0)
        self._warn_if_far(state, np.where(known.any(axis=0), samples[[first, last]], np.nan))
        y = x - self.baseline(state, samples)
        _warn_if_lost(state, x, y, "trend")
        return y

    def warn_beyond_training(self, state: State, samples: np.ndarray) -> None:
        if samples.size:
            self._warn_if_far(state, np.array([[samples.min()], [samples.max()]]))

    def _warn_if_far(self, state: State, ends: np.ndarray) -> None:
        """`ends` holds the first and the last time at which each column's trend is wanted."""
        spans = state.learnt.get("column_spans")
        if spans is None:
            return
        scaled = 2 * (ends - spans.mean(axis=0)) / np.maximum(np.ptp(spans, axis=0), 1)
        growth = np.abs(np.polynomial.legendre.legval(scaled, np.eye(self.degree + 1)[-1]))
        far = (growth > _MAX_GROWTH).any(axis=0)
        if far.any():
            warn(
                f"The trend of degree {self.degree} in {state.layout.names[far.argmax()]!r} is "
                "extrapolated far beyond the times that it was learnt on, where it may be far "
                "off. Learn it on a longer record, or use a lower degree.",
                DataWarning,
            )

    def baseline(self, state: State, samples: np.ndarray) -> np.ndarray:
        return self._polynomials(state.learnt["span"], samples) @ state.learnt["coefficients"]

    def _polynomials(self, span: np.ndarray, samples: np.ndarray) -> np.ndarray:
        scaled = 2 * (samples - span.mean()) / np.ptp(span)
        return np.polynomial.legendre.legvander(scaled, self.degree)


def _checked_base(base: Any) -> tuple[Any, Any]:
    """The two ends of a base period, as numbers or text, which can be saved."""
    if isinstance(base, slice):
        base = base.start, base.stop
    if not isinstance(base, tuple | list | np.ndarray) or len(base) != 2:
        raise InputError(
            f"Cycle's base must be a first and a last time, as in ('1991', '2020'), not {base!r}."
        )
    return _plain_time(base[0]), _plain_time(base[1])


def _plain_time(time: Any) -> float | str:
    if isinstance(time, numbers.Real):
        return int(float(time)) if float(time).is_integer() else float(time)
    dates.parts_of(time)  # which checks it
    return str(time)


def _warn_if_lost(state: State, x: np.ndarray, y: np.ndarray, what: str) -> None:
    lost = np.isnan(y) & ~np.isnan(x)
    if lost.any():
        name = state.layout.names[lost.any(axis=0).argmax()]
        warn(
            f"{lost.sum()} values, the first in column {name!r}, become gaps: the training data "
            f"are too few to tell the {what} there.",
            DataWarning,
        )
