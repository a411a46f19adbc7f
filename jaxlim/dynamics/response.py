"""`response` and `forced_response`: what known forces do to a model."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxlim import _arguments, limits
from jaxlim._jax.compile import program
from jaxlim._jax.control import as_array, is_traced, namespace
from jaxlim._jax.product import mm
from jaxlim.dynamics.forces import Forces, forces_of
from jaxlim.dynamics.notes import noted
from jaxlim.dynamics.patterns import expanded, index_of, times_transpose
from jaxlim.encoding.arguments import as_leads
from jaxlim.encoding.fitted import model_and_labels
from jaxlim.encoding.labels import Labels
from jaxlim.encoding.output import lead_coordinate
from jaxlim.encoding.unobserved import like_inputs
from jaxlim.errors import InputError
from jaxlim.fitting.result import Fit
from jaxlim.linalg.dense import inv, typical_rate
from jaxlim.models.lim import AbstractLIM, require_valid
from jaxlim.statespace.forced import forced_rows
from jaxlim.statespace.offsets import hold
from jaxlim.statespace.plans import LeadPlan, plan_leads
from jaxlim.statespace.sampling import Sampling, even_turns
from jaxlim.statespace.steps import scan_leads
from jaxlim.statespace.system import LinearSystem, Transition

KINDS = ("step", "impulse")


def response(
    fit: Fit | AbstractLIM,
    leads: Any,
    *,
    kind: str = "step",
    to: Any = None,
    phase: float | None = None,
    index: Any = None,
    original: bool = True,
) -> Any:
    """The mean change of the state at each lead, if one input changes by one unit at time 0.

    It is that of the state itself, before any averaging. A step gives `A⁻¹ (exp(A lead) - I) B`,
    and an impulse `exp(A lead) B`. With quadratic terms it is the response of the linear part,
    which holds for small changes.

    Args:
        fit: a `Fit` or a model.
        leads: times after the change, in the unit of `dt`. `inf` gives the steady response, which
            for a periodic model is its mean over the cycle.
        kind: `"step"`, where the input stays at its new value, or `"impulse"`, where it acts for
            an instant, with an integral of 1.
        to: patterns of force, `(n,)` or `(n, m)`, in place of `B`: what each adds to `dx/dt`. They
            are in the variables of the data, such as maps, unless `original` is false.
        phase: for a periodic model, the time into the cycle at which the change comes. By default
            the result is the mean over changes at the start of each part.
        index, original: as for `forecast`.

    Returns:
        `(lead, n, m)`: the response of each variable to each input. For labelled data it is in
        xarray, on the data's grid, with the dimension `input` last.

    Examples:
        >>> model = jl.WhiteLIM([[-0.5]], [[1.0]]).with_inputs([[2.0]])
        >>> print(np.round(jl.response(model, [0, 2, np.inf])[:, 0, 0], 3))
        [0.    2.528 4.   ]
    """
    model, labels = model_and_labels(fit)
    _arguments.choice(kind, "kind", KINDS)
    leads, steady = _finite_leads(leads)
    if not is_traced(steady) and steady.any():
        require_valid(model)
    elif not is_traced(model) and not np.isfinite(model.A).all():
        raise InputError("The model holds NaN or infinity: it comes from a failed fit.")
    forces = forces_of(model, labels, to, original)
    columns = len(labels.layout(original).names) if index is None else model.n
    size = len(leads) * max(columns * len(forces.names), 32 * model.A.size)
    limits.check_bytes(size * model.A.dtype.itemsize, "The responses", "Use fewer leads.")

    sampling, shares = _starts(model, phase)
    plan = plan_leads(sampling, sampling.slots, leads * sampling.slots / (model.period or 1))
    weights = as_array(shares, model.A.dtype)
    values = _response(model.linear, forces.matrix, plan, steady, weights, sampling, kind)
    leads = namespace(leads).where(steady, np.inf, leads)
    return noted(_in_output(values, leads, forces, labels, index, original), model)


def forced_response(
    fit: Fit | AbstractLIM,
    u: Any,
    *,
    dt: Any = None,
    phase: float | None = None,
    index: Any = None,
    original: bool = True,
) -> Any:
    """The part of a record that the inputs `u` force. The rest of the record is chance.

    It starts from rest at zero, and answers to `u - u[0]`, so it is the change since the first
    row. To see what one input does, hold the others at their first value. With quadratic terms it
    is the response of the linear part.

    Args:
        fit: a `Fit` with inputs, or such a model with `dt`.
        u: the inputs, `(time, m)`, each held over the interval of its row. They may be those of the
            fit, or a scenario.
        dt, phase, index, original: as for `forecast`.

    Returns:
        `(time, n)`, with a row for each row of `u`, sampled as the fitted record was.

    Examples:
        >>> model = jl.WhiteLIM([[-0.5]], [[1.0]]).with_inputs([[2.0]])
        >>> print(np.round(jl.forced_response(model, [0, 1, 1, 1], dt=1)[:, 0], 3))
        [0.    0.    1.574 2.528]
    """
    output = like_inputs(fit, u, dt=dt, phase=phase, original=original, index=index)
    data = output.rows.model_and_data()
    size = len(data.x) * len(output.layout.names) * data.x.dtype.itemsize
    limits.check_bytes(size, "The forced response", "Use shorter inputs, or index=.")
    rows = forced_rows(data)
    if output.expansion is not None:
        rows = times_transpose(rows, output.expansion.matrix)
    return noted(output.label(output.mask(rows), ("time",)), data.model)


def _finite_leads(given: Any) -> tuple[Any, Any]:
    """The leads with 0 in place of infinity, and where that was."""
    values = _arguments.numbers(given, "leads")
    xp = namespace(values)
    steady = values == np.inf if values.dtype.kind == "f" else xp.zeros(values.shape, bool)
    if not is_traced(values) and not (values >= 0).all():
        raise InputError("leads must be times from 0 on, or inf for the steady response.")
    return as_leads(xp.where(steady, 0, values)), steady.reshape(-1)


def _starts(model: AbstractLIM, phase: Any) -> tuple[Sampling, np.ndarray]:
    """A start in each part of the cycle, and the share of each in the result."""
    turn = even_turns(1, model.period, 1.0, phase)
    if not model.period:
        return Sampling(), np.ones(1)
    count = len(model.A)
    sampling = Sampling.by_part(count).in_cycle(count, turn)
    if phase is None:
        return sampling, np.full(count, 1 / count)
    return sampling, np.arange(count) == sampling.slots_of(turn)


def _in_output(
    values: Array, leads: Any, forces: Forces, labels: Labels, index: Any, original: bool
) -> Any:
    """Responses of the model's variables, as those of the data or their index, with labels."""
    layout = labels.layout(original)
    if index is not None:
        row, layout = index_of(index, labels, original)
        values = expanded(as_array(row[None, :], values.dtype), values)
    elif original and labels.preprocessing is not None:
        values = expanded(as_array(labels.preprocessing.matrix, values.dtype), values)
    if not labels.labelled or is_traced(values):
        return values
    coords = {
        "lead": lead_coordinate(leads, labels.time_unit),
        "input": list(forces.names),
        "input_units": ("input", list(forces.units)),
    }
    by_input = np.asarray(values).swapaxes(1, 2)
    return layout.label(by_input, ("lead", "input"), coords).transpose(..., "input")


@program(static=("sampling", "kind"))
def _response(
    model: AbstractLIM,
    forces: Float[Array, "n m"],
    leads: LeadPlan,
    steady: Bool[Array, " lead"],
    shares: Float[Array, " slot"],
    sampling: Sampling,
    kind: str,
) -> Float[Array, "lead n m"]:
    """The response to each force, as a weighted mean over starts in the slots of `sampling`."""
    n = model.n
    scale = model.system().scale
    A = model.linear.rescaled(1 / scale).A
    rate = typical_rate(jnp.abs(A).reshape(-1, n, n).mean(0))
    dt = model.period / sampling.slots if model.period else 1.0

    # A held force is n more variables that never change, so one exponential gives both kinds.
    drift = jnp.pad(A, [(0, 0)] * (A.ndim - 2) + [(0, n), (0, n)])
    drift += jnp.broadcast_to(rate * jnp.eye(2 * n, k=n, dtype=A.dtype), drift.shape)
    held = LinearSystem(drift, jnp.zeros_like(drift), scale)

    def read(step: Transition) -> Array:
        G = (shares[:, None, None] * step.propagator).sum(0)
        return G[:n, n:] / rate if kind == "step" else G[:n, :n]

    gains = scan_leads(held, dt, sampling, leads, read)[leads.rank]
    limit = _steady_gain(A, rate, model.period) if kind == "step" else jnp.zeros_like(gains[0])
    gains = jnp.where(steady[:, None, None], limit[None], gains)
    pushes = forces / scale[:, None]
    return scale[None, :, None] * mm(gains.reshape(-1, n), pushes).reshape(len(gains), n, -1)


def _steady_gain(A: Array, rate: Array, period: float | None) -> Float[Array, "n n"]:
    """`-A⁻¹`, or in a cycle the mean of what takes its place at the start of each part."""
    if period is None:
        return -inv(A / rate) / rate
    system = LinearSystem(A, jnp.zeros_like(A), jnp.ones(A.shape[-1], A.dtype))
    return hold(system, period / len(A), Sampling.by_part(len(A))).steady.mean(0)
