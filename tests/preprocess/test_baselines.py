"""A mean cycle from a base period, and one that slides."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxlim as jl
from jaxlim.data.series import as_series
from jaxlim.preprocess import Cycle, Pipeline, Trend, ZScore, fit, parse


def table(freq, rows, **options):
    values = np.random.default_rng(0).normal(size=(rows, 2)) + np.arange(rows)[:, None] / rows
    return pd.DataFrame(values, pd.date_range("1980-04", periods=rows, freq=freq, **options))


MONTHLY = table("MS", 300)


def saved(pipeline):
    description, arrays = pipeline.to_record()
    return Pipeline.from_record(json.loads(json.dumps(description)), arrays)


@pytest.mark.parametrize(
    "base",
    [
        ("1985", "1994"),
        [1985, np.int64(1994)],
        slice("1985-01", "1994-12"),
        (pd.Timestamp("1985"), np.datetime64("1994-12-31")),
    ],
)
def test_a_base_period_is_that_of_pandas(base):
    normals = MONTHLY["1985":"1994"].groupby(lambda time: time.month).mean()
    expected = MONTHLY - normals.loc[MONTHLY.index.month].to_numpy()
    pipeline = fit(Cycle(base=base), MONTHLY)
    assert saved(pipeline) == pipeline and saved(pipeline).steps == pipeline.steps
    assert_allclose(saved(pipeline).transform(MONTHLY), expected, atol=1e-12)


def test_a_base_period_of_days_and_of_rows():
    days = table("D", 2000)
    expected = fit(Cycle(), days["1981":"1983"]).transform(days)
    assert_allclose(fit(Cycle(base=(1981, 1983)), days).transform(days), expected, atol=1e-10)
    x = MONTHLY.to_numpy()
    expected = x - np.tile(x[24:72].reshape(4, 12, 2).mean(axis=0), (25, 1))
    assert_allclose(fit(Cycle(12, base=(24, 71)), x).transform(x), expected, atol=1e-12)
    with pytest.warns(jl.DataWarning, match="only 14 cycles of the base"):
        fit(Cycle(base=("1991", "2020")), MONTHLY)


@pytest.mark.parametrize("training", [300, 100])
def test_a_sliding_cycle_is_the_mean_of_the_years_before(training):
    def before(month):
        return month.rolling(10, min_periods=3).mean().shift()

    expected = MONTHLY - MONTHLY.groupby(MONTHLY.index.month).transform(before)
    pipeline = saved(fit(Cycle(sliding=120), MONTHLY[:training]))
    anomalies = pipeline.transform(MONTHLY)
    assert_allclose(anomalies, expected, atol=1e-12)
    assert_allclose(pipeline.transform(MONTHLY[90:]), expected[90:], atol=1e-12)
    assert_allclose(pipeline.inverse(anomalies)[36:], MONTHLY[36:], atol=1e-12)
    series = as_series(MONTHLY)
    assert_allclose(pipeline.offset(series, 7)[:-7], (MONTHLY - expected)[7:], atol=1e-12)
    assert_allclose(pipeline.offset(series, 19)[40:], pipeline.offset(series, 7)[40:], atol=1e-12)


def test_a_hole_after_the_training_of_a_sliding_cycle_is_named():
    pipeline = fit(Cycle(sliding=120), MONTHLY[:120])
    pipeline.transform(MONTHLY[131:])  # less than a cycle
    pipeline.transform(MONTHLY[144:].reindex(MONTHLY.index[120:]))  # the gap is meant
    for start in 132, 250:
        for call in pipeline.transform, pipeline.inverse:
            with pytest.warns(jl.DataWarning, match=f"hole of {start - 120} rows"):
                call(MONTHLY[start:])
    fit(Cycle(sliding=180), MONTHLY[:200]).transform(MONTHLY[212:])  # one cycle of fifteen


SLIDING = [
    (MONTHLY, Cycle(sliding=60)),
    (MONTHLY, Cycle(harmonics=2, sliding=60)),
    (table("7D", 400), Cycle(sliding=1096)),
    (table("h", 300, tz="Europe/Berlin"), Cycle(sliding=96)),
]


@settings(max_examples=12)
@given(st.sampled_from(SLIDING), st.integers(220, 290), st.integers(0, 60))
def test_a_sliding_cycle_knows_nothing_after_the_start(case, start, lead):
    x, step = case
    changed = x + 3 * (np.arange(len(x)) > start)[:, None]
    ahead = lead * as_series(x).dt
    pipeline = fit([ZScore(), step, Trend(0)], x[:220])
    expected = pipeline.offset(as_series(x[: start + 1]), ahead)
    assert np.isfinite(expected[-1]).all()
    assert_allclose(pipeline.offset(as_series(changed), ahead)[: start + 1], expected, atol=1e-10)
    ours, theirs = (fit(step, each).transform(each)[: start + 1] for each in (x, changed))
    assert_allclose(ours, theirs, atol=1e-10)


def test_the_text_forms():
    assert parse("cycle=base:1991-2020") == Cycle(base=(1991, 2020))
    assert parse("cycle=year, base:1991-03/2020-02") == Cycle("year", base=("1991-03", "2020-02"))
    assert parse("cycle=12,sliding:360,harmonics:2") == Cycle(12, 2, sliding=360)
    assert repr(Cycle()) == "Cycle(period=None, harmonics=None)"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Cycle(base="1991"), "first and a last"),
        (lambda: Cycle(base=("1991", "last year")), "no date"),
        (lambda: Cycle(base=(1991, 2020), sliding=360), "only one"),
        (lambda: Cycle(sliding=-1), "positive"),
        (lambda: fit(Cycle(sliding=30), MONTHLY), "whole cycles.*sliding=360"),
        (lambda: fit(Cycle(sliding=360), MONTHLY[:30]), "starts after 3 cycles"),
        (lambda: fit(Cycle(base=(1950, 1960)), MONTHLY), "nothing from 1950"),
        (lambda: fit(Cycle(base=(1990, 1985)), MONTHLY), "earlier time first"),
        (lambda: fit(Cycle(base=(1990, 1990)), MONTHLY), "longer base"),
        (lambda: fit(Cycle(12, base=("1990", "1995")), MONTHLY.to_numpy()), "no dates"),
        (lambda: parse("cycle=base:1991"), "FIRST/LAST"),
        (lambda: parse("cycle=window:3"), "at most once"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(jl.InputError, match=message):
        call()


@pytest.mark.parametrize(("start", "cycles"), [("1993", 2), ("1996", 0)])
@pytest.mark.filterwarnings("ignore:.*become gaps")
def test_a_column_that_has_little_of_the_base_is_named(start, cycles):
    late = MONTHLY.assign(late=MONTHLY[0][start:], land=np.nan)
    with pytest.warns(jl.DataWarning, match=f"'late' covers only {cycles} cycle"):
        fit(Cycle(base=("1985", "1994")), late)
    fit(Cycle(base=("1995", "2004")), late)


@pytest.mark.parametrize(("freq", "rows", "slope"), [("MS", 300, 0.3), ("W", 1565, 0.3)])
def test_the_sawtooth_of_a_cycle_before_a_steep_trend_is_named(freq, rows, slope):
    flat = table(freq, rows)
    steep = flat.add(slope * np.arange(rows), axis=0)
    right = fit([Trend(), Cycle(), Trend()], flat).transform(flat)
    with pytest.warns(jl.DataWarning, match="sawtooth"):
        wrong = fit([Cycle(), Trend()], steep).transform(steep)
    assert (wrong.diff().var() > 1.1 * right.diff().var()).all()
    assert_allclose(fit([Trend(), Cycle(), Trend()], steep).transform(steep), right, atol=1e-9)
