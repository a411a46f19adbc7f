"""`information_flow`: which variable makes which uncertain."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxlim._jax.compile import program
from jaxlim._jax.control import is_traced
from jaxlim.dynamics.notes import noted
from jaxlim.encoding.fitted import model_and_labels
from jaxlim.fitting.result import Fit
from jaxlim.models.lim import AbstractLIM


def information_flow(fit: Fit | AbstractLIM) -> Any:
    """Liang's rate of information flow between the model's variables, in nats per unit of time.

    Entry `[i, j]` is from `j` to `i`: `A[i, j] C[i, j] / C[i, i]`, with `C` the model's covariance
    before any averaging or measurement noise. Where it is positive, `j` makes `i` more uncertain.
    It does not depend on the units. The diagonal is that of `A`: each variable's effect on itself.
    It describes the model's linear part, without any inputs or quadratic terms.

    Returns:
        `(n, n)`, or for a periodic model `(phase, n, n)`, at the start of each part. For labelled
        data it is a DataArray over `(variable, source)`.

    Examples:
        >>> flow = jl.information_flow(jl.WhiteLIM([[-1.0, 0.5], [0.0, -1.0]], np.eye(2)))
        >>> print(f"{flow[0, 1]:.3f} {flow[1, 0]:.3f}")
        0.111 0.000

    References:
        Liang (2014), Phys. Rev. E 90, 052150. For colored noise, Lien (2024), arXiv:2409.06797.
    """
    model, labels = model_and_labels(fit)
    flow = _information_flow(model.A, model.covariance())
    if not labels.labelled or is_traced(flow):
        return flow
    import xarray as xr

    coords: dict[str, Any] = {"phase": np.arange(len(flow))} if model.period else {}
    coords |= {"variable": list(labels.names), "source": list(labels.names)}
    attrs = {"units": f"nat/{labels.time_unit}"} if labels.time_unit else {}
    labelled = xr.DataArray(np.asarray(flow), coords, tuple(coords), "information_flow", attrs)
    return noted(labelled, model)


@program
def _information_flow(A: Array, covariance: Array) -> Array:
    """`A[i, j] C[i, j] / C[i, i]`, on the last two axes."""
    return A * (covariance / jnp.diagonal(covariance, axis1=-2, axis2=-1)[..., None])
