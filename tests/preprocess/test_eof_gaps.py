"""EOFs of maps with gaps, and the memory of what they discard."""

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.signal
import xarray as xr
from numpy.testing import assert_allclose

import jaxlim as jl
from jaxlim.preprocess import EOF, Pipeline, ZScore, fit

ROWS = 600
RNG = np.random.default_rng(0)
TIME = pd.date_range("1950", periods=ROWS, freq="MS")


def red(memory, columns):
    noise = RNG.normal(size=(ROWS, columns)) * np.sqrt(1 - memory**2)
    return scipy.signal.lfilter([1], [1, -memory], noise, axis=0)


X = red(0.8, 3) * [3, 2, 1] @ RNG.normal(size=(3, 40)) + 0.4 * red(0.0, 40) + 10
WHOLE = fit(EOF(3), X)
STATE = xr.Dataset(
    {"sst": (("time", "a"), X[:, :25]), "ssh": (("time", "b"), X[:, 25:])},
    {"time": TIME, "a": np.arange(25), "b": np.arange(15)},
)


def without(gaps):
    return np.where(gaps, np.nan, X)


def test_the_pcs_of_a_gappy_map_are_their_gaussian_mean():
    x = X[:1].copy()
    x[0, 5:12] = np.nan
    seen = ~np.isnan(x[0])
    W = WHOLE.projection
    C = np.cov(X.T, ddof=0)
    R = W * seen  # the projection of what is there
    expected = W @ C @ R.T @ np.linalg.solve(R @ C @ R.T, R @ (X[0] - X.mean(axis=0)))
    assert_allclose(WHOLE.transform(x)[0], expected, rtol=1e-7)


GAPS = {
    "scattered, with no complete map": RNG.random(X.shape) < 0.25,
    "ice in winter": (TIME.month < 5)[:, None] & (np.arange(40) < 3)[None, :],
    "a late part": (np.arange(ROWS) < 300)[:, None] & (np.arange(40) < 15)[None, :],
}


@pytest.mark.parametrize("gaps", GAPS.values(), ids=GAPS)
def test_gaps_change_little_of_what_is_learnt(gaps):
    pipeline = fit(EOF(3), without(gaps))
    assert scipy.linalg.subspace_angles(pipeline.matrix, WHOLE.matrix).max() < 0.03
    assert pipeline.explained_variance.sum() == pytest.approx(
        WHOLE.explained_variance.sum(), abs=2e-3
    )
    assert_allclose(pipeline.discarded_variance, WHOLE.discarded_variance, rtol=0.25)
    restored = pipeline.inverse(pipeline.transform(without(gaps)))
    assert np.sqrt(np.mean((restored - X)[gaps] ** 2)) < 0.45  # the noise is 0.4


def test_a_pc_that_a_map_cannot_tell_is_a_gap():
    x = X[:3].copy()
    x[0] = np.nan
    x[1, 1:] = np.nan
    assert np.isnan(WHOLE.transform(x)).tolist() == [[True] * 3, [True] * 3, [False] * 3]
    with pytest.warns(jl.DataWarning, match="100 of 600 maps.*'x1' has the most gaps, 100"):
        fit(EOF(3), without((np.arange(ROWS) < 100)[:, None] & (np.arange(40) > 0)[None, :]))


def test_a_late_field_costs_the_others_nothing():
    late = STATE.assign(ssh=STATE.ssh.where(STATE.time >= TIME[400]))
    pipeline = fit(EOF({"sst": 3, "ssh": 2}), late)
    pcs = pipeline.transform(late)
    for name, alone in ("sst", STATE[["sst"]]), ("ssh", STATE[["ssh"]].isel(time=slice(400, None))):
        own = fit(EOF({name: 2}), alone)
        assert_allclose(pcs[f"{name}_PC2"].dropna("time"), own.transform(alone)[f"{name}_PC2"])
    assert_allclose(pipeline.discarded_variance[25:], own.discarded_variance)
    restored = pipeline.inverse(pcs)
    assert (restored.sst.count(), restored.ssh.count()) == (ROWS * 25, 200 * 15)


def test_a_file_from_before_passes_over_a_gappy_map():
    description, arrays = WHOLE.to_record()
    for name in "spread", "change", "memory":
        del description["steps"][0]["arrays"][name]
    older = Pipeline.from_record(description, arrays)
    x = X[:2].copy()
    x[0, 0] = np.nan
    assert_allclose(older.transform(x), [[np.nan] * 3, WHOLE.transform(x)[1]])
    assert older.discarded_memory is None


@pytest.mark.parametrize("steps", [[EOF(1)], [EOF(2), ZScore(), EOF(1)]])
def test_what_is_discarded_keeps_its_memory(steps):
    axes = np.linalg.qr(RNG.normal(size=(3, 3)))[0]
    x = np.c_[9 * red(0.5, 1), 3 * red(0.9, 1), red(-0.3, 1)] @ axes
    pipeline = fit(steps, x)
    lost = x - pipeline.inverse(pipeline.transform(x))
    F = pipeline.discarded_factor
    lagged = F.T @ (pipeline.discarded_memory[:, None] * F)
    observed = lost[1:].T @ lost[:-1] / ROWS
    assert_allclose(np.diag(lagged), np.diag(observed), atol=0.01 * lost.var(axis=0).max())
