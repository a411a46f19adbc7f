"""The Colored-LIM, whose noise has a memory."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

from jaxlim._jax.control import select
from jaxlim._jax.product import mm
from jaxlim.errors import InputError
from jaxlim.linalg.dense import Matrix, Scalar, eye_like, inv
from jaxlim.linalg.symmetric import symmetric_sqrt
from jaxlim.models.checks import check_matrices, check_memory
from jaxlim.models.lim import AbstractLIM, even_scale, require_valid
from jaxlim.models.parameters import DIFFUSION, DYNAMICS, MEMORY, Parameter

MEMORY_SPREAD = 0.7  # the prior deviation of a variable's log tau from the rest: a factor of two


class ColoredLIM(AbstractLIM):
    """`dx/dt = A x + √(2Q) η` with `dη/dt = (ξ - η)/tau`: noise with the memory `tau`.

    Args:
        A: the dynamics, `(n, n)`.
        Q: the diffusion, `(n, n)`.
        tau: one memory for all, or `(n,)`. Then the forcing `f` of variable `i` has its own:
            `df_i/dt = ((√(2Q) ξ)_i - f_i) / tau_i`.

    Examples:
        >>> print(jl.ColoredLIM([[-1.0]], [[1.0]], tau=1.0).covariance())
        [[0.5]]

    References:
        Lien, Kuo, Ando and Kido (2025), Phys. Rev. Research 7, 023042.
    """

    A: Matrix
    Q: Matrix
    tau: Array
    family: ClassVar[str] = "colored"
    parameters: ClassVar[tuple[Parameter, ...]] = (DYNAMICS, DIFFUSION, MEMORY)

    def __init__(self, A: ArrayLike | list, Q: ArrayLike | list, tau: ArrayLike | list) -> None:
        self.A, self.Q = check_matrices(A, Q)
        self.tau = check_memory(tau, self.A)

    def drift_and_noise(self) -> tuple[Matrix, Matrix]:
        return colored_drift(self.A, self.tau), split_noise(jnp.zeros_like(self.Q), self.Q)

    @classmethod
    def first_guess(cls, A: Matrix, Q: Matrix, memory: Array) -> Self:
        return cls.unchecked(A=A, Q=Q, tau=memory)

    def moved(self, point: Mapping[str, Array]) -> Self:
        Q, tau = move_colored_noise(self.Q, self.tau, point["Q"], point["tau"])
        return self.replace(Q=Q, tau=tau)

    def penalty(self) -> Scalar:
        return memory_penalty(self.tau)

    def canonical(self) -> Self:
        """One variable fits as well with `tau` and `-1/A` swapped: take the faster noise."""
        if self.n > 1:
            return self
        speed = -self.A[0, 0] * self.tau.sum()
        swapped = self.replace(A=self.A / speed, Q=self.Q / speed**2, tau=self.tau / speed)
        return select(speed > 1, swapped, self)

    def caveats(self) -> list[str]:
        ambiguity = (
            "One variable is ambiguous: swapping tau and -1/A fits as well. This is the branch "
            "where the noise is the faster."
        )
        return [ambiguity] if self.n == 1 else []

    def noise_state_covariance(self) -> Matrix:
        """`<η xᵀ> = √(Q/2) Bᵀ`, with `B = (I - tau A)⁻¹`. It needs one `tau` for all variables."""
        require_valid(self)
        if self.tau.ndim:
            raise InputError(
                "With a tau for each variable, the forcing is not √(2Q) times a unit noise η, so "
                "<η xᵀ> has no meaning. model.system().covariance() holds that of the forcing."
            )
        scale = even_scale(self.A, self.Q)
        units = scale[None, :] / scale[:, None]
        B = inv(eye_like(self.A) - self.tau * self.A * units) / units
        return mm(symmetric_sqrt(self.Q / 2), B.T)


def colored_drift(A: Matrix, tau: Array) -> Matrix:
    """The drift of `(x, u)`. The hidden `u = tau √(2Q) η` has the units of `x`, and no root."""
    rate = eye_like(A) / jnp.reshape(tau, (1, -1))
    return jnp.block([[A, rate], [jnp.zeros_like(A), -rate]])


def split_noise(white: Matrix, colored: Matrix) -> Matrix:
    """The noise of `(x, u)`, from the diffusions that force `x` directly and through `u`."""
    zero = jnp.zeros_like(white)
    return 2 * jnp.block([[white, zero], [zero, colored]])


def noise_gain(tau: Any) -> Any:
    """About `2Q` over the variance of an innovation, for `tau` in samples.

    It is 1 for white noise, and 1.6 tau² is the limit for long memories: the innovation of twice
    integrated noise has the variance 0.622 = 1/1.6.
    """
    return 1 + tau + 1.6 * tau**2


def move_colored_noise(
    Q: Matrix, tau: Array, Q_point: Matrix, tau_point: Array
) -> tuple[Matrix, Array]:
    """Coordinates in which `Q` follows `tau`, since the data fix the variance of an innovation."""
    fixed = lax.stop_gradient(tau)
    sharing = len(Q) if tau.ndim == 0 else 1  # how many variables inform each tau
    # Roughly the standard error of √tau from one sample.
    stride = jnp.sqrt((1 + 4 * fixed**3) / (4 * sharing * jnp.maximum(fixed, 0.2)))
    moved = MEMORY.moved(tau, stride * tau_point)
    gain = jnp.broadcast_to(jnp.sqrt(noise_gain(moved) / noise_gain(tau)), (len(Q),))
    return DIFFUSION.moved(Q, Q_point) * jnp.outer(gain, gain), moved


def memory_penalty(tau: Array) -> Scalar:
    """A prior that pulls the logs of the variables' memories together."""
    logs = jnp.log(tau)
    return jnp.square((logs - logs.mean()) / MEMORY_SPREAD).sum() / 2
