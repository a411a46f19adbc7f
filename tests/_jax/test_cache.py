"""The cache of compiled programs saves time, and whatever its folder holds, does no harm."""

import os
import subprocess
import sys

import pytest

import jaxlim as jl
from jaxlim._jax import cache
from jaxlim.cli import program

PROGRAM = """
import sys, warnings
import jax, numpy as np, jaxlim as jl
warnings.simplefilter("error")
events = []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
jax.numpy.ones(2) + 1  # JAX has compiled before the cache is turned on
jl.enable_cache(*sys.argv[1:])
np.testing.assert_allclose(jl.linalg.expm(np.diag([0.0, 1])), np.diag([1, np.e]), rtol=1e-5)
print(sum(event.endswith("cache_misses") for event in events))
"""


def test_programs_are_kept_shared_and_mended(plain_environment, tmp_path):
    environment = plain_environment | {"XDG_CACHE_HOME": str(tmp_path), "HOME": str(tmp_path)}

    def misses(processes=1):
        command = [sys.executable, "-c", PROGRAM]
        running = [
            subprocess.Popen(command, env=environment, stdout=subprocess.PIPE)
            for _ in range(processes)
        ]
        counts = [int(process.communicate(timeout=120)[0]) for process in running]
        assert [process.returncode for process in running] == [0] * processes
        return max(counts)

    assert misses(processes=2) > 0
    entries = list(tmp_path.glob("**/jaxlim/compiled/*expm*"))
    assert entries
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:100])
    assert misses() > 0
    assert misses() == 0


def test_the_stalest_entries_go_and_other_files_stay(tmp_path, monkeypatch):
    entries = [tmp_path / f"jit_f-{k:064x}-cache" for k in range(4)]
    for age, path in enumerate([*entries, tmp_path / "thesis-cache"]):
        path.write_bytes(bytes(100))
        os.utime(path, (1000 - age, 1000 - age))
    (tmp_path / cache.CHECKED).touch()
    monkeypatch.setattr(jl.limits, "MAX_CACHE_BYTES", 250)
    cache._tidy(tmp_path)
    assert set(tmp_path.glob("*-cache")) == {*entries[:2], tmp_path / "thesis-cache"}


def test_a_folder_that_cannot_be_made(tmp_path):
    (tmp_path / "file").touch()
    with pytest.warns(jl.JaxlimWarning, match="cannot be kept"):
        assert jl.enable_cache(tmp_path / "file" / "folder") is None
    with pytest.raises(jl.InputError, match="path of a folder"):
        jl.enable_cache(False)


@pytest.mark.parametrize(
    ("flags", "variable", "used"), [([], "", True), (["--no-cache"], "", False), ([], "1", False)]
)
def test_the_command_line_uses_the_cache_unless_told_not_to(flags, variable, used, monkeypatch):
    calls = []
    monkeypatch.setenv("JAXLIM_NO_CACHE", variable)
    monkeypatch.setattr(program, "enable_cache", lambda: calls.append(True))
    assert program.main(["fit", "no-such-file.csv", *flags]) == 1
    assert bool(calls) == used
