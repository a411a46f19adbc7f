"""The eigenmodes of `A`, in the words that LIM users have for them."""

from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float

from jaxlim._control import is_traced
from jaxlim.linalg.dense import Matrix, lapack
from jaxlim.linalg.product import mm


class Modes(eqx.Module):
    """Modes, least damped first. A conjugate pair is adjacent, positive frequency first.

    Attributes:
        eigenvalues: `-1/decay_time + i omega`, shape `(mode,)`.
        patterns: the eigenvectors, shape `(n, mode)`, each of unit norm with its largest entry
            real and positive. From `jaxlim.modes(fit)` on labelled data, an xarray object.
        time_unit: the unit of decay times and periods, if known.
    """

    eigenvalues: Complex[Array, " mode"]
    patterns: Any
    time_unit: str = eqx.field(static=True, default="")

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
        patterns = self.patterns
        if layout is not None and not is_traced(self):
            coords = {"mode": np.arange(len(self.eigenvalues))}
            patterns = layout.label(np.asarray(patterns).T, ("mode",), coords).transpose(
                ..., "mode"
            )
        return Modes(self.eigenvalues, patterns, time_unit)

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
        return "\n".join(lines)


def arrange(eigenvalues: Array, patterns: Array) -> Modes:
    """Sort, pair and normalise eigenvalues and their column vectors."""
    omega = eigenvalues.imag
    order = jnp.lexsort(lax.stop_gradient((-omega, jnp.abs(omega), -eigenvalues.real)))
    patterns = patterns[:, order]
    largest = jnp.take_along_axis(patterns, jnp.abs(patterns).argmax(0, keepdims=True), 0)
    patterns = patterns / largest
    return Modes(eigenvalues[order], patterns / jnp.linalg.norm(patterns, axis=0, keepdims=True))


@jax.jit
def eigenmodes(A: Matrix) -> Modes:
    """The modes of `A`. Eigenvalues are differentiable; patterns are constants."""
    fixed = lax.stop_gradient(A)
    eig = partial(lax.linalg.eig, compute_left_eigenvectors=True, compute_right_eigenvectors=True)
    values, left, right = lapack(eig, fixed)
    # Zero in value, and first-order perturbation theory in derivative.
    overlap = (left.conj() * right).sum(0)
    change = (left.conj() * mm((A - fixed).astype(right.dtype), right)).sum(0)
    return arrange(values + change / jnp.where(overlap == 0, 1, overlap), right)
