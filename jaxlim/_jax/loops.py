"""Loops whose length depends on the data, with few stops for the host and with derivatives.

A GPU waits for the host at each test of such a loop, and at each conditional. JAX cannot
differentiate a `while` loop in reverse, and the usual remedy, a loop of the greatest length with a
conditional in each step, would make most of those stops.

Gain: this is for a GPU's stops. On a CPU it gains no more than the timings vary.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from jaxlim._jax.control import any_member, batch_first, select, take
from jaxlim._jax.platforms import by_platform

T = TypeVar("T")
Leaves = list[Array]
While = Callable[..., Any]  # `bounded_while` or `forward_while`
STEPS_PER_TEST = 4  # on an accelerator


def iterate(go_on: Callable[[T], Array], step: Callable[[T], T], state: T) -> T:
    """`lax.while_loop` for a cheap step. An accelerator takes several for each test."""

    def several(state: T) -> T:
        return lax.fori_loop(0, STEPS_PER_TEST, lambda _, s: select(go_on(s), step(s), s), state)

    return lax.while_loop(go_on, partial(by_platform, cpu=step, default=several), state)


def forward_while(go_on: Callable[[T], Array], step: Callable[[T], T], limit: int, state: T) -> T:
    """A `while` loop of at most `limit` steps. It has forward derivatives only."""
    return iterate(
        lambda pair: (pair[0] < limit) & go_on(pair[1]),
        lambda pair: (pair[0] + 1, step(pair[1])),
        (0, state),
    )[1]


@partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def bounded_while(go_on: Callable[[T], Array], step: Callable[[T], T], limit: int, state: T) -> T:
    """`forward_while` with reverse derivatives too, for which it runs the loop once more.

    `go_on` and `step` may close over no traced value, and `state` holds floats only.
    """
    return forward_while(go_on, step, limit, state)


@bounded_while.defjvp
def _bounded_while_jvp(go_on: Any, step: Any, limit: int, primals: Any, tangents: Any) -> Any:
    start, tree = jax.tree.flatten(primals[0])
    loop = _Loop.of(go_on, step, limit, tree)
    rules = _Rules(loop.push, loop.pull, loop.padded_push, loop.padded_pull)
    change = _derivative.bind(*start, *jax.tree.leaves(tangents), rules=rules)
    return bounded_while(go_on, step, limit, *primals), jax.tree.unflatten(tree, change)


class _Loop(NamedTuple):
    """A loop, whose Jacobian at `start` is applied to a vector (push), or its transpose (pull)."""

    go_on: Callable[[Leaves], Array]
    step: Callable[[Leaves], Leaves]
    limit: int

    @classmethod
    def of(cls, go_on: Any, step: Any, limit: int, tree: Any) -> "_Loop":
        """The loop on the leaves of a state."""
        return cls(
            lambda leaves: go_on(tree.unflatten(leaves)),
            lambda leaves: jax.tree.leaves(step(tree.unflatten(leaves))),
            limit,
        )

    def guarded(self, state: Leaves) -> Leaves:
        return select(self.go_on(state), self.step(state), state)

    def push(self, start: Leaves, vector: Leaves) -> Leaves:
        def step(pair: Any) -> Any:
            return jax.jvp(self.step, pair[:1], pair[1:])

        return forward_while(lambda pair: self.go_on(pair[0]), step, self.limit, (start, vector))[1]

    def pull(self, start: Leaves, vector: Leaves) -> Leaves:
        """Record the states, then go back through them. A batch shares one count of steps."""

        def go_on(carry: Any) -> Array:
            return (carry[0] < self.limit) & any_member(self.go_on(carry[1]))

        def record(carry: Any) -> Any:
            count, state, states = carry
            put = partial(lax.dynamic_update_index_in_dim, index=count, axis=0)
            return count + 1, self.guarded(state), list(map(put, states, state))

        def back(carry: Any) -> Any:
            count, vector = carry
            return count - 1, jax.vjp(self.guarded, take(states, count - 1))[1](vector)[0]

        room = [jnp.zeros((self.limit, *leaf.shape), leaf.dtype) for leaf in start]
        count, _, states = lax.while_loop(go_on, record, (jnp.uint32(0), start, room))
        return lax.while_loop(lambda carry: carry[0] > 0, back, (count, vector))[1]

    def padded(self, start: Leaves) -> Leaves:
        def step(_: int, state: Leaves) -> Leaves:
            return lax.cond(any_member(self.go_on(state)), self.guarded, list, state)

        return lax.fori_loop(0, self.limit, step, start)

    def padded_push(self, start: Leaves, vector: Leaves) -> Leaves:
        return jax.jvp(self.padded, (start,), (vector,))[1]

    def padded_pull(self, start: Leaves, vector: Leaves) -> Leaves:
        return jax.vjp(self.padded, start)[1](vector)[0]


class _Rules(NamedTuple):
    """A linear map and its transpose; and the same in the form that second derivatives need."""

    apply: Callable[[Leaves, Leaves], Leaves]
    transpose: Callable[[Leaves, Leaves], Leaves]
    padded_apply: Callable[[Leaves, Leaves], Leaves]
    padded_transpose: Callable[[Leaves, Leaves], Leaves]


def _halves(operands: Any) -> tuple[list, list]:
    """The start of the loop, and the vector."""
    return list(operands[: len(operands) // 2]), list(operands[len(operands) // 2 :])


def _apply(*operands: Array, rules: _Rules) -> Leaves:
    return rules.apply(*_halves(operands))


def _transpose(cotangents: Any, *operands: Any, rules: _Rules) -> list:
    start, vector = _halves(operands)
    swapped = _Rules(rules.transpose, rules.apply, rules.padded_transpose, rules.padded_apply)
    pulled = _derivative.bind(*start, *map(ad.instantiate_zeros, cotangents), rules=swapped)
    wanted = map(ad.is_undefined_primal, vector)
    return [None] * len(start) + [p if w else None for p, w in zip(pulled, wanted, strict=True)]


def _jvp(primals: Any, tangents: Any, *, rules: _Rules) -> Any:
    changes = [ad.instantiate_zeros(tangent) for tangent in tangents]
    return jax.jvp(rules.padded_apply, _halves(primals), _halves(changes))


def _batched(batch: Any, operands: Any, axes: Any, *, rules: _Rules) -> Any:
    count = len(operands) // 2
    if all(axis is None for axis in axes):
        return _derivative.bind(*operands, rules=rules), [None] * count
    operands = map(partial(batch_first, batch.size), operands, axes)
    return _derivative.bind(*operands, rules=_Rules(*map(jax.vmap, rules))), [0] * count


# As a primitive, the derivative is traced only in the direction in which it is used.
_derivative = Primitive("loop_derivative")
_derivative.multiple_results = True
_derivative.def_impl(_apply)
_derivative.def_abstract_eval(lambda *operands, rules: _halves(operands)[1])
mlir.register_lowering(_derivative, mlir.lower_fun(_apply))
ad.primitive_jvps[_derivative] = _jvp
ad.primitive_transposes[_derivative] = _transpose
batching.fancy_primitive_batchers[_derivative] = _batched
