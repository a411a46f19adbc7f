"""Someone else's forecasts, put on the starts, leads and variables of ours."""

from typing import Any

import numpy as np

from jaxlim import _arguments
from jaxlim.data.arrays import is_instance
from jaxlim.data.geography import meaning
from jaxlim.data.layout import listed
from jaxlim.data.time import dates
from jaxlim.data.units import units_differ
from jaxlim.errors import InputError
from jaxlim.forecasting.scores import as_columns

AXES = {"init": "time", "start": "time", "forecast_reference_time": "time"}
PLURALS = {"time": "dates", "lead": "leads", "variable": "variables"}


def on_axes_of(ours: Any, theirs: Any) -> np.ndarray:
    """Their values beside each of ours, `(time, lead, n)`, and NaN where they have none.

    They are matched by label if both have labels, and else by position.
    """
    if hasattr(ours, "coords") and is_instance(theirs, "xarray", "DataArray", "Dataset"):
        return _by_label(ours, theirs)
    if hasattr(theirs, "exceedance"):
        raise InputError(f"other is a whole {type(theirs).__name__}. Pass its .mean.")
    shape = as_columns(ours, 2).shape
    values = _arguments.numbers(theirs, "other")
    if values.shape not in (shape, getattr(ours, "shape", shape)):
        raise InputError(
            f"The other forecasts have the shape {values.shape}, but the hindcast has {shape}: "
            "(time, lead, n), with a row for each start. Fill the starts that they lack with NaN."
        )
    return values.reshape(shape)


def other_unit(ours: Any, theirs: Any) -> str:
    """Words for the first unit that two DataArrays both state, and differently; else nothing."""
    expected = _units(ours)
    for name, unit in _units(theirs).items():
        wanted = [own for key, own in expected.items() if name == key or None in (name, key)]
        if wanted and all(units_differ(unit, own) for own in wanted):
            return f"in {unit!r}, but the forecasts are in {wanted[0]!r}"
    return ""


def _units(array: Any) -> dict[Any, str]:
    """The unit of each variable, or under the key None that of all."""
    if "units" in array.coords and "variable" in array.coords:
        names, units = (np.atleast_1d(array[each]).tolist() for each in ("variable", "units"))
        return dict(zip(names, np.broadcast_to(units, len(names)).tolist(), strict=True))
    names = np.atleast_1d(array["variable"]).tolist() if "variable" in array.coords else [None]
    return dict.fromkeys(names, str(array.attrs.get("units", "")))


def _by_label(ours: Any, theirs: Any) -> np.ndarray:
    for name, own in AXES.items():
        if name in theirs.dims and own not in theirs.dims:
            theirs = theirs.drop_vars(own, errors="ignore").rename({name: own})
    if not hasattr(ours, "data_vars"):
        return as_columns(_reindexed(ours, _as_one_array(ours, theirs)), 2)

    fields = theirs if hasattr(theirs, "data_vars") else {theirs.name: theirs}
    if not set(fields) & set(ours):
        raise InputError(_apart("fields", list(ours), list(fields)))
    each = [
        _reindexed(field, fields[name]) if name in fields else field * np.nan
        for name, field in ours.items()
    ]
    return np.concatenate([as_columns(field, 2) for field in each], axis=-1)


def _as_one_array(ours: Any, theirs: Any) -> Any:
    """Their forecasts as one DataArray, with a dimension of variables if ours have one."""
    if "variable" not in ours.dims:
        if not hasattr(theirs, "data_vars"):
            return theirs
        if ours.name not in theirs:
            raise InputError(_apart("fields", [ours.name], list(theirs)))
        return theirs[ours.name]

    if hasattr(theirs, "data_vars"):
        forecasts = [name for name, field in theirs.items() if "lead" in field.dims]
        theirs = theirs[forecasts or list(theirs)]
        units = [str(field.attrs.get("units", "")) for field in theirs.values()]
        return theirs.to_dataarray("variable").assign_coords(units=("variable", units))
    if "variable" in theirs.dims:
        return theirs
    if "variable" in theirs.coords:
        return theirs.expand_dims("variable")
    names = ours["variable"].values.tolist()
    if len(names) > 1 and theirs.name not in names:
        raise InputError(
            f"The other forecasts are of one variable, but do not say which of {listed(names)}. "
            f"Name them, as in other.rename({names[0]!r})."
        )
    return theirs.expand_dims(variable=names if len(names) == 1 else [theirs.name])


def _reindexed(ours: Any, theirs: Any) -> Any:
    """One DataArray on the coordinates of another."""
    if conflict := other_unit(ours, theirs):
        raise InputError(
            f"other is {conflict}. Convert it, or if they mean the same, correct its units "
            "attribute."
        )
    if "lead" not in theirs.dims and "lead" in theirs.coords:
        theirs = theirs.expand_dims("lead")
    extra = [dim for dim, size in theirs.sizes.items() if dim not in ours.dims and size == 1]
    theirs = theirs.squeeze(extra).reset_coords(drop=True)
    if set(theirs.dims) != set(ours.dims):
        raise InputError(
            f"The other forecasts have the dimensions {listed(theirs.dims)}, but the hindcast has "
            f"{listed(ours.dims)}. Rename them, and take the mean over any members."
        )
    _require_same_lead_unit(ours, theirs)

    for dim in ours.dims:
        if dim not in ours.indexes or dim not in theirs.indexes:
            if ours.sizes[dim] != theirs.sizes[dim]:
                raise InputError(
                    f"The two differ in length along {dim!r}, and have no labels to match it by."
                )
            continue
        places = _places(*_comparable(ours[dim], theirs.indexes[dim]), dim)
        theirs = theirs.drop_vars(dim).isel({dim: places})
        theirs = theirs.where(type(theirs)(places >= 0, dims=dim))
    return theirs.transpose(*ours.dims)


def _comparable(coordinate: Any, theirs: Any) -> tuple[Any, Any]:
    """Our labels and theirs, in one convention for longitudes, and months under any stamp."""
    import pandas as pd

    ours = coordinate.to_index()
    if meaning(coordinate.name, coordinate.attrs) == "longitude" and theirs.dtype.kind in "iuf":
        west = ours.min() - 1e-3
        turned = theirs - 360 * ((theirs - west) // 360)
        return ours, turned if turned.is_unique else theirs
    calendars = dates.calendar(ours), dates.calendar(theirs)
    if not all(calendars):
        return ours, theirs
    own, given = (pd.Index(dates.month_numbers(each)) for each in (ours, theirs))
    if (np.diff(own) == 1).all() and given.is_unique and given.isin(own).any():
        return own, given
    if calendars[0] != calendars[1]:
        raise InputError(
            f"The hindcast has the {calendars[0]} calendar, but the other has the {calendars[1]} "
            "one. Convert it, with xarray's convert_calendar."
        )
    return ours, theirs


def _places(ours: Any, theirs: Any, dim: str) -> np.ndarray:
    """Where each of our labels stands among theirs, or -1."""
    if not theirs.is_unique:
        first = np.flatnonzero(~theirs.duplicated())
        if dim != "lead":
            raise InputError(f"The other forecasts repeat a label along {dim!r}. Keep one of each.")
        places = _places(ours, theirs[first], dim)
        return np.where(places < 0, -1, first[places])
    places = theirs.get_indexer(ours)
    if ours.dtype.kind in "iuf" and theirs.dtype.kind in "iuf" and (places < 0).any():
        places = _places_to_rounding(ours.to_numpy(float), theirs.to_numpy(float))
    if (places < 0).all():
        raise InputError(_apart(PLURALS.get(dim, f"values of {dim!r}"), ours, theirs))
    return places


def _places_to_rounding(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    import pandas as pd

    order = np.argsort(theirs)
    nearest = order[pd.Index(theirs[order]).get_indexer(pd.Index(ours), method="nearest")]
    spacing = np.diff(np.unique(ours)).min(initial=np.inf)
    tolerance = np.minimum(1e-6 * np.abs(ours), 0.01 * spacing)
    return np.where(np.abs(theirs[nearest] - ours) <= tolerance, nearest, -1)


def _require_same_lead_unit(ours: Any, theirs: Any) -> None:
    units = [
        each["lead"].attrs.get("units", "").lower().removesuffix("s") for each in (ours, theirs)
    ]
    if all(units) and units[0] != units[1]:
        raise InputError(
            f"The hindcast's leads are in the unit {units[0]!r}, but the other's in {units[1]!r}. "
            "Convert them."
        )


def _apart(what: str, ours: Any, theirs: Any) -> str:
    def shown(labels: Any) -> str:
        texts = [str(label).removesuffix(" 00:00:00") for label in labels]
        return listed(texts) if len(texts) < 5 else f"{texts[0]} to {texts[-1]}"

    return (
        f"The two share no {what}: the hindcast has {shown(ours)}, and the other {shown(theirs)}. "
        "Label them alike, or make forecasts that overlap."
    )
