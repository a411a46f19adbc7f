"""Checks on the arrays that a model is made of. A traced value cannot be read, and so passes."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxlim import _arguments
from jaxlim._jax.control import is_traced
from jaxlim.errors import InputError
from jaxlim.linalg.dense import Matrix, as_float, as_square, skew


def check_matrices(A: Any, Q: Any, name: str = "Q") -> tuple[Matrix, Matrix]:
    """`A` and `Q` as finite square matrices of one size and type, `Q` symmetric."""
    A = jnp.asarray(_arguments.numbers(A, "A"))
    Q = jnp.asarray(_arguments.numbers(Q, name))
    if not any(jnp.issubdtype(M.dtype, jnp.inexact) for M in (A, Q)):
        A = as_float(A)
    dtype = jax.dtypes.canonicalize_dtype(
        np.result_type(*(M.dtype for M in (A, Q) if jnp.issubdtype(M.dtype, jnp.inexact)))
    )
    A, Q = (as_square(jnp.atleast_2d(M).astype(dtype), k) for M, k in ((A, "A"), (Q, name)))
    if A.shape != Q.shape:
        raise InputError(f"A has shape {A.shape} but {name} has {Q.shape}: they must be the same.")
    for M, each in ((A, "A"), (Q, name)):
        if not is_traced(M) and not np.isfinite(M).all():
            raise InputError(f"{each} holds NaN or infinity, or overflows {M.dtype}.")
    if not is_traced(Q) and np.abs(skew(_unit_diagonal(Q))).max() > 5e-5:
        raise InputError(
            f"{name} must be symmetric. If you have a noise amplitude S, {name} is S Sᵀ / 2."
        )
    return A, Q


def check_memory(tau: Any, A: Matrix) -> Array:
    """`tau` as one positive number, or as one for each variable, in the type of `A`."""
    if not isinstance(tau, list | tuple) and np.ndim(tau) == 0:
        return jnp.asarray(_arguments.positive(tau, "tau"), A.dtype)
    tau = _arguments.numbers(tau, "tau")
    if tau.shape != (len(A),):
        raise InputError(
            f"tau must be one positive number, or one for each of the {len(A)} variables, but has "
            f"shape {tau.shape}."
        )
    if not is_traced(tau) and not (np.isfinite(tau) & (tau > 0)).all():
        raise InputError(f"Every tau must be positive and finite, but they are {tau}.")
    return jnp.asarray(tau, A.dtype)


def require_stable(A: Any) -> None:
    """Refuse a concrete `A` with a mode that does not decay."""
    values = np.linalg.eigvals(np.asarray(A, float))
    worst = values[values.real.argmax()]
    if worst.real >= -32 * np.finfo(A.dtype).eps * np.abs(values).max():
        raise InputError(
            f"A is unstable: its eigenvalue {worst:.4g} does not decay (to within {A.dtype} "
            "rounding), so there is no stationary state. Every real part must be negative."
        )


def require_semidefinite(Q: Any, name: str = "Q") -> None:
    """Refuse a concrete `Q` that is no covariance."""
    if np.linalg.eigvalsh(_unit_diagonal(Q))[0] < -100 * len(Q) * np.finfo(Q.dtype).eps:
        raise InputError(
            f"{name} is indefinite (eigenvalue {np.linalg.eigvalsh(Q)[0]:.4g}), but a noise "
            "covariance must be positive semi-definite. Fit with repair=True, or by likelihood."
        )


def _unit_diagonal(Q: Any) -> Any:
    Q = np.asarray(Q, float)
    root = np.sqrt(np.abs(np.diag(Q)))
    root[root == 0] = root.max() or 1
    return Q / np.outer(root, root)
