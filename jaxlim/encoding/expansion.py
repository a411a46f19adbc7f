"""From the model's variables back to those of the data."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from jaxlim import _arguments
from jaxlim._jax.control import as_array
from jaxlim._jax.product import mm
from jaxlim.errors import DataWarning, warn
from jaxlim.preprocess import Pipeline


class Expansion(NamedTuple):
    """From the model's variables to the data's: `matrix @ x`, plus what the model leaves out.

    That is not forecast, so only its variance is kept here. `Discarded` has its structure.
    """

    matrix: Float[Array, "m n"]
    discarded: Float[Array, " m"]  # a variance

    def variance(self, covariance: Array) -> Array:
        """The variance of each of the data's variables."""
        return (mm(self.matrix, covariance) * self.matrix).sum(1) + self.discarded


class Discarded(NamedTuple):
    """What EOFs leave out, as a process: `z @ factor + sqrt(rest) * white noise`.

    Each `z[:, k]` is an autoregression of its own, with variance 1 and the correlation `memory[k]`
    from one row to the next.
    """

    factor: Float[np.ndarray, "r m"]
    memory: Float[np.ndarray, " r"]
    rest: Float[np.ndarray, " m"]


def expansion_of(pipeline: Pipeline | None, weights: Any, dtype: Any) -> Expansion | None:
    """The map to the data's anomalies, or to their index with `weights`. None for the identity."""
    if pipeline is None:
        if weights is None:
            return None
        return Expansion(as_array(weights[None, :], dtype), as_array(np.zeros(1), dtype))
    matrix = np.nan_to_num(pipeline.matrix)
    if weights is None:
        return Expansion(as_array(matrix, dtype), as_array(pipeline.discarded_variance, dtype))
    _arguments.require_concrete(weights, "With preprocessing, index")
    left = discarded_by(pipeline, weights)
    variance = np.zeros(1) if left is None else np.square(left.factor).sum(0) + left.rest
    return Expansion(as_array((weights @ matrix)[None, :], dtype), as_array(variance, dtype))


def discarded_by(pipeline: Pipeline | None, weights: Any = None) -> Discarded | None:
    """What the EOFs of a pipeline leave out of the data, or of their index with `weights`."""
    if pipeline is None or pipeline.explained_variance is None:
        return None
    variance = pipeline.discarded_variance
    factor = pipeline.discarded_factor
    if factor is None:
        factor = np.zeros((0, len(variance)))
        if weights is not None and variance.any():
            warn(
                "This fit was saved without the covariance of what its EOFs discard, so that is "
                "taken as uncorrelated, and the index's spread may be too small. Fit it again.",
                DataWarning,
            )
    memory = pipeline.discarded_memory
    if memory is None:
        memory = np.zeros(len(factor))
    rest = np.maximum(variance - np.einsum("rm,rm->m", factor, factor), 0)
    if weights is None:
        return Discarded(factor, memory, rest)
    return Discarded(factor @ weights[:, None], memory, rest @ weights[:, None] ** 2)
