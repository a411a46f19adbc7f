"""From the maximum that was chosen to an `Estimate`: its model, its status and its misfit."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxlim._jax.compile import program
from jaxlim.fitting.cycle import likelihood_grid, model_parts
from jaxlim.fitting.likelihood.maximum import Maximum, is_unresolved, likelihood_status
from jaxlim.fitting.likelihood.parameterisation import Parameters
from jaxlim.fitting.likelihood.shrinkage import Kept
from jaxlim.fitting.likelihood.statistics import Evidence
from jaxlim.fitting.screening import Screen
from jaxlim.fitting.settings import METHODS, Choice, Estimate, Settings, misfit
from jaxlim.fitting.status import Status, code, first_status
from jaxlim.linalg.dense import Scalar
from jaxlim.models.lim import AbstractLIM
from jaxlim.models.white_or_colored import WhiteOrColored
from jaxlim.statespace.kalman import LOG_TWO_PI
from jaxlim.statespace.steps import sample_system


@program(static="settings", share="minor")
def conclude(
    maxima: list[Maximum],
    evidence: Evidence,
    count: Scalar,
    screen: Screen,
    choice: Choice,
    kept: Kept | None,
    weights: Array | None,
    settings: Settings,
) -> Estimate:
    """The estimate at the first of the `maxima`. A second is the one without the prior."""
    maximum = maxima[0]
    parameters = _as_reported(maximum.parameters, settings)
    variance = parameters.measurement_variance

    unresolved = is_unresolved(parameters.model)
    if settings.compares_noise:
        unresolved = choice.white & (settings.noise == "colored")
    status = likelihood_status(maximum.log_posterior, maximum.converged, screen)
    status = first_status((status != int(Status.OK), status), (unresolved, Status.TAU_UNRESOLVED))

    sampling, parts = likelihood_grid(settings.sampling)
    system = parameters.over_cycle(parts, sampling.length).system(jnp.ones_like(variance))
    sampled = sample_system(system, 1.0, sampling)
    K = evidence.own.correlation() if evidence.K is None else evidence.K
    K_model = sampled.correlation(sampling, len(K) - 1).mean(1).at[0].add(jnp.diag(variance))
    residual = misfit(K_model, jnp.nan_to_num(K), jnp.isfinite(K).astype(K.dtype))

    if kept is not None and weights is not None:
        kept = kept.under(weights)
        choice = choice._replace(kept=kept.dynamics, kept_inputs=kept.inputs)
    return Estimate(
        _whole_model(parameters, settings),
        variance,
        residual,
        status,
        code(METHODS.index("likelihood")),
        code(0),
        log_likelihood=count * (maximum.log_likelihood - len(variance) * LOG_TWO_PI / 2),
        choice=choice,
        level=parameters.level,
        unshrunk=_unshrunk(maxima[1], settings) if len(maxima) > 1 else None,
        sampled=sampled,
    )


def _as_reported(parameters: Parameters, settings: Settings) -> Parameters:
    model = parameters.model
    if isinstance(model, WhiteOrColored):
        model = model.as_colored()
    # A cycle, or an input, tells apart the models that are otherwise alike.
    if not settings.period and parameters.B is None:
        model = model.canonical()
    return parameters._replace(model=model)


def _whole_model(parameters: Parameters, settings: Settings) -> AbstractLIM:
    return parameters.over_cycle(model_parts(settings.sampling), settings.sampling.length)


def _unshrunk(maximum: Maximum, settings: Settings) -> AbstractLIM:
    """The model at a maximum, or NaN if its search found none."""
    model = _whole_model(_as_reported(maximum.parameters, settings), settings)
    failed = ~jnp.isfinite(maximum.log_posterior)
    return jax.tree.map(lambda a: jnp.where(failed, jnp.nan, a), model)
