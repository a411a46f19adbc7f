"""How many members go into one chunk."""

from typing import Any

import jax

from jaxlim._jax.control import CPU_GROUP
from jaxlim._jax.threads import thread_count
from jaxlim.errors import LimitError
from jaxlim.simulation.job import Job

CPU_CHUNK_BYTES = 2**29  # for each thread
CPU_SHARE = 0.1  # of those, at which a first guess aims: a larger block is mapped afresh each time
CPU_MEMBERS = 48  # the fewest that keep a CPU's kernels busy
DEVICE_SHARE = 0.5  # of an accelerator's free memory
UNSEEN_CHUNK_BYTES = 2**33  # for an accelerator that is compiled for, and is not here to ask
FIXED_BYTES = (
    2**26
)  # that an accelerator's chunk needs beside its members, for libraries and tables
THREAD_MEMBERS = 64  # the fewest that are worth a thread


def chunk_bytes(device: Any) -> int:
    """How much memory one chunk may take on `device`."""
    stats = device.memory_stats() or {}
    if "bytes_limit" not in stats:
        return CPU_CHUNK_BYTES
    return int(DEVICE_SHARE * (stats["bytes_limit"] - stats.get("bytes_in_use", 0)))


def planned_size(job: Job, arrays: Any, members: int, most: int, member_bytes: float) -> int:
    """The size of a chunk, of up to about `most` members, whose program fits on each device."""
    team = job.team
    count = len(team.devices)
    budget = min(map(chunk_bytes, team.local))
    room = min(_guessed_room(budget, member_bytes), -(-most // count))
    while True:
        size = _even_chunk(members, count * team.least(room), thread_count(team.devices))
        share = -(-size // count)
        try:
            needed = job.needed_bytes(arrays, share * count)
        except jax.errors.JaxRuntimeError as error:  # tuning a program may use the device
            if not is_out_of_memory(error):
                raise
            needed = 2 * budget
        # A tenth is left over, since part of the memory does not shrink with the chunk.
        room = share if needed <= budget else max(int(0.9 * share * budget / needed), 1)
        if team.least(room) == share:
            return size


def traced_sizes(job: Job, arrays: Any, members: int, member_bytes: float) -> tuple[int, int]:
    """The size of a chunk under `jit`: if that is compiled for a CPU, and for an accelerator."""
    on_cpu = _even_chunk(members, _guessed_room(CPU_CHUNK_BYTES, member_bytes), 1)
    if chunk_bytes(job.team.local[0]) == CPU_CHUNK_BYTES:
        return on_cpu, _even_chunk(members, _guessed_room(UNSEEN_CHUNK_BYTES, member_bytes), 1)
    # A plan costs a second compilation, which only an accelerator repays.
    shapes = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), arrays)
    with jax.core.eval_context():
        return on_cpu, planned_size(job, shapes, members, members, member_bytes)


def is_out_of_memory(error: Exception) -> bool:
    """Whether a device had no room, to compile a program or to run it."""
    return "RESOURCE_EXHAUSTED" in str(error) or "out of memory" in str(error).lower()


def halved(size: int, devices: int) -> int:
    """The size to try after a chunk has run out of memory."""
    if size <= devices:
        raise LimitError(
            "One member does not fit in the memory of the device. Use a shorter duration or fewer "
            "variables, or free the device of other work."
        )
    return devices * (size // devices // 2)


def _guessed_room(budget: int, member_bytes: float) -> int:
    """How many members a device has room for, by the first guess."""
    if budget != CPU_CHUNK_BYTES:
        return max(int(max(budget - FIXED_BYTES, budget / 2) // member_bytes), 1)
    room = max(int(budget // member_bytes), 1)
    return min(room, max(int(CPU_SHARE * room), CPU_MEMBERS))


def _even_chunk(members: int, room: int, threads: int) -> int:
    """The size of equal chunks of at most `room` members, with as many for each thread."""
    group = CPU_GROUP if room >= CPU_GROUP else 1
    chunks = max(-(-members // (room - room % group)), min(threads, members // THREAD_MEMBERS))
    if chunks == 1:
        return members
    size = -(-members // (chunks + -chunks % threads))
    return size + -size % group if size > group else size
