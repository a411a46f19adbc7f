"""Paths of a linear system. Any number of integration steps is folded into one a sample."""

from functools import partial

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxlim._jax.platforms import by_platform
from jaxlim._jax.product import mm
from jaxlim._jax.random import Seed, as_normal, normals, uniforms
from jaxlim._jax.recurrence import scan_in_segments
from jaxlim.linalg.dense import Matrix, Scalar, cholesky, eye_like
from jaxlim.statespace.kalman import Gaussian, Observation, condition
from jaxlim.statespace.offsets import Driven
from jaxlim.statespace.steps import SampledSystem, at_slot, over_phases
from jaxlim.statespace.system import LinearSystem, Transition

BLOCK_NORMALS = 48  # drawn for each member in one step of the scan


def scheme_step(system: LinearSystem, h: Scalar, scheme: str) -> tuple[Matrix, Matrix]:
    """`G - I` and the noise covariance, for one step `z ← G z + w` of Euler or Milstein.

    The paper's second-order Milstein is `z ← (I + Mh + M²h²/2) z + (I + Mh/2) S ΔW`.
    """
    Mh = system.drift * h
    noise = system.noise * h
    if scheme == "euler":
        return Mh, noise
    half = eye_like(Mh) + Mh / 2
    return mm(Mh, half), mm(half, noise, half.T)


def scheme_flow(system: LinearSystem, time: Scalar, scheme: str, substeps: int) -> Transition:
    """The law of the state after a time: exact, or that of `substeps` steps of a scheme."""
    if scheme in ("exact", "exponential"):
        return system.step(time)

    def then(first: tuple[Matrix, Matrix], second: tuple[Matrix, Matrix]) -> tuple[Matrix, Matrix]:
        G = second[0] + eye_like(second[0])
        return second[0] + mm(G, first[0]), second[1] + mm(G, first[1], G.T)

    def binary_digit(total: tuple[Matrix, Matrix], digit: Array) -> tuple[tuple, None]:
        return then(then(total, total), (digit * one[0], digit * one[1])), None

    one = scheme_step(system, time / substeps, scheme)
    digits = jnp.array([int(digit) for digit in f"{substeps:b}"[1:]], one[0].dtype)
    (rest, noise), _ = lax.scan(binary_digit, one, digits)
    return Transition(rest + eye_like(rest), noise)


def draw(seed: Seed, covariance: Matrix) -> Array:
    """One centred normal vector, from a block that no step uses."""
    return mm(cholesky(covariance), normals(seed, -1, len(covariance), covariance.dtype))


def first_state(covariance: Matrix, seed: Seed, known: Float[Array, " n"] | None) -> Array:
    """A draw from a stationary law, conditional on the first entries of the state if `known`."""
    z = draw(seed, covariance)
    if known is None:
        return z
    n = len(known)
    if len(z) > n:
        # A variable that no noise reaches has no variance, and says nothing of the noise.
        seen = jnp.diagonal(covariance)[:n] > 0
        exact = Observation(known, None, jnp.zeros_like(known), seen)
        z = condition(Gaussian(z, covariance), exact).belief.mean
    return z.at[:n].set(known)


def linear_path(
    sampled: SampledSystem, x0: Array | None, seed: Seed, samples: int, slots: Array | None
) -> Float[Array, "time n"]:
    """`samples` rows, the first of which is `x0` if given. In a cycle, they lie in `slots`.

    A block of samples is one linear map of its first state and its normals, so the scan has few,
    wide steps. The block depends on the model's size alone, so a longer path extends a shorter.
    """
    n = sampled.n
    d = sampled.covariance.shape[-1]
    scale = sampled.scale
    block = max(BLOCK_NORMALS // d, 1) if slots is None else 1
    count = -(-samples // block)
    slots = jnp.zeros(count, jnp.int32) if slots is None else slots

    def respond(step: Transition) -> Array:
        root = cholesky(step.noise)

        def extend(response: Array, k: Array) -> tuple[Array, Array]:
            after = lax.dynamic_update_slice_in_dim(mm(step.propagator, response), root, k, axis=1)
            return after, response[:n] * scale[:, None]

        start = jnp.eye(d, (block + 1) * d, dtype=scale.dtype)
        last, outputs = lax.scan(extend, start, d * jnp.arange(1, block + 1))
        return jnp.vstack([last, outputs.reshape(block * n, -1)]).T

    responses = over_phases(respond)(sampled.steps)

    def draw_block(index: Array | int) -> Array:
        return uniforms(seed, index, block * d, scale.dtype)

    def advance(z: Array, drawn: Array, slot: Array) -> tuple[Array, Array]:
        response = at_slot(responses, slot)
        result = mm(z, response[:d]) + mm(as_normal(drawn), response[d:])
        return result[:d], result[d:]

    def in_turn(start: Array, steps: tuple[Array, Array]) -> Array:
        # Each block is drawn a step ahead, or XLA would draw it again for each kernel that uses it.
        def drawing_ahead(state: tuple[Array, Array], step: tuple[Array, Array]) -> tuple:
            index, slot = step
            z, rows = advance(*state, slot)
            return (z, draw_block(index + 1)), rows

        return lax.scan(drawing_ahead, (start, draw_block(0)), steps)[1]

    in_segments = partial(
        scan_in_segments,
        lambda z, step: advance(z, draw_block(step[0]), step[1]),
        lambda step: at_slot(responses, step[1])[:d, :d].T,
    )
    known = None if x0 is None else x0 / scale
    start = first_state(at_slot(sampled.covariance, slots[0]), seed, known)
    steps = jnp.arange(count), slots
    path = by_platform(start, steps, cpu=in_turn, default=in_segments)
    return path.reshape(-1, n)[:samples]


def forced_path(driven: Driven, slots: Array) -> Float[Array, "time n"]:
    """The rows that the inputs alone would give."""
    sampled = driven.sampled

    def propagator(step: tuple[Array, Array]) -> Matrix:
        return at_slot(sampled.steps.propagator, step[1])

    def advance(z: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        offset = driven.input_offset(*step)
        assert offset is not None
        return mm(propagator(step), z) + offset, z[: sampled.n] * sampled.scale

    return by_platform(
        driven.start(slots[0]).mean,
        (jnp.arange(len(slots), dtype=jnp.int32), slots),
        cpu=lambda start, steps: lax.scan(advance, start, steps)[1],
        default=partial(scan_in_segments, advance, propagator),
    )
