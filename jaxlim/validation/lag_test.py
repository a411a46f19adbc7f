"""`lag_test`: Penland's test of whether `A` depends on the lag."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxlim import _arguments, limits
from jaxlim._jax.compile import program
from jaxlim._jax.control import is_traced
from jaxlim._jax.product import mm
from jaxlim._result import AbstractResult
from jaxlim.encoding.encode import encode
from jaxlim.errors import InputError
from jaxlim.fitting.result import Fit
from jaxlim.linalg import logm
from jaxlim.linalg.dense import Scalar, inv, sym
from jaxlim.models.lim import AbstractLIM
from jaxlim.statespace.sampling import Sampling
from jaxlim.statespace.steps import mean_correlation
from jaxlim.validation.observed import free_anomalies, has_partial_rows, lagged_covariance


class LagTest(AbstractResult):
    """Penland's test: the classical `A`, found at each lag.

    Attributes:
        lags: in the unit of `dt`.
        observed: `log(K_obs(lag) C⁻¹) / lag`, shape `(lag, n, n)`; NaN at a Nyquist mode.
        expected: the same from the model's `K`. For a white model it is `A` at every lag; for a
            colored one it depends on the lag, and the test is whether the data follow it.
        departure: `|observed - expected| / |expected|`, for standardised variables.
        nyquist: whether the observed propagator has a negative real eigenvalue.

    Examples:
        >>> model = jl.WhiteLIM([[-0.5]], [[1.0]])
        >>> x = jl.simulate(model, jax.random.key(0), dt=1, duration=999)
        >>> jl.lag_test(model, x, [1, 2], dt=1).observed.shape
        (2, 1, 1)
    """

    lags: Float[Array, " lag"]
    observed: Float[Array, "lag n n"]
    expected: Float[Array, "lag n n"]
    departure: Float[Array, " lag"]
    nyquist: Bool[Array, " lag"]
    time_unit: str = eqx.field(static=True, default="")


def lag_test(
    fit: Fit | AbstractLIM,
    x: Any,
    lags: Any,
    *,
    dt: Any = None,
    phase: float | None = None,
    inputs: Any = None,
) -> LagTest:
    """Penland's test: does the classical `A` depend on the lag, more than the model says it does?

    `lags` are multiples of `dt`. The other arguments are as for `forecast`. What inputs force is
    taken out of `x` first. With quadratic terms, the expected `A` is that of the linear part.

    Returns:
        A `LagTest`, with the observed and the expected `A` at each lag.

    Examples:
        >>> model = jl.WhiteLIM([[-0.5]], [[1.0]])
        >>> x = jl.simulate(model, jax.random.key(0), dt=1, duration=999)
        >>> print(np.round(jl.lag_test(model, x, [1, 2], dt=1).expected.ravel(), 3))
        [-0.5 -0.5]
    """
    encoded = encode(fit, x, dt=dt, phase=phase, inputs=inputs, original=False)
    data = encoded.data
    steps = tuple(_arguments.multiple(lag, encoded.rows.dt, "lag") for lag in np.ravel(lags))
    longest = max(steps, default=0)
    limits.check_lags(longest)
    if longest < 1 or _usable_rows(data.x, longest) <= data.model.n + 1:
        raise InputError(
            f"Too few complete samples for a lag of {longest} samples: use shorter lags."
        )
    K = lagged_covariance(free_anomalies(data), longest)
    if not is_traced(K):
        _require_pairs(np.asarray(K), steps, encoded.labels.names)
    found = _lag_test(
        data.model.linear, K, data.dt, data.measurement_variance, data.sampling, steps
    )
    return replace(found, time_unit=encoded.labels.time_unit)


def _usable_rows(x: Any, lag: int) -> int:
    """How many rows start a stretch of `lag` steps that can be used."""
    if is_traced(x) or has_partial_rows(x):
        return len(x) - lag
    complete = np.cumsum(np.r_[0, ~np.isnan(x).any(1)])
    return int((complete[lag + 1 :] - complete[: -lag - 1] > lag).sum())


def _require_pairs(K: np.ndarray, steps: tuple[int, ...], names: tuple[str, ...]) -> None:
    for lag in (0, *steps):
        for i, j in np.argwhere(np.isnan(K[lag]))[:1]:
            raise InputError(
                f"{names[i]!r} is never seen {lag} sample(s) after {names[j]!r}, so there is no "
                "classical A at that lag. Use other lags, or whiteness, which takes any gaps."
            )


@program(static=("sampling", "steps"))
def _lag_test(
    model: AbstractLIM,
    K: Float[Array, "lag n n"],
    dt: Scalar,
    measurement_variance: Float[Array, " n"],
    sampling: Sampling,
    steps: tuple[int, ...],
) -> LagTest:
    """The lag test at lags of so many samples, from the observed `K`."""
    lags = jnp.array(steps, dt.dtype) * dt
    scale = jnp.sqrt(jnp.diagonal(K[0]))

    def classical(K: Array) -> Float[Array, "lag n n"]:
        """`A` of the standardised variables, at each lag."""
        K = K / jnp.outer(scale, scale)[None]
        precision = inv(sym(K[0]))
        logarithms = jax.vmap(lambda lagged: logm(mm(lagged, precision)))(K[jnp.array(steps)])
        return logarithms / lags[:, None, None]

    observed = classical(K)
    expected = classical(
        mean_correlation(model.system(), dt, sampling, max(steps), measurement_variance)
    )
    miss = jnp.linalg.norm(observed - expected, axis=(1, 2))
    departure = miss / jnp.linalg.norm(expected, axis=(1, 2))
    units = (scale[:, None] / scale[None, :])[None]
    nyquist = jnp.isnan(observed).any((1, 2))
    return LagTest(lags, observed * units, expected * units, departure, nyquist)
