"""Threads, since XLA runs the small steps of a program on one core, and compiles on one.

Gain: on two cores, a warm study of row 1 takes 1.6 times as long without them.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import jax

MAX_THREADS = 8

Submit = Callable[..., Callable[[], Any]]  # from a function and its arguments, to its result


def thread_count(devices: Sequence[Any]) -> int:
    """How many programs to run at once. More than one only helps a lone CPU."""
    if len(devices) > 1 or devices[0].platform != "cpu":
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, MAX_THREADS)


@contextmanager
def workers(count: int) -> Iterator[Submit]:
    """A way to begin work in so many threads. What it returns waits for the result.

    Once the main thread has ended, Python gives a pool no more work. The work is then done when
    its result is asked for. An interrupt drops the work that has not begun.
    """
    pool = ThreadPoolExecutor(count)

    def submit(function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
        try:
            future: Future = pool.submit(function, *arguments)
        except RuntimeError:
            return lambda: function(*arguments)
        return future.result

    try:
        yield submit
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def in_threads(function: Callable[[Any], Any], items: Sequence[Any], count: int) -> Iterator[Any]:
    """`map(function, items)`, in up to `count` threads, which inherit none of JAX's settings."""
    if min(count, len(items)) <= 1:
        yield map(function, items)
        return
    with workers(count) as submit:
        waiting = [submit(function, item) for item in items]
        yield (waiting.pop(0)() for _ in items)


def run_compiled(compiled: jax.stages.Compiled, arguments: tuple) -> Any:
    """Run an executable to its end, in any thread."""
    with jax.debug_nans(False):
        return jax.block_until_ready(compiled(*arguments))
