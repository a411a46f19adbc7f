"""The searches that `fit_lim` makes, each planned from the maxima that were found before it.

They come in this order: one for each kind of noise, more from other memories, one without the
prior, and the polish of the kind that is chosen.
"""

from itertools import count
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxlim._jax.compile import program
from jaxlim._jax.control import select, take
from jaxlim.fitting.likelihood.choice import (
    Attempt,
    NoiseKind,
    choose,
    has_memory,
    noise_kinds,
)
from jaxlim.fitting.likelihood.maximum import MAX_STEPS, Effort, Maximum, typical_memory
from jaxlim.fitting.likelihood.memories import LONG, MEMORIES, alternatives
from jaxlim.fitting.likelihood.parameterisation import Parameters, Prior
from jaxlim.fitting.likelihood.searches import Plan, Search
from jaxlim.fitting.likelihood.shrinkage import relaxing_weights, strength_count
from jaxlim.fitting.settings import Settings
from jaxlim.linalg.dense import Scalar
from jaxlim.models.white_or_colored import WhiteOrColored

BETTER = 0.5  # in the log posterior: by how much another maximum must beat the first
SOME_DOUBT = 0.25
UNSHRUNK_STEPS = 200  # a short record may have no maximum without the prior


class Setup(NamedTuple):
    """Where the searches can start: for each kind of noise, and then for each of `MEMORIES`."""

    starts: Parameters
    deviance: Array | None  # the rough profile over those memories
    samples: Scalar
    prior: Prior | None


class Numbers(NamedTuple):
    """The number of each search, by which its maximum is found. By default there are ten."""

    kinds: list[int]  # one for each of `noise_kinds`
    other_memories: list[list[int]]  # two more for each of those kinds, if it has a memory
    without_prior: int | None
    polish: int

    @classmethod
    def of(cls, settings: Settings) -> "Numbers":
        """Counted in the order in which the searches run."""
        counter = count()
        kinds = noise_kinds(settings)
        return cls(
            [next(counter) for _ in kinds],
            [[next(counter), next(counter)] if kind.remembers else [] for kind in kinds],
            next(counter) if settings.shrink else None,
            next(counter),
        )


def stages_of(settings: Settings) -> list[list[int]]:
    """The numbers of the searches, in the stages in which they can run side by side."""
    numbers = Numbers.of(settings)
    stages = [numbers.kinds]
    if settings.compares_noise:  # a colored search goes on from the white one
        white = numbers.kinds[::2]  # the two take turns in `noise_kinds`
        colored = numbers.kinds[1::2]
        stages = [white, colored]
    stages.append([number for pair in numbers.other_memories for number in pair])
    if numbers.without_prior is not None:
        stages.append([numbers.without_prior])
    stages.append([numbers.polish])
    return [stage for stage in stages if stage]


@program(static=("settings", "exact"), share="minor")
def plan_searches(
    setup: Setup, unshrunk: Any, found: Maximum, settings: Settings, exact: bool
) -> Plan:
    """Every search, as the maxima `found` so far would have it.

    This is called again before each stage. A search that has not run yet has a log posterior of
    minus infinity in `found`, so nothing chooses it.
    """
    setup = lax.stop_gradient(setup)
    numbers = Numbers.of(settings)
    tried = [Attempt(take(setup.starts, k), take(found, k)) for k in numbers.kinds]
    searches = _first_searches(setup, tried, settings)

    noisy = choose(tried, setup.samples, settings).noisy
    for k, kind in enumerate(noise_kinds(settings)):
        if not kind.remembers:
            continue
        # The profile is that of plain colored noise, in rows that are complete and do not overlap.
        trusted = settings.compares_noise and not (
            exact or kind.noisy or settings.sampling.is_running
        )
        wanted = noisy | (not kind.noisy)  # with measurement noise, only if that is ahead so far
        others = _other_searches(setup, tried[k], kind, trusted, wanted)
        for search, number in zip(others, numbers.other_memories[k], strict=True):
            other = Attempt(search.start, take(found, number))
            tried[k] = _better(tried[k], other, setup.samples)
        searches += others

    chosen = choose(tried, setup.samples, settings)
    best = chosen.attempt
    polish = _search(setup, best.start, Effort.of(best.start))._replace(point=best.maximum.point)
    if numbers.without_prior is not None:
        doubt = _doubt_of_prior(best.maximum.parameters, settings, exact)
        searches.append(_search_without_prior(setup, best, needed=unshrunk | (doubt > 0)))
        polish = _relaxed(polish, setup, best.maximum, take(found, numbers.without_prior), doubt)
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *searches, polish)
    return Plan(stacked, chosen.choice)


def _search(setup: Setup, start: Parameters, effort: Effort) -> Search:
    """A search from `start` itself, under the whole prior."""
    origin = jnp.zeros(len(start.carried_over()), start.dtype)
    if setup.prior is None:
        return Search(start, origin, effort, None)
    return Search(start, origin, effort, jnp.ones(strength_count(setup.prior), start.dtype))


def _first_searches(setup: Setup, tried: list[Attempt], settings: Settings) -> list[Search]:
    """A rough search for each kind of noise."""
    rough = Effort.of(tried[0].start, polish=False)
    searches = [_search(setup, attempt.start, rough) for attempt in tried]
    if settings.compares_noise:
        # A colored search begins as far from its start as the white one ended from its own.
        for k in range(1, len(tried), 2):
            white = tried[k - 1].maximum
            rival = white.log_posterior if settings.noise == "auto" else rough.rival
            point = white.point * tried[k].start.carried_over()
            searches[k] = searches[k]._replace(point=point, effort=rough._replace(rival=rival))
    return searches


def _other_searches(
    setup: Setup, first: Attempt, kind: NoiseKind, trusted: bool, wanted: Array
) -> list[Search]:
    """Two searches from other memories than that of the `first` maximum."""
    assert setup.deviance is not None
    model = first.maximum.parameters.model
    others = alternatives(setup.deviance, typical_memory(model), model.A, setup.samples, trusted)
    kind_count = len(setup.starts.amplitudes) - len(MEMORIES)  # their starts come first
    searches = []
    for index, worthwhile in zip(others.places, others.worthwhile, strict=True):
        start = take(setup.starts, kind_count + index)
        if not kind.noisy:
            start = start._replace(measurement_variance=jnp.zeros_like(start.measurement_variance))
        steps = jnp.where(worthwhile & wanted, np.int32(MAX_STEPS), np.int32(0))
        effort = Effort(steps, polish=np.False_, rival=first.maximum.log_posterior)
        searches.append(_search(setup, start, effort))
    return searches


def _better(first: Attempt, other: Attempt, samples: Scalar) -> Attempt:
    gain = samples * (other.maximum.log_posterior - first.maximum.log_posterior)
    return select(gain > BETTER, other, first)


def _search_without_prior(setup: Setup, best: Attempt, needed: Array) -> Search:
    """A rough search that goes on from the best maximum, with the prior turned off."""
    steps = jnp.where(needed, np.int32(UNSHRUNK_STEPS), np.int32(0))
    effort = Effort.of(best.start, polish=False)._replace(steps=steps)
    search = _search(setup, best.maximum.parameters, effort)
    return search._replace(weights=jax.tree.map(jnp.zeros_like, search.weights))


def _relaxed(polish: Search, setup: Setup, best: Maximum, free: Maximum, doubt: Array) -> Search:
    """The polish, or if the `free` maximum shows the prior to be too tight, one under a looser."""
    assert setup.prior is not None
    gain = 2 * setup.samples * (free.log_posterior - best.log_posterior)
    gain = jnp.where(doubt > 0, doubt * gain, 0)
    weights = relaxing_weights(setup.prior, free.parameters, gain, setup.samples)
    afresh = _search(setup, free.parameters, polish.effort)._replace(weights=weights)
    return select((weights < 1).any(), afresh, polish)


def _doubt_of_prior(parameters: Parameters, settings: Settings, exact: bool) -> Array:
    """How much the evidence against the prior counts, from 0 to 1.

    The regression behind the prior is unreliable under a long memory, and somewhat so with inputs
    or missing cells. Elsewhere it stands, since real records forecast better under it even where
    their likelihood favours a looser one.
    """
    doubt = jnp.asarray(SOME_DOUBT if exact or parameters.B is not None else 0, parameters.dtype)
    model = parameters.model
    if not has_memory(settings):
        return doubt
    if isinstance(model, WhiteOrColored):
        model = model.as_colored()
    return jnp.where(typical_memory(model) > LONG, 1, doubt)
