"""Forecasts of anomalies from every time of a series: in closed form, and as ensembles."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxlim.analysis.filtering import Belief, Observations
from jaxlim.linalg.dense import cholesky, sym
from jaxlim.linalg.product import mm


def safe_sqrt(variance: Array) -> Array:
    """A standard deviation whose gradient is finite at zero."""
    return jnp.where(variance <= 0, 0, jnp.sqrt(jnp.where(variance <= 0, 1, variance)))


@partial(jax.jit, static_argnames="full")
def predict(
    data: Observations, leads: Float[Array, " lead"], back: Array | None, full: bool = False
) -> tuple[Float[Array, "time lead m"], Array]:
    """The mean, and the standard deviation (or if `full` the covariance) of `back @ x`."""
    system = data.model.system()
    n, steps = system.n, jax.vmap(system.step)(leads)

    def at_lead(belief: Belief, G: Array, noise: Array) -> tuple[Array, Array]:
        mean = system.scale * mm(G, belief.mean)
        covariance = system.observed(sym(mm(G, belief.covariance, G.T)) + noise)
        covariance += jnp.diag(data.error)
        if back is None:
            return mean, covariance if full else safe_sqrt(jnp.diagonal(covariance))
        half = mm(back, covariance)
        return mm(back, mean), mm(half, back.T) if full else safe_sqrt((half * back).sum(1))

    def read(belief: Belief) -> tuple[Array, Array]:
        return jax.vmap(partial(at_lead, belief))(steps.propagator[:, :n], steps.noise[:, :n, :n])

    return data.filter(system, read)


def ensemble_member(
    inputs: tuple[Observations, Array, Array | None, Array], index: Array
) -> Float[Array, "time lead m"]:
    """One simulated future from each time. It is one path, whatever the order of the leads."""
    data, leads, back, key = inputs
    system = data.model.system()
    means, roots = data.filter(system, lambda belief: (belief.mean, cholesky(belief.covariance)))
    start_key, path_key, error_key = jax.random.split(jax.random.fold_in(key, index), 3)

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
    return x if back is None else mm(x, back.T)
