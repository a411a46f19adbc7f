"""`Bounds`: one end of the intervals of a model's parameters, decay times and periods."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxlim._jax.compile import program
from jaxlim.linalg.dense import Matrix, Scalar
from jaxlim.models.floquet import floquet_modes
from jaxlim.models.lim import AbstractLIM
from jaxlim.models.parameters import Parameter
from jaxlim.validation.function_bounds import TIED, Ends, interval_about
from jaxlim.validation.refits import Replicates

TERMS = (Parameter("B", "the effect of each input"), Parameter("quadratic", "quadratic terms"))


class Bounds(eqx.Module):
    """One end of the intervals. Each parameter of the model is an attribute, as in `lower.A`.

    `tau`, `B` and `quadratic` are None for a model that lacks them.
    `decay_times` and `periods` are in the order of `model.modes()`. They need eigenvalues, so
    they are computed on the host when you ask for them.
    """

    values: dict[str, Array]
    replicates: Replicates = eqx.field(repr=False)
    tail: Scalar = eqx.field(repr=False)  # the share of the distribution below this end

    def __getattr__(self, name: str) -> Any:
        if name in vars(self).get("values", ()):
            return self.values[name]
        if any(name == row.name for row in TERMS):
            return None
        raise AttributeError(f"These Bounds have no attribute {name!r}.")

    @property
    def A(self) -> Matrix:
        """The bound on the dynamics."""
        return self.values["A"]

    @property
    def Q(self) -> Matrix:
        """The bound on the diffusion."""
        return self.values["Q"]

    @property
    def tau(self) -> Array | None:
        """The bound on the memory, if the family has one."""
        return self.values.get("tau")

    @property
    def decay_times(self) -> Float[np.ndarray, " mode"]:
        """The bound on each mode's decay time."""
        tail = float(self.tail)
        estimate = -1 / centre_eigenvalues(self.replicates).real
        times = -1 / _refit_eigenvalues(self.replicates).real
        percentile = np.quantile(times, tail, axis=0, method="weibull")
        # Percentiles double a bias, so they serve only where the refits show little of one.
        longer = (times > estimate).mean(0)
        biased = (np.maximum(longer, 1 - longer) > TIED) & (not self.replicates.width_only)
        ends = interval_about(estimate, times, abs(1 - 2 * tail))
        return np.where(biased, ends.lower if tail < 0.5 else ends.upper, percentile)

    @property
    def periods(self) -> Float[np.ndarray, " mode"]:
        """The bound on each mode's period; infinite if the mode may not oscillate."""
        frequencies = np.abs(_refit_eigenvalues(self.replicates).imag)
        frequency = np.quantile(frequencies, 1 - float(self.tail), axis=0, method="weibull")
        with np.errstate(divide="ignore"):
            return 2 * np.pi / frequency


def estimated_values(model: AbstractLIM) -> dict[Parameter, Array]:
    """The parameters of the model's family, and the terms that were added to it."""
    found = {row: model.values()[row.name] for row in model.parameters}
    terms = model.terms.values()
    return found | {row: terms[row.name] for row in TERMS if row.name in terms}


@program
def parameter_bounds(replicates: Replicates, level: Scalar, unresolved: Array) -> Ends:
    """Reflect the refits' errors about the estimate, which takes out their bias.

    The errors of a covariance or a time grow with its size, so they are taken relative to the
    refit's. Refits about an unresolved memory all land on its floor, which says nothing of its
    error.
    """
    refits = estimated_values(replicates.refits)
    count = replicates.ok.sum(dtype=level.dtype)

    def bound(row: Parameter, value: Array, tail: Scalar) -> Array:
        errors = (refits[row] - value[None]) / _size(row, refits[row])
        errors = jnp.where(replicates.ok.reshape(-1, *(1,) * value.ndim), errors, jnp.nan)
        # The k-th of m refits has k / (m + 1) of the law below it. Interpolating between the
        # extremes instead would make every interval too narrow.
        position = jnp.clip(((1 - tail) * (count + 1) - 1) / (count - 1), 0, 1)
        opposite = jnp.nanquantile(errors, position, axis=0).astype(value.dtype)
        if replicates.width_only:
            opposite -= jnp.nanmedian(errors, axis=0).astype(value.dtype)
        end = value - _size(row, value) * opposite
        if row.domain == "positive":
            end = jnp.maximum(end, 0)
        if row.is_memory:
            end = jnp.where(unresolved, jnp.where(tail < 0.5, 0, jnp.inf), end)
        return end

    def bounds(tail: Scalar) -> Bounds:
        estimates = estimated_values(replicates.centre).items()
        ends = {row.name: bound(row, value, tail) for row, value in estimates}
        return Bounds(ends, replicates, tail)

    return Ends(bounds((1 - level) / 2), bounds((1 + level) / 2))


def _size(row: Parameter, value: Array) -> Array:
    """That in proportion to which a parameter's error grows."""
    if row.domain == "covariance":
        root = jnp.sqrt(jnp.diagonal(value, axis1=-2, axis2=-1))
        return root[..., :, None] * root[..., None, :]
    return value if row.domain == "positive" else jnp.ones_like(value)


def centre_eigenvalues(replicates: Replicates) -> Complex[np.ndarray, " mode"]:
    """Those on which the intervals rest, in the order of the fit's own modes."""
    own = np.asarray(replicates.model.modes().eigenvalues)
    if replicates.unshrunk is None:
        return own
    return _paired_with(own, np.asarray(replicates.unshrunk.modes().eigenvalues))


def _refit_eigenvalues(replicates: Replicates) -> Complex[np.ndarray, "members mode"]:
    """Those of each good refit, in the same order."""
    dynamics = np.asarray(replicates.refits.A, float)[np.asarray(replicates.ok)]
    period = replicates.model.period
    found = [floquet_modes(A, period)[0] if period else np.linalg.eigvals(A) for A in dynamics]
    centre = centre_eigenvalues(replicates)
    return np.array([_paired_with(centre, values) for values in found])


def _paired_with(reference: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`values`, in the order that brings them nearest to those of the reference."""
    from scipy.optimize import linear_sum_assignment

    distances = np.abs(reference[:, None] - values[None, :]) ** 2
    return values[linear_sum_assignment(distances)[1]]
