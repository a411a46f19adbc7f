"""`edge_weights`: the contact network of an epidemic, from a fit."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxlim.errors import InputError
from jaxlim.fitting.result import Fit
from jaxlim.models.lim import require_stationary


def edge_weights(fit: Fit) -> Array:
    """The weights `beta W` of an SIS network from a fit to its infected shares.

    This is a tool for epidemics. For the links of any other system, read `fit.model.A`.
    The weights are `A[i, j] / (1 - mean[i])` off the diagonal, and zero on it. For a batch of
    fits, such as `study.fits`, the shape is `(members, n, n)`.

    Returns:
        The weights, `(n, n)`: entry `[i, j]` is from `j` to `i`.

    Examples:
        >>> model = jl.WhiteLIM([[-0.5]], [[1.0]])
        >>> x = jl.simulate(model, jax.random.key(0), dt=1, duration=999)
        >>> print(jl.edge_weights(jl.fit_white(0.5 + x / 100, dt=1)))
        [[0.]]
    """
    if not isinstance(fit, Fit) or fit.preprocessing is not None:
        raise InputError("Edge weights need a Fit to the infected shares, with no preprocessing.")
    require_stationary(fit.model, "One network of edge weights", "Fit without period=.")
    if fit.is_single and not (np.abs(np.asarray(fit.mean) - 0.5) < 0.5).all():
        raise InputError(
            f"edge_weights is for epidemics, whose infected shares lie between 0 and 1, but the "
            f"means are {fit.mean}. For the links of another system, read fit.model.A."
        )
    A = fit.model.A
    diagonal = jnp.broadcast_to(jnp.eye(A.shape[-1], dtype=bool), A.shape)
    return jnp.where(diagonal, 0, A / (1 - fit.mean[..., None]))
