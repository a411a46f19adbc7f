"""Stencils that take the first three derivatives of `K` at lag 0."""

import math
from dataclasses import dataclass

import numpy as np

from jaxlim import _arguments
from jaxlim.errors import InputError


@dataclass(frozen=True)
class Stencil:
    """A rule for differentiating `K`.

    Args:
        kind: `"forward"` or `"central"` differences, or a least-squares `"polynomial"` on one
            side of lag 0. `K'''` jumps at 0, so central differences are biased at any order.
        order: the order of accuracy (default 2), or the degree of the polynomial (default 4).
        points: how many lags the polynomial is fitted to, from lag 0 (default `order + 3`).
    """

    kind: str = "forward"
    order: int = 0
    points: int = 0

    def __post_init__(self) -> None:
        _arguments.choice(self.kind, "The stencil", ("forward", "central", "polynomial"))
        polynomial = self.kind == "polynomial"
        order = self.order or (4 if polynomial else 2)
        order = _arguments.whole(order, f"The {self.kind} order", 3 if polynomial else 1)
        if order > 8 or (self.kind == "central" and order % 2):
            raise InputError(f"The order must be at most 8, and even if central, not {order}.")
        points = order // 2 + 2 if self.kind == "central" else order + 3
        if polynomial:
            points = _arguments.whole(self.points or points, "points", order + 1)
        elif self.points not in (0, points):
            raise InputError("Only a polynomial stencil takes points; give the others an order.")
        object.__setattr__(self, "order", order)
        object.__setattr__(self, "points", points)

    def __str__(self) -> str:
        return f"{self.kind}, order {self.order}"

    def weights(self, lags: int) -> np.ndarray:
        """Shape `(3, lags + 1)`: the weights of `K(0..lags)` in `K'`, `K''` and `K'''`.

        Only the skew part of an odd derivative counts, and the symmetric part of the even one.
        For those parts `K(-s) = ±K(s)`, which folds a central stencil onto positive lags.
        """
        weights = np.zeros((3, lags + 1))
        for m in (1, 2, 3):
            if self.kind == "central":
                reach = (m + self.order - 1) // 2
                nodes = np.arange(-reach, reach + 1)
            else:
                nodes = np.arange(m + self.order if self.kind == "forward" else self.points)
            degree = self.order if self.kind == "polynomial" else len(nodes) - 1
            fit = np.polynomial.polynomial.polyfit(nodes, np.eye(len(nodes)), degree)
            sign = np.where(nodes < 0, (-1) ** m, 1)
            np.add.at(weights[m - 1], np.abs(nodes), sign * math.factorial(m) * fit[m])
        return weights
