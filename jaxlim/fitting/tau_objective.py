"""`tau_objective`: the misfit by which the paper chooses tau."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxlim import _arguments
from jaxlim._jax.compile import program
from jaxlim._jax.control import is_traced
from jaxlim.encoding.arguments import require_dt
from jaxlim.errors import InputError
from jaxlim.fitting.moments.tau_search import Data, Rules, candidates, tau_grid
from jaxlim.fitting.options import Stencils, colored_options
from jaxlim.fitting.settings import Known, Settings
from jaxlim.linalg.dense import Scalar, as_float


def tau_objective(
    tau: ArrayLike,
    K_obs: ArrayLike,
    dt: ArrayLike,
    *,
    method: str = "derivatives",
    stencil: Stencils = None,
    A: Any = None,
    standardize: bool = True,
) -> Scalar:
    """The misfit `|K(A(tau), Q(tau), tau) - K_obs|` that `fit_colored` minimises.

    It is differentiable in `tau` and `K_obs`, and infinite where the equations have no solution.
    It does not say whether the model is valid: `fit.profile.valid` does.

    Args:
        tau: the memory of the noise, in the unit of `dt`.
        K_obs: `(lag, n, n)`, from `correlation`. All of its lags are the window.
        dt: the time between lags.
        method: `"derivatives"` or `"lags"`.
        stencil, A, standardize: as for `fit_colored`, with one stencil.

    Returns:
        The misfit, a scalar.

    Examples:
        >>> K = jl.ColoredLIM([[-0.2]], [[1.0]], tau=1.0).correlation(np.arange(4.0))
        >>> right, wrong = (jl.tau_objective(tau, K, 1, method="lags") for tau in (1.0, 0.3))
        >>> bool(right < 1e-3 < wrong)
        True
    """
    K = as_float(K_obs)
    if K.ndim != 3 or K.shape[1] != K.shape[2]:
        raise InputError(f"K_obs must have shape (lag, n, n), not {K.shape}. See correlation.")
    _arguments.choice(method, "method", ("derivatives", "lags"))
    settings, known = colored_options(
        K.shape[1], 1, K.dtype, tau=tau, A=A, method=method, stencil=stencil
    )
    settings = replace(settings, window=2, standardize=bool(standardize))
    if len(settings.rules) > 1:
        raise InputError("tau_objective takes one stencil.")
    if len(K) <= settings.lags:
        raise InputError(f"K_obs has {len(K)} lags, but this method needs {settings.lags + 1}.")
    if not is_traced(K) and not (np.isfinite(K).all() and (np.diag(np.asarray(K)[0]) > 0).all()):
        raise InputError("K_obs must be finite, with positive variances at lag 0.")
    dt = jnp.asarray(require_dt(dt), K.dtype)
    return _objective(K, dt, known, replace(settings, window=len(K) - 1))


@program(static="settings")
def _objective(K: Array, dt: Scalar, known: Known, settings: Settings) -> Scalar:
    scale = jnp.sqrt(jnp.diagonal(K[0]))
    units = jnp.outer(scale, scale)
    known = known.standardised(scale, dt)
    weights = jnp.ones_like(units) if settings.standardize else units
    data = Data(K / units[None], weights, known, Rules.of(settings, K))
    return candidates(0, data, settings)(tau_grid(data)[0]).misfit
