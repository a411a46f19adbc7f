"""`read_training`: users' data on the way to a fit, read plainly with checks, or traced without."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxlim import _arguments, limits
from jaxlim._jax.control import is_staging, is_traced
from jaxlim.data import checks
from jaxlim.data.bookkeeping import state_variables
from jaxlim.data.cycle import Cycle, Phases
from jaxlim.data.cycle.cycle import phase_of_each
from jaxlim.data.layout import Layout
from jaxlim.data.missing_codes import warn_of_codes
from jaxlim.data.series import Series, as_runs, holds_runs
from jaxlim.data.time import TimeAxis
from jaxlim.data.time.units import SECONDS
from jaxlim.encoding.arguments import as_table, require_dt
from jaxlim.encoding.cycle import record_phases, undated_cycle
from jaxlim.encoding.labels import Labels, cadence_of
from jaxlim.encoding.origin import Origin
from jaxlim.encoding.training_inputs import (
    TrainingInputs,
    require_more_than_a_cycle,
    training_inputs,
)
from jaxlim.errors import InputError, LimitError
from jaxlim.preprocess import fit_pipeline
from jaxlim.statistics.survey import Survey, chunk_rows


@dataclass(frozen=True, eq=False)
class Training:
    """One series or several runs, ready to be fitted.

    Attributes:
        runs: each `(time, n)`, after any preprocessing, and without empty rows at their ends.
        inputs: for each run, the inputs of its rows, `(time, m)`, not centred. Empty if none.
        dt: the time between samples, or None if neither the user nor the data gave one.
        labels: what the fit is to remember.
        cycle: where the rows lie in a cycle, if there is one.
        raw: the runs as they came, before any preprocessing. Empty if they are traced.
        survey: what one pass over the runs has found. None if they are traced.
        traced: whether the fit is made under `jit`, `vmap` or `grad`.
    """

    runs: Sequence[Any]
    inputs: Sequence[Any]
    dt: Any
    labels: Labels
    cycle: Phases | None
    raw: Sequence[Series]
    survey: Survey | None
    traced: bool

    @property
    def n(self) -> int:
        """The number of the model's variables."""
        return len(self.labels.names)

    @property
    def dtype(self) -> Any:
        """The precision of the fit."""
        return jax.dtypes.canonicalize_dtype(np.result_type(*(run.dtype for run in self.runs)))


def read_training(
    x: Any,
    dt: Any = None,
    preprocess: Any = None,
    *,
    period: Any = None,
    phase: Any = None,
    inputs: Any = None,
    partial_rows: bool = False,
    snapshots: bool | None = None,
) -> Training:
    """Read, preprocess and check the arguments of a fit, which are those of `jaxlim.fit_lim`.

    `partial_rows` says that the fit will use rows in which some variables are missing, and
    `snapshots` whether the user has called the rows snapshots: None leaves it to the metadata.
    """
    if is_traced(x):
        if preprocess:
            raise InputError("preprocess= needs values. Apply it before jit, vmap or grad.")
        return _traced(x, dt, period, phase, inputs)
    raw = state_variables(as_runs(x, None if is_traced(dt) else dt))
    pipeline = fit_pipeline(preprocess, raw) if preprocess else None
    series = raw if pipeline is None else [pipeline.apply(run) for run in raw]
    first = series[0]
    layout = first.layout
    dt = first.dt if dt is None else dt
    grid = layout if layout.gridded and pipeline is None else None
    _check_size(series, grid)

    survey = Survey([run.values for run in series], trim=True)
    if pipeline is None:
        _warn_of_unlisted_codes(survey, layout)
    usable = _filled_rows(survey) if partial_rows else survey.present
    forcing = TrainingInputs()
    if inputs is not None:
        forcing = training_inputs(inputs, series, survey.spans, pipeline)

    season = None
    if period is None:
        cycle = undated_cycle([], None, dt, phase)
    else:
        _arguments.require_concrete((period, phase, require_dt(dt)), "With period=, dt")
        checks.check_columns(survey, layout.names)
        season = Cycle.of(period, raw, phase, snapshots=snapshots)
        each = zip(raw, phase_of_each(phase, len(raw)), survey.spans, strict=True)
        turns = [season.turns(run, own, training=True)[span] for run, own, span in each]
        cycle = record_phases(season, turns, usable)
        require_more_than_a_cycle(forcing, turns)

    timeline = _timeline(raw, survey.spans, usable)
    follows_time = pipeline is not None and pipeline.follows_time
    labels = Labels(
        names=layout.names,
        units=layout.units,
        time_unit=first.time_unit,
        labelled=first.labelled,
        cadence=cadence_of(first),
        grid=grid,
        preprocessing=pipeline,
        season=season,
        timeline=timeline,
        input_names=forcing.layout.names,
        input_units=forcing.layout.units,
        input_preprocessing=forcing.preprocessing,
        fitted_rows=(survey.spans[0].start, survey.spans[0].stop),
        run_places=_run_places(timeline, raw, survey.spans) if follows_time else (),
        origin=Origin.of(raw, survey),
    )
    traced = is_staging() or is_traced(forcing.runs)
    return Training(survey.runs, forcing.runs, dt, labels, cycle, raw, survey, traced)


def _traced(x: Any, dt: Any, period: Any, phase: Any, inputs: Any) -> Training:
    runs = [as_table(run) for run in (x if holds_runs(x) else [x])]
    n = runs[0].shape[1]
    if any(run.shape[1] != n for run in runs):
        raise InputError("The runs differ in their number of variables.")
    lengths = [len(run) for run in runs]
    checks.check_orientation((sum(lengths), n))
    limits.check_variables(n)
    forcing = TrainingInputs()
    if inputs is not None:
        spans = [slice(0, length) for length in lengths]
        forcing = training_inputs(inputs, [None] * len(runs), spans, None)
    layout = Layout.unnamed(n)
    labels = Labels(
        names=layout.names,
        units=layout.units,
        input_names=forcing.layout.names,
        input_units=forcing.layout.units,
        fitted_rows=(0, lengths[0]),
    )
    cycle = undated_cycle(lengths, period, dt if period is None else require_dt(dt), phase)
    return Training(runs, forcing.runs, dt, labels, cycle, (), None, True)


def _check_size(series: Sequence[Series], grid: Layout | None) -> None:
    """Refuse too many variables. Advise EOFs where the labels leave no doubt which axis is time."""
    n = len(series[0].layout.names)
    rows = sum(len(run.values) for run in series)
    if (grid or series[0].time) and n > min(rows, limits.MAX_VARIABLES):
        fields = [field.name for field in grid.fields] if grid else []
        rank = dict.fromkeys(fields, 10) if len(fields) > 1 else 20
        remedy = f"Reduce them to EOFs, as with preprocess=[jaxlim.preprocess.EOF({rank})]."
        if n > rows:
            raise InputError(f"The data have too few samples ({rows}) for {n} variables. {remedy}")
        raise LimitError(f"{n} variables are past the limit of {limits.MAX_VARIABLES}. {remedy}")
    checks.check_orientation((rows, n))
    limits.check_variables(n)


def _filled_rows(survey: Survey) -> list[np.ndarray]:
    """For each run, which rows hold any value."""
    masks = []
    for run, complete in zip(survey.runs, survey.present, strict=True):
        if complete.all():
            masks.append(complete)
            continue
        size = chunk_rows(run)
        chunks = (np.asarray(run[start : start + size]) for start in range(0, len(run), size))
        masks.append(np.concatenate([~np.isnan(chunk).all(axis=1) for chunk in chunks]))
    return masks


def _timeline(
    raw: Sequence[Series], spans: Sequence[slice], usable: Sequence[np.ndarray]
) -> TimeAxis:
    """The times of the first dated run, with the season of a record of only one, as of winters."""
    first = next((run for run in raw if run.time), raw[0])
    timeline = first.axis.kept(len(first.values))
    time = raw[0].time
    if time is None or not 0 < SECONDS.get(time.step_unit, 0) * time.step <= SECONDS["month"]:
        return timeline
    each = zip(raw, spans, usable, strict=True)
    return timeline.with_months([run.index[span][rows] for run, span, rows in each if run.time])


def _run_places(
    timeline: TimeAxis, raw: Sequence[Series], spans: Sequence[slice]
) -> tuple[tuple[float, int], ...]:
    samples = [timeline.samples(run)[span] for run, span in zip(raw, spans, strict=True)]
    return tuple((float(own[0]), len(own)) for own in samples)


def _warn_of_unlisted_codes(survey: Survey, layout: Layout) -> None:
    """Look again at the columns that reach far out to a large whole number, such as -1000."""
    ends = np.stack([survey.low, survey.high])
    with np.errstate(invalid="ignore"):
        reach = np.abs(ends - survey.mean[None, :])
        odd = (ends % 1 == 0) & (np.abs(ends) >= 99) & (reach > reach[::-1])
    odd &= ~np.isin(ends, checks.MISSING_CODES) & (np.abs(ends) < 9.9e19)  # checked later
    for column in np.flatnonzero(odd.any(axis=0)).tolist():
        for run in survey.runs:
            if type(run) is np.ndarray:  # in memory
                warn_of_codes(run[:, [column]], Layout.table([layout.names[column]]))
