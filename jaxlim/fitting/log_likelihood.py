"""`log_likelihood`: the exact density of a record under a model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxlim._jax.compile import program
from jaxlim._jax.control import is_traced
from jaxlim.data.cycle.cycle import phase_of_each
from jaxlim.data.series import holds_runs
from jaxlim.encoding.encode import Encoded, encode
from jaxlim.errors import InputError
from jaxlim.fitting.result import Fit
from jaxlim.linalg.dense import Scalar
from jaxlim.models.lim import AbstractLIM
from jaxlim.statespace.filtering import ModelAndData
from jaxlim.statespace.forced import padded
from jaxlim.statespace.readings import row_windows
from jaxlim.statespace.sampling import Sampling
from jaxlim.statespace.windows import index_of


def log_likelihood(
    fit: Fit | AbstractLIM,
    x: Any,
    *,
    dt: Any = None,
    averaged: Any = None,
    inputs: Any = None,
    phase: Any = None,
) -> Scalar:
    """The log density of every value of `x` that is not missing, by the Kalman filter.

    It is exact, has its constant term, and is differentiable in the model, `x` and `inputs`. So it
    can compare models on the same data, or be handed to Optax or NumPyro. With preprocessing, it is
    the density of the model's own variables, such as the PCs. With quadratic terms it is that of
    the one-step forecasts, which are Gaussian, and so no longer exact.

    Args:
        fit: a `Fit`, with its mean, averaging and measurement noise. Or a bare model, for which
            `x` is anomalies, with no measurement noise.
        x: `(time, n)`, or a list of independent runs.
        dt: for a bare model, the time between samples.
        averaged: what the samples are means of, in any form that `fit_lim` takes. By default, and
            for those that a dict leaves out, it is the fit's. A bare model sees snapshots.
        inputs: for a model with inputs, those of `x`, or of each run. Before the first row they
            are taken to have stood at their first value.
        phase: for a periodic model and undated data, the time into the cycle of the first row.

    Returns:
        The log density, a scalar.

    Examples:
        >>> model = jl.WhiteLIM([[-0.5]], [[0.5]])  # of unit variance
        >>> print(f"{jl.log_likelihood(model, [0.0, np.nan], dt=1):.4f}")  # -log(2π) / 2
        -0.9189
    """
    runs = list(x) if holds_runs(x) else [x]
    forcings = [inputs] * len(runs)
    if inputs is not None and holds_runs(x) and isinstance(inputs, list | tuple):
        if len(inputs) != len(runs):
            raise InputError(f"There are {len(runs)} runs, but inputs for {len(inputs)}.")
        forcings = list(inputs)

    parts = []
    for run, forcing, first in zip(runs, forcings, phase_of_each(phase, len(runs)), strict=True):
        encoded = encode(fit, run, dt=dt, phase=first, inputs=forcing, original=False)
        data = encoded.data if averaged is None else _averaged_as(encoded, averaged)
        parts.append(_log_likelihood(padded(data)))
    total = sum(parts[1:], parts[0])
    if not is_traced(total) and not np.isfinite(total):
        raise InputError(
            "The data have no density under this model: Q leaves a direction that no noise ever "
            "reaches, or the rounding of running means has spoilt the filter. Use float64."
        )
    return total


def _averaged_as(encoded: Encoded, averaged: Any) -> ModelAndData:
    pipeline = encoded.labels.preprocessing
    if pipeline is not None and pipeline.smooths:
        raise InputError("The fit smooths its data, so it settles their averaging: drop averaged=.")
    names = encoded.output.layout.names
    step = encoded.rows.fitted.step
    cycle = encoded.data.sampling
    if isinstance(averaged, Mapping) and not is_traced(step):
        named = {index_of(key, names) for key in averaged}
        own = np.broadcast_to(row_windows(cycle), (len(names), 2)) * float(step)
        averaged = {**averaged, **{k: tuple(own[k]) for k in range(len(names)) if k not in named}}
    means = Sampling.of(averaged, step, names)
    sampling = replace(means, length=cycle.length, slots=cycle.slots, origin=cycle.origin)
    return replace(encoded.data, sampling=sampling)


@program
def _log_likelihood(data: ModelAndData) -> Scalar:
    return data.log_likelihood()
