"""The kinds of noise that `fit_lim` tries, and how it chooses among their maxima."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxlim._jax.control import select
from jaxlim.fitting.likelihood.maximum import Maximum
from jaxlim.fitting.likelihood.parameterisation import Parameters
from jaxlim.fitting.settings import COLOR_LEVEL, Choice, Settings, noise_threshold
from jaxlim.linalg.dense import Scalar
from jaxlim.models.lim import FAMILIES, AbstractLIM
from jaxlim.models.white_or_colored import WhiteOrColored


class NoiseKind(NamedTuple):
    """A kind of noise to try."""

    remembers: bool  # whether the forcing has a memory
    noisy: bool  # whether there is measurement noise


class Attempt(NamedTuple):
    """A search that has been made."""

    start: Parameters
    maximum: Maximum


class Chosen(NamedTuple):
    """The attempt that the data support, the evidence, and whether it has measurement noise."""

    attempt: Attempt
    choice: Choice
    noisy: Array


def family_of(settings: Settings) -> type[AbstractLIM]:
    """The family that is searched."""
    return WhiteOrColored if settings.compares_noise else FAMILIES[settings.noise]


def has_memory(settings: Settings) -> bool:
    """Whether the noise of that family has a memory."""
    return any(row.is_memory for row in family_of(settings).parameters)


def noise_kinds(settings: Settings) -> list[NoiseKind]:
    """By default four: white and colored, first without measurement noise and then with it."""
    memories = [False, True] if settings.compares_noise else [has_memory(settings)]
    noises = [False, True] if settings.measurement_noise is None else [settings.measurement_noise]
    return [NoiseKind(memory, noisy) for noisy in noises for memory in memories]


def choose(tried: list[Attempt], count: Scalar, settings: Settings) -> Chosen:
    """Choose among one attempt for each of `noise_kinds`: first the color, and then the rest."""
    nothing = jnp.full_like(count, jnp.nan)
    noisy = jnp.asarray(bool(settings.measurement_noise))
    options = [Chosen(attempt, Choice(nothing, nothing, nothing), noisy) for attempt in tried]
    if settings.compares_noise:
        options = []
        for white, colored in zip(tried[::2], tried[1::2], strict=True):
            statistic, p_value = color_test(white.maximum, colored.maximum, count)
            taken = (p_value < COLOR_LEVEL) | (settings.noise == "colored")
            choice = Choice(statistic, p_value, nothing)
            options.append(Chosen(select(taken, colored, white), choice, noisy))
    if len(options) == 1:
        return options[0]

    without, allowing = options
    rise = allowing.attempt.maximum.log_posterior - without.attempt.maximum.log_posterior
    gain = jnp.maximum(2 * count * rise, 0)
    noisy = gain > noise_threshold(without.attempt.start.model.n, count)
    best = select(noisy, allowing, without)
    return Chosen(best.attempt, best.choice._replace(noise_statistic=gain), noisy)


def color_test(white: Maximum, colored: Maximum, count: Scalar) -> tuple[Scalar, Scalar]:
    """Twice the log of the ratio of the maxima, and the chance of as much under white noise.

    Under shrinkage these are maxima of the likelihood times one and the same prior, and the law
    below is then approximate.

    `tau = 0` is a boundary, so with one `tau` the statistic is zero half the time, and else
    chi-squared with one degree. With one for each variable, the chance is an upper bound.
    """
    statistic = jnp.maximum(2 * count * (colored.log_posterior - white.log_posterior), 0)
    degrees = colored.parameters.model.values()["tau"].size
    positive = jnp.where(statistic > 0, statistic, 1)
    if degrees == 1:
        tail = lax.erfc(jnp.sqrt(positive / 2)) / 2
    else:
        tail = lax.igammac(jnp.full_like(positive, degrees / 2), positive / 2)
    return statistic, jnp.where(statistic > 0, tail, 1 + statistic)  # NaN stays NaN
