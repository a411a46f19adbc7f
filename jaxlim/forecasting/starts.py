"""The times at which forecasts start: naming one, and choosing some."""

from typing import Any

import numpy as np

from jaxlim.data.arrays import is_instance
from jaxlim.data.series import Series
from jaxlim.errors import InputError
from jaxlim.forecasting.scores import as_columns


def describe_row(series: Series, row: int) -> str:
    """A row's time, in words."""
    if series.index is None:
        return f"row {row}"
    label = series.index[row]
    if series.time is not None and series.time.clock == "months":
        return f"{label.year:04}-{label.month:02}"
    return f"{label:.8g}" if isinstance(label, float) else str(label).removesuffix(" 00:00:00")


def describe_span(series: Series) -> str:
    """A sentence on the times of a series, for a message."""
    last = len(series.values) - 1
    return f"The data run from {describe_row(series, 0)} to {describe_row(series, last)}."


def last_row_until(series: Series, time: Any, name: str) -> int:
    """The row that a whole number counts, or the last one up to and including a date."""
    count = len(series.values)
    if np.ndim(time) or isinstance(time, bool | np.bool_):
        raise InputError(f"{name} must be one date or row number, not {time!r}.")
    if np.asarray(time).dtype.kind in "iu":
        if not -count <= time < count:
            hint = f" For a time, write {name}={float(time)}." if _is_numbered(series) else ""
            raise InputError(f"{name} = {time} counts rows, but there are only {count}.{hint}")
        return int(time) % count
    if series.index is None:
        raise InputError(f"These data have no times, so {name} must be a row number, not {time!r}.")
    try:
        if isinstance(time, str) and _is_numbered(series):
            time = float(time)
        if isinstance(time, float) and not _is_numbered(series):
            raise TypeError
        rows = np.arange(count)[series.index.slice_indexer(None, time)]
    except Exception:  # pandas and cftime refuse a label in many ways
        raise InputError(
            f"{name} = {time!r} is no time of these data. {describe_span(series)}"
        ) from None
    if not rows.size:
        raise InputError(f"{name} = {time!r} is too early. {describe_span(series)}")
    return int(rows[-1])


def _is_numbered(series: Series) -> bool:
    return series.index is not None and series.index.dtype.kind in "iuf"


def chosen_starts(starts: Any, like: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Which forecasts the user has picked, as booleans that broadcast to `shape`.

    `like` is the forecasts' mean, in the form in which the user has it.
    """
    labelled = hasattr(like, "coords")
    if isinstance(starts, slice):
        chosen = np.zeros(shape[0], bool)
        dated = labelled and any(not isinstance(end, int | None) for end in _ends(starts))
        chosen[like.get_index("time").slice_indexer(*_ends(starts)) if dated else starts] = True
    elif labelled and is_instance(starts, "pandas", "Series"):
        chosen = _by_label(starts.rename_axis("time").to_xarray(), like)
    elif labelled and is_instance(starts, "xarray", "DataArray", "Dataset"):
        chosen = _by_label(starts, like)
    else:
        chosen = np.asarray(starts)

    _require_booleans(chosen.dtype)
    given = chosen.shape
    chosen = chosen.reshape(*given, *(1,) * (len(shape) - chosen.ndim))
    fits = chosen.ndim == len(shape) and len(chosen) == shape[0]
    if not fits or any(size not in (1, own) for size, own in zip(chosen.shape, shape, strict=True)):
        raise InputError(
            f"starts has the shape {given}, but needs a boolean for each of the {shape[0]} times, "
            f"or for each forecast, {shape}."
        )
    if not chosen.any():
        raise InputError("starts picks no forecast.")
    return chosen


def _ends(span: slice) -> tuple[Any, Any, Any]:
    return span.start, span.stop, span.step


def _require_booleans(dtype: Any) -> None:
    if dtype.kind != "b":
        raise InputError(
            "starts must be booleans, as in starts=h.signal_to_noise > 1, or a slice of the times, "
            "as in starts=slice('2000', '2010')."
        )


def _by_label(starts: Any, like: Any) -> np.ndarray:
    """Labelled booleans, `(time, lead, n)`. A forecast that they do not name is not picked."""
    if hasattr(like, "data_vars"):
        by_field = hasattr(starts, "data_vars")
        each = [_by_label(starts[name] if by_field else starts, like[name]) for name in like]
        return np.concatenate(each, axis=-1)
    if hasattr(starts, "data_vars"):
        starts = starts.to_dataarray("variable")
    _require_booleans(starts.dtype)
    unknown = [dim for dim in starts.dims if dim not in like.dims]
    if unknown:
        raise InputError(f"starts has the dimension {unknown[0]!r}, which the forecasts lack.")
    starts = starts.reset_coords(drop=True).reindex_like(like, fill_value=False)
    return as_columns(starts.broadcast_like(like).transpose(*like.dims), 2)
