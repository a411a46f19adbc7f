"""LAPACK on a CPU, without a deadlock, and without threads that cost more than they save."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxlim._jax.platforms import by_platform

THREADED_VALUES = 1024  # OpenBLAS shares a triangular solve for so many values among its threads
LARGE = 100  # from so many rows on, it shares the factorisation too


def lapack(function: Callable[[Array], Any], A: Array) -> Any:
    """Call a function that rests on LAPACK.

    On a CPU, two batched LAPACK calls in one program can each wait for the other's threads
    (jax 0.10). So there, and only there, a batch is taken one matrix at a time.
    """
    return by_platform(A, cpu=jax.custom_batching.sequential_vmap(function), default=function)


def in_strips(solve: Callable[[Array], Array], B: Array) -> Array:
    """`solve(B)` for triangular solves, on a CPU a few columns at a time.

    Such a solve takes microseconds, and waiting for a thread on a busy core takes milliseconds.

    Gain: without it, a warm seasonal fit takes 1.2 times as long, or up to 5 on a busy machine.
    """
    rows, columns = B.shape
    if B.size < THREADED_VALUES or rows >= LARGE:
        return solve(B)
    width = (THREADED_VALUES - 1) // rows

    def strip_by_strip(B: Array) -> Array:
        padded = jnp.pad(B, [(0, 0), (0, -columns % width)])
        strips = padded.reshape(rows, -1, width).swapaxes(0, 1)
        solved = lax.map(solve, strips)
        return solved.swapaxes(0, 1).reshape(rows, -1)[:, :columns]

    return by_platform(B, cpu=strip_by_strip, default=solve)
