"""Known inputs: their columns matched by name, and their rows by date."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxlim._jax.control import is_traced, namespace
from jaxlim.data.checks import check_finite
from jaxlim.data.layout import Layout, listed
from jaxlim.data.missing_codes import warn_of_codes
from jaxlim.data.series import Series, align, as_series, holds_runs
from jaxlim.data.single_state import on_cadence
from jaxlim.encoding.arguments import as_table
from jaxlim.encoding.checks import warn_if_inputs_are_far, warn_if_inputs_start_again
from jaxlim.encoding.labels import Labels, cadence_of, spoken
from jaxlim.encoding.rows import Rows, less
from jaxlim.errors import DataWarning, InputError, warn
from jaxlim.preprocess import Pipeline


def with_inputs(rows: Rows, inputs: Any) -> Rows:
    """The rows, driven by the user's `inputs` from the first on, and as far as those reach."""
    labels = rows.fitted.labels
    if inputs is None and not labels.input_names:
        return rows
    require_forced(labels, inputs)
    given = read_inputs(inputs, labels)
    values = values_for_rows(given, rows.count, rows.times)
    if labels.input_preprocessing is not None:
        assert rows.times is not None  # a fit with preprocessing takes no traced data
        values = less_baseline(values, labels.input_preprocessing, rows.times)
    rows = rows.driven_by(values)
    warn_if_inputs_are_far(rows)
    if not given.axis.has_times:
        warn_if_inputs_start_again(rows)
    return rows


def less_baseline(values: Any, pipeline: Pipeline, series: Series) -> Any:
    """Inputs from row 0 of `series`, less their cycle and trend, or 0 where those are unknown."""
    if is_traced(values) and any(step.follows_data for step in pipeline.steps):
        raise InputError("Beside a sliding Cycle, the inputs cannot be traced.")
    known = np.full(values.shape, np.nan) if is_traced(values) else values
    baseline = pipeline.offset(Series(known, pipeline.layout, series.axis))
    anomalies = less(values, np.nan_to_num(baseline), values.dtype)
    return namespace(values).where(np.isnan(baseline), 0, anomalies)


def require_forced(labels: Labels, inputs: Any) -> None:
    """Refuse a forced model without its inputs, and inputs for a model that has none."""
    if not labels.input_names:
        raise InputError(
            "This model has no inputs, so it cannot use any. Leave them out, or fit it with "
            "jaxlim.fit_lim(x, inputs=u)."
        )
    if inputs is None:
        raise InputError(
            f"This model is driven by the inputs {listed(labels.input_names)}. Pass them as "
            "inputs=, from the first row of the data to the last time that is forecast."
        )


def read_inputs(inputs: Any, labels: Labels | None = None) -> Series:
    """The inputs of one run, checked, and in the order that `labels` has them, if it is given."""
    if is_traced(inputs):
        values = as_table(inputs)
        series = Series(values, _unnamed(values.shape[1]))
    else:
        series = _concrete(inputs)
    if labels is not None:
        series = with_columns(series, Layout(labels.input_names, labels.input_units))
    if not is_traced(series.values):
        names = series.layout.names
        try:
            check_finite([series.values], names)
        except InputError as error:
            raise InputError(f"In the inputs: {error}".partition(" Replace")[0]) from None
        warn_of_codes(series.values, series.layout)
    return series


def with_columns(inputs: Series, layout: Layout) -> Series:
    """The inputs in the columns of `layout`: by name if both have names, else by position."""
    names = inputs.layout.names
    named = not any(_is_unnamed(each) for each in (names, layout.names))
    by_name = set(layout.names) <= set(names) or named
    if by_name and (missing := [name for name in layout.names if name not in names]):
        raise InputError(
            f"The inputs have no column {listed(missing)}; they have {listed(names)}. Add or "
            "rename it, or pass a plain array with the columns in order."
        )
    if len(names) != len(layout.names) and (not by_name or not inputs.labelled):
        raise InputError(
            f"The inputs have {len(names)} column(s), but {len(layout.names)} were expected "
            f"({listed(layout.names)}). Pass them as (time, m), in that order."
        )
    if not by_name:
        inputs = replace(inputs, layout=replace(inputs.layout, names=layout.names))
    return align(inputs, layout)


def values_for_rows(
    inputs: Series, count: int, series: Series | None, needed: slice | None = None
) -> Any:
    """The inputs from row 0 of a series of `count` rows, up to their first gap after its end.

    They must be known wherever the series has data, or if `needed` is given, within those rows.
    """
    first = _first_row(inputs, count, series)
    if is_traced(inputs.values):
        if len(inputs.values) < count:
            raise _too_short(len(inputs.values), count)
        return inputs.values
    stop = max(len(inputs.values) - first, count)
    values = np.full((stop, inputs.values.shape[1]), np.nan)
    known = inputs.values[max(first, 0) :][: max(stop + min(first, 0), 0)]
    values[max(-first, 0) :][: len(known)] = known

    later = np.flatnonzero(np.isnan(values[count:]).any(axis=1))
    values = values[: count + later[0]] if later.size else values
    if np.isnan(values[:count]).any():
        needed = needed or slice(0, count)
        _require_known(values[:count], inputs, series, first, needed)
        values = _bridged(values, series, needed)
    return values


def _concrete(inputs: Any) -> Series:
    if holds_runs(inputs):
        raise InputError(
            "The inputs are a list of series, but there is one run of data. Join them as the "
            "columns of one table, (time, m)."
        )
    try:
        series = as_series(inputs)
    except InputError as error:
        raise type(error)(f"In the inputs: {error}") from None
    layout = Layout(series.layout.names, series.layout.units)
    if _is_unnamed(layout.names):
        layout = replace(layout, names=tuple(f"u{name.lstrip('ux')}" for name in layout.names))
    return replace(series, values=np.asarray(series.values, float), layout=layout)


def _unnamed(count: int) -> Layout:
    return Layout.table([f"u{i}" for i in range(count)])


def _is_unnamed(names: tuple[str, ...]) -> bool:
    """Whether these names only count the columns, in any order."""
    return any(set(names) == {f"{s}{i}" for i in range(len(names))} for s in ("u", "x", ""))


def _first_row(inputs: Series, count: int, series: Series | None) -> int:
    """The row of the inputs that stands for the same time as row 0 of the series."""
    if not inputs.axis.has_times:
        return _first_by_number(inputs, series)
    if series is None or not series.axis.has_times:
        if len(inputs.values) == (count if series is None else len(series.values)):
            return 0
        raise InputError(
            "The inputs have dates, but the data have none to match them with. Give the data "
            "their dates, or pass the inputs as a plain array that starts at row 0 of the data."
        )
    inputs = on_cadence(inputs, cadence_of(series))
    steps = cadence_of(inputs), cadence_of(series)
    if all(steps) and steps[0] != steps[1]:
        raise InputError(
            f"The inputs have a step of {spoken(steps[0])}, but the data have {spoken(steps[1])}. "
            "Put them on the data's step: resample finer inputs to their means, and repeat "
            "coarser ones."
        )
    try:
        if series.time is None:
            first = inputs.axis.samples(series)[0]
        else:
            first = -series.axis.samples(inputs)[0]
    except InputError:
        first = np.nan
    if not abs(first - np.rint(first)) < 1e-3:
        raise InputError(
            f"The inputs are on other dates than the data: they start at {inputs.index[0]}, and "
            f"the data at {series.index[0]}. Give both the same kind of times, with the same "
            "calendar and time zone, and rows that stand for the same intervals."
        )
    return round(first)


def _first_by_number(inputs: Series, series: Series | None) -> int:
    """Row 0, unless the row numbers of the inputs hold the data's own numbers or years later on."""
    if series is not None and series.axis.reordered:
        raise InputError(
            "The rows of the data are not in the order of time, and the inputs have no dates by "
            "which to sort them alike. Give the inputs their dates, or sort both by time first."
        )
    if series is None or series.index is None or inputs.index is None:
        return 0
    if series.axis.has_times and inputs.index[0] == 0:  # they only count the rows
        return 0
    numbers = series.index.year if series.axis.calendar else series.index
    first, last = inputs.index.get_indexer(numbers[[0, -1]])
    if first <= 0 or last - first != len(numbers) - 1:
        return 0
    warn(
        f"The data start at {numbers[0]}, and the row numbers of the inputs at {inputs.index[0]}, "
        "so they are matched by these numbers. If they start together, pass the inputs as an "
        "array.",
        DataWarning,
    )
    return int(first)


def _require_known(
    values: np.ndarray, inputs: Series, series: Series | None, first: int, needed: slice
) -> None:
    """Refuse inputs that are unknown in a row that is `needed` and holds data."""
    rows = np.arange(len(values))[needed]
    rows = rows[np.isnan(values[needed]).any(axis=1)]
    if series is not None and not np.isnan(values).all(axis=0).any():
        rows = rows[~np.isnan(np.asarray(series.values[rows])).all(axis=1)]
    if not rows.size:
        return
    row = int(rows[0])
    if 0 <= first + row < len(inputs.values):
        name = inputs.layout.names[np.isnan(values[row]).argmax()]
        raise InputError(
            f"The input {name!r} has a gap (NaN) at {_place(series or inputs, row)}, and the "
            f"inputs have gaps in {len(rows)} row(s) in all. Inputs must be known throughout: fill "
            "them, as with u.interpolate(), or with 0 where nothing happened."
        )
    if series is None or not (inputs.axis.has_times and series.axis.has_times):
        raise _too_short(len(inputs.values), len(values))
    raise InputError(
        f"The inputs do not cover the dates of the data: they run from {inputs.index[0]} to "
        f"{inputs.index[-1]}, and the data from {series.index[0]} to {series.index[-1]}. Extend "
        "the inputs, or cut the data to their dates."
    )


def _too_short(rows: int, count: int) -> InputError:
    return InputError(
        f"The inputs are too short: they have {rows} rows, and the data {count}. Inputs with no "
        "dates start at row 0 of the data, and must reach at least to its last row."
    )


def _bridged(values: np.ndarray, series: Series | None, needed: slice) -> np.ndarray:
    """The inputs with straight lines across their gaps, which lie where there are no data."""
    rows = np.arange(len(values))
    gaps = np.isnan(values).any(axis=1)
    inside = rows[needed][gaps[needed]]
    inside = inside[inside > gaps.argmin()]
    if inside.size:
        warn(
            f"The inputs have gaps in {len(inside)} row(s) where the data have too, the first at "
            f"{_place(series, int(inside[0]))}. They are interpolated there. The rows after a gap "
            "still feel them, so give their real values if you have them.",
            DataWarning,
        )
    columns = [np.interp(rows, rows[~np.isnan(u)], u[~np.isnan(u)]) for u in values.T]
    return np.column_stack(columns)


def _place(series: Series | None, row: int) -> str:
    return str(series.index[row]) if series is not None and series.axis.has_times else f"row {row}"
