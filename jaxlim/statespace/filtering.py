"""A model beside a series of anomalies: the steps and observations that the filter needs."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxlim._jax.control import select
from jaxlim.linalg.dense import Matrix, Scalar
from jaxlim.statespace.kalman import Gaussian, Observation, Step, Update, kalman, log_likelihood
from jaxlim.statespace.offsets import Driven
from jaxlim.statespace.sampling import Sampling
from jaxlim.statespace.steps import SampledSystem, at_slot, sample_system

if TYPE_CHECKING:
    from jaxlim.models.lim import AbstractLIM

STARTS = ("history", "state")


class FilteredRow(NamedTuple):
    """The filter at one time, in the coordinates of the model's `SampledSystem`."""

    mean: Float[Array, " d"]
    covariance: Float[Array, "d d"]
    innovation: Float[Array, " n"]  # NaN where the variable is missing
    innovation_covariance: Matrix
    slot: Array  # the row's place in the cycle
    row: Array  # its number


class Row(NamedTuple):
    """One time of a series, or with a first axis all of them."""

    x: Array  # NaN where a value is missing
    slot: Array
    number: Array


class ModelAndData(eqx.Module):
    """A model, and a series of anomalies that it is to explain.

    Attributes:
        slots: each row's place in the cycle; zeros if there is none.
        start: `"history"` for the Kalman filter. `"state"` forgets the past at each step, and so
            conditions on the current sample alone.
        inputs: for a model with inputs, those from row 0 onwards, as far as they reach.
        last: which rows lie between two independent runs, or None if there is one run.
    """

    model: "AbstractLIM"
    x: Float[Array, "time n"]
    dt: Scalar
    measurement_variance: Float[Array, " n"]
    slots: Int[Array | np.ndarray, " time"]
    sampling: Sampling = eqx.field(static=True, default=Sampling())
    start: str = eqx.field(static=True, default="history")
    inputs: Float[Array, "reach m"] | None = None
    last: Bool[Array, " time"] | None = None

    def sampled(self) -> SampledSystem:
        """The model's step from each row to the next, without its inputs or quadratic terms."""
        return sample_system(self.model.system(), self.dt, self.sampling)

    def driven(self, sampled: SampledSystem) -> Driven:
        """Those steps with their offsets."""
        return Driven.of(self.model, sampled, self.dt, self.sampling, self.inputs)

    def rows(self) -> Row:
        """What the filter scans over."""
        return Row(self.x, jnp.asarray(self.slots), jnp.arange(len(self.x), dtype=jnp.int32))

    def observation(self, sampled: SampledSystem, row: Row) -> Observation:
        """What is seen of the state at a row."""
        seen = ~jnp.isnan(row.x)
        values = jnp.where(seen, row.x, 0) / sampled.scale
        return Observation(values, None, self.measurement_variance / sampled.scale**2, seen)

    def restarting(self, sampled: SampledSystem, row: Row, step: Step) -> Step:
        """The step from a row, unless that lies between two runs: then one that forgets."""
        if self.last is None:
            return step
        after = jnp.asarray(self.slots)[jnp.minimum(row.number + 1, len(self.x) - 1)]
        forgetting = jax.tree.map(jnp.zeros_like, step)
        forgetting = forgetting._replace(noise=at_slot(sampled.covariance, after))
        return select(jnp.asarray(self.last)[row.number], forgetting, step)

    def log_likelihood(self) -> Scalar:
        """The log density of every value of the series that is not missing."""
        sampled = self.sampled()
        driven = self.driven(sampled)
        rows = self.rows()
        in_state_units = log_likelihood(
            lambda row, belief: self.restarting(
                sampled, row, driven.step(row.number, row.slot, belief)
            ),
            lambda row: self.observation(sampled, row),
            driven.start(rows.slot[0]),
            rows,
        )
        counts = (~jnp.isnan(self.x)).sum(0, dtype=self.x.dtype)
        return in_state_units - (counts * jnp.log(sampled.scale)).sum()

    def filter(
        self, sampled: SampledSystem, read: Callable[[FilteredRow], Any], skip: int = 0
    ) -> Any:
        """`read(belief)` at each time but the first `skip`, stacked."""
        driven = self.driven(sampled)
        rows = self.rows()
        start = driven.start(rows.slot[0])
        forced = driven.forced_path(rows.slot) if self.start == "state" else None

        def observation(row: Row) -> Observation:
            return self.observation(sampled, row)

        def settled(row: Row, belief: Gaussian) -> Gaussian:
            """What is seen exactly has no variance, and rounding must not leave it any."""
            exact = ~jnp.isnan(row.x) & (self.measurement_variance == 0)
            exact = jnp.pad(exact, (0, len(belief.mean) - sampled.n))
            covariance = jnp.where(exact[:, None] | exact[None, :], 0, belief.covariance)
            return Gaussian(belief.mean, covariance)

        def step(row: Row, belief: Gaussian) -> Step:
            if forced is None:
                return self.restarting(sampled, row, driven.step(row.number, row.slot, belief))
            # A step that forgets: the next state has the stationary law about its forced mean.
            after = jnp.minimum(row.number + 1, len(self.x) - 1)
            covariance = at_slot(sampled.covariance, rows.slot[after])
            return Step(jnp.zeros_like(covariance), forced[after], covariance)

        def reading(row: Row, update: Update) -> Any:
            mean, covariance = settled(row, update.belief)
            innovation = jnp.where(jnp.isnan(row.x), jnp.nan, update.innovation)
            spread = update.innovation_covariance
            return read(FilteredRow(mean, covariance, innovation, spread, row.slot, row.number))

        if skip:
            early = jax.tree.map(lambda a: a[:skip], rows)
            start = kalman(step, observation, start, early, lambda *_: None).ahead
        late = jax.tree.map(lambda a: a[skip:], rows)
        return kalman(step, observation, start, late, reading).readings
