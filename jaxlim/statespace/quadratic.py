"""The force of quadratic terms, as it is held over a step of the filter.

The filter and forecasts know the state only as a Gaussian. They hold the force that is expected
in the middle of each step, by that step's own linear forecast, and keep the linear covariance.
"""

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jax.scipy.stats import norm
from jaxtyping import Array, Float

from jaxlim._jax.product import mm
from jaxlim.linalg.dense import Matrix
from jaxlim.statespace.kalman import Gaussian, Step
from jaxlim.statespace.sampling import Sampling
from jaxlim.statespace.steps import SampledSystem, observed

if TYPE_CHECKING:
    from jaxlim.models.terms import Terms

FAR = 10.0  # standard deviations: a Gaussian has no weight beyond a bound that is so far away


def weigh(coefficients: Float[Array, "n n n"], products: Matrix) -> Float[Array, " n"]:
    """The force of these products."""
    return (coefficients * products[None]).sum((1, 2))


def middle_of_step(
    sampled: SampledSystem, sampling: Sampling, belief: Gaussian, linear: Step
) -> Gaussian:
    """The law of the mean of `x` at the two ends of a step, in the units of the data."""
    first = sampling.sums(sampled.n)
    own = slice(first, first + sampled.n)
    now = jnp.eye(sampled.n, len(belief.mean), first, belief.mean.dtype)
    both_ends = now + linear.propagator[own]
    mean = mm(both_ends, belief.mean)
    if linear.offset is not None:
        mean = mean + linear.offset[own]
    covariance = mm(both_ends, belief.covariance, both_ends.T) + linear.noise[own, own]
    return Gaussian(sampled.scale * mean / 2, observed(covariance, sampled.scale) / 4)


def usual_products(
    terms: "Terms", sampled: SampledSystem, sampling: Sampling
) -> Float[Array, "slot n n"]:
    """The mean of the products in the middle of the step from each slot."""

    def in_slot(covariance: Matrix, propagator: Matrix, noise: Matrix) -> Matrix:
        climate = Gaussian(jnp.zeros_like(covariance[0]), covariance)
        middle = middle_of_step(sampled, sampling, climate, Step(propagator, None, noise))
        return mean_products(terms, middle.covariance)

    return jax.vmap(in_slot)(sampled.covariance, *sampled.steps)


def mean_products(terms: "Terms", covariance: Matrix) -> Matrix:
    """`<x xᵀ>` of the clipped `x`, from the `covariance` that the noise alone gives it."""
    assert terms.bounds is not None
    if terms.forced is not None:
        covariance = covariance + terms.forced
    return expected_products(Gaussian(jnp.zeros_like(covariance[0]), covariance), terms.bounds)


def expected_products(x: Gaussian, bounds: Float[Array, "2 n"]) -> Matrix:
    """The expectation of `clip(x) clip(x)ᵀ`.

    The mean of each clipped value is exact. About it, the clip is taken for its best linear
    approximation, whose slope is the chance of lying within the bounds.
    """
    variance = jnp.diagonal(x.covariance)
    least = jnp.finfo(variance.dtype).eps * jnp.square(bounds[1] - bounds[0])
    std = jnp.sqrt(jnp.where(variance > 0, variance, least))
    edges = jnp.clip((bounds - x.mean[None, :]) / std[None, :], -FAR, FAR)
    below = norm.cdf(edges)

    # Each bound is a corner in the clip, which the spread rounds off by so much.
    rounding = norm.pdf(edges) - edges * jnp.where(edges < 0, -below, 1 - below)
    mean = jnp.clip(x.mean, *bounds) + std * (rounding[0] - rounding[1])
    slope = below[1] - below[0]
    return jnp.outer(mean, mean) + x.covariance * jnp.outer(slope, slope)
