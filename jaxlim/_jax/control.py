"""Control flow that stays cheap under `vmap` and differentiable in reverse."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike

from jaxlim._jax.compile import is_plain_call
from jaxlim._jax.platforms import by_platform

T = TypeVar("T")
CPU_GROUP = 8  # members


def is_traced(*trees: Any) -> bool:
    """Whether any leaf is hidden by `jit`, `vmap` or `grad`, so its value cannot be read."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def is_staging() -> bool:
    """Whether we are inside `jit`, where even arithmetic on constants is traced."""
    return not is_plain_call() and is_traced(jax.device_put(0))


def as_array(value: Any, dtype: Any = None) -> Array:
    """`jnp.asarray`, which would compile a program just to convert a value on the host.

    Gain: without it, a loop over records compiles three programs for each new length.
    """
    if is_traced(value) or not is_plain_call():
        return jnp.asarray(value, dtype)
    if isinstance(value, Array) and dtype in (None, value.dtype) and not value.weak_type:  # type: ignore[attr-defined]
        return value
    return jax.device_put(np.asarray(value, dtype and jax.dtypes.canonicalize_dtype(dtype)))


def namespace(*values: Any) -> Any:
    """NumPy if the values can be read, since JAX would compile each operation. Else JAX's."""
    return jnp if is_traced(values) else np


def count_false(flags: Array) -> Array:
    """How many along the last axis are false."""
    return as_array((~(flags if is_traced(flags) else np.asarray(flags))).sum(-1))


def select(condition: ArrayLike, if_true: T, if_false: T) -> T:
    """`jnp.where` over two pytrees, with a scalar condition."""
    return jax.tree.map(partial(jnp.where, condition), if_true, if_false)


def take(tree: T, index: Any) -> T:
    """Index the first axis of every leaf."""
    return jax.tree.map(lambda leaf: leaf[index], tree)


def no_change(value: Array) -> Any:
    """The zero tangent of an array of any type."""
    if jnp.issubdtype(value.dtype, jnp.inexact):
        return jnp.zeros_like(value)
    return np.zeros(value.shape, jax.dtypes.float0)


def batch_first(size: int, array: Array, axis: int | None) -> Array:
    """An operand in a batching rule, with the batch as its first axis."""
    return lax.broadcast(array, (size,)) if axis is None else jnp.moveaxis(array, axis, 0)


@jax.custom_batching.custom_vmap
def any_member(flag: Array) -> Array:
    """`flag`, or under `vmap` whether it holds for any member of the batch."""
    return flag


@any_member.def_vmap
def _any_member_batched(size: int, batched: Any, flag: Array) -> tuple[Array, bool]:
    return any_member(flag.any()), False


def when(condition: Array, update: Callable[[T], T], value: T) -> T:
    """`update(value) if condition else value`.

    Under `vmap`, `lax.cond` always runs both branches. This skips the update unless some
    member of the batch needs it.
    """
    return lax.cond(
        any_member(condition), lambda v: select(condition, update(v), v), lambda v: v, value
    )


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def in_cache(function: Callable[[Any], T], series: Any) -> T:
    """`function(series)`. Under `vmap` a GPU takes all members at once, and a CPU a few at a time.

    The passes over a series then stay in the CPU's cache, which is several times faster.

    Gain: a warm study of row 1 takes 1.5 times as long without it.
    """
    grouped = jax.custom_batching.custom_vmap(function)

    @grouped.def_vmap
    def _(size: int, batched: Any, series: Any) -> tuple[Any, Any]:
        group = max(k for k in range(1, CPU_GROUP + 1) if size % k == 0)
        result = lax.map(function, series, batch_size=group)
        return result, jax.tree.map(lambda _: True, result)

    return by_platform(series, cpu=grouped, default=function)


in_cache.defjvp(jax.jvp)
