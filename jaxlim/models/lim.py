"""Linear inverse models, driven by white or by colored noise."""

import abc
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Complex, Float

from jaxlim import _arguments, limits
from jaxlim._control import is_traced
from jaxlim.errors import InputError
from jaxlim.linalg import expm, is_stable
from jaxlim.linalg.dense import Matrix, Scalar, as_float, as_square, eye_like, inv, typical_rate
from jaxlim.linalg.product import mm
from jaxlim.linalg.symmetric import symmetric_sqrt
from jaxlim.models.modes import Modes, eigenmodes
from jaxlim.models.system import LinearSystem, sampled_correlation


class AbstractLIM(eqx.Module):
    """`dx/dt = A x + √(2Q) noise`. `A` is per unit of time, and `Q` is `x²` per unit of time."""

    A: eqx.AbstractVar[Matrix]
    Q: eqx.AbstractVar[Matrix]

    @abc.abstractmethod
    def _drift_and_noise(self, A: Matrix, Q: Matrix) -> tuple[Matrix, Matrix]: ...

    def system(self, scale: Float[Array, " n"] | None = None) -> LinearSystem:
        """The model as a linear Gaussian system, on a state that is `x / scale`.

        The default scale evens out the variables, so that their units cost no accuracy.
        """
        scale = _even_scale(self.A, self.Q) if scale is None else scale
        A = self.A * (scale[None, :] / scale[:, None])
        return LinearSystem(*self._drift_and_noise(A, self.Q / jnp.outer(scale, scale)), scale)

    def is_stable(self) -> Bool[Array, ""]:
        """Whether every mode of `A` decays."""
        return _is_stable(self)

    def covariance(self) -> Matrix:
        """The stationary covariance `C = <x xᵀ>`, shape `(n, n)`."""
        require_valid(self)
        return _covariance(self)

    def correlation(self, lags: Any) -> Float[Array, "lag n n"]:
        """`K(s) = <x(t + s) x(t)ᵀ>` at any real lags `s`, shape `(len(lags), n, n)`."""
        return _correlation(self, self._points(lags, "lags"))

    def sampled_correlation(self, dt: Any, lags: int) -> Float[Array, "lags+1 n n"]:
        """`K` at `0, dt, ..., lags dt`, unchecked: one exponential, then one product a lag."""
        system = self.system()
        start = system.covariance()[:, : system.n]
        return jax.vmap(system.observed)(sampled_correlation(expm(system.drift * dt), start, lags))

    def spectrum(self, frequencies: Any) -> Complex[Array, "frequency n n"]:
        """The two-sided spectral density `∫ K(s) exp(-2πi f s) ds`, whose integral is `C`.

        Frequencies `f` are in cycles per unit of time.
        """
        return _spectrum(self, self._points(frequencies, "frequencies"))

    def modes(self) -> Modes:
        """The eigenvalues, decay times, periods and patterns of `A`."""
        require_single(self)
        return eigenmodes(self.A)

    def _points(self, points: Any, name: str) -> Array:
        require_valid(self)
        limits.check_bytes(
            np.size(points) * 16 * self.A.nbytes if not is_traced(points) else 0,
            f"The result at so many {name}",
            "Ask for fewer at a time.",
        )
        points = jnp.atleast_1d(as_float(points)).astype(self.A.dtype)
        if points.ndim != 1 or not (is_traced(points) or np.isfinite(points).all()):
            raise InputError(f"{name} must be a flat list of finite numbers.")
        return points


class WhiteLIM(AbstractLIM):
    """The classical LIM, `dx/dt = A x + √(2Q) ξ`, with unit white noise `ξ`."""

    A: Matrix
    Q: Matrix

    def __init__(self, A: ArrayLike | list, Q: ArrayLike | list) -> None:
        self.A, self.Q = check_matrices(A, Q)

    def _drift_and_noise(self, A: Matrix, Q: Matrix) -> tuple[Matrix, Matrix]:
        return A, 2 * Q

    def noise_state_covariance(self) -> Matrix:
        """`<ξ xᵀ> = √(Q/2)`, in Stratonovich's sense: the colored value as `tau → 0`."""
        require_valid(self)
        return symmetric_sqrt(self.Q / 2)


class ColoredLIM(AbstractLIM):
    """`dx/dt = A x + √(2Q) η` with `dη/dt = (ξ - η)/tau`: noise with the memory `tau`."""

    A: Matrix
    Q: Matrix
    tau: Scalar

    def __init__(self, A: ArrayLike | list, Q: ArrayLike | list, tau: ArrayLike) -> None:
        self.A, self.Q = check_matrices(A, Q)
        self.tau = jnp.asarray(_arguments.positive(tau, "tau"), self.A.dtype)

    def _drift_and_noise(self, A: Matrix, Q: Matrix) -> tuple[Matrix, Matrix]:
        zero = jnp.zeros_like(A)
        return colored_drift(A, self.tau), jnp.block([[zero, zero], [zero, 2 * Q]])

    def noise_state_covariance(self) -> Matrix:
        """`<η xᵀ> = √(Q/2) Bᵀ`, with `B = (I - tau A)⁻¹`."""
        require_valid(self)
        scale = _even_scale(self.A, self.Q)
        units = scale[None, :] / scale[:, None]
        B = inv(eye_like(self.A) - self.tau * self.A * units) / units
        return mm(symmetric_sqrt(self.Q / 2), B.T)


def colored_drift(A: Matrix, tau: Scalar) -> Matrix:
    """The drift of `(x, u)`. The hidden `u = tau √(2Q) η` has the units of `x`, and no root."""
    rate = eye_like(A) / tau
    return jnp.block([[A, rate], [jnp.zeros_like(A), -rate]])


def make_model(A: Any, Q: Any, tau: Any = None) -> AbstractLIM:
    """A model from arrays as they are, unchecked: estimates may be invalid, or batched."""
    model = object.__new__(WhiteLIM if tau is None else ColoredLIM)
    for name, value in {"A": A, "Q": Q, "tau": tau}.items():
        if value is not None:
            object.__setattr__(model, name, value)
    return model


def check_matrices(A: Any, Q: Any) -> tuple[Matrix, Matrix]:
    """`A` and `Q` as finite square matrices of one size and type, `Q` symmetric."""
    A, Q = jnp.asarray(_arguments.numbers(A, "A")), jnp.asarray(_arguments.numbers(Q, "Q"))
    if not any(jnp.issubdtype(M.dtype, jnp.inexact) for M in (A, Q)):
        A = as_float(A)
    dtype = jnp.result_type(A, Q)
    A, Q = (as_square(jnp.atleast_2d(M).astype(dtype), k) for M, k in ((A, "A"), (Q, "Q")))
    if A.shape != Q.shape:
        raise InputError(f"A has shape {A.shape} but Q has {Q.shape}: they must be the same.")
    for M, name in ((A, "A"), (Q, "Q")):
        if not is_traced(M) and not np.isfinite(M).all():
            raise InputError(f"{name} holds NaN or infinity, or overflows {M.dtype}.")
    if not is_traced(Q) and np.abs((unit := _unit_diagonal(Q)) - unit.T).max() > 1e-4:
        raise InputError("Q must be symmetric. If you have a noise amplitude S, Q is S Sᵀ / 2.")
    return A, Q


def require_valid(model: AbstractLIM) -> None:
    """Refuse a model that has no stationary law, where its values can be read."""
    require_single(model)
    if is_traced(model):
        return
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(model)):
        raise InputError("The model holds NaN or infinity: it comes from a failed fit.")
    require_stable(model.A)
    require_semidefinite(model.Q)


def require_stable(A: Any) -> None:
    """Refuse a concrete `A` with a mode that does not decay."""
    values = np.linalg.eigvals(np.asarray(A, float))
    worst = values[values.real.argmax()]
    if worst.real >= -32 * np.finfo(A.dtype).eps * np.abs(values).max():
        raise InputError(
            f"A is unstable: its eigenvalue {worst:.4g} does not decay (to within {A.dtype} "
            "rounding), so there is no stationary state. Every real part must be negative."
        )


def require_semidefinite(Q: Any) -> None:
    """Refuse a concrete `Q` that is no covariance."""
    if np.linalg.eigvalsh(_unit_diagonal(Q))[0] < -100 * len(Q) * np.finfo(Q.dtype).eps:
        raise InputError(
            f"Q is indefinite (eigenvalue {np.linalg.eigvalsh(Q)[0]:.4g}), but a noise covariance "
            "must be positive semi-definite. Fit with repair=True, or by likelihood."
        )


def require_single(model: AbstractLIM) -> None:
    """Refuse a batch of models."""
    if model.A.ndim != 2:
        raise InputError(f"This is a batch of models (A is {model.A.shape}): use jax.vmap.")


def _unit_diagonal(Q: Any) -> np.ndarray:
    Q = np.asarray(Q, float)
    root = np.sqrt(np.abs(np.diag(Q)))
    root[root == 0] = root.max() or 1
    return Q / np.outer(root, root)


def _even_scale(A: Matrix, Q: Matrix) -> Float[Array, " n"]:
    """The forcing that each variable feels, directly or through a neighbour, as a power of 2."""
    A, direct = lax.stop_gradient((A, jnp.sqrt(jnp.abs(jnp.diagonal(Q)))))
    rate = typical_rate(A)
    size = (direct + (jnp.abs(A / rate) * direct[None, :]).max(1)) / jnp.sqrt(rate)
    return jnp.ldexp(jnp.ones_like(size), jnp.frexp(size)[1])


@jax.jit
def _is_stable(model: AbstractLIM) -> Array:
    system = model.system()
    return is_stable(system.drift[: system.n, : system.n])


@jax.jit
def _covariance(model: AbstractLIM) -> Matrix:
    system = model.system()
    return system.observed(system.covariance())


@jax.jit
def _correlation(model: AbstractLIM, lags: Array) -> Array:
    system = model.system()
    covariance = system.covariance()

    def at(lag: Scalar) -> Matrix:
        K = system.observed(mm(expm(system.drift * jnp.where(lag < 0, -lag, lag)), covariance))
        return jnp.where(lag < 0, K.T, K)

    return jax.vmap(at)(lags)


@jax.jit
def _spectrum(model: AbstractLIM, frequencies: Array) -> Array:
    system = model.system()
    M, d = system.drift, len(system.drift)

    def at(frequency: Scalar) -> Array:
        omega = 2 * jnp.pi * frequency * eye_like(M)
        parts = inv(jnp.block([[-M, -omega], [omega, -M]]))  # (iω - M)⁻¹ in real arithmetic
        H = lax.complex(parts[:d, :d], parts[d:, :d])
        return system.observed(mm(H, system.noise.astype(H.dtype), H.conj().T))

    return jax.vmap(at)(frequencies)
