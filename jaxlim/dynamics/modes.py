"""`modes` and `noise_modes`: the patterns of the dynamics and of the forcing."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxlim._jax.compile import program
from jaxlim._result import AbstractResult
from jaxlim.dynamics.notes import linear_part_note
from jaxlim.dynamics.patterns import expanded, with_positive_peak
from jaxlim.encoding.fitted import model_and_labels
from jaxlim.fitting.result import Fit
from jaxlim.linalg.dense import Matrix, Scalar
from jaxlim.linalg.symmetric import eigh
from jaxlim.models.eigenmodes import Modes, label_patterns, normalised
from jaxlim.models.lim import AbstractLIM


class NoiseModes(AbstractResult):
    """The eigenvalues of `Q`, largest first, and the patterns of forcing, `(n, mode)`.

    For labelled data the patterns are in xarray, with the dimension `mode` last.
    `negative_share` is the sum of the negative eigenvalues' sizes over the sum of all sizes.
    For a periodic model, each of these leads with the part of the cycle.

    Examples:
        >>> model = jl.WhiteLIM([[-0.5, 5.0], [0.0, -1.0]], np.diag([1.0, 3.0]))
        >>> print(jl.noise_modes(model).negative_share)
        0.0
    """

    eigenvalues: Float[Array, " mode"]
    patterns: Any
    negative_share: Scalar


def modes(fit: Fit | AbstractLIM, *, original: bool = True) -> Modes:
    """The modes of a fit, with patterns in the variables, units and grid of the data.

    If `original` is false, the patterns stay in the model's own variables. For labelled data
    they are in xarray, with the dimension `mode` last. A periodic model has Floquet modes, whose
    patterns lead with `phase`. With quadratic terms, these are the modes of the linear part.

    Returns:
        A `Modes`, with eigenvalues, patterns and adjoint patterns, the least damped first.

    Examples:
        >>> model = jl.WhiteLIM([[-0.5, 5.0], [0.0, -1.0]], np.diag([1.0, 3.0]))
        >>> print(np.round(jl.modes(model).decay_times, 3))
        [2. 1.]
    """
    model, labels = model_and_labels(fit)
    found = model.modes()
    if original and labels.preprocessing is not None:
        found = _mapped(found, labels.preprocessing.matrix, labels.preprocessing.projection)
    layout = labels.layout(original) if labels.labelled else None
    return replace(found.labelled(layout, labels.time_unit), note=linear_part_note(model))


@program
def _mapped(found: Modes, back: Any, projection: Any) -> Modes:
    """Modes in the variables of the data, normalised again. `back` has rows of NaN on land."""
    dtype = found.patterns.dtype
    land = jnp.isnan(back[:, :1])
    patterns = expanded(jnp.where(land, 0, back).astype(dtype), found.patterns)
    adjoints = expanded(projection.T.astype(dtype), found.adjoints)
    # One pattern runs through all phases, and has unit norm on average.
    phases = patterns.size // back.size
    stacked = patterns.reshape(-1, back.shape[1])
    unit = normalised(stacked)
    size = (unit.conj() * stacked).sum(0) / phases**0.5
    patterns = unit.reshape(patterns.shape) * phases**0.5
    adjoints = adjoints * jnp.broadcast_to(size, adjoints.shape)

    land = jnp.broadcast_to(land, patterns.shape)
    patterns = jnp.where(land, complex(np.nan, np.nan), patterns)
    adjoints = jnp.where(land, complex(np.nan, np.nan), adjoints)
    return replace(found, patterns=patterns, adjoints=adjoints)


def noise_modes(fit: Fit | AbstractLIM, *, original: bool = True) -> NoiseModes:
    """The eigenvalues of `Q`, which must not be negative, and the patterns of the forcing.

    The patterns are orthonormal in the model's variables. Unless `original` is false they are
    mapped back to those of the data, where `eigenvalue * pattern²` is a mode's share of `Q`.

    Returns:
        A `NoiseModes`, the largest first.

    Examples:
        >>> model = jl.WhiteLIM([[-0.5, 5.0], [0.0, -1.0]], np.diag([1.0, 3.0]))
        >>> print(np.round(jl.noise_modes(model).eigenvalues, 3))
        [3. 1.]
    """
    model, labels = model_and_labels(fit)
    found = _noise_modes(model.Q)
    patterns = found.patterns
    if original and labels.preprocessing is not None:
        patterns = expanded(jnp.asarray(labels.preprocessing.matrix, patterns.dtype), patterns)
    layout = labels.layout(original) if labels.labelled else None
    return replace(found, patterns=label_patterns(patterns, layout))


@program
def _noise_modes(Q: Matrix) -> NoiseModes:
    """The eigenvalues and eigenvectors of `Q`, or of each of a stack."""
    if Q.ndim > 2:
        return jax.vmap(_noise_modes)(Q)
    values, vectors = eigh(Q, graded=True)
    share = jnp.maximum(-values, 0).sum() / jnp.abs(values).sum()
    return NoiseModes(values[::-1], with_positive_peak(vectors[:, ::-1]), share)
