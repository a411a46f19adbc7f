"""The inputs of a fit: one array for each run, from which `B` can be told."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxlim._jax.control import is_traced
from jaxlim.data.checks import PROPORTIONAL
from jaxlim.data.containers import as_native
from jaxlim.data.ensembles import member_dims, members
from jaxlim.data.layout import Layout, listed
from jaxlim.data.series import Series, holds_runs
from jaxlim.encoding.inputs import less_baseline, read_inputs, values_for_rows, with_columns
from jaxlim.errors import DataWarning, InputError, warn
from jaxlim.preprocess import Cycle, Pipeline, RunningMean, Trend, fit_pipeline
from jaxlim.preprocess.step import gap_patterns

MUCH = 0.5  # of an input's variance: if preprocessing takes more, the user is told
OWN_TREND = 0.15  # of an input's variance: so much may be a trend over the rows of one column
NOTHING = 1e-6  # of an input's variance: if no more is left, its effect cannot be found


class TrainingInputs(NamedTuple):
    """The inputs for the fitted rows of each run, their columns, and what was taken out of them."""

    runs: tuple[Any, ...] = ()
    layout: Layout = Layout((), ())
    preprocessing: Pipeline | None = None


def training_inputs(
    inputs: Any,
    runs: Sequence[Series | None],
    spans: Sequence[slice],
    pipeline: Pipeline | None,
) -> TrainingInputs:
    """The inputs for the rows `spans` of the runs, each of which is None if it is traced."""
    given = _one_for_each_run(inputs, runs, spans)
    layout = max(given, key=lambda each: each.labelled).layout
    values = []
    for number, (each, run, span) in enumerate(zip(given, runs, spans, strict=True)):
        try:
            own = values_for_rows(with_columns(each, layout), span.stop, run, span)
        except InputError as error:
            if len(runs) == 1:
                raise
            raise InputError(f"Run {number}: {error}") from None
        values.append(own[: span.stop])

    if not is_traced(values):
        _require_varying(_fitted_rows(values, spans), layout)
    baselines = None
    if pipeline is not None:
        _warn_of_filters(pipeline)
        baselines, values = _less_baselines(values, layout, runs, spans, pipeline)
    if not is_traced(values):
        _require_independent(_fitted_rows(values, spans), layout)
    kept = tuple(own[span] for own, span in zip(values, spans, strict=True))
    return TrainingInputs(kept, layout, baselines)


def require_more_than_a_cycle(inputs: TrainingInputs, turns: Sequence[np.ndarray]) -> None:
    """Refuse an input that only repeats the cycle of a periodic fit, whose rows lie at `turns`."""
    if not inputs.runs or is_traced(inputs.runs):
        return
    values = np.vstack(inputs.runs)
    places, where = np.unique(np.concatenate(turns).round(9) % 1, return_inverse=True)
    if 2 * len(places) > len(values):
        return
    for name, u in zip(inputs.layout.names, values.T, strict=True):
        means = np.bincount(where, u) / np.bincount(where)
        if np.var(u - means[where]) < NOTHING * u.var():
            raise InputError(
                f"The input {name!r} is the same in every cycle, so its effect cannot be told "
                "from the mean cycle that period= fits. Drop that input, or leave period= out."
            )


def _one_for_each_run(
    inputs: Any, runs: Sequence[Series | None], spans: Sequence[slice]
) -> list[Series]:
    """A list or an ensemble has an entry for each run. One series may also serve them all."""
    count = len(runs)
    if holds_runs(inputs):
        listed_inputs = list(inputs)
    elif not is_traced(inputs) and member_dims(native := as_native(inputs)):
        listed_inputs = members(native)
    else:
        shared = read_inputs(inputs)
        if count == 1 or shared.axis.has_times or _are_alike(runs, spans, len(shared.values)):
            return [shared] * count
        listed_inputs = [shared]
    if len(listed_inputs) != count:
        raise InputError(
            f"inputs has {len(listed_inputs)} entries for {count} run(s). Give a list with the "
            "inputs of each run, and several inputs as the columns of one table, (time, m)."
        )
    return [read_inputs(each) for each in listed_inputs]


def _are_alike(runs: Sequence[Series | None], spans: Sequence[slice], rows: int) -> bool:
    """Whether the runs all have so many rows and the same start, as an ensemble's members do."""
    each = zip(runs, spans, strict=True)
    lengths = {span.stop if run is None else len(run.values) for run, span in each}
    starts = {run.index[0] for run in runs if run is not None and run.axis.has_times}
    return lengths == {rows} and len(starts) <= 1


def _fitted_rows(values: Sequence[np.ndarray], spans: Sequence[slice]) -> np.ndarray:
    return np.vstack([own[span] for own, span in zip(values, spans, strict=True)])


def _require_varying(values: np.ndarray, layout: Layout) -> None:
    for name, u in zip(layout.names, values.T, strict=True):
        if np.ptp(u) <= 1e-12 * np.abs(u).max():
            raise InputError(
                f"The input {name!r} is constant ({u[0]:g}) over the fitted rows, so its effect "
                "cannot be told from the mean. Drop it."
            )


def _require_independent(values: np.ndarray, layout: Layout) -> None:
    variances, axes = np.linalg.eigh(np.atleast_2d(np.corrcoef(values, rowvar=False)))
    if variances[0] < PROPORTIONAL:
        weights = np.abs(axes[:, 0])
        involved = [layout.names[i] for i in np.flatnonzero(weights > 0.1 * weights.max())]
        raise InputError(
            f"The inputs {listed(involved)} are collinear: one is a linear combination of the "
            "others and a constant, so their effects cannot be told apart. Drop one of them."
        )


def _warn_of_filters(pipeline: Pipeline) -> None:
    """A running mean is part of the model's sampling, which no other filter is."""
    for step in pipeline.steps:
        if step.smooths and not isinstance(step, RunningMean):
            warn(
                f"The filter {step!r} smooths the response to the inputs but not the inputs, so B "
                "will be biased. Leave the filter out, or use RunningMean.",
                DataWarning,
            )


def _less_baselines(
    values: list[Any],
    layout: Layout,
    runs: Sequence[Any],
    spans: Sequence[slice],
    pipeline: Pipeline,
) -> tuple[Pipeline | None, list[Any]]:
    """Take out of the inputs the cycles and trends that `pipeline` takes out of the data.

    The response to a cycle or a polynomial is one of the same kind, so these steps remove it from
    the data. If the inputs kept that part, it would seem to have no effect, and `B` would shrink.
    """
    steps = [step for step in pipeline.steps if isinstance(step, Cycle | Trend)]
    steps = [step for step in steps if step != Trend(0)]
    if not steps:
        return None, values
    if is_traced(values):
        raise InputError(f"Beside the step {steps[0]!r}, the inputs cannot be traced.")
    series = []
    for own, run, span in zip(values, runs, spans, strict=True):
        table = np.full((len(run.values), own.shape[1]), np.nan)
        rows = slice(0, span.stop) if any(step.follows_data for step in steps) else span
        table[rows] = own[rows]
        series.append(Series(table, layout, run.axis))
    baselines = fit_pipeline(steps, series)
    left = [less_baseline(own, baselines, run) for own, run in zip(values, runs, strict=True)]
    shares = _fitted_rows(left, spans).var(axis=0) / _fitted_rows(values, spans).var(axis=0)
    _report_lost(shares, layout, steps)
    degree = max((step.degree for step in steps if isinstance(step, Trend)), default=0)
    if degree:
        _warn_of_own_trends(left, layout, runs, spans, degree)
    return baselines, left


def _warn_of_own_trends(
    left: Sequence[np.ndarray],
    layout: Layout,
    runs: Sequence[Series],
    spans: Sequence[slice],
    degree: int,
) -> None:
    """Warn of a column over whose rows the inputs that are `left` have a trend of their own.

    Its trend is learnt from those rows alone, so it loses a signal that the inputs keep.
    """
    u = _fitted_rows(left, spans)
    x = _fitted_rows([np.asarray(run.values) for run in runs], spans)
    clock = next((run for run in runs if run.time), runs[0]).axis
    times = np.concatenate([clock.samples(run)[s] for run, s in zip(runs, spans, strict=True)])
    for rows, columns in gap_patterns(x):
        if rows.all() or rows.sum() <= degree + 1:
            continue
        basis = np.vander((times[rows] - times[rows].mean()) / np.ptp(times), degree + 1)
        trends = basis @ np.linalg.lstsq(basis, u[rows], rcond=None)[0]
        shares = trends.var(axis=0) / np.maximum(u[rows].var(axis=0), NOTHING * u.var(axis=0))
        if shares.max() > OWN_TREND:
            warn(
                f"{runs[0].layout.names[columns[0]]!r} covers only part of the record, where the "
                f"input {layout.names[shares.argmax()]!r} rises or falls. Its Trend takes that "
                "forced signal for its own, so B will be wrong. Leave out the Trend, and if you "
                "need one, add the time itself as an input.",
                DataWarning,
            )
            return


def _report_lost(shares: np.ndarray, layout: Layout, steps: Sequence[Any]) -> None:
    """`shares` is how much of each input's variance the steps leave."""
    name = layout.names[shares.argmin()]
    what = " and ".join(type(step).__name__ for step in steps)
    if shares.min() < NOTHING:
        raise InputError(
            f"The preprocessing ({what}) removes all of the input {name!r}, and with it the "
            "forced signal in the data. Leave out that step, or that input."
        )
    if shares.min() < 1 - MUCH:
        warn(
            f"The preprocessing ({what}) removes {1 - shares.min():.0%} of the variance of the "
            f"input {name!r}, and the forced signal that goes with it. B is found from the rest "
            "alone, and is less certain. To let the input explain that part, leave the step out.",
            DataWarning,
        )
