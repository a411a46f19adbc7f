"""`optimal_growth`: the anomaly that the dynamics amplify most."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxlim import _arguments, limits
from jaxlim._jax.compile import program
from jaxlim._jax.control import as_array, is_traced, namespace, take
from jaxlim._jax.product import mm
from jaxlim._result import AbstractResult
from jaxlim.dynamics.notes import linear_part_note
from jaxlim.dynamics.patterns import expanded, index_of, with_positive_peak
from jaxlim.encoding.arguments import as_leads, by_name
from jaxlim.encoding.fitted import model_and_labels
from jaxlim.encoding.labels import Labels
from jaxlim.encoding.output import lead_coordinate
from jaxlim.errors import InputError
from jaxlim.fitting.result import Fit
from jaxlim.linalg.dense import Matrix, cholesky, inv, is_positive, sym
from jaxlim.linalg.symmetric import eigh
from jaxlim.models.checks import require_semidefinite
from jaxlim.models.lim import AbstractLIM, require_valid
from jaxlim.statespace.plans import LeadPlan, plan_leads
from jaxlim.statespace.sampling import Sampling
from jaxlim.statespace.steps import over_phases, sample_system, scan_leads

SHRUNK = (
    "The fit is shrunk, which weakens the links that amplify anomalies, and so lowers the growth. "
    "Without shrinkage it tends to be too high. confidence_intervals(of=) bounds the truth."
)


class OptimalGrowth(AbstractResult):
    """The largest growth at each lead.

    For a periodic model, each array but `leads` has a first axis more: the part of the cycle at
    whose start the anomaly begins.

    Attributes:
        growth: the final squared norm over the initial one, shape `(lead,)`.
        initial: the pattern that grows most, `(lead, n)`, of unit initial norm.
        final: what it becomes, `(lead, n)`.
        unshrunk: for a shrunk fit, the growth of `fit.unshrunk`. Else None.
        note: what to bear in mind about this model's growth.
        of_index: whether `growth` is the square of an index, from a pattern of unit norm.

    Examples:
        >>> model = jl.WhiteLIM([[-0.5, 5.0], [0.0, -1.0]], np.diag([1.0, 3.0]))
        >>> jl.optimal_growth(model, [1, 2]).initial.shape
        (2, 2)
    """

    leads: Float[Array, " lead"]
    growth: Float[Array, " lead"]
    initial: Any
    final: Any
    time_unit: str = eqx.field(static=True, default="")
    unshrunk: Float[Array, " lead"] | None = None
    note: str = eqx.field(static=True, default="")
    of_index: bool = eqx.field(static=True, default=False, repr=False)


class Optimum(NamedTuple):
    """The growth and its two patterns, in the model's variables."""

    growth: Array
    initial: Array
    final: Array


def optimal_growth(
    fit: Fit | AbstractLIM,
    leads: Any,
    *,
    norm: Any = None,
    final_norm: Any = None,
    index: Any = None,
    start: str = "rest",
    original: bool = True,
) -> OptimalGrowth:
    """The largest ratio `x(lead)ᵀ final_norm x(lead) / x(0)ᵀ norm x(0)`, and its patterns.

    Shrinkage, which `fit_lim` applies by default, lowers the growth. The result then also holds
    the growth without it. With quadratic terms, this is the growth of the linear part. A pattern
    keeps its sign from lead to lead.

    Args:
        fit: a `Fit` or a model.
        leads: times ahead, in the unit of `dt`.
        norm: a positive matrix `(n, n)` in the model's variables, or its diagonal. Default `I`.
        final_norm: likewise, but it may be singular. Default `norm`.
        index: weights as for `forecast`, in place of `final_norm`. The growth is then the square
            of that index at the lead, and the patterns have the sign that makes it positive.
        start: the hidden noise starts at `"rest"`, so that `x` follows `exp(A lead)`; or from its
            mean given the `"state"`, as in a forecast. For a white model they are the same.
        original: give the patterns in the variables of the data, undoing any preprocessing.

    Returns:
        An `OptimalGrowth`, with the growth and its first and last pattern at each lead.

    Examples:
        >>> model = jl.WhiteLIM([[-0.5, 5.0], [0.0, -1.0]], np.diag([1.0, 3.0]))
        >>> print(f"{jl.optimal_growth(model, [1, 2]).growth[0]:.1f}")
        6.2
    """
    model, labels = model_and_labels(fit)
    _arguments.choice(start, "start", ("rest", "state"))
    if start == "state":
        require_valid(model)
    dtype = model.A.dtype
    leads = as_leads(leads)
    limits.check_bytes(32 * len(leads) * model.A.nbytes, "The propagators", "Use fewer leads.")
    norm = _norm(np.ones(model.n) if norm is None else norm, "norm", labels, dtype)
    positive = is_positive(norm)
    if not is_traced(positive) and not positive:
        raise InputError("norm must be positive definite. Only final_norm may be singular.")
    row = None
    if index is None:
        final_norm = norm if final_norm is None else _norm(final_norm, "final_norm", labels, dtype)
    elif final_norm is None:
        row = index_of(index, labels, original).row
        final_norm = as_array(namespace(row).outer(row, row), dtype)
        row = as_array(row, dtype)
    else:
        raise InputError("index= and final_norm= both say what is to grow. Give one of them.")

    sampling = Sampling.by_part(len(model.A)) if model.period else Sampling()
    plan = plan_leads(sampling, sampling.slots, leads * sampling.slots / (model.period or 1))

    def optimum(model: AbstractLIM) -> Optimum:
        return _optimal_growth(model.linear, plan, norm, final_norm, row, sampling, start)

    def restore(patterns: Array) -> Any:
        if original and labels.preprocessing is not None:
            patterns = expanded(as_array(labels.preprocessing.matrix, dtype), patterns.mT).mT
        if not labels.labelled or is_traced(patterns):
            return patterns
        coords = {"phase": np.arange(sampling.slots)} if model.period else {}
        coords["lead"] = lead_coordinate(leads, labels.time_unit)
        return labels.layout(original).label(patterns, tuple(coords), coords)

    found = optimum(model)
    notes = [linear_part_note(model)]
    unshrunk = None
    if isinstance(fit, Fit) and fit.settings.shrink and model.n > 1:
        notes.append(SHRUNK)
        unshrunk = None if fit.unshrunk is None else optimum(fit.unshrunk).growth
    return OptimalGrowth(
        leads=as_array(leads, dtype),
        growth=found.growth,
        initial=restore(found.initial),
        final=restore(found.final),
        time_unit=labels.time_unit,
        unshrunk=unshrunk,
        note=" ".join(notes).strip(),
        of_index=index is not None,
    )


def _norm(value: Any, name: str, labels: Labels, dtype: Any) -> Matrix:
    n = len(labels.names)
    value = jnp.asarray(_arguments.numbers(by_name(value, labels, name), name), dtype)
    if value.shape not in ((n,), (n, n)):
        raise InputError(f"{name} must have shape ({n},) or ({n}, {n}), not {value.shape}.")
    value = jnp.diag(value) if value.ndim == 1 else sym(value)
    if not is_traced(value):
        try:
            require_semidefinite(value)
        except ValueError:
            raise InputError(f"{name} must be finite, and have no negative eigenvalue.") from None
    return value


@program(static=("sampling", "start"))
def _optimal_growth(
    model: AbstractLIM,
    leads: LeadPlan,
    norm: Matrix,
    final_norm: Matrix,
    index: Float[Array, " n"] | None,
    sampling: Sampling,
    start: str,
) -> Optimum:
    """The top eigenpair of `Gᵀ final_norm G v = growth norm v`, and `G v`.

    `sampling` has a snapshot at the start of each part of the cycle.
    """
    system = model.system()
    dt = (model.period or 1.0) / sampling.slots
    n = system.n
    scale = system.scale
    lift = jnp.eye(system.drift.shape[-1], n, dtype=scale.dtype)  # from x to the whole state
    lifts = jnp.broadcast_to(lift, (sampling.slots, *lift.shape))
    if start == "state":
        covariance = sample_system(system, dt, sampling).covariance
        lifts = over_phases(lambda C: mm(C[:, :n], inv(C[:n, :n])))(covariance)
    unit = inv(cholesky(norm)).T  # its columns have unit norm

    def at(propagator: Matrix, lift: Array) -> Optimum:
        G = mm(propagator[:n], lift) * (scale[:, None] / scale[None, :])
        image = mm(G, unit)
        values, vectors = eigh(sym(mm(image.T, final_norm, image)))
        initial = with_positive_peak(mm(unit, vectors[:, -1:]))[:, 0]
        return Optimum(values[-1], initial, mm(G, initial))

    def signed(found: Optimum) -> Optimum:
        if index is None:
            signs = _steady_signs(found, norm)
        else:
            signs = jnp.where(mm(found.final, index) < 0, -1, 1).astype(scale.dtype)
        initial = found.initial * signs[:, None]
        final = found.final * signs[:, None]
        return take(Optimum(found.growth, initial, final), leads.rank)

    found = scan_leads(system, dt, sampling, leads, lambda s: over_phases(at)(s.propagator, lifts))
    by_phase = over_phases(signed)(jax.tree.map(lambda a: a.swapaxes(0, 1), found))
    return by_phase if model.period else take(by_phase, 0)


def _steady_signs(found: Optimum, norm: Matrix) -> Float[Array, " lead"]:
    """Signs that make each pattern, in rising order of lead, resemble the one before it.

    The pattern that grows most keeps its own.
    """
    overlaps = (mm(found.initial[:-1], norm) * found.initial[1:]).sum(1)
    flips = jnp.where(overlaps < 0, -1, 1).astype(norm.dtype)
    signs = jnp.cumprod(jnp.pad(flips, (1, 0), constant_values=1))
    # At lead 0 nothing has changed, and any pattern is as good as another.
    changed = (found.final != found.initial).any(1)
    return signs * signs[jnp.where(changed, found.growth, 0).argmax()]
