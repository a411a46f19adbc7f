"""Paths of a nonlinear model, one integration step at a time."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxlim.linalg.dense import Scalar, cholesky
from jaxlim.linalg.product import mm
from jaxlim.models.nonlinear import NonlinearModel
from jaxlim.simulation.linear import draw, first_state

MAX_BLOCK = 128  # steps whose noise is drawn at once


def _increments(key: Array, steps: int, n: int, kind: str, scheme: str) -> Array:
    """Unit increments, `(steps, n)`. Drawing them is most of the cost of a cheap drift.

    Normals are drawn in float32, whose rounding is far below the error of either scheme. Discrete
    increments match the moments of a normal up to the third (Euler) or the fifth (Milstein),
    which is all that the weak order needs.
    """
    if kind == "normal":
        return jax.random.normal(key, (steps, n), jnp.float32)
    width = 1 if scheme == "euler" else 16
    words = jax.random.bits(key, (-(-steps * width // 32), 1, n), jnp.uint32)
    shifts = jnp.arange(0, 32, width, dtype=jnp.uint32)[None, :, None]
    fields = ((words >> shifts) & (2**width - 1)).reshape(-1, n)[:steps]
    if scheme == "euler":
        return 2 * fields.astype(jnp.float32) - 1
    sixth = round(2**16 / 6)
    signs = (fields < sixth).astype(jnp.float32) - (fields >= 2**16 - sixth).astype(jnp.float32)
    return signs * (2**15 / sixth) ** 0.5


def stepwise_path(
    model: NonlinearModel,
    dt: Scalar,
    key: Array,
    x0: Array | None,
    *,
    samples: int,
    substeps: int,
    spin_up: int,
    scheme: str,
    increments: str,
) -> Float[Array, "time n"]:
    """`samples` values of `x`, after `spin_up` more that are dropped.

    With additive noise, Heun's step with one increment is the paper's second-order Milstein
    scheme: for a linear drift the two are the same map.
    """
    n, h, tau = len(model.Q), dt / substeps, model.tau
    root = cholesky(2 * model.Q) * jnp.sqrt(h)
    start_key, key = jax.random.split(key)

    # The state is x, and for colored noise the hidden u = tau √(2Q) η.
    def rate(z: tuple[Array, ...]) -> tuple[Array, ...]:
        if tau is None:
            return (model.rate(z[0]),)
        return model.rate(z[0]) + z[1] / tau, -z[1] / tau

    def step(z: tuple[Array, ...], unit: Array) -> tuple[tuple[Array, ...], None]:
        slope = rate(z)
        kicked = (*z[:-1], z[-1] + mm(root, unit.astype(root.dtype)[:, None])[:, 0])
        euler = jax.tree.map(lambda z, slope: z + h * slope, kicked, slope)
        if scheme == "euler":
            return euler, None
        return jax.tree.map(lambda z, a, b: z + h / 2 * (a + b), kicked, slope, rate(euler)), None

    def sample(z: tuple[Array, ...], index: Array) -> tuple[tuple[Array, ...], Array]:
        def run(block: Array | int, z: tuple[Array, ...], steps: int = MAX_BLOCK) -> tuple:
            block_key = jax.random.fold_in(jax.random.fold_in(key, index), block)
            return lax.scan(step, z, _increments(block_key, steps, n, increments, scheme))[0]

        blocks, rest = divmod(substeps, MAX_BLOCK)
        after = lax.fori_loop(0, blocks, run, z) if blocks else z
        return run(blocks, after, rest) if rest else after, z[0]

    _, path = lax.scan(sample, _start(model, start_key, x0), jnp.arange(spin_up + samples))
    return path[spin_up:]


def _start(model: NonlinearModel, key: Array, x0: Array | None) -> tuple[Array, ...]:
    """The stationary law of the linearised model; with no equilibrium, that of the noise alone."""
    if model.equilibrium is None and x0 is not None:
        return (x0,) if model.tau is None else (x0, draw(key, model.Q * model.tau))
    system, centre = model.linearise().system(), model.equilibrium
    assert centre is not None
    z = first_state(system, key, None if x0 is None else x0 - centre).reshape(-1, system.n)
    x, *hidden = z * system.scale[None, :]
    return (x + centre if x0 is None else x0, *hidden)
