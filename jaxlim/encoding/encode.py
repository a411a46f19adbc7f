"""`encode`: the one way from a user's data to the anomalies of a fitted model."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxlim._jax.control import is_traced
from jaxlim.data.checks import check_finite
from jaxlim.data.layout import Layout
from jaxlim.data.series import Series, align, as_series, holds_runs
from jaxlim.data.single_state import on_cadence, with_time_axis
from jaxlim.encoding import checks, likeness
from jaxlim.encoding.arguments import as_table
from jaxlim.encoding.fitted import Fitted
from jaxlim.encoding.inputs import with_inputs
from jaxlim.encoding.labels import Labels
from jaxlim.encoding.output import Output
from jaxlim.encoding.rows import ALL, Rows, less
from jaxlim.encoding.seasonality import warn_if_cycle_is_new
from jaxlim.errors import InputError
from jaxlim.statespace.filtering import ModelAndData


@dataclass(frozen=True, eq=False)
class Encoded:
    """A series beside a fitted model.

    Attributes:
        data: the model, and the series as anomalies in its variables, with any inputs.
        output: the way from those back to the variables in which results are wanted.
        values: the series in those variables, before any index, `(time, m)`.
    """

    data: ModelAndData
    output: Output
    values: Any

    @property
    def rows(self) -> Rows:
        """Where the rows lie in time."""
        return self.output.rows

    @property
    def series(self) -> Series | None:
        """`values` with their labels, or None if they are traced."""
        return self.rows.times

    @property
    def labels(self) -> Labels:
        """What the fit remembers of its data."""
        return self.rows.fitted.labels

    def target(self, part: slice = ALL) -> Any:
        """What a forecast is of, `(time, m)`: the series, smoothed by any filter of the fit's."""
        values = self._smoothed[part]
        if self.output.pipeline is not None:
            values = np.asarray(values, float)
        return self.output.summed(values)

    def anomalies(self, part: slice = ALL) -> Any:
        """The target less the mean state, `(time, m)`, in the model's precision."""
        dtype = self.rows.fitted.dtype
        anomalies = less(self.target(part), self.output.climate(0.0, part), dtype)
        return anomalies if anomalies.dtype == dtype else anomalies.astype(dtype)

    @cached_property
    def _smoothed(self) -> Any:
        pipeline = self.output.pipeline
        if pipeline is None or self.series is None or not pipeline.smooths:
            return self.values
        return pipeline.smoothed(self.series)


def encode(
    fit: Any,
    x: Any,
    *,
    dt: Any = None,
    start: str = "history",
    phase: Any = None,
    inputs: Any = None,
    original: bool = True,
    index: Any = None,
    needs_inputs: bool = True,
    cells: bool = False,
) -> Encoded:
    """Check `x` against a fit, or a bare model with its `dt`, and turn it into anomalies.

    The arguments up to `index` are those of `jaxlim.forecast`. A caller that runs no filter passes
    `needs_inputs=False`, and a forced fit is then accepted without its inputs. With `cells`, the
    caller will itself use the maps that have too many gaps to tell their PCs.
    """
    fitted = Fitted.of(fit, dt)
    x = with_time_axis(x, fitted.labels.layout())
    if holds_runs(x):
        raise InputError("Pass one series here, not a list of runs: call once for each run.")
    if is_traced(x):
        series = None
        values = reduced = _traced_values(fitted, x)
        layout = fitted.labels.layout(original)
    else:
        fitted, given = on_step(fitted, as_series(x), "These data")
        series, inner = _preprocessed(fitted, given, cells)
        likeness.warn_of_other_levels(fitted, given.layout)
        likeness.warn_of_other_averaging(fitted, series, np.asarray(inner.values))
        layout = _output_layout(fitted.labels, given, series, original)
        series = series if original else inner
        values = np.asarray(series.values)
        reduced = np.asarray(inner.values)

    rows = Rows.placed(fitted, len(values), series, phase)
    if needs_inputs or inputs is not None:
        rows = with_inputs(rows, inputs)
    anomalies = less(reduced, rows.mean(), fitted.dtype)
    if series is not None:
        checks.require_a_start(values if cells else reduced)
        checks.warn_if_out_of_phase(rows, reduced)
        checks.warn_if_far(fitted, series, reduced, anomalies)
        warn_if_cycle_is_new(fitted, series, anomalies)
    output = Output.of(rows, layout, original, index)
    return Encoded(rows.model_and_data(anomalies, start), output, values)


def _traced_values(fitted: Fitted, x: Any) -> Any:
    if fitted.labels.preprocessing is not None:
        raise InputError("A fit with preprocessing needs values, so x cannot be traced.")
    values = as_table(x)
    if values.shape[1] != fitted.model.n:
        raise InputError(f"x has shape {values.shape}, but the model has n = {fitted.model.n}.")
    return values


def on_step(fitted: Fitted, series: Series, what: str) -> tuple[Fitted, Series]:
    """A series, called `what` in messages, on the fit's step. A bare model takes the series'."""
    series = on_cadence(series, fitted.labels.cadence)
    checks.require_cadence(series, fitted.labels, what)
    dt = series.dt if fitted.dt is None else fitted.dt
    series = as_series(series, None if is_traced(dt) else dt)
    if fitted.bare:
        fitted = replace(fitted, dt=dt, labels=replace(fitted.labels, time_unit=series.time_unit))
    return fitted, series


def _preprocessed(fitted: Fitted, given: Series, cells: bool) -> tuple[Series, Series]:
    """The data in the fit's order of columns, before and after its preprocessing."""
    labels = fitted.labels
    series = align(given, labels.layout())
    check_finite([series.values], series.layout.names)
    checks.warn_if_out_of_season(labels, series)
    if labels.preprocessing is None:
        return series, series
    checks.require_times(series, labels)
    inner = labels.preprocessing.apply(series)
    if not cells:
        checks.warn_if_maps_are_lost(series, inner, labels.preprocessing)
    return series, inner


def _output_layout(labels: Labels, given: Series, aligned: Series, original: bool) -> Layout:
    """The fit's columns. If it has no names of its own, it takes those of data that match it."""
    layout = labels.layout(original)
    in_place = aligned.values is given.values and layout == aligned.layout
    return given.layout if given.labelled and not labels.labelled and in_place else layout
