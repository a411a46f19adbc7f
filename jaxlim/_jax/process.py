"""Two ways in which JAX would end or hang a process. These guards are for safety, not for speed.

Each kernel of a program for the CPU takes a few memory mappings, and a fit has hundreds of kernels.
At Linux's limit, which is usually 65,530, XLA ends the process with a segmentation fault. And a
forked child has none of XLA's threads, so it waits for them for ever.
"""

import gc
import os
from pathlib import Path
from typing import Any

import jax

MAPPINGS = Path("/proc/self/maps")
LIMIT = Path("/proc/sys/vm/max_map_count")
COMPILED = "/jax/core/compile/backend_compile_duration"  # the event that JAX announces
SHARE = 0.6  # of the mappings that were free, which programs may take
# Counting takes tens of milliseconds once there are many mappings, so it waits until JAX has
# compiled or loaded programs for so long. In that time they take a few thousand at most.
RECOUNT_SECONDS = 0.5


class Process:
    """What JAX has compiled in this process, as far as the guards need to know."""

    def __init__(self) -> None:
        self.owner: int | None = None  # the process that first compiled anything
        self.uncounted = 0.0  # the seconds of compiling since the mappings were counted
        self.kept = 0  # the mappings that were left when the programs were last freed
        jax.monitoring.register_event_duration_secs_listener(self._hear)

    def _hear(self, event: str, duration_secs: float, **_: Any) -> None:
        if event == COMPILED:
            self.uncounted += duration_secs
            self.owner = self.owner or os.getpid()

    def prepare(self) -> None:
        """Before a program is compiled or run."""
        if self.owner not in (None, os.getpid()):
            raise RuntimeError(
                "This process was forked from one that had used JAX, so it would hang. Start "
                "workers with multiprocessing.get_context('spawn')."
            )
        if self.uncounted > RECOUNT_SECONDS:
            self.make_room(SHARE)

    def make_room(self, share: float) -> None:
        """Free JAX's programs if they take more than this share. Any still needed compile again."""
        self.uncounted = 0.0
        try:
            limit = int(LIMIT.read_text())
            used = count_mappings()
        except OSError:  # other systems have no such limit
            return
        if used > self.kept + share * (limit - self.kept):
            jax.clear_caches()
            gc.collect()
            self.kept = count_mappings()


def count_mappings() -> int:
    """How many mappings this process has."""
    return MAPPINGS.read_bytes().count(b"\n")


PROCESS = Process()
