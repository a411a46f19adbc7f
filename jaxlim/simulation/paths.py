"""`Simulation`: all that decides the paths, and the way to each member's."""

from dataclasses import replace
from functools import partial
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxlim._jax.control import is_traced
from jaxlim._jax.lengths import SHORTEST, bucket, pad_rows
from jaxlim._jax.random import Seed, member_seed
from jaxlim.linalg.dense import Scalar
from jaxlim.models.lim import AbstractLIM
from jaxlim.models.nonlinear import NonlinearModel
from jaxlim.simulation import quadratic
from jaxlim.simulation.checks import (
    Model,
)
from jaxlim.simulation.linear import first_state, forced_path, linear_path, scheme_flow
from jaxlim.simulation.stepwise import stepwise_path
from jaxlim.statespace.offsets import Driven
from jaxlim.statespace.sampling import Sampling
from jaxlim.statespace.steps import sample_system

DEFAULT_SPIN_UP = 100  # samples
FEW_STEPS = 2**16  # of all members together: they take far less time than compiling does


class Simulation(eqx.Module):
    """All that decides the paths. A member's path follows from this and its index."""

    model: Model
    key: Array
    dt: Scalar
    samples: int
    scheme: str = "exact"
    substeps: int = 1
    x0: Array | None = None
    spin_up: int = 0
    sampling: Sampling | None = None  # None for stationary snapshots
    slots: Any = None  # the place of each row in a cycle
    inputs: Float[Array, "reach m"] | None = None

    def __post_init__(self) -> None:
        if self.scheme == "exact" and is_quadratic(self.model):  # which has no exact scheme
            self.scheme = "exponential"
            self.substeps = quadratic.SUBSTEPS
            self.spin_up = DEFAULT_SPIN_UP if self.x0 is None else 0

    @property
    def path_bytes(self) -> int:
        """The size of one path."""
        return (self.samples + self.spin_up) * self.model.Q.shape[-1] * self.model.Q.dtype.itemsize

    @property
    def member_bytes(self) -> int:
        """Somewhat more than the memory that making one path takes, as XLA reports it for a GPU."""
        n = self.model.Q.shape[-1]
        itemsize = self.model.Q.dtype.itemsize
        state = ((self.sampling or Sampling()).intervals + 3) * n
        return 3 * self.path_bytes + max(8 * state, 512 * n) * itemsize

    def sampled_as(self, sampling: Sampling, turns: Any = ()) -> "Simulation":
        """With rows that are means, or that start at the shares `turns` of the model's cycle."""
        slots = sampling.slots_of(turns) if sampling.length else None
        return replace(self, sampling=None if sampling == Sampling() else sampling, slots=slots)

    def padded(self, members: int | None = None) -> "Simulation":
        """With more rows, so that it shares a program with other lengths, unless that is costly.

        The first rows of each path stay as they are.
        """
        stepwise = isinstance(self.model, NonlinearModel) or is_quadratic(self.model)
        rows = bucket(self.samples, fine=stepwise)
        steps = (members or 1) * rows * (self.substeps if stepwise else 1)
        if steps > FEW_STEPS and (members is not None or self.samples < SHORTEST // 2):
            return self
        inputs: Any = self.inputs
        if inputs is not None and not is_traced(inputs):  # the last of them are held
            reach = rows + (self.sampling or Sampling()).intervals + 1
            inputs = np.asarray(inputs)[np.minimum(np.arange(reach), len(inputs) - 1)]
        return replace(self, samples=rows, slots=pad_rows(self.slots, rows), inputs=inputs)

    def path(self, index: Array) -> Float[Array, "time n"]:
        """The path of one member."""
        seed = member_seed(self.key, index)
        x0 = self.x0 if self.x0 is None or self.x0.ndim == 1 else self.x0[index]
        if not isinstance(self.model, NonlinearModel):
            return self._path_of_lim(self.model, seed, x0)
        return stepwise_path(
            self.model,
            self.dt,
            seed,
            x0,
            samples=self.samples,
            substeps=self.substeps,
            spin_up=self.spin_up,
            scheme=self.scheme,
            sampling=self.sampling or Sampling(),
        )

    def _path_of_lim(self, model: AbstractLIM, seed: Seed, x0: Array | None) -> Array:
        sampling = self.sampling or Sampling()
        flow = partial(scheme_flow, scheme=self.scheme, substeps=self.substeps)
        sampled = sample_system(model.system(), self.dt, sampling, flow)
        if self.inputs is None and not is_quadratic(model):
            return linear_path(sampled, x0, seed, self.samples, self.slots)

        plain = model.replace(terms=model.terms._replace(quadratic=None))
        driven = Driven.of(plain, sampled, self.dt, sampling, self.inputs)
        slots = jnp.asarray(np.zeros(self.samples, np.int32) if self.slots is None else self.slots)
        if is_quadratic(model):
            return self._quadratic_path(model, driven, seed, x0, slots)
        forced = forced_path(driven, slots)  # which is the same in every member
        x0 = None if x0 is None else x0 - forced[0]
        return forced + linear_path(sampled, x0, seed, self.samples, self.slots)

    def _quadratic_path(
        self, model: AbstractLIM, driven: Driven, seed: Seed, x0: Array | None, slots: Array
    ) -> Array:
        """It starts from the law of the linear part, `spin_up` rows before the first."""
        sampled = driven.sampled
        sampling = driven.sampling
        rows = jnp.arange(-self.spin_up, self.samples, dtype=jnp.int32)
        earlier = (slots[0] + sampling.ahead(np.arange(-self.spin_up, 0))[:, 0]) % sampling.slots
        slots = jnp.concatenate([earlier, slots])
        if self.spin_up and self.inputs is not None:  # until row 0 they stand at their first value
            driven = replace(driven, inputs=self.inputs[:1])
        mean, covariance = driven.start(slots[0])
        known = None if x0 is None else x0 / sampled.scale - mean[: model.n]
        start = mean + first_state(covariance, seed, known)
        flow = partial(scheme_flow, scheme=self.scheme, substeps=1)
        steps = quadratic.QuadraticSteps.of(
            model, sampled, self.dt, sampling, self.inputs, self.substeps, flow
        )
        path = quadratic.quadratic_path(steps, start, seed, rows, slots)
        return path[self.spin_up :] * sampled.scale[None, :]


def is_quadratic(model: Model) -> bool:
    """Whether a model is a LIM with quadratic terms."""
    return isinstance(model, AbstractLIM) and model.terms.quadratic is not None
