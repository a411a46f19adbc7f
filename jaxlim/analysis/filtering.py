"""The law of the hidden state at each time of a series."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxlim.linalg.dense import Matrix, Scalar
from jaxlim.linalg.product import mm
from jaxlim.models.lim import AbstractLIM
from jaxlim.models.system import LinearSystem, condition

STARTS = ("history", "state")


class Belief(NamedTuple):
    """The filter at one time, in the coordinates of the model's `LinearSystem`."""

    mean: Float[Array, " d"]
    covariance: Float[Array, "d d"]
    innovation: Float[Array, " n"]  # NaN where the variable is missing
    innovation_covariance: Matrix


class Observations(eqx.Module):
    """A model, and a series of anomalies that it is to explain."""

    model: AbstractLIM
    x: Float[Array, "time n"]
    dt: Scalar
    error: Float[Array, " n"]  # the variance of measurement noise
    start: str = eqx.field(static=True, default="history")

    def filter(self, system: LinearSystem, read: Callable[[Belief], Any]) -> Any:
        """`read(belief)` at each time, stacked.

        `"history"` is the Kalman filter. `"state"` forgets the past at each step, and so
        conditions on the current sample alone. Either passes over missing values.
        """
        n, step, stationary = system.n, system.step(self.dt), system.covariance()
        error = self.error / system.scale**2

        def update(prior: tuple[Array, Array], x: Array) -> tuple[tuple[Array, Array], Any]:
            (mean, covariance), seen = prior, ~jnp.isnan(x)
            gain, after, _, _ = condition(covariance, error, seen)
            innovation = jnp.where(seen, x, 0) / system.scale - mean[:n]
            mean = mean + mm(gain, innovation)
            # What is seen exactly has no variance, and rounding must not leave it any.
            exact = jnp.pad(seen & (error == 0), (0, len(mean) - n))
            after = jnp.where(exact[:, None] | exact[None, :], 0, after)
            spread = covariance[:n, :n] + jnp.diag(error)
            belief = Belief(mean, after, jnp.where(seen, innovation, jnp.nan), spread)
            if self.start == "history":
                prior = mm(step.propagator, mean), step.advance(after)
            return prior, read(belief)

        return lax.scan(update, (jnp.zeros_like(stationary[0]), stationary), self.x)[1]
