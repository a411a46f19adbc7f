"""`reconstruct`: a record with its gaps filled."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlim import _arguments
from jaxlim._jax.control import is_traced, namespace
from jaxlim._jax.product import mm
from jaxlim._result import AbstractResult
from jaxlim.encoding.encode import Encoded, encode
from jaxlim.encoding.fitted import model_and_labels
from jaxlim.encoding.gappy_maps import GappyMaps, variances_of
from jaxlim.encoding.output import Output
from jaxlim.errors import InputError
from jaxlim.fitting.result import Fit
from jaxlim.linalg.dense import safe_sqrt
from jaxlim.models.lim import AbstractLIM
from jaxlim.statespace.smoothing import Smoothed, smooth_rows


class Reconstruction(AbstractResult):
    """The state at every time of a series, given all of it. Each array is `(time, n)`.

    Attributes:
        mean: the data with their gaps filled, and any measurement noise removed.
        std: its standard deviation, which is zero for what was seen exactly.
        forcing: the expected `dx/dt - A x`, averaged from each row's time to the next, in the units
            of the data per unit of time. It is smaller than the true forcing where that is hidden.
            Inputs and quadratic terms are not part of it.

    Examples:
        >>> found = jl.reconstruct(jl.WhiteLIM([[-0.5]], [[1.0]]), [2.0, np.nan, 1.0], dt=1)
        >>> found.forcing.shape
        (3, 1)
    """

    mean: Any
    std: Any
    forcing: Any


def reconstruct(
    fit: Fit | AbstractLIM,
    x: Any,
    *,
    dt: Any = None,
    original: bool = True,
    phase: float | None = None,
    inputs: Any = None,
) -> Reconstruction:
    """Fill the gaps of `x` from the samples before, beside and after them: the Kalman smoother.

    A gap may be whole rows or single values, and under EOFs single cells or a whole field. The
    error bars count what the EOFs discard, but not the error of the fit. A fit with a filter gives
    the smoothed series. The arguments are those of `forecast`.

    Returns:
        A `Reconstruction`, with `mean`, `std` and `forcing`.

    Examples:
        >>> found = jl.reconstruct(jl.WhiteLIM([[-0.5]], [[1.0]]), [2.0, np.nan, 1.0], dt=1)
        >>> print(f"{found.mean[1, 0]:.2f} ± {found.std[1, 0]:.2f}")
        1.33 ± 0.96

    References:
        de Jong (1989), J. Am. Stat. Assoc. 84, 1085.
    """
    pipeline = model_and_labels(fit)[1].preprocessing
    of_maps = original and pipeline is not None and pipeline.explained_variance is not None
    encoded = encode(fit, x, dt=dt, original=original, phase=phase, inputs=inputs, cells=of_maps)
    if of_maps:
        return _of_maps(encoded)

    data = encoded.data
    found = smooth_rows(data)
    # What is seen exactly stays as it is, and rounding must not leave it any variance.
    xp = namespace(found, data)
    rows = xp.asarray(data.x)
    exact = ~xp.isnan(rows) & (xp.asarray(data.measurement_variance) == 0)[None, :]
    found = found._replace(
        mean=xp.where(exact, rows, found.mean),
        covariance=xp.where(exact[:, :, None] | exact[:, None, :], 0, found.covariance),
    )
    return labelled(encoded.output, expanded(encoded.output, found))


def _of_maps(encoded: Encoded) -> Reconstruction:
    fitted = encoded.rows.fitted
    output = encoded.output
    assert output.pipeline is not None
    maps = GappyMaps(
        output.pipeline,
        encoded.target() - output.climate(),
        np.sqrt(np.diag(np.asarray(fitted.correlation, float)[0])),
        np.asarray(fitted.measurement_variance, float),
    )
    found = smooth_rows(encoded.data, maps.readings(fitted.dtype))
    _arguments.require_concrete(found, "Under EOFs, each gap")
    mean, variance = maps.filled(found)
    return labelled(output, Moments(mean, variance, found.forcing @ maps.patterns.T))


class Moments(NamedTuple):
    """A reconstruction as anomalies in the columns of an output, each `(time, m)`."""

    mean: Any
    variance: Any
    forcing: Any


def expanded(output: Output, found: Smoothed) -> Moments:
    """The smoothed rows in the output's columns. Nothing is known of what EOFs discard."""
    expansion = output.expansion
    if expansion is None:
        return Moments(found.mean, found.covariance.diagonal(0, 1, 2), found.forcing)
    if is_traced(found, expansion):
        variance = jax.vmap(expansion.variance)(jnp.asarray(found.covariance))
        back = expansion.matrix.T
        return Moments(mm(found.mean, back), variance, mm(found.forcing, back))
    matrix = np.asarray(expansion.matrix)
    variance = variances_of(matrix, found.covariance) + np.asarray(expansion.discarded)
    return Moments(found.mean @ matrix.T, variance, found.forcing @ matrix.T)


def labelled(output: Output, moments: Moments) -> Reconstruction:
    """The full values, with the units, grid and dates of the output."""
    fitted = output.rows.fitted
    mean, variance, forcing = (part.astype(fitted.dtype) for part in moments)
    if is_traced(variance):
        std = safe_sqrt(variance)
    elif np.isfinite(variance).all():
        std = np.sqrt(np.maximum(variance, 0))
    else:
        raise InputError("There is no smoother: Q leaves a direction that no noise ever reaches.")
    time_unit = fitted.labels.time_unit
    return Reconstruction(
        output.label(output.restore(mean), ("time",)),
        output.label(output.mask(std), ("time",)),
        output.label(output.mask(forcing), ("time",), unit=time_unit and "{}/" + time_unit),
    )
