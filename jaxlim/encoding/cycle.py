"""A record's place in a cycle, checked: a periodic fit needs enough of every part of it."""

from typing import Any

import numpy as np

from jaxlim import _arguments
from jaxlim.data.cycle import Cycle, Phases
from jaxlim.data.cycle.cycle import phase_of_each
from jaxlim.errors import InputError
from jaxlim.statespace.sampling import even_turns
from jaxlim.statistics.streaming import join_runs


def record_phases(cycle: Cycle, turns: list[np.ndarray], present: list[np.ndarray]) -> Phases:
    """The phases of runs that are joined with a gap between them, from those of each."""
    return Phases(cycle, join_runs(turns, 1, 0.0), join_runs(present, 1, False)).checked()


def undated_cycle(lengths: list[int], period: Any, dt: Any, phase: Any) -> Phases | None:
    """The phases of runs whose values cannot be read, and which have so many rows each."""
    if period is None:
        even_turns(0, None, dt, phase)  # which refuses a phase
        return None
    if isinstance(period, str):
        raise InputError(f"period={period!r} needs dates. Here, give a number in the unit of dt.")
    period = _arguments.positive(period, "period")
    each = zip(lengths, phase_of_each(phase, len(lengths)), strict=True)
    turns = [even_turns(rows, period, dt, own) for rows, own in each]
    present = [np.ones(rows, bool) for rows in lengths]
    return record_phases(Cycle.undated(period, dt), turns, present)
