import dask.array
import jax
import numpy as np
import pytest
from compiling import compilations
from hypothesis import given
from hypothesis import strategies as st
from support import A2, Q2, sample

import jaxlim as jl
from jaxlim._jax.lengths import bucket, pad_rows
from jaxlim.statistics import streaming, survey
from jaxlim.statistics.cycle import cyclic_statistics, fourier_basis, rows_by_group
from jaxlim.statistics.record import DeviceRecord

X = sample(count=3000) * [1, 50, 0.01] + [300, 0, -2]


def by_definition(x, max_lag):
    x = x - x.mean(0)
    return np.array([x[k:].T @ x[: len(x) - k] / (len(x) - k) for k in range(max_lag + 1)])


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(survey, "CHUNK_VALUES", 1)


@pytest.mark.parametrize("max_lag", [0, 1, 10, 33, 1500])
def test_correlation_by_products_and_by_fft(max_lag, small_chunks):
    expected = by_definition(X, max_lag)
    np.testing.assert_allclose(jl.correlation(X, max_lag), expected, atol=1e-9)
    traced = jax.jit(jl.correlation, static_argnums=1)(X, max_lag)
    np.testing.assert_allclose(traced, expected, atol=1e-9)


def test_correlation_about_zero():
    np.testing.assert_allclose(jl.correlation([1, 2, 3], 1, centre=False).ravel(), [14 / 3, 4])


def test_memory_maps_and_dask_arrays_are_read_in_chunks(tmp_path, small_chunks, monkeypatch):
    np.save(tmp_path / "x.npy", X)
    reads, compute = [], dask.array.Array.compute
    monkeypatch.setattr(dask.array.Array, "compute", lambda a: reads.append(len(a)) or compute(a))
    for lazy in np.load(tmp_path / "x.npy", "r"), dask.array.from_array(X, (500, 3)):
        np.testing.assert_allclose(jl.correlation(lazy, 10), by_definition(X, 10), atol=1e-9)
        np.testing.assert_allclose(jl.fit_white(lazy, 0.1).model.A, jl.fit_white(X, 0.1).model.A)
    assert 1024 <= max(reads) < 1100


@given(st.integers(0, 10_000), st.sampled_from([0, 0.001, 0.05, 0.2]))
def test_statistics_use_just_the_complete_windows(seed, share):
    lost = np.random.default_rng(seed).random(X.shape) < share / 3
    x, present, depth = np.where(lost, np.nan, X), ~lost.any(1), 3
    z = (x - x[present].mean(0)) / x[present].std(0)
    sums, counts, length = np.zeros((depth + 1, 12, 12)), np.zeros(depth + 1), 0
    for t in range(len(x)):
        length = length + 1 if present[t] else 0
        if length:
            k = min(length - 1, depth)
            window = np.pad(z[t - k : t + 1].ravel(), (0, 3 * (depth - k)))
            sums[k] += np.outer(window, window)
            counts[k] += 1
    K = sums[-1, :, :3].reshape(4, 3, 3) / counts[-1] if lost.any() else by_definition(z, depth)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(survey, "CHUNK_VALUES", 1)
        host = streaming.StreamedRecord(survey.Survey([x]), np.float64)
        both = [(host.grams(depth), host.summary(depth)), on_device(x)]
    for grams, summary in both:
        np.testing.assert_allclose(grams.sums, sums, atol=1e-8)
        np.testing.assert_array_equal(grams.counts, counts)
        np.testing.assert_allclose(summary.K, K, atol=1e-11)


@jax.jit
def on_device(x):
    return DeviceRecord(x).grams(3), DeviceRecord(x).summary(3)


@pytest.mark.parametrize(
    ("stencil", "order"),
    [
        (jl.Stencil("forward", 1), 1),
        (jl.Stencil("forward"), 2),
        (jl.Stencil("forward", 3), 3),
        (jl.Stencil("central"), 2),
        (jl.Stencil("central", 4), 4),
        (jl.Stencil("polynomial", 5), 3),
    ],
)
def test_stencils_converge_at_their_order(stencil, order):
    def error(h):
        s = h * np.arange(stencil.points)
        odd, even = (np.sin(s), np.cos(s)) if stencil.kind == "central" else (np.exp(s),) * 2
        true = np.array([1, -1, -1] if stencil.kind == "central" else [1, 1, 1])
        found = (stencil.weights(len(s) - 1) * [odd, even, odd]).sum(1) / h ** np.arange(1, 4)
        return np.abs(found - true).max()

    assert np.log2(error(0.04) / error(0.02)) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("options", [{}, {"method": "likelihood"}, None])
def test_a_fit_reads_a_lazy_series_twice(options, gaps):
    x, reads = sample(A2, Q2, dt=0.2, count=4000), []
    x[:3] = x[2000 : 2000 + gaps] = np.nan

    def counted(block):
        reads.append(len(block))
        return block

    lazy = dask.array.from_array(x).map_blocks(counted, meta=x[:0])
    fit = jl.fit_white(lazy, 0.2) if options is None else jl.fit_colored(lazy, 0.2, **options)
    assert (fit.samples, bool(fit.ok), sum(reads)) == (3997, True, 2 * len(x))


def test_seasonal_statistics_of_other_lengths_share_a_program_and_ignore_the_padding():
    def gather(rows):
        record = streaming.StreamedRecord(survey.Survey([X[:rows]]), np.float64)
        phases = np.arange(rows) % 4
        basis = pad_rows(fourier_basis(phases / 4, 4), bucket(rows))
        groups = rows_by_group(phases, 4, bucket(rows))
        return cyclic_statistics(record, basis, groups, length=4.0, depth=1, shrink=False)

    gather(600)
    with compilations() as compiled:
        found = {rows: gather(rows) for rows in (513, 777, 1024)}
    assert not compiled
    for rows, (mean, scale, grams) in found.items():
        cycle = np.array([X[phase:rows:4].mean(0) for phase in range(4)])
        z = (X[:rows] - cycle[np.arange(rows) % 4]) / np.asarray(scale)
        pairs = np.hstack([z[:-1], z[1:]])[2::4]
        np.testing.assert_allclose(mean, cycle, atol=1e-9)
        np.testing.assert_allclose(z.std(0), 1)
        np.testing.assert_allclose(grams.sums[2, 1], pairs.T @ pairs, atol=1e-8)
