"""What can be added to a linear model of any family: known inputs, and quadratic terms."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxlim import _arguments
from jaxlim._jax.control import as_array, is_traced, namespace
from jaxlim.errors import InputError
from jaxlim.linalg.dense import Scalar

DEFAULT_BOUND = 6  # standard deviations of the linear model


class Terms(NamedTuple):
    """`dx[i]/dt` gains `(B u)[i] + Σ quadratic[i, j, k] (x[j] x[k] - <x[j] x[k]>)`.

    Inside the products, `x` is clipped to `bounds`: its lower and its upper limits. The mean
    `<x xᵀ>` is the covariance of the linear model, plus `forced`, which is what inputs add to it.
    None of these follows a cycle. A term that the model lacks is None.
    """

    B: Float[Array, "n m"] | None = None
    quadratic: Float[Array, "n n n"] | None = None
    bounds: Float[Array, "2 n"] | None = None
    forced: Float[Array, "n n"] | None = None

    def values(self) -> dict[str, Array]:
        """Those that the model has, by name."""
        return {name: value for name, value in self._asdict().items() if value is not None}

    def rescaled(self, scale: Float[Array, " n"], time: Scalar | None = None) -> "Terms":
        """The terms of `scale * x`, with every time multiplied by `time`."""
        rate = scale if time is None else scale / time
        found = self
        if self.B is not None:
            found = found._replace(B=self.B * rate[:, None])
        if self.quadratic is not None and self.bounds is not None:
            per_product = self.quadratic / scale[None, :, None] / scale[None, None, :]
            quadratic = per_product * rate[:, None, None]
            found = found._replace(quadratic=quadratic, bounds=self.bounds * scale[None, :])
        if self.forced is not None:
            found = found._replace(forced=self.forced * jnp.outer(scale, scale))
        return found


def checked_input_matrix(B: Any, n: int, dtype: Any) -> Array:
    """`B` as `(n, m)`. A vector is the effect of one input."""
    B = _finite(B, "B", dtype)
    B = B.reshape(-1, 1) if B.ndim < 2 else B
    if B.ndim != 2 or len(B) != n or not B.size:
        raise InputError(
            f"B must have shape ({n}, m), with a row for each variable and a column for each "
            f"input, but has shape {B.shape}."
        )
    return as_array(B)


def checked_quadratic(N: Any, n: int, dtype: Any) -> Array:
    """`N` as `(n, n, n)`, symmetric in its last two axes. Only that part acts on products."""
    N = _finite(N, "The quadratic coefficients", dtype)
    if N.shape != (n, n, n):
        raise InputError(
            f"The quadratic coefficients must have shape {(n, n, n)}, as [target, first, second], "
            f"but have shape {N.shape}."
        )
    return as_array((N + N.swapaxes(1, 2)) / 2)


def checked_bounds(bounds: Any, n: int, dtype: Any) -> Array:
    """`bounds` as `(2, n)`, from `(lower, upper)`, or from one number for both sides."""
    if isinstance(bounds, tuple | list) and sorted(map(np.shape, bounds)) == [(), (n,)]:
        bounds = [side * np.ones(n, dtype) if np.ndim(side) == 0 else side for side in bounds]
    bounds = _finite(bounds, "bounds", dtype)
    xp = namespace(bounds)
    if bounds.ndim == 0:
        bounds = xp.stack([-bounds, bounds])
    if bounds.shape not in ((2,), (2, n)):
        raise InputError(
            f"bounds must be (lower, upper), each one number or {n}, but has shape {bounds.shape}."
        )
    bounds = xp.broadcast_to(bounds.reshape(2, -1), (2, n))
    if not is_traced(bounds) and not ((bounds[0] < 0) & (bounds[1] > 0)).all():
        raise InputError(
            "bounds are (lower, upper) limits of anomalies, so each lower one must be negative "
            "and each upper one positive."
        )
    return as_array(bounds)


def _finite(value: Any, name: str, dtype: Any) -> Any:
    value = _arguments.numbers(value, name)
    if value.dtype.kind == "c":
        raise InputError(f"{name} must be real.")
    if is_traced(value):
        return jnp.asarray(value, dtype)
    if not np.isfinite(value).all():
        raise InputError(f"{name} must be finite, but there is a NaN or an infinity.")
    return value.astype(dtype)
