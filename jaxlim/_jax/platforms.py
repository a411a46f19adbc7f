"""One way for a CPU and another for an accelerator, chosen by the platform that is compiled for.

Under a user's `jit` that is known only when the program is lowered, so both ways are traced. A
plain call on a machine that has only CPUs traces the CPU's way alone.

Gain: that shortens a first ensemble by less than a tenth. It is kept because the tests use the same
switch to run the GPU's way on a CPU.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

import jax
from jax import lax

T = TypeVar("T")

# Called with "cpu" or "gpu", it is a context. JAX keeps apart what it traces under each value.
assumed_platform = jax.make_user_context(None)


def by_platform(*arguments: Any, cpu: Callable[..., T], default: Callable[..., T]) -> T:
    """`lax.platform_dependent`, which traces one branch if the platform is known."""
    if assumed_platform.value is None:
        return lax.platform_dependent(*arguments, cpu=cpu, default=default)
    return (cpu if assumed_platform.value == "cpu" else default)(*arguments)


def on_this_machine() -> AbstractContextManager:
    """The context of a plain call, which runs on a device that is here."""
    if assumed_platform.value is None and jax.default_backend() == "cpu":
        return assumed_platform("cpu")
    return nullcontext()
