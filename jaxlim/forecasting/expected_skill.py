"""`expected_skill`: the skill that a model would have if it were true."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxlim import limits
from jaxlim._jax.compile import program
from jaxlim._jax.control import namespace
from jaxlim._jax.product import mm
from jaxlim.encoding.arguments import as_leads
from jaxlim.encoding.expansion import Expansion
from jaxlim.encoding.fitted import model_and_labels
from jaxlim.encoding.unobserved import like_record
from jaxlim.errors import InputError
from jaxlim.fitting.result import Fit
from jaxlim.forecasting.by_phase import is_asked, phases_of
from jaxlim.forecasting.moments import Reach, tables_of
from jaxlim.linalg.dense import safe_sqrt
from jaxlim.models.lim import AbstractLIM
from jaxlim.statespace.filtering import FilteredRow, ModelAndData
from jaxlim.statespace.plans import LeadPlan
from jaxlim.statespace.steps import at_slot
from jaxlim.statespace.system import Transition

HISTORY = 500  # samples, behind the forecasts whose skill is expected


def expected_skill(
    fit: Fit | AbstractLIM,
    leads: Any,
    start: str = "history",
    *,
    dt: Any = None,
    original: bool = True,
    index: Any = None,
    by_phase: bool = False,
) -> Any:
    """The anomaly correlation that the forecasts would have on average, if the model were true.

    It is `S / √(1 + S²)`, with `S²` the mean variance of the signal over that of the error. For
    white noise that is `√((G C Gᵀ)ᵢᵢ / Cᵢᵢ)`. Measurement noise and discarded EOFs count as error.
    It describes the linear model, without what inputs or quadratic terms add.

    Args:
        fit, leads, original, index: as for `forecast`.
        start: as for `forecast`. The history is 500 samples long, with no gaps.
        dt: for a bare model, the time between samples. It is needed only for the history of noise
            that has a memory. For a periodic model the default is one sample in each part.
        by_phase: for a periodic model, give it for each part of the cycle in which a forecast can
            start, as `skill` does. By default all starts are pooled.

    Returns:
        The correlation, `(lead, n)`, or with `by_phase` `(phase, lead, n)`.

    Examples:
        >>> print(f"{jl.expected_skill(jl.WhiteLIM([[-0.5]], [[1.0]]), [2])[0, 0]:.3f}")
        0.368

    References:
        Sardeshmukh et al. (2000), "Changes of probability associated with El Niño".
    """
    model = model_and_labels(fit)[0]
    if is_asked(by_phase) and not model.period:
        raise InputError(
            "A stationary model expects the same skill from every start: drop by_phase."
        )
    if dt is None and fit is model:
        hidden = jax.eval_shape(lambda m: m.system().drift, model).shape[-1] > model.n
        if hidden and start == "history" and not model.period:
            raise InputError(
                "What the history tells of this model's noise depends on the sampling. Give dt, "
                "or start='state'."
            )
        dt = model.period / len(model.A) if model.period else 1.0
    sampling = like_record(fit, 2, dt=dt, original=False, needs_inputs=False).rows.sampling
    cycle = max(sampling.slots, round(sampling.length))
    output = like_record(
        fit, HISTORY + cycle, dt=dt, original=original, index=index, needs_inputs=False
    )
    leads = as_leads(leads)
    size = len(leads) * (4 * cycle * model.n + 24 * len(output.layout.names)) * model.n
    limits.check_bytes(size * model.A.dtype.itemsize, "The covariances", "Use fewer leads.")

    phases = phases_of(output.rows, by_phase, None) if is_asked(by_phase) else None
    groups: Any = phases.rows[:, HISTORY:] if phases else np.ones((1, cycle), bool)
    data = replace(output.rows.model_and_data(start=start), model=model.linear)
    found = _expected_skill(data, output.rows.plan(leads), output.expansion, groups)
    found = output.mask(namespace(found).asarray(found)[slice(None) if phases else 0])
    coords = {"phase": list(phases.names)} if phases else {}
    return output.label(found, (*coords, "lead"), leads, unit="", **coords)


@program
def _expected_skill(
    data: ModelAndData, leads: LeadPlan, back: Expansion | None, groups: Bool[Array, "phase row"]
) -> Float[Array, "phase lead m"]:
    """The root of the share of the variance that is signal, over each group of the last rows.

    The values of the data do not matter. The earlier rows let the filter settle.
    """
    sampled, steps, _ = tables_of(data, Reach(leads))

    def read(belief: FilteredRow) -> Array:
        whole = at_slot(sampled.covariance, belief.slot)

        def at_lead(step: Transition) -> Array:
            signal = mm(step.propagator, whole - belief.covariance, step.propagator.T)
            return jnp.stack([signal, step.advance(whole)])

        return jax.vmap(at_lead)(at_slot(steps, belief.slot))

    def correlation(moments: Array) -> Array:
        if back is None:
            return safe_sqrt(jnp.diagonal(moments[0]) / jnp.diagonal(moments[1]))
        signal = back._replace(discarded=0 * back.discarded).variance(moments[0])
        total = back.variance(moments[1])
        return safe_sqrt(signal / jnp.where(total == 0, 1, total))

    moments = data.filter(sampled, read, skip=len(data.x) - groups.shape[1])
    weights = groups.astype(moments.dtype)
    means = mm(weights / weights.sum(1, keepdims=True), moments.reshape(len(moments), -1))
    return jax.vmap(jax.vmap(correlation))(means.reshape(-1, *moments.shape[1:]))
