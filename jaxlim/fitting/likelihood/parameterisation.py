"""The parameters of the likelihood, their prior, and the coordinates in which they are sought."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxlim._jax.product import mm
from jaxlim.linalg import solve_lyapunov
from jaxlim.linalg.dense import Matrix, Scalar, cholesky, eye_like, inv, sym
from jaxlim.models.lim import AbstractLIM
from jaxlim.models.periodic import PeriodicLIM
from jaxlim.models.terms import Terms
from jaxlim.statistics.cycle import fourier_basis


class Parameters(NamedTuple):
    """A model, its measurement noise, and the Fourier series by which it follows a cycle.

    The waves are `cos θ, sin θ, cos 2θ, ...`. A stationary model has none. With inputs, the mean
    of the record is not that of the model, and `level` is their difference.
    """

    model: AbstractLIM
    measurement_variance: Float[Array, " n"]
    dynamics: Float[Array, "wave n n"]  # added to A
    amplitudes: Float[Array, "wave n"]  # of the log of each variable's noise
    B: Float[Array, "n m"] | None = None
    level: Float[Array, " n"] | None = None

    @property
    def dtype(self) -> np.dtype:
        """That of the arrays."""
        return self.measurement_variance.dtype

    def over_cycle(self, parts: int, period: float) -> AbstractLIM:
        """The model at the middle of each of so many parts, or itself if there are none."""
        model = self.model
        if not parts:
            return model.replace(terms=Terms(self.B))
        basis = fourier_basis((np.arange(parts) + 0.5) / parts, len(self.dynamics) + 1)[:, 1:]
        waves = jnp.asarray(basis, self.dtype)

        def part(change: Array, amplitude: Array) -> AbstractLIM:
            gain = jnp.outer(amplitude, amplitude)
            noises = (row.name for row in model.parameters if row.domain == "covariance")
            scaled = {name: model.values()[name] * gain for name in noises}
            return model.replace(A=model.A + change, **scaled)

        changes = mm(waves, self.dynamics.reshape(waves.shape[1], -1)).reshape(-1, *model.A.shape)
        stacked = jax.vmap(part)(changes, jnp.exp(mm(waves, self.amplitudes)))
        return PeriodicLIM.of_parts(stacked, period).replace(terms=Terms(self.B))

    def coefficients(self) -> Float[Array, "1+wave n n+m"]:
        """Those of `A`: its mean over the cycle, and then the waves. `B` stands beside the mean."""
        return _side_by_side(self.model.A, self.dynamics, self.B)

    def coordinates(self) -> dict[str, Any]:
        """Arrays with the shapes of the coordinates."""
        return self._asdict() | {"model": self.model.values()}

    def carried_over(self) -> np.ndarray:
        """How much of each coordinate to keep, from the end of one search to the start of the next.

        A measurement variance must leave zero, where its slope vanishes and it would stay.
        """
        shares = jax.tree.map(lambda a: np.ones(a.size, a.dtype), self.coordinates())
        shares["measurement_variance"] *= 0.7
        return np.concatenate(jax.tree.leaves(shares))


def _side_by_side(A: Matrix, waves: Array, B: Array | None) -> Array:
    stacked = jnp.concatenate([A[None], waves])
    if B is None:
        return stacked
    return jnp.concatenate([stacked, jnp.pad(B[None], [(0, len(waves)), (0, 0), (0, 0)])], axis=2)


class Prior(NamedTuple):
    """The precisions of independent Gaussian priors about zero."""

    dynamics: Float[Array, "1+wave n n+m"]
    amplitudes: Float[Array, " wave"]

    def penalty(self, parameters: Parameters) -> Scalar:
        """Minus the log of the prior, with that of the model's family."""
        squares = (self.dynamics * parameters.coefficients() ** 2).sum()
        squares += (self.amplitudes[:, None] * parameters.amplitudes**2).sum()
        return squares / 2 + parameters.model.penalty()


class Parameterisation(NamedTuple):
    """Coordinates about a start in which the curvature of the objective is near the identity.

    L-BFGS then needs few steps. The model's family gives the coordinates of its noise.
    """

    start: Parameters
    across_rows: Float[Array, "1+wave n n"]
    within_rows: Float[Array, "1+wave row n+m n+m"]
    amplitude_stride: Float[Array, " wave"]
    level_stride: Matrix | None = None

    @classmethod
    def about(
        cls, start: Parameters, prior: Prior | None, count: Scalar, joint: Matrix | None = None
    ) -> "Parameterisation":
        """Each row of `A` is a regression on the state, with the noise of that row.

        With inputs, `joint` is the covariance of the variables and the inputs in the record.
        """
        Q = start.model.forcing()
        # For colored noise, x + tau dx/dt is a white-noise LIM, and has this covariance.
        C = sym(solve_lyapunov(start.model.A, -2 * Q))
        C = jnp.where(jnp.isfinite(C).all(), C, eye_like(C))  # a cycle's mean A may be unstable
        if joint is not None:
            C = jnp.pad(C, (0, len(joint) - len(C))) + joint

        power = jnp.array([1] + [0.5] * len(start.dynamics), Q.dtype)  # each wave's mean square
        information = power[:, None, None, None] * C[None, None] / 2
        shared = jnp.ones_like(power)
        stride = jnp.ones_like(power[1:])
        if prior is not None:
            extra = prior.dynamics * jnp.diagonal(Q)[None, :, None] / count
            data = jnp.diagonal(information, axis1=2, axis2=3)
            # The noise ties the rows together only as far as the data outweigh the prior.
            shared = (data / (data + extra)).mean((1, 2))
            information = information + extra[..., None] * eye_like(C)[None, None]
            stride = jax.lax.rsqrt(1 + prior.amplitudes / count)

        ties = jax.vmap(lambda w: w * Q + (1 - w) * Q * eye_like(Q))(shared)
        # They are padded to one size, so that one call factorises them all.
        ties = jnp.pad(ties, [(0, 0), *[(0, len(C) - len(Q))] * 2])
        roots = jax.vmap(cholesky)(jnp.concatenate([ties, information.reshape(-1, *C.shape)]))
        across = roots[: len(ties), : len(Q), : len(Q)]
        within = jax.vmap(inv)(roots[len(ties) :]).reshape(information.shape)
        # The mean of a long record has the covariance 2 A⁻¹ Q A⁻ᵀ, over its length.
        level = None if start.level is None else 2**0.5 * mm(inv(start.model.A), across[0])
        return cls(start, across, within, stride, level)

    @property
    def dtype(self) -> np.dtype:
        """That of the coordinates."""
        return self.start.dtype

    def origin(self) -> Any:
        """The coordinates of the start."""
        return np.zeros_like(self.start.carried_over())

    def parameters(
        self, point: dict[str, Any], fixed: dict[str, Array], zeros: Array | None
    ) -> Parameters:
        """The parameters at a point, with those that are `fixed` and the `zeros` of `A` kept."""
        start = self.start
        own = point["model"]
        n = start.model.n

        steps = _side_by_side(own["A"], point["dynamics"], point["B"])
        steps = jax.vmap(mm)(self.across_rows, steps)
        if self.within_rows.shape[1] == 1:
            steps = jax.vmap(mm)(steps, self.within_rows[:, 0])
        else:
            steps = (steps[..., None] * self.within_rows).sum(2)
        coefficients = start.coefficients() + steps
        A = coefficients[..., :n]
        A = A if zeros is None else jnp.where(zeros[None], 0, A)

        rest = {k: 0 * x if k in fixed else x for k, x in own.items() if k != "A"}
        model = start.model.replace(**fixed).moved(rest).replace(**{"A": A[0]} | fixed)
        # A square lets the variance reach zero at an ordinary minimum.
        variance = start.measurement_variance * (1 + 2 * point["measurement_variance"]) ** 2
        amplitudes = start.amplitudes + self.amplitude_stride[:, None] * point["amplitudes"]
        found = Parameters(model, variance, A[1:], amplitudes)
        if self.level_stride is None or start.level is None:
            return found
        level = start.level + mm(self.level_stride, point["level"])
        return found._replace(B=coefficients[0, :, n:], level=level)
