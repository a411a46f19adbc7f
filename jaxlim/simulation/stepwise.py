"""Paths of a nonlinear model, one integration step at a time."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxlim.linalg.dense import Scalar, cholesky
from jaxlim.linalg.product import mm
from jaxlim.models.nonlinear import NonlinearModel
from jaxlim.simulation.linear import draw, first_state
from jaxlim.simulation.noise import Seed, single_normal, words

MAX_BLOCK = 128  # steps whose noise is drawn at once; even


def stepwise_path(
    model: NonlinearModel,
    dt: Scalar,
    seed: Seed,
    x0: Array | None,
    *,
    samples: int,
    substeps: int,
    spin_up: int,
    scheme: str,
) -> Float[Array, "time n"]:
    """`samples` values of `x`, after `spin_up` more that are dropped.

    With additive noise, Heun's step with one increment is the paper's second-order Milstein
    scheme: for a linear drift the two are the same map.
    """
    n, h, tau = len(model.Q), dt / substeps, model.tau
    root = cholesky(2 * model.Q) * jnp.sqrt(h)

    # The state is x, and for colored noise the hidden u = tau √(2Q) η.
    def rate(z: tuple[Array, ...]) -> tuple[Array, ...]:
        if tau is None:
            return (model.rate(z[0]),)
        return model.rate(z[0]) + z[1] / tau, -z[1] / tau

    def step(z: tuple[Array, ...], unit: Array) -> tuple[Array, ...]:
        slope = rate(z)
        kicked = (*z[:-1], z[-1] + mm(root, unit.astype(root.dtype)[:, None])[:, 0])
        euler = jax.tree.map(lambda z, slope: z + h * slope, kicked, slope)
        if scheme == "euler":
            return euler
        return jax.tree.map(lambda z, a, b: z + h / 2 * (a + b), kicked, slope, rate(euler))

    def run(z: tuple[Array, ...], sample: Array, first: Array | int, steps: int) -> tuple:
        # Each hash gives two float32 normals, whose rounding is far below the error of a scheme.
        # They stay flat and apart: to reshape or join them makes XLA copy between the rounds.
        half = -(-steps // 2)
        counters = jnp.arange(half * n, dtype=jnp.uint32) + jnp.uint32(first * n)
        for word, count in zip(words(seed, sample, counters), (half, steps - half), strict=True):
            units = single_normal(word)
            z = lax.fori_loop(
                0, count, lambda k, z, u=units: step(z, lax.dynamic_slice_in_dim(u, k * n, n)), z
            )
        return z

    def sample(z: tuple[Array, ...], index: Array) -> tuple[tuple[Array, ...], Array]:
        blocks, rest = divmod(substeps, MAX_BLOCK)
        after = z
        if blocks:
            after = lax.fori_loop(
                0, blocks, lambda b, z: run(z, index, b * MAX_BLOCK, MAX_BLOCK), z
            )
        return run(after, index, blocks * MAX_BLOCK, rest) if rest else after, z[0]

    _, path = lax.scan(sample, _start(model, seed, x0), jnp.arange(spin_up + samples))
    return path[spin_up:]


def _start(model: NonlinearModel, seed: Seed, x0: Array | None) -> tuple[Array, ...]:
    """The stationary law of the linearised model; with no equilibrium, that of the noise alone."""
    if model.equilibrium is None and x0 is not None:
        return (x0,) if model.tau is None else (x0, draw(seed, model.Q * model.tau))
    system, centre = model.linearise().system(), model.equilibrium
    assert centre is not None
    z = first_state(system, seed, None if x0 is None else x0 - centre).reshape(-1, system.n)
    x, *hidden = z * system.scale[None, :]
    return (x + centre if x0 is None else x0, *hidden)
