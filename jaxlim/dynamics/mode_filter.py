"""`mode_filter`: the part of a series that lies in some of a model's modes."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, Int

from jaxlim import _arguments
from jaxlim._jax.compile import program
from jaxlim._jax.control import as_array, is_traced, namespace
from jaxlim._jax.lengths import bucket, first_rows, pad_rows
from jaxlim._jax.product import mm
from jaxlim.dynamics.notes import noted
from jaxlim.dynamics.patterns import times_transpose
from jaxlim.encoding.encode import encode
from jaxlim.encoding.fitted import model_and_labels
from jaxlim.errors import InputError
from jaxlim.fitting.result import Fit
from jaxlim.linalg import expm
from jaxlim.linalg.dense import Matrix
from jaxlim.models.eigenmodes import Modes
from jaxlim.models.lim import AbstractLIM
from jaxlim.statespace.sampling import Sampling


class Places(NamedTuple):
    """Where the middle of a row lies in a model's cycle, for each slot at which one can start."""

    part: Int[Array | np.ndarray, " slot"]
    since: Float[Array | np.ndarray, " slot"]  # the time since that part began


def mode_filter(
    fit: Fit | AbstractLIM,
    x: Any,
    keep: Any = None,
    drop: Any = None,
    *,
    dt: Any = None,
    original: bool = True,
    phase: float | None = None,
) -> Any:
    """The part of the anomalies of `x` that lies in some modes, or all but that part.

    The part is `Σ uₖ vₖᵀ x`, over the patterns `u` and adjoint patterns `v` of those modes. A
    periodic model's follow the cycle. `keep=k` and `drop=k` add up to the anomalies, so `drop`
    also holds what EOFs discard. A row with a gap is NaN: `reconstruct` can fill it first.
    The modes are those of the linear part, and what inputs force is split like the rest.

    Args:
        fit, x, dt, original, phase: as for `forecast`. A stationary model needs no `dt`.
        keep: the numbers of modes in `modes(fit)`, where 0 is the least damped. A mode that
            oscillates brings its conjugate with it.
        drop: likewise, in place of `keep`.

    Returns:
        Anomalies from the fit's mean state, `(time, n)`.

    Examples:
        >>> model = jl.WhiteLIM([[-0.1, 0.9], [0.0, -1.0]], np.eye(2))
        >>> print(np.round(jl.mode_filter(model, [[1.0, 2.0]], keep=[0]), 3) + 0)
        [[3. 0.]]

    References:
        Penland and Matrosova (2006), J. Climate 19, 5796.
    """
    if (keep is None) == (drop is None):
        raise InputError("Give either keep= or drop=, the numbers of modes in jaxlim.modes(fit).")
    model = model_and_labels(fit)[0]
    chosen = _chosen_modes(drop if keep is None else keep, model.n)
    modes = model.modes()
    if not is_traced(modes) and not np.isfinite(modes.adjoints).all():
        raise InputError(
            "A is defective, or too nearly so for its precision: two of its modes have the same "
            "pattern, so a state cannot be split among them. Use float64, or other variables."
        )
    if dt is None and fit is model and not model.period:
        dt = 1.0
    encoded = encode(fit, x, dt=dt, original=original, phase=phase, needs_inputs=False)
    data = encoded.data
    output = encoded.output

    size = bucket(len(data.x))
    places = _places(model, data.sampling) if model.period else None
    padded = pad_rows(data.x, size)
    part = _mode_filter(
        model.A, modes, as_array(chosen), padded, pad_rows(data.slots, size), places
    )
    part = first_rows(part, len(data.x))
    if output.expansion is not None:
        part = times_transpose(part, output.expansion.matrix)
    if keep is None:
        xp = namespace(part)
        part = xp.asarray(encoded.anomalies()) - xp.asarray(part)
    return noted(output.label(output.mask(part), ("time",)), model)


def _places(model: AbstractLIM, sampling: Sampling) -> Places:
    """Variables with windows of their own are taken at the middle of the row itself."""
    middle = sampling.delay - (len(sampling.taps) - 1 + sampling.width) / 2
    middle = 0.5 if sampling.windows else middle
    times = sampling.origin + middle + sampling.spacing * np.arange(sampling.slots)
    count = len(model.A)
    part, share = np.divmod(times * count / sampling.length + 1e-12, 1)
    since = share * model.period / count
    return Places(part.astype(np.int32) % count, since.astype(model.A.dtype))


def _chosen_modes(given: Any, n: int) -> np.ndarray:
    _arguments.require_concrete(given, "The choice of modes")
    if isinstance(given, slice | set):
        given = range(n)[given] if isinstance(given, slice) else list(given)
    numbers = np.asarray(given)
    if numbers.dtype == bool and numbers.shape == (n,):
        return numbers
    whole = numbers.dtype.kind in "iu" or not numbers.size
    if not whole or numbers.ndim > 1 or ((numbers < -n) | (numbers >= n)).any():
        raise InputError(f"The modes have the numbers 0 to {n - 1}, so {given!r} is no choice.")
    return np.isin(np.arange(n), numbers % n)


def _with_partners(chosen: Bool[Array, " mode"], values: Complex[Array, " mode"]) -> Array:
    """The chosen modes, and the conjugate of each."""
    folded = lax.complex(values.real, jnp.abs(values.imag))
    close = 1e-8 + 8 * jnp.finfo(values.dtype).eps
    same = jnp.abs(folded[:, None] - folded[None, :]) <= close * jnp.abs(values)[:, None]
    pairs = same & (values.imag[:, None] * values.imag[None, :] < 0)
    return chosen | (same & (pairs.any(1) & chosen)[None, :]).any(1)


def _projector(A: Matrix, values: Array, right: Array, left: Array, chosen: Array) -> Matrix:
    """`Σ uₖ vₖᵀ`. The vectors are constants, so the derivative is that of perturbation theory."""
    change = mm(left.T, (A - lax.stop_gradient(A)).astype(right.dtype), right)
    kept = chosen.astype(right.dtype)
    gaps = values[:, None] - values[None, :]
    coupling = (kept[:, None] - kept[None, :]) / jnp.where(gaps == 0, 1, gaps)
    return mm(right, jnp.diag(kept) + coupling * change, left.T).real


@program
def _mode_filter(
    A: Array,
    modes: Modes,
    chosen: Bool[Array, " mode"],
    x: Float[Array, "time n"],
    slots: Int[Array, " time"],
    places: Places | None,
) -> Float[Array, "time n"]:
    """The part of `x` in the chosen modes. A row with a gap is NaN."""
    values, right, left = lax.stop_gradient((modes.eigenvalues, modes.patterns, modes.adjoints))
    chosen = _with_partners(chosen, values)
    gap = jnp.isnan(x).any(1, keepdims=True)
    x = jnp.where(gap, 0, x)
    if places is None:
        return jnp.where(gap, jnp.nan, mm(x, _projector(A, values, right, left, chosen).T))

    def at(part: Any, time: Any) -> Matrix:
        # In units in which the patterns are of one size, so that the exponential is accurate.
        size = jnp.abs(right[part]).max(1)
        units = size[:, None] / size[None, :]
        projector = mm(right[part] * chosen.astype(right.dtype)[None, :], left[part].T).real
        step = A[part] / units * time
        return mm(expm(step), projector / units, expm(-step)) * units

    projectors = jax.vmap(at)(places.part, places.since)
    kept = lax.map(lambda row: mm(projectors[row[0]], row[1]), (slots, x), batch_size=256)
    return jnp.where(gap, jnp.nan, kept)
