"""The classical LIM, driven by white noise."""

from typing import ClassVar, Self

from jaxtyping import Array, ArrayLike

from jaxlim.linalg.dense import Matrix
from jaxlim.linalg.symmetric import symmetric_sqrt
from jaxlim.models.checks import check_matrices
from jaxlim.models.lim import AbstractLIM, require_valid
from jaxlim.models.parameters import DIFFUSION, DYNAMICS, Parameter


class WhiteLIM(AbstractLIM):
    """The classical LIM, `dx/dt = A x + √(2Q) ξ`, with unit white noise `ξ`.

    Args:
        A: the dynamics, `(n, n)`.
        Q: the diffusion, `(n, n)`.

    Examples:
        >>> print(jl.WhiteLIM([[-0.5]], [[1.0]]).covariance())
        [[2.]]

    References:
        Penland and Sardeshmukh (1995), J. Climate 8, 1999.
    """

    A: Matrix
    Q: Matrix
    family: ClassVar[str] = "white"
    parameters: ClassVar[tuple[Parameter, ...]] = (DYNAMICS, DIFFUSION)

    def __init__(self, A: ArrayLike | list, Q: ArrayLike | list) -> None:
        self.A, self.Q = check_matrices(A, Q)

    def drift_and_noise(self) -> tuple[Matrix, Matrix]:
        return self.A, 2 * self.Q

    @classmethod
    def first_guess(cls, A: Matrix, Q: Matrix, memory: Array) -> Self:
        return cls.unchecked(A=A, Q=Q)

    def noise_state_covariance(self) -> Matrix:
        """`<ξ xᵀ> = √(Q/2)`, in Stratonovich's sense: the colored value as `tau → 0`."""
        require_valid(self)
        return symmetric_sqrt(self.Q / 2)
