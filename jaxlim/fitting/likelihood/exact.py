"""The exact likelihood of rows with any pattern of missing cells, by the Kalman filter."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxlim._jax.control import select
from jaxlim.fitting.likelihood.row_steps import RowSteps, row_steps
from jaxlim.linalg.dense import Scalar
from jaxlim.models.lim import AbstractLIM
from jaxlim.statespace.kalman import Gaussian, Observation, Step, Update, kalman
from jaxlim.statespace.sampling import Sampling
from jaxlim.statespace.steps import picked

CHUNK = 64  # rows whose filter is held at once for the gradient


class CellRows(NamedTuple):
    """A standardised record, with time as the first axis of each array.

    Attributes:
        values: the anomalies, with zeros where they are not seen.
        seen: which cells count.
        inputs: those that act in the step after each row; no columns if there are none.
        slot: the row's place in the cycle.
        next_slot: that of the row after it.
        last: whether the row ends an independent run, or None if there is one run.
    """

    values: Float[Array, "time n"]
    seen: Bool[Array, "time n"]
    inputs: Float[Array, "time input"]
    slot: Int[Array, " time"]
    next_slot: Int[Array, " time"]
    last: Bool[Array, " time"] | None


def exact_deviance(
    model: AbstractLIM,
    measurement_variance: Float[Array, " n"],
    rows: CellRows,
    sampling: Sampling,
    level: Float[Array, " n"] | None = None,
) -> Scalar:
    """Minus twice the log density of all the cells that are seen, without the constant term."""
    table = row_steps(model, sampling)

    def observation(row: tuple[CellRows, RowSteps | None]) -> Observation:
        cells = row[0]
        values = cells.values if level is None else cells.values - level
        return Observation(values, None, measurement_variance, cells.seen)

    def entry_of(cells: CellRows) -> RowSteps:
        entry = picked(table, cells.slot)
        if cells.last is None:
            return entry
        # The step out of a run forgets it.
        forgetting = jax.tree.map(jnp.zeros_like, entry)
        forgetting = forgetting._replace(noise=picked(table.start, cells.next_slot))
        return select(cells.last, forgetting, entry)

    def step(row: tuple[CellRows, RowSteps | None], belief: Gaussian) -> Step:
        cells, entry = row
        return (entry_of(cells) if entry is None else entry).step(cells.inputs)

    def deviance(row: tuple[CellRows, RowSteps | None], update: Update) -> Scalar:
        squares = update.precision * jnp.outer(update.innovation, update.innovation)
        return update.log_det + squares.sum()

    @jax.checkpoint
    def through_chunk(start: Gaussian, cells: CellRows) -> tuple[Gaussian, Scalar]:
        # The entries of a cycle are looked up for the whole chunk at once, as one product.
        entries = jax.vmap(entry_of)(cells) if sampling.slots > 1 else None
        found = kalman(step, observation, start, (cells, entries), deviance)
        return found.ahead, found.readings.sum()

    covariance = picked(table.start, rows.slot[0])
    start = Gaussian(jnp.zeros_like(covariance[0]), covariance)
    return lax.scan(through_chunk, start, jax.tree.map(_in_chunks, rows))[1].sum()


def _in_chunks(array: Array) -> Array:
    """The rows in chunks, after rows in which nothing is seen have made their number even."""
    count = -(-len(array) // CHUNK)
    padding = [(0, count * CHUNK - len(array))] + [(0, 0)] * (array.ndim - 1)
    return jnp.pad(array, padding).reshape(count, CHUNK, *array.shape[1:])
