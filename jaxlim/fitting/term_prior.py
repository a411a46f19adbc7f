"""The prior of the quadratic terms, found from the record by MacKay's evidence iteration.

Each coefficient has a Gaussian prior about zero. Its variance is one strength, times a factor for
the target and one for each of the two sources. So a variable that is clearly nonlinear keeps its
terms, while the others lose theirs. (MacKay 1992, Neural Computation 4, 415.)
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxlim._jax.product import mm
from jaxlim.linalg.dense import Matrix, eye_like, inv, sym
from jaxlim.linalg.symmetric import eigh

ROUNDS = 15
TIE = 1.0  # a factor is pulled towards 1 with the weight of so many well determined terms
FAINTEST = 1e-8  # times the sampling variance: such a prior leaves nothing of a coefficient
VAGUE = 1e4  # times the sampling variance: such a prior changes only what the record leaves open
STRETCHES = 32

Vector = Float[Array, " term"]


class Posterior(NamedTuple):
    """The posterior covariance, with each coefficient in units of its prior's standard deviation.

    Attributes:
        solve: multiplies a vector by it.
        left: its diagonal, which is the share of the prior's variance that the record leaves.
        determined: one less that, found without cancellation.
    """

    solve: Callable[[Vector], Vector]
    left: Vector
    determined: Vector


class Dense(NamedTuple):
    """The Gram matrix of a few terms."""

    matrix: Matrix

    def diagonal(self) -> Vector:
        """The information on each term, if the others were known."""
        return jnp.diagonal(self.matrix)

    def posterior(self, prior: Vector) -> Posterior:
        """For a prior with these standard deviations."""
        weight = self.matrix * jnp.outer(prior, prior)
        covariance = sym(inv(eye_like(weight) + weight))
        determined = (covariance * weight).sum(1)
        return Posterior(lambda v: mm(covariance, v), jnp.diagonal(covariance), determined)


class Separable(NamedTuple):
    """A Gram matrix of all the terms that is a Kronecker product, as their prior is too.

    A posterior then costs two small eigenproblems, and not the cube of the number of terms.
    """

    by_target: Float[Array, "n n"]
    by_pair: Float[Array, "pair pair"]

    def diagonal(self) -> Vector:
        """The information on each term, if the others were known."""
        return jnp.outer(jnp.diagonal(self.by_target), jnp.diagonal(self.by_pair)).ravel()

    def posterior(self, prior: Vector) -> Posterior:
        """For a prior with these standard deviations."""
        table = prior.reshape(len(self.by_target), -1)
        of_target = table[:, 0]
        of_pair = table[0] / table[0, 0]
        target_weights, U = eigh(self.by_target * jnp.outer(of_target, of_target))
        pair_weights, V = eigh(self.by_pair * jnp.outer(of_pair, of_pair))
        weights = jnp.outer(jnp.maximum(target_weights, 0), jnp.maximum(pair_weights, 0))

        def solve(vector: Vector) -> Vector:
            turned = mm(U.T, vector.reshape(table.shape), V)
            return mm(U, turned / (1 + weights), V.T).ravel()

        def diagonal_of(eigenvalues: Array) -> Vector:
            return mm(jnp.square(U), eigenvalues, jnp.square(V).T).ravel()

        left = diagonal_of(1 / (1 + weights))
        return Posterior(solve, left, diagonal_of(weights / (1 + weights)))


def find_prior(
    gram: Dense | Separable, score: Vector, terms: Int[Array, "term 3"], n: int
) -> Vector:
    """The standard deviation of each term's prior, from the slope `score` of the log likelihood."""
    target, first, second = jax.nn.one_hot(terms.T, n, dtype=score.dtype)
    # The power of each factor in each term's variance: the strength, the targets, the sources.
    powers = jnp.hstack([jnp.ones_like(score)[:, None], target, first + second])
    kind = np.repeat([0, 1, 2], [1, n, n])
    tie = (TIE * (kind > 0)).astype(score.dtype)
    # The kinds take turns, since each would make up for the same misfit. A term has two sources.
    turns = (np.eye(3)[:, kind] / np.where(kind == 2, 2, 1)).astype(score.dtype)
    # With half the variance for squares, equal factors favour no direction among the variables.
    unit = (1 - (first * second).sum(1) / 2) / gram.diagonal().mean()

    def prior_of(log_factors: Array) -> Vector:
        return jnp.sqrt(unit) * jnp.exp(mm(powers, log_factors) / 2)

    def improve(log_factors: Array, turn: Array) -> tuple[Array, None]:
        prior = prior_of(log_factors)
        posterior = gram.posterior(prior)
        found = posterior.solve(prior * score)
        signal = mm(jnp.square(found), powers) + tie * jnp.exp(-log_factors)
        supported = mm(posterior.determined, powers) + tie
        change = jnp.log(jnp.maximum(signal / supported, FAINTEST))
        return jnp.maximum(log_factors + turn * change, float(np.log(FAINTEST))), None

    return prior_of(lax.scan(improve, jnp.zeros_like(tie), jnp.tile(turns, (ROUNDS, 1)))[0])


def vague_prior(gram: Dense | Separable) -> Vector:
    """The standard deviations of a prior that shrinks nothing."""
    return jnp.sqrt(VAGUE / gram.diagonal())


def overdispersion(
    slopes: Float[Array, "time n"],
    products: Float[Array, "time pair"],
    used: Bool[Array, " time"],
    information: Vector,
    place: tuple[Array, Array],
) -> Vector:
    """By what factor each term's score varies more along the record than the model expects.

    The evidence takes the noise to be Gaussian and steady. On a record with bursts or regimes, it
    would trust terms that describe a single episode. So the score is summed over each of a few
    stretches, and its scatter between them is compared with the `information`. The ratios are
    pooled by target and then by product, which is the `place` of a term, and are at least 1.
    """
    dtype = slopes.dtype
    done = jnp.cumsum(used, dtype=jnp.int32)
    stretch = jnp.minimum(done * STRETCHES // (done[-1] + 1), STRETCHES - 1)

    def score_in(number: Array) -> Vector:
        return mm(jnp.where((stretch == number)[:, None], slopes, 0).T, products)[place]

    scores = lax.map(score_in, jnp.arange(STRETCHES, dtype=jnp.int32))
    ratios = STRETCHES * scores.var(0, ddof=1) / information

    def pooled(values: Vector, group: Array, groups: int) -> Vector:
        members = jax.nn.one_hot(group, groups, dtype=dtype)
        means = mm(values, members) / jnp.maximum(members.sum(0), 1)
        return jnp.maximum(means, 1)[group]

    by_target = pooled(ratios, place[0], slopes.shape[1])
    return by_target * pooled(ratios / by_target, place[1], products.shape[1])
