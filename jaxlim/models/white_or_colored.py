"""White and colored noise in one family, so that one compiled likelihood serves both."""

from collections.abc import Mapping
from typing import ClassVar, Self

import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxlim.linalg.dense import Matrix, Scalar
from jaxlim.models.colored import (
    ColoredLIM,
    colored_drift,
    memory_penalty,
    move_colored_noise,
    split_noise,
)
from jaxlim.models.lim import AbstractLIM
from jaxlim.models.parameters import SMALLEST_TIME, Parameter


class WhiteOrColored(AbstractLIM):
    """A `ColoredLIM` if `colored`, and else exactly the `WhiteLIM` of its `A` and `Q`."""

    A: Matrix
    Q: Matrix
    tau: Array
    colored: Bool[Array, ""]
    parameters: ClassVar[tuple[Parameter, ...]] = ColoredLIM.parameters

    def drift_and_noise(self) -> tuple[Matrix, Matrix]:
        hidden = jnp.where(self.colored, self.Q, 0)
        return colored_drift(self.A, self.tau), split_noise(self.Q - hidden, hidden)

    @classmethod
    def first_guess(cls, A: Matrix, Q: Matrix, memory: Array) -> Self:
        """White if `memory` is 0. The idle `tau` is then long, which makes a step cheap."""
        colored = (memory > 0).any()
        return cls(A, Q, jnp.where(colored, memory, 4), colored)

    def moved(self, point: Mapping[str, Array]) -> Self:
        step = jnp.where(self.colored, point["tau"], 0)
        Q, tau = move_colored_noise(self.Q, self.tau, point["Q"], step)
        return self.replace(Q=Q, tau=tau)

    def penalty(self) -> Scalar:
        return memory_penalty(self.tau)

    def as_colored(self) -> ColoredLIM:
        """The colored model, in which white noise is a vanishing `tau`. Time is in samples."""
        tau = jnp.where(self.colored, self.tau, SMALLEST_TIME)
        return ColoredLIM.unchecked(A=self.A, Q=self.Q, tau=tau)
