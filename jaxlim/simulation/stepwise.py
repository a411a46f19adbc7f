"""Paths of a nonlinear model, one integration step at a time."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxlim._jax.platforms import by_platform
from jaxlim._jax.product import mm
from jaxlim._jax.random import Seed, single_normal, words
from jaxlim._jax.scalars import on_scalars
from jaxlim.linalg.dense import Matrix, Scalar, cholesky
from jaxlim.models.nonlinear import NonlinearModel
from jaxlim.simulation.linear import draw, first_state
from jaxlim.statespace.sampling import Sampling

MAX_BLOCK = 128  # steps whose noise is drawn at once; even
FUSED_OPERATIONS = 3500  # for one GPU kernel: more would take long to compile
WHOLE_STEPS = 10  # that a GPU takes at once, if the drift cannot be split into scalars

Vector = Any  # an array `(n,)`, or a tuple of its entries
Words = tuple[Array, Array]  # of the two halves of a block of steps


class State(NamedTuple):
    """Where a path stands."""

    x: Vector
    hidden: Vector | None  # for colored noise, tau √(2Q) η
    total: Vector | None = None  # of x over the steps of a mean, twice
    done: Any = None  # steps since the sample began


class Stepper(NamedTuple):
    """One step of a scheme.

    With additive noise, Heun's step with one increment is the paper's second-order Milstein
    scheme: for a linear drift the two are the same map.
    """

    drift: Callable[[Vector], Vector]
    tau: Scalar | None
    h: Scalar
    root: Matrix  # of the covariance of a step's kick
    scheme: str
    opens: Vector  # the step of each sample at which the mean of each variable begins
    closes: Vector  # and ends; both are None for plain snapshots

    def slope(self, state: State) -> State:
        if self.tau is None:
            return State(self.drift(state.x), None)
        force = jax.tree.map(lambda u: u / self.tau, state.hidden)
        return State(_sum(self.drift(state.x), force), jax.tree.map(jnp.negative, force))

    def step(self, state: State, kick: Vector) -> State:
        slope = self.slope(state)
        if self.tau is None:
            kicked = State(_sum(state.x, kick), None)
        else:
            kicked = State(state.x, _sum(state.hidden, kick))
        after = jax.tree.map(lambda z, a: z + self.h * a, kicked, slope)
        if self.scheme != "euler":
            slopes = _sum(slope, self.slope(after))
            after = jax.tree.map(lambda z, both: z + self.h / 2 * both, kicked, slopes)
        if state.done is None:
            return after

        def add(total: Array, both: Array, opens: Array, closes: Array) -> Array:
            return total + jnp.where((opens <= state.done) & (state.done < closes), both, 0)

        total = jax.tree.map(add, state.total, _sum(state.x, after.x), self.opens, self.closes)
        return after._replace(total=total, done=state.done + 1)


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
    sampling: Sampling,
) -> Float[Array, "time n"]:
    """`samples` values of `x`, after `spin_up` more that are dropped.

    Means are taken by the trapezoidal rule. The earliest interval that they need begins at `x0`.
    """
    h = dt / substeps
    root = cholesky(2 * model.Q) * jnp.sqrt(h)
    opens, closes = _steps_of_means(sampling, substeps, len(root))
    stepper = Stepper(model.rate, model.tau, h, root, scheme, opens, closes)
    weights = sampling.weights()[::-1].astype(root.dtype)
    walk = partial(_walk, seed=seed, rows=spin_up + samples + len(weights) - 1, substeps=substeps)

    def fused(start: State) -> Array:
        drift = on_scalars(model.rate, start.x)
        if drift is None:
            return walk(stepper, partial(_steps_unrolled, most=WHOLE_STEPS), start)
        operations = (drift.operations + 6 * len(root)) * (1 if scheme == "euler" else 2)
        unrolled = partial(_steps_unrolled, most=max(FUSED_OPERATIONS // operations, 1))
        entries, *ends = jax.tree.map(tuple, (start, opens, closes))
        split = stepper._replace(drift=drift.function, opens=ends[0], closes=ends[1])
        return walk(split, unrolled, entries)

    start = _start(model, seed, x0)
    path = by_platform(start, cpu=partial(walk, stepper, _steps_in_turn), default=fused)
    rows = [weight[None, :] * path[spin_up + k :][:samples] for k, weight in enumerate(weights)]
    return sum(rows[1:], rows[0])


def _steps_of_means(sampling: Sampling, substeps: int, n: int) -> tuple[Any, Any]:
    """The steps of a sample at which each mean opens and closes. None for plain snapshots."""
    if not sampling.width:
        return None, None
    shares = np.array(sampling.spans) + 1 if sampling.windows else np.array([[0, sampling.width]])
    opens, closes = np.broadcast_to(np.rint(shares * substeps).astype(np.int32), (n, 2)).T
    return opens, closes


def _walk(
    stepper: Stepper,
    take_steps: Callable[[Stepper, State, Words, int], State],
    start: State,
    *,
    seed: Seed,
    rows: int,
    substeps: int,
) -> Float[Array, "rows n"]:
    """The snapshot at the start of each sample, or its mean. Beside means, one is at its end."""
    n = len(stepper.root)
    blocks, rest = divmod(substeps, MAX_BLOCK)

    def run(state: State, index: Array, block: Array | int, steps: int) -> State:
        # Each hash gives two float32 normals, whose rounding is far below the error of a scheme.
        counters = jnp.arange(-(-steps // 2) * n, dtype=jnp.uint32)
        counters += jnp.uint32(block * MAX_BLOCK * n)
        return take_steps(stepper, state, words(seed, index, counters), steps)

    def sample(before: State, index: Array) -> tuple[State, Array]:
        state = before
        if stepper.opens is not None:
            state = state._replace(total=jax.tree.map(jnp.zeros_like, state.x), done=jnp.int32(0))
        if blocks:
            state = lax.fori_loop(
                0, blocks, lambda k, state: run(state, index, k, MAX_BLOCK), state
            )
        if rest:
            state = run(state, index, blocks, rest)
        after = State(state.x, state.hidden)
        if stepper.opens is None:
            return after, jnp.asarray(before.x)
        steps = np.subtract(stepper.closes, stepper.opens).astype(stepper.root.dtype)
        mean = jnp.asarray(state.total) / (2 * np.maximum(steps, 1))
        return after, jnp.where(steps > 0, mean, jnp.asarray(state.x))

    return lax.scan(sample, start, jnp.arange(rows))[1]


def _steps_in_turn(stepper: Stepper, state: State, drawn: Words, steps: int) -> State:
    """For a CPU. The words stay flat and apart: to reshape or join them makes XLA copy them."""
    n = len(stepper.root)
    half = -(-steps // 2)

    def step(units: Array, k: Array, state: State) -> State:
        unit = lax.dynamic_slice_in_dim(units, k * n, n).astype(stepper.root.dtype)
        return stepper.step(state, mm(stepper.root, unit[:, None])[:, 0])

    for word, count in zip(drawn, (half, steps - half), strict=True):
        state = lax.fori_loop(0, count, partial(step, single_normal(word)), state)
    return state


def _steps_unrolled(stepper: Stepper, state: State, drawn: Words, steps: int, most: int) -> State:
    """For a GPU: all the kicks in one kernel, and then up to `most` steps in each."""
    units = jnp.concatenate([single_normal(word) for word in drawn]).reshape(-1, len(stepper.root))
    kicks = mm(units.astype(stepper.root.dtype), stepper.root.T)

    def step(k: Array, state: State) -> State:
        kick = lax.dynamic_index_in_dim(kicks, k, keepdims=False, allow_negative_indices=False)
        return stepper.step(state, tuple(kick) if isinstance(state.x, tuple) else kick)

    return lax.fori_loop(0, steps, step, state, unroll=steps // -(-steps // most))


def _sum(a: Any, b: Any) -> Any:
    return jax.tree.map(jnp.add, a, b)


def _start(model: NonlinearModel, seed: Seed, x0: Array | None) -> State:
    """The stationary law of the linearised model; with no equilibrium, that of the noise alone."""
    if model.equilibrium is None and x0 is not None:
        return State(x0, None if model.tau is None else draw(seed, model.Q * model.tau))
    system = model.linearise().system()
    centre = model.equilibrium
    assert centre is not None
    known = None if x0 is None else (x0 - centre) / system.scale
    z = first_state(system.covariance(), seed, known).reshape(-1, system.n) * system.scale[None, :]
    return State(z[0] + centre if x0 is None else x0, None if model.tau is None else z[1])
