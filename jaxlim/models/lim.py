"""What all linear inverse models share. Each family of noise is a subclass, in its own file."""

import abc
from collections.abc import Mapping
from dataclasses import fields
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Complex, Float

from jaxlim import limits
from jaxlim._jax.compile import program
from jaxlim._jax.control import is_traced, namespace
from jaxlim._jax.product import mm
from jaxlim.errors import InputError
from jaxlim.linalg import expm, is_stable
from jaxlim.linalg.dense import Matrix, Scalar, as_float, eye_like, inv, typical_rate
from jaxlim.models.checks import require_semidefinite, require_stable
from jaxlim.models.eigenmodes import Modes, eigenmodes
from jaxlim.models.parameters import Parameter
from jaxlim.models.terms import (
    DEFAULT_BOUND,
    Terms,
    checked_bounds,
    checked_input_matrix,
    checked_quadratic,
)
from jaxlim.statespace.system import LinearSystem, sampled_correlation

FAMILIES: dict[str, type["AbstractLIM"]] = {}


class AbstractLIM(eqx.Module):
    """The base of every linear model: `dx/dt = A x + noise`.

    To add a family, subclass this. Give it a name in `family`, a field and a row of `parameters`
    for each array, and the methods `drift_and_noise` and `first_guess`. It can then be simulated,
    fitted by `fit_lim(x, noise=YourClass)`, used in forecasts and intervals, and saved.

    Attributes:
        A: the dynamics, per unit of time.
        Q: the diffusion, in `x²` per unit of time.
        B: the effect of each known input, `(n, m)`, or None. See `with_inputs`.
        quadratic: the quadratic terms, `(n, n, n)`, or None. See `with_quadratic`.
        bounds: the limits `(2, n)` to which `x` is clipped in those terms, or None.

    Examples:
        >>> isinstance(jl.WhiteLIM([[-1.0]], [[1.0]]), jl.AbstractLIM)
        True
    """

    A: eqx.AbstractVar[Matrix]
    Q: eqx.AbstractVar[Matrix]
    terms: Terms = eqx.field(default=Terms(), kw_only=True, repr=False)
    family: ClassVar[str] = ""
    parameters: ClassVar[tuple[Parameter, ...]] = ()

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        model = super().__new__(cls, *args, **kwargs)
        object.__setattr__(model, "terms", Terms())  # so that no family's __init__ need set it
        return model

    def __getattr__(self, name: str) -> Any:
        # These are no properties, so that a family may have a parameter of the same name.
        if name in Terms._fields:
            return getattr(self.terms, name)
        raise AttributeError(f"This {type(self).__name__} has no attribute {name!r}.")

    def __repr__(self) -> str:
        added = [f" with {k}={eqx.tree_pformat(v)}" for k, v in self.terms.values().items()]
        return eqx.tree_pformat(self) + ",".join(added)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        name = vars(cls).get("family")
        if isinstance(name, str) and name:
            taken = FAMILIES.get(name, cls)
            if (taken.__module__, taken.__qualname__) != (cls.__module__, cls.__qualname__):
                raise InputError(f"The family name {name!r} is taken by {taken.__name__}.")
            FAMILIES[name] = cls

    # What a family gives.

    @abc.abstractmethod
    def drift_and_noise(self) -> tuple[Matrix, Matrix]:
        """`M` and `N` in `dz = M z dt + dw`, `<dw dwᵀ> = N dt`. The state `z` begins with `x`."""

    @classmethod
    def first_guess(cls, A: Matrix, Q: Matrix, memory: Array) -> Self:
        """Where the likelihood starts, for standardised variables and time in samples.

        `A` is stable, `Q` is the whole forcing, and `memory` is a rough time scale of the noise.
        """
        raise InputError(f"{cls.__name__} has no first_guess method, so it cannot be fitted.")

    def moved(self, point: Mapping[str, Array]) -> Self:
        """The model at coordinates about this one, for each parameter that `point` names.

        A family may override this with coordinates in which its likelihood is rounder.
        """
        rows = (row for row in self.parameters if row.name in point)
        return self.replace(**{r.name: r.moved(getattr(self, r.name), point[r.name]) for r in rows})

    def penalty(self) -> Scalar | float:
        """Minus the log of the family's own prior, which a shrunk fit adds to its objective."""
        return 0.0

    def canonical(self) -> Self:
        """Of the models that no data can tell from this one, the one to report."""
        return self

    def caveats(self) -> list[str]:
        """What the summary of a fit should say about a model whose parameters were all free."""
        return []

    # What can be added to a model of any family.

    def with_inputs(self, B: Any) -> Self:
        """The model `dx/dt = A x + B u + noise`, with known inputs `u`.

        Args:
            B: `(n, m)`, the effect of each input on the rate of each variable.

        Returns:
            A model of the same class, which has `B`.

        Examples:
            >>> jl.WhiteLIM([[-0.5]], [[1.0]]).with_inputs([[2.0, 0.5]]).B.shape
            (1, 2)
        """
        require_single(self)
        B = checked_input_matrix(B, self.n, self.A.dtype)
        return self.replace(terms=self.terms._replace(B=B))

    def with_quadratic(self, N: Any, bounds: Any = None) -> Self:
        """The model that adds `Σ N[i, j, k] (x[j] x[k] - <x[j] x[k]>)` to `dx[i]/dt`.

        Args:
            N: `(n, n, n)`. It is made symmetric in its last two axes, which leaves the sum as it
                is. So a term `c x[j] x[k]` of two variables is `c / 2` in each of two entries.
            bounds: `(lower, upper)`, each a number or `(n,)`. Inside the products `x` is clipped
                to these, so that no path can blow up. By default they are six standard deviations
                of the linear model.

        Returns:
            A model of the same class, which has `quadratic` and `bounds`.

        Examples:
            >>> model = jl.WhiteLIM([[-0.5]], [[2.0]]).with_quadratic([[[0.1]]])
            >>> print(np.round(model.bounds.ravel(), 3))
            [-12.  12.]
        """
        require_single(self)
        N = checked_quadratic(N, self.n, self.A.dtype)
        if bounds is None:
            covariance = self.covariance()
            xp = namespace(covariance)
            variance = xp.diagonal(covariance, axis1=-2, axis2=-1).reshape(-1, self.n).max(0)
            reach = DEFAULT_BOUND * xp.sqrt(variance)
            bounds = xp.stack([-reach, reach])
        bounds = checked_bounds(bounds, self.n, self.A.dtype)
        return self.replace(terms=self.terms._replace(quadratic=N, bounds=bounds))

    @property
    def linear(self) -> Self:
        """The model without any inputs or quadratic terms."""
        return self.replace(terms=Terms())

    # What follows from the table.

    @classmethod
    def unchecked(cls, **values: Any) -> Self:
        """A model from arrays as they are: estimates may be invalid, or batched."""
        model = object.__new__(cls)
        for name, value in ({"terms": Terms()} | values).items():
            object.__setattr__(model, name, value)
        return model

    def values(self) -> dict[str, Array]:
        """The parameters, by name."""
        return {row.name: getattr(self, row.name) for row in self.parameters}

    def replace(self, **values: Any) -> Self:
        """A copy with other values for some parameters, unchecked."""
        return self.unchecked(**{f.name: getattr(self, f.name) for f in fields(self)} | values)

    def rescaled(self, scale: Float[Array, " n"], time: Scalar | None = None) -> Self:
        """The model of `scale * x`, with every time multiplied by `time`."""
        values = self.values()
        moved = {row.name: row.rescaled(values[row.name], scale, time) for row in self.parameters}
        return self.replace(**moved, terms=self.terms.rescaled(scale, time))

    def forcing(self) -> Matrix:
        """The sum of the noise covariances."""
        values = self.values()
        first, *rest = (values[r.name] for r in self.parameters if r.domain == "covariance")
        return sum(rest, first)

    @property
    def n(self) -> int:
        """The number of variables."""
        return self.A.shape[-1]

    @property
    def period(self) -> float | None:
        """The length of the model's cycle, or None if it is stationary."""
        return None

    @property
    def phase_shape(self) -> tuple[int, ...]:
        """The leading axes that the cycle gives each parameter: none, or `(phase,)`."""
        return ()

    @property
    def parts(self) -> "AbstractLIM":
        """The stationary model of each part of the cycle, stacked. With no cycle, this one."""
        return self

    def system(self, scale: Float[Array, " n"] | None = None) -> LinearSystem:
        """The model as a linear Gaussian system, on a state that is `x / scale`.

        The default scale evens out the variables, so that their units cost no accuracy.
        """
        scale = even_scale(self.A, self.forcing()) if scale is None else scale
        return LinearSystem(*self.linear.rescaled(1 / scale).drift_and_noise(), scale)

    def is_stable(self) -> Bool[Array, ""]:
        """Whether every mode of `A` decays."""
        return _is_stable(self)

    def require_stable(self) -> None:
        """Raise `InputError` if a mode does not decay."""
        require_stable(self.A)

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


def require_valid(model: AbstractLIM) -> None:
    """Refuse a model that has no stationary law, where its values can be read."""
    require_single(model)
    if is_traced(model):
        return
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(model)):
        raise InputError("The model holds NaN or infinity: it comes from a failed fit.")
    model.require_stable()
    for row in model.parameters:
        if row.domain == "covariance":
            matrices = np.asarray(model.values()[row.name])
            for index in np.ndindex(model.phase_shape):
                require_semidefinite(matrices[index], f"{row.name}{list(index) or ''}")


def require_single(model: AbstractLIM) -> None:
    """Refuse a batch of models."""
    if model.A.ndim != 2 + len(model.phase_shape):
        raise InputError(f"This is a batch of models (A is {model.A.shape}): use jax.vmap.")


def require_stationary(model: AbstractLIM, what: str, remedy: str) -> None:
    """Refuse a periodic model, for which `what` has no meaning."""
    if model.period is not None:
        raise InputError(f"{what} has no meaning for a periodic model. {remedy}")


def even_scale(A: Matrix, Q: Matrix) -> Float[Array, " n"]:
    """The forcing that each variable feels, directly or through a neighbour, as a power of 2."""
    A, direct = lax.stop_gradient((A, jnp.sqrt(jnp.abs(jnp.diagonal(Q)))))
    rate = typical_rate(A)
    size = (direct + (jnp.abs(A / rate) * direct[None, :]).max(1)) / jnp.sqrt(rate)
    return jnp.ldexp(jnp.ones_like(size), jnp.frexp(size)[1])


@program
def _is_stable(model: AbstractLIM) -> Array:
    system = model.system()
    return is_stable(system.drift[: system.n, : system.n])


@program
def _covariance(model: AbstractLIM) -> Matrix:
    system = model.system()
    return system.observed(system.covariance())


@program
def _correlation(model: AbstractLIM, lags: Array) -> Array:
    system = model.system()
    covariance = system.covariance()

    def at(lag: Scalar) -> Matrix:
        K = system.observed(mm(expm(system.drift * jnp.where(lag < 0, -lag, lag)), covariance))
        return jnp.where(lag < 0, K.T, K)

    return jax.vmap(at)(lags)


@program
def _spectrum(model: AbstractLIM, frequencies: Array) -> Array:
    system = model.system()
    M = system.drift
    d = len(system.drift)

    def at(frequency: Scalar) -> Array:
        omega = 2 * jnp.pi * frequency * eye_like(M)
        parts = inv(jnp.block([[-M, -omega], [omega, -M]]))  # (iω - M)⁻¹ in real arithmetic
        H = lax.complex(parts[:d, :d], parts[d:, :d])
        return system.observed(mm(H, system.noise.astype(H.dtype), H.conj().T))

    return jax.vmap(at)(frequencies)
