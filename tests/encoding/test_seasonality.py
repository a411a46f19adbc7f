"""A cycle that was left in the data gets a warning, and an oscillating mode does not."""

import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.signal

import jaxlim as jl
from jaxlim.encoding.encode import encode
from jaxlim.encoding.seasonality import warn_if_cycle_left_in
from jaxlim.encoding.training import read_training
from jaxlim.preprocess import Cycle


def mode(rows, damping, period, seed=0):
    """The two parts of a complex Ornstein-Uhlenbeck process, with unit variance."""
    noise = np.random.default_rng(seed).normal(size=(rows + 500, 2)) @ [1, 1j]
    z = scipy.signal.lfilter([1], [1, -np.exp(-damping + 2j * np.pi / period)], noise)[500:]
    return np.c_[z.real, z.imag] * np.sqrt(1 - np.exp(-2 * damping))


def with_cycle(rows, length, freq=None):
    x = pd.DataFrame(mode(rows, 0.2, 20), columns=["p", "q"])
    x["q"] += 2 * np.cos(2 * np.pi * np.arange(rows) / length)
    return x.set_axis(pd.date_range("1950", periods=rows, freq=freq)) if freq else x


MONTHLY = with_cycle(250, 12, "MS")
FORMS = {
    "months": (MONTHLY, "period='year'"),
    "half a year": (with_cycle(250, 6, "MS"), "period='year'"),
    "seasons": (with_cycle(100, 4, "QS-DEC"), "period='year'"),
    "weeks": (with_cycle(600, 365.25 / 7, "W"), "period='year'"),
    "days": (with_cycle(1500, 365.25, "D"), "period='year'"),
    "hours": (with_cycle(1000, 24, "h"), "period='day'"),
    "gaps": (MONTHLY.sample(frac=0.7, random_state=0), "period='year'"),
    "runs": ([MONTHLY[:30], MONTHLY[40:]], "period='year'"),
    "undated": (with_cycle(250, 12), "period=12"),
}


@pytest.mark.parametrize(("x", "remedy"), FORMS.values(), ids=FORMS)
def test_a_cycle_is_found(x, remedy):
    with pytest.warns(jl.DataWarning, match=f"'q' has a cycle.* [5-7].% .*{remedy}"):
        warn_if_cycle_left_in(read_training(x))


def count_warnings(trainings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for training in trainings:
            warn_if_cycle_left_in(training)
    return len(caught)


def test_a_cycle_that_is_dealt_with_gets_no_word():
    sun = np.cos(np.arange(250) * np.pi / 6) + 0.3 * mode(250, 1, 9, seed=1)[:, 0]
    options = [{"period": "year"}, {"preprocess": [Cycle()]}, {"inputs": sun}]
    assert count_warnings(read_training(MONTHLY, **each) for each in options) == 0


@pytest.mark.parametrize(("rows", "damping", "period"), [(600, 0.1, 12), (120, 0.1, 48)])
def test_a_mode_is_seldom_taken_for_a_cycle(rows, damping, period):
    records = (mode(rows, damping, period, seed) for seed in range(200))
    assert count_warnings(map(read_training, records)) <= 2


@pytest.mark.parametrize("fitted_with_cycle", [False, True])
def test_new_data_with_another_mean_cycle_are_named(fitted_with_cycle):
    anomalies = MONTHLY.assign(q=mode(250, 0.2, 20)[:, 1])
    raw = anomalies.add(5 * np.cos(2 * np.pi * np.arange(250) / 12), axis=0)
    own, other = (raw, anomalies) if fitted_with_cycle else (anomalies, raw)
    fit = jl.fit_white(own, preprocess=[Cycle()] * fitted_with_cycle)
    with pytest.warns(jl.DataWarning, match="strong cycle of a year, which the fit's did not"):
        encode(fit, other[-40:])
    encode(fit, own + 2 * anomalies)  # a lively stretch is no cycle
