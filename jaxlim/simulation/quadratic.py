"""Paths of a model with quadratic terms, in several substeps from each row to the next.

The linear part of a substep is exact, with its noise, means and cycle. The quadratic terms are a
force, which is held over the substep at the mean of its values at the two ends. That is of second
order. The force is bounded and the linear part is stable, so no step is too long for a path to stay
finite.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxlim._jax.control import take
from jaxlim._jax.product import fused_product, mm
from jaxlim._jax.random import Seed, normals
from jaxlim.linalg.dense import Matrix, Scalar, cholesky
from jaxlim.models.lim import AbstractLIM
from jaxlim.models.terms import Terms
from jaxlim.statespace.offsets import first_interval
from jaxlim.statespace.plans import Plan, plan_steps
from jaxlim.statespace.quadratic import mean_products, weigh
from jaxlim.statespace.sampling import Sampling
from jaxlim.statespace.steps import Flow, SampledSystem, at_slot, over_phases, transitions
from jaxlim.statespace.system import LinearSystem, Transition

SUBSTEPS = 3  # for each row, by default: each costs a GPU three kernels


class QuadraticSteps(eqx.Module):
    """The random step from a row to the next, on the state of a `SampledSystem`.

    Within a row the state is the system's own, after the `n` means of this interval if the rows
    are means. Forces are in the units of that state, per sample.

    Attributes:
        moves: for each piece, the map from the state, a held force and unit normals, side by side.
        pieces: that of each substep.
        centres: the mean of the quadratic force, at both ends of each substep.
        late: the share of each substep that lies in the interval of the later of two rows.
        terms: those of the model, in these units.
    """

    moves: Float[Array, "piece e 2*e+n"]
    pieces: Array
    centres: Float[Array, "slot substep+1 n"]
    late: Float[Array, "slot substep"]
    terms: Terms
    inputs: Float[Array, "reach m"] | None
    sampling: Sampling = eqx.field(static=True)

    @classmethod
    def of(
        cls,
        model: AbstractLIM,
        sampled: SampledSystem,
        dt: Scalar,
        sampling: Sampling,
        inputs: Array | None = None,
        substeps: int = SUBSTEPS,
        flow: Flow = LinearSystem.step,
    ) -> "QuadraticSteps":
        """For a model whose linear steps are `sampled`. With no `inputs`, they are zero."""
        system = model.system(sampled.scale)
        plan = _plan_substeps(sampling, system.parts, substeps)
        steps, gains = _substeps(system, dt, sampling, plan.plan, flow)
        roots = over_phases(cholesky)(steps.noise)
        terms = model.terms.rescaled(1 / sampled.scale, 1 / dt)
        return cls(
            moves=jnp.concatenate([steps.propagator, gains, roots], axis=2),
            pieces=jnp.asarray(plan.pieces),
            centres=_centres(terms, sampled, sampling, steps, plan.pieces),
            late=jnp.asarray(plan.late, gains.dtype),
            terms=terms,
            inputs=None if inputs is None else jnp.asarray(inputs),
            sampling=sampling,
        )

    @property
    def draws(self) -> int:
        """How many unit normals a step takes."""
        return self.pieces.shape[1] * self.moves.shape[1]

    def advance(self, state: Array, drawn: Array, row: Array, slot: Array) -> Array:
        """The state at the next row, from that at a `row` in a `slot`, and `draws` normals."""
        n = self.centres.shape[-1]
        size = self.moves.shape[1]
        sums = self.sampling.sums(n)
        front = n if self.sampling.width else 0
        centres = at_slot(self.centres, slot)

        def substep(carry: tuple[Array, Array], given: tuple) -> tuple[tuple[Array, Array], None]:
            z, before = carry
            piece, centre, known, units = given
            move = at_slot(self.moves, piece)
            guess = fused_product(move, jnp.concatenate([z, before + known, units]))
            after = self._products(guess[front : front + n]) - centre
            z = guess + fused_product(move[:, size : size + n], (after - before) / 2)
            return (z, after), None

        start = jnp.pad(state[sums:], (front, 0))
        force = self._products(state[sums : sums + n]) - centres[0]
        given = (
            at_slot(self.pieces, slot),
            centres[1:],
            self._known_forces(row, slot),
            drawn.reshape(-1, size),
        )
        (z, _), _ = lax.scan(substep, (start, force), given, unroll=SUBSTEPS)
        return jnp.concatenate([self._gathered(state[:sums], z), z[front:]])

    def _products(self, x: Float[Array, " n"]) -> Float[Array, " n"]:
        assert self.terms.quadratic is not None and self.terms.bounds is not None
        x = jnp.clip(x, *self.terms.bounds)
        return fused_product(self.terms.quadratic.reshape(len(x), -1), jnp.outer(x, x).ravel())

    def _known_forces(self, row: Array, slot: Array) -> Float[Array, "substep n"]:
        """`B u` over each substep."""
        late = at_slot(self.late, slot)[:, None]
        if self.inputs is None or self.terms.B is None:
            return jnp.zeros((len(late), self.centres.shape[-1]), late.dtype)
        rows = row + first_interval(self.sampling) + jnp.arange(2, dtype=row.dtype)
        forces = mm(self.inputs[jnp.clip(rows, 0, len(self.inputs) - 1)], self.terms.B.T)
        return (1 - late) * forces[:1] + late * forces[1:]

    def _gathered(self, sums: Array, z: Array) -> Array:
        """The sums of the means move up one place, and each gains its share of this interval."""
        if not len(sums):
            return sums
        n = self.centres.shape[-1]
        sampling = self.sampling
        kept = sampling.kept_sums(n)
        is_mean = np.array([span.length > 0 for span in sampling.spans])
        latest = jnp.where(is_mean, z[:n], z[n : 2 * n]) if sampling.width else z[:n]
        gained = latest[None, :] * sampling.weights().astype(z.dtype)
        if len(kept) == 1:
            return gained[0]
        table = jnp.zeros(kept.shape, z.dtype).at[np.nonzero(kept)].set(sums)
        return (jnp.pad(table[1:], [(0, 1), (0, 0)]) + gained)[np.nonzero(kept)]


def quadratic_path(
    steps: QuadraticSteps, start: Array, seed: Seed, rows: Array, slots: Array
) -> Float[Array, "time n"]:
    """The first `n` entries of the state at each of `rows`, which lie in `slots`."""
    n = steps.centres.shape[-1]

    def draw(row: Array) -> Array:
        return normals(seed, row - rows[0], steps.draws, start.dtype)

    # The normals are drawn a step ahead, or XLA would draw them again for each kernel.
    def advance(carry: tuple[Array, Array], place: tuple[Array, Array]) -> tuple[tuple, Array]:
        state, drawn = carry
        row, slot = place
        return (steps.advance(state, drawn, row, slot), draw(row + 1)), state[:n]

    return lax.scan(advance, (start, draw(rows[0])), (rows, slots))[1]


class _Substeps(NamedTuple):
    """The pieces of a step, within each of which the system is constant, cut into equal parts."""

    plan: Plan  # with a stretch for each piece
    pieces: Any  # (slot, substep)
    late: Any  # (slot, substep)


@lru_cache(maxsize=32)
def _plan_substeps(sampling: Sampling, parts: int, substeps: int) -> _Substeps:
    whole = plan_steps(sampling, parts)
    by_slot = whole.pieces[whole.index[0]]
    cuts = math.ceil(substeps * whole.duration[by_slot].max() - 1e-9)
    each = np.arange(len(whole.duration), dtype=np.int32)
    plan = Plan(whole.part, whole.duration / cuts, whole.weight, each[:, None], each)
    pieces = by_slot.repeat(cuts, axis=1)

    durations = plan.duration[pieces]
    past_boundary = durations.cumsum(1) - (first_interval(sampling) + 1 - sampling.delay)
    return _Substeps(plan, pieces, np.clip(past_boundary / np.maximum(durations, 1e-12), 0, 1))


def _substeps(
    system: LinearSystem, dt: Scalar, sampling: Sampling, plan: Plan, flow: Flow
) -> tuple[Transition, Array]:
    """The transition over each piece, and what a unit force that is held over it adds."""
    n = system.n
    size = system.drift.shape[-1]
    grown = [(0, 0)] * (system.drift.ndim - 2) + [(0, n), (0, n)]
    drift = jnp.pad(system.drift, grown)  # the force is n more entries, which never change
    drift += jnp.broadcast_to(jnp.eye(size + n, k=size, dtype=drift.dtype) / dt, drift.shape)
    longer = LinearSystem(drift, jnp.pad(system.noise, grown), system.scale)

    plain = Sampling(width=1.0 if sampling.width else 0.0)
    propagator, noise = transitions(longer, dt, plain, plan, flow)
    if sampling.width:  # a mean goes on from one substep to the next
        propagator += np.diag(np.arange(size + 2 * n) < n).astype(drift.dtype)[None]
    return Transition(propagator[:, :-n, :-n], noise[:, :-n, :-n]), propagator[:, :-n, -n:]


def _centres(
    terms: Terms, sampled: SampledSystem, sampling: Sampling, steps: Transition, pieces: Any
) -> Float[Array, "slot substep+1 n"]:
    """The quadratic terms of `<x xᵀ>`, which in a cycle changes from substep to substep."""
    n = sampled.n
    sums = sampling.sums(sampled.n)
    size = sampled.covariance.shape[-1] - sums
    own = jax.tree.map(lambda a: a[:, -size:, -size:], steps)

    def centre(covariance: Matrix) -> Array:
        assert terms.quadratic is not None
        return weigh(terms.quadratic, mean_products(terms, covariance[:n, :n]))

    def through_row(covariance: Matrix, pieces: Array) -> Array:
        last, found = lax.scan(
            lambda C, k: (take(own, k).advance(C), centre(C)), covariance, pieces
        )
        return jnp.vstack([found, centre(last)])

    return over_phases(through_row)(sampled.covariance[:, sums:, sums:], jnp.asarray(pieces))
