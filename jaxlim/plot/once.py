"""A figure is one result, so it gives each of its warnings once."""

import warnings
from typing import Any

from jaxlim.errors import warn


class EachWarningOnce:
    """A block whose warnings are held back until its end, and given without their repeats."""

    def __enter__(self) -> None:
        self._catcher = warnings.catch_warnings(record=True)
        self._held = self._catcher.__enter__()

    def __exit__(self, *error: Any) -> None:
        self._catcher.__exit__(*error)
        distinct: dict[str, Any] = {str(each.message): each.category for each in self._held}
        for message, category in distinct.items():
            warn(message, category)
