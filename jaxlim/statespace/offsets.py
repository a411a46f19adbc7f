"""The offset of a step: what a force that is held over it adds to the state.

Known inputs and quadratic terms are both such a force. An input is held over the interval of its
row. Before the first row the inputs stood at their first value, and after the last at their last.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxlim._jax.control import take
from jaxlim._jax.product import mm
from jaxlim.linalg import expm
from jaxlim.linalg.dense import Scalar, eye_like, inv
from jaxlim.statespace.kalman import Gaussian, Step
from jaxlim.statespace.plans import Plan, plan_steps, plan_stretches, slot_times
from jaxlim.statespace.quadratic import expected_products, middle_of_step, usual_products, weigh
from jaxlim.statespace.sampling import Sampling
from jaxlim.statespace.steps import SampledSystem, at_slot, over_phases, transitions
from jaxlim.statespace.system import LinearSystem, Transition

if TYPE_CHECKING:
    from jaxlim.models.lim import AbstractLIM
    from jaxlim.models.terms import Terms


class Holding(NamedTuple):
    """The response of the state to a unit force on each variable, in the units of the data.

    Attributes:
        gains: over the step from a row in each slot. A step lies in the interval of one row, or
            in those of two, and the second axis has the share of each.
        steady: the state at a row in each slot, if the force has always been there.
    """

    gains: Float[Array, "slot interval d n"]
    steady: Float[Array, "slot d n"]


def first_interval(sampling: Sampling) -> int:
    """The step from row `k` begins in the interval of row `k` plus this."""
    return math.floor(sampling.delay + 1e-9)


def intervals_crossed(sampling: Sampling) -> int:
    """In the intervals of how many rows a step lies: 1 or 2."""
    return 1 if sampling.delay - first_interval(sampling) < 1e-9 else 2


def hold(system: LinearSystem, dt: Scalar | float, sampling: Sampling) -> Holding:
    """The system's response to a held force. It is exact, with the averaging and the cycle."""
    n = system.n
    size = system.drift.shape[-1]
    plan = plan_steps(sampling, system.parts)
    table = _pushed(system, dt, sampling, plan)
    steps = take(table, plan.index[0])

    bridges = take(table, plan.index[-1])[:, -(size + n) :, -(size + n) :]
    steady = jnp.pad(_steady_cycle(bridges, n), [(0, 0), (sampling.sums(n), 0), (0, 0)])
    for _ in range(sampling.intervals):  # until the sums of a running mean are filled
        steady = take(over_phases(mm)(steps, steady), sampling.ahead(-1))

    units = dt / system.scale
    return Holding(_gains(system, dt, sampling, steps), steady[:, :-n] * units[None, None, :])


def held_gains(
    system: LinearSystem, dt: Scalar | float, sampling: Sampling
) -> Float[Array, "slot interval d n"]:
    """The `gains` of `hold` alone. A system that has no steady state has them too."""
    plan = plan_steps(sampling, system.parts)
    return _gains(system, dt, sampling, take(_pushed(system, dt, sampling, plan), plan.index[0]))


def _pushed(system: LinearSystem, dt: Scalar | float, sampling: Sampling, plan: Plan) -> Array:
    """The propagators of a plan, with a force per sample as `n` more entries that never change."""
    n = system.n
    size = system.drift.shape[-1]
    grown = [(0, 0)] * (system.drift.ndim - 2) + [(0, n), (0, n)]
    push = jnp.eye(size + n, k=size, dtype=system.drift.dtype) / dt
    drift = jnp.pad(system.drift, grown)
    drift = drift + jnp.broadcast_to(push, drift.shape)
    longer = LinearSystem(drift, jnp.zeros_like(drift), system.scale)
    return transitions(longer, dt, sampling, plan, _noiseless).propagator


def _gains(system: LinearSystem, dt: Scalar | float, sampling: Sampling, steps: Array) -> Array:
    """The force's part in the pushed `steps`, split between the intervals that a step crosses."""
    n = system.n
    gains = steps[:, None, :-n, -n:]
    if intervals_crossed(sampling) == 2:
        share = sampling.delay - first_interval(sampling)
        ends = plan_stretches(sampling, system.parts, slot_times(sampling) + 1 - share, share)
        late = take(_pushed(system, dt, sampling, ends), ends.index)[:, None, :-n, -n:]
        gains = jnp.concatenate([gains - late, late], axis=1)
    return gains * (dt / system.scale)[None, None, None, :]


def _noiseless(system: LinearSystem, time: Scalar) -> Transition:
    return Transition(expm(system.drift * time), jnp.zeros_like(system.drift))


def _steady_cycle(bridges: Array, n: int) -> Array:
    """The state before each bridge of a cycle that repeats, for each of its last `n` entries."""
    cycle, so_far = lax.scan(lambda total, G: (mm(G, total), total), eye_like(bridges), bridges)
    free = cycle[:-n, :-n]
    first = mm(inv(eye_like(free) - free), cycle[:-n, -n:])
    first = jnp.vstack([first, jnp.eye(n, dtype=first.dtype)])
    return jax.vmap(lambda G: mm(G, first))(so_far)


class Driven(eqx.Module):
    """The steps of a model with their offsets. A plain linear model has none, and pays for none."""

    sampled: SampledSystem
    terms: "Terms"
    holding: Holding | None
    inputs: Float[Array, "reach m"] | None
    usual: Float[Array, "slot n n"] | None  # the mean of the quadratic terms' products
    sampling: Sampling = eqx.field(static=True)

    @classmethod
    def of(
        cls,
        model: "AbstractLIM",
        sampled: SampledSystem,
        dt: Scalar | float,
        sampling: Sampling,
        inputs: Array | None,
    ) -> "Driven":
        """For a model whose linear steps are `sampled`. With no `inputs`, they are zero."""
        terms = model.terms
        usual = None if terms.quadratic is None else usual_products(terms, sampled, sampling)
        forced = inputs is not None or usual is not None
        holding = hold(model.system(sampled.scale), dt, sampling) if forced else None
        return cls(sampled, terms, holding, inputs, usual, sampling)

    def force(self, row: Array | int) -> Float[Array, " n"]:
        """`B u` during the interval of a row."""
        assert self.inputs is not None and self.terms.B is not None
        inputs = jnp.asarray(self.inputs)
        return mm(self.terms.B, inputs[jnp.clip(row, 0, len(inputs) - 1)])

    def input_offset(self, row: Array, slot: Array) -> Float[Array, " d"] | None:
        """What the inputs add in the step from a row."""
        if self.holding is None or self.inputs is None:
            return None
        return self._of_inputs(at_slot(self.holding.gains, slot), row)

    def _of_inputs(self, gains: Float[Array, "interval d n"], row: Array) -> Float[Array, " d"]:
        first = row + first_interval(self.sampling)
        return jnp.stack([mm(gain, self.force(first + k)) for k, gain in enumerate(gains)]).sum(0)

    def linear_step(self, row: Array, slot: Array) -> Step:
        """The step from a row, with the inputs but not the quadratic terms."""
        propagator, noise = at_slot(self.sampled.steps, slot)
        return Step(propagator, self.input_offset(row, slot), noise)

    def products(self, row: Array, slot: Array, belief: Gaussian) -> Float[Array, "n n"]:
        """The expected products less their mean, in the middle of the step from a row."""
        assert self.terms.bounds is not None
        middle = middle_of_step(self.sampled, self.sampling, belief, self.linear_step(row, slot))
        return expected_products(middle, self.terms.bounds) - at_slot(self.usual, slot)

    def quadratic_force(self, row: Array, slot: Array, belief: Gaussian) -> Float[Array, " n"]:
        """The force of the quadratic terms that is held over the step from a row."""
        assert self.terms.quadratic is not None
        return weigh(self.terms.quadratic, self.products(row, slot, belief))

    def gain(self, slot: Array) -> Float[Array, "d n"]:
        """What a unit force on each variable adds, if it is held over the step from a slot."""
        assert self.holding is not None
        return at_slot(self.holding.gains, slot).sum(0)

    def offset(
        self, gains: Float[Array, "interval d n"], row: Array, slot: Array, belief: Gaussian
    ) -> Float[Array, " d"]:
        """What all the forces add in the step from a row, to a state that has these `gains`."""
        total = jnp.zeros_like(gains[0, :, 0])
        if self.inputs is not None:
            total += self._of_inputs(gains, row)
        if self.terms.quadratic is not None:
            total += mm(gains.sum(0), self.quadratic_force(row, slot, belief))
        return total

    def step(self, row: Array, slot: Array, belief: Gaussian) -> Step:
        """The step from a row, at which the state has this `belief`."""
        propagator, noise = at_slot(self.sampled.steps, slot)
        if self.holding is None:
            return Step(propagator, None, noise)
        gains = at_slot(self.holding.gains, slot)
        return Step(propagator, self.offset(gains, row, slot, belief), noise)

    def start(self, slot: Array) -> Gaussian:
        """The law of the state at row 0, which lies in `slot`, before anything is seen."""
        covariance = at_slot(self.sampled.covariance, slot)
        if self.holding is None or self.inputs is None:
            return Gaussian(jnp.zeros_like(covariance[0]), covariance)

        # A mean ends after its row begins, so the inputs of the first rows have already acted.
        early = max(first_interval(self.sampling) + intervals_crossed(self.sampling) - 2, 0)
        slots = jnp.asarray(self.sampling.ahead(list(range(-early, 1))))[:, slot]
        mean = mm(at_slot(self.holding.steady, slots[0]), self.force(0))
        rows = jnp.arange(-early, 0, dtype=jnp.int32)
        return Gaussian(self._follow(mean, rows, slots[:-1])[0], covariance)

    def forced_path(self, slots: Int[Array, " time"]) -> Float[Array, "time d"]:
        """The state that the inputs alone would give at rows 0, 1, ..., which lie in `slots`."""
        first = self.start(slots[0]).mean
        if self.inputs is None:
            return jnp.broadcast_to(first, (len(slots), len(first)))
        rows = jnp.arange(len(slots), dtype=jnp.int32)
        return self._follow(first, rows, slots)[1]

    def _follow(self, state: Array, rows: Array, slots: Array) -> tuple[Array, Array]:
        """With no noise: the state after these rows, and at each of them."""

        def advance(state: Array, place: tuple[Array, Array]) -> tuple[Array, Array]:
            row, slot = place
            offset = self.input_offset(row, slot)
            assert offset is not None
            return mm(at_slot(self.sampled.steps.propagator, slot), state) + offset, state

        return lax.scan(advance, state, (rows, slots))
