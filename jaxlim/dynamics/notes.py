"""What an analysis must say of the model that it describes."""

from typing import Any

from jaxlim.data.arrays import is_instance
from jaxlim.models.lim import AbstractLIM

LINEAR_PART = "This describes the model's linear part, and leaves out its quadratic terms."


def linear_part_note(model: AbstractLIM) -> str:
    """A sentence for a linear analysis of a model with quadratic terms, and else nothing."""
    return "" if model.terms.quadratic is None else LINEAR_PART


def noted(result: Any, model: AbstractLIM) -> Any:
    """A linear analysis, with that sentence as its `comment` if it is in xarray."""
    note = linear_part_note(model)
    if note and is_instance(result, "xarray", "DataArray", "Dataset"):
        return result.assign_attrs(comment=note)
    return result
