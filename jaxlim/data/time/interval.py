"""The interval that each row stands for: what the metadata say of it, and where it starts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from jaxlim.data.time import dates
from jaxlim.data.time.dates import DAY, SECOND

KEPT_STAMPS = 50  # four years of months show how one of each length is stamped
_LAST_INSTANTS = (1, 1000, SECOND, 60 * SECOND)  # ticks before the end of a day or an hour
SNAPSHOT_METHODS = ("point", "instant", "instantaneous")


class Doubt(NamedTuple):
    """A reason to distrust the metadata, for a warning.

    The values can settle some doubts. Means over whole steps are "smooth" from one row to the
    next, where snapshots are "rough", and the doubt then stands only for the kind named.
    """

    text: str
    stands: Literal["always", "smooth", "rough"] = "always"


@dataclass(frozen=True)
class Interval:
    """What the metadata say of the interval of each row.

    Attributes:
        span: Its length, in steps.
        lag: How many steps after the start of its own step a row is stamped.
        methods: The name and the CF cell method in time, such as "mean", of each variable that
            states one.
        own_spans: The name and the span of each variable that has one of its own.
        bounds: "moved" if the stamps lay at the end of their bounds, and were moved to the start.
            "lost" if the times name bounds that the data no longer hold. Otherwise "".
        doubt: Why these may no longer hold.
        marks: For a single row, the attributes of its time, until a fit tells its step.
    """

    span: float | None = None
    lag: float | None = None
    methods: tuple[tuple[str, str], ...] = ()
    own_spans: tuple[tuple[str, float], ...] = ()
    bounds: str = ""
    doubt: Doubt | None = None
    marks: Mapping[str, Any] | None = field(default=None, compare=False)

    @property
    def snapshots(self) -> bool:
        """Whether the rows are marked as snapshots, and nothing else."""
        if not self.methods:
            return self.span == 0
        return all(method in SNAPSHOT_METHODS for _, method in self.methods)

    @property
    def means(self) -> bool:
        """Whether the rows are marked as means."""
        return bool(self.methods or self.span or self.lag is not None) and not self.snapshots

    def of_variables(self, names: Sequence[str]) -> "Interval":
        """What is said of some of the variables."""
        return replace(
            self,
            methods=tuple(pair for pair in self.methods if pair[0] in names),
            own_spans=tuple(pair for pair in self.own_spans if pair[0] in names),
        )


def share_of_month(index: Any) -> float:
    """How far through its month the usual date lies, from 0 to 1."""
    offsets, lengths = dates.place_in_month(index)
    return float(np.median(offsets / lengths))


def first_months(index: Any, months: int, lag: float | None) -> np.ndarray:
    """The month in which each row starts, if a row is so many `months` long.

    With no `lag` to tell, a stamp at the start of a month lies in the row's first month, one in
    the middle lies in its middle month, and one at the end in its last.
    """
    stamped = dates.month_numbers(index)
    if months == 1:
        return stamped
    if lag is not None:
        return stamped - min(max(int(lag * months + 0.1), 0), months - 1)
    share = share_of_month(index)
    if months == 12 and 0.02 < share < 0.9:  # such as 2 July, the middle of a calendar year
        return stamped // 12 * 12
    if share < 0.25:
        return stamped
    return stamped - ((months - 1) // 2 if share < 0.75 else months - 1)


def first_ticks(index: Any, step: int, lag: float | None, *, exact: bool = True) -> np.ndarray:
    """The wall ticks at which rows of `step` ticks start: on a midnight, or a whole step after it.

    Stamps that rounding has left just short of their step count as in it. But 23:59:59 and its
    like mark the end of the step before, unless not `exact`, as in fits saved in format 2.
    """
    ticks = dates.to_ticks(index, wall=True)
    if step > DAY and lag:
        ticks -= round(lag * step / SECOND) * SECOND
    unit = min(step, DAY)
    if DAY % unit:
        return ticks
    short = -ticks % unit
    at_ends = exact and not np.ptp(short) and short[0] in _LAST_INSTANTS
    margin = 0 if at_ends else unit // 100
    return (ticks + margin) // unit * unit


def first_steps(places: np.ndarray, seasons: bool = False) -> np.ndarray:
    """The steps at which rows start, from rounded stamps of their starts or middles.

    They are whole steps, but `seasons` may start in any of the three months of one.
    """
    offset = np.angle(np.exp(2j * np.pi * places).mean()) / (2 * np.pi)
    if not seasons:
        return np.rint(places - ((offset + 0.25) % 1 - 0.25))
    half_months = round(6 * offset)
    in_middle = half_months % 2  # of a month, and so of the season
    return np.rint(places - offset) + (half_months - 3 * in_middle) / 6
