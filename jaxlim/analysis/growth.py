"""Optimal growth: the anomaly that the dynamics amplify most."""

from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxlim._result import AbstractResult
from jaxlim.analysis.diagnostics import with_positive_peak
from jaxlim.linalg import expm
from jaxlim.linalg.dense import Matrix, Scalar, cholesky, inv, sym
from jaxlim.linalg.product import mm
from jaxlim.linalg.symmetric import eigh
from jaxlim.models.lim import AbstractLIM


class OptimalGrowth(AbstractResult):
    """The largest growth at each lead.

    Attributes:
        growth: the final squared norm over the initial one, shape `(lead,)`.
        initial: the pattern that grows most, `(lead, n)`, of unit initial norm.
        final: what it becomes, `(lead, n)`.
    """

    leads: Float[Array, " lead"]
    growth: Float[Array, " lead"]
    initial: Any
    final: Any
    time_unit: str = eqx.field(static=True, default="")


@partial(jax.jit, static_argnames="start")
def largest_growth(
    model: AbstractLIM, leads: Array, norm: Matrix, final_norm: Matrix, start: str
) -> OptimalGrowth:
    """The top eigenpair of `Gᵀ final_norm G v = growth norm v`, at each lead."""
    system = model.system()
    n, scale = system.n, system.scale
    lift = jnp.eye(len(system.drift), n, dtype=scale.dtype)  # from x to the whole state
    if start == "state":
        covariance = system.covariance()
        lift = mm(covariance[:, :n], inv(covariance[:n, :n]))
    unit = inv(cholesky(norm)).T  # its columns have unit norm

    def at(lead: Scalar) -> tuple[Array, Array, Array]:
        G = mm(expm(system.drift * lead)[:n], lift) * (scale[:, None] / scale[None, :])
        image = mm(G, unit)
        values, vectors = eigh(sym(mm(image.T, final_norm, image)))
        initial = with_positive_peak(mm(unit, vectors[:, -1:]))[:, 0]
        return values[-1], initial, mm(G, initial)

    return OptimalGrowth(leads, *jax.vmap(at)(leads))
