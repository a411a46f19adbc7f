"""The kernel of `fit_lim`: maximise the likelihood of each kind of noise, and choose among them."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxlim._jax.compile import program, rehearsed
from jaxlim.fitting import screening
from jaxlim.fitting.cycle import likelihood_grid
from jaxlim.fitting.likelihood.choice import (
    family_of,
    has_memory,
    noise_kinds,
)
from jaxlim.fitting.likelihood.conclusion import conclude
from jaxlim.fitting.likelihood.memories import MEMORIES, profile_memories
from jaxlim.fitting.likelihood.objective import Problem
from jaxlim.fitting.likelihood.parameterisation import Parameters
from jaxlim.fitting.likelihood.plan import Numbers, Setup, plan_searches, stages_of
from jaxlim.fitting.likelihood.searches import Terrain, run_searches
from jaxlim.fitting.likelihood.shrinkage import Kept, find_shrinkage
from jaxlim.fitting.likelihood.starts import Guess, Regression, valid_start
from jaxlim.fitting.likelihood.statistics import Evidence
from jaxlim.fitting.settings import Estimate, Settings
from jaxlim.statistics.sums import Grams

SHORTEST_GUESS = 0.3  # samples: a memory starts well off its floor, where its slope vanishes
CLEAR_MEMORY = 0.5  # samples


@rehearsed
def estimate_by_likelihood(
    evidence: Evidence, zeros: Array | None, settings: Settings, unshrunk: bool = False
) -> Estimate:
    """The model of the kind that the data support, and if asked the `unshrunk` one of that kind."""
    terrain, setup, kept = prepare(evidence, zeros, settings)
    exact = not isinstance(evidence.record, Grams)
    planner = partial(plan_searches, setup, np.bool_(unshrunk), settings=settings, exact=exact)
    numbers = Numbers.of(settings)
    wanted = [numbers.polish]
    if unshrunk and numbers.without_prior is not None:
        wanted.append(numbers.without_prior)
    like = jax.tree.map(lambda a: np.zeros(a.shape[1:], a.dtype), setup.starts)
    maxima, choice, weights = run_searches(planner, stages_of(settings), wanted, terrain, like)
    screen = screening.screen_grams(evidence.own)
    return conclude(maxima, evidence, setup.samples, screen, choice, kept, weights, settings)


@program(static="settings", share="minor")
def prepare(
    evidence: Evidence, zeros: Array | None, settings: Settings
) -> tuple[Terrain, Setup, Kept | None]:
    """The problem with its prior, the starts, and what the prior keeps."""
    sampling, parts = likelihood_grid(settings.sampling)
    n = evidence.own.sums.shape[-1] // evidence.own.counts.shape[-1]
    regression = Regression.of(evidence.pilot, n)
    memory = regression.memory(sampling)
    profile = None
    if has_memory(settings):
        profile = profile_memories(lax.stop_gradient(evidence.pilot), n, sampling)

    prior = kept = None
    if settings.shrink:
        # The regression understates a long memory, and would then take the links for smaller.
        # Where it shows no memory at all, a long one in the profile is a slow mode in disguise.
        longest = memory
        if profile is not None and not sampling.is_running:
            longest = jnp.where(
                memory > CLEAR_MEMORY, jnp.maximum(memory, profile.long_memory()), memory
            )
        prior, kept = find_shrinkage(
            evidence.pilot, regression, longest, sampling, settings.harmonics
        )
    problem = Problem(evidence.record, {}, zeros, prior, sampling, parts, evidence.rounding)
    regression, evidence, memory = lax.stop_gradient((regression, evidence, memory))

    # There is a start for each kind of noise, and after those one for each memory of the profile.
    # The latter all get measurement noise, which a search that wants none takes out again.
    remembers, noisy = np.array(noise_kinds(settings)).T
    memories = jnp.where(remembers, jnp.maximum(memory, SHORTEST_GUESS), 0)
    guesses = jax.vmap(partial(regression.guess, sampling))(memories)
    if profile is not None:
        guesses = jax.tree.map(lambda a, b: jnp.concatenate([a, b]), guesses, profile.guesses)
        memories = jnp.concatenate([memories, MEMORIES.astype(memories.dtype)])
        noisy = np.pad(noisy, (0, len(MEMORIES)), constant_values=True)

    def start(guess: Guess, memory: Array, noisy: Array) -> Parameters:
        memory = memory if settings.shared_tau else jnp.full(n, memory)
        options: Any = {"zeros": zeros, "noisy": noisy, "waves": 2 * settings.harmonics}
        family = family_of(settings)
        found = valid_start(family, guess.A, guess.Q, memory, evidence.own, fixed={}, **options)
        if not guess.B.size:
            return found
        return found._replace(B=jnp.nan_to_num(guess.B), level=jnp.zeros_like(guess.A[0]))

    joint = regression.covariance if len(regression.covariance) > n else None
    starts = jax.vmap(start)(guesses, memories, noisy)
    setup = Setup(starts, None if profile is None else profile.deviance, problem.count, prior)
    return Terrain(problem, joint), setup, kept
