"""A nonlinear drift under additive white or colored noise."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxlim import _arguments
from jaxlim._jax.control import is_traced
from jaxlim.errors import InputError
from jaxlim.linalg.dense import Matrix, Scalar
from jaxlim.models.checks import check_matrices
from jaxlim.models.colored import ColoredLIM
from jaxlim.models.lim import AbstractLIM
from jaxlim.models.white import WhiteLIM


class NonlinearModel(eqx.Module):
    """`dx/dt = drift(x) + √(2Q) noise`, for `simulate` and `monte_carlo`.

    Args:
        drift: a JAX function from `(n,)` to `(n,)`. Make it an Equinox module if its
            parameters are to be traced, differentiated, or changed without recompiling.
        Q: the diffusion, `(n, n)`.
        tau: the memory of the noise, or None for white noise.
        equilibrium: a stable zero of `drift`. A stationary start and `linearise` need it.
    """

    drift: Callable[[Array], Array]
    Q: Matrix
    tau: Scalar | None
    equilibrium: Float[Array, " n"] | None

    def __init__(
        self,
        drift: Callable[[Array], Array],
        Q: ArrayLike | list,
        tau: ArrayLike | None = None,
        *,
        equilibrium: Any = None,
    ) -> None:
        self.drift = drift
        _, self.Q = check_matrices(jnp.zeros_like(jnp.asarray(Q)), Q)
        n = len(self.Q)
        dtype = self.Q.dtype
        self.tau = None if tau is None else jnp.asarray(_arguments.positive(tau, "tau"), dtype)
        self.equilibrium = None
        if equilibrium is not None:
            self.equilibrium = jnp.atleast_1d(jnp.asarray(equilibrium, dtype))
            if self.equilibrium.shape != (n,):
                raise InputError(f"equilibrium must have shape ({n},), to match Q.")
        shape = jax.eval_shape(lambda x: drift(x), jax.ShapeDtypeStruct((n,), dtype)).shape
        if shape != (n,):
            raise InputError(f"drift must map shape ({n},) to ({n},), but it returns {shape}.")

    def rate(self, x: Array) -> Array:
        """`drift(x)`, with full-precision products and in the type of `x`."""
        with jax.default_matmul_precision("highest"):
            return self.drift(x).astype(x.dtype)

    def linearise(self) -> AbstractLIM:
        """The LIM whose `A` is the Jacobian of the drift at the equilibrium."""
        if self.equilibrium is None:
            raise InputError(
                "The model has no equilibrium to start from or linearise about. Pass "
                "equilibrium= to NonlinearModel, or x0= to simulate."
            )
        A = jax.jacfwd(self.rate)(self.equilibrium)
        rest = self.rate(self.equilibrium)
        if not is_traced(A, self.Q):
            spread = np.abs(self.equilibrium) + np.sqrt(np.diag(self.Q) / (np.abs(A).max() or 1))
            if not (np.abs(rest) <= 1e-2 * (np.abs(A) @ spread)).all():
                raise InputError(f"equilibrium is no zero of the drift, which there is {rest}.")
        return self.with_dynamics(A)

    def with_dynamics(self, A: Matrix) -> AbstractLIM:
        """The LIM with this model's noise, and the linear drift `A x`."""
        if self.tau is None:
            return WhiteLIM.unchecked(A=A, Q=self.Q)
        return ColoredLIM.unchecked(A=A, Q=self.Q, tau=self.tau)
