"""The classical LIM: the paper's Algorithm 1, and the field's cyclostationary form of it."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxlim._jax.compile import program
from jaxlim._jax.product import mm
from jaxlim.fitting.screening import Screen, has_nyquist_mode, is_sound
from jaxlim.fitting.settings import Estimate, Settings, misfit, misfit_weights
from jaxlim.fitting.status import Status, code, first_status
from jaxlim.linalg import expm, is_stable, logm
from jaxlim.linalg.dense import Matrix, inv, is_positive, sym
from jaxlim.models.periodic import PeriodicLIM
from jaxlim.models.white import WhiteLIM
from jaxlim.statespace.system import sampled_correlation
from jaxlim.statistics.record import Summary
from jaxlim.statistics.sums import Grams


def _logarithm(C: Matrix, lagged: Matrix, nyquist: Array) -> tuple[Matrix, Array]:
    """`log(lagged C⁻¹)`, or zeros if there is a Nyquist mode; and whether there is."""
    A = logm(mm(lagged, inv(C)))
    nyquist |= jnp.isnan(A).any()
    return jnp.where(nyquist, 0, A), nyquist


@program(static="settings")
def estimate_white(summary: Summary, screen: Screen, settings: Settings) -> Estimate:
    """`A = log(K(lag) C⁻¹) / lag`, and `Q` from `A C + C Aᵀ + 2Q = 0`."""
    K = summary.K
    lag = settings.window
    C = sym(K[0])
    A, nyquist = _logarithm(C, K[lag], screen.nyquist)
    A = A / lag
    Q = -sym(mm(A, C))
    status = first_status(
        (~screen.sound, Status.BAD_DATA),
        (nyquist, Status.NYQUIST),
        (~is_stable(A), Status.UNSTABLE),
        (~is_positive(Q), Status.Q_NOT_POSITIVE),
    )
    residual = misfit(sampled_correlation(expm(A), C, lag), K, misfit_weights(summary, settings))
    model = WhiteLIM.unchecked(A=A, Q=Q)
    return Estimate(model, jnp.zeros_like(C[0]), residual, status, code(0), code(0))


@program(static="settings")
def moments_by_phase(grams: Grams, settings: Settings) -> tuple[Array, Array, Array, Array]:
    """For `t` in each part: `<x[t] x[t]ᵀ>`, `<x[t+1] x[t]ᵀ>` and `<x[t+1] x[t+1]ᵀ>`, smoothed over
    neighbouring parts; and the number of pairs behind each.
    """
    n = grams.sums.shape[-1] // 2
    starts, pairs = grams.counts.T[..., None, None]
    sums = grams.sums[:, 1]
    C = sums[:, :n, :n] / pairs
    lagged = sums[:, n:, :n] / pairs
    later = sums[:, n:, n:] / pairs
    if not settings.paired:
        # Every sample either follows another, or starts an unbroken stretch.
        every = grams.sums[:, 0, :n, :n] + jnp.roll(sums[:, n:, n:], 1, 0)
        every /= starts + jnp.roll(pairs, 1, 0)
        unbroken = starts.sum() == 1
        C = jnp.where(unbroken, every, C)
        later = jnp.where(unbroken, jnp.roll(every, -1, 0), later)
    reach = settings.smoothing // 2
    near = (np.arange(len(C))[:, None] + np.arange(-reach, reach + 1)) % len(C)
    return (
        sym(C[near].mean(1)),
        lagged[near].mean(1),
        sym(later[near].mean(1)),
        pairs[near].sum((1, 2, 3)),
    )


@program(static="settings")
def estimate_periodic_white(grams: Grams, settings: Settings) -> Estimate:
    """`A[j] = log(C1[j] C0[j]⁻¹)`, with `Q[j]` from the change of covariance over part `j`.

    `2Q = C0[j + 1] - C0[j] - A C - C Aᵀ`, where `C` is the mean of the two, so that `Q` is centred
    where `A` is.
    """
    C, lagged, later, counts = moments_by_phase(grams, settings)
    A, nyquist = jax.vmap(_logarithm)(C, lagged, jax.vmap(has_nyquist_mode)(C, lagged, counts))
    Q = (later - C) / 2 - sym(jax.vmap(mm)(A, (C + later) / 2))
    model = PeriodicLIM.of_parts(WhiteLIM.unchecked(A=A, Q=Q), settings.sampling.length)
    status = first_status(
        (~jax.vmap(is_sound)(C).all(), Status.BAD_DATA),
        (nyquist.any(), Status.NYQUIST),
        (~model.is_stable(), Status.UNSTABLE),
        (~jax.vmap(is_positive)(Q).all(), Status.Q_NOT_POSITIVE),
    )
    # Each part's propagator is that of its own moments, so nothing is left over.
    return Estimate(
        model, jnp.zeros_like(C[0, 0]), jnp.zeros_like(C[0, 0, 0]), status, code(0), code(0)
    )
