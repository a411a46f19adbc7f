"""`monte_carlo`: how well an estimator recovers a known model."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxlim import _arguments, limits
from jaxlim._jax.compile import program
from jaxlim._jax.control import count_false, is_traced
from jaxlim._tables import format_table
from jaxlim.encoding.cycle import undated_cycle
from jaxlim.errors import InputError
from jaxlim.fitting.fit_colored import fit_colored
from jaxlim.fitting.fit_lim import fit_lim
from jaxlim.fitting.fit_white import fit_white
from jaxlim.fitting.moments.tau_search import GRID_POINTS
from jaxlim.fitting.options import colored_options, lim_options, require_samples, white_options
from jaxlim.fitting.result import Fit
from jaxlim.fitting.settings import Known, Settings, misfit
from jaxlim.fitting.status import Status
from jaxlim.fitting.summary import count_statuses
from jaxlim.linalg.dense import safe_sqrt
from jaxlim.models.lim import AbstractLIM
from jaxlim.models.nonlinear import NonlinearModel
from jaxlim.models.parameters import ALWAYS_REPORTED
from jaxlim.simulation.checks import Model
from jaxlim.simulation.members import Shortcut, map_members
from jaxlim.simulation.paths import Simulation
from jaxlim.simulation.simulate import plan_simulation, sampling_of
from jaxlim.statespace.sampling import Sampling
from jaxlim.statespace.steps import mean_correlation
from jaxlim.validation.experiment import Experiment


class Study(eqx.Module):
    """The result of `monte_carlo`. Errors have shape `(members,)`; relative ones are fractions.

    A relative error is that of a whole matrix, so it depends on the units of the variables.

    Attributes:
        truth: the model that was simulated, linearised if it is nonlinear.
        fits: every member's fit, as one batched `Fit`. They do not keep their records' inputs.
        A_error: `|A_fit - A| / |A|` in the Frobenius norm, over any cycle; the paper's `e_A`.
        Q_error: the same for `Q`.
        tau_error: the same for `tau`; NaN if the truth or the fit has white noise.
        E0: the sampling error `|K_true - K_obs|` over the lags of `fits.K_obs`. Here and in `E1`,
            a model's `K` is that of its linear part. It is NaN if the truth has inputs, since
            `K_obs` then holds the forced part too.
        E1: the misfit `|K_fit - K_obs|` over the same lags, in the units of the data. It is NaN if
            the fit has inputs.
        other_errors: the relative errors of a family's further parameters, of `B` and of the
            quadratic terms, by name. They are attributes too, as in `study.B_error`.
    """

    truth: AbstractLIM
    fits: Fit
    A_error: Float[Array, " members"]
    Q_error: Float[Array, " members"]
    tau_error: Float[Array, " members"]
    E0: Float[Array, " members"]
    E1: Float[Array, " members"]
    other_errors: dict[str, Array] = eqx.field(default_factory=dict)

    def __getattr__(self, name: str) -> Array:
        if name.endswith("_error") and (key := name.removesuffix("_error")) in self.other_errors:
            return self.other_errors[key]
        raise AttributeError(f"This Study has no attribute {name!r}.")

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
        return count_false(self.ok)

    def summary(self) -> dict[str, tuple[float, float]]:
        """The mean and standard deviation of each error, over the members that are `ok`."""
        ok = np.asarray(self.ok)
        summary = {}
        for name in (*(f"{k}_error" for k in (*ALWAYS_REPORTED, *self.other_errors)), "E0", "E1"):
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
        members = len(self.A_error)
        failed = int(self.failed)
        note = f"\nThe table is over the {members - failed} that did not fail." if failed else ""
        title = f"{members} members, {failed} failed ({count_statuses(self.status)})"
        return f"{title}\n{format_table(rows)}{note}"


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
    averaged: Any = None,
    phase: float | None = None,
    inputs: Any = None,
    fit: Callable[..., Fit] | None = None,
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
        averaged, phase, inputs: as for `simulate`. `fit_lim` is told of all three. The other fits
            take means for snapshots and know of no inputs, as on real data.
        fit: `fit_lim`, `fit_colored` or `fit_white`. By default, snapshots of the paper's two
            families are fitted by `fit_white` and `fit_colored`, and all else by `fit_lim` with
            the model's own noise. `method=` chooses among the paper's, and `"white"` is
            `fit_white`.
        **fit_options: those of the fit. `period` is by default the model's, and for a model with
            quadratic terms `fit_lim` is by default given `quadratic=True`.

    Returns:
        A `Study`, with each member's fit and errors.

    Examples:
        >>> model = jl.WhiteLIM([[-0.5]], [[1.0]])
        >>> study = jl.monte_carlo(model, jax.random.key(0), dt=1, duration=999, members=8)
        >>> study.A_error.shape, int(study.failed)
        ((8,), 0)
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
        averaged=averaged,
        phase=phase if getattr(model, "period", None) or "period" not in fit_options else None,
        inputs=inputs,
    )
    n = model.Q.shape[-1]
    dtype = model.Q.dtype
    settings, known, turns = _fit_options(simulation, dt, averaged, phase, fit, fit_options)
    require_samples(simulation.samples, n, settings)
    experiment = Experiment(simulation, known, settings, turns=turns)
    if is_traced(missing) or missing:
        share = jnp.asarray(_arguments.fraction(missing, "missing"), dtype)
        experiment = replace(experiment, missing=share)
    if noise_variance is not None:
        experiment = replace(experiment, measurement_variance=_variances(noise_variance, n, dtype))
    limits.check_bytes(experiment.member_bytes, "One member", "Use a shorter duration.")
    matrices = settings.window + 4 * settings.sampling.slots + (3 * n if settings.quadratic else 0)
    result_bytes = matrices * n * n * dtype.itemsize + 20 * GRID_POINTS
    limits.check_bytes(members * result_bytes, "The fits", "Use fewer members.")
    return run_study(
        experiment,
        members,
        chunk_size=chunk_size,
        devices=devices,
        progress=progress,
        checkpoint=checkpoint,
    )


def _fit_options(
    simulation: Simulation, dt: Any, averaged: Any, phase: Any, fit: Any, options: dict[str, Any]
) -> tuple[Settings, Known, tuple[float, ...]]:
    """The settings of a study's fits, what they know, and where their rows lie in a cycle."""
    model = simulation.model
    linear: AbstractLIM = (
        model.with_dynamics(model.Q) if isinstance(model, NonlinearModel) else model
    )
    if fit is None:
        fit = _default_fit(linear, averaged, options)
    elif fit not in (fit_lim, fit_colored, fit_white):
        raise InputError(f"fit must be jaxlim.fit_lim, fit_colored or fit_white, not {fit!r}.")
    owner = f"A study by {fit.__name__}"
    cycle = None
    if fit is fit_colored:
        owner += f" with method={options.get('method', 'auto')!r}"
        build = partial(colored_options, linear.n, dt, linear.Q.dtype)
    else:
        period = options.pop("period", linear.period)
        cycle = undated_cycle([simulation.samples], period, dt, phase if period else None)
        if cycle and linear.period and not np.isclose(cycle.period, linear.period):
            raise InputError(f"period is {period:g}, but that of the model is {linear.period:g}.")
        if fit is fit_white:
            build = partial(white_options, linear.n, dt, cycle)
        else:
            sampling = sampling_of(averaged, dt, linear.n)
            forced = simulation.inputs is not None
            build = partial(lim_options, linear.n, sampling, cycle, forced=forced)
            if linear.terms.quadratic is not None:
                options.setdefault("quadratic", True)
    _arguments.known_options(options, build, owner)
    return *build(**options), () if cycle is None else tuple(cycle.turns.tolist())


def _default_fit(model: AbstractLIM, averaged: Any, options: dict[str, Any]) -> Callable[..., Fit]:
    """The fit that `method=` names, or that which suits the model. It completes the options."""
    if options.get("method") == "white":
        del options["method"]
        return fit_white
    if "method" in options:
        return fit_colored
    axes = len(model.phase_shape)
    shared = all(model.values()[row.name].ndim == axes for row in model.parameters if row.is_memory)
    papers = {"white": fit_white, "colored": fit_colored}
    plain = shared and not (model.period or averaged or model.terms.values())
    if model.family in papers and plain:
        return papers[model.family]  # type: ignore[return-value]
    options.setdefault("shared_tau", shared or "noise" in options)
    options.setdefault("noise", model.family)
    return fit_lim


def _variances(value: Any, n: int, dtype: Any) -> Array:
    value = jnp.asarray(_arguments.numbers(value, "noise_variance"), dtype)
    if value.shape not in ((), (n,)) or not (is_traced(value) or (np.asarray(value) >= 0).all()):
        raise InputError(f"noise_variance must be one number or {n}, and not negative.")
    return jnp.broadcast_to(value, (n,))


def run_study(experiment: Experiment, members: int, **running: Any) -> Study:
    """Run an experiment for each member. `running` goes to `map_members`."""
    model = experiment.simulation.model
    truth = model.linearise() if isinstance(model, NonlinearModel) else model
    # A checkpoint knows a study by its inputs, and a function only by its name and these values.
    probes = None
    if isinstance(model, NonlinearModel) and running.get("checkpoint") is not None:
        points = np.random.default_rng(0).normal(size=(8, len(model.Q)))
        probes = jax.vmap(model.rate)(jnp.asarray(points, model.Q.dtype))
    quick = experiment.without_fallbacks()
    shortcut = None
    if quick is not None:
        shortcut = Shortcut((quick, truth, probes), lambda found: found[0].status_code == Status.OK)
    fits, errors = map_members(
        _member,
        (experiment, truth, probes),
        members,
        member_bytes=experiment.member_bytes,
        shortcut=shortcut,
        **running,
    )
    return Study(truth, fits, *errors)


def _member(inputs: tuple[Experiment, AbstractLIM, Any], index: Array) -> tuple[Fit, tuple]:
    experiment, truth, _ = inputs
    fit = experiment.fit(index)
    return fit, _errors(fit, truth, experiment.simulation.sampling or Sampling())


@program(static="sampled")
def _errors(fit: Fit, truth: AbstractLIM, sampled: Sampling) -> tuple:
    settings = fit.settings
    one = jnp.ones_like(fit.K_obs[0])

    def distance(model: AbstractLIM, sampling: Sampling) -> Array:
        K = mean_correlation(model.system(), fit.dt, sampling, len(fit.K_obs) - 1, 0 * one[0])
        return misfit(K, fit.K_obs, one)

    E0 = distance(truth, sampled)
    plain = not (settings.standardize or settings.measurement_noise or settings.adaptive)
    E1 = fit.residual if plain else distance(fit.model, settings.sampling)
    errors = _relative_errors(fit.model, truth)
    usual = [errors.pop(name, jnp.nan * E0) for name in ALWAYS_REPORTED]
    return *usual, _unless_forced(E0, truth), _unless_forced(E1, fit.model), errors


def _unless_forced(distance: Array, model: AbstractLIM) -> Array:
    """NaN for a model with inputs, whose `K` lacks the forced part that a record's has."""
    return distance if model.terms.B is None else jnp.nan * distance


def _relative_errors(model: AbstractLIM, truth: AbstractLIM) -> dict[str, Array]:
    """Those of the parameters that both have, in the Frobenius norm over all phases."""
    phases = math.lcm(*model.phase_shape, *truth.phase_shape)

    def compared(model: AbstractLIM) -> dict[str, Array]:
        count = math.prod(model.phase_shape)
        by_phase = {
            name: jnp.repeat(values.reshape(count, -1), phases // count, axis=0)
            for name, values in model.values().items()
        }
        terms = model.terms.values()
        return {name: terms[name] for name in ("B", "quadratic") if name in terms} | by_phase

    def relative(found: Array, true: Array) -> Array:
        found, true = jnp.broadcast_arrays(found, true)
        size = jnp.abs(true).max()
        return safe_sqrt(jnp.square((found - true) / size).sum() / jnp.square(true / size).sum())

    found = compared(model)
    true = compared(truth)
    return {name: relative(found[name], true[name]) for name in true if name in found}
