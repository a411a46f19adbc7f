"""A long linear recurrence in a few wide steps, for a GPU, where each step costs a launch.

The steps are cut into short segments, which all run at once, twice. The first pass, from zero,
finds what each segment adds. An associative scan joins those, and the second pass starts from the
true states.

Gain: the paths of row 1 of the paper's Table I take a twentieth of the kernels of a plain scan.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxlim._jax.product import mm

SEGMENT = 8  # steps, unless the propagators of so many segments would take too much memory
MOST_VALUES = 2**24  # in those propagators

Advance = Callable[[Array, Any], tuple[Array, Any]]


def scan_in_segments(
    advance: Advance, propagator: Callable[[Any], Array], start: Array, steps: Any
) -> Any:
    """The outputs of `lax.scan(advance, start, steps)`.

    The state after a step must be `propagator(step) @ state`, plus what does not depend on it.
    """
    count = len(jax.tree.leaves(steps)[0])
    size = len(start)
    length = max(SEGMENT, -(-count * size**2 // MOST_VALUES))
    if count <= 2 * length:
        return lax.scan(advance, start, steps)[1]

    def cut(array: Array) -> Array:
        padded = jnp.pad(array, [(0, -count % length)] + [(0, 0)] * (array.ndim - 1))
        return padded.reshape(-1, length, *array.shape[1:])

    def cross(total: tuple[Array, Array], step: Any) -> tuple[tuple[Array, Array], None]:
        return (mm(propagator(step), total[0]), advance(total[1], step)[0]), None

    def summarise(segment: Any) -> tuple[Array, Array]:
        nothing = jnp.eye(size, dtype=start.dtype), jnp.zeros(size, start.dtype)
        return lax.scan(cross, nothing, segment)[0]

    def then(first: tuple[Array, Array], later: tuple[Array, Array]) -> tuple[Array, Array]:
        return mm(later[0], first[0]), mm(later[0], first[1]) + later[1]

    segments = jax.tree.map(cut, steps)
    propagators, added = jax.vmap(summarise)(jax.tree.map(lambda a: a[:-1], segments))
    # The start comes first, as what a segment before all others has added.
    maps = jnp.pad(propagators, [(1, 0), (0, 0), (0, 0)]), jnp.vstack([start[None], added])
    _, starts = lax.associative_scan(jax.vmap(then), maps)
    outputs = jax.vmap(lambda state, segment: lax.scan(advance, state, segment)[1])(
        starts, segments
    )
    return jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:])[:count], outputs)
