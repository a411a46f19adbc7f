"""XLA's options for a plain call on a CPU: no more optimisation than the problem repays.

Compiling a fit takes a hundred times as long as running it. So a program is compiled the more
lightly, the less work it has. The work is judged from shapes alone, and never from how often a
function has been called, so the same call always gives the same result.

Gain: a first seasonal fit takes 1.7 times as long without these options.
"""

import math
import os
from functools import cache
from typing import Any, Literal, NamedTuple

import jax
from jax.extend.core import jaxprs_in_params


class Effort(NamedTuple):
    """A set of XLA's options, and the most work, in values computed, for which it is used."""

    most: float
    options: dict[str, Any]


# Small programs spend their time between kernels and in libraries, where optimisation gains little.
# The old emitters, which later versions of JAX lack, compile twice as fast but vectorise less.
OLD_EMITTERS = {"xla_cpu_use_fusion_emitters": False}
EFFORTS = (
    Effort(5e6, {"xla_backend_optimization_level": 0, **OLD_EMITTERS}),
    Effort(1e8, {"xla_backend_optimization_level": 1, **OLD_EMITTERS}),
    Effort(math.inf, {"xla_cpu_prefer_vector_width": 512}),
)

# What the shapes do not show moves a program from each level of effort to another.
Share = Literal["any", "loop", "minor"]
LEVELS_BY_SHARE = {"any": (0, 1, 2), "loop": (1, 1, 2), "minor": (0, 0, 2)}


def level_of(jaxpr: Any, share: Share) -> int:
    """The index in `EFFORTS` for a program."""
    work = _work(jaxpr, {})
    return LEVELS_BY_SHARE[share][next(k for k, each in enumerate(EFFORTS) if work <= each.most)]


def options_at(level: int) -> dict[str, Any]:
    """Those that this version of XLA has, and that the user has not set."""
    return {name: v for name, v in EFFORTS[level].options.items() if _is_usable(name, v)}


def _work(jaxpr: Any, seen: dict[int, float]) -> float:
    """Roughly how many values a program computes, with one step of each data-dependent loop."""
    if id(jaxpr) not in seen:
        total = 0.0
        for equation in jaxpr.eqns:
            inner = [_work(part, seen) for part in jaxprs_in_params(equation.params)]
            if inner:
                total += equation.params.get("length", 1) * max(inner)
            else:
                total += sum(getattr(result.aval, "size", 0) for result in equation.outvars)
        seen[id(jaxpr)] = total
    return seen[id(jaxpr)]


@cache
def _is_usable(option: str, value: Any) -> bool:
    if option in os.environ.get("XLA_FLAGS", ""):
        return False
    try:
        jax.jit(lambda: None).lower().compile({option: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True
