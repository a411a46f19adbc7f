"""Rows that hold no data, for results that come from the model alone."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxlim._jax.control import namespace
from jaxlim.data.series import NO_TIMES, Series
from jaxlim.encoding.checks import require_times
from jaxlim.encoding.encode import on_step
from jaxlim.encoding.fitted import Fitted, require_own_inputs
from jaxlim.encoding.inputs import read_inputs, require_forced, values_for_rows, with_inputs
from jaxlim.encoding.output import Output
from jaxlim.encoding.rows import Rows
from jaxlim.errors import DataWarning, InputError, warn
from jaxlim.preprocess import Pipeline


def like_record(
    fit: Any,
    count: int,
    *,
    dt: Any = None,
    inputs: Any = None,
    original: bool = True,
    index: Any = None,
    needs_inputs: bool = True,
) -> Output:
    """The output for `count` rows that start as the fitted record did.

    Given no `inputs`, a forced fit is driven by those of its record, unless not `needs_inputs`.
    """
    fitted = Fitted.of(fit, dt)
    times = _record_times(fitted, count)
    rows = Rows.placed(fitted, count, times, _first_phase(fit, fitted, times))
    if inputs is not None or (needs_inputs and fitted.bare):
        rows = with_inputs(rows, inputs)
    elif needs_inputs and fitted.labels.input_names:
        rows = replace(rows, inputs=_recorded_inputs(fit, times))
    return Output.of(rows, fitted.labels.layout(original), original, index)


def like_inputs(
    fit: Any,
    inputs: Any,
    *,
    dt: Any = None,
    phase: Any = None,
    original: bool = True,
    index: Any = None,
) -> Output:
    """The output for the rows of `inputs`, which drive them as changes from their first row.

    Undated inputs start as the fitted record did, unless `phase` places them.
    """
    fitted = Fitted.of(fit, dt)
    labels = fitted.labels
    require_forced(labels, inputs)
    given = read_inputs(inputs, labels)
    count = len(given.values)
    values = values_for_rows(replace(given, axis=NO_TIMES), count, None)
    if given.axis.has_times:
        fitted, times = on_step(fitted, given, "The inputs")
    else:
        times = replace(_record_times(fitted, count), labelled=given.labelled)
        phase = _first_phase(fit, fitted, times) if phase is None else phase
    rows = replace(Rows.placed(fitted, count, times, phase), inputs=values - values[:1])
    return Output.of(rows, labels.layout(original), original, index)


def like_series(
    fit: Any,
    series: Series | int,
    *,
    dt: Any = None,
    phase: Any = None,
    inputs: Any = None,
    original: bool = True,
    index: Any = None,
) -> Output:
    """The output for the rows of a series of other variables, or for so many traced rows."""
    fitted = Fitted.of(fit, dt)
    if isinstance(series, Series):
        fitted, times = on_step(fitted, series, "These data")
        require_times(times, fitted.labels)
        count = len(times.values)
    elif fitted.labels.preprocessing is not None:
        raise InputError("A fit with preprocessing needs values, so the data cannot be traced.")
    else:
        times = None
        count = series
    rows = with_inputs(Rows.placed(fitted, count, times, phase), inputs)
    return Output.of(rows, fitted.labels.layout(original), original, index)


def _record_times(fitted: Fitted, count: int) -> Series:
    labels = fitted.labels
    layout = labels.layout()
    if labels.timeline is not None:
        return Series.blank(labels.timeline, count, layout, labels.labelled)
    zeros = np.broadcast_to(0.0, (count, len(layout.names)))
    return Series(zeros, layout, labelled=labels.labelled)


def _first_phase(fit: Any, fitted: Fitted, times: Series) -> float | None:
    """The time into the cycle at which the fitted record starts, unless its dates tell."""
    season = fitted.labels.season
    if season is None:
        return fit.turns[0] * fitted.model.period if getattr(fit, "turns", ()) else None
    if season.dated:
        return None if times.axis.has_times else fit.turns[0] * season.period
    return season.anchors[0][1] * season.period / season.length


def _recorded_inputs(fit: Any, times: Series) -> Any:
    """The centred inputs of the first run, held at their ends over the rows that had no data."""
    require_own_inputs(fit, "Pass them as inputs=.")
    labels = fit.labels
    count = len(times.values)
    first, stop = labels.fitted_rows or (0, len(fit.inputs))
    length = labels.timeline.rows if labels.timeline else stop
    if count > length:
        raise InputError(
            f"The inputs of the fitted record cover {length} rows, but {count} are wanted. Pass "
            "inputs= that reach so far, or use a shorter duration."
        )
    rows = np.clip(np.arange(count) - first, 0, stop - first - 1)
    _warn_of_held_inputs(rows != np.arange(count) - first, labels.input_preprocessing, times)
    return namespace(fit.inputs).asarray(fit.inputs)[rows]


def _warn_of_held_inputs(held: np.ndarray, pipeline: Pipeline | None, times: Series) -> None:
    """Warn of the rows that are `held`, but for those where a sliding cycle has no mean yet."""
    if held.any() and pipeline is not None:
        unknown = np.full((len(held), len(pipeline.layout.names)), np.nan)
        baseline = pipeline.offset(Series(unknown, pipeline.layout, times.axis))
        held = held & ~np.isnan(baseline).all(axis=1)
    if held.any():
        warn(
            f"The fit has kept no inputs for {held.sum()} row(s) at the ends of its record, where "
            "it had no data, so the nearest values are held there. Pass the real ones as inputs=.",
            DataWarning,
        )
