"""The table in which a family of models describes its parameters."""

from dataclasses import dataclass
from typing import Literal

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxlim._jax.product import mm
from jaxlim.linalg.dense import Scalar, cholesky, sym

SMALLEST_TIME = 1e-3  # samples: the floor of a memory in the likelihood


@dataclass(frozen=True)
class Parameter:
    """One row of a family's table: a number, a vector `(n,)` or a matrix `(n, n)`.

    Saving, summaries, intervals, study errors and the likelihood all work from these rows.

    Attributes:
        name: the model's field.
        meaning: a few words, for saved files.
        domain: `"real"`, `"positive"`, or `"covariance"` for a positive semi-definite matrix.
        units: the powers of the variables' units, along each axis. `A` has `(1, -1)`.
        time: the power of the unit of time. `A` has -1.

    Examples:
        >>> jl.Parameter("rate", "how fast the noise decays", "positive", time=-1).name
        'rate'
    """

    name: str
    meaning: str
    domain: Literal["real", "positive", "covariance"] = "real"
    units: tuple[int, ...] = ()
    time: int = 0

    @property
    def is_memory(self) -> bool:
        """Whether this is a length of time."""
        return self.domain == "positive" and self.time == 1

    def rescaled(self, value: Array, scale: Float[Array, " n"], time: Scalar | None) -> Array:
        """The value once the variables are multiplied by `scale`, and times by `time`."""
        for axis, power in enumerate(self.units, value.ndim - len(self.units)):
            value = value * lax.broadcast_in_dim(scale**power, value.shape, (axis,))
        return value if time is None else value * time**self.time

    def moved(self, start: Array, point: Array) -> Array:
        """The value at the coordinates `point` about `start`. Every point lies in the domain."""
        if self.domain == "covariance":
            # The Fisher information of the log of a standard deviation is 2, and 0.7 is 1/√2.
            diagonal = np.eye(len(point), dtype=point.dtype)
            lower = jnp.tril(point, -1) + diagonal * jnp.exp(0.7 * diagonal * point)
            root = mm(cholesky(start), lower)
            return sym(mm(root, root.T))
        if self.is_memory:
            # A square reaches the floor at an ordinary minimum, where a log would wander off.
            height = jnp.sqrt(jnp.maximum(lax.stop_gradient(start) - SMALLEST_TIME, 0))
            return start + point * (2 * height + point)
        return start * jnp.exp(point) if self.domain == "positive" else start + point


DYNAMICS = Parameter(
    "A", "dynamics: the effect of source on variable, per unit of time", "real", (1, -1), -1
)
DIFFUSION = Parameter(
    "Q",
    "noise covariance per unit of time, in dx/dt = A x + sqrt(2Q) noise",
    "covariance",
    (1, 1),
    -1,
)
MEMORY = Parameter("tau", "memory of the noise", "positive", time=1)

# Intervals, studies and JSON have an entry for each of these, empty if the family lacks it.
ALWAYS_REPORTED = (DYNAMICS.name, DIFFUSION.name, MEMORY.name)
