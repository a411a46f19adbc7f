"""`whiteness`: whether the one-step forecast errors are uncorrelated."""

import math
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxlim import _arguments, limits
from jaxlim._jax.compile import program
from jaxlim._jax.control import is_traced
from jaxlim._jax.lengths import first_rows
from jaxlim._jax.product import mm
from jaxlim._result import AbstractResult
from jaxlim.encoding.encode import encode
from jaxlim.errors import InputError
from jaxlim.fitting.result import Fit
from jaxlim.linalg.dense import Scalar, cholesky, eye_like, inv, sym
from jaxlim.models.lim import AbstractLIM
from jaxlim.statespace.filtering import FilteredRow, ModelAndData
from jaxlim.statespace.forced import padded
from jaxlim.statistics.sums import lagged_sums

DEFAULT_LAGS = 20


class Whiteness(AbstractResult):
    """A multivariate Ljung-Box test of the one-step forecast errors.

    Attributes:
        residuals: the errors, `(time, n)`, with unit covariance if the model is true. They are
            NaN where a value is missing.
        correlation: theirs at lags `0, dt, ..., window`, shape `(lag, n, n)`.
        statistic: chi-squared if the model is true and was fitted efficiently to these data.
        degrees: its degrees of freedom.
        p_value: small if the errors are correlated, which means that the model misses something.

    Examples:
        >>> model = jl.WhiteLIM([[-0.5]], [[1.0]])
        >>> x = jl.simulate(model, jax.random.key(0), dt=1, duration=999)
        >>> jl.whiteness(model, x, dt=1).residuals.shape
        (1000, 1)
    """

    residuals: Float[Array, "time n"]
    correlation: Float[Array, "lag n n"]
    statistic: Scalar
    degrees: Scalar
    p_value: Scalar


def whiteness(
    fit: Fit | AbstractLIM,
    x: Any,
    window: float | None = None,
    *,
    dt: Any = None,
    phase: float | None = None,
    inputs: Any = None,
) -> Whiteness:
    """Are the one-step forecast errors uncorrelated at lags up to `window` (default `20 dt`)?

    A `Fit` is taken to come from `x`, and a bare model not to. See `forecast` for the arguments.
    Every value counts, and the forecasts follow any inputs and quadratic terms.

    Returns:
        A `Whiteness`, whose `p_value` is small if they are correlated.

    Examples:
        >>> model = jl.WhiteLIM([[-0.5]], [[1.0]])
        >>> x = jl.simulate(model, jax.random.key(0), dt=1, duration=999)
        >>> bool(jl.whiteness(model, x, dt=1).p_value > 0.01)
        True
    """
    encoded = encode(fit, x, dt=dt, phase=phase, inputs=inputs, original=False)
    data = encoded.data
    lags = DEFAULT_LAGS
    if window is not None:
        lags = _arguments.multiple(window, encoded.rows.dt, "window")
    if lags < 3:
        raise InputError("window must be at least 3 dt: the fit itself uses up the first lags.")
    limits.check_lags(lags)
    rows = len(data.x) if is_traced(data.x) else (~np.isnan(data.x)).sum(0).min()
    if rows - lags <= data.model.n + 1:
        raise InputError(
            f"Too few samples for a lag of {lags} samples: one variable has only {rows}. Use a "
            "shorter window."
        )
    found = _whiteness(padded(data), lags, _fitted_count(fit) if isinstance(fit, Fit) else 0)
    return replace(found, residuals=first_rows(found.residuals, len(data.x)))


def _fitted_count(fit: Fit) -> Any:
    """How many fitted parameters shape the correlation of the errors, over all phases.

    The whole noise covariance only scales them, and a prior leaves a share of each link free.
    """
    model = fit.model
    known = fit.known
    n = model.n
    kept = 1.0 if fit.choice is None or fit.choice.kept is None else fit.choice.kept[0, 0]
    links = n * (n - 1) - (0 if known.zeros is None else known.zeros.sum(dtype=model.A.dtype))
    count = 0 if known.A is not None else n + kept * links
    for row in model.parameters:
        if row.name not in ("A", "Q", *known.fixed()):
            size = model.values()[row.name].size // math.prod(model.phase_shape)
            count += n * (n + 1) // 2 if row.domain == "covariance" else size
    return count + (jnp.asarray(fit.measurement_noise) > 0).sum(dtype=model.A.dtype)


@program(static="lags")
def _whiteness(data: ModelAndData, lags: int, fitted: Array | int) -> Whiteness:
    """The test up to `lags` samples, for a model with so many `fitted` dynamical parameters."""

    def read(belief: FilteredRow) -> Array:
        """Each seen value's error, given those before it in the row, in standard deviations."""
        seen = ~jnp.isnan(belief.innovation)
        covariance = belief.innovation_covariance
        covariance = jnp.where(seen[:, None] & seen[None, :], covariance, eye_like(covariance))
        errors = mm(inv(cholesky(covariance)), jnp.where(seen, belief.innovation, 0))
        return jnp.where(seen, errors, 0)

    residuals = data.filter(data.sampled(), read)
    seen = ~jnp.isnan(data.x)
    ones = seen.astype(residuals.dtype)
    pairs = jnp.round(lagged_sums(ones, ones, lags))
    K = lagged_sums(residuals, residuals, lags) / jnp.maximum(pairs, 1)
    whiten = inv(cholesky(sym(K[0])))
    K = jax.vmap(lambda K: mm(whiten, K, whiten.T))(K)

    statistic = (pairs * K**2)[1:].sum()
    degrees = (pairs[1:] > 0).sum(dtype=K.dtype) - fitted
    p_value = jax.scipy.special.gammaincc(degrees / 2, statistic / 2)
    return Whiteness(jnp.where(seen, residuals, jnp.nan), K, statistic, degrees, p_value)
