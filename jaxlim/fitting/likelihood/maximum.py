"""The climb from one start to the nearest maximum of the likelihood, and its derivative."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from jaxlim._jax.compile import program
from jaxlim._jax.control import no_change, take
from jaxlim._jax.product import mm
from jaxlim.fitting.descent import Descent, minimise
from jaxlim.fitting.likelihood.objective import Problem, objective
from jaxlim.fitting.likelihood.parameterisation import Parameterisation, Parameters
from jaxlim.fitting.screening import Screen
from jaxlim.fitting.status import Status, first_status
from jaxlim.linalg.dense import Scalar, inv
from jaxlim.models.lim import AbstractLIM

MAX_STEPS = 1000
RESOLUTION = 0.02  # samples: a memory below this is not resolved


class Maximum(NamedTuple):
    """The result of `maximise`. Its values are per sample, without the constant term."""

    parameters: Parameters
    log_likelihood: Scalar
    log_posterior: Scalar  # with the log of the prior
    converged: Array
    point: Array  # the coordinates, from which a search can go on


class Effort(NamedTuple):
    """How far a search goes."""

    steps: Any  # the most evaluations
    polish: Any  # whether to go on towards rounding error, once the maximum is good enough
    rival: Any  # it stops once the memory has vanished, if this log posterior is still ahead

    @classmethod
    def of(cls, start: Parameterisation | Parameters, polish: bool = True) -> "Effort":
        """A search to the end, with no rival."""
        rival = np.array(-np.inf, start.dtype)
        return cls(np.int32(MAX_STEPS), np.bool_(polish), rival)


@program(share="loop")
def maximise(start: Parameterisation, point: Array, problem: Problem, effort: Effort) -> Maximum:
    """The maximum over all that is not fixed, from the coordinates `point` about `start`.

    The model stays stable, because the likelihood falls without bound as a mode stops decaying.
    The measurement noise is estimated for the variables where it starts above zero.
    """
    maximum = climb(*lax.stop_gradient((start, point, problem, effort)))
    return following_data(start, maximum, problem)


def climb(start: Parameterisation, point: Array, problem: Problem, effort: Effort) -> Maximum:
    """`maximise`, without a derivative."""
    decode = _decoder(start)

    def value_and_flag(x: Array) -> tuple[Scalar, Array]:
        parameters = decode(x, problem)
        return objective(parameters, problem), is_unresolved(parameters.model)

    def evaluate(x: Array) -> tuple[Array, Array, Array]:
        (value, unresolved), slope = jax.value_and_grad(value_and_flag, has_aux=True)(x[0])
        return value[None], slope[None], unresolved[None]

    def give_up(state: Descent) -> Array:
        # What is left is a slow crawl to the floor of the memory, where the rival already is.
        behind = (-state.value < effort.rival) & (state.gain * problem.count < 2)
        return state.aux & behind

    # Good enough is within a tenth of a standard error of the maximum; for a comparison, a quarter.
    distance = jnp.where(effort.polish, 0.1, 0.25)
    enough = jnp.maximum(distance**2 / problem.count, 2 * jnp.finfo(point.dtype).eps)
    end = minimise(
        evaluate,
        point[None],
        jnp.zeros(1, bool),
        enough=enough,
        wall=1e-6,
        max_steps=effort.steps,
        polish=effort.polish,
        give_up=give_up,
    )
    end = take(end, 0)
    converged = jnp.isfinite(end.value) & (end.gain < 10 * enough)
    best = decode(end.x, problem)
    return Maximum(best, problem.penalty(best) - end.value, -end.value, converged, end.x)


def _decoder(start: Parameterisation) -> Callable[[Array, Problem], Parameters]:
    """From flat coordinates about a start to the parameters."""
    unravel = ravel_pytree(start.start.coordinates())[1]
    return lambda x, problem: start.parameters(unravel(x), problem.fixed, problem.zeros)


@jax.custom_jvp
def following_data(start: Parameterisation, maximum: Maximum, problem: Problem) -> Maximum:
    """The `maximum` itself. Its derivative is how it moves when the problem does."""
    return maximum


@following_data.defjvp
def _following_data_jvp(primals: Any, tangents: Any) -> Any:
    # At the maximum the gradient stays zero as the data move. This takes a dense Hessian.
    start, maximum = lax.stop_gradient(primals[:2])
    problem = primals[2]
    change = tangents[2]
    decode = _decoder(start)
    x = maximum.point

    def value_and_slope(x: Array, problem: Problem) -> tuple[Scalar, Array]:
        return jax.value_and_grad(lambda x: objective(decode(x, problem), problem))(x)

    def results(x: Array, problem: Problem) -> tuple[Parameters, Scalar]:
        best = decode(x, problem)
        return best, jnp.asarray(problem.penalty(best), x.dtype)

    _, linear = jax.linearize(value_and_slope, x, problem)
    still = jax.tree.map(no_change, problem)
    identity = jnp.eye(len(x), dtype=x.dtype)
    hessian = jax.vmap(lambda dx: linear(dx, still)[1])(identity)
    ridge = 100 * jnp.finfo(x.dtype).eps * identity  # for coordinates that do nothing
    rise, pull = linear(jnp.zeros_like(x), change)
    move = -mm(inv(hessian + ridge), pull)
    _, (parameters, penalty) = jax.jvp(results, (x, problem), (move, change))
    return maximum, Maximum(parameters, penalty - rise, -rise, no_change(maximum.converged), move)


@jax.custom_jvp
def heights_following_data(heights: Array, parameters: Parameters, problem: Problem) -> Array:
    """The log posteriors of stacked maxima. Their derivative is how they move with the problem."""
    return heights


@heights_following_data.defjvp
def _heights_following_data_jvp(primals: Any, tangents: Any) -> Any:
    # The objective is level at a maximum, so the move of the maximum itself does not count.
    heights, parameters, problem = primals
    found = jnp.isfinite(heights)
    lanes = jnp.where(found, jnp.arange(len(heights)), found.argmax())  # the others would give NaN
    at_maxima = partial(jax.vmap(objective, (0, None)), take(parameters, lanes))
    return heights, -jax.jvp(at_maxima, (problem,), (tangents[2],))[1]


def typical_memory(model: AbstractLIM) -> Scalar:
    """The geometric mean of the memories of a model that has some."""
    memories = [model.values()[row.name].ravel() for row in model.parameters if row.is_memory]
    return jnp.exp(jnp.log(jnp.concatenate(memories)).mean())


def is_unresolved(model: AbstractLIM) -> Array:
    """Whether one of the model's memories, in samples, is too short to be told from none."""
    memories = [model.values()[row.name].max() for row in model.parameters if row.is_memory]
    return jnp.array([memory < RESOLUTION for memory in memories], bool).any()


def likelihood_status(value: Scalar, converged: Array, screen: Screen) -> Array:
    """The status of a maximum of the likelihood."""
    return first_status(
        (~jnp.isfinite(value) | ~screen.sound, Status.BAD_DATA),
        (screen.nyquist, Status.NYQUIST),
        (~converged, Status.NOT_CONVERGED),
    )
