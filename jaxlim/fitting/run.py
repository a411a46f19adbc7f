"""What every public fit does with its data: fit, label, and report."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any, NamedTuple

import jax

from jaxlim.encoding.arguments import require_dt
from jaxlim.encoding.seasonality import warn_if_cycle_left_in
from jaxlim.encoding.training import Training
from jaxlim.fitting.cells import Cells
from jaxlim.fitting.estimation import fit_linear
from jaxlim.fitting.records import cells_of, check_cells, checked_record, record_needs_exact
from jaxlim.fitting.reporting import report_fit
from jaxlim.fitting.result import Fit
from jaxlim.fitting.settings import Known, Settings
from jaxlim.statespace.steps import SampledSystem
from jaxlim.statistics.record import Record
from jaxlim.statistics.survey import Roughness

# As one program, so that a bare vmap or grad compiles it once and not at each call.
_fit_traced = jax.jit(fit_linear, static_argnames=("settings", "turns", "unshrunk"))
_WANTS_UNSHRUNK = ContextVar("unshrunk", default=True)


class Prepared(NamedTuple):
    """A record in the forms that its fit needs: its complete rows, its cells, or both."""

    record: Record | None
    cells: Cells | None
    roughness: Roughness | None


class Outcome(NamedTuple):
    """A linear fit, with what later steps may need of it."""

    fit: Fit
    sampled: SampledSystem | None  # its model at the rows, if it is by `fit_lim`
    cells: Cells | None


def prepare_record(training: Training, settings: Settings) -> Prepared:
    """Check the record. Only `fit_lim` uses rows that are partly missing."""
    roughness = None if training.survey is None else training.survey.roughness()
    if not settings.of_fit_lim:
        return Prepared(checked_record(training, settings), None, roughness)
    exact = record_needs_exact(training)  # None under jit, which must prepare for both likelihoods
    if exact:
        cells = cells_of(training, True)
        return Prepared(None, cells, check_cells(training, cells, settings))
    record = checked_record(training, settings)
    filters_it = settings.quadratic or settings.sampling.is_running
    if exact is None or training.inputs or filters_it:
        return Prepared(record, cells_of(training, exact), roughness)
    return Prepared(record, None, roughness)


@contextmanager
def only_for_forecasts() -> Iterator[None]:
    """Fits in this block have the same model but no `unshrunk` one, which saves a search."""
    token = _WANTS_UNSHRUNK.set(False)
    try:
        yield
    finally:
        _WANTS_UNSHRUNK.reset(token)


def run_fit(training: Training, settings: Settings, known: Known) -> Outcome:
    """Fit, label, and where the result can be read, report on it."""
    record, cells, roughness = prepare_record(training, settings)
    turns = () if training.cycle is None else tuple(training.cycle.turns.tolist())
    run: Any = _fit_traced if training.traced else fit_linear
    dt = require_dt(training.dt)
    unshrunk = _WANTS_UNSHRUNK.get()
    fit, sampled = run(record, dt, known, settings, turns, cells=cells, unshrunk=unshrunk)
    fit = replace(fit, labels=training.labels)
    if roughness is not None and fit.is_single:
        report_fit(fit, record, roughness)
        warn_if_cycle_left_in(training)
    return Outcome(fit, sampled, cells)
