"""Intervals for any function of a model, from its values on the refits."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxlim import limits
from jaxlim._jax.control import as_array, is_traced, namespace, take
from jaxlim.data.arrays import is_instance
from jaxlim.errors import FitWarning, InputError, warn
from jaxlim.models.lim import AbstractLIM
from jaxlim.validation.refits import Replicates

# Noise raises a maximum, such as a peak of growth, and most where the rivals for it are tied. An
# estimate has already lost that tie, so its refits show too little of the bias. They add a second,
# equal noise to the first, which raises a tied maximum by only √2 - 1 times as much again.
MOST_BIAS = 1 / (math.sqrt(2) - 1)
TIED = 0.7  # if this share of the refits lies above the estimate, a tie is likely
MOST_UNDEFINED = 0.05  # of the refits

Function = Callable[[AbstractLIM], Any]


class Ends(NamedTuple):
    """The two ends of an interval."""

    lower: Any
    upper: Any


def function_bounds(function: Function, replicates: Replicates, level: Any) -> Ends:
    """The interval of each value that `function` returns, in the form in which it does so."""
    estimate = function(replicates.centre)
    leaves, structure = jax.tree.flatten(estimate)
    numbers = _as_numbers(estimate)
    members = len(replicates.ok)
    size = 8 * members * sum(each.size for each in numbers)
    limits.check_bytes(4 * size, "The values of of=", "Return fewer, or use fewer members.")

    if is_traced(replicates, numbers):
        draws = _traced_draws(function, replicates)
    else:
        draws = _host_draws(function, replicates, numbers)
    ends = [interval_about(*pair, level) for pair in zip(numbers, draws, strict=True)]

    def in_form(values: list[Any]) -> Any:
        dtype = replicates.model.A.dtype
        formed = [_like(leaf, value, dtype) for leaf, value in zip(leaves, values, strict=True)]
        return jax.tree.unflatten(structure, formed)

    return Ends(in_form([end.lower for end in ends]), in_form([end.upper for end in ends]))


@np.errstate(all="ignore")  # a value may be constant, or infinite
def interval_about(estimate: Any, draws: Any, level: Any) -> Ends:
    """The interval about an estimate, from its value in each refit. NaN marks a failed one.

    It reaches as far to each side as the draws do to the farther of theirs, and further by the most
    that the bias may be. A positive value whose draws are skewed is treated by its logarithm.
    """
    xp = namespace(estimate, draws, level)
    known = ~xp.isnan(draws)
    count = known.sum(0, dtype=draws.dtype)
    low, median, high = _tails(draws, count, level)
    plain = _widened(estimate, low, median, high)

    positive = (estimate > 0) & ((draws > 0) | ~known).all(0)

    def log(values: Any) -> Any:
        return xp.log(xp.where(xp.broadcast_to(positive, values.shape), values, 1))

    by_ratio = _widened(*map(log, (estimate, low, median, high)))
    skewed = positive & (_lopsidedness(log(draws)) < _lopsidedness(draws))
    tied = (draws > estimate[None]).sum(0, dtype=draws.dtype) > TIED * count
    lower = xp.where(skewed, xp.maximum(plain.lower, 0), plain.lower)
    lower = xp.where(skewed & ~tied, xp.exp(by_ratio.lower), lower)
    upper = xp.where(skewed, xp.exp(by_ratio.upper), plain.upper)

    # No error can be measured from infinity, such as the period of a mode that does not oscillate.
    infinite = xp.isinf(estimate) | xp.isinf(low) | xp.isinf(high)
    return Ends(
        xp.where(infinite, xp.minimum(low, estimate), lower),
        xp.where(infinite, xp.maximum(high, estimate), upper),
    )


def _tails(draws: Any, count: Any, level: Any) -> list[Any]:
    """The quantiles at the two ends of the level, and the median between them.

    The k-th of m draws has k / (m + 1) of their law below it.
    """
    xp = namespace(draws, level)
    ordered = xp.sort(draws, axis=0)  # NaN goes last

    def quantile(share: Any) -> Any:
        place = xp.clip(share * (count + 1) - 1, 0, xp.maximum(count - 1, 0))
        below, above = (
            xp.take_along_axis(ordered, whole.astype(np.int32)[None], axis=0)[0]
            for whole in (xp.floor(place), xp.ceil(place))
        )
        between = below + (place % 1) * (above - below)
        return xp.where(xp.isinf(below), below, xp.where(xp.isinf(above), above, between))

    return [quantile(share) for share in ((1 - level) / 2, 0.5, (1 + level) / 2)]


def _widened(estimate: Any, low: Any, median: Any, high: Any) -> Ends:
    xp = namespace(estimate, median)
    reach = xp.maximum(high - median, median - low)
    bias = MOST_BIAS * (median - estimate)
    return Ends(estimate - reach - xp.maximum(bias, 0), estimate + reach - xp.minimum(bias, 0))


def _lopsidedness(draws: Any) -> Any:
    """The size of the skewness along the first axis."""
    xp = namespace(draws)
    known = ~xp.isnan(draws)
    count = known.sum(0, keepdims=True, dtype=draws.dtype)
    deviations = xp.where(known, draws - xp.nansum(draws, 0, keepdims=True) / count, 0)
    deviations = deviations / xp.abs(deviations).max(0, keepdims=True)
    return xp.abs((deviations**3).sum(0)) / (deviations**2).sum(0) ** 1.5


def _host_draws(function: Function, replicates: Replicates, estimate: list[Any]) -> list[Any]:
    """One plain call for each refit, so that the function may use NumPy, or anything else."""
    refits = jax.device_get(replicates.refits)
    usable = np.flatnonzero(replicates.ok).tolist()
    draws = [np.full((len(usable), *each.shape), np.nan) for each in estimate]
    for place, member in enumerate(usable):
        try:
            values = function(jax.device_put(take(refits, member)))
        except InputError:  # such as an analysis that refuses this model
            continue
        numbers = _as_numbers(values)
        if [each.shape for each in numbers] != [each.shape for each in estimate]:
            raise InputError(
                "of= must return the same shape for every model, but that for a refit differs "
                "from that for the fit. Pad its result with NaN, or return one value."
            )
        for table, value in zip(draws, numbers, strict=True):
            table[place] = value

    lost = (
        np.isnan(table).mean(0) * ~np.isnan(e) for table, e in zip(draws, estimate, strict=True)
    )
    share = max(np.max(each, initial=0) for each in lost)
    if share > MOST_UNDEFINED:
        warn(
            f"of= has no value for {share:.0%} of the refits. They are left out, so the interval "
            "holds only where it has one.",
            FitWarning,
        )
    return draws


def _traced_draws(function: Function, replicates: Replicates) -> list[Array]:
    def values(refit: AbstractLIM, ok: Array) -> list[Array]:
        return [jnp.where(ok, each, jnp.nan) for each in _as_numbers(function(refit))]

    return jax.vmap(values)(replicates.refits, replicates.ok)


def _as_numbers(result: Any) -> list[Any]:
    """The leaves of a function's result, as real arrays."""
    leaves = [leaf if is_traced(leaf) else np.asarray(leaf) for leaf in jax.tree.leaves(result)]
    if any(leaf.dtype.kind == "c" for leaf in leaves):
        raise InputError("of= returned complex numbers. Return their .real, .imag or abs().")
    if not leaves or any(leaf.dtype.kind not in "biuf" for leaf in leaves):
        raise InputError(
            f"of= must return a number, an array or a dict of these, not a {type(result).__name__}."
        )
    return [
        leaf if is_traced(leaf) and leaf.dtype.kind == "f" else leaf.astype(float)
        for leaf in leaves
    ]


def _like(leaf: Any, values: Any, dtype: Any) -> Any:
    """Values in the form of one leaf of the function's result, with any labels that it has."""
    if is_instance(leaf, "xarray", "DataArray"):
        return leaf.copy(data=values)
    if is_instance(leaf, "pandas", "Series", "DataFrame"):
        return type(leaf)(values, *leaf.axes)
    return as_array(values, dtype)
