"""A function of each member, as programs: for one member, for a chunk, and for all chunks."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import PartitionSpec
from jax.stages import Compiled
from jaxtyping import Array

from jaxlim._jax.compile import program
from jaxlim.simulation.devices import Team


@dataclass(frozen=True)
class Job:
    """The function, the static half of its inputs and the devices: the key of a program."""

    function: Callable[[Any, Array], Any]
    leaves: tuple
    tree: Any
    team: Team

    @classmethod
    def of(cls, function: Any, inputs: Any, team: Team) -> tuple["Job", Any]:
        """The job, and the arrays among the inputs."""
        arrays, static = eqx.partition(inputs, eqx.is_array)
        leaves, tree = jax.tree.flatten(static)
        return cls(function, tuple(leaves), tree, team), arrays

    def member(self, arrays: Any, index: Array) -> Any:
        """The result of one member."""
        return self.function(eqx.combine(arrays, self.tree.unflatten(self.leaves)), index)

    def batch(self, arrays: Any, indices: Array) -> Any:
        """The results of several, on one device."""
        return jax.vmap(partial(self.member, arrays))(indices)

    def compile(self, arrays: Any, size: int) -> Compiled:
        """The program of a chunk, which takes the arrays and the members' indices."""
        return _chunk.compile(self, arrays, np.zeros(size, np.int32))

    def needed_bytes(self, arrays: Any, size: int) -> int:
        """The memory that it needs on each device."""
        return _chunk.measure(needed_bytes, self, arrays, np.zeros(size, np.int32))

    def shapes(self, arrays: Any, size: int) -> Any:
        """The shapes of its results."""
        return _chunk.shapes(self, arrays, np.zeros(size, np.int32))


def needed_bytes(compiled: Compiled) -> int:
    """The memory that XLA says a program needs on each device."""
    found = compiled.memory_analysis()
    if found is None:
        return 0
    return found.temp_size_in_bytes + found.output_size_in_bytes + found.argument_size_in_bytes


@program(static="job")
def one_member(job: Job, arrays: Any, index: Array) -> Any:
    """The result of one member."""
    return job.member(arrays, index)


@program(static="job")
def _chunk(job: Job, arrays: Any, indices: Array) -> Any:
    if len(job.team.devices) == 1:
        return job.batch(arrays, indices)
    # Members share nothing, so each device runs its own loops with no communication.
    split = PartitionSpec("members")
    return jax.shard_map(
        job.batch,
        mesh=job.team.mesh,
        in_specs=(PartitionSpec(), split),
        out_specs=split,
        check_vma=False,
    )(arrays, indices)


@program(static=("job", "members", "size"))
def all_chunks(job: Job, arrays: Any, members: int, size: int) -> Any:
    """The results of all members, with one chunk after another inside the program."""
    chunks = -(-members // size)
    indices = jnp.minimum(jnp.arange(chunks * size, dtype=jnp.int32), members - 1)
    results = lax.map(partial(job.batch, arrays), indices.reshape(chunks, size))
    return jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:])[:members], results)
