"""A record cell by cell, for the fits that its sums do not suffice for."""

from typing import Any

import equinox as eqx
from jaxtyping import Array, Bool, Float

from jaxlim._jax.control import namespace


class Cells(eqx.Module):
    """The values of a record. Several runs lie end to end, with one empty row between them.

    Attributes:
        x: the variables less `origin`, with NaN in each cell that is missing.
        inputs: the inputs at each row less `input_origin`, or None.
        last: which rows lie between two runs, or None if there is one run.
        origin, input_origin: what was subtracted to keep the digits of the rest; None for nothing.
        exact: whether the exact likelihood is needed, which `needs_exact` decides.
            None if that is not known, because the values are traced.
    """

    x: Float[Array, "time n"]
    inputs: Float[Array, "time m"] | None = None
    last: Bool[Array, " time"] | None = None
    origin: Float[Array, " n"] | None = None
    input_origin: Float[Array, " m"] | None = None
    exact: bool | None = eqx.field(static=True, default=False)

    @property
    def seen(self) -> Bool[Array, "time n"]:
        """Which cells hold a value."""
        return ~namespace(self.x).isnan(self.x)


def needs_exact(seen: Any) -> Any:
    """Whether Gram matrices would waste a record in which these cells are `seen`.

    They hold only rows that are complete, and need enough of those in a row.
    """
    complete = seen.all(1)
    triples = (complete[:-2] & complete[1:-1] & complete[2:]).sum()
    return (seen.any(1) & ~complete).any() | (triples <= 2 * seen.shape[1] + 1)
