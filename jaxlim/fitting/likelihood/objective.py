"""What every fit by likelihood minimises. Variables are standardised, and time is in samples."""

from dataclasses import replace

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxlim.fitting.likelihood.exact import CellRows, exact_deviance
from jaxlim.fitting.likelihood.gram import gram_deviance
from jaxlim.fitting.likelihood.parameterisation import Parameters, Prior
from jaxlim.linalg.dense import Scalar, eye_like, is_positive
from jaxlim.statespace.sampling import Sampling
from jaxlim.statistics.sums import Grams


class Problem(eqx.Module):
    """What a maximum of the likelihood depends on.

    Attributes:
        record: the Gram matrices of complete rows, or else the rows themselves.
        fixed: the parameters that are known, by name.
        zeros: where `A` is known to be zero.
        prior: the shrinkage, or None for the plain maximum.
        sampling: how the record was sampled.
        parts: into how many parts the cycle is cut; 0 if there is none.
        rounding: a variance that is added to that of the measurement noise, or None.
    """

    record: Grams | CellRows
    fixed: dict[str, Array] = eqx.field(default_factory=dict)
    zeros: Bool[Array, "n n"] | None = None
    prior: Prior | None = None
    sampling: Sampling = eqx.field(static=True, default=Sampling())
    parts: int = eqx.field(static=True, default=0)
    rounding: Float[Array, " n"] | None = None

    @property
    def count(self) -> Scalar:
        """The number of samples. One that is partly seen counts in part."""
        if isinstance(self.record, Grams):
            return self.record.counts.sum()
        return self.record.seen.sum(dtype=self.record.values.dtype) / self.record.seen.shape[1]

    def penalty(self, parameters: Parameters) -> Scalar | float:
        """Minus the log of the prior, per sample."""
        return 0.0 if self.prior is None else self.prior.penalty(parameters) / self.count

    def with_prior(self, prior: Prior | None) -> "Problem":
        """The same record, under another prior."""
        return replace(self, prior=prior)


def objective(parameters: Parameters, problem: Problem) -> Scalar:
    """Minus the log posterior, per sample and without its constant term."""
    model = parameters.over_cycle(problem.parts, problem.sampling.length)
    variance = parameters.measurement_variance
    if problem.rounding is not None:
        variance = variance + problem.rounding

    if isinstance(problem.record, Grams):
        deviance = gram_deviance(
            model, variance, problem.record, problem.sampling, parameters.level
        )
    else:
        deviance = exact_deviance(
            model, variance, problem.record, problem.sampling, parameters.level
        )
    value = problem.penalty(parameters) + deviance / (2 * problem.count)

    # Rounding must not make the noise singular where the likelihood leads towards that.
    forcing = parameters.model.forcing()
    margin = 1 - 1e3 * jnp.finfo(forcing.dtype).eps * eye_like(forcing)
    return jnp.where(is_positive(forcing * margin), value, jnp.inf)
