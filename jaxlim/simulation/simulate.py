"""`simulate`: sample paths of any model, by any scheme."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from jaxlim import _arguments, limits
from jaxlim._jax.control import as_array, is_staging, is_traced
from jaxlim._jax.lengths import first_rows
from jaxlim.encoding.labels import Labels
from jaxlim.errors import InputError
from jaxlim.models.nonlinear import NonlinearModel
from jaxlim.simulation import quadratic
from jaxlim.simulation.checks import (
    Model,
    check_model,
    checked_inputs,
    checked_start,
    report_divergence,
)
from jaxlim.simulation.members import map_members, run_member
from jaxlim.simulation.paths import DEFAULT_SPIN_UP, Simulation, is_quadratic
from jaxlim.statespace.sampling import Sampling, even_turns

DEFAULT_SUBSTEPS = 100


def simulate(
    model: Model,
    key: Array,
    *,
    dt: float,
    duration: float,
    members: int | None = None,
    scheme: str | None = None,
    step: float | None = None,
    x0: Any = None,
    spin_up: float | None = None,
    devices: Sequence[Any] | None = None,
    averaged: Any = None,
    phase: float | None = None,
    inputs: Any = None,
) -> Float[Array, "*members time n"]:
    """Sample paths at times `0, dt, ..., duration`: `(time, n)`, or `(members, time, n)`.

    A member's path depends on the key and its index alone.

    Args:
        model: a LIM of any family, with any cycle, inputs or quadratic terms; or a
            `NonlinearModel`.
        key: a JAX random key.
        dt: the sampling interval.
        duration: the time span, a multiple of `dt`.
        members: the size of the ensemble, or None for one path.
        scheme: `"exact"`, the default for a linear model; `"milstein"`, of weak order 2, the
            default for a `NonlinearModel`; or `"euler"`, of weak order 1. With quadratic terms the
            default is `"exponential"`, which is exact in the linear part and of order 2 in them.
        step: the integration step of a scheme, which must divide `dt`. Default `dt / 100`, and
            `dt / 3` for `"exponential"`.
        x0: the first state, `(n,)` or `(members, n)`. By default a stationary draw.
        spin_up: for a nonlinear or quadratic model with no `x0`, the time to drop after starting
            from the stationary law of its linear part. Default `100 dt`. Make it several times
            the longest decay time.
        devices: the devices that share the members. Default all.
        averaged: the length of time of which each sample is a mean: up to `dt`, or a multiple of
            it for a running mean. A dict gives a length, or a window `(start, end)`, for each
            variable by its index, as for `fit_lim`. By default samples are snapshots. For a LIM,
            `x0` is the first of the means. A `NonlinearModel` starts its first mean at `x0`.
        phase: for a periodic model, the time into the cycle of the first row. Default 0.
        inputs: for a model that has `B`, the inputs `(time, m)`, with a row for each sample, or
            one number for all. Each is held from the time of its row until the next. Before the
            first row they stood at their first value. A fitted model answers to
            `u - fit.input_mean`.

    Returns:
        The paths, `(time, n)` or `(members, time, n)`.

    Examples:
        >>> model = jl.WhiteLIM([[-0.5]], [[1.0]])
        >>> jl.simulate(model, jax.random.key(0), dt=1, duration=999).shape
        (1000, 1)
        >>> driven, step = model.with_inputs([[1.0]]), np.arange(1000) >= 500
        >>> x = jl.simulate(driven, jax.random.key(0), dt=1, duration=999, inputs=10 * step)
        >>> round(float(np.mean(np.asarray(x)[510:])))
        20
    """
    count = 1 if members is None else _arguments.whole(members, "members")
    limits.check_members(count)
    simulation = plan_simulation(
        model,
        key,
        dt=dt,
        duration=duration,
        members=members,
        scheme=scheme,
        step=step,
        x0=x0,
        spin_up=spin_up,
        averaged=averaged,
        phase=phase,
        inputs=inputs,
    )
    limits.check_bytes(
        count * simulation.path_bytes,
        "The paths",
        "Ask for fewer members or a longer dt, or use monte_carlo, which keeps no paths.",
    )
    longer = simulation.padded(members)
    if members is None and devices is None:
        paths = run_member(Simulation.path, longer, np.int32(0))
    else:
        paths = map_members(
            Simulation.path, longer, count, member_bytes=longer.member_bytes, devices=devices
        )
    paths = first_rows(paths, simulation.samples, axis=paths.ndim - 2)
    if isinstance(model, NonlinearModel) and not is_traced(paths):
        report_divergence(paths)
    return paths[0] if members is None and devices is not None else paths


def plan_simulation(
    model: Model,
    key: Any,
    *,
    dt: Any,
    duration: Any,
    members: int | None,
    scheme: str | None,
    step: Any,
    x0: Any = None,
    spin_up: Any = None,
    averaged: Any = None,
    phase: Any = None,
    inputs: Any = None,
) -> Simulation:
    """Check the arguments of `simulate`."""
    if not isinstance(model, Model):
        raise InputError(
            f"model must be a LIM or a NonlinearModel, not a "
            f"{type(model).__name__}. For a fit, pass fit.model."
        )
    schemes = _schemes(model)
    scheme = _arguments.choice(schemes[0] if scheme is None else scheme, "scheme", schemes)
    samples = _arguments.multiple(duration, dt, "duration") + 1
    substeps = quadratic.SUBSTEPS if scheme == "exponential" else DEFAULT_SUBSTEPS
    if step is not None:
        substeps = _arguments.multiple(dt, step, "dt", "step")
    dropped = _spin_up_rows(spin_up, dt, needed=x0 is None and "exact" not in schemes)

    n = model.Q.shape[-1]
    sampling = sampling_of(averaged, dt, n)
    period = None if isinstance(model, NonlinearModel) else model.period
    if isinstance(model, NonlinearModel):
        _require_whole_steps(sampling, dt, substeps)
    turns = even_turns(samples, period, dt, phase)
    sampling = sampling.in_cycle(period and period / float(dt), turns)
    limits.check_bytes(
        64 * sampling.slots * (sampling.sums(n) + 2 * n) ** 2,
        "One step of these means",
        "Simulate plain means, with averaged=dt, and smooth them afterwards.",
    )

    if not is_traced(model) and not is_staging():
        check_model(model, x0 is not None, scheme, dt / substeps)
    return Simulation(
        model,
        _arguments.random_key(key),
        as_array(dt, model.Q.dtype),
        samples,
        scheme,
        substeps=1 if scheme == "exact" else substeps,
        x0=None if x0 is None else checked_start(x0, model, members),
        spin_up=dropped,
        inputs=checked_inputs(inputs, model, samples),
    ).sampled_as(sampling, turns)


def sampling_of(averaged: Any, dt: Any, n: int) -> Sampling:
    """That of a bare model, whose variables are named as those of an array are."""
    return Sampling.of(averaged, dt, Labels.plain(n).names)


def _schemes(model: Model) -> tuple[str, ...]:
    """Those by which a model can be simulated, with its default first."""
    if isinstance(model, NonlinearModel):
        return "milstein", "euler"
    return "exponential" if is_quadratic(model) else "exact", "milstein", "euler"


def _spin_up_rows(spin_up: Any, dt: Any, *, needed: bool) -> int:
    if spin_up is None:
        return DEFAULT_SPIN_UP if needed else 0
    if not needed:
        raise InputError(
            "spin_up is for a NonlinearModel, or a model with quadratic terms, that has no x0. "
            "No other start needs one."
        )
    return 0 if spin_up == 0 else _arguments.multiple(spin_up, dt, "spin_up")


def _require_whole_steps(sampling: Sampling, dt: Any, substeps: int) -> None:
    """The means of a nonlinear model are taken over its integration steps."""
    for span in sampling.spans:
        for share in span:
            if share % 1:
                _arguments.multiple(-share * dt, dt / substeps, "averaged", "step")
