"""The part of a cycle in which each row lies, for scores by start month."""

from typing import Any

import numpy as np

from jaxlim.data.cycle.cycle import NAMED_PERIODS, Cycle
from jaxlim.data.cycle.phases import Parts, Phases
from jaxlim.data.series import Series
from jaxlim.encoding.rows import Rows
from jaxlim.errors import InputError
from jaxlim.statespace.sampling import even_turns


def is_asked(by_phase: Any) -> bool:
    """Whether `by_phase` asks for scores by phase."""
    if isinstance(by_phase, bool | np.bool_ | None):
        return bool(by_phase)
    number = np.ndim(by_phase) == 0 and np.asarray(by_phase).dtype.kind in "iuf" and by_phase > 0
    if not number and not (isinstance(by_phase, str) and by_phase in NAMED_PERIODS):
        raise InputError(
            "by_phase must be True, False, 'year', 'week', 'day' or a period in the unit of dt, "
            f"not {by_phase!r}."
        )
    return True


def phases_of(rows: Rows, by_phase: Any, phase: Any) -> Parts:
    """The rows by the model's own cycle, or by the one that `by_phase` names."""
    period = rows.fitted.model.period
    series = rows.times
    unnamed = isinstance(by_phase, bool | np.bool_)
    if period and (unnamed or by_phase == period):
        phases = Phases(rows.season or Cycle.undated(period, rows.fitted.step), rows.turns)
    elif series is not None and _is_dated(series):
        cycle = Cycle.of("year" if unnamed else by_phase, [series], phase)
        phases = Phases(cycle, cycle.turns(series, phase, training=True))
    elif unnamed or isinstance(by_phase, str):
        raise InputError(
            f"by_phase={by_phase!r} needs dates, and these data have none. Give the length of the "
            "cycle in the unit of dt, as in by_phase=12 for monthly data with dt=1."
        )
    else:
        turns = even_turns(rows.count, float(by_phase), rows.dt, phase)
        length = float(by_phase) / float(rows.dt)
        if length < 2:
            raise InputError(f"by_phase is {length:.3g} samples, and a cycle needs at least 2.")
        phases = Phases(Cycle.undated(by_phase, rows.dt), turns)
    return phases.parts(None if series is None else series.index)


def _is_dated(series: Series) -> bool:
    time = series.time
    return time is not None and bool(time.calendar or time.step_unit == "year")
