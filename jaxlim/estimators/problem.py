"""What an estimator is asked, and what it answers."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxlim.linalg.dense import Matrix, Scalar, safe_sqrt
from jaxlim.statistics.record import Summary
from jaxlim.statistics.stencils import Stencil

METHODS = ("white", "derivatives", "lags", "likelihood")


@dataclass(frozen=True)
class Settings:
    """The options that shape the compiled program."""

    method: str  # one of METHODS, or "auto"
    window: int  # in samples; for "white", the lag
    stencils: tuple[Stencil, ...] = ()
    standardize: bool = True
    repair: bool = False
    paired: bool = False
    depth: int = 8
    measurement_noise: bool = False
    adaptive: bool = False  # whether the window is cut short where the correlation fades

    @property
    def lags(self) -> int:
        """The last lag of `K` that is needed."""
        return max([self.window, *(stencil.points - 1 for stencil in self.stencils)])

    @property
    def rules(self) -> tuple[Stencil | None, ...]:
        """The moment estimators that compete: stencils, and None for `"lags"`."""
        return self.stencils if self.method == "derivatives" else (*self.stencils, None)


class Known(NamedTuple):
    """What the user has fixed."""

    tau: Scalar | None = None
    A: Matrix | None = None
    zeros: Bool[Array, "n n"] | None = None
    taus: Float[Array, " grid"] | None = None

    def standardised(self, scale: Array, dt: Scalar) -> "Known":
        """The same, for standardised variables and time in samples."""
        return Known(
            None if self.tau is None else self.tau / dt,
            None if self.A is None else self.A * (scale[None, :] / scale[:, None]) * dt,
            self.zeros,
            None if self.taus is None else self.taus / dt,
        )


class Profile(NamedTuple):
    """The search over tau. The misfit is infinite where the equations have no solution."""

    tau: Float[Array, " grid"]
    misfit: Float[Array, " grid"]
    valid: Bool[Array, " grid"]


class Estimate(NamedTuple):
    """An answer for standardised variables, with time in samples."""

    A: Matrix
    Q: Matrix
    tau: Scalar | None
    error: Float[Array, " n"]  # the variance of measurement noise
    misfit: Scalar
    status: Array
    method: Array  # an index into METHODS
    rule: Array  # an index into Settings.rules
    profile: Profile | None


def code(value: Any) -> Array:
    """A status or an index, in the one integer type that they all have."""
    return jnp.asarray(value, jnp.int32)


def first_status(*cases: tuple[Any, Any]) -> Array:
    """The status of the first `(condition, status)` that holds, and else `OK`."""
    status = code(0)
    for condition, value in reversed(cases):
        status = jnp.where(condition, code(value), status)
    return status


def window_used(K: Array, settings: Settings) -> Array:
    """The last lag in the misfit, in samples.

    An adaptive window ends where the mean autocorrelation falls below a half: later lags hold
    mostly sampling error, and on coarsely sampled data they double the error of the fit.
    """
    if not settings.adaptive:
        return code(settings.window)
    variance = jnp.diagonal(K[: settings.window + 1], axis1=1, axis2=2)
    strong = (variance[1:] / variance[:1]).mean(1) >= 0.5
    return code(jnp.maximum(jnp.cumprod(strong).sum(), 3))


def misfit_weights(summary: Summary, settings: Settings) -> Float[Array, "window+1 n n"]:
    """The weight of each entry of the standardised `K` in the misfit."""
    used = jnp.arange(settings.window + 1) <= window_used(summary.K, settings)
    scale = jnp.ones_like(summary.scale) if settings.standardize else summary.scale
    return jnp.where(used[:, None, None], jnp.outer(scale, scale)[None], 0)


def misfit(K_model: Array, K: Array, weights: Array) -> Scalar:
    """The Frobenius norm of the weighted difference, over all lags of `K_model`."""
    largest = weights.max()  # taken out, so that squares cannot overflow
    difference = (K_model - K[: len(K_model)]) * jnp.broadcast_to(weights / largest, K_model.shape)
    return largest * safe_sqrt(jnp.square(difference).sum())
