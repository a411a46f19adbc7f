"""Run one function for many members: in chunks, over every device, and resumably."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array

from jaxlim import _arguments, limits
from jaxlim._control import CPU_GROUP, is_staging, is_traced
from jaxlim.errors import InputError
from jaxlim.simulation.checkpoint import Checkpoint
from jaxlim.simulation.progress import Progress

CPU_CHUNK_BYTES = 2**27  # larger chunks only miss the cache
DEVICE_SHARE = 0.5  # of an accelerator's free memory
MAX_THREADS = 8
THREAD_MEMBERS = 64  # the fewest that are worth a thread


def chunk_bytes(device: Any) -> int:
    """How much memory one chunk may take on `device`."""
    stats = device.memory_stats() or {}
    if "bytes_limit" not in stats:
        return CPU_CHUNK_BYTES
    return int(DEVICE_SHARE * stats["bytes_limit"])


def map_members(
    function: Callable[[Any, Array], Any],
    inputs: Any,
    members: int,
    *,
    member_bytes: float,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
    progress: bool | None = False,
    checkpoint: str | os.PathLike | None = None,
) -> Any:
    """`function(inputs, index)` for each index below `members`, stacked.

    Under `jax.distributed` every process must make the same call, and each gets the whole result.
    `member_bytes` is the working memory of one member, from which the chunk size follows.
    """
    members = _arguments.whole(members, "members")
    limits.check_members(members)
    traced = is_traced(inputs) or is_staging()
    devices = list(jax.devices() if devices is None else devices)
    local = [device for device in devices if device.process_index == jax.process_index()]
    if not local:
        raise InputError("devices holds no device of this process.")
    threads, distributed = 1 if traced else _threads(devices), local != devices and not traced
    if chunk_size is None:
        # Hosts may differ in memory but must agree on the chunks: the first one decides.
        room = max(int(chunk_bytes(local[0]) // member_bytes), 1) * (1 if traced else len(devices))
        chunk_size = _even_chunk(members, int(_agree(room)) if distributed else room, threads)
    size = min(_arguments.whole(chunk_size, "chunk_size"), members)
    arrays, static = eqx.partition(inputs, eqx.is_array)
    one = _Member(function, static)

    if traced:
        if checkpoint is not None:
            raise InputError("checkpoint= writes files, which cannot be done under jit or vmap.")
        return _run_traced(one, arrays, members, size)

    size += -size % len(devices)
    mesh = Mesh(np.array(devices), ("members",), axis_types=(AxisType.Auto,))
    store = None if checkpoint is None else Checkpoint(checkpoint, inputs)
    done, parts = 0, []
    if store is not None:
        shapes = jax.eval_shape(one.batch, arrays, np.zeros(members, np.int32))
        done, saved = store.restore(shapes)
        if distributed:
            done, saved = _agree((done, saved))
        done = int(done)
        parts.append(jax.tree.map(lambda a: np.asarray(a)[:done], saved))

    arrays, x64 = _replicated(arrays, mesh), jax.config.jax_enable_x64  # type: ignore[attr-defined]

    def run(start: int) -> Any:
        indices = np.minimum(start + np.arange(size, dtype=np.int32), members - 1)
        with jax.enable_x64(x64):  # a new thread does not inherit it
            return jax.block_until_ready(_run_chunk(one, mesh, arrays, indices))

    if size == members and store is None and not distributed and not progress:
        return run(0)
    starts = range(done, members, size)
    threads = min(threads, len(starts))
    with Progress(members, done, progress) as bar, _mapper(threads) as each:
        if threads > 1:
            _compile_chunk(one, mesh, arrays, size)
        for start, part in zip(starts, each(run, starts), strict=True):
            count = min(size, members - start)
            parts.append(_to_host(part, count, distributed))
            if store is not None:
                store.save(start, parts[-1])
            bar.update(count)
    return jax.tree.map(lambda *pieces: jax.device_put(np.concatenate(pieces)), *parts)


def _threads(devices: Sequence[Any]) -> int:
    """XLA runs the small steps of a scan on one core, so a lone CPU takes chunks in threads."""
    if len(devices) > 1 or devices[0].platform != "cpu":
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, MAX_THREADS)


def _even_chunk(members: int, room: int, threads: int) -> int:
    """The size of equal chunks of about `room` members at most, with as many for each thread."""
    chunks = max(-(-members // room), min(threads, members // THREAD_MEMBERS))
    size = -(-members // (chunks + -chunks % threads if chunks > 1 else 1))
    return size + -size % CPU_GROUP if size > CPU_GROUP else size


@contextmanager
def _mapper(threads: int) -> Iterator[Callable[..., Iterator[Any]]]:
    """A `map` that runs in threads. An interrupt drops the work that has not begun."""
    if threads <= 1:
        yield map
        return
    pool = ThreadPoolExecutor(threads)
    try:
        yield pool.map
    finally:
        pool.shutdown(cancel_futures=True)


def _compile_chunk(one: "_Member", mesh: Mesh, arrays: Any, size: int) -> None:
    """Compile ahead, or each thread would."""
    _run_chunk.lower(one, mesh, arrays, np.zeros(size, np.int32)).compile()  # type: ignore[attr-defined]


class _Member(eqx.Module):
    """The function and the static half of its inputs: the key of the compiled program."""

    function: Callable[[Any, Array], Any]
    static: Any

    def batch(self, arrays: Any, indices: Array) -> Any:
        return jax.vmap(partial(self.function, eqx.combine(arrays, self.static)))(indices)


@eqx.filter_jit
def _run_traced(one: _Member, arrays: Any, members: int, size: int) -> Any:
    chunks = -(-members // size)
    indices = jnp.minimum(jnp.arange(chunks * size, dtype=jnp.int32), members - 1)
    results = lax.map(partial(one.batch, arrays), indices.reshape(chunks, size))
    return jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:])[:members], results)


@eqx.filter_jit
def _run_chunk(one: _Member, mesh: Mesh, arrays: Any, indices: Any) -> Any:
    if mesh.size == 1:
        return one.batch(arrays, indices)
    # Members share nothing, so each device runs its own loops with no communication.
    split = PartitionSpec("members")
    return jax.shard_map(
        one.batch, mesh=mesh, in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False
    )(arrays, indices)


def _replicated(arrays: Any, mesh: Mesh) -> Any:
    if mesh.size == 1:
        device = mesh.devices[0]
        return arrays if jax.devices() == [device] else jax.device_put(arrays, device)
    sharding = NamedSharding(mesh, PartitionSpec())

    def place(array: Any) -> Array:
        if jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
            data = place(jax.random.key_data(array))
            return jax.random.wrap_key_data(data, impl=jax.random.key_impl(array))
        return jax.make_array_from_callback(array.shape, sharding, np.asarray(array).__getitem__)

    return jax.tree.map(place, arrays)


def _to_host(part: Any, count: int, distributed: bool) -> Any:
    if distributed:
        from jax.experimental.multihost_utils import process_allgather

        part = process_allgather(part, tiled=True)
    return jax.tree.map(lambda a: np.asarray(a)[:count], part)


def _agree(value: Any) -> Any:
    from jax.experimental.multihost_utils import broadcast_one_to_all

    return broadcast_one_to_all(value)
