"""The eigenmodes of `A`, in the words that LIM users have for them."""

from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float

from jaxlim._jax.compile import program
from jaxlim._jax.control import is_traced
from jaxlim._jax.lapack import lapack
from jaxlim._jax.product import mm
from jaxlim.linalg.dense import Matrix, typical_rate


class Modes(eqx.Module):
    """Modes, least damped first. A conjugate pair is adjacent, positive frequency first.

    Attributes:
        eigenvalues: `-1/decay_time + i omega`, shape `(mode,)`.
        patterns: the eigenvectors, shape `(n, mode)`, each of unit norm with its largest entry
            real and positive. A periodic model's are `(phase, n, mode)`.
            From `jaxlim.modes(fit)` on labelled data, an xarray object.
        time_unit: the unit of decay times and periods, if known.
        adjoints: the adjoint patterns, shaped like `patterns`. The amplitude of mode `k` in an
            anomaly `x` is `adjoints[:, k] @ x`, so `adjoints.T @ patterns` is the identity. They
            are NaN if `A` is defective, and None for DMD.
        note: what to bear in mind about these modes, if anything.

    Examples:
        >>> found = jl.WhiteLIM([[-0.1, 0.9], [0.0, -1.0]], np.eye(2)).modes()
        >>> print(np.round(found.adjoints[:, 0].real, 3))
        [1. 1.]
    """

    eigenvalues: Complex[Array, " mode"]
    patterns: Any
    time_unit: str = eqx.field(static=True, default="")
    adjoints: Any = None
    note: str = eqx.field(static=True, default="")

    @property
    def decay_times(self) -> Float[Array, " mode"]:
        """The e-folding times, `-1/Re λ`."""
        return -1 / self.eigenvalues.real

    @property
    def periods(self) -> Float[Array, " mode"]:
        """`2π/|Im λ|`. Infinite for a mode that does not oscillate."""
        return 2 * jnp.pi / jnp.abs(self.eigenvalues.imag)

    @property
    def magnitudes(self) -> Any:
        """The absolute value of `patterns`."""
        return abs(self.patterns)

    @property
    def phases(self) -> Any:
        """The angle of `patterns` in radians. At positive frequency, a larger one leads."""
        arctan2 = jnp.arctan2 if isinstance(self.patterns, jax.Array) else np.arctan2
        return arctan2(self.patterns.imag, self.patterns.real)

    def labelled(self, layout: Any, time_unit: str) -> "Modes":
        """The same modes, with patterns in xarray if there is a layout of the user's columns."""
        adjoints = None if self.adjoints is None else label_patterns(self.adjoints, layout)
        patterns = label_patterns(self.patterns, layout)
        return Modes(self.eigenvalues, patterns, time_unit, adjoints, self.note)

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self.eigenvalues) != 1:
            return eqx.tree_pformat(self)
        unit = f" ({self.time_unit})" if self.time_unit else ""
        lines = [f"mode  {'eigenvalue':>22}  {'decay time' + unit:>19}  {'period' + unit:>15}"]
        rows = zip(
            *map(np.asarray, (self.eigenvalues, self.decay_times, self.periods)), strict=True
        )
        for k, (value, decay, period) in enumerate(rows):
            lines.append(f"{k:>4}  {value:>22.4g}  {decay:>19.4g}  {period:>15.4g}")
        return "\n".join([*lines, self.note] if self.note else lines)


def label_patterns(patterns: Any, layout: Any) -> Any:
    """Patterns `(n, mode)` or `(phase, n, mode)` in xarray, if they have a layout and values."""
    if layout is None or is_traced(patterns):
        return patterns
    patterns = np.asarray(patterns).swapaxes(-1, -2)
    dims = ("phase", "mode")[3 - patterns.ndim :]
    coords = {dim: np.arange(size) for dim, size in zip(dims, patterns.shape, strict=False)}
    return layout.label(patterns, dims, coords).transpose(..., "mode")


def arrange(eigenvalues: Array, patterns: Array) -> Modes:
    """Sort, pair and normalise eigenvalues and their column vectors."""
    omega = eigenvalues.imag
    order = jnp.lexsort(lax.stop_gradient((-omega, jnp.abs(omega), -eigenvalues.real)))
    return Modes(eigenvalues[order], normalised(patterns[:, order]))


def normalised(patterns: Array) -> Array:
    """Columns of unit norm, each with its largest entry real and positive."""
    largest = jnp.take_along_axis(patterns, jnp.abs(patterns).argmax(0, keepdims=True), 0)
    # Complex division squares the divisor, which may overflow.
    shrink = (1 / jnp.abs(largest)).astype(patterns.dtype)
    patterns = patterns * shrink / (largest * shrink)
    return patterns / jnp.linalg.norm(patterns, axis=0, keepdims=True).astype(patterns.dtype)


def _balance(A: Matrix) -> Float[Array, " n"]:
    """Units for the variables in which no entry of `A` is far above its typical rate."""
    sizes = jnp.log2(jnp.abs(A)) - jnp.log2(typical_rate(A))

    def even_out(_: int, powers: Array) -> Array:
        excess = jnp.maximum(sizes + powers[None, :] - powers[:, None], 0)
        return powers + (excess.max(1) - excess.max(0)) / 4

    return jnp.exp2(jnp.round(lax.fori_loop(0, 32, even_out, jnp.zeros_like(A[0]))))


def is_resolved(adjoints: Any, dtype: Any = None) -> Any:
    """Whether modes can be told apart, from the adjoints of patterns whose largest entry is 1.

    Rounding splits a defective eigenvalue into two, whose adjoints are about `1 / √eps` in size.
    """
    return abs(adjoints).max() < 0.1 / float(np.finfo(dtype or adjoints.dtype).eps) ** 0.5


@program
def eigenmodes(A: Matrix) -> Modes:
    """The modes of `A`. Eigenvalues are differentiable; patterns are constants."""
    # In float32, LAPACK's eigenvalues come back mis-scaled if the largest entry is past 1e±12.
    rate = typical_rate(A)
    units = _balance(lax.stop_gradient(A))
    A = A * (units[None, :] / units[:, None]) / rate
    fixed = lax.stop_gradient(A)
    eig = partial(lax.linalg.eig, compute_left_eigenvectors=True, compute_right_eigenvectors=True)
    values, left, right = lapack(eig, fixed)
    # Zero in value, and first-order perturbation theory in derivative.
    overlap = (left.conj() * right).sum(0)
    change = (left.conj() * mm((A - fixed).astype(right.dtype), right)).sum(0)
    values = values + change / jnp.where(overlap == 0, 1, overlap)
    units = units.astype(right.dtype)[:, None]
    found = arrange(values * rate.astype(right.dtype), right * units)
    balanced = found.patterns / units
    size = jnp.abs(balanced).max(0, keepdims=True).astype(right.dtype)
    adjoints = lapack(jnp.linalg.inv, balanced / size).T
    adjoints = jnp.where(is_resolved(adjoints), adjoints / size / units, jnp.nan)
    return Modes(found.eigenvalues, found.patterns, adjoints=adjoints)
