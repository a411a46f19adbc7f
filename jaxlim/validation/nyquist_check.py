"""`nyquist_check`: whether a mode is too fast for the sampling."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float

from jaxlim import _arguments
from jaxlim._jax.compile import program
from jaxlim._jax.product import mm
from jaxlim._result import AbstractResult
from jaxlim.encoding.arguments import require_dt
from jaxlim.encoding.training import read_training
from jaxlim.errors import InputError
from jaxlim.fitting.options import white_options
from jaxlim.fitting.records import checked_record
from jaxlim.fitting.result import Fit
from jaxlim.linalg.dense import Matrix, inv, sym
from jaxlim.models.eigenmodes import eigenmodes
from jaxlim.models.lim import require_single

NEAR_NYQUIST = 0.9


class NyquistCheck(AbstractResult):
    """How near each mode comes to turning half a cycle in one lag, where it would alias.

    Attributes:
        eigenvalues: of the propagator `K_obs(lag) C⁻¹`.
        fraction: each one's angle as a share of π. A Nyquist mode has 1.
        ok: whether every fraction is below 0.9.

    Examples:
        >>> model = jl.WhiteLIM([[-0.5]], [[1.0]])
        >>> x = jl.simulate(model, jax.random.key(0), dt=1, duration=999)
        >>> print(jl.nyquist_check(x, dt=1).fraction)
        [0.]
    """

    eigenvalues: Complex[Array, " mode"]
    fraction: Float[Array, " mode"]
    ok: Bool[Array, ""]


def nyquist_check(x: Any, dt: Any = None, lag: float | None = None) -> NyquistCheck:
    """Is any mode near the Nyquist frequency at this lag? It works where `fit_white` refuses.

    The arguments are those of `fit_white`. `x` may also be a `Fit`, to check its own data.

    Returns:
        A `NyquistCheck`, which is `ok` if no mode is.

    Examples:
        >>> model = jl.WhiteLIM([[-0.5]], [[1.0]])
        >>> x = jl.simulate(model, jax.random.key(0), dt=1, duration=999)
        >>> bool(jl.nyquist_check(x, dt=1).ok)
        True
    """
    if isinstance(x, Fit):
        if dt is not None:
            raise InputError("dt is taken from the fit. For another lag, write lag=.")
        return _check_of_fit(x, lag)
    training = read_training(x, dt)
    settings, _ = white_options(training.n, require_dt(training.dt), lag=lag)
    K = checked_record(training, settings).summary(settings.lags, ends_only=True).K
    return _nyquist_check(K[0], K[-1])


def _check_of_fit(fit: Fit, lag: float | None) -> NyquistCheck:
    """From the correlations that a fit has kept."""
    require_single(fit.model)
    last = len(fit.K_obs) - 1
    if lag is None:
        steps = last if fit.settings.method == "white" else 1
    else:
        steps = _arguments.multiple(lag, fit.dt, "lag")
    if steps > last:
        raise InputError(f"The fit keeps {last} lags. Pass the data to check a longer one.")
    return _nyquist_check(fit.K_obs[0], fit.K_obs[steps])


@program
def _nyquist_check(C: Matrix, K: Matrix) -> NyquistCheck:
    """The Nyquist check of `K C⁻¹`."""
    root = jnp.sqrt(jnp.diagonal(C))
    units = jnp.outer(root, root)
    values = eigenmodes(mm(K / units, inv(sym(C / units)))).eigenvalues
    fraction = jnp.abs(jnp.angle(values)) / jnp.pi
    return NyquistCheck(values, fraction, (fraction < NEAR_NYQUIST).all())
