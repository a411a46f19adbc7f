"""Whether the samples of a series are snapshots or means, and of how long a time."""

from jaxlim.data.series import Series
from jaxlim.data.time.axis import TimeAxis
from jaxlim.data.time.divisions import DIVISIONS
from jaxlim.data.time.interval import SNAPSHOT_METHODS, Interval
from jaxlim.errors import DataWarning, InputError, warn

REMEDY = "Pass averaged=, the length of time of which each sample is a mean, or 0 for snapshots."
_LINEAR = ("mean", "sum", "average", "avg", "accumulation", "total")


def inferred_averaging(series: Series) -> tuple[float | dict[str, float], str]:
    """The length of time of which each sample is a mean, in the unit of dt, and the reason.

    CF's cell methods and time bounds decide. Without them, calendar months, seasons, years,
    pentads and the like are means, and all else is snapshots, whose length is 0. If the variables
    differ, it is a dict with the length for each.
    """
    interval = series.axis.interval
    dt = series.dt or 1.0
    _warn_if_nonlinear(interval)
    if interval.span and interval.span > 1 and interval.span % 1 and not interval.snapshots:
        raise InputError(
            f"The time bounds span {interval.span:.3g} steps, and overlapping means must span a "
            f"whole number of them. {REMEDY}"
        )
    found = {
        name: _stated(interval, name) or _unstated(series.axis)
        for name in series.layout.columns_by_variable()
    }
    if len({span for span, _ in found.values()}) == 1:
        span, reason = next(iter(found.values()))
        return span * dt, reason
    return {name: span * dt for name, (span, _) in found.items()}, "each variable's metadata"


def stated_spans(series: Series) -> tuple[float | None, ...]:
    """For each column, the steps of which its metadata say that it is a mean, or None."""
    spans: list[float | None] = []
    for name, columns in series.layout.columns_by_variable().items():
        span, _ = _stated(series.axis.interval, name) or (None, "")
        spans += [span] * (columns.stop - columns.start)
    return tuple(spans)


def _stated(interval: Interval, name: str) -> tuple[float, str] | None:
    """The span of a variable in steps, and where that is stated."""
    methods = dict(interval.methods)
    if name in dict(interval.own_spans):
        return dict(interval.own_spans)[name], "the time bounds"
    method = methods.get(name)
    if method is None and len({each in SNAPSHOT_METHODS for each in methods.values()}) == 1:
        method = interval.methods[0][1]  # it is taken to be like the others
    if method in SNAPSHOT_METHODS:
        return 0.0, f"cell_methods is 'time: {method}'"
    if method and interval.span in (None, 0, 1):
        return 1.0, f"cell_methods is 'time: {method}'"
    return None if interval.span is None else (interval.span, "the time bounds")


def _unstated(axis: TimeAxis) -> tuple[float, str]:
    periods = _calendar_periods(axis)
    return (
        (1.0, f"{periods} are taken for means") if periods else (0.0, "nothing marks them as means")
    )


def _warn_if_nonlinear(interval: Interval) -> None:
    for name, method in interval.methods:
        if method not in (*_LINEAR, *SNAPSHOT_METHODS):
            warn(
                f"The cell_methods of {name or 'the data'!r} is 'time: {method}', which a linear "
                f"model cannot describe. The samples are taken for means. {REMEDY}",
                DataWarning,
            )
            return


def _calendar_periods(axis: TimeAxis) -> str:
    """What the steps of an axis are called, if they are parts of the calendar."""
    if axis.clock in DIVISIONS:
        return axis.clock
    months = {"month": 1, "year": 12}.get(axis.step_unit, 0) * axis.step
    if not months:
        return ""
    if abs(months - round(months)) > 1e-6:
        parts: dict[float, str] = {24: "half-months", 36: "dekads", 73: "pentads"}
        return parts.get(round(12 / months, 6), "")
    if round(months) == 1:
        return "calendar months"
    return "calendar seasons" if round(months) % 12 else "calendar years"
