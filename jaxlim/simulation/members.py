"""Run one function for many members: in chunks, over every device, and resumably."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.stages import Compiled
from jaxtyping import Array

from jaxlim import _arguments, limits
from jaxlim._jax.control import CPU_GROUP, is_staging, is_traced
from jaxlim._jax.platforms import by_platform
from jaxlim._jax.threads import in_threads, run_compiled, thread_count
from jaxlim.errors import InputError
from jaxlim.simulation.checkpoint import Checkpoint
from jaxlim.simulation.devices import Team, outside_users_mesh
from jaxlim.simulation.job import Job, all_chunks, one_member
from jaxlim.simulation.planning import halved, is_out_of_memory, planned_size, traced_sizes
from jaxlim.simulation.tally import Tally

STRAGGLERS = 0.1  # the share of a chunk up to which members are cheaper one at a time
CHECKPOINTS = 20  # the fewest in a large study

Finish = Callable[[Any, int], Any]  # from a chunk's results and its first member, to the true ones


class Shortcut(NamedTuple):
    """Inputs for which the function is a smaller program, and for most members gives the same.

    Attributes:
        inputs: those inputs.
        is_final: from a chunk's results on the host, whether each is the member's true one.
    """

    inputs: Any
    is_final: Callable[[Any], np.ndarray]


def map_members(
    function: Callable[[Any, Array], Any],
    inputs: Any,
    members: int,
    *,
    member_bytes: float = 1,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
    progress: bool | None = False,
    checkpoint: str | os.PathLike | None = None,
    shortcut: Shortcut | None = None,
) -> Any:
    """`function(inputs, index)` for each index below `members`, stacked.

    Under `jax.distributed` every process must make the same call, and each gets the whole result.
    `member_bytes` is a first guess at the working memory of one member. If XLA needs more than a
    device has room for, the chunk is made smaller and compiled again.

    A `shortcut` is taken for as long as few members need more. Those are run again, one at a time.
    """
    members = _arguments.whole(members, "members")
    limits.check_members(members)
    size = None if chunk_size is None else min(_arguments.whole(chunk_size, "chunk_size"), members)
    traced = is_traced(inputs) or is_staging()
    if traced and checkpoint is not None:
        raise InputError("checkpoint= writes files, which cannot be done under jit or vmap.")
    team = Team.of(devices, traced)
    if traced:
        return _under_jit(*Job.of(function, inputs, team), members, size, member_bytes)

    def run(tally: Tally, inputs: Any, finish: Finish | None) -> None:
        job, arrays = Job.of(function, inputs, team)
        arrays = team.replicated(arrays)
        if tally.store is not None and not tally.parts:
            tally.resume(job.shapes(arrays, team.whole_chunk(size or 1)))
        if tally.done == members:  # a finished study compiles nothing
            return
        most = members if tally.store is None else max(members // CHECKPOINTS, CPU_GROUP)
        chunk = size or planned_size(job, arrays, members, most, member_bytes)
        _run(job, arrays, team.whole_chunk(chunk), tally, finish)

    # A member that fails gives NaN and a status, which is no fault to stop at.
    with outside_users_mesh(), jax.debug_nans(False):
        store = None if checkpoint is None else Checkpoint(checkpoint, inputs)
        if store is not None:
            team.by_leader(store.make_folder)
        tally = Tally(members, team, store, progress)
        if shortcut is not None:
            run(tally, shortcut.inputs, partial(_finish, partial(function, inputs), shortcut, team))
        if tally.done < members:
            run(tally, inputs, None)
        return tally.whole()


def run_member(function: Callable[[Any, Any], Any], inputs: Any, index: Any) -> Any:
    """`function(inputs, index)` as one program, though `inputs` may hold more than arrays."""
    return one_member(*Job.of(function, inputs, Team()), index)


def _under_jit(job: Job, arrays: Any, members: int, size: int | None, member_bytes: float) -> Any:
    """All members, in chunks that suit the platform which is being compiled for."""
    run = partial(all_chunks, job, members=members)
    if size is not None:
        return run(arrays, size=size)
    on_cpu, elsewhere = traced_sizes(job, arrays, members, member_bytes)
    if on_cpu == elsewhere:
        return run(arrays, size=on_cpu)
    return by_platform(arrays, cpu=partial(run, size=on_cpu), default=partial(run, size=elsewhere))


def _run(job: Job, arrays: Any, size: int, tally: Tally, finish: Finish | None) -> None:
    """Run the members that are left, in smaller chunks whenever a device runs out of memory."""
    team = job.team
    members = tally.members
    while tally.done < members:
        with tally.bar, _results(job, arrays, range(tally.done, members, size)) as results:
            for part in results:
                if not team.least(part is not None):
                    size = halved(size, len(team.devices))
                    break
                count = min(size, members - tally.done)
                if size != members or count < size or finish or team.distributed:
                    part = team.to_host(part, count)
                if finish:
                    part = finish(part, tally.done)
                if part is None:
                    return
                tally.add(part, count)


@contextmanager
def _results(job: Job, arrays: Any, starts: range) -> Iterator[Iterator[Any]]:
    """Each chunk's result in turn, or None where memory ran out."""
    compiled = _if_room(job.compile, arrays, starts.step)
    if not job.team.least(compiled is not None):
        yield iter([None])
        return

    def run(start: int) -> Any:
        indices = np.minimum(start + np.arange(starts.step, dtype=np.int32), starts.stop - 1)
        return _if_room(_run_chunk, compiled, arrays, indices)

    with in_threads(run, starts, thread_count(job.team.devices)) as results:
        yield results


def _run_chunk(compiled: Compiled, arrays: Any, indices: np.ndarray) -> Any:
    return run_compiled(compiled, (arrays, indices))


def _if_room(function: Callable[..., Any], *arguments: Any) -> Any:
    """The result of a call, or None if the device runs out of memory."""
    try:
        return function(*arguments)
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        if is_out_of_memory(error):
            return None
        raise


def _finish(
    member: Callable[[Any], Any], shortcut: Shortcut, team: Team, part: Any, first: int
) -> Any:
    """A chunk from a shortcut, with every result made final; or None if too many are not."""
    final = shortcut.is_final(part)
    # One member at a time is slow on an accelerator, and would not be shared among devices.
    allowed = STRAGGLERS * len(final) + 1 if team.is_lone_cpu else 0
    if (~final).sum() > allowed:
        return None
    part = jax.tree.map(np.array, part)
    for k in np.flatnonzero(~final):
        results = jax.tree.leaves(member(np.int32(first + k)))
        for leaf, result in zip(jax.tree.leaves(part), results, strict=True):
            leaf[k] = result
    return part
