"""The searches of one fit, and how they are run.

Each may depend on those before it, so a planner is asked again after each stage.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxlim._jax.compile import is_plain_call, program
from jaxlim._jax.control import take
from jaxlim.fitting.likelihood.maximum import (
    Effort,
    Maximum,
    climb,
    following_data,
    heights_following_data,
    maximise,
)
from jaxlim.fitting.likelihood.objective import Problem
from jaxlim.fitting.likelihood.parameterisation import Parameterisation, Parameters, Prior
from jaxlim.fitting.likelihood.shrinkage import weighted_prior
from jaxlim.fitting.settings import Choice
from jaxlim.linalg.dense import Matrix, Scalar


class Search(NamedTuple):
    """One climb to be made, or with a first axis all of them. One of no steps is left out."""

    start: Parameters
    point: Array
    effort: Effort
    weights: Array | None  # by which the strengths of the prior are multiplied


class Terrain(NamedTuple):
    """What all the searches of a fit share. `joint` is as for `Parameterisation.about`."""

    problem: Problem
    joint: Matrix | None


class Plan(NamedTuple):
    """Every search, stacked, and the evidence for the kind of noise that the last one polishes."""

    searches: Search
    choice: Choice


class Searched(NamedTuple):
    """The maxima that were wanted, with the `choice` and the `weights` of the last search."""

    maxima: list[Maximum]
    choice: Choice
    weights: Array | None


Planner = Callable[[Maximum], Plan]  # it takes the maxima so far, stacked


def run_searches(
    planner: Planner,
    stages: Sequence[Sequence[int]],
    wanted: Sequence[int],
    terrain: Terrain,
    like: Parameters,
) -> Searched:
    """Run each stage in turn. The searches of a stage do not depend on each other."""
    found = _nothing_found(like, sum(map(len, stages)))
    if is_plain_call():
        found, plan = _side_by_side(planner, stages, terrain, found)
        maxima = [take(found, k) for k in wanted]
        return Searched(maxima, plan.choice, take(plan.searches.weights, -1))

    # One loop, so that the climb is compiled once.
    def run(found: Maximum, lane: Array) -> tuple[Maximum, tuple]:
        search = take(planner(found).searches, lane)
        start, problem = _prepared(search, lax.stop_gradient(terrain))
        maximum = climb(start, search.point, problem, search.effort)
        found = jax.tree.map(lambda all, one: all.at[lane].set(one), found, maximum)
        return lax.stop_gradient(found), lax.stop_gradient((start, search.weights))

    found, (starts, weights) = lax.scan(run, found, jnp.arange(len(found.point)))
    maxima = [
        _following(take(starts, k), take(found, k), _under(terrain.problem, take(weights, k)))
        for k in wanted
    ]
    heights = _heights(found.log_posterior, found.parameters, terrain.problem)
    choice = planner(found._replace(log_posterior=heights)).choice
    return Searched(maxima, choice, take(weights, -1))


_following = jax.jit(following_data)
_heights = jax.jit(heights_following_data)


def maximise_each(starts: list[Parameterisation], problem: Problem) -> list[Maximum]:
    """`maximise` from several starts of one family. It is compiled once, traced or not."""
    origin = starts[0].origin()
    effort = Effort.of(starts[0])
    if is_plain_call():
        return maximise.side_by_side([(start, origin, problem, effort) for start in starts])
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *starts)
    maxima = lax.map(lambda start: maximise(start, origin, problem, effort), stacked)
    return [take(maxima, k) for k in range(len(starts))]


def _side_by_side(
    planner: Planner, stages: Sequence[Sequence[int]], terrain: Terrain, found: Maximum
) -> tuple[Maximum, Plan]:
    """A plain call fills in `found` on the host, and skips the searches that are left out."""
    for stage in stages:
        plan = planner(found)
        searches = jax.device_get(plan.searches)
        needed = stage is stages[0]  # never skipped, so that `rehearsed` compiles the climb early
        lanes = [k for k in stage if needed or searches.effort.steps[k]]
        calls = []
        for search in (take(searches, k) for k in lanes):
            start, prior = _about(search.start, search.weights, terrain)
            calls.append((start, search.point, terrain.problem.with_prior(prior), search.effort))
        maxima = maximise.side_by_side(calls) if calls else []

        found = jax.tree.map(np.copy, found)
        for k, maximum in zip(lanes, maxima, strict=True):
            for all_lanes, one in zip(*map(jax.tree.leaves, (found, maximum)), strict=True):
                all_lanes[k] = one
    return found, plan._replace(searches=searches)


@program(share="minor")
def _about(
    start: Parameters, weights: Array | None, terrain: Terrain
) -> tuple[Parameterisation, Prior | None]:
    problem = _under(terrain.problem, weights)
    found = Parameterisation.about(start, problem.prior, problem.count, terrain.joint)
    return found, problem.prior


def _prepared(search: Search, terrain: Terrain) -> tuple[Parameterisation, Problem]:
    start, prior = _about(search.start, search.weights, terrain)
    return start, terrain.problem.with_prior(prior)


def _under(problem: Problem, weights: Array | None) -> Problem:
    if problem.prior is None or weights is None:
        return problem
    return problem.with_prior(weighted_prior(problem.prior, weights))


def _nothing_found(like: Parameters, count: int) -> Maximum:
    lowest: Scalar | Any = np.array(-np.inf, like.dtype)
    parameters = jax.tree.map(lambda a: np.zeros(a.shape, a.dtype), like)
    nothing = Maximum(parameters, lowest, lowest, np.False_, 0 * like.carried_over())  # type: ignore[arg-type]
    return jax.tree.map(lambda a: np.stack([a] * count), nothing)
