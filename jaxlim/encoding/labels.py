"""`Labels`: what a fit remembers of the user's data."""

from dataclasses import dataclass, field

from jaxlim.data.cycle import Cycle
from jaxlim.data.layout import Layout
from jaxlim.data.series import Series
from jaxlim.data.time import TimeAxis
from jaxlim.data.time.units import SECONDS
from jaxlim.encoding.origin import Origin
from jaxlim.preprocess import Pipeline


@dataclass(frozen=True)
class Labels:
    """What the user's data said about itself.

    Attributes:
        names: the model's variables.
        units: their units, or "".
        time_unit: the unit of `dt`, or "".
        labelled: whether the names are the user's own.
        cadence: the step of the data's own time index, whatever `dt` was given.
        grid: the layout of gridded data that were fitted point by point.
        preprocessing: the steps from the user's variables to the model's.
        season: how rows are placed in the cycle of a periodic fit.
        averaging: why the samples are taken for means, or for snapshots.
        groups: the groups of variables, if they were decoupled after the fit.
        timeline: the times of the first run.
        input_names: the inputs of a forced fit.
        input_units: their units, or "".
        input_preprocessing: the cycle and trend that are taken out of the inputs, because the
            preprocessing takes them out of the data.
        fitted_rows: the first row of the first run that was fitted, and the one after its last.
        run_places: if the preprocessing follows time, the sample of the `timeline` at which the
            fitted rows of each run start, and their number.
        origin: the level and the averaging of the data, with which new data are compared.
    """

    names: tuple[str, ...]
    units: tuple[str, ...]
    time_unit: str = ""
    labelled: bool = False
    cadence: str = ""
    grid: Layout | None = None
    preprocessing: Pipeline | None = None
    season: Cycle | None = None
    averaging: str = ""
    groups: tuple[tuple[str, ...], ...] = ()
    # What is not compared may differ between fits that are stacked, such as those to other years.
    timeline: TimeAxis | None = field(default=None, compare=False)
    input_names: tuple[str, ...] = ()
    input_units: tuple[str, ...] = ()
    input_preprocessing: Pipeline | None = None
    fitted_rows: tuple[int, ...] = field(default=(), compare=False)
    run_places: tuple[tuple[float, int], ...] = field(default=(), compare=False)
    origin: Origin = field(default=Origin(), compare=False)

    def __post_init__(self) -> None:
        for name in ("input_names", "input_units", "fitted_rows"):  # a file holds them as lists
            object.__setattr__(self, name, tuple(getattr(self, name)))
        object.__setattr__(self, "run_places", tuple(map(tuple, self.run_places)))
        object.__setattr__(self, "origin", Origin.from_lists(self.origin))

    @classmethod
    def plain(cls, n: int) -> "Labels":
        """The labels of a bare array."""
        return cls(tuple(f"x{i}" for i in range(n)), ("",) * n)

    def layout(self, original: bool = True) -> Layout:
        """The columns of the user's data, or if not `original`, those of the model."""
        if self.preprocessing is not None:
            return self.preprocessing.layout if original else self.preprocessing.output_layout
        return self.grid or Layout(self.names, self.units)


def cadence_of(series: Series) -> str:
    """The step of a series' own time index in words, or nothing if it has none."""
    time = series.time
    if time is None:
        return ""
    if time.step_unit == "year":
        return f"{12 * time.step:.5g} month"
    return f"{time.step:.5g} {time.step_unit}".strip()


def spoken(cadence: str) -> str:
    """A cadence for a message: "1 day", where a fit keeps "86400 second"."""
    count, _, unit = cadence.partition(" ")
    if unit != "second":
        return cadence
    seconds = float(count)
    unit = next((each for each in ("day", "hour", "minute") if seconds >= SECONDS[each]), unit)
    return f"{seconds / SECONDS[unit]:.5g} {unit}"
