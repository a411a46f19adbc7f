"""`Output`: from a model's anomalies back to the user's variables, units, grid and dates."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxlim._jax.control import as_array, is_traced, namespace
from jaxlim._jax.product import mm
from jaxlim.data.layout import Layout
from jaxlim.data.single_state import lone_axis
from jaxlim.encoding.expansion import Discarded, Expansion, discarded_by, expansion_of
from jaxlim.encoding.index import index_layout, index_weights
from jaxlim.encoding.rows import ALL, Rows, on_host
from jaxlim.errors import InputError
from jaxlim.preprocess import Pipeline
from jaxlim.preprocess.step import weighted_sums


@dataclass(frozen=True, eq=False)
class Output:
    """The columns in which results are wanted: the data's, the model's, or one index of either.

    Where a method takes `part`, it works on that slice of the rows alone.

    Attributes:
        rows: the rows that the results are for.
        layout: the columns.
        pipeline: the preprocessing to undo, or None.
        weights: those of the index, or None. `summed` and `climate` also work with a matrix that
            has several indices as its columns.
    """

    rows: Rows
    layout: Layout
    pipeline: Pipeline | None
    weights: Any = None
    _valid_times: dict[float, np.ndarray] = field(default_factory=dict, init=False)  # by lead

    @classmethod
    def of(cls, rows: Rows, layout: Layout, original: bool, index: Any = None) -> "Output":
        """In the columns of `layout`, which are the data's if `original`, or their `index`."""
        whole = cls(rows, layout, rows.fitted.labels.preprocessing if original else None)
        if index is None:
            return whole
        weights = index_weights(index, layout, whole.land)
        return replace(whole, layout=index_layout(weights, layout), weights=weights)

    @cached_property
    def expansion(self) -> Expansion | None:
        """The map from the model's anomalies to those of the columns; None for the identity."""
        return expansion_of(self.pipeline, self.weights, self.rows.fitted.dtype)

    def discarded(self) -> Discarded | None:
        """What EOFs leave out of the columns, with its memory; None if there are no EOFs."""
        return discarded_by(self.pipeline, self.weights)

    @property
    def land(self) -> np.ndarray:
        """Which columns are points of a grid that the fit has no data for."""
        if self.pipeline is None or self.weights is not None:
            return np.zeros(len(self.layout.names), bool)
        return np.isnan(self.pipeline.matrix[:, 0])

    def mask(self, values: Any) -> Any:
        """`values`, whose last axis is the columns, with NaN on land."""
        land = self.land
        if not land.any():
            return values
        xp = namespace(values)
        return xp.where(xp.broadcast_to(land, values.shape), np.nan, values)

    def summed(self, values: Any) -> Any:
        """Rows as their index, if there is one. It is missing where one of its terms is."""
        if self.weights is None:
            return values
        weights = self.weights.reshape(len(self.weights), -1)
        if not is_traced(values, weights):
            return weighted_sums(values, weights)
        values = jnp.asarray(values, self.rows.fitted.dtype)
        weights = jnp.asarray(weights, values.dtype)
        missing = jnp.isnan(values)
        lost = (missing[:, :, None] & (weights != 0)[None]).any(axis=1)
        return jnp.where(lost, jnp.nan, mm(jnp.where(missing, 0, values), weights))

    def climate(self, lead: Any = 0.0, part: slice = ALL) -> Any:
        """The mean state at `lead` after each row, `(time, m)` or `(1, m)`."""
        if self.pipeline is None:
            return self.summed(self.rows.mean(lead, part))
        if is_traced(lead, self.rows.fitted.mean):
            raise InputError("A fit with preprocessing needs values, and so cannot be traced.")
        assert self.rows.times is not None
        climate = self.pipeline.offset(self.rows.times, float(lead), self.weights, part)
        climate += self.rows.mean(lead, part) @ self.summed(self.pipeline.matrix.T)
        return climate

    def restore(self, anomalies: Any, leads: Any = None, part: slice = ALL) -> Any:
        """Anomalies `(..., time, lead, m)`, or with no leads `(..., time, m)`, as full values."""
        if leads is None:
            climate = self.climate(0.0, part)
        elif self.pipeline is None and np.ndim(self.rows.fitted.mean) == 1:
            climate = self.climate()[:, None]
        elif is_traced(anomalies, leads, self.rows.fitted.mean):
            climate = jnp.stack([self.climate(lead, part) for lead in on_host(leads)], axis=1)
        else:  # one lead at a time, so that a large grid is copied only once
            values = np.array(anomalies)
            for k, lead in enumerate(on_host(leads)):
                values[..., k, :] += self.climate(lead, part).astype(values.dtype, copy=False)
            return values
        xp = namespace(anomalies, climate)
        climate = xp.broadcast_to(xp.asarray(climate, anomalies.dtype), anomalies.shape)
        return xp.asarray(anomalies) + climate

    def label(
        self,
        values: Any,
        dims: tuple[str, ...],
        leads: Any = None,
        *,
        unit: str = "{}",
        **coords: Any,
    ) -> Any:
        """`values` as xarray if the data were labelled. Their last axis is the columns.

        `unit` is their unit, with `{}` for that of the column.
        """
        times = self.rows.times
        if times is None or not times.labelled or is_traced(values):
            return as_array(values)
        if leads is not None:
            coords["lead"] = lead_coordinate(leads, self.rows.fitted.labels.time_unit)
        if "time" in dims and times.index is not None:
            coords["time"] = times.index
            valid = None if leads is None else self.valid_times(leads)
            if valid is not None:
                coords["valid_time"] = ("time", "lead"), valid
        return _in_unit(self.layout, unit).label(values, dims, coords)

    def valid_times(self, leads: Any) -> np.ndarray | None:
        """The time at each lead after each row, `(time, lead)`, or None if the rows have none."""
        times = self.rows.times
        if times is None:
            return None
        labels = self.rows.fitted.labels
        axis = times.time or lone_axis(
            times.index, labels.cadence, float(self.rows.dt), labels.time_unit
        )
        if axis is None:
            return None
        leads = np.asarray(leads).tolist()
        for lead in set(leads) - set(self._valid_times):
            self._valid_times[lead] = np.asarray(axis.shifted(lead))
        return np.stack([self._valid_times[lead] for lead in leads], axis=1)


def refilled(form: Any, values: Any) -> Any:
    """Other `values` under the labels that `Output.label` gave. It is faster than new labels."""
    if not hasattr(form, "coords") or is_traced(values):
        return as_array(values)
    values = np.asarray(values)
    if not hasattr(form, "data_vars"):
        return form.copy(deep=False, data=values.reshape(form.shape))
    rows = math.prod(values.shape[:-1])
    ends = np.cumsum([field.size // rows for field in form.values()])
    blocks = np.split(values, ends[:-1], axis=-1)
    fields = zip(form.items(), blocks, strict=True)
    return form.copy(data={name: block.reshape(field.shape) for (name, field), block in fields})


def lead_coordinate(leads: Any, unit: str) -> Any:
    """An xarray coordinate."""
    return "lead", np.asarray(leads), {"units": unit} if unit else {}


def _in_unit(layout: Layout, unit: str) -> Layout:
    if unit == "{}":
        return layout
    fields = tuple(replace(f, units=f.units and unit.format(f.units)) for f in layout.fields)
    units = tuple(own and unit.format(own) for own in layout.units)
    return replace(layout, units=units, fields=fields)
