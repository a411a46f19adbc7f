"""The classical LIM: the paper's Algorithm 1."""

import jax.numpy as jnp

from jaxlim.estimators.problem import (
    Estimate,
    Settings,
    code,
    first_status,
    misfit,
    misfit_weights,
)
from jaxlim.estimators.screening import has_nyquist_mode
from jaxlim.estimators.status import Status
from jaxlim.linalg import expm, is_stable, logm
from jaxlim.linalg.dense import inv, is_positive, sym
from jaxlim.linalg.product import mm
from jaxlim.models.system import sampled_correlation
from jaxlim.statistics.record import Summary


def estimate_white(summary: Summary, settings: Settings) -> Estimate:
    """`A = log(K(lag) C⁻¹) / lag`, and `Q` from `A C + C Aᵀ + 2Q = 0`."""
    K, lag = summary.K, settings.window
    C = sym(K[0])
    A = logm(mm(K[lag], inv(C))) / lag
    nyquist = jnp.isnan(A).any() | has_nyquist_mode(C, K[lag], summary.rows)
    A = jnp.where(nyquist, 0, A)
    Q = -sym(mm(A, C))
    status = first_status(
        (nyquist, Status.NYQUIST),
        (~is_stable(A), Status.UNSTABLE),
        (~is_positive(Q), Status.Q_NOT_POSITIVE),
    )
    residual = misfit(sampled_correlation(expm(A), C, lag), K, misfit_weights(summary, settings))
    return Estimate(A, Q, None, jnp.zeros_like(C[0]), residual, status, code(0), code(0), None)
