import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats
from sklearn.decomposition import PCA

from jaxlim.data.series import as_series
from jaxlim.errors import DataWarning, InputError
from jaxlim.preprocess import (
    EOF,
    Cycle,
    LowPass,
    Pipeline,
    RunningMean,
    Trend,
    ZScore,
    fit,
    fit_pipeline,
    parse,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def table(freq, periods, start="2000-03-01", **options):
    index = pd.date_range(start, periods=periods, freq=freq, **options)
    return pd.DataFrame(noise(periods, 3) * [1, 2, 5] + 300, index, ["é", "水", "c"])


def run(steps, x, dt=None):
    return fit(steps, x, dt).transform(x)


MONTHLY = table("MS", 120)
X = MONTHLY.to_numpy()
GRID = xr.DataArray(
    noise(120, 4, 3) + 20,
    {"time": MONTHLY.index, "lat": [-30, 0, 60, 90], "lon": [0.0, 5.0, 10.0]},
    ("time", "lat", "lon"),
    "海温",
    {"units": "°C"},
)
GRID[:, 1, 1] = GRID[7] = np.nan


@pytest.mark.parametrize(
    ("x", "period", "group"),
    [
        (MONTHLY.mask(noise(120, 3) > 1.5), None, lambda t: t.month),
        (table("QE", 40), None, lambda t: t.month),
        (table("h", 1200, tz="Europe/London"), None, lambda t: t.hour),
        (table("h", 1200, tz="dateutil/Europe/London"), None, lambda t: t.hour),
        (table("6h", 200, tz="Europe/London"), None, lambda t: t.tz_convert("UTC").hour),
        (table("h", 1200, tz="Europe/London"), "week", lambda t: 24 * t.day_of_week + t.hour),
        (table("D", 100, tz="Europe/London"), "week", lambda t: t.day_of_week),
        (
            MONTHLY.set_axis(np.round(2000 + np.arange(120) / 12, 2)),
            None,
            lambda t: np.round(t % 1, 2),
        ),
    ],
)
def test_cycle_is_the_mean_of_each_calendar_group(x, period, group):
    pipeline = fit(Cycle(period), x)
    expected = x - x.groupby(group(x.index)).transform("mean")
    for rows in slice(None), slice(17, None), slice(-1, None):
        assert_allclose(pipeline.transform(x.iloc[rows]), expected.iloc[rows], atol=1e-10)
    assert_allclose(pipeline.transform(x.to_numpy()), expected, atol=1e-10)


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
def test_a_smooth_yearly_cycle_follows_the_calendar(calendar):
    time = xr.DataArray(xr.date_range("1999-05-01", periods=2000, calendar=calendar), dims="time")
    angle = 2 * np.pi * (time.dt.dayofyear - 1) / time.dt.days_in_year
    x = (5 + np.cos(angle - 1) + np.sin(3 * angle)).assign_coords(time=time)
    pipeline = fit(Cycle(), x[:800])
    assert_allclose(pipeline.transform(x[1234:]), 0, atol=1e-10)
    assert_allclose(pipeline.offset(as_series(x[:-40]), 40)[:, 0], x[40:])


def test_numeric_periods_and_leads_between_samples():
    t = np.arange(200) * 0.5
    assert_allclose(run(Cycle(7.3), np.sin(2 * np.pi * t / 7.3), 0.5), 0, atol=1e-12)
    x = np.resize([0.0, 2, 6, 4], 40)
    offset = fit(Cycle(2), x, 0.5).offset(as_series(x), 0.25)
    assert_allclose(offset[:4, 0], [1, 4, 5, 2])


def test_trend():
    assert_allclose(run(Trend(), X), signal.detrend(X, axis=0), atol=1e-10)
    x = MONTHLY.mask(noise(120, 3) > 1)
    known = np.flatnonzero(x["c"][:80].notna())
    curve = np.polyval(np.polyfit(known, x["c"].iloc[known], 2), np.arange(90, 120) + 1.5)
    for dt in 1, 1 / 12:
        offset = fit(Trend(2), x[:80], dt).offset(as_series(x[90:], dt), 1.5 * dt)
        assert_allclose(offset[:, 2], curve)


def test_dated_runs_share_one_cycle_and_trend():
    steps, runs = [Cycle(), Trend(), ZScore()], [MONTHLY[67:], MONTHLY[:50]]
    joined = run(steps, pd.concat(runs)).dropna()
    assert_allclose(pd.concat(run(steps, runs)).sort_index(), joined, atol=1e-10)


def test_running_mean():
    x = MONTHLY.mask(noise(120, 3) > 2)
    assert_allclose(run(RunningMean(3), x), x.rolling(3, center=True).mean())
    assert_allclose(run(RunningMean(1 / 3, centred=False), x, 1 / 12), x.rolling(4).mean())
    assert_allclose(run(RunningMean(4), x), x.rolling(4).mean().rolling(2).mean().shift(-2))


@pytest.mark.parametrize(("period", "gain"), [(240, 1), (24, 0.5), (4, 0)])
def test_low_pass_gain_and_phase(period, gain):
    x = np.sin(2 * np.pi * np.arange(1000) * 0.5 / period)
    y = run(LowPass(24), x + 300, 0.5) - 300
    known = ~np.isnan(y)
    assert known[55:-55].all() and not known[:45].any() and not known[-45:].any()
    assert_allclose(y[known], gain * x[known], atol=0.02)


@pytest.mark.parametrize("kind", [RunningMean, LowPass])
def test_filters_cross_no_gap_and_causal_ones_see_no_future(kind):
    x, later = X.copy(), np.arange(120)[:, None] > 60
    causal = kind(5, centred=False)
    assert_array_equal(run(causal, x)[:61], run(causal, x + later)[:61])
    assert fit(kind(5), x).looks_ahead and not fit(causal, x).looks_ahead
    x[60] = np.nan
    assert_allclose(run(kind(5), x + later), run(kind(5), x) + later)
    assert_array_equal(fit(kind(5), x).matrix, np.eye(3))


def test_z_scores():
    x = MONTHLY.mask(noise(120, 3) > 1)
    y = run(ZScore(), x)
    assert_allclose(y, stats.zscore(x.to_numpy(), nan_policy="omit"), atol=1e-10)
    assert set(y.attrs["units"].values()) == {"1"}


@pytest.mark.parametrize("step", [Cycle(12), Cycle(7.5), Trend(2), ZScore(), LowPass(5)])
def test_a_constant_column_does_not_become_noise(step):
    assert np.nanstd(run([step, ZScore()], np.full(120, 0.1))) == 0


def test_eofs_agree_with_scikit_learn():
    flat = GRID.stack(point=["lat", "lon"]).dropna("point", how="all").dropna("time")
    weighted = (flat * np.sqrt(np.cos(np.deg2rad(flat.lat)))).values
    for step, components in (EOF(3), 3), (EOF(variance=0.8), 0.8):
        reference, pipeline = PCA(components, svd_solver="full").fit(weighted), fit(step, GRID)
        pcs = pipeline.transform(GRID)
        assert pcs[7].isnull().all() and (pcs["variable"][0], pcs.units[0]) == ("PC1", "°C")
        assert_allclose(pcs.dropna("time"), reference.transform(weighted), atol=1e-10)
        assert_allclose(pipeline.explained_variance, reference.explained_variance_ratio_)
        assert np.isnan(pipeline.matrix).all(axis=1).nonzero()[0].tolist() == [4]


@given(st.permutations([Cycle(), Trend(), ZScore(), EOF(weighted=False)]), st.integers(1, 4))
def test_any_order_is_undone_and_saved(steps, count):
    pipeline = fit(steps[:count], GRID[:90])
    later = GRID[95:]
    xr.testing.assert_allclose(pipeline.inverse(pipeline.transform(later)), later)
    series = as_series(later)
    y = np.nan_to_num(pipeline.apply(series).values)
    offset = pipeline.offset(as_series(GRID[92:-3]), 3)
    assert_allclose(y @ pipeline.matrix.T + offset, series.values)

    description, arrays = pipeline.to_record()
    copy = Pipeline.from_record(json.loads(json.dumps(description, allow_nan=False)), arrays)
    assert copy == pipeline and hash(copy) == hash(pipeline) and copy.layout == pipeline.layout
    assert copy != fit(steps[:count], GRID[:91])
    assert_array_equal(copy.apply(series).values, pipeline.apply(series).values)


def test_nothing_is_learnt_from_rows_of_nan():
    steps, series = [Cycle(), Trend(), RunningMean(3), ZScore(), EOF(2)], as_series(MONTHLY)
    blanked = replace(series, values=np.where(np.arange(120)[:, None] < 31, np.nan, X))
    expected = fit(steps, MONTHLY[31:]).transform(MONTHLY)
    assert_allclose(fit_pipeline(steps, [blanked]).apply(series).values, expected, atol=1e-10)


@pytest.mark.parametrize(
    "x",
    [
        X.astype("f4"),
        X[:, 0],
        MONTHLY,
        MONTHLY["水"],
        MONTHLY.rename_axis("date").to_xarray(),
        MONTHLY["c"].rename_axis("time").to_xarray(),
        GRID.chunk(time=50),
        xr.Dataset({"a": GRID, "b": GRID.isel(lon=0, drop=True)}),
    ],
)
def test_what_goes_in_comes_out(x):
    pipeline = fit([Cycle(12), ZScore()], x)
    back = pipeline.inverse(pipeline.transform(x))
    assert type(back) is type(x) and getattr(back, "shape", 0) == getattr(x, "shape", 0)
    assert as_series(back).layout == as_series(x).layout
    assert as_series(back).values.dtype == as_series(x).values.dtype
    assert_allclose(as_series(back).values, as_series(x).values, rtol=1e-6)


def test_losses_are_announced():
    winter = MONTHLY[MONTHLY.index.month < 7]
    with pytest.warns(DataWarning, match="180 values"):
        fit(Cycle(), winter).transform(MONTHLY)
    with pytest.warns(DataWarning, match="'c' has the most gaps"):
        fit(EOF(2), MONTHLY.assign(c=MONTHLY["c"][:20]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit(Cycle(), X), "no dates"),
        (lambda: fit(Cycle("day"), MONTHLY), "at least 2"),
        (lambda: fit(Cycle(), MONTHLY[:13]), "too few"),
        (lambda: fit(Cycle(), table("D", 100)), "too few"),
        (lambda: fit(Cycle(harmonics=6), MONTHLY), "at most 5"),
        (lambda: fit(RunningMean(2.5), X), "multiple of dt"),
        (lambda: fit(RunningMean(500), X), "leaves no values"),
        (lambda: fit(LowPass(2), X), "more than two"),
        (lambda: fit(EOF(4), X), "only 3"),
        (lambda: fit([ZScore], X), "no preprocessing step"),
        (lambda: fit(ZScore(), MONTHLY.assign(c=np.inf)), "'c' is infinite"),
        (lambda: fit(Cycle(), MONTHLY).transform(table("D", 50)), "fitted with steps of 1 month"),
        (lambda: fit(Cycle(), table("h", 99)).transform(table("h", 9, tz="UTC")), "time zone"),
        (lambda: EOF(0.9), "variance=0.9"),
        (lambda: EOF(0), "rank"),
        (lambda: Trend(-1), "degree"),
        (lambda: LowPass(np.nan), "period"),
        (lambda: parse("mean"), "mean=WIDTH"),
        (lambda: parse("eof=ten"), "rank"),
        (lambda: parse("cycle=fortnight"), "'week'"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_parse():
    texts = "cycle cycle=day trend=2 mean=3 causal-lowpass=24 zscore eof=10 EOF=0.9"
    assert list(map(parse, texts.split())) == [
        Cycle(),
        Cycle("day"),
        Trend(2),
        RunningMean(3),
        LowPass(24, centred=False),
        ZScore(),
        EOF(10),
        EOF(variance=0.9),
    ]


@pytest.mark.parametrize(
    ("x", "step", "known", "unknown"),
    [
        (table("D", 2000), Cycle(), lambda t: t.month.isin([12, 1, 2]), 120),
        (table("MS", 120), Cycle(), lambda t: t.month < 7, 6),
        (table("h", 500), Cycle(harmonics=2), lambda t: (t.hour > 8) & (t.hour < 18), 12),
    ],
)
def test_a_cycle_is_not_extended_to_where_it_was_not_seen(x, step, known, unknown):
    part = x.assign(c=x["c"].where(known(x.index)))
    pipeline = fit(step, part)
    assert np.nanmax(np.abs(pipeline.transform(part))) < 25
    first = as_series(part.dropna()[:2])
    assert_allclose(pipeline.offset(first), 300, atol=10)
    with pytest.warns(DataWarning, match="'c' was learnt on part of the cycle"):
        offset = pipeline.offset(first, unknown)
    assert np.isnan(offset).tolist() == [[False, False, True]] * 2
    with pytest.warns(DataWarning, match="become gaps"):
        assert (pipeline.transform(x).isna() == part.isna()).mean(axis=None) > 0.99


def test_a_trend_warns_far_from_where_it_was_learnt():
    with pytest.warns(DataWarning, match="degree 3.*extrapolated"):
        fit(Trend(3), MONTHLY[:60]).transform(MONTHLY)
    pipeline = fit(Trend(), MONTHLY.assign(c=MONTHLY["c"][:12]))
    with pytest.warns(DataWarning, match="'c' is extrapolated"):
        pipeline.offset(as_series(MONTHLY[-1:]), 1)


@pytest.mark.parametrize("code", [-999, -1000, 1e20, 254, -1.5e4])
def test_codes_are_found_before_the_steps_disguise_them(code):
    for clean in GRID, MONTHLY - 280:
        spoilt = clean.copy()
        spoilt[20:25] = 0 * clean[20:25] + code
        with pytest.warns(DataWarning, match="missing-value code"):
            fit([Cycle(), EOF(1)], spoilt)
        with pytest.warns(DataWarning, match="missing-value code"):
            fit([Cycle(), EOF(2)], clean).transform(spoilt)


def test_spikes_and_dry_spells_are_no_codes():
    rain = np.round(np.exp(2 * noise(3000, 4)), 1) * (noise(3000, 4)[::-1] > 0)
    assert_allclose(run(ZScore(), rain), stats.zscore(rain))


def test_a_step_of_the_users_own_hashes_but_is_not_saved():
    class Doubled(ZScore):
        def apply(self, state, x, samples):
            return 2 * super().apply(state, x, samples)

    pipeline = fit(Doubled(), X)
    assert len({pipeline, fit(Doubled(), X), fit(ZScore(), X)}) == 2
    with pytest.raises(InputError, match="Doubled"):
        pipeline.to_record()
