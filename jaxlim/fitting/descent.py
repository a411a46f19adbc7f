"""Optax's L-BFGS, with a step control that suits batches and objectives with walls.

Each pass of the loop evaluates the objective once, in one place. Optax's own line searches
would compile it twice more, and under `vmap` make each member wait for the slowest search.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import lax
from jaxtyping import Array, Float

from jaxlim._jax.control import select


class Precision(NamedTuple):
    """How far a type lets the search go."""

    perfect: float  # the gain below which nothing is left to polish
    patience: int  # the most trials spent on polishing
    rounding: float  # the relative change of a value that may be rounding alone


SINGLE = Precision(1e-9, 6, 3e-4)
DOUBLE = Precision(1e-16, 30, 1e-10)


class Descent(NamedTuple):
    """The best point so far, and the state of the search."""

    x: Array
    value: Array
    gradient: Array
    aux: Any
    direction: Array
    radius: Array  # the longest step allowed
    memory: Any
    accepted: Array  # whether the last trial was
    polishing: Array  # trials since the point was good enough
    walled: Array  # stopped by the edge of the region where the objective is finite
    done: Array

    @property
    def gain(self) -> Array:
        """Twice the fall in value that the next full step promises."""
        return -(self.gradient * self.direction).sum(-1)


def minimise(
    evaluate: Callable[[Array], tuple[Array, Array, Any]],
    start: Float[Array, "lane p"],
    aux: Any,
    *,
    enough: Array | float,
    wall: float,
    max_steps: Array | int,
    polish: Array | bool = True,
    give_up: Callable[[Descent], Array | bool] = lambda _: False,
) -> Descent:
    """Minimise several independent problems (lanes) that are evaluated together.

    Args:
        evaluate: the values, gradients and any by-products at a point for each lane.
        start: the first points, in coordinates where a step of 1 is long.
        aux: the by-products to report if the first point has no finite value.
        enough: the `gain` below which a point counts as converged.
        wall: how near to come to a point that has no finite value.
        max_steps: the most evaluations.
        polish: whether to go on from there for a few steps more, towards rounding error.
        give_up: whether a lane's search is no longer worth finishing.
    """
    lbfgs = optax.scale_by_lbfgs(memory_size=min(start.shape[1], 12))
    perfect, patience, rounding = SINGLE if start.dtype == jnp.float32 else DOUBLE

    def begin(x: Array, aux: Any) -> Descent:
        no = jnp.zeros((), bool)
        return Descent(
            x=x,
            value=jnp.array(jnp.inf, x.dtype),
            gradient=jnp.zeros_like(x),
            aux=aux,
            direction=jnp.zeros_like(x),
            radius=jnp.array(0.5, x.dtype),
            memory=lbfgs.init(x),
            accepted=no,
            polishing=jnp.int32(0),
            walled=no,
            done=no,
        )

    def propose(old: Descent) -> Array:
        return old.direction * old.radius / jnp.maximum(_length(old.direction), old.radius)

    def judge(old: Descent, step: Array, value: Array, gradient: Array, aux: Any) -> Descent:
        x = old.x + step
        length = _length(step)
        first = jnp.isinf(old.value)
        before = (old.gradient * step).sum()
        after = (gradient * step).sum()
        finite = jnp.isfinite(value) & jnp.isfinite(gradient).all()
        # Near the minimum the fall in value is lost in rounding, but the slopes still show it.
        level = value <= old.value + rounding * (1 + jnp.abs(old.value))
        accept = finite & (
            (value <= old.value + 1e-4 * before) | (level & (after <= -0.8 * before))
        )

        # Optax keeps some weights in the default float, whatever the type of x.
        with jax.default_matmul_precision("highest"), jax.numpy_dtype_promotion("standard"):
            uphill, memory = lbfgs.update(gradient, old.memory, x)
        # Where the objective curves down, L-BFGS has no model of it: keep going, and further.
        convex = first | ((after > before) & ((uphill * gradient).sum() >= 0))
        onward = 2 * step * jnp.where(after < 0, 1, -0.25)
        direction, memory = select(convex, (-uphill, memory), (onward, old.memory))
        radius = jnp.where(old.accepted, jnp.maximum(old.radius, 2 * length), old.radius)
        moved = old._replace(x=x, value=value, gradient=gradient, aux=aux)
        moved = moved._replace(direction=direction, radius=radius, memory=memory)
        new = select(accept, moved, old._replace(radius=length / 2))

        polishing = jnp.where(new.gain < enough, old.polishing + 1, 0)
        walled = ~finite & (length < wall)
        stalled = new.radius < jnp.finfo(x.dtype).eps
        finished = (new.gain < perfect) | (polishing > jnp.where(polish, patience, 1))
        done = finished | walled | stalled | give_up(new)
        new = new._replace(accepted=accept, polishing=polishing, walled=walled, done=done)
        # A start with no finite value gives way to the origin.
        retreat = first & ~finite & (old.x != 0).any()
        return select(old.done, old, select(retreat, old._replace(x=jnp.zeros_like(x)), new))

    def iterate(carry: tuple[int, Descent]) -> tuple[int, Descent]:
        count, state = carry
        step = jax.vmap(propose)(state)
        return count + 1, jax.vmap(judge)(state, step, *evaluate(state.x + step))

    return lax.while_loop(
        lambda carry: (carry[0] < max_steps) & ~carry[1].done.all(),
        iterate,
        (0, jax.vmap(begin)(start, aux)),
    )[1]


def _length(step: Array) -> Array:
    return jnp.sqrt((step * step).sum())
