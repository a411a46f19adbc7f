"""The part of a record that its inputs alone would give."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from jaxlim._jax.compile import is_plain_call, program
from jaxlim._jax.lengths import bucket, first_rows, pad_rows
from jaxlim.statespace.filtering import ModelAndData

WIDE = 8  # variables, from which on a row costs enough to be worth more programs
COSTLY = 20  # variables, from which on even a short record is padded as little as may be


def forced_rows(data: ModelAndData) -> Float[Array, "time n"]:
    """The rows that the model's linear part would give with no noise. `data.x` only counts them."""
    return first_rows(_forced_rows(padded(data)), len(data.x))


def padded(data: ModelAndData, steps: int = 0) -> ModelAndData:
    """The same with a gap at the end, so that records of many lengths share a program.

    Its inputs reach so many `steps` past that end.
    """
    if not is_plain_call():
        return data
    count = len(data.x)
    size = bucket(count, fine=data.model.n >= WIDE)
    if data.model.n >= COSTLY:  # one state of a large model must not cost hundreds of rows
        size = min(size, 1 << (count - 1).bit_length())
    inputs: Any = data.inputs
    if inputs is not None:
        # A mean can reach into later rows. Inputs that end before those keep their last value.
        reach = size + steps + max(math.ceil(data.sampling.delay), 0) + 1
        inputs = np.asarray(inputs)[np.minimum(np.arange(reach), len(inputs) - 1)]
    return replace(
        data,
        x=pad_rows(data.x, size, np.nan),
        slots=pad_rows(data.slots, size),
        inputs=inputs,
        last=pad_rows(data.last, size),
    )


@program
def _forced_rows(data: ModelAndData) -> Float[Array, "time n"]:
    sampled = data.sampled()
    states = data.driven(sampled).forced_path(data.rows().slot)
    return states[:, : sampled.n] * sampled.scale[None, :]
