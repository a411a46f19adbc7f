"""Probabilities, indices, expected skill and surrogates."""

import tracemalloc

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.linalg as sl
import xarray as xr
import xskillscore as xs
from scipy.stats import norm
from support import A2, Q2, fit_of, gridded, sample, seasonal

import jaxlim as jl

pytestmark = pytest.mark.slow

KEY = jax.random.key(0)
WHITE = jl.WhiteLIM(0.3 * A2, 0.3 * Q2)
MONTHS = pd.date_range("1900-07", periods=600, freq="MS")
FRAME = pd.DataFrame(sample(A2, Q2, None, 0.3, 600), MONTHS, ["sst", "depth"])
C = sl.solve_continuous_lyapunov(A2, -2 * Q2)
EDGES = norm.ppf([1 / 3, 2 / 3])[:, None] * np.sqrt(np.diag(C))[None, :]


def test_probabilities_are_those_of_the_normal_law():
    found = jl.forecast(WHITE, FRAME, [1, 2])
    law = norm(found.mean.values, found.std.values)
    expected = [law.cdf(EDGES[0]), law.cdf(EDGES[1]) - law.cdf(EDGES[0]), law.sf(EDGES[1])]
    assert found.terciles.dims == ("time", "lead", "tercile", "variable")
    np.testing.assert_allclose(found.terciles, np.stack(expected, 2), atol=1e-12)
    np.testing.assert_allclose(found.signal_to_noise, abs(found.mean) / found.std)
    named = {"depth": 2.0, "sst": -1.0}
    for threshold in (
        [-1, 2],
        named,
        pd.Series(named),
        pd.Series(named).rename_axis("variable").to_xarray(),
    ):
        np.testing.assert_allclose(found.exceedance(threshold), law.sf([-1, 2]), atol=1e-12)
    for threshold, cause in ({"sst": 1}, "names 'sst'"), ([1, 2, 3], "shape"), ("a", "numbers"):
        with pytest.raises(jl.InputError, match=cause):
            found.exceedance(threshold)
    now = jl.forecast(WHITE, FRAME.to_numpy(), [0, 2], dt=1)
    np.testing.assert_array_equal(now.exceedance(0.5)[:, 0], FRAME > 0.5)


def test_the_tercile_scores_are_those_of_xskillscore():
    ours, found = jl.skill(WHITE, FRAME, [1, 2]), jl.forecast(WHITE, FRAME, [1, 2])
    chances = found.terciles.isel(lead=1, variable=0, time=slice(-2), drop=True)
    chances = chances.rename(tercile="category").drop_vars(["valid_time", "category"])
    happened = chances.time.copy(data=np.digitize(FRAME.sst[2:], EDGES[:, 0]))
    outcome = xr.concat([happened == k for k in range(3)], "category").astype(float)
    rps, brier = [], []
    for p in chances, xr.full_like(chances, 1 / 3):
        rps.append(xs.rps(outcome, p, None, dim="time", input_distributions="p"))
        brier.append(xs.brier_score(outcome[2], p[:, 2], dim="time"))
    bins = np.arange(4) - 0.5
    table = xs.Contingency(happened, chances.argmax("category"), bins, bins, dim="time")
    np.testing.assert_allclose(ours.rpss[1, 0], 1 - rps[0] / rps[1])
    np.testing.assert_allclose(ours.bss[1, 0], 1 - brier[0] / brier[1])
    np.testing.assert_allclose(ours.hss[1, 0], table.heidke_score())


def test_expected_skill_has_its_closed_form():
    G = sl.expm(0.3 * A2 * 2.5)
    expected = [[1, 1], np.sqrt(np.diag(G @ C @ G.T) / np.diag(C))]
    np.testing.assert_allclose(jl.expected_skill(WHITE, [0, 2.5]), expected)
    with pytest.raises(jl.InputError, match="Give dt"):
        jl.expected_skill(jl.ColoredLIM(A2, Q2, 0.5), [1])
    with pytest.raises(jl.InputError, match="stationary"):
        jl.expected_skill(WHITE, [1], by_phase=True)


@pytest.mark.parametrize(
    ("model", "averaged"),
    [
        (jl.ColoredLIM(0.3 * A2, Q2, [0.5, 2.0]), 3),
        (seasonal(lambda *a: jl.ColoredLIM(*a, 0.7)), 1),
    ],
    ids=["stationary", "seasonal"],
)
def test_a_model_keeps_its_promises_on_its_own_surrogates(model, averaged):
    fit, leads = fit_of(model, averaged=averaged, noise=[0.3, 0], mean=7.0), [1, 3]
    x = np.asarray(jl.surrogates(fit, KEY, members=1, duration=60_000)[0])
    by_phase = {"by_phase": bool(model.period)}
    for index in None, [1.0, -0.5]:
        scores = jl.skill(fit, x, leads, index=index, **by_phase)
        expected = jl.expected_skill(fit, leads, index=index, **by_phase)
        np.testing.assert_allclose(scores.correlation, expected, atol=0.02)
        np.testing.assert_allclose(scores.calibration_ratio, 1, atol=0.05)
    found = jl.forecast(fit, x, leads)
    chances, ratio = np.asarray(found.terciles), np.asarray(found.signal_to_noise)
    for phase in range(4):
        np.testing.assert_allclose(chances[phase::4].mean(0), 1 / 3, atol=0.01)
    # The forecasts with a larger ratio are the better ones, by as much as it says.
    chosen = np.flatnonzero(abs(ratio[:-3, 1, 1] - 1) < 0.1)
    mean, outcome = np.asarray(found.mean)[chosen, 1, 1] - 7, x[chosen + 3, 1] - 7
    correlation = mean @ outcome / np.sqrt((mean @ mean) * (outcome @ outcome))
    assert correlation == pytest.approx(0.5**0.5, abs=0.02)


def test_an_index_counts_what_the_eofs_discard():
    data, fit = gridded()
    box = (data.sst[0].notnull() & (data.lat < 20)).rename("sst") / 14
    found = jl.forecast(fit, data, [1, 3], index=box[::-1].T)
    maps = jl.forecast(fit, data, [1, 3])
    np.testing.assert_allclose(found.mean[..., 0], (maps.mean.sst * box).sum(["lat", "lon"]))
    assert found.mean.units.item() == "K"

    weights = np.r_[box.values.ravel(), np.zeros(6)]
    pipeline, pcs = fit.preprocessing, jl.forecast(fit, data, [1, 3], original=False)
    rest = (box * (data.sst - pipeline.inverse(pipeline.transform(data)).sst)).sum(["lat", "lon"])
    back = weights @ np.nan_to_num(pipeline.matrix)
    variance = np.einsum("i,lij,j->l", back, pcs.covariance[-1], back) + rest.var().item()
    np.testing.assert_allclose(found.std[-1, :, 0] ** 2, variance)
    own = jl.surrogates(fit, KEY, members=1, duration=24_000).isel(member=0)
    scores = jl.skill(fit, own, [1, 3], index={"sst": box})
    np.testing.assert_allclose(scores.calibration_ratio, 1, atol=0.05)
    np.testing.assert_allclose(
        scores.correlation, jl.expected_skill(fit, [1, 3], index=box), atol=0.02
    )

    assert maps.terciles.sst.dims == ("time", "lead", "tercile", "lat", "lon")
    assert maps.terciles.sst[..., 0, 0].isnull().all()
    median = maps.exceedance(maps.mean.isel(lead=0, drop=True))
    np.testing.assert_allclose(median.ssh[:, 0], 0.5)


def test_weights_that_do_not_suit_the_data_are_named():
    data, fit = gridded()
    ones = xr.ones_like(data.sst[0])
    for index, cause in [
        (ones[1:], "another grid"),
        (ones.assign_coords(lon=ones.lon + 1), "another grid.*'lon'"),
        (ones.rename("box"), "which one"),
        ({"sss": ones}, "names 'sss'"),
        ({"sst": np.ones((5, 4))}, r"shape \(4, 5\)"),
        (0 * ones, "no weight"),
        (np.inf * ones, "infinity"),
    ]:
        with pytest.raises(jl.InputError, match=cause):
            jl.forecast(fit, data.isel(time=[0, 1]), 1, index=index)
    with pytest.warns(jl.DataWarning, match="5.0% of the index's weight"):
        jl.expected_skill(fit, [1, 3], index=ones)


def test_an_index_of_a_large_grid_takes_memory_in_proportion_to_its_data():
    rng, cells = np.random.default_rng(0), 100_000
    x = sample(A2, Q2, None, 1.0, 40) @ rng.normal(size=(2, cells)) + rng.normal(size=(40, cells))
    x = xr.DataArray(x.reshape(40, 250, 400), dims=("time", "y", "x"))
    fit = jl.fit_white(x, 1, preprocess=[jl.preprocess.EOF(2)])
    weights = np.full((250, 400), 1 / cells)
    jl.forecast(fit, x, [1, 2], index=weights)  # so that compiling is not counted
    tracemalloc.start()
    found = jl.forecast(fit, x, [1, 2], index=weights)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.covariance.shape == (40, 2, 1, 1)
    assert peak < 10 * x.nbytes


def test_surrogates_of_maps_have_their_dates_cycle_and_covariance(tmp_path):
    data, fit = gridded()
    jl.save(fit, tmp_path / "fit.nc")
    new = jl.surrogates(jl.load(tmp_path / "fit.nc"), KEY, members=8)
    assert new.sst.dims == ("member", "time", "lat", "lon")
    assert (new.time == data.time).all()
    assert new.ssh.units == "m"
    cycles = [
        each.sst.groupby("time.month").mean(("member", "time") if each is new else "time")
        for each in (new, data)
    ]
    np.testing.assert_allclose(*cycles, atol=0.25)

    def discarded(maps):
        rest = maps.sst - fit.preprocessing.inverse(fit.preprocessing.transform(maps)).sst
        return np.cov(rest.values.reshape(-1, 20)[:, 1:].T)

    np.testing.assert_allclose(discarded(new.isel(member=0)), discarded(data), atol=0.004)
    box = data.sst[0].notnull() / 19
    index = jl.surrogates(fit, KEY, members=8, index=box)
    assert index.std() == pytest.approx(float((new.sst * box).sum(["lat", "lon"]).std()), rel=0.02)


@pytest.mark.parametrize("dated", [True, False])
def test_surrogates_of_a_periodic_fit_start_at_its_phase(dated):
    cycle = np.cos(2 * np.pi * MONTHS.month.to_numpy() / 12)[:, None]
    frame = FRAME * np.exp(0.2 * cycle) + 10 * cycle
    given = {"x": frame, "period": "year"}
    given = given if dated else {"x": frame.to_numpy(), "dt": 1, "period": 12, "phase": 6}
    fit = jl.fit_white(**given, repair=True)
    new = jl.surrogates(fit, KEY, members=2, duration=12 * 9000 - 1)
    years, own = np.asarray(new).reshape(-1, 12, 2), frame.to_numpy().reshape(-1, 12, 2)
    np.testing.assert_allclose(years.mean(0), own.mean(0), atol=0.15)
    np.testing.assert_allclose(years.std(0), own.std(0), rtol=0.2)
    if dated:
        assert (new.indexes["time"][-1].year, new.indexes["time"][-1].month) == (10_900, 6)
    with pytest.raises(jl.InputError, match=r"use jaxlim\.simulate"):
        jl.surrogates(fit.model, KEY, members=2)
