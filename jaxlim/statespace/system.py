"""The linear Gaussian system that every model is.

Simulation, filtering, forecasts and the likelihood are written once, against this.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxlim._jax.product import mm
from jaxlim.linalg.dense import Matrix, eye_like, sym
from jaxlim.linalg.exponential import MAX_DOUBLINGS, expm_and_integral
from jaxlim.linalg.lyapunov import solve_lyapunov


class Transition(NamedTuple):
    """`z ← propagator z + w`, where `w` is normal with covariance `noise`."""

    propagator: Matrix
    noise: Matrix

    def advance(self, covariance: Matrix) -> Matrix:
        """The covariance of the state one step later."""
        return mm(self.propagator, covariance, self.propagator.T) + self.noise

    def then(self, later: "Transition") -> "Transition":
        """This step, followed by another."""
        return Transition(mm(later.propagator, self.propagator), later.advance(self.noise))

    @classmethod
    def identity(cls, like: Matrix) -> "Transition":
        """The step that changes nothing, of the size and type of a matrix."""
        zero = jnp.zeros_like(like)
        return cls(zero + eye_like(like), zero)


class LinearSystem(eqx.Module):
    """`dz = drift z dt + dw` with `<dw dwᵀ> = noise dt`, observed as `x = scale * z[:n]`.

    For a periodic model, `drift` and `noise` lead with an axis of the parts of the cycle.
    The first `integrals` entries of `z` act on nothing: their columns of `drift` are zero.
    """

    drift: Float[Array, "d d"]
    noise: Float[Array, "d d"]
    scale: Float[Array, " n"]
    integrals: int = eqx.field(static=True, default=0)

    @property
    def n(self) -> int:
        """The number of observed variables."""
        return len(self.scale)

    @property
    def parts(self) -> int:
        """The number of parts in the cycle; 1 if there is none."""
        return len(self.drift) if self.drift.ndim > 2 else 1

    def covariance(self) -> Float[Array, "d d"]:
        """The stationary covariance of `z`. NaN if the system is unstable."""
        covariance = sym(solve_lyapunov(self.drift, -self.noise))
        return jnp.where(jnp.trace(self.drift) < 0, covariance, jnp.nan)

    def step(self, time: Array | float, limit: int = MAX_DOUBLINGS) -> Transition:
        """The exact transition over `time`."""
        drift = self.drift[:, self.integrals :]
        return Transition(*expm_and_integral(drift * time, self.noise * time, limit))

    def observed(self, moment: Array) -> Array:
        """A second moment of `z`, as the same moment of `x`."""
        return moment[: self.n, : self.n] * jnp.outer(self.scale, self.scale).astype(moment.dtype)


def sampled_correlation(propagator: Matrix, start: Float[Array, "d n"], lags: int) -> Array:
    """`K` at lags `0..lags`, from the one-sample propagator and `<z xᵀ>`: one product a lag."""
    n = start.shape[1]
    _, K = lax.scan(lambda m, _: (mm(propagator, m), m[:n]), start, length=lags + 1)
    return K
