"""However a study is split over chunks, devices, processes and restarts, it is the same study."""

import os
import socket
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from platforms import gpu_branches
from support import A2, Q2

import jaxlim as jl
from jaxlim._jax.random import member_key
from jaxlim.simulation import job, members, planning, progress
from jaxlim.simulation.checkpoint import Checkpoint

pytestmark = pytest.mark.slow

KEY = jax.random.key(0)
MODEL = jl.ColoredLIM(A2, Q2, 0.5)
STUDY = {"dt": 0.2, "duration": 100, "members": 11, "method": "derivatives"}
STUDY["tau"] = 0.5  # the search for tau is slow to compile, so only two devices run it

SCRIPT = Path(__file__).with_name("other_process.py")


def run_study(**options):
    return jl.monte_carlo(MODEL, KEY, **(STUDY | {"chunk_size": 4} | options))


@pytest.fixture(scope="module")
def expected():
    return run_study()


def assert_same(A, E0, expected):
    np.testing.assert_allclose(A, expected.fits.model.A, atol=1e-9)
    np.testing.assert_allclose(E0, expected.E0, atol=1e-11)


def launch(*arguments):
    environment = {k: v for k, v in os.environ.items() if "proxy" not in k.lower()}
    return subprocess.Popen([sys.executable, SCRIPT, *map(str, arguments)], env=environment)


@pytest.mark.parametrize("mode", ["devices", "hosts"])
def test_two_devices_or_two_processes(mode, tmp_path):
    expected = run_study(chunk_size=None, tau=None) if mode == "devices" else run_study()
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    ranks = range(2 if mode == "hosts" else 1)
    processes = [launch(mode, tmp_path, address, rank) for rank in ranks]
    try:
        assert [process.wait(300) for process in processes] == [0] * len(ranks)
    finally:
        for process in processes:
            process.kill()
    paths = jl.simulate(MODEL, KEY, dt=0.2, duration=1, members=3)
    ensemble = jl.forecast_ensemble(MODEL, paths[0], [1.0], KEY, members=4, dt=0.2)
    for rank in ranks:
        with np.load(tmp_path / f"result{rank}.npz") as result:
            assert result["devices"] == 2
            assert_same(result["A"], result["E0"], expected)
            np.testing.assert_allclose(result["paths"], paths, atol=1e-12)
            np.testing.assert_allclose(result["ensemble"], ensemble, atol=1e-12)


def test_a_killed_study_resumes(expected, tmp_path, monkeypatch):
    assert launch("killed", tmp_path).wait(300) == -9
    assert len(list(tmp_path.glob("members-*.npz"))) == 2
    starts, run = [], members._run_chunk
    monkeypatch.setattr(members, "_run_chunk", lambda *a: starts.append(a[-1][0]) or run(*a))
    study = run_study(checkpoint=tmp_path)
    assert starts == [8]
    assert_same(study.fits.model.A, study.E0, expected)


def test_a_checkpoint_is_checked_and_can_be_extended(expected, tmp_path):
    run_study(members=6, checkpoint=tmp_path)
    for other in {"duration": 200}, {"standardize": False}, {"tau": 0.4}:
        with pytest.raises(jl.FileError, match="another study"):
            run_study(checkpoint=tmp_path, **other)
    study = run_study(checkpoint=tmp_path)
    assert_same(study.fits.model.A, study.E0, expected)
    (tmp_path / "members-00000004.npz").write_bytes(b"PK")
    with pytest.warns(jl.DataWarning, match="damaged"):
        study = run_study(checkpoint=tmp_path)
    assert_same(study.fits.model.A, study.E0, expected)


def test_a_checkpoint_tells_two_drifts_of_one_name_apart(tmp_path, monkeypatch):
    def digest(function, inputs, *_, **options):
        raise LookupError(Checkpoint(options["checkpoint"], inputs).digest)

    def run(cubic):
        model = jl.NonlinearModel(lambda x: -x - cubic * x**3, [[1.0]], equilibrium=[0])
        options = {"dt": 0.1, "duration": 50, "step": 0.05, "members": 2, "checkpoint": tmp_path}
        with pytest.raises(LookupError) as caught:
            jl.monte_carlo(model, KEY, **options)
        return str(caught.value)

    monkeypatch.setattr("jaxlim.validation.monte_carlo.map_members", digest)
    assert run(0.1) == run(0.1) != run(0.2)


def test_threads_keep_the_callers_precision():
    with jax.enable_x64(False):
        model, run = jl.WhiteLIM(A2.tolist(), Q2.tolist()), {"dt": 1, "duration": 3}
        many, few = (jl.simulate(model, KEY, members=count, **run) for count in (301, 2))
    assert (many.shape, many.dtype) == ((301, 4, 2), np.float32)
    np.testing.assert_allclose(many[:2], few, atol=1e-5)


def test_chunks_follow_the_memory_of_the_device():
    gpu = SimpleNamespace(memory_stats=lambda: {"bytes_limit": 40 * 2**30})
    assert planning.chunk_bytes(gpu) == 20 * 2**30
    assert planning.chunk_bytes(jax.devices("cpu")[0]) == planning.CPU_CHUNK_BYTES


def sorted_noise(key, index):
    """Its working memory is far more than its result."""
    return jnp.sort(jax.random.normal(jax.random.fold_in(key, index), (4096,)))[7]


def test_a_chunk_shrinks_until_xla_says_that_it_fits(monkeypatch):
    whole = members.map_members(sorted_noise, KEY, 50)
    needs, run = [], members._run_chunk
    monkeypatch.setattr(planning, "chunk_bytes", lambda device: 2**19)
    monkeypatch.setattr(
        members, "_run_chunk", lambda *a: needs.append(job.needed_bytes(a[0])) or run(*a)
    )
    np.testing.assert_allclose(members.map_members(sorted_noise, KEY, 50), whole)
    assert len(needs) > 2
    assert 2**17 < max(needs) <= 2**19
    traced = jax.jit(lambda key: members.map_members(sorted_noise, key, 50))
    with gpu_branches():
        np.testing.assert_allclose(traced(KEY), whole)
        assert job.needed_bytes(traced.lower(KEY).compile()) <= 2**19 + 2**12


def test_a_chunk_is_halved_when_the_device_runs_out(monkeypatch, tmp_path):
    whole, run, room = members.map_members(sorted_noise, KEY, 50), members._run_chunk, [13]

    def cramped(compiled, arrays, indices):
        if len(indices) > room[0] and indices[-1] >= 25:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return run(compiled, arrays, indices)

    monkeypatch.setattr(members, "_run_chunk", cramped)
    found = members.map_members(sorted_noise, KEY, 50, chunk_size=25, checkpoint=tmp_path)
    np.testing.assert_allclose(found, whole)
    assert sorted(int(path.stem[-8:]) for path in tmp_path.iterdir()) == [0, 25, 37, 49]
    room[0] = 0
    with pytest.raises(jl.LimitError, match="One member"):
        members.map_members(sorted_noise, KEY, 50, chunk_size=2)


def test_a_chunk_is_halved_when_memory_runs_out_while_it_is_compiled(monkeypatch):
    whole, compile_chunk = members.map_members(sorted_noise, KEY, 50), job.Job.compile

    def cramped(self, arrays, size):
        if size > 25:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: while autotuning")
        return compile_chunk(self, arrays, size)

    monkeypatch.setattr(job.Job, "compile", cramped)
    np.testing.assert_allclose(members.map_members(sorted_noise, KEY, 50, chunk_size=50), whole)


def test_a_forecast_ensemble_is_planned_and_an_rbg_key_gives_it_the_same_members(monkeypatch):
    def run():
        key = jax.random.key(0, impl="rbg")
        return jl.forecast_ensemble(MODEL, np.ones((6, 2)), [1.0], key, members=4, dt=0.2)

    whole, sizes, run_chunk = run(), [], members._run_chunk
    monkeypatch.setattr(planning, "chunk_bytes", lambda device: 1)
    monkeypatch.setattr(members, "_run_chunk", lambda *a: sizes.append(len(a[2])) or run_chunk(*a))
    np.testing.assert_allclose(run(), whole, atol=1e-12)
    assert set(sizes) == {1}


def test_a_legacy_key_is_the_same_key_under_another_default_generator():
    legacy = jax.random.PRNGKey(0)
    expected = jl.simulate(MODEL, KEY, dt=0.2, duration=1, members=3)
    with jax.default_prng_impl("rbg"):
        found = jl.simulate(MODEL, legacy, dt=0.2, duration=1, members=3)
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize(("limit", "batches"), [(47, 1), (10, 2)])
def test_members_that_a_shortcut_fails_are_run_again(limit, batches, tmp_path):
    traces = []

    def capped(cap, index):
        traces.append(isinstance(index, jax.core.Tracer))
        return jnp.minimum(index, cap)

    shortcut = members.Shortcut(limit, lambda found: found < limit)
    found = members.map_members(
        capped, 99, 50, chunk_size=25, shortcut=shortcut, checkpoint=tmp_path
    )
    np.testing.assert_array_equal(found, np.arange(50))
    assert sum(traces) == batches  # a few stragglers need no second batched program
    np.testing.assert_array_equal(np.load(tmp_path / "members-00000025.npz")["arr_0"], found[25:])


def test_checkpoints_are_frequent_and_know_the_generator(tmp_path):
    members.map_members(sorted_noise, KEY, 400, checkpoint=tmp_path)
    assert len(list(tmp_path.iterdir())) >= members.CHECKPOINTS
    with jax.threefry_partitionable(False), pytest.raises(jl.FileError, match="partitionable"):
        members.map_members(sorted_noise, KEY, 400, checkpoint=tmp_path)


def test_a_finished_study_is_read_and_not_compiled(tmp_path, monkeypatch):
    first = members.map_members(sorted_noise, KEY, 50, checkpoint=tmp_path)
    for method in "compile", "needed_bytes":
        monkeypatch.delattr(job.Job, method)
    again = members.map_members(sorted_noise, KEY, 50, checkpoint=tmp_path)
    np.testing.assert_array_equal(again, first)


def test_gaps_from_an_rbg_key_do_not_depend_on_the_chunks():
    def draw(key, index):
        return jax.random.uniform(member_key(key, index), (3,))

    key = jax.random.key(0, impl="rbg")
    one, four = (members.map_members(draw, key, 4, chunk_size=size) for size in (1, 4))
    np.testing.assert_array_equal(one, four)


@pytest.mark.parametrize("devices", [[], "gpu", [0], 2 * jax.devices()])
def test_devices_that_cannot_be_used_are_refused(devices):
    with pytest.raises(jl.InputError, match="devices"):
        members.map_members(sorted_noise, KEY, 4, devices=devices)


def test_a_log_gets_a_bar_only_if_asked(monkeypatch, capsys):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    for show in None, True:
        members.map_members(sorted_noise, KEY, 50, chunk_size=25, progress=show)
        assert ("members" in capsys.readouterr().err) == bool(show)


@pytest.mark.gpu
@pytest.mark.skipif(jax.default_backend() != "gpu", reason="there is no GPU")
@pytest.mark.parametrize("method", ["derivatives", "auto", "likelihood"])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-6), (np.float32, 1e-2)])
@pytest.mark.parametrize("copies", [1, 4])
def test_the_gpu_agrees_with_the_cpu(method, dtype, tolerance, copies):
    three = jl.paper.linear_problem()
    A, Q = (np.kron(np.eye(copies), M).astype(dtype) for M in (three.A, three.Q))
    options = {"dt": 0.1, "duration": 1000, "members": 16, "method": method}
    gpu, cpu = (
        jl.monte_carlo(jl.ColoredLIM(A, Q, 0.5), KEY, devices=jax.devices(kind), **options)
        for kind in ("gpu", "cpu")
    )
    np.testing.assert_allclose(gpu.fits.model.A, cpu.fits.model.A, atol=tolerance)
