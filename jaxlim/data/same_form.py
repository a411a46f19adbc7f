"""From a `Series` back to the kind of object that the user gave."""

from typing import Any

import numpy as np

from jaxlim.data.arrays import is_instance
from jaxlim.data.series import Series


def in_form_of(x: Any, series: Series) -> Any:
    """The series as the kind of object that `x` is, or as xarray if it is a labelled grid."""
    layout = series.layout
    index = series.index
    values = series.values
    if isinstance(x, Series):
        return series
    single = len(layout.names) == 1 and not hasattr(x, "data_vars") and np.ndim(x) == 1
    if not series.labelled:
        return values[:, 0] if single else values
    if is_instance(x, "pandas", "Series", "DataFrame") and not layout.gridded:
        import pandas as pd

        frame = pd.DataFrame(values, index, list(layout.names))
        if any(layout.units):
            frame.attrs["units"] = dict(zip(layout.names, layout.units, strict=True))
        return frame.iloc[:, 0] if single else frame

    dim = getattr(index, "name", None) or "time"
    labelled = layout.label(values, [dim], {} if index is None else {dim: index})
    if not layout.gridded and (single or hasattr(x, "data_vars")):
        labelled = labelled.drop_vars("units").to_dataset("variable")
        for name, unit in zip(layout.names, layout.units, strict=True):
            labelled[name].attrs = {"units": unit} if unit else {}
        return labelled[layout.names[0]] if single else labelled
    return labelled
