"""How a fit ended."""

import enum
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxlim._jax.control import is_traced


class Status(enum.IntEnum):
    """The outcome of a fit. `fit.ok` holds for `OK` and `TAU_UNRESOLVED`.

    The numbers are codes for arrays and files. Their order means nothing.

    Examples:
        >>> jl.Status.OK.message
        'The fit is fine.'
    """

    OK = 0
    TAU_UNRESOLVED = 1
    TAU_AT_EDGE = 2
    NOT_CONVERGED = 3
    NO_VALID_TAU = 4
    Q_NOT_POSITIVE = 5
    UNSTABLE = 6
    NYQUIST = 7
    BAD_DATA = 8

    def __str__(self) -> str:
        return self.name

    @property
    def message(self) -> str:
        """What happened, and what to do about it."""
        return _MESSAGES[self]


USABLE = (Status.OK, Status.TAU_UNRESOLVED)
INVALID = (Status.NO_VALID_TAU, Status.Q_NOT_POSITIVE, Status.UNSTABLE)  # the moments gave no model
REPAIRABLE = (Status.NO_VALID_TAU, Status.Q_NOT_POSITIVE)


def among(codes: Any, statuses: tuple[Status, ...]) -> Any:
    """Whether each code is one of `statuses`."""
    return (jnp if is_traced(codes) else np).isin(codes, np.array(statuses, np.int32))


def code(value: Any) -> Array:
    """A status or an index, in the one integer type that they all have."""
    return jnp.asarray(value, jnp.int32)


def first_status(*cases: tuple[Any, Any]) -> Array:
    """The status of the first `(condition, status)` that holds, and else `OK`."""
    status = code(Status.OK)
    for condition, value in reversed(cases):
        status = jnp.where(condition, code(value), status)
    return status


_MESSAGES = {
    Status.OK: "The fit is fine.",
    Status.TAU_UNRESOLVED: (
        "tau is not resolved: at this sampling the noise cannot be told from white. The model is "
        "usable, but its tau means nothing, and fit_white is simpler. See compare_noise."
    ),
    Status.TAU_AT_EDGE: (
        "The best tau is at the edge of the grid, so it is a bound and not an estimate. Widen "
        "the grid with taus=, or remove any trend or slow cycle."
    ),
    Status.NOT_CONVERGED: (
        "The optimiser has not converged. The model is stable with positive Q, but may not be "
        "the best one. Try float64, or fewer variables."
    ),
    Status.NO_VALID_TAU: (
        "There is no valid tau: none on the grid gives both a stable A and a positive Q. Try "
        "method='lags' or method='likelihood', or fewer variables."
    ),
    Status.Q_NOT_POSITIVE: (
        "Q has a negative eigenvalue, so it is no noise covariance. If that is small, "
        "repair=True clips it. Else try another lag or tau, fewer variables, or the likelihood."
    ),
    Status.UNSTABLE: (
        "A is unstable: a mode does not decay. Remove any trend or cycle, or use a longer record."
    ),
    Status.NYQUIST: (
        "The propagator has a negative real eigenvalue: a Nyquist mode, which changes sign at "
        "every step and has no real A. Use a shorter lag or finer sampling, or drop or filter "
        "the variables that carry it."
    ),
    Status.BAD_DATA: (
        "The data give no estimate: they hold infinity, a constant or dependent column, or too "
        "few complete windows, or dt or tau is not positive."
    ),
}
