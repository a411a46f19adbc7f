"""Which devices run the members, and moving arrays to them and back."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array

from jaxlim._jax.compile import is_plain_call
from jaxlim.errors import FileError, InputError

T = TypeVar("T")


@dataclass(frozen=True)
class Team:
    """The devices that share the members. They belong to this process alone, or to all."""

    devices: tuple = ()

    @classmethod
    def of(cls, devices: Sequence[Any] | None, traced: bool) -> "Team":
        """From the user's `devices=`."""
        if devices is not None:
            return cls(_checked(devices, traced))
        preferred = _default_device()
        if preferred is not None:
            return cls((preferred,))
        return cls(tuple(jax.local_devices()[:1] if traced else jax.devices()))

    @property
    def mesh(self) -> Mesh:
        """The devices in a row, along the axis of members."""
        return Mesh(np.array(self.devices), ("members",), axis_types=(AxisType.Auto,))

    @property
    def local(self) -> list[Any]:
        """The devices of this process."""
        return [device for device in self.devices if device.process_index == jax.process_index()]

    @property
    def distributed(self) -> bool:
        """Whether other processes take part."""
        return len(self.local) < len(self.devices)

    @property
    def leads(self) -> bool:
        """Whether this is the process that keeps the checkpoint and shows the progress."""
        return not self.distributed or jax.process_index() == 0

    @property
    def is_lone_cpu(self) -> bool:
        """Whether the members run on one CPU, where all other work runs too."""
        usual = _default_device() or jax.local_devices()[0]
        return self.devices == (usual,) and usual.platform == "cpu"

    def whole_chunk(self, size: int) -> int:
        """`size`, rounded up so that each device gets as many members."""
        return size + -size % len(self.devices)

    def least(self, value: int) -> int:
        """The least value that any process has. Hosts may differ, but must agree on the chunks."""
        if not self.distributed:
            return value
        from jax.experimental.multihost_utils import process_allgather

        return int(process_allgather(np.int32(value)).min())

    def from_leader(self, value: T) -> T:
        """The arrays that the leading process has."""
        if not self.distributed:
            return value
        from jax.experimental.multihost_utils import broadcast_one_to_all

        return broadcast_one_to_all(value)

    def by_leader(self, work: Callable[[], T]) -> T | None:
        """Let the leading process do some work on files. If that fails, every process raises."""
        try:
            result = work() if self.leads else None
        except Exception as error:
            self._first_message(f"{type(error).__name__}: {error}")
            raise
        message = self._first_message("")
        if message:
            raise FileError(f"The first process could not keep the checkpoint. {message}")
        return result

    def _first_message(self, message: str) -> str:
        if self.least(not message):
            return ""
        letters = np.frombuffer(message.encode()[:1000].ljust(1000), np.uint8).astype(np.int32)
        return bytes(self.from_leader(letters).tolist()).decode(errors="ignore").rstrip()

    def replicated(self, arrays: T) -> T:
        """A copy of `arrays` on each device."""
        if len(self.devices) == 1:
            placed = any(getattr(array, "committed", False) for array in jax.tree.leaves(arrays))
            if placed or list(self.devices) != jax.devices() or _default_device() is not None:
                return jax.device_put(arrays, self.devices[0])
            # A result that is not tied to a device can go on to any other.
            return jax.tree.map(lambda a: a if isinstance(a, Array) else jax.device_put(a), arrays)
        sharding = NamedSharding(self.mesh, PartitionSpec())

        def place(array: Any) -> Array:
            if jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
                data = place(jax.random.key_data(array))
                return jax.random.wrap_key_data(data, impl=jax.random.key_impl(array))
            values = np.asarray(array)
            return jax.make_array_from_callback(array.shape, sharding, values.__getitem__)

        return jax.tree.map(place, arrays)

    def to_host(self, part: T, count: int) -> T:
        """The first `count` members of a chunk, from all processes."""
        if self.distributed:
            from jax.experimental.multihost_utils import process_allgather

            part = process_allgather(part, tiled=True)
        return jax.tree.map(lambda a: np.asarray(a)[:count], part)


def outside_users_mesh() -> AbstractContextManager:
    """Set aside a mesh from `jax.set_mesh`, since the members have their own."""
    return jax.set_mesh(None) if is_plain_call() else nullcontext()  # type: ignore[arg-type]


def in_host_memory(arrays: T) -> T:
    """NumPy's arrays as JAX's on the CPU, or as they are if JAX was told to use no CPU."""
    try:
        cpu = jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return arrays
    with jax.default_device(cpu):
        return jax.device_put(arrays)


def _default_device() -> Any:
    """That of `jax.default_device`, which may name a platform. None if it is not set."""
    preferred = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.local_devices(backend=preferred)[0] if isinstance(preferred, str) else preferred


def _checked(devices: Any, traced: bool) -> tuple:
    listed = list(devices) if isinstance(devices, Sequence | np.ndarray) else []
    if not listed or not all(isinstance(device, jax.Device) for device in listed):
        raise InputError(f"devices must be a list such as jax.devices(), but is {devices!r}.")
    if len(set(listed)) < len(listed) or len({device.platform for device in listed}) > 1:
        raise InputError("devices must be of one kind, with none named twice.")
    processes = {device.process_index for device in listed}
    if processes not in ({jax.process_index()}, set(range(jax.process_count()))):
        raise InputError("devices must belong to this process alone, or to every process.")
    if traced and (len(listed) > 1 or listed != jax.local_devices()):
        raise InputError(
            "devices= cannot be honoured under jit, vmap or grad, where JAX places the work. "
            "Call the function outside them, or leave out devices=."
        )
    return tuple(listed)
