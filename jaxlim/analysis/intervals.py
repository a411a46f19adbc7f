"""Confidence intervals, by a parametric bootstrap."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxlim import _arguments, limits
from jaxlim._control import is_traced
from jaxlim.analysis.monte_carlo import Experiment
from jaxlim.errors import FitWarning, InputError, warn
from jaxlim.estimators.fit import Fit
from jaxlim.estimators.status import Status
from jaxlim.estimators.summary import align
from jaxlim.linalg.dense import Matrix, Scalar
from jaxlim.models.lim import AbstractLIM, require_valid
from jaxlim.simulation.members import map_members


class Replicates(eqx.Module):
    """A fitted model, and the fits of series simulated from it."""

    model: AbstractLIM
    refits: AbstractLIM
    ok: Bool[Array, " members"]


class Bounds(eqx.Module):
    """One end of the intervals. `tau` is None for a white model.

    `decay_times` and `periods` are in the order of `model.modes()`. They need eigenvalues, so
    they are computed on the host when you ask for them.
    """

    A: Matrix
    Q: Matrix
    tau: Scalar | None
    replicates: Replicates = eqx.field(repr=False)
    tail: Scalar = eqx.field(repr=False)  # the share of the distribution below this end

    @property
    def decay_times(self) -> Float[np.ndarray, " mode"]:
        """The bound on each mode's decay time."""
        rates = -_matched_eigenvalues(self.replicates).real
        return np.quantile(1 / rates, float(self.tail), axis=0, method="weibull")

    @property
    def periods(self) -> Float[np.ndarray, " mode"]:
        """The bound on each mode's period; infinite if the mode may not oscillate."""
        frequencies = np.abs(_matched_eigenvalues(self.replicates).imag)
        with np.errstate(divide="ignore"):
            return (
                2 * np.pi / np.quantile(frequencies, 1 - float(self.tail), axis=0, method="weibull")
            )


class Intervals(eqx.Module):
    """The result of `confidence_intervals`: `lower` and `upper` bounds at a `level`."""

    lower: Bounds
    upper: Bounds
    level: Scalar

    @property
    def failed(self) -> Array:
        """How many refits failed, and so are left out."""
        return (~self.lower.replicates.ok).sum(-1)

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self.level):
            return eqx.tree_pformat(self)
        model = self.lower.replicates.model
        rows = [[f"{100 * float(self.level):.4g}% interval", "estimate", "lower", "upper"]]
        for name in ("tau", "decay_times", "periods", "A", "Q"):
            if (lower := getattr(self.lower, name)) is not None:
                centre = getattr(model if hasattr(model, name) else model.modes(), name)
                columns = [np.asarray(v) for v in (centre, lower, getattr(self.upper, name))]
                for index in np.ndindex(np.shape(lower)):
                    label = f"{name}{list(index) or ''}"
                    rows.append([label, *(f"{column[index]:.4g}" for column in columns)])
        return align(rows)


def confidence_intervals(
    fit: Fit,
    key: Array,
    level: float = 0.95,
    *,
    members: int = 400,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
    progress: bool | None = None,
) -> Intervals:
    """Intervals for each entry of `A` and `Q`, for `tau`, and for decay times and periods.

    Series of the same length and with the same gaps are simulated from the fitted model, and
    fitted with the same options. The intervals assume that the model is of the right kind, and
    leave out the uncertainty of any preprocessing.

    Args:
        fit: from `fit_white` or `fit_colored`.
        key: a JAX random key.
        level: the chance that an interval holds the true value.
        members: the number of simulated series.
        chunk_size, devices, progress: as for `monte_carlo`.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"Intervals need a Fit, not a {type(fit).__name__}.")
    level, members = _arguments.fraction(level, "level"), _arguments.whole(members, "members", 2)
    limits.check_members(members)
    require_valid(fit.model)
    limits.check_bytes(2 * members * fit.model.A.nbytes, "The refits", "Use fewer members.")
    experiment, dtype = Experiment.repeating(fit, key), fit.model.A.dtype
    if fit.is_single and fit.method == "likelihood" and fit.settings.method == "auto":
        experiment = replace(experiment, settings=replace(fit.settings, method="likelihood"))
    refits, ok = map_members(
        _refit,
        experiment,
        members,
        member_bytes=experiment.member_bytes,
        chunk_size=chunk_size,
        devices=devices,
        progress=progress,
    )
    unresolved = fit.status_code == int(Status.TAU_UNRESOLVED)
    intervals = _intervals(Replicates(fit.model, refits, ok), jnp.asarray(level, dtype), unresolved)
    if not is_traced(intervals):
        if unresolved:
            warn(
                "tau is not resolved, so the bootstrap cannot bound it: its interval is 0 to "
                "infinity. Those of A and Q hold only if the noise is nearly white.",
                FitWarning,
            )
        failed = int(intervals.failed)
        if members - failed < 2:
            raise InputError("Nearly every refit failed: the record is too short for this model.")
        if failed > 0.05 * members:
            warn(f"{failed} of {members} refits failed, so the intervals are rough.", FitWarning)
        elif members * (1 - level) < 2 - 1e-6:
            warn(f"{members} members are too few for the tails at level {level:g}.", FitWarning)
    return intervals


def _refit(experiment: Experiment, index: Array) -> tuple[AbstractLIM, Array]:
    fit = experiment.fit(index)
    return fit.model, fit.ok


@jax.jit
def _intervals(replicates: Replicates, level: Scalar, unresolved: Array) -> Intervals:
    """Reflect the refits' errors about the estimate, which takes out the estimator's bias.

    The errors of `Q` and `tau` grow with their size, so they are taken relative to the refit's.
    Refits about an unresolved `tau` all land on its floor, which says nothing of its error.
    """
    model, refits, ok = replicates.model, replicates.refits, replicates.ok

    def size(Q: Array) -> Array:
        root = jnp.sqrt(jnp.diagonal(Q, axis1=-2, axis2=-1))
        return root[..., :, None] * root[..., None, :]

    def bounds(tail: Scalar) -> Bounds:
        # The k-th of m refits has k / (m + 1) of the law below it. Interpolating between the
        # extremes instead would make every interval too narrow.
        count = ok.sum(dtype=tail.dtype)
        position = jnp.clip(((1 - tail) * (count + 1) - 1) / (count - 1), 0, 1)

        def opposite(errors: Array) -> Array:
            kept = jnp.where(ok.reshape(-1, *(1,) * (errors.ndim - 1)), errors, jnp.nan)
            return jnp.nanquantile(kept, position, axis=0).astype(errors.dtype)

        A = model.A - opposite(refits.A - model.A[None])
        Q = model.Q - size(model.Q) * opposite((refits.Q - model.Q[None]) / size(refits.Q))
        tau, taus = (getattr(m, "tau", None) for m in (model, refits))
        if tau is not None and taus is not None:
            tau = tau * (1 - opposite(1 - tau / taus))
            tau = jnp.where(unresolved, jnp.where(tail < 0.5, 0, jnp.inf), tau)
        return Bounds(A, Q, tau, replicates, tail)

    return Intervals(bounds((1 - level) / 2), bounds((1 + level) / 2), level)


def _matched_eigenvalues(replicates: Replicates) -> np.ndarray:
    """The eigenvalues of each good refit, paired off with the model's: `(members, mode)`."""
    from scipy.optimize import linear_sum_assignment

    centre = np.asarray(replicates.model.modes().eigenvalues)
    refits = np.linalg.eigvals(np.asarray(replicates.refits.A, float)[np.asarray(replicates.ok)])
    costs = np.abs(centre[None, :, None] - refits[:, None, :]) ** 2
    return np.take_along_axis(refits, np.array([linear_sum_assignment(c)[1] for c in costs]), 1)
