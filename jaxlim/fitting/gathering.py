"""The Gram matrices of a record, for each phase if the fit has a cycle."""

from typing import Any, NamedTuple

import numpy as np

from jaxlim._jax.lengths import bucket, pad_rows
from jaxlim.fitting.cycle import mean_turns, phase_grid
from jaxlim.fitting.settings import Settings
from jaxlim.statistics.cycle import Statistics, cyclic_statistics, fourier_basis, rows_by_group
from jaxlim.statistics.record import Record


class Placing(NamedTuple):
    """Where the rows of a padded record lie in the cycle."""

    basis: Any  # (time, point): the Fourier basis of the mean cycle
    groups: Any  # (slot, row): the rows at which the windows of each slot begin
    slots: Any  # (time,)


def place_rows(turns: tuple[float, ...], settings: Settings, size: int, dtype: Any) -> Placing:
    """For rows that start at the shares `turns` of the cycle, and are padded to `size`."""
    shares = np.array(turns)
    grid = phase_grid(settings)
    basis = fourier_basis(mean_turns(settings.sampling, shares), settings.mean_points)
    window_slots = grid.slots_of(shares + (settings.depth - 1) / settings.sampling.length)
    return Placing(
        pad_rows(basis.astype(dtype), size),
        rows_by_group(window_slots, grid.slots, size),
        pad_rows(grid.slots_of(shares), size),
    )


def gather_statistics(record: Record, turns: tuple[float, ...], settings: Settings) -> Statistics:
    """The statistics of a record whose rows start at the shares `turns` of the cycle, if any."""
    if not settings.period:
        return Statistics(*record.moments(), record.grams(settings.depth))
    placing = place_rows(turns, settings, bucket(record.samples), record.dtype)
    return cyclic_statistics(
        record,
        placing.basis,
        placing.groups,
        length=settings.sampling.length,
        depth=settings.depth,
        shrink=settings.shrink,
    )
