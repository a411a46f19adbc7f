"""Simulate a series, spoil it as a real one is spoilt, and fit it."""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxlim import _arguments
from jaxlim._jax.control import as_array, is_traced
from jaxlim._jax.lengths import LONG, bucket, pad_rows
from jaxlim._jax.random import member_key
from jaxlim.encoding.fitted import require_own_inputs
from jaxlim.fitting.cells import Cells, needs_exact
from jaxlim.fitting.cycle import likelihood_grid
from jaxlim.fitting.estimation import fit_record
from jaxlim.fitting.moments.tau_search import GRID_POINTS
from jaxlim.fitting.result import Fit
from jaxlim.fitting.settings import Known, Settings
from jaxlim.linalg.dense import safe_sqrt
from jaxlim.simulation.members import run_member
from jaxlim.simulation.paths import Simulation
from jaxlim.statistics.record import DeviceRecord


class Experiment(eqx.Module):
    """All that decides the fit of each member."""

    simulation: Simulation
    known: Known
    settings: Settings
    present: Bool[Array, " time"] | None = None
    missing: Array | None = None  # the chance that a row is lost
    measurement_variance: Float[Array, " n"] | None = None
    turns: tuple[float, ...] = eqx.field(static=True, default=())  # for a periodic fit
    fall_back: bool = eqx.field(static=True, default=True)  # see `estimate_by_moments`
    seen: Bool[Array, "time n"] | None = None  # if some rows are only partly seen

    @classmethod
    def repeating(cls, fit: Fit, key: Array) -> "Experiment":
        """The experiment that gave a fit, with its inputs and its sampling.

        Its gaps stay where they are, since one long gap is not many short ones.
        """
        require_own_inputs(fit)
        dt = as_array(fit.dt, fit.model.A.dtype)
        key = _arguments.random_key(key)
        simulation = Simulation(fit.model, key, dt, fit.samples, inputs=fit.inputs)
        noisy = fit.settings.measurement_noise is not False
        ragged = fit.seen is not None and (is_traced(fit.seen) or needs_exact(np.asarray(fit.seen)))
        return cls(
            simulation.sampled_as(fit.settings.sampling, fit.turns),
            fit.known,
            fit.settings,
            present=None if ragged else fit.present,
            measurement_variance=fit.measurement_noise if noisy else None,
            turns=fit.turns,
            seen=fit.seen if ragged else None,
        )

    def padded(self) -> "Experiment":
        """With empty rows at the end, so that records of other lengths share its program.

        That is only done where the fits stay the same, and cost about the same.
        """
        simulation = self.simulation
        sampling = self.settings.sampling
        samples = simulation.samples
        rows = bucket(samples, fine=self.seen is not None)
        if not self.settings.noise or simulation.inputs is not None or rows > LONG:
            return self
        turns = np.zeros(0)
        if self.turns:
            turns = (self.turns[0] + np.arange(rows) / sampling.length).round(12) % 1
            if np.abs((turns[:samples] - self.turns + 0.5) % 1 - 0.5).max() > 1e-9:
                return self
        present = np.ones(samples, bool) if self.present is None else self.present
        return replace(
            self,
            simulation=replace(simulation, samples=rows).sampled_as(sampling, turns),
            present=pad_rows(present, rows, False),
            seen=pad_rows(self.seen, rows, False),
            turns=tuple(turns.tolist()),
        )

    def series(self, index: Array) -> Float[Array, "time n"]:
        """The record of one member, with NaN in its gaps."""
        x = self.simulation.path(index)
        key = member_key(self.simulation.key, index)
        if self.measurement_variance is not None:
            errors = jax.random.normal(key, x.shape, x.dtype)
            x = x + safe_sqrt(self.measurement_variance)[None, :] * errors
        if self.missing is not None:
            chances = jax.random.uniform(jax.random.fold_in(key, 1), (len(x),), x.dtype)
            x = jnp.where((chances >= self.missing)[:, None], x, jnp.nan)
        if self.present is not None:
            x = jnp.where(self.present[:, None], x, jnp.nan)
        return x if self.seen is None else jnp.where(self.seen, x, jnp.nan)

    @property
    def complete(self) -> bool:
        """Whether no record has a gap."""
        return self.present is None and self.missing is None and self.seen is None

    def fit(self, index: Array) -> Fit:
        """The fit of one member. A plain call uses the programs of a plain fit."""
        x = run_member(Experiment.series, self, index)
        fit = fit_record(
            DeviceRecord(x, complete=self.complete),
            self.simulation.dt,
            self.known,
            self.settings,
            self.turns,
            fall_back=self.fall_back,
            cells=self._cells(x),
        )
        # Or memory would grow as members times samples.
        return replace(fit, present=None, seen=None, inputs=None)

    def _cells(self, x: Array) -> Cells | None:
        """For a fit that takes more of the record than its sums."""
        inputs = self.simulation.inputs
        plain = inputs is None and self.seen is None and self.settings.quadratic is None
        if plain or not self.settings.noise:
            return None
        return Cells(x, None if inputs is None else inputs[: len(x)], exact=self.seen is not None)

    def without_fallbacks(self) -> "Experiment | None":
        """The same with the search alone, if that may be all that the members need.

        It is all for those whose status is `OK`. The classical limit and the likelihood, which
        are most of the program, then need not be compiled.
        """
        if self.settings.method == "auto" and self.complete:
            return replace(self, fall_back=False)
        return None

    @property
    def member_bytes(self) -> int:
        """Somewhat more than the working memory of one member, as XLA reports it for a GPU."""
        settings = self.settings
        simulation = self.simulation
        n = simulation.model.Q.shape[-1]
        itemsize = simulation.model.Q.dtype.itemsize
        size = settings.depth + 1
        slots = likelihood_grid(settings.sampling)[0].slots
        state = (settings.sampling.intervals + 2) * n
        inputs = 0 if simulation.inputs is None else simulation.inputs.shape[1]

        # The values that are held for each row, and those that do not grow with the record.
        by_row = 2 * n
        fixed = (4 * (settings.lags + 1) ** 2 + 500 * slots) * n**2
        if not self.complete or settings.period or inputs:  # windows of every length, side by side
            by_row += size * (size + 3) * (n + inputs)
        if self.seen is not None:  # the filter's steps, for its derivative
            by_row += 40 * state**2
        if settings.quadratic is not None:  # a regressor for each term
            terms = n**2 * (n + 1) // 2 if settings.quadratic is True else len(settings.quadratic)
            by_row += 4 * n * (terms + n)
            fixed += 12 * terms**2
        if not settings.noise and settings.method != "white":
            fixed += 120 * GRID_POINTS * n**2
        if settings.method in ("auto", "likelihood"):
            fixed += slots * (6 * size**3 * (n + inputs) ** 2 + 1000 * state**2)
        return simulation.member_bytes + (simulation.samples * by_row + fixed) * itemsize
