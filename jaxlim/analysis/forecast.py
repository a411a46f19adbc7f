"""Forecasts of anomalies from every time of a series: in closed form, and as ensembles."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxlim.analysis.filtering import Belief, Observations
from jaxlim.linalg.dense import cholesky, safe_sqrt, sym
from jaxlim.linalg.product import mm


class Expansion(NamedTuple):
    """From the model's variables to the data's: `matrix @ x`, plus what the model leaves out.

    That is taken to be unpredictable, and independent from one variable and time to the next.
    """

    matrix: Float[Array, "m n"]
    discarded: Float[Array, " m"]  # a variance

    def variance(self, covariance: Array) -> Array:
        """The variance of each of the data's variables."""
        return (mm(self.matrix, covariance) * self.matrix).sum(1) + self.discarded


@partial(jax.jit, static_argnames="full")
def predict(
    data: Observations, leads: Float[Array, " lead"], back: Expansion | None, full: bool = False
) -> tuple[Float[Array, "time lead m"], Array]:
    """The mean, and the standard deviation (or if `full` the covariance) at each time and lead."""
    system = data.model.system()
    n, steps = system.n, jax.vmap(system.step)(leads)

    def at_lead(belief: Belief, G: Array, noise: Array) -> tuple[Array, Array]:
        mean = system.scale * mm(G, belief.mean)
        covariance = system.observed(sym(mm(G, belief.covariance, G.T)) + noise)
        covariance += jnp.diag(data.error)
        if back is None:
            return mean, covariance if full else safe_sqrt(jnp.diagonal(covariance))
        P = back.matrix
        if full:
            return mm(P, mean), mm(P, covariance, P.T) + jnp.diag(back.discarded)
        return mm(P, mean), safe_sqrt(back.variance(covariance))

    def read(belief: Belief) -> tuple[Array, Array]:
        return jax.vmap(partial(at_lead, belief))(steps.propagator[:, :n], steps.noise[:, :n, :n])

    return data.filter(system, read)


def ensemble_member(
    inputs: tuple[Observations, Array, Expansion | None, Array], index: Array
) -> Float[Array, "time lead m"]:
    """One simulated future from each time. It is one path, whatever the order of the leads."""
    data, leads, back, key = inputs
    system = data.model.system()
    means, roots = data.filter(system, lambda belief: (belief.mean, cholesky(belief.covariance)))
    start_key, path_key, error_key, rest_key = jax.random.split(jax.random.fold_in(key, index), 4)

    def normal(key: Array, like: Array) -> Array:
        return jax.random.normal(key, like.shape, like.dtype)

    def advance(z: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        interval, key = inputs
        step = system.step(interval)
        z = mm(z, step.propagator.T) + mm(normal(key, z), cholesky(step.noise).T)
        return z, z[:, : system.n] * system.scale[None, :]

    order = jnp.argsort(leads)
    intervals = jnp.diff(leads[order], prepend=0)
    z = means + jax.vmap(mm)(roots, normal(start_key, means))
    _, x = lax.scan(advance, z, (intervals, jax.random.split(path_key, len(leads))))
    x += safe_sqrt(data.error)[None, None, :] * normal(error_key, x)
    x = x[jnp.argsort(order)].swapaxes(0, 1)
    if back is None:
        return x
    x = mm(x, back.matrix.T)
    return x + safe_sqrt(back.discarded)[None, None, :] * normal(rest_key, x)
