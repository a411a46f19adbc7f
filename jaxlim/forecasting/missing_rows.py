"""Means over time that begin before their start, where the data lack a value of that past.

Such a value is estimated from all that is known at the start. For that the filter carries the last
few rows along behind its state.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxlim._jax.compile import program
from jaxlim._jax.control import is_traced
from jaxlim._jax.product import mm
from jaxlim.forecasting.horizon import Horizon
from jaxlim.forecasting.moments import Tables, unpadded
from jaxlim.statespace.filtering import ModelAndData, Row
from jaxlim.statespace.forced import padded
from jaxlim.statespace.kalman import Gaussian, Step, Update, kalman
from jaxlim.statespace.steps import at_slot, observed

MOST_CARRIED = 200  # values of earlier rows: the filter's work grows as the cube of their number


class Missing(NamedTuple):
    """What the missing values add to the mean and the covariance of each forecast."""

    mean: Float[Array, "time lead n"]
    covariance: Float[Array, "time lead n n"]


def can_be_estimated(data: ModelAndData, horizon: Horizon) -> bool:
    """Whether some means may lack a value of their past, and the filter can supply it."""
    rows = horizon.over - horizon.unseen.min()
    if not 0 < rows * data.model.n <= MOST_CARRIED or data.start != "history":
        return False
    return is_traced(data.x) or bool(np.isnan(data.x).any())


def missing_values(data: ModelAndData, tables: Tables, horizon: Horizon) -> Missing:
    """Their part in the forecasts from every row."""
    counts = horizon.over - horizon.unseen
    weights = (np.arange(counts.max())[None, :] < counts[:, None]) / horizon.over
    found = _missing_values(padded(data), tables, weights.astype(data.x.dtype))
    return unpadded(found, len(data.x))


@program
def _missing_values(data: ModelAndData, tables: Tables, weights: Float[Array, "lead back"]) -> Any:
    sampled = tables.sampled
    driven = data.driven(sampled)
    n = sampled.n
    size = sampled.covariance.shape[-1]
    count = weights.shape[1]
    carried = (count - 1) * n
    # Where the rows stand in the longer state, the latest first.
    places = np.r_[:n, size : size + carried]
    shift = np.eye(size + carried, dtype=weights.dtype)[places[:carried]]
    lacking = jnp.pad(jnp.isnan(data.x), [(count, 0), (0, 0)])

    def longer(vector: Array | None) -> Any:
        return None if vector is None else jnp.pad(vector, (0, carried))

    def step(row: Row, belief: Gaussian) -> Step:
        own = Gaussian(belief.mean[:size], belief.covariance[:size, :size])
        G, offset, noise = driven.step(row.number, row.slot, own)
        return Step(
            jnp.vstack([jnp.pad(G, [(0, 0), (0, carried)]), shift]), longer(offset), longer(noise)
        )

    def read(row: Row, update: Update) -> Missing:
        mean, P = update.belief
        absent = lacking[row.number + count - jnp.arange(count, dtype=row.number.dtype)]

        def at_lead(weights: Array, G: Array) -> Missing:
            shares = jnp.where(absent, weights[:, None], 0)
            total = jnp.hstack(list(jax.vmap(jnp.diag)(shares)))
            shared = sampled.scale[:, None] * mm(total, P[places, :size], G.T)
            own = observed(mm(total, P[places][:, places], total.T), sampled.scale)
            errors = jnp.diag(jnp.square(shares).sum(0) * data.measurement_variance)
            return Missing(
                sampled.scale * mm(total, mean[places]), own + shared + shared.T + errors
            )

        return jax.vmap(at_lead)(weights, at_slot(tables.leads.propagator, row.slot))

    rows = data.rows()
    start = Gaussian(*map(longer, driven.start(rows.slot[0])))
    return kalman(step, lambda row: data.observation(sampled, row), start, rows, read).readings
