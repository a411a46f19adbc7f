"""The mean, or the mean cycle, of columns that each have their own missing cells."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxlim._jax.product import mm
from jaxlim.linalg.dense import eye_like, inv
from jaxlim.statistics.cycle import cycle_at_points, fit_mean_cycle

RESPONSE_TIMES = np.array([0.01, 1.5, 4, 12, 40])  # samples


class Centring(NamedTuple):
    """What was taken out of some columns: their mean or mean cycle, and then their scale."""

    mean: Float[Array, "*phase n"]
    scale: Float[Array, " n"]


def centred(
    values: Float[Array, "time n"],
    seen: Bool[Array, "time n"],
    basis: Float[Array, "time point"] | None,
    length: float,
    *,
    shrink: bool = False,
    responses: Float[Array, "time k"] | None = None,
) -> tuple[Array, Centring]:
    """Each column less the mean of its own cells, and with unit variance.

    With a `basis`, the mean follows a cycle of `length` samples. It is found from what the
    `responses` to inputs leave of a column. The forced part can be far larger than the noise, and
    its chance mean in each phase would otherwise pass for a cycle.
    """
    count = seen.sum(0, dtype=values.dtype)
    # Measured from one of its own values, a column has no large mean to cost it digits.
    origin = lax.stop_gradient(values[seen.argmax(0), np.arange(values.shape[1])])
    values = values - origin[None, :]
    mean = jnp.where(seen, values, 0).sum(0) / count
    values = jnp.where(jnp.isnan(values), 0, values - mean[None, :])
    mean += origin

    if basis is not None:
        options: Any = {"basis": basis, "length": length, "sparse": True}

        def cycle_of(column: Array, present: Array) -> Array:
            free = column[:, None]
            if responses is not None:
                cycle = mm(basis, fit_mean_cycle(free, present, shrink=False, **options))
                free = free - _explained(free - cycle, present, responses)
            return fit_mean_cycle(free, present, shrink=shrink, **options)[:, 0]

        coefficients = jax.vmap(cycle_of, 1, 1)(values, seen)
        values = values - mm(basis, coefficients)
        mean = mean[None, :] + cycle_at_points(coefficients)

    scale = jnp.sqrt(jnp.where(seen, values**2, 0).sum(0) / count)
    return values / scale[None, :], Centring(mean, scale)


def rough_responses(u: Float[Array, "time m"], last: Bool[Array, " time"] | None) -> Array:
    """The inputs, relaxed over a few times. Together these span most of any response to them."""
    kept = np.exp(-1 / RESPONSE_TIMES).astype(u.dtype)[:, None]
    after_break = jnp.zeros(len(u), bool) if last is None else jnp.roll(last, 1)

    def relax(state: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        value, afresh = row
        state = value[None, :] + jnp.where(afresh, 0, kept * (state - value[None, :]))
        return state, state.ravel()

    return lax.scan(relax, jnp.tile(u[:1], (len(kept), 1)), (u, after_break))[1]


def _explained(column: Array, present: Array, regressors: Array) -> Array:
    """The least-squares fit to the rows that are present. The regressors may be nearly alike."""
    used = jnp.where(present[:, None], regressors, 0)
    design = mm(used.T, used)
    return mm(regressors, mm(inv(design * (1 + 1e-4 * eye_like(design))), mm(used.T, column)))
