"""The susceptible-infectious-susceptible epidemic on a network."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxlim import _arguments
from jaxlim._jax.control import is_traced
from jaxlim._jax.product import mm
from jaxlim.errors import InputError
from jaxlim.linalg.dense import Matrix, Scalar, as_square, inv
from jaxlim.models.nonlinear import NonlinearModel


class SIS(eqx.Module):
    """The drift `beta (1 - x) W x - gamma x`, where `x` is the infected share of each node.

    `W[i, j] ≥ 0` is the weight by which node `j` infects node `i`. `beta` and `gamma` are the
    rates of infection and of recovery.
    """

    W: Matrix
    beta: Scalar
    gamma: Scalar

    def __init__(self, W: Any, beta: ArrayLike, gamma: ArrayLike) -> None:
        self.W = as_square(W, "W")
        if not is_traced(self.W) and not (np.isfinite(self.W) & (np.asarray(self.W) >= 0)).all():
            raise InputError("The weights W must be finite, and none negative.")
        self.beta = jnp.asarray(_arguments.positive(beta, "beta"), self.W.dtype)
        self.gamma = jnp.asarray(_arguments.positive(gamma, "gamma"), self.W.dtype)

    def __call__(self, x: Float[Array, " n"]) -> Float[Array, " n"]:
        return self.beta * (1 - x) * mm(self.W, x[:, None])[:, 0] - self.gamma * x

    def endemic_state(self) -> Float[Array, " n"]:
        """The stable state with infection. Below the threshold: an error, or NaN if traced."""
        if not is_traced(self):
            R = float(self.beta) / float(self.gamma) * np.abs(np.linalg.eigvals(self.W)).max()
            if R <= 1:
                raise InputError(
                    "The network is below the epidemic threshold, so there is no endemic state: "
                    f"beta / gamma times the largest eigenvalue of W is {R:.4g}, and must exceed "
                    "1. Raise beta, or lower gamma."
                )
        return _endemic_state(self)

    def jacobian(self) -> Matrix:
        """The Jacobian of the drift at the endemic state."""
        return jax.jacfwd(self)(self.endemic_state())

    def with_noise(self, Q: Any, tau: ArrayLike | None = None) -> NonlinearModel:
        """The stochastic model about the endemic state. A scalar `Q` stands for `Q I`."""
        Q = jnp.asarray(Q, self.W.dtype)
        Q = Q * jnp.eye(len(self.W), dtype=Q.dtype) if Q.ndim == 0 else Q
        return NonlinearModel(self, Q, tau, equilibrium=self.endemic_state())


@jax.jit
def _endemic_state(sis: SIS) -> Array:
    def newton(_: int, x: Array) -> Array:
        return x - mm(inv(jax.jacfwd(sis)(x)), sis(x))

    # From full infection, Newton's method falls monotonically to the largest equilibrium.
    x = lax.fori_loop(0, 60, newton, jnp.ones_like(sis.W[0]))
    return jnp.where(x.max() > 8 * jnp.finfo(x.dtype).eps, x, jnp.nan)
