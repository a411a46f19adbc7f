"""What a Gaussian forecast says of terciles and thresholds, and what it scores.

These work in NumPy where the values can be read, so that they compile nothing.
"""

import math
from typing import Any

import jax.scipy.special
import numpy as np
from jaxtyping import Float

from jaxlim._jax.control import is_traced, namespace

TERCILE = 0.4307272992954576  # a third of a standard normal law lies above this


def _below(z: Any) -> Any:
    """The chance that a standard normal number lies below `z`."""
    if is_traced(z):
        return jax.scipy.special.ndtr(z)
    from scipy.special import ndtr

    return ndtr(z)


def exceedance(excess: Any, std: Any) -> Any:
    """The chance of a value above a threshold, which the mean exceeds by `excess`."""
    xp = namespace(excess, std)
    excess = xp.asarray(excess)
    absent = xp.isnan(excess) | xp.isnan(std)
    certain = xp.asarray(std) == 0
    # What is masked stays out of the division, or its NaN would spoil every derivative.
    chance = _below(xp.where(absent, 0, excess) / xp.where(absent | certain, 1, std))
    chance = xp.where(certain, (excess > 0).astype(chance.dtype), chance)
    return xp.where(absent, np.nan, chance)


def between(over_lower: Any, over_upper: Any, std: Any) -> Any:
    """The chance of a value between two edges, which the mean exceeds by so much."""
    xp = namespace(over_lower, over_upper, std)
    # The difference of the two smaller tails keeps its digits far from the edges.
    low = exceedance(over_lower, std) - exceedance(over_upper, std)
    high = exceedance(-over_upper, std) - exceedance(-over_lower, std)
    return xp.where((over_upper > 0) & (std > 0), high, low)


def terciles(anomaly: Any, std: Any, climate_std: Any) -> Float[Any, "time lead 3 n"]:
    """The chances of the lower, middle and upper third of a centred normal climate."""
    xp = namespace(anomaly, std, climate_std)
    anomaly = xp.asarray(anomaly)
    edge = TERCILE * xp.asarray(climate_std)
    below = exceedance(-anomaly - edge, std)
    above = exceedance(anomaly - edge, std)
    # The difference of the two smaller tails, which keeps its digits far from normal.
    near = exceedance(edge - xp.abs(anomaly), std) - xp.minimum(below, above)
    return xp.stack([below, near, above], axis=-2)


def tercile_of(anomaly: Any, climate_std: Any) -> Any:
    """0, 1 or 2, for an outcome below, near or above normal."""
    edge = TERCILE * climate_std
    return (anomaly >= -edge).astype(np.int8) + (anomaly >= edge).astype(np.int8)


def signal_to_noise(anomaly: Any, std: Any) -> Any:
    """The size of a forecast anomaly over its spread. Infinite where the forecast is certain."""
    xp = namespace(anomaly, std)
    certain = xp.asarray(std) == 0
    return xp.where(certain, xp.inf, xp.abs(anomaly) / xp.where(certain, 1, std))


def crps(error: Any, std: Any) -> Any:
    """The continuous ranked probability score of a normal forecast that errs by `error`."""
    xp = namespace(error, std)
    z = error / std
    density = xp.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
    return std * (z * (2 * _below(z) - 1) + 2 * density - 1 / math.sqrt(math.pi))
