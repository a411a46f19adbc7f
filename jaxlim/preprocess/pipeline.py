"""Fitted steps: apply them, undo them, and save them."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxlim import limits
from jaxlim.data.containers import as_native
from jaxlim.data.ensembles import joined, member_dims, members
from jaxlim.data.layout import Layout
from jaxlim.data.missing_codes import warn_of_codes
from jaxlim.data.same_form import in_form_of
from jaxlim.data.series import Series, align, as_runs, holds_runs
from jaxlim.data.time import TimeAxis
from jaxlim.errors import DataWarning, InputError, warn
from jaxlim.preprocess import stages
from jaxlim.preprocess.discarded import discarded_of
from jaxlim.preprocess.parsing import STEP_NAMES
from jaxlim.preprocess.projection import projection_of
from jaxlim.preprocess.step import PIECE, State, Step, weighted_sums


@dataclass(frozen=True, eq=False, repr=False)
class Pipeline:
    """Preprocessing steps with what they learnt. It is immutable, and compares by content.

    Its inverse is affine: `original = y @ matrix.T + offset(series)`. Filters invert as the
    identity, and EOFs give back only what they kept.

    Attributes:
        steps: The steps, in order.
        layout: The original columns.
        output_layout: The columns after the last step.

    Examples:
        >>> pipeline = jl.preprocess.fit("zscore", np.array([1.0, 3.0]))
        >>> pipeline.inverse(np.array([0.0, 2.0]))
        array([2., 4.])
    """

    steps: tuple[Step, ...]
    layout: Layout
    output_layout: Layout
    _clock: TimeAxis
    _states: tuple[State, ...]
    _land: tuple[int, ...]

    @property
    def looks_ahead(self) -> bool:
        """Whether a step uses later samples, which flatters a forecast's skill."""
        return any(step.looks_ahead for step in self.steps)

    @property
    def smooths(self) -> bool:
        """Whether a step is a filter."""
        return any(step.smooths for step in self.steps)

    @property
    def follows_time(self) -> bool:
        """Whether a step, such as a cycle or a trend, must know where in time the rows lie."""
        return any(step.uses_time and not step.smooths for step in self.steps)

    @property
    def reach(self) -> int:
        """How many rows the filters need before a row, to give its value."""
        return sum(step.reach(state) for step, state in self._stages)

    @property
    def explained_variance(self) -> np.ndarray | None:
        """The share of the weighted variance in each EOF, or None without an EOF step.

        With EOFs for each field, it is the share of that field's own variance.
        """
        found = (state.learnt.get("explained_variance") for state in reversed(self._states))
        return next((shares for shares in found if shares is not None), None)

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences for a summary, on the choices that the steps made from the data."""
        return tuple(note for step, state in self._stages for note in step.notes(state))

    @cached_property
    def matrix(self) -> np.ndarray:
        """The linear part of the inverse, (n_original, n_model), with rows of NaN on land."""
        n = len(self.output_layout.names)
        remedy = "Reduce the variables with an EOF step."
        limits.check_bytes(8 * n * len(self.layout.names), "The inverse's matrix", remedy)
        columns = np.eye(n)
        for step, state in reversed(self._stages):
            columns = step.expand(state, columns)
        columns = self._masked(columns)
        columns.flags.writeable = False
        return columns.T

    @property
    def discarded_variance(self) -> np.ndarray:
        """The training variance that EOF steps dropped, in each original column. 0 on land."""
        return self._discarded[0]

    @property
    def discarded_factor(self) -> np.ndarray | None:
        """`F`, (r, n_original), with `FᵀF` the training covariance of what EOF steps dropped.

        It is 0 on land. On a large grid it holds the leading part, and the rest of
        `discarded_variance` is taken as uncorrelated. It is None without an EOF step, and in
        files of format 1.
        """
        steps = [state.learnt for state in self._states if "discarded" in state.learnt]
        return self._discarded[1] if steps and all("factor" in each for each in steps) else None

    @property
    def discarded_memory(self) -> np.ndarray | None:
        """The correlation from one row to the next of each pattern in `discarded_factor`, (r,).

        It is None where that is, and in files from before format 3.
        """
        steps = [state.learnt for state in self._states if "discarded" in state.learnt]
        if not steps or not all("memory" in each for each in steps):
            return None
        return np.concatenate([each["memory"] for each in reversed(steps)])

    @cached_property
    def projection(self) -> np.ndarray:
        """The linear part of the steps, (n_model, n_original), without filters. 0 on land."""
        rows = projection_of(self._stages, len(self.output_layout.names))
        rows[:, list(self._land)] = 0
        rows.flags.writeable = False
        return rows

    def offset(
        self, series: Series, lead: float = 0.0, weights: Any = None, part: slice = slice(None)
    ) -> np.ndarray:
        """The cycle, trend and means, (time, n_original), at `lead` after each time of `series`.

        With `weights` for the columns it is their weighted sum, (time, 1), or one for each column
        of a matrix of weights. `part` picks some of the rows.
        """
        ahead = float(lead) / (series.dt or self._clock.dt or 1)
        samples = self._samples(series)[part] + ahead
        values = series.values[part]
        seeing = self._seeing(series, ahead)

        def baseline(rows: slice) -> np.ndarray:
            stages.check_size(len(samples[rows]), self.layout)
            used = stages.has_data(values[rows])
            n = len(self.output_layout.names)
            return self._masked(stages.baseline(seeing, n, samples[rows], used))

        if weights is None:
            return baseline(slice(None))
        size = max(PIECE // len(weights), 1)
        pieces = (baseline(slice(start, start + size)) for start in range(0, len(samples), size))
        return np.concatenate([weighted_sums(x, weights.reshape(len(weights), -1)) for x in pieces])

    def apply(self, series: Series) -> Series:
        """The preprocessed series, on the same times and in the same precision."""
        series = align(series, self.layout)
        if not self.steps:
            return series
        x = stages.loaded(series)
        samples = self._samples(series)
        warn_of_codes(x, self.layout)
        if self.follows_time and self._clock.is_guess(series, x, samples):
            warn(
                "With no times to go by, a cycle or a trend is removed as if these data had the "
                "same row 0 as the training data, but their values differ. If they start "
                "elsewhere, give both a time index.",
                DataWarning,
            )
        for step, state in self._stages:
            x = step.apply(state, x, samples)
        x = x.astype(series.values.dtype, copy=False)
        return replace(series, values=x, layout=self.output_layout)

    def having_seen(self, series: Series) -> "Pipeline":
        """With any sliding cycle carried on through `series`, which later data need not repeat."""
        if not any(step.follows_data for step in self.steps):
            return self
        x = stages.loaded(align(series, self.layout))
        samples = self._samples(series)
        states = []
        for step, state in self._stages:
            states.append(step.seeing(state, x, samples))
            x = step.apply(state, x, samples)
        return replace(self, _states=tuple(states))

    def smoothed(self, series: Series) -> np.ndarray:
        """The values in the original columns and units, with the filters' effect and no other."""
        x = stages.loaded(align(series, self.layout))
        return stages.smoothed(self._stages, x, self._samples(series))

    def transform(self, x: Any) -> Any:
        """Preprocess an array, a pandas or xarray object, or a list of runs, into the same."""
        if holds_runs(x):
            return [self.transform(run) for run in x]
        x = as_native(x)
        if member_dims(x):
            return joined(self.transform(members(x)), x)
        return in_form_of(x, self.apply(as_runs(x)[0]))

    def inverse(self, y: Any) -> Any:
        """Take preprocessed data back to the original variables, grid and units."""
        if holds_runs(y):
            return [self.inverse(run) for run in y]
        y = as_native(y)
        if member_dims(y):
            return joined(self.inverse(members(y)), y)
        series = align(as_runs(y)[0], self.output_layout)
        stages.check_size(len(series.values), self.layout)
        x = stages.undone(self._stages, stages.loaded(series), self._samples(series))
        x = self._masked(x).astype(series.values.dtype, copy=False)
        return in_form_of(y, replace(series, values=x, layout=self.layout))

    def to_record(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """A JSON-able description and named arrays of floats, which `from_record` reads."""
        for step in self.steps:
            if type(step) not in STEP_NAMES.values():
                raise InputError(
                    f"{type(step).__name__} is a step of your own, and a file holds no code to "
                    "rebuild it. To save the fit, apply that step to the data beforehand."
                )
        return self._record()

    def _record(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        layout, arrays = self.layout.to_record()
        steps = []
        for number, (step, state) in enumerate(self._stages):
            keys = {name: f"step{number}_{name}" for name in state.learnt}
            arrays |= {key: state.learnt[name] for name, key in keys.items()}
            steps.append({"step": type(step).__name__, "settings": asdict(step), "arrays": keys})
        clock = self._clock.to_record()
        return {"layout": layout, "clock": clock, "land": list(self._land), "steps": steps}, arrays

    @classmethod
    def from_record(cls, description: Mapping[str, Any], arrays: Mapping[str, Any]) -> "Pipeline":
        """The inverse of `to_record`."""
        kinds = {kind.__name__: kind for kind in STEP_NAMES.values()}
        layout = Layout.from_record(description["layout"], arrays)
        clock = TimeAxis.from_record(description["clock"])
        output = layout
        steps = []
        states = []
        for entry in description["steps"]:
            steps.append(kinds[entry["step"]](**entry["settings"]))
            learnt = {name: arrays[key] for name, key in entry["arrays"].items()}
            states.append(State(output, clock, stages.frozen(learnt)))
            output = steps[-1].output(states[-1])
        return cls(tuple(steps), layout, output, clock, tuple(states), tuple(description["land"]))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Pipeline) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        sizes = f"{len(self.layout.names)} -> {len(self.output_layout.names)} variables"
        by_field = any(getattr(step, "by_field", False) for step in self.steps)
        if self.explained_variance is not None and not by_field:
            sizes += f", {self.explained_variance.sum():.1%} of the variance"
        return f"Pipeline([{', '.join(map(repr, self.steps))}], {sizes})"

    @cached_property
    def _digest(self) -> bytes:
        description, arrays = self._record()
        digest = hashlib.sha256(json.dumps(description, sort_keys=True, default=repr).encode())
        for _, array in sorted(arrays.items()):
            for piece in np.array_split(array.ravel(), array.size // PIECE + 1):
                digest.update(np.where(np.isnan(piece), np.nan, piece).tobytes())  # one form of NaN
        return digest.digest()

    @cached_property
    def _discarded(self) -> tuple[np.ndarray, np.ndarray]:
        """The variance that was dropped, and the factor of as much of it as has one."""
        return discarded_of(self._stages, len(self.output_layout.names))

    @property
    def _stages(self) -> list[tuple[Step, State]]:
        return list(zip(self.steps, self._states, strict=True))

    def _samples(self, series: Series) -> np.ndarray:
        return stages.samples_of(self.steps, self._clock, series)

    def _seeing(self, series: Series, ahead: float) -> stages.Stages:
        """The stages, where a baseline may draw on the past of `series`."""
        if not any(step.follows_data for step in self.steps):
            return self._stages
        if series.is_blank or series.layout != self.layout:  # it has only its times to give
            x = np.full((len(series.values), len(self.layout.names)), np.nan)
        else:
            x = stages.loaded(series)
        return stages.seeing(self._stages, x, self._samples(series), ahead)

    def _masked(self, x: np.ndarray) -> np.ndarray:
        x[:, list(self._land)] = np.nan
        return x
