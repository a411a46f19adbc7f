"""A LIM with colored and white forcing together."""

from collections.abc import Mapping
from typing import ClassVar, Self

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxlim.linalg.dense import Matrix, Scalar
from jaxlim.models.checks import check_matrices, check_memory
from jaxlim.models.colored import colored_drift, memory_penalty, move_colored_noise, split_noise
from jaxlim.models.lim import AbstractLIM
from jaxlim.models.parameters import DIFFUSION, DYNAMICS, MEMORY, Parameter

WHITE_DIFFUSION = Parameter(
    "D", "covariance of the white forcing per unit of time", "covariance", (1, 1), -1
)
CORRELATION_SPREAD = 0.3  # the prior deviation of a correlation in D from that in Q
SHARE_SPREAD = 2.0  # and of the log of a variable's white over its colored forcing from 0


class MixedLIM(AbstractLIM):
    """`dx/dt = A x + √(2Q) η + √(2D) ξ`: colored noise `η`, and independent white noise `ξ`.

    Args:
        A: the dynamics, `(n, n)`.
        Q: the diffusion of the colored forcing, `(n, n)`.
        tau: its memory: one for all variables, or `(n,)`.
        D: the diffusion of the white forcing, `(n, n)`.

    Examples:
        >>> print(jl.MixedLIM([[-1.0]], [[1.0]], 1.0, D=[[0.25]]).covariance())
        [[0.75]]
    """

    A: Matrix
    Q: Matrix
    tau: Array
    D: Matrix
    family: ClassVar[str] = "mixed"
    parameters: ClassVar[tuple[Parameter, ...]] = (DYNAMICS, DIFFUSION, MEMORY, WHITE_DIFFUSION)

    def __init__(
        self, A: ArrayLike | list, Q: ArrayLike | list, tau: ArrayLike | list, D: ArrayLike | list
    ) -> None:
        self.A, self.Q = check_matrices(A, Q)
        self.tau = check_memory(tau, self.A)
        self.D = check_matrices(self.A, D, "D")[1].astype(self.A.dtype)

    def drift_and_noise(self) -> tuple[Matrix, Matrix]:
        return colored_drift(self.A, self.tau), split_noise(self.D, self.Q)

    @classmethod
    def first_guess(cls, A: Matrix, Q: Matrix, memory: Array) -> Self:
        # White forcing hides part of the memory, so start with more of it than the data show.
        return cls.unchecked(A=A, Q=Q, tau=0.5 + 2 * memory, D=Q / (4 + 8 * memory.mean()))

    def moved(self, point: Mapping[str, Array]) -> Self:
        Q, tau = move_colored_noise(self.Q, self.tau, point["Q"], point["tau"])
        return self.replace(Q=Q, tau=tau, D=WHITE_DIFFUSION.moved(self.D, point["D"]))

    def penalty(self) -> Scalar:
        """A free `D` overfits a short record, so it is pulled towards the pattern of `Q`."""
        white = jnp.sqrt(jnp.diagonal(self.D))
        colored = jnp.sqrt(jnp.diagonal(self.Q))
        apart = self.D / jnp.outer(white, white) - self.Q / jnp.outer(colored, colored)
        shares = 2 * jnp.log(white / colored)
        return (
            memory_penalty(self.tau)
            + jnp.square(apart / CORRELATION_SPREAD).sum() / 4
            + jnp.square(shares / SHARE_SPREAD).sum() / 2
        )
