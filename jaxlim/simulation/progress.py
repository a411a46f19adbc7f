"""The progress bar of a long run."""

import sys
import time
from typing import Any

import numpy as np

QUIET_SECONDS = 3  # before a bar appears


def _is_watched() -> bool:
    """Whether stderr is a terminal or a notebook. In a log file a bar is litter."""
    notebook = type(sys.stderr).__module__.startswith(("ipykernel", "marimo"))
    return notebook or getattr(sys.stderr, "isatty", bool)()


class Progress:
    """A bar that is shown at once, or never. For None, it is shown if a long run is watched."""

    def __init__(self, total: int, done: int, show: bool | None, unit: str = "members") -> None:
        self.unit = unit
        self.total = total
        self.done = done
        self.bar: Any = None
        wait = {True: 0.0, False: np.inf, None: QUIET_SECONDS if _is_watched() else np.inf}[show]
        self.due = time.monotonic() + wait

    def __enter__(self) -> "Progress":
        self.update(0)
        return self

    def update(self, count: int) -> None:
        self.done += count
        if self.bar is not None:
            self.bar.update(count)
        elif time.monotonic() >= self.due and self.done < self.total:
            from tqdm import tqdm

            self.bar = tqdm(
                total=self.total,
                initial=self.done,
                unit=f" {self.unit}",
                leave=False,
                file=sys.stderr,
            )

    def __exit__(self, *_: Any) -> None:
        if self.bar is not None:
            self.bar.close()
            self.bar = None
