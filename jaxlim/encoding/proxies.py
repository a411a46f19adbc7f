"""The weights, errors and windows of the series that are assimilated, in the order of those."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxlim import _arguments
from jaxlim._jax.control import is_traced, namespace
from jaxlim.data.arrays import is_instance
from jaxlim.data.layout import Layout, listed
from jaxlim.data.series import Series, align, as_series
from jaxlim.encoding.index import index_weights
from jaxlim.errors import InputError
from jaxlim.statespace.windows import Window, parse_window


class Names:
    """What the series are called: by their columns, or by the one coordinate along them."""

    def __init__(self, series: Series | None, count: int) -> None:
        layout = Layout.unnamed(count) if series is None else series.layout
        self.all = list(layout.names)
        if len(layout.fields) == 1 and len(layout.fields[0].dims) == 1:
            field = layout.fields[0]
            self.all = [str(label) for label in field.axis(field.dims[0])]
        self.given = series is not None and series.labelled and not _only_count(self.all)

    def __len__(self) -> int:
        return len(self.all)

    def order(self, labels: Sequence[Any], what: str) -> list[int]:
        """Where each series stands among `labels`: by name if both have names, else in turn."""
        labels = [str(label) for label in labels]
        if len(set(labels)) == len(labels) and set(self.all) <= set(labels) and self.given:
            return [labels.index(name) for name in self.all]
        if len(labels) != len(self):
            raise InputError(
                f"{what} is for {len(labels)} series, but y has {len(self)}: {listed(self.all)}. "
                "It needs one entry for each."
            )
        if sorted(labels) == sorted(self.all) and len(set(labels)) == len(labels):
            return [labels.index(name) for name in self.all]
        if self.given and not _only_count(labels) and labels != self.all:
            raise InputError(
                f"{what} is for the series {listed(labels)}, but y has {listed(self.all)}. Rename "
                "them, or pass a plain array in the order of y."
            )
        return list(range(len(self)))

    def position(self, key: Any, what: str) -> int:
        """The place of one series, from its name or its index."""
        if str(key) in self.all:
            return self.all.index(str(key))
        if isinstance(key, int | np.integer) and -len(self) <= key < len(self):
            return int(key) % len(self)
        raise InputError(
            f"{what} names {key!r}, but the series of y are {listed(self.all)}. Give one of those "
            f"names, or an index from 0 to {len(self) - 1}."
        )


def _only_count(labels: list[str]) -> bool:
    return labels == [str(k) for k in range(len(labels))]


def operator_weights(operator: Any, names: Names, layout: Layout, land: np.ndarray) -> Any:
    """The weights as `(columns, m)`, from a row for each series in any form of an index."""
    columns = len(layout.names)
    if is_traced(operator):
        weights = _arguments.numbers(operator, "operator")
        if weights.shape not in [(len(names), columns), *[(columns,)] * (len(names) == 1)]:
            raise _wrong_shape(weights.shape, names, layout)
        return weights.reshape(len(names), columns).T

    rows = _rows(operator, names, layout)
    weights = np.zeros((columns, len(names)))
    for k, (name, row) in enumerate(zip(names.all, rows, strict=True)):
        try:
            weights[:, k] = index_weights(row, layout, land)
        except InputError as error:
            raise InputError(f"In the operator's row for the series {name!r}: {error}") from None
    return weights


def _rows(operator: Any, names: Names, layout: Layout) -> list[Any]:
    """The operator's row for each series."""
    if is_instance(operator, "xarray", "DataArray", "Dataset"):
        return _labelled_rows(operator, names, layout)
    if is_instance(operator, "pandas", "DataFrame"):
        return [operator.iloc[k] for k in names.order(operator.index, "The operator")]
    if is_instance(operator, "pandas", "Series") and len(names) == 1:
        return [operator]
    if isinstance(operator, Mapping):
        return _mapped_rows(operator, names, layout)
    if isinstance(operator, list | tuple) and any(map(_is_labelled, operator)):
        return [operator[k] for k in names.order(range(len(operator)), "The operator")]

    weights = _arguments.numbers(operator, "operator")
    shapes = [(len(layout.names),), *[field.shape for field in layout.fields[:1]]]
    if len(names) == 1 and weights.shape in shapes:
        return [weights]
    if weights.shape[:1] != (len(names),) or weights.shape[1:] not in shapes:
        raise _wrong_shape(weights.shape, names, layout)
    return list(weights)


def _is_labelled(row: Any) -> bool:
    return isinstance(row, Mapping) or hasattr(row, "coords") or hasattr(row, "iloc")


def _labelled_rows(operator: Any, names: Names, layout: Layout) -> list[Any]:
    """The slices of an xarray object along the dimension that the data do not have."""
    theirs = {dim for field in layout.fields for dim in field.dims} | {"variable"}
    extra = [dim for dim in operator.dims if dim not in theirs]
    if len(extra) > 1:  # the grid goes by other names, so go by the sizes
        extra = [dim for dim in extra if operator.sizes[dim] == len(names)][:1] or extra
    is_one_row = len(getattr(operator, "shape", ())) == 1 and not layout.gridded
    if len(names) == 1 and (is_one_row or not extra or len(extra) > 1):
        return [operator]
    if len(extra) != 1:
        raise InputError(
            f"The operator has the dimensions {dict(operator.sizes)}. Beside those of the fit's "
            f"data it needs exactly one, with a row of weights for each of the {len(names)} series."
        )
    order = names.order(operator[extra[0]].values, "The operator")
    return [operator.isel({extra[0]: k}, drop=True) for k in order]


def _mapped_rows(operator: Mapping[Any, Any], names: Names, layout: Layout) -> list[Any]:
    """From a dict by series, or else by variable or field with an entry for each series."""
    keys = [str(key) for key in operator]
    by_variable = set(keys) <= set(layout.columns_by_variable())
    has_rows = layout.gridded or any(np.ndim(v) or _is_labelled(v) for v in operator.values())
    if not by_variable or (set(names.all) <= set(keys) and names.given and has_rows):
        rows = list(operator.values())
        return [rows[k] for k in names.order(keys, "The operator")]

    fields = {field.name: field for field in layout.fields}
    parts = {}
    for key, given in operator.items():
        if str(key) in fields:
            parts[key] = _rows(given, names, Layout.grid([fields[str(key)]]))
        else:
            parts[key] = _for_each(given, names, f"operator[{key!r}]")
    return [{key: part[k] for key, part in parts.items()} for k in range(len(names))]


def _wrong_shape(shape: tuple[int, ...], names: Names, layout: Layout) -> InputError:
    row = layout.fields[0].shape if len(layout.fields) == 1 else (len(layout.names),)
    wanted = (len(names), *row)
    return InputError(
        f"The operator must have shape {wanted}: a row for each of the {len(names)} series of y, "
        f"with weights on the fit's {'grid' if layout.gridded else 'variables'}. It has shape "
        f"{shape}." + (" Transpose it." if shape[::-1] == wanted else "")
    )


def _for_each(given: Any, names: Names, what: str) -> Any:
    """One number for each series, from one for all, a list, or labelled numbers."""
    if is_instance(given, "xarray", "DataArray") and given.ndim == 1:
        given = given.to_series()
    if isinstance(given, Mapping) or is_instance(given, "pandas", "Series"):
        given = dict(given.items())
        order = names.order(list(given), what)
        given = _arguments.numbers(list(given.values()), what)[np.array(order)]
    values = _arguments.numbers(given, what)
    if values.shape not in ((), (len(names),)):
        raise InputError(
            f"{what} must have one number for each of the {len(names)} series of y, but has shape "
            f"{values.shape}."
        )
    return namespace(values).broadcast_to(values, (len(names),))


def errors_of(error: Any, y: Any, series: Series | None, names: Names, known: np.ndarray) -> Any:
    """The standard deviation of each value's error, `(time, m)`. It must be there where `known`."""
    if is_instance(error, "xarray", "Dataset") and not error.sizes:
        error = {name: float(value) for name, value in error.items()}
    if not _is_labelled(error):
        error = _arguments.numbers(error, "error")
    if _has_time_axis(error, len(names)):
        values = _for_each_value(error, y, series, known.shape)
    else:
        values = _for_each(error, names, "error")[None, :]
    if values.dtype.kind not in "iuf":
        raise InputError("error must hold real numbers: standard deviations, in the units of y.")
    values = namespace(values).broadcast_to(values, known.shape)
    if is_traced(values):
        return jnp.where(jnp.isnan(values) & ~known, 0, values)  # or the gradient would be NaN
    usable = np.isfinite(values) & (values >= 0)
    if is_traced(y):  # its gaps cannot be seen
        usable |= np.isnan(values)
    if (known & ~usable).any():
        row, column = np.argwhere(known & ~usable)[0]
        raise InputError(
            f"error is a standard deviation, so it must be finite and not negative, but for "
            f"{names.all[column]!r} in row {row} it is {values[row, column]:g}. To leave a value "
            "out, make it NaN in y."
        )
    return values.astype(float)


def _has_time_axis(error: Any, series: int) -> bool:
    if isinstance(error, Mapping):
        return is_instance(error, "xarray", "Dataset")
    return error.ndim > 1 or (series == 1 and error.size > 1)


def _for_each_value(error: Any, y: Any, series: Series | None, shape: tuple[int, ...]) -> Any:
    """Errors that are laid out as `y` is, with their rows put where those of `y` were."""
    is_labelled = _is_labelled(error)
    if not is_labelled and not is_traced(error) and np.shape(error) == getattr(y, "shape", None):
        is_labelled = _is_labelled(y)
        error = y * 0 + np.asarray(error) if is_labelled else error
    if is_labelled and series is not None and series.labelled:
        placed = align(as_series(error), series.layout)
        if series.index is not None and not series.index.equals(placed.index):
            raise InputError("error has other times than y. Give it the same index.")
        error = placed.values
    values = _arguments.numbers(error, "error")
    values = values[:, None] if values.ndim == 1 else values
    if values.shape not in (shape, (1, shape[1]), (shape[0], 1)):
        raise InputError(
            f"error must have shape ({shape[1]},), one for each series of y, or {shape}, one for "
            f"each value, but has shape {values.shape}."
        )
    return values


def windows_of(averaged: Any, names: Names, dt: Any) -> list[Window | None]:
    """The window of each series, or None for one that is sampled as the fit's data were."""
    windows: list[Window | None] = [None] * len(names)
    if averaged is None:
        return windows
    _arguments.require_concrete(dt, "With averaged=, dt")
    if not isinstance(averaged, Mapping):
        if isinstance(averaged, list):
            raise InputError(
                "averaged must be a length of time or a tuple (start, end) for all the series, or "
                "a dict with either for each. A list could be both, so it is not taken."
            )
        return [parse_window(averaged, float(dt), "averaged")] * len(names)
    for key, given in averaged.items():
        position = names.position(key, "averaged")
        if windows[position] is not None:
            raise InputError(f"averaged names {names.all[position]!r} twice.")
        windows[position] = parse_window(given, float(dt), f"averaged[{key!r}]")
    return windows
