"""A LIM whose parameters follow a cycle, for any family of noise."""

from collections.abc import Sequence
from typing import Any, NoReturn, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxlim import _arguments
from jaxlim._jax.compile import program
from jaxlim._jax.control import is_traced, take
from jaxlim._jax.product import mm
from jaxlim.errors import InputError
from jaxlim.linalg.dense import Matrix
from jaxlim.models.eigenmodes import Modes
from jaxlim.models.floquet import floquet_adjoints, floquet_modes
from jaxlim.models.lim import AbstractLIM, even_scale, require_single, require_valid
from jaxlim.models.parameters import Parameter
from jaxlim.statespace.plans import Plan, plan_stretches
from jaxlim.statespace.sampling import Sampling
from jaxlim.statespace.steps import observed, sample_system, transitions
from jaxlim.statespace.system import LinearSystem


class PeriodicLIM(AbstractLIM):
    """A cyclostationary LIM: one stationary model acts during each equal part of a cycle.

    Every parameter of the family gains a leading axis of phases, so `A` and `Q` are
    `(phase, n, n)`. Single parts may grow, as long as a whole cycle decays.

    Args:
        models: LIMs of one family and size. The first acts from the start of the cycle.
        period: the length of the cycle, in the models' unit of time.

    Examples:
        >>> growing, decaying = jl.WhiteLIM([[0.1]], [[1.0]]), jl.WhiteLIM([[-0.5]], [[1.0]])
        >>> model = jl.PeriodicLIM([growing, decaying], period=2)
        >>> model.A.shape, round(float(model.modes().decay_times[0]), 3)
        ((2, 1, 1), 5.0)
    """

    stacked: AbstractLIM
    length: float = eqx.field(static=True)

    def __init__(self, models: Sequence[AbstractLIM], period: float) -> None:
        _arguments.require_concrete(period, "period")
        self.length = _arguments.positive(period, "period")
        several = list(models) if np.iterable(models) else []
        if not several or not all(isinstance(m, AbstractLIM) and not m.period for m in several):
            raise InputError("models must be a list of stationary LIMs, one for each part.")
        first = several[0]
        for k, model in enumerate(several):
            require_single(model)
            if model.terms.values():
                raise InputError(
                    "Inputs and quadratic terms do not follow the cycle, so the parts cannot have "
                    "them. Add them to the whole, as in PeriodicLIM(parts, period).with_inputs(B)."
                )
            if type(model) is not type(first):
                raise InputError(
                    f"The parts must be of one family, but part 0 is a {type(first).__name__} and "
                    f"part {k} a {type(model).__name__}."
                )
            for name, value in model.values().items():
                expected = first.values()[name].shape
                if value.shape != expected:
                    raise InputError(
                        f"{name} has shape {value.shape} in part {k}, but {expected} in part 0."
                    )
        stack = jnp.stack if is_traced(several) else lambda parts: jnp.asarray(np.stack(parts))
        self.stacked = jax.tree.map(lambda *leaves: stack(leaves), *several)

    @classmethod
    def of_parts(cls, parts: AbstractLIM, period: float | None) -> AbstractLIM:
        """The model with these `parts` and this `period`, unchecked. With no period, `parts`."""
        if period is None:
            return parts
        return cls.unchecked(stacked=parts.linear, length=float(period), terms=parts.terms)

    def __getattr__(self, name: str) -> Any:
        if "stacked" in vars(self) and name in self.stacked.values():
            return self.stacked.values()[name]
        return super().__getattr__(name)

    @property  # type: ignore[misc]
    def A(self) -> Float[Array, "phase n n"]:  # type: ignore[override]
        """The dynamics during each part."""
        return self.stacked.A

    @property  # type: ignore[misc]
    def Q(self) -> Float[Array, "phase n n"]:  # type: ignore[override]
        """The diffusion during each part."""
        return self.stacked.Q

    @property
    def family(self) -> str:  # type: ignore[override]
        """The family of the parts."""
        return self.stacked.family

    @property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        """The table of that family."""
        return self.stacked.parameters

    @property
    def period(self) -> float:
        return self.length

    @property
    def phase_shape(self) -> tuple[int, ...]:
        return (self.A.shape[-3],)

    @property
    def parts(self) -> AbstractLIM:
        return self.stacked

    @property
    def models(self) -> tuple[AbstractLIM, ...]:
        """The stationary model of each part."""
        require_single(self)
        return tuple(take(self.stacked, k) for k in range(len(self.A)))

    def replace(self, **values: Any) -> Self:
        terms = values.pop("terms", self.terms)
        stacked = self.stacked.replace(**values)
        return self.unchecked(stacked=stacked, length=self.length, terms=terms)

    def drift_and_noise(self) -> tuple[Matrix, Matrix]:
        return jax.vmap(lambda part: part.drift_and_noise())(self.stacked)

    def system(self, scale: Float[Array, " n"] | None = None) -> LinearSystem:
        if scale is None:
            scale = even_scale(jnp.abs(self.A).mean(0), jnp.abs(self.forcing()).mean(0))
        return super().system(scale)

    def is_stable(self) -> Bool[Array, ""]:
        """Whether every Floquet mode decays over a whole cycle."""
        return jnp.isfinite(_covariance_by_phase(self)).all()

    def require_stable(self) -> None:
        from scipy.linalg import expm

        product = np.eye(self.n)
        for step in expm(np.asarray(self.A, float) * self.length / len(self.A)):
            product = step @ product
        growth = np.abs(np.linalg.eigvals(product)).max() if np.isfinite(product).all() else np.inf
        if growth >= 1 - 32 * np.finfo(self.A.dtype).eps:
            raise InputError(
                f"The periodic model is unstable: a Floquet mode is multiplied by {growth:.4g} in "
                "each cycle, so there is no stationary state. Single parts may grow, but the "
                "whole cycle must decay."
            )

    def covariance(self) -> Float[Array, "phase n n"]:
        """`<x xᵀ>` at the start of each part, shape `(phase, n, n)`."""
        require_valid(self)
        return _covariance_by_phase(self)

    def correlation(self, lags: Any) -> Float[Array, "phase lag n n"]:
        """`<x(t + s) x(t)ᵀ>` for `t` at the start of each part: `(phase, len(lags), n, n)`."""
        _arguments.require_concrete(lags, "For a periodic model, each lag")
        self._points(lags, "lags")
        count = len(self.A)
        lags = np.atleast_1d(np.asarray(lags, float))[None, :] * count / self.length
        # A negative lag is a positive one from the earlier time, which may lie within a part.
        early = np.arange(count)[:, None] + np.minimum(lags, 0)
        edge = np.floor(early + 1e-9)
        durations = np.stack(np.broadcast_arrays(np.maximum(early - edge, 0), np.abs(lags)))
        plan = plan_stretches(Sampling.by_part(count), count, np.stack([edge, early]), durations)
        return _correlation_by_phase(self, plan, edge.astype(np.int32) % count, lags[0] < 0)

    def sampled_correlation(self, dt: Any, lags: int) -> Float[Array, "phase lags+1 n n"]:
        """`correlation` at `0, dt, ..., lags dt`."""
        return self.correlation(dt * np.arange(lags + 1))

    def spectrum(self, frequencies: Any) -> NoReturn:
        """A periodic model has none, so this raises `InputError`."""
        raise InputError(
            "A periodic model has no one spectrum, since its correlation depends on the phase. "
            "Use correlation(lags), or the spectrum of a simulated series."
        )

    def noise_state_covariance(self) -> NoReturn:
        """This is defined for stationary models only, so it raises `InputError`."""
        raise InputError("noise_state_covariance has no closed form for a periodic model.")

    def modes(self) -> Modes:
        """The Floquet modes, with patterns `(phase, n, mode)` at the start of each part.

        Their mean square norm over the cycle is 1. They are computed on the host.
        """
        require_single(self)
        if is_traced(self):
            raise InputError("Floquet modes need values. Return the model from jit or vmap first.")
        if not np.isfinite(self.A).all():
            raise InputError("The model holds NaN or infinity: it comes from a failed fit.")
        dtype = np.result_type(self.A.dtype, np.complex64)
        exponents, patterns = floquet_modes(np.asarray(self.A, float), self.length)
        found = exponents, patterns, floquet_adjoints(np.asarray(self.A), patterns)
        values, right, left = (jnp.asarray(part.astype(dtype)) for part in found)
        return Modes(values, right, adjoints=left)


@program
def _covariance_by_phase(model: PeriodicLIM) -> Array:
    count = len(model.A)
    sampled = sample_system(model.system(), model.length / count, Sampling.by_part(count))
    return observed(sampled.covariance, sampled.scale)


@program
def _correlation_by_phase(model: PeriodicLIM, plan: Plan, edge: Array, negative: Array) -> Array:
    system = model.system()
    count = len(model.A)
    covariance = sample_system(system, model.length / count, Sampling.by_part(count)).covariance
    table = transitions(system, model.length / count, Sampling.by_part(count), plan)

    def at(edge: Array, to_start: Array, onward: Array) -> Matrix:
        start = take(table, to_start).advance(covariance[edge])
        return system.observed(mm(table.propagator[onward], start))

    K = jax.vmap(jax.vmap(at))(edge, *plan.index)
    return jnp.where(negative[None, :, None, None], K.mT, K)
