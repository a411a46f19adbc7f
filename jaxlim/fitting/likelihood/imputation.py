"""Plausible values for missing cells, from which a search takes its start and its prior.

The likelihood itself never sees them. They come from stochastic EM on a first-order autoregression:
draw the missing cells given the others, regress each row on the last, and repeat.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxlim._jax.product import mm
from jaxlim.linalg.dense import Matrix, cholesky, eye_like, inv, sym
from jaxlim.statespace.kalman import Gaussian, Observation, Step, smooth

ROUNDS = 10
LONGEST_GAP = 24  # rows, between the values of a sparse series that give its first persistence


class _Autoregression(NamedTuple):
    coefficients: Float[Array, "n n+m"]  # of the last row, and of the inputs
    noise: Matrix


def impute(
    z: Float[Array, "time n"],
    seen: Bool[Array, "time n"],
    drive: Float[Array, "time m"],
    within: Bool[Array, " time"],
) -> Float[Array, "time n"]:
    """Standardised rows, with a draw in each cell that is not seen. The draws are always the same.

    `drive` holds the inputs of each step, and `within` marks the rows that belong to the record.
    """
    n = z.shape[1]
    key = jax.random.key(0, impl="threefry2x32")
    normals = jax.vmap(lambda row: jax.random.normal(jax.random.fold_in(key, row), (n,), z.dtype))
    shocks = normals(jnp.arange(len(z)))
    pairs = (within[:-1] & within[1:])[:, None]

    def improve(state: tuple[_Autoregression, Array], _: None) -> tuple[tuple, None]:
        filled = _draw(state[0], z, seen, drive, shocks)
        before = jnp.where(pairs, jnp.hstack([filled, drive])[:-1], 0)
        after = jnp.where(pairs, filled[1:], 0)
        design = mm(before.T, before)
        coefficients = mm(after.T, before, inv(design * (1 + 1e-5 * eye_like(design))))
        residual = after - mm(before, coefficients.T)
        noise = sym(mm(residual.T, residual)) / pairs.sum(dtype=z.dtype)
        return (_Autoregression(coefficients, noise * (1 + 1e-3 * eye_like(noise))), filled), None

    persistence = _persistence(z, seen)
    coefficients = jnp.pad(jnp.diag(persistence), [(0, 0), (0, drive.shape[1])])
    first = _Autoregression(coefficients, jnp.diag(1 - persistence**2))
    return lax.scan(improve, (first, z), length=ROUNDS)[0][1]


def _persistence(z: Array, seen: Array) -> Array:
    """Each column's correlation from one row to the next, from the shortest lag that shows it."""

    def at(lag: Array) -> tuple[Array, Array]:
        both = seen & jnp.roll(seen, lag, axis=0)
        earlier = jnp.roll(z, lag, axis=0)
        change = jnp.where(both, z - earlier, 0)
        power = jnp.where(both, z**2 + earlier**2, 0).sum(0)
        correlation = 1 - (change**2).sum(0) / jnp.maximum(power, 1e-6)
        return jnp.clip(correlation, 0.05, 0.9999) ** (1 / lag.astype(z.dtype)), both.sum(0)

    persistence, pairs = lax.map(at, jnp.arange(1, LONGEST_GAP + 1))
    shortest = (4 * pairs >= pairs.max(0, keepdims=True)).argmax(0)
    return jnp.take_along_axis(persistence, shortest[None], axis=0)[0]


def _draw(model: _Autoregression, z: Array, seen: Array, drive: Array, shocks: Array) -> Array:
    """Durbin and Koopman's draw: a free path, plus the smoothed difference of the data from it."""
    n = z.shape[1]
    G = model.coefficients[:, :n]
    kicks = mm(shocks, cholesky(model.noise).T) + mm(drive, model.coefficients[:, n:].T)
    _, free = lax.scan(lambda x, kick: (mm(G, x) + kick, x), jnp.zeros_like(z[0]), kicks)

    correction = smooth(
        lambda row, belief: Step(G, None, model.noise),
        lambda row: Observation(row[0], None, jnp.zeros_like(row[0]), row[1]),
        Gaussian(jnp.zeros_like(z[0]), eye_like(G)),
        (z - free, seen),
        lambda row, revision: revision.belief.mean,
    )
    return jnp.where(seen, z, free + correction)
