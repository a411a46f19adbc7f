"""Paths of a linear system. Any number of integration steps is folded into one a sample."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxlim.linalg.dense import Matrix, Scalar, cholesky, eye_like
from jaxlim.linalg.product import mm
from jaxlim.models.system import LinearSystem, Step, condition
from jaxlim.simulation.noise import Seed, normals

BLOCK_NORMALS = 48  # drawn for each member in one step of the scan


def scheme_step(system: LinearSystem, h: Scalar, scheme: str) -> tuple[Matrix, Matrix]:
    """`G - I` and the noise covariance, for one step `z ← G z + w` of Euler or Milstein.

    The paper's second-order Milstein is `z ← (I + Mh + M²h²/2) z + (I + Mh/2) S ΔW`.
    """
    Mh, noise = system.drift * h, system.noise * h
    if scheme == "euler":
        return Mh, noise
    half = eye_like(Mh) + Mh / 2
    return mm(Mh, half), mm(half, noise, half.T)


def sample_step(system: LinearSystem, dt: Scalar, scheme: str, substeps: int) -> Step:
    """The law of one sample given the last: exact, or that of `substeps` steps of a scheme."""
    if scheme == "exact":
        return system.step(dt)

    def then(first: tuple[Matrix, Matrix], second: tuple[Matrix, Matrix]) -> tuple[Matrix, Matrix]:
        G = second[0] + eye_like(second[0])
        return second[0] + mm(G, first[0]), second[1] + mm(G, first[1], G.T)

    def binary_digit(total: tuple[Matrix, Matrix], digit: Array) -> tuple[tuple, None]:
        return then(then(total, total), (digit * one[0], digit * one[1])), None

    one = scheme_step(system, dt / substeps, scheme)
    digits = jnp.array([int(digit) for digit in f"{substeps:b}"[1:]], one[0].dtype)
    (rest, noise), _ = lax.scan(binary_digit, one, digits)
    return Step(rest + eye_like(rest), noise)


def draw(seed: Seed, covariance: Matrix) -> Array:
    """One centred normal vector, from a block that no step uses."""
    return mm(cholesky(covariance), normals(seed, -1, len(covariance), covariance.dtype))


def first_state(system: LinearSystem, seed: Seed, x0: Float[Array, " n"] | None) -> Array:
    """A draw from the stationary law; given `x0`, the hidden noise is drawn conditional on it."""
    covariance = system.covariance()
    z = draw(seed, covariance)
    if x0 is None:
        return z
    n, known = system.n, x0 / system.scale
    if len(z) > n:
        # A variable that no noise reaches has no variance, and says nothing of the noise.
        gain = condition(covariance, jnp.zeros_like(known), jnp.diagonal(covariance)[:n] > 0).gain
        z = z + mm(gain, known - z[:n])
    return z.at[:n].set(known)


def linear_path(
    system: LinearSystem, step: Step, z0: Array, seed: Seed, samples: int
) -> Float[Array, "time n"]:
    """`samples` values of `x`, from `z0`.

    A block of samples is one linear map of its first state and its normals, so the scan has few,
    wide steps. The block depends on the model's size alone, so a longer path extends a shorter.
    """
    n, d = system.n, len(z0)
    block = max(BLOCK_NORMALS // d, 1)
    root = cholesky(step.noise)

    def extend(response: Array, k: Array) -> tuple[Array, Array]:
        after = lax.dynamic_update_slice_in_dim(mm(step.propagator, response), root, k, axis=1)
        return after, response[:n] * system.scale[:, None]

    start = jnp.eye(d, (block + 1) * d, dtype=z0.dtype)
    last, outputs = lax.scan(extend, start, d * jnp.arange(1, block + 1))
    response = jnp.vstack([last, outputs.reshape(block * n, -1)]).T

    def advance(z: Array, index: Array) -> tuple[Array, Array]:
        result = mm(z, response[:d]) + mm(normals(seed, index, block * d, z.dtype), response[d:])
        return result[:d], result[d:]

    _, path = lax.scan(advance, z0, jnp.arange(-(-samples // block)))
    return path.reshape(-1, n)[:samples]
