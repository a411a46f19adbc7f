"""A forecast as text, as JSON, and as a CSV or NetCDF file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxlim._tables import format_table
from jaxlim._version import __version__
from jaxlim.cli.destinations import writing
from jaxlim.fitting.result import Fit


@dataclass(frozen=True)
class Outlook:
    """The forecasts that were asked for.

    Attributes:
        data: an xarray Dataset. For a table it has `mean`, `std` and perhaps `chance`, over the
            dimension `variable`. For maps it has these for each field, as in `sst_mean`.
        units: of each variable or field.
        time_unit: of the leads.
        over: the length of the means that are forecast, or None for single rows.
        origin: the last time that is forecast from, as `jaxlim.plot.plume` takes it.
    """

    data: Any
    units: dict[str, str]
    time_unit: str
    over: float | None
    origin: Any

    @classmethod
    def of(
        cls, found: Any, fit: Fit, thresholds: list[float] | None, over: float | None, every: bool
    ) -> "Outlook":
        """From a labelled `Forecast`: all of it if `every`, and else its last start."""
        import xarray as xr

        parts = {"mean": found.mean, "std": found.std}
        if thresholds:
            parts["chance"] = found.categories(thresholds)
        data = xr.Dataset(
            {name: array for key, part in parts.items() for name, array in _named(key, part)}
        )
        if "time" not in data.coords:
            data = data.assign_coords(time=np.arange(data.sizes["time"]))
        dated = hasattr(data.indexes["time"], "year")
        origin = data.indexes["time"][-1] if dated else data.sizes["time"] - 1
        data = data if every else data.isel(time=[-1])
        return cls(_in_utc(data), _units(found.mean), fit.time_unit, over, origin)

    @property
    def gridded(self) -> bool:
        """Whether the forecasts are of maps."""
        return "mean" not in self.data

    @property
    def is_empty(self) -> bool:
        """Whether all the forecasts are missing."""
        return all(array.isnull().all() for array in self.data.values())

    def as_text(self) -> str:
        """A table for each variable, of the forecast from the last start."""
        last = self.data.isel(time=-1)
        heading = f"Forecast from {self._stamps('time')[-1]}"
        if self.over:
            heading += f", of means over the {self._length(self.over)} that end at each lead"
        if self.gridded:
            return f"{heading}. Give --save FILE.nc to keep its maps, or --index for one series."
        tables = [self._table(last.sel(variable=name), name) for name in self.units]
        if self.data.sizes["time"] > 1:
            tables.append("Give --save or --json to get the forecasts from the earlier rows too.")
        return "\n\n".join([heading, *tables])

    def as_json(self) -> dict[str, Any]:
        """The arrays are `(origin, lead, variable)`. Those of maps are left to `write`."""
        data = self.data
        found = {
            "names": list(self.units),
            "units": list(self.units.values()),
            "time_unit": self.time_unit,
            "origins": self._stamps("time"),
            "leads": data["lead"].values,
            "valid_times": self._stamps("valid_time") if "valid_time" in data.coords else None,
            "over": self.over,
            "categories": data["category"].values if "category" in data.coords else None,
        }
        keys = {"mean": "mean", "std": "std", "chances": "chance"}
        return found | {
            key: data[name].values if name in data else None for key, name in keys.items()
        }

    def write(self, path: Path) -> None:
        """Write NetCDF, or a table with a row for each start, lead and variable."""
        with writing(path) as scratch:
            if path.suffix.lower() == ".nc":
                self._as_dataset().to_netcdf(scratch)
            else:
                self._as_frame().to_csv(scratch, sep="\t" if path.suffix.lower() == ".tsv" else ",")

    def _table(self, one: Any, name: str) -> str:
        columns = {
            f"lead ({self.time_unit})" if self.time_unit else "lead": _texts(one["lead"], "g")
        }
        if "valid_time" in one.coords:
            columns["valid time"] = [str(stamp) for stamp in self._stamps("valid_time")[-1]]
        # Enough decimals to show the smallest spread to three digits.
        spreads = one["std"].values[one["std"].values > 0]
        decimals = max(0, 2 - int(np.floor(np.log10(spreads.min())))) if spreads.size else 3
        columns |= {key: _texts(one[key], f".{decimals}f") for key in ("mean", "std")}
        if "chance" in one:
            for category in one["category"].values:
                columns[str(category)] = _texts(one["chance"].sel(category=category), ".0%")
        rows = [list(columns), *map(list, zip(*columns.values(), strict=True))]
        unit = self.units[name]
        title = name if not unit or name.endswith(f"[{unit}]") else f"{name} ({unit})"
        return f"{title}\n{format_table(rows)}"

    def _length(self, time: float) -> str:
        return f"{time:g} {self.time_unit}s" if self.time_unit else f"{time:g} units of time"

    def _stamps(self, name: str) -> list[Any]:
        """Numbers as they are, and dates as ISO text, with the time of day if some have one."""
        values = self.data[name].values
        if values.dtype.kind in "iuf":
            return values.tolist()
        if values.dtype.kind == "M":
            texts = np.datetime_as_string(values, "s")
        else:
            texts = np.array([str(time).replace(" ", "T") for time in values.flat])
        if np.char.endswith(texts, "T00:00:00").all():
            texts = np.char.replace(texts, "T00:00:00", "")
        return texts.reshape(values.shape).tolist()

    def _as_dataset(self) -> Any:
        data = self.data.drop_encoding()
        data["time"].attrs = {"long_name": "the row from which the forecast starts"}
        data.attrs = {"source": f"jaxlim {__version__}"} | (
            {"over": self.over} if self.over else {}
        )
        if self.gridded:
            return data
        return data.assign_coords(units=("variable", list(self.units.values())))

    def _as_frame(self) -> Any:
        data = self.data.reset_coords()
        for name in [name for name in data if "category" in data[name].dims]:
            prefix = "" if name == "chance" else name.removesuffix("chance")
            for category in data["category"].values:
                data[f"{prefix}chance {category}"] = data[name].sel(category=category, drop=True)
        data = data.drop_dims("category", errors="ignore")
        order = ["time", "lead", *(dim for dim in data.dims if dim not in ("time", "lead"))]
        return data.to_dataframe(order).rename_axis(index={"time": "origin"})


def _named(key: str, part: Any) -> list[tuple[str, Any]]:
    """The arrays of the mean, the spread or the chances, each with its name in the Dataset."""
    part = part.drop_vars("units", errors="ignore")
    if "variable" in part.dims:
        return [(key, part)]
    fields = part if hasattr(part, "data_vars") else part.to_dataset(name=part.name or "x")
    if set(fields.dims) <= {"time", "lead", "category"}:
        return [(key, fields.to_dataarray().transpose(..., "variable"))]
    return [(f"{name}_{key}", field) for name, field in fields.items()]


def _units(mean: Any) -> dict[str, str]:
    if "variable" in mean.dims:
        names = [str(name) for name in mean["variable"].values]
        units = mean["units"].values if "units" in mean.coords else [""] * len(names)
        return dict(zip(names, map(str, units), strict=True))
    fields = mean.items() if hasattr(mean, "data_vars") else [(mean.name or "x", mean)]
    return {str(name): field.attrs.get("units", "") for name, field in fields}


def _in_utc(data: Any) -> Any:
    """The Dataset without time zones, which NetCDF cannot hold."""
    import pandas as pd

    if getattr(data.indexes["time"], "tz", None) is None:
        return data
    for name in {"time", "valid_time"} & set(data.coords):
        old = data[name]
        times = pd.to_datetime(np.asarray(old.values).ravel(), utc=True).tz_localize(None)
        data = data.assign_coords({name: (old.dims, times.to_numpy().reshape(old.shape))})
    return data


def _texts(array: Any, form: str) -> list[str]:
    return ["-" if np.isnan(value) else format(value, form) for value in array.values.tolist()]
