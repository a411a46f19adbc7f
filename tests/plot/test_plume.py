"""Plumes and outlooks: what is drawn, and what the axes call it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import A2, Q2, sample

import jaxlim as jl
from jaxlim.plot.plume import outlook, plume
from jaxlim.preprocess import Cycle, RunningMean
from jaxlim.statespace.sampling import Sampling

X = sample(A2, Q2, None, 0.3, 500)
FRAME = pd.DataFrame(X, pd.date_range("1950-01", periods=500, freq="MS"), ["sst", "depth"])
FRAME.attrs["units"] = {"sst": "K"}
LEADS = [3, 1, 2]


@cache
def white():
    return jl.fit_white(FRAME)


def curve(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_xydata().T


def ticks(ax):
    return [label.get_text() for label in ax.get_xticklabels()]


def test_the_plume_is_the_forecast_joined_to_the_data():
    found = jl.forecast(white(), FRAME, LEADS)
    mean, std = (part.values[14, [1, 2, 0], 0] for part in (found.mean, found.std))
    ax = plume(white(), FRAME, LEADS, "sst", origin="1951-03", level=0.95, thresholds=[0.5])
    assert_allclose(curve(ax, "white, 95% range"), [[1, 2, 3], mean])
    assert_allclose(curve(ax, "observed"), [np.arange(-3, 4), X[11:18, 0]])
    outline = ax.collections[0].get_paths()[0].vertices
    assert_allclose(
        outline[outline[:, 0] == 2, 1], mean[1] + std[1] * np.array([-1.96, 1.96]), 1e-4
    )
    assert_allclose(outline[outline[:, 0] == 0, 1], X[14, 0])
    assert list(ax.lines[-1].get_ydata()) == [0.5, 0.5]
    assert ticks(ax)[:4] == ["Dec\n1950", "Jan\n1951", "Feb", "Mar"]
    assert (ax.get_ylabel(), ax.get_title()) == ("sst (K)", "forecast from 1951-03")


@pytest.mark.parametrize(
    ("steps", "over", "centred", "season"),
    [
        ([], 3, False, "JFM"),
        ([RunningMean(3, centred=False)], None, False, "JFM"),
        ([RunningMean(3)], None, True, "FMA"),
    ],
)
def test_the_data_are_smoothed_as_the_forecast_is(steps, over, centred, season):
    ax = plume(jl.fit_white(FRAME, preprocess=steps), FRAME, LEADS, origin="1951-03", over=over)
    assert_allclose(curve(ax, "observed")[1], FRAME.sst.rolling(3, center=centred).mean()[11:18])
    assert ticks(ax)[3].split()[0] == season
    assert ax.get_ylabel() == "sst, 3-month mean (K)"


def test_a_mean_of_several_years_is_named_by_both_ends():
    ax = plume(white(), FRAME, LEADS, origin="1959-12", over=24)
    assert ticks(ax)[3:5] == ["1958\N{EN DASH}\n1959", "Feb 1958\N{EN DASH}\nJan 1960"]


def test_a_mean_is_named_in_a_unit_that_makes_it_whole():
    fit = jl.fit_white(FRAME, 1 / 12)
    ax = plume(fit, FRAME, np.divide(LEADS, 12), over=3 / 12)
    assert ax.get_ylabel() == "sst, 3-month mean (K)"


def test_a_quarterly_variable_is_drawn_at_the_leads_that_have_a_mean_cycle():
    x = FRAME.assign(sst=FRAME.sst[1::3])
    labels = replace(white().labels, preprocessing=jl.preprocess.fit(Cycle(), x))
    with pytest.warns(jl.DataWarning) as caught:
        ax = plume(replace(white(), labels=labels), x, LEADS)
    leads, mean = curve(ax, "white, 90% range")
    assert list(leads) == [3] and np.isfinite(mean).all()
    assert len(caught) == 2
    assert "lead of 1: the mean cycle is not known" in str(caught[1].message)


def test_data_that_are_running_means_get_their_seasons():
    fit = replace(white(), settings=replace(white().settings, sampling=Sampling.of(3, 1)))
    assert ticks(plume(fit, FRAME, LEADS, origin="1951-01"))[2:4] == ["NDJ", "DJF\n1951"]


@pytest.mark.parametrize(
    ("freq", "expected"),
    [("D", ["30", "31", "1\nFeb 2000"]), ("h", ["05:00", "06:00", "07:00"]), ("YS", ["2029"])],
)
def test_other_calendars(freq, expected):
    x = FRAME.set_axis(pd.date_range("2000", periods=500, freq=freq))
    found = ticks(plume(jl.fit_white(x, 1), x, LEADS, origin=29))
    assert [tick.strip() for tick in found[3 : 3 + len(expected)]] == expected


def test_undated_data_keep_their_leads():
    ax = plume(jl.fit_white(X, 1), X, LEADS)
    assert (ax.get_xlabel(), ax.get_title()) == ("lead", "forecast from row 499")


def test_the_bars_of_an_outlook_are_the_chances():
    found = jl.forecast(white(), FRAME, LEADS, over=3)
    for thresholds, chances in (None, found.terciles), ([-1, 0, 1], found.categories([-1, 0, 1])):
        _, bars = outlook(white(), FRAME, LEADS, "depth", over=3, thresholds=thresholds).axes
        heights = [[bar.get_height() for bar in category] for category in bars.containers]
        assert_allclose(heights, 100 * chances[-1, [1, 2, 0], :, 1].T, atol=1e-10)
    assert bars.get_legend().get_texts()[1].get_text() == "-1 to 0"
    assert ticks(bars) == ["JAS\n1991", "ASO", "SON"]


def test_bad_requests_are_named():
    for options, message in [
        ({"origin": "1951"}, "matches 12 times"),
        ({"origin": "soon"}, "matches 0 times"),
        ({"level": 90}, "level must be"),
        ({"thresholds": [[0, 1]]}, "flat list"),
        ({"thresholds": [1, 0]}, "must rise"),
    ]:
        with pytest.raises(jl.InputError, match=message):
            outlook(white(), FRAME, LEADS, **options)
