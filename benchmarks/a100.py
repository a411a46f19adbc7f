"""Compile a function for an A100 on a machine with no GPU, and count what the program launches.

It needs XLA's CUDA plugin and NVIDIA's assembler, which `make gpu-report` installs. Nothing is run.
"""

import os
import re
import time
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import jax
from jax.experimental import topologies

from jaxlim.simulation.job import needed_bytes

# JAX reads this once, when it makes its first array. So import this module before making any.
os.environ.setdefault("JAX_SKIP_CUDA_CONSTRAINTS_CHECK", "1")

# XLA's `GpuTargetConfigProto`, in protobuf's text form, for the card with 80 GB.
TARGET = """
platform_name: "CUDA"
device_description_str: "A100"
dnn_version_info { major: 9 minor: 7 }
runtime_version { major: 12 minor: 9 }
gpu_device_info {
  cuda_compute_capability { major: 8 }
  core_count: 108
  fpus_per_core: 64
  clock_rate_ghz: 1.41
  threads_per_block_limit: 1024
  threads_per_warp: 32
  threads_per_core_limit: 2048
  shared_memory_per_block: 49152
  shared_memory_per_block_optin: 166912
  shared_memory_per_core: 167936
  block_dim_limit_x: 2147483647
  block_dim_limit_y: 65535
  block_dim_limit_z: 65535
  registers_per_core_limit: 65536
  registers_per_block_limit: 65536
  device_memory_size: 85899345920
  memory_bandwidth: 2039000000000
  l2_cache_size: 41943040
}
"""
KERNELS = ("fusion", "custom-call", "copy", "copy-start", "sort")
HEADING = re.compile(r"(ENTRY )?%?([\w.\-]+) \(.*\{$")
OPERATION = re.compile(r" = .*?[\])}] ([a-z][a-z\-]*)\(")
CALLED = re.compile(r"(?:body|condition|to_apply|calls|\w+_computations?)=(\{[^}]*\}|[%\w.\-]+)")
TRIPS = re.compile(r'"known_trip_count":\{"n":"(\d+)"')


class Launches(NamedTuple):
    """What one call asks of a GPU. A loop of unknown length counts once."""

    kernels: int
    stops: int  # conditionals, and loops whose test the host must read


class Cost(NamedTuple):
    """A program for the A100."""

    launches: Launches
    memory: int  # bytes
    seconds: float  # of processor time, to trace and compile it


@cache
def device() -> Any:
    """An A100 that can be compiled for, and not run on."""
    jax.devices()  # which finds the plugin
    found = topologies.get_topology_desc(platform="cuda", target_config=TARGET, topology="1x1x1")
    return found.devices[0]


def compile_for_gpu(function: Callable[..., Any], *arguments: Any) -> jax.stages.Compiled:
    """The program for arguments of these shapes. Pass models as arguments, or XLA folds them."""
    sharding = jax.sharding.SingleDeviceSharding(device())

    def shape(array: Any) -> jax.ShapeDtypeStruct:
        kind = jax.typeof(array)
        return jax.ShapeDtypeStruct(kind.shape, kind.dtype, sharding=sharding)

    return jax.jit(function).lower(*jax.tree.map(shape, arguments)).compile()


def cost(function: Callable[..., Any], *arguments: Any) -> Cost:
    """Compile a function, and read the program."""
    start = time.process_time()
    compiled = compile_for_gpu(function, *arguments)
    seconds = time.process_time() - start
    return Cost(count_launches(compiled.as_text() or ""), needed_bytes(compiled), seconds)


def count_launches(program: str) -> Launches:
    """From the text of a scheduled program. A conditional counts as its longest branch."""
    computations: dict[str, list[str]] = {}
    lines: list[str] = []
    entry = ""
    for line in program.splitlines():
        heading = HEADING.match(line)
        if heading:
            lines = computations.setdefault(heading[2], [])
            entry = heading[2] if heading[1] else entry
        else:
            lines.append(line)

    @cache
    def of_computation(name: str) -> Launches:
        return _total([of_instruction(line) for line in computations[name]])

    def of_instruction(line: str) -> Launches:
        found = OPERATION.search(line)
        operation = found[1] if found else ""
        if operation in KERNELS:
            return Launches(1, 0)
        if operation not in ("while", "conditional", "call", "async-start"):
            return Launches(0, 0)
        names = re.findall(r"[\w.\-]+", " ".join(CALLED.findall(line)))
        parts = [of_computation(name) for name in names]
        if operation == "conditional":
            return _total([max(parts), Launches(0, 1)])
        if operation != "while":
            return _total(parts)
        trips = TRIPS.search(line)
        if trips:
            return Launches(*(int(trips[1]) * count for count in _total(parts)))
        return _total([*parts, Launches(0, 1)])

    return of_computation(entry)


def _total(parts: list[Launches]) -> Launches:
    return Launches(sum(part.kernels for part in parts), sum(part.stops for part in parts))
