"""What `test_members.py` runs in processes of their own: `MODE FOLDER [ADDRESS RANK]`."""

import os
import signal
import sys
from pathlib import Path
from unittest import mock

import jax
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal, assert_raises_regex

mode, folder, *rest = sys.argv[1:]
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_platforms", "cpu")
if mode == "devices":
    jax.config.update("jax_num_cpu_devices", 2)
if mode == "hosts":
    jax.distributed.initialize(
        rest[0],
        2,
        int(rest[1]),
        coordinator_bind_address=rest[0],
        cluster_detection_method="deactivate",
    )

import jaxlim as jl  # noqa: E402
from jaxlim.simulation import planning  # noqa: E402
from jaxlim.simulation.checkpoint import Checkpoint  # noqa: E402
from jaxlim.simulation.members import map_members  # noqa: E402

KEY = jax.random.key(0)
MODEL = jl.ColoredLIM([[-0.5, 1.0], [-0.8, -0.7]], [[1.0, 0.3], [0.3, 0.7]], 0.5)
STUDY = {"dt": 0.2, "duration": 100, "members": 11, "method": "derivatives", "chunk_size": 4}
STUDY["tau"] = None if mode == "devices" else 0.5
SAVE = Checkpoint.save
ONE = np.ones((), np.int32)


def save_and_die(self, first, chunk):
    SAVE(self, first, chunk)
    if first:
        os.kill(os.getpid(), signal.SIGKILL)


def paths(key=KEY, **options):
    return jl.simulate(MODEL, key, dt=0.2, duration=1, members=3, **options)


def shifted(shift, index):
    return index + shift


def check_devices():
    expected = paths()
    with jax.set_mesh(jax.make_mesh((2,), ("x",))):
        assert_allclose(paths(jax.random.key(0)), expected, atol=1e-12)
    first, second = jax.devices()
    assert map_members(shifted, ONE, 4, devices=[second]).devices() == {second}
    with assert_raises_regex(jl.InputError, "cannot be honoured"):
        jax.jit(lambda key: paths(key, devices=[second]))(KEY)
    with jax.default_device(second):
        for size in 4, 2:
            assert map_members(shifted, ONE, 4, chunk_size=size).devices() == {second}
        # The first CPU stands for the host, where a result stays if its device has no room.
        with mock.patch.object(planning, "chunk_bytes", lambda device: 8):
            assert map_members(shifted, ONE, 4, chunk_size=2).devices() == {first}


def check_hosts():
    own = Path(folder, f"own{jax.process_index()}")
    map_members(shifted, ONE, 4, devices=jax.local_devices(), checkpoint=own)
    assert list(own.glob("members-*.npz"))
    # Only the first process meets these faults, and the other must not wait for it.
    with assert_raises_regex(jl.FileError, "another study"):
        map_members(shifted, ONE, 4, checkpoint=folder)
    with assert_raises_regex(jl.FileError, "as a checkpoint folder"):
        map_members(shifted, ONE, 4, checkpoint=Path(folder, "members-00000000.npz"))
    full = mock.patch.object(Checkpoint, "save", side_effect=OSError("No space left"))
    with full, assert_raises_regex((OSError, jl.FileError), "No space left"):
        map_members(shifted, ONE, 4, checkpoint=Path(folder, "full"))


if mode == "killed":
    Checkpoint.save = save_and_die
study = jl.monte_carlo(MODEL, KEY, checkpoint=folder, **STUDY)
assert_array_equal(jl.monte_carlo(MODEL, KEY, checkpoint=folder, **STUDY).A_error, study.A_error)
{"devices": check_devices, "hosts": check_hosts}[mode]()
np.savez(
    f"{folder}/result{jax.process_index()}",
    A=study.fits.model.A,
    E0=study.E0,
    paths=paths(),
    ensemble=jl.forecast_ensemble(MODEL, paths()[0], [1.0], KEY, members=4, dt=0.2),
    devices=jax.device_count(),
)
