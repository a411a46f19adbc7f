"""The results of the members that have been run so far."""

from functools import partial
from typing import Any

import jax
import numpy as np

from jaxlim.simulation import planning
from jaxlim.simulation.checkpoint import Checkpoint
from jaxlim.simulation.devices import Team, in_host_memory
from jaxlim.simulation.progress import Progress

RESULT_SHARE = 0.25  # of the room for a chunk: a larger result stays in the memory of the host


class Tally:
    """Gathers chunks in order, and passes each on to the checkpoint and the progress bar."""

    def __init__(
        self, members: int, team: Team, store: Checkpoint | None, progress: bool | None
    ) -> None:
        self.members = members
        self.team = team
        self.store = store
        self.bar = Progress(members, 0, progress if team.leads else False)
        self.done = 0
        self.parts: list[Any] = []

    def resume(self, shapes: Any) -> None:
        """Start from what the checkpoint holds. `shapes` are those of any chunk's results."""
        assert self.store is not None
        empty = jax.tree.map(lambda a: np.zeros((self.members, *a.shape[1:]), a.dtype), shapes)
        found = self.team.by_leader(partial(self.store.restore, empty))
        done, saved = self.team.from_leader((found or 0, empty))
        self.done = self.bar.done = int(done)
        self.parts.append(jax.tree.map(lambda a: np.asarray(a)[: self.done], saved))

    def add(self, part: Any, count: int) -> None:
        """Take the results of the next `count` members."""
        self.parts.append(part)
        if self.store is not None:
            self.team.by_leader(partial(self.store.save, self.done, part))
        self.done += count
        self.bar.update(count)

    def whole(self) -> Any:
        """The results of all members."""
        leaves = jax.tree.leaves(self.parts)
        if all(isinstance(leaf, jax.Array) for leaf in leaves):  # of one chunk, still in place
            return self.parts[0]
        joined = jax.tree.map(lambda *pieces: np.concatenate(pieces), *self.parts)
        room = RESULT_SHARE * planning.chunk_bytes(self.team.local[0])
        if sum(leaf.nbytes for leaf in leaves) > room:
            return in_host_memory(joined)
        return jax.device_put(joined)
