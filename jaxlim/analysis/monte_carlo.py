"""How well does an estimator recover a known model? Simulate, fit, and compare."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxlim import _arguments, limits
from jaxlim._control import is_traced
from jaxlim.errors import InputError
from jaxlim.estimators.fit import Fit
from jaxlim.estimators.options import colored_options, require_samples, white_options
from jaxlim.estimators.pipeline import fit_record
from jaxlim.estimators.problem import Known, Settings, misfit
from jaxlim.estimators.search import GRID_POINTS
from jaxlim.estimators.summary import align, count_statuses
from jaxlim.linalg.dense import safe_sqrt
from jaxlim.models.lim import AbstractLIM
from jaxlim.models.nonlinear import NonlinearModel
from jaxlim.simulation.members import map_members
from jaxlim.simulation.paths import Model, Simulation, plan_simulation
from jaxlim.statistics.record import DeviceRecord


class Experiment(eqx.Module):
    """Simulate a series, spoil it as the real one is spoilt, and fit it."""

    simulation: Simulation
    known: Known
    settings: Settings
    present: Bool[Array, " time"] | None = None
    missing: Array | None = None  # the chance that a row is lost
    error: Float[Array, " n"] | None = None  # the variance of measurement noise

    @classmethod
    def repeating(cls, fit: Fit, key: Array) -> "Experiment":
        """The experiment that gave a fit. Its gaps stay put: one long one is not many short."""
        dt = jnp.asarray(fit.dt, fit.model.A.dtype)
        simulation = Simulation(fit.model, _arguments.random_key(key), dt, fit.samples)
        error = fit.measurement_noise if fit.settings.measurement_noise else None
        return cls(simulation, fit.known, fit.settings, present=fit.present, error=error)

    def fit(self, index: Array) -> Fit:
        """The fit of one member."""
        x, present = self.simulation.path(index), self.present
        key = self.simulation.extra_key(index)
        if self.error is not None:
            x = x + jnp.sqrt(self.error)[None, :] * jax.random.normal(key, x.shape, x.dtype)
        if self.missing is not None:
            present = jax.random.uniform(jax.random.fold_in(key, 1), (len(x),), x.dtype)
            present = present >= self.missing
        x = x if present is None else jnp.where(present[:, None], x, jnp.nan)
        record = DeviceRecord(x, complete=present is None)
        fit = fit_record(record, self.simulation.dt, self.known, self.settings)
        return replace(fit, present=None)  # or memory would grow as members times samples

    @property
    def member_bytes(self) -> int:
        """Roughly the working memory of one member."""
        settings, Q = self.settings, self.simulation.model.Q
        gaps = self.present is not None or self.missing is not None
        series = self.simulation.path_bytes * (4 + 3 * settings.depth * gaps)
        search = 40 * GRID_POINTS * len(settings.rules) + 4 * (settings.lags + 1) ** 2
        grams = 3 * (settings.depth + 1) ** 3 * (settings.method in ("auto", "likelihood"))
        return series + (search + grams) * Q.size * Q.dtype.itemsize


class Study(eqx.Module):
    """The result of `monte_carlo`. Errors have shape `(members,)`; relative ones are fractions.

    Attributes:
        truth: the model that was simulated, linearised if it is nonlinear.
        fits: every member's fit, as one batched `Fit`.
        A_error: `|A_fit - A| / |A|` in the Frobenius norm; the paper's `e_A`.
        Q_error: the same for `Q`.
        tau_error: the same for `tau`; NaN if the truth or the fit has white noise.
        E0: the sampling error `|K_true - K_obs|` over the lags of `fits.K_obs`.
        E1: the misfit `|K_fit - K_obs|` over the same lags, in the units of the data.
    """

    truth: AbstractLIM
    fits: Fit
    A_error: Float[Array, " members"]
    Q_error: Float[Array, " members"]
    tau_error: Float[Array, " members"]
    E0: Float[Array, " members"]
    E1: Float[Array, " members"]

    @property
    def ok(self) -> Bool[Array, " members"]:
        """Which members' fits can be trusted."""
        return self.fits.ok

    @property
    def status(self) -> Array:
        """Each member's `Status`."""
        return self.fits.status_code

    @property
    def failed(self) -> Array:
        """The number of members that are not `ok`."""
        return (~self.ok).sum(-1)

    def summary(self) -> dict[str, tuple[float, float]]:
        """The mean and standard deviation of each error, over the members that are `ok`."""
        ok, summary = np.asarray(self.ok), {}
        for name in ("A_error", "Q_error", "tau_error", "E0", "E1"):
            values = np.asarray(getattr(self, name), float)[ok]
            if len(values) and not np.isnan(values).all():
                summary[name] = float(values.mean()), float(values.std())
        return summary

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self.A_error) != 1:
            return eqx.tree_pformat(self)
        rows = [["", "mean", "std"]]
        for name, values in self.summary().items():
            relative = name.endswith("_error")
            label = f"e_{name.removesuffix('_error')} (%)" if relative else name
            rows.append([label, *(f"{100 * v:.2f}" if relative else f"{v:.4g}" for v in values)])
        members, failed = len(self.A_error), int(self.failed)
        note = f"\nThe table is over the {members - failed} that did not fail." if failed else ""
        title = f"{members} members, {failed} failed ({count_statuses(self.status)})"
        return f"{title}\n{align(rows)}{note}"


def monte_carlo(
    model: Model,
    key: Array,
    *,
    dt: float,
    duration: float,
    members: int,
    scheme: str | None = None,
    step: float | None = None,
    missing: float | None = None,
    noise_variance: Any = None,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
    checkpoint: str | os.PathLike | None = None,
    progress: bool | None = None,
    **fit_options: Any,
) -> Study:
    """Simulate `members` series from `model`, fit each, and measure the errors.

    Member `i` fits member `i` of `simulate` with the same arguments. The series never leave the
    device, and only a chunk of them exists at a time. Failed members are kept and counted.

    Args:
        model, key, dt, duration, members, scheme, step: as for `simulate`.
        missing: the share of rows to lose at random before fitting.
        noise_variance: the variance of white measurement noise to add: a number, or `(n,)`.
        chunk_size: how many members to run at once. By default it follows the device's memory.
        devices: the devices that share the members. Default all, on all hosts.
        checkpoint: a folder in which finished chunks are kept. The same call resumes from it.
        progress: whether to show a bar. By default it appears once a run proves long.
        **fit_options: those of `fit_colored`; or with `method="white"`, those of `fit_white`.
            A model with white noise is fitted by `"white"` unless you name another method.
    """
    members = _arguments.whole(members, "members")
    limits.check_members(members)
    simulation = plan_simulation(
        model,
        key,
        dt=dt,
        duration=duration,
        members=members,
        scheme=scheme,
        step=step,
    )
    n, dtype = len(model.Q), model.Q.dtype
    default = "auto" if getattr(model, "tau", None) is not None else "white"
    method = fit_options.pop("method", default)
    if method == "white":
        options = partial(white_options, n, dt)
    else:
        options = partial(colored_options, n, dt, dtype, method=method)
    _arguments.known_options(fit_options, options, f"A study by method={method!r}")
    settings, known = options(**fit_options)
    require_samples(simulation.samples, n, settings)
    experiment = Experiment(
        simulation,
        known,
        settings,
        missing=jnp.asarray(_arguments.fraction(missing, "missing"), dtype)
        if is_traced(missing) or missing
        else None,
        error=None if noise_variance is None else _variances(noise_variance, n, dtype),
    )
    limits.check_bytes(experiment.member_bytes, "One member", "Use a shorter duration.")
    result_bytes = (settings.window + 4) * n * n * dtype.itemsize + 20 * GRID_POINTS
    limits.check_bytes(members * result_bytes, "The fits", "Use fewer members.")
    return run_study(
        experiment,
        members,
        chunk_size=chunk_size,
        devices=devices,
        progress=progress,
        checkpoint=checkpoint,
    )


def run_study(experiment: Experiment, members: int, **running: Any) -> Study:
    """Run an experiment for each member. `running` goes to `map_members`."""
    model = experiment.simulation.model
    truth = model.linearise() if isinstance(model, NonlinearModel) else model
    # A checkpoint knows a study by its inputs, and a function only by its name and these values.
    probes = None
    if isinstance(model, NonlinearModel) and running.get("checkpoint") is not None:
        points = np.random.default_rng(0).normal(size=(8, len(model.Q)))
        probes = jax.vmap(model.rate)(jnp.asarray(points, model.Q.dtype))
    fits, errors = map_members(
        _member,
        (experiment, truth, probes),
        members,
        member_bytes=experiment.member_bytes,
        **running,
    )
    return Study(truth, fits, *errors)


def _variances(value: Any, n: int, dtype: Any) -> Array:
    value = jnp.asarray(_arguments.numbers(value, "noise_variance"), dtype)
    if value.shape not in ((), (n,)) or not (is_traced(value) or (np.asarray(value) >= 0).all()):
        raise InputError(f"noise_variance must be one number or {n}, and not negative.")
    return jnp.broadcast_to(value, (n,))


def _member(inputs: tuple[Experiment, AbstractLIM, Any], index: Array) -> tuple[Fit, tuple]:
    experiment, truth, _ = inputs
    fit = experiment.fit(index)
    one = jnp.ones_like(truth.A)

    def relative(name: str) -> Array:
        if not (hasattr(truth, name) and hasattr(fit.model, name)):
            return jnp.nan * one[0, 0]
        found, true = getattr(fit.model, name), getattr(truth, name)
        size = jnp.abs(true).max()
        return safe_sqrt(jnp.square((found - true) / size).sum() / jnp.square(true / size).sum())

    def distance(model: AbstractLIM) -> Array:
        return misfit(model.sampled_correlation(fit.dt, len(fit.K_obs) - 1), fit.K_obs, one)

    settings = fit.settings
    plain = not (settings.standardize or settings.measurement_noise or settings.adaptive)
    E1 = fit.residual if plain else distance(fit.model)
    return fit, (relative("A"), relative("Q"), relative("tau"), distance(truth), E1)
