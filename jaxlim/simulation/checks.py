"""What `simulate` and `monte_carlo` refuse, and what they warn of."""

from typing import Any

import numpy as np
from jaxtyping import Array

from jaxlim import _arguments
from jaxlim._jax.compile import program
from jaxlim._jax.control import as_array, is_traced, namespace
from jaxlim.errors import FitWarning, InputError, PrecisionWarning, warn
from jaxlim.models.checks import require_semidefinite
from jaxlim.models.lim import AbstractLIM, require_valid
from jaxlim.models.nonlinear import NonlinearModel

Model = AbstractLIM | NonlinearModel
VARIANCE_BIAS = 0.1  # of a mode, beyond which the step of a scheme is called large
LONG_STEP = 1.0  # in the shortest time over which a quadratic force changes


def checked_start(x0: Any, model: Model, members: int | None) -> Array:
    """`x0` as `(n,)` or `(members, n)`."""
    n = model.Q.shape[-1]
    x0 = _finite(x0, "x0")
    x0 = x0.reshape(1) if x0.ndim == 0 else x0
    if x0.shape not in ((n,), (members, n)):
        raise InputError(f"x0 must have shape ({n},) or (members, {n}), not {x0.shape}.")
    return as_array(x0, model.Q.dtype)


def checked_inputs(inputs: Any, model: Model, samples: int) -> Array | None:
    """`inputs` as `(reach, m)`, with a row at least for each sample."""
    B = None if isinstance(model, NonlinearModel) else model.terms.B
    if B is None:
        if inputs is not None:
            raise InputError(
                "inputs= was given, but the model has no B by which they would act. Use a LIM "
                "from model.with_inputs(B), or from fit_lim(x, inputs=u)."
            )
        return None
    m = B.shape[1]
    if inputs is None:
        raise InputError(
            f"The model is driven by inputs, so pass inputs=, of shape ({samples}, {m}). For a "
            "fitted model they are measured from fit.input_mean. inputs=0 leaves them out."
        )
    inputs = _finite(inputs, "inputs")
    if inputs.ndim == 0:
        inputs = namespace(inputs).broadcast_to(inputs, (samples, m))
    given = inputs.shape
    inputs = inputs[:, None] if inputs.ndim == 1 else inputs
    if inputs.ndim != 2 or inputs.shape[1] != m:
        raise InputError(
            f"inputs must have shape (time, {m}), with a column for each column of the model's B, "
            f"but have shape {given}."
        )
    if len(inputs) < samples:
        raise InputError(
            f"inputs have {len(inputs)} rows, but the path has {samples}: one at each of the times "
            "0, dt, ..., duration. Give a row for each, or a shorter duration."
        )
    return as_array(inputs, B.dtype)


def _finite(value: Any, name: str) -> Any:
    value = _arguments.numbers(value, name)
    if value.dtype.kind == "c":
        raise InputError(f"{name} must be real.")
    if not is_traced(value) and not np.isfinite(value).all():
        raise InputError(f"There is a NaN or an infinity in {name}. Fill it in, or cut it off.")
    return value


def check_model(model: Model, has_start: bool, scheme: str, h: float) -> None:
    """Refuse a model with no stationary law, or a step `h` at which the scheme has none."""
    if not isinstance(model, NonlinearModel):
        linear = model
        require_valid(linear)
    elif model.equilibrium is None and has_start:
        require_semidefinite(model.Q)
        linear = model.with_dynamics(0 * model.Q)  # only the noise has known rates
    else:
        linear = model.linearise()
        require_valid(linear)
    if scheme in ("euler", "milstein"):
        _check_scheme(linear, scheme, h)
    if linear.terms.quadratic is not None:
        _check_quadratic(linear, h)


def _check_scheme(linear: AbstractLIM, scheme: str, h: float) -> None:
    rates = np.linalg.eigvals(np.asarray(_drift(linear), float)).ravel()
    z = rates[rates.real < 0] * h
    if not z.size:
        return
    factor = 1 if scheme == "euler" else 1 + z / 2
    damping = -(2 * (z * factor).real + np.abs(z * factor) ** 2)  # 1 - |growth|², for each mode
    advice = "Use a smaller step, or for a linear model scheme='exact'."
    if (damping <= 0).any():
        raise InputError(f"step = {h:g} is too large: the {scheme} scheme is unstable. {advice}")
    bias = np.abs(-2 * z.real * np.abs(factor) ** 2 / damping - 1).max()
    if bias > VARIANCE_BIAS:
        warn(
            f"step = {h:g} is large for the {scheme} scheme: the variance of a mode is off by "
            f"{bias:.0%}. {advice}",
            PrecisionWarning,
        )


def _check_quadratic(model: AbstractLIM, h: float) -> None:
    """The force changes as fast as the modes do, and as its own Jacobian at typical states."""
    n = model.n
    covariance = np.asarray(model.covariance(), float).reshape(-1, n, n)
    spread = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2).max(0))
    jacobian = 2 * np.sqrt(np.square(np.asarray(model.terms.quadratic, float)) @ spread**2)
    rate = max(np.abs(np.linalg.eigvals(M)).max() for M in (np.asarray(model.A), jacobian))
    if rate * h > LONG_STEP:
        warn(
            f"step = {h:g} is large for the quadratic terms, which change within a time of "
            f"{1 / rate:.3g}, so their effect is inexact. Pass a step= below half of that.",
            PrecisionWarning,
        )


def report_divergence(paths: Array) -> None:
    """Raise if every path has left the finite numbers, and warn if some have."""
    on_cpu = all(device.platform == "cpu" for device in paths.devices())
    ends = np.asarray(paths)[..., -1, :] if on_cpu else np.asarray(paths[..., -1, :])
    finite = np.isfinite(ends).all(-1).ravel()
    remedy = "Use a smaller step, or check that the drift keeps the state bounded."
    if not finite.any():
        raise InputError(f"The simulation diverged to NaN or infinity. {remedy}")
    if not finite.all():
        warn(f"{(~finite).sum()} of {len(finite)} members diverged. {remedy}", FitWarning)


@program
def _drift(model: AbstractLIM) -> Array:
    return model.system().drift
