"""The likelihood of complete rows, from Gram matrices. Its cost does not grow with the record."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxlim._jax.product import mm
from jaxlim.fitting.likelihood.row_steps import row_steps
from jaxlim.linalg.dense import Scalar
from jaxlim.models.lim import AbstractLIM
from jaxlim.statespace.kalman import Gaussian, Observation, Step, Update, kalman
from jaxlim.statespace.sampling import Sampling
from jaxlim.statespace.steps import over_phases, picked
from jaxlim.statistics.sums import Grams


class _Place(NamedTuple):
    """One place in a window of successive rows."""

    coefficients: Array  # which pick that row's columns out of the window
    slot: Array
    gram: Array  # of the windows that end here
    windows: Array  # how many those are


def gram_deviance(
    model: AbstractLIM,
    measurement_variance: Float[Array, " n"],
    grams: Grams,
    sampling: Sampling,
    level: Float[Array, " n"] | None = None,
) -> Scalar:
    """Minus twice the log density of each row given its last few, without the constant term.

    The Kalman filter runs along one window of rows for each phase, but not on their values. The
    innovation of the last row is linear in the window `w`: it is `v = E w`. Filtering the columns
    of an identity matrix in place of `w` gives `E`, and with it the covariance `S` of `v`. Over all
    windows `Σ vᵀ S⁻¹ v = tr(S⁻¹ E G Eᵀ)`, where `G = Σ w wᵀ` is the Gram matrix. The shorter
    windows at the start of a run are read off the earlier places in the same way.

    For a model with inputs, the columns of a row are its values, then the inputs that act in the
    step after it, and then a 1, which carries the mean `level`.
    """
    n = model.n
    table = row_steps(model, sampling)
    grams = grams.by_phase()
    length = grams.counts.shape[1]
    width = grams.sums.shape[-1]
    coefficients = jnp.eye(width, dtype=grams.sums.dtype).reshape(length, -1, width)

    def observation(place: _Place) -> Observation:
        values = place.coefficients[:n]
        if level is not None:
            values = values - jnp.outer(level, place.coefficients[-1])
        return Observation(values, None, measurement_variance)

    def step(place: _Place, belief: Gaussian) -> Step:
        return picked(table, place.slot).step(place.coefficients[n:-1])

    def deviance(place: _Place, update: Update) -> Scalar:
        squares = mm(update.innovation, place.gram, update.innovation.T)
        return place.windows * update.log_det + (update.precision * squares).sum()

    def along_window(slots: Array, grams: Grams) -> Scalar:
        covariance = picked(table.start, slots[0])
        start = Gaussian(jnp.zeros((len(covariance), width), covariance.dtype), covariance)
        places = _Place(coefficients, slots, grams.sums, grams.counts)
        return kalman(step, observation, start, places, deviance).readings.sum()

    # A window counts at the phase of its last row but one, from which its last step starts.
    rows_from_there = np.arange(length) - (length - 2)
    slots = sampling.ahead(rows_from_there).T
    return over_phases(along_window)(slots, grams).sum()
