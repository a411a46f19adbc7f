"""A model's steps as both likelihoods take them: for standardised variables, in samples."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxlim._jax.product import mm
from jaxlim.models.lim import AbstractLIM
from jaxlim.statespace.kalman import Step
from jaxlim.statespace.offsets import hold
from jaxlim.statespace.sampling import Sampling
from jaxlim.statespace.steps import sample_system
from jaxlim.statespace.system import LinearSystem

RATE_DOUBLINGS = 16  # which allow rates up to 2¹⁴ a sample


class RowSteps(NamedTuple):
    """A table with an entry for each slot of the cycle, or one such entry.

    Attributes:
        propagator, noise: from a row to the next. A mean has no effect on the next state, so the
            propagator has no columns for it.
        start: the covariance of the state where nothing earlier is known.
        input_gain: the offset for the inputs that act during the step, or None.
    """

    propagator: Array
    noise: Array
    start: Array
    input_gain: Array | None

    def step(self, inputs: Float[Array, "input *column"]) -> Step:
        """The step of one entry."""
        offset = None if self.input_gain is None else mm(self.input_gain, inputs)
        return Step(self.propagator, offset, self.noise)


def row_steps(model: AbstractLIM, sampling: Sampling) -> RowSteps:
    """The table for a record with this sampling."""
    n = model.n
    system = model.system(jnp.ones(n, model.A.dtype))
    sampled = sample_system(system, 1.0, sampling, partial(LinearSystem.step, limit=RATE_DOUBLINGS))
    spent = n if sampling.intervals else 0
    table = RowSteps(
        sampled.steps.propagator[..., spent:], sampled.steps.noise, sampled.covariance, None
    )
    if model.terms.B is None:
        return table

    # What earlier inputs have done is unknown. It is at most as large as the variables themselves.
    size = table.start.shape[-1]
    forced = np.diag(np.arange(size) < sampling.sums(n) + n).astype(model.A.dtype)
    gains = hold(system, 1.0, sampling).gains.swapaxes(1, 2)
    input_gain = mm(gains.reshape(-1, n), model.terms.B).reshape(len(gains), size, -1)
    return table._replace(start=table.start + forced[None], input_gain=input_gain)
