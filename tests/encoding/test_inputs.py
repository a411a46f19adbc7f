"""Inputs on their way to a fit or a forecast: matched by date and by name, or refused."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.signal
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import A2, Q2, fit_of

import jaxlim as jl
from jaxlim.encoding.encode import encode
from jaxlim.encoding.training import read_training
from jaxlim.encoding.unobserved import like_inputs, like_record
from jaxlim.preprocess import Cycle, LowPass, RunningMean, Trend, ZScore

RNG = np.random.default_rng(0)
MONTHS = pd.date_range("1988", periods=168, freq="MS")
U = pd.DataFrame(RNG.normal(size=(168, 2)), MONTHS, ["sun", "dust"])
X = pd.DataFrame(RNG.normal(size=(120, 2)), MONTHS[24:144], ["p", "q"])
OWN = U.loc[X.index]
FORCED = jl.WhiteLIM(A2, Q2).with_inputs(np.eye(2))


def aligned(x, u, **options):
    return read_training(x, inputs=u, **options).inputs


def restamped(table, stamp):
    index = table.index
    stamps = {
        "start": index,
        "middle": index + pd.Timedelta(days=14.5),
        "end": index + pd.offsets.MonthEnd(0),
        "period": index.to_period("M"),
        "decimal": pd.Index(index.year + (index.month - 0.5) / 12, name="year"),
    }
    return table.set_axis(stamps[stamp])


STAMPS = st.sampled_from(["start", "middle", "end", "period", "decimal"])


@settings(max_examples=20)
@given(STAMPS, STAMPS, st.integers(0, 24), st.integers(144, 168), st.booleans())
def test_dated_inputs_are_matched_by_interval(of_x, of_u, first, stop, as_xarray):
    x = restamped(X, of_x)
    u = restamped(U[first:stop], of_u)[::-1]
    if as_xarray and of_u != "period":
        u = xr.Dataset({name: (u.index.name or "time", u[name]) for name in u}).assign_coords(
            {u.index.name or "time": u.index}
        )
    assert_array_equal(aligned(x, u), [OWN])
    assert_array_equal(encode(FORCED, x[10:], inputs=u).rows.inputs, U[34:stop])


def test_other_steps_are_matched_under_any_stamp():
    seasons = pd.date_range("1900-12", periods=168, freq="QS-DEC")
    days = pd.date_range("2001-03-01", periods=168, tz="Europe/Berlin")
    years = pd.date_range("1800", periods=168, freq="YS")
    for index, other in (
        (seasons, seasons + pd.offsets.MonthEnd(3)),
        (days, pd.date_range("2001-03-01 12:00", periods=168, tz=days.tz)),
        (years, pd.Index(years.year, name="year")),
        (years, years + pd.offsets.YearEnd(0)),
    ):
        assert_array_equal(aligned(X.set_axis(index[24:144]), U.set_axis(other)), [OWN])


def test_bare_inputs_start_at_row_0_and_end_at_their_first_later_gap():
    assert_array_equal(aligned(X, U.to_numpy()), [U[:120]])
    u = U.to_numpy().copy()
    u[130, 1] = np.nan
    assert_array_equal(encode(FORCED, X, inputs=u).data.inputs, U[:130])
    assert_array_equal(encode(FORCED, X[-1:], dt=1, inputs=U).data.inputs, U[143:])


def test_slices_of_numbered_tables_keep_their_numbers():
    table = U.reset_index(drop=True)
    with pytest.warns(jl.DataWarning, match="data start at 24"):
        assert_array_equal(aligned(table[24:144], table), [OWN])
    assert_array_equal(aligned(table[24:144], table[24:]), [OWN])


def test_years_as_row_numbers_are_matched_with_the_years_of_the_data():
    years = pd.date_range("1800", periods=168, freq="YS")
    for times in years, pd.Index(years.year, name="year"):
        with pytest.warns(jl.DataWarning, match="data start at 1824"):
            found = aligned(X.set_axis(times[24:144]), U.set_axis(years.year))
        assert_array_equal(found, [OWN])
    from_one = X.set_axis(pd.Index(np.arange(1, 121), name="time"))
    assert_array_equal(aligned(from_one, U.reset_index(drop=True)), [U[:120]])


@pytest.mark.parametrize("order", [np.arange(120)[::-1], np.roll(np.arange(120), 30)])
def test_undated_inputs_cannot_follow_rows_that_are_sorted(order):
    for u in OWN.iloc[order].to_numpy(), OWN.iloc[order].reset_index(drop=True):
        with pytest.raises(jl.InputError, match="not in the order of time"):
            aligned(X.iloc[order], u)
    assert_array_equal(aligned(X.iloc[order], OWN.iloc[order]), [OWN])


@pytest.mark.parametrize("zone", ["Europe/London", "Asia/Tokyo", "America/New_York"])
@pytest.mark.parametrize("freq", ["D", "W", "MS"])
def test_days_of_another_zone_keep_their_dates_unless_they_are_the_same_instants(zone, freq):
    ours, theirs = (pd.date_range("2019-03", periods=168, freq=freq, tz=tz) for tz in ("UTC", zone))
    for x, u in (ours, theirs), (theirs, ours), (ours, ours.tz_convert(zone)):
        assert_array_equal(aligned(X.set_axis(x[24:144]), U.set_axis(u)), [OWN])


def test_numbered_columns_are_matched_by_their_numbers():
    labels = read_training(X, inputs=OWN.set_axis([1, 0], axis=1)).labels
    fit = replace(fit_of(FORCED), labels=labels)
    for u in OWN.set_axis([1, 0], axis=1).sort_index(axis=1), OWN.to_numpy():
        assert_array_equal(encode(fit, X, inputs=u).rows.inputs, OWN)


def test_the_records_bare_inputs_beside_its_last_rows_get_a_warning():
    labels = read_training(X, inputs=OWN.to_numpy()).labels
    fit = replace(fit_of(FORCED), labels=labels, inputs=OWN.to_numpy())
    with pytest.warns(jl.DataWarning, match="those of the fitted record, which starts at 1990"):
        encode(fit, X[-24:], inputs=OWN.to_numpy())
    assert_array_equal(encode(fit, X[:24], inputs=OWN.to_numpy()).rows.inputs, OWN)
    assert_array_equal(encode(fit, X[-24:], inputs=U[120:].to_numpy()).rows.inputs, U[120:])


def test_each_run_has_its_own_inputs_for_the_rows_that_are_fitted():
    late = X[60:].copy()
    late[:5] = np.nan
    for u in U, [U, U[84:][["dust", "sun"]]], [OWN[:50], OWN[60:].to_numpy()]:
        training = read_training([X[:50], late], inputs=u)
        assert training.labels.input_names == ("sun", "dust")
        assert_array_equal(np.vstack(training.inputs), np.vstack([OWN[:50], OWN[65:]]))
    assert_array_equal(aligned([X, -X], OWN.to_numpy()), [OWN, OWN])


def test_inputs_may_be_traced():
    def fitted(u):
        training = read_training(X, inputs=u)
        assert training.traced
        return training.inputs[0]

    u = U.to_numpy()
    assert_array_equal(jax.jit(fitted)(u), u[:120])
    assert_array_equal(jax.jit(lambda u: encode(FORCED, X, inputs=u).data.inputs)(u), u)


def test_a_gap_where_the_data_have_one_is_bridged_with_a_warning():
    with pytest.warns(jl.DataWarning, match="gaps in 1 row.*1990-06"):
        (found,) = aligned(X.drop(X.index[5]), U.drop(X.index[5]))
    assert_allclose(found[5], (OWN.iloc[4] + OWN.iloc[6]) / 2)


def test_the_rows_of_the_inputs_alone():
    rows = like_inputs(FORCED, U).rows
    assert_allclose(rows.inputs, U - U.iloc[0])
    assert (rows.dt, rows.count) == (1, 168) and (rows.times.index == MONTHS).all()


@pytest.mark.parametrize(
    ("step", "part"),
    [(Trend(), np.arange(2400) / 500), (Cycle(), 2 * np.cos(np.arange(2400) * np.pi / 6))],
)
def test_a_baseline_leaves_the_inputs_with_their_effect(step, part):
    """x[t + 1] = 0.7 x[t] + u[t]: a regression finds both only if u loses what x has lost."""
    u = part + np.random.default_rng(1).normal(size=2400)
    x = scipy.signal.lfilter([0, 1], [1, -0.7], u)
    x = pd.Series(x, pd.date_range("1800", periods=2400, freq="MS"))[24:]
    with pytest.warns(jl.DataWarning, match=r"removes 6\d% of the variance of the input 'u0'"):
        training = read_training(x, None, [step], inputs=u[24:])
    (y,) = training.runs
    (v,) = training.inputs
    assert_allclose(np.linalg.lstsq(np.c_[y, v][:-1], y[1:, 0])[0], [0.7, 1], atol=2e-3)


@pytest.mark.parametrize("steps", [[], [Cycle(), Trend()], [Cycle(sliding=48)]])
def test_a_forecast_is_driven_as_its_fit_was(steps):
    training = read_training(X, None, steps, inputs=U)
    (fitted,) = training.inputs
    mean = fitted.mean(axis=0)
    fit = replace(fit_of(FORCED), labels=training.labels, input_mean=mean, inputs=fitted - mean)
    first, stop = training.labels.fitted_rows
    driven = encode(fit, X, inputs=U[["dust", "sun"]]).data.inputs
    assert len(driven) == 144
    assert_allclose(driven[first:stop], fitted - mean, atol=1e-12)
    assert_allclose(encode(fit, X[100:], inputs=U).data.inputs, driven[100:], atol=1e-12)
    assert_allclose(like_record(fit, 120).rows.inputs[first:stop], fitted - mean)
    with pytest.raises(jl.InputError, match="cover 120 rows, but 121"):
        like_record(fit, 121)


def test_steps_that_keep_the_forced_signal_leave_the_inputs_alone():
    assert_array_equal(aligned(X, U, preprocess=[ZScore(), RunningMean(3)]), [OWN[1:-1]])
    with pytest.warns(jl.DataWarning, match="LowPass.*B will be biased"):
        aligned(X, U, preprocess=[LowPass(6)])


WEEKS = pd.date_range("1988", periods=700, freq="W")
SUMMER = U.assign(summer=MONTHS.month == 7)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: aligned(X, U.assign(dust=2.0)), r"'dust' is constant \(2\)"),
        (lambda: aligned(X, U.assign(dust=MONTHS.year > 2000)), "'dust' is constant"),
        (lambda: aligned(X, U.assign(z=U.sun - 3 * U.dust + 1)), "'dust', 'z' are collinear"),
        (lambda: aligned(X, U.assign(dust=U.dust.drop(MONTHS[30]))), "'dust' has a gap.*1990-07"),
        (lambda: aligned(X, U.drop(MONTHS[30])), "has a gap.*1990-07"),
        (lambda: aligned(X, U.assign(dust=np.inf)), "inputs.*'dust' holds infinity"),
        (lambda: aligned(X, OWN.to_numpy()[:-1]), "too short: they have 119 rows"),
        (lambda: aligned(X, U[30:]), "do not cover the dates.*1990-07"),
        (lambda: aligned(X, U[:100]), "do not cover the dates"),
        (lambda: aligned(X, U.shift(400, freq="MS")), "do not cover the dates"),
        (lambda: aligned(X, U.shift(-400, freq="MS")), "do not cover the dates"),
        (lambda: aligned(X, pd.Series(np.arange(700.0), WEEKS)), "a step of 7 day, .* 1 month"),
        (lambda: aligned(X.to_numpy(), U), "inputs have dates, but the data have none"),
        (lambda: aligned([X[:50], X[60:]], OWN.to_numpy()), r"1 entries for 2 run"),
        (lambda: aligned([X[:50], X[60:]], [U, U[["sun"]]]), "Run 1.*no column 'dust'"),
        (lambda: aligned(X, [U.sun, U.dust]), "2 entries for 1 run"),
        (lambda: aligned(X, SUMMER, period="year"), "'summer' is the same in every cycle"),
        (lambda: aligned(X, SUMMER, preprocess=[Cycle()]), "removes all of the input 'summer'"),
        (lambda: aligned(X, np.arange(120.0), preprocess=[Trend()]), "Trend.*removes all"),
        (lambda: encode(FORCED, X), "driven by the inputs 'u0', 'u1'"),
        (lambda: encode(FORCED, X, inputs=U.sun), r"1 column\(s\), but 2"),
        (lambda: encode(FORCED, X, inputs=U[:100]), "do not cover"),
        (lambda: encode(jl.WhiteLIM(A2, Q2), X, inputs=U), "has no inputs"),
        (lambda: like_inputs(FORCED, U.drop(MONTHS[3])), "has a gap"),
    ],
)
def test_mistakes_are_named(call, cause):
    with pytest.raises(jl.InputError, match=cause):
        call()


def test_a_late_column_whose_trend_takes_the_forced_signal_is_named():
    swing = U.assign(sun=U.sun + 4 * np.sin(np.arange(168) / 15))
    late = X.assign(q=X.q[80:])
    with pytest.warns(jl.DataWarning, match="'q' covers only part.*'sun' rises or falls"):
        aligned(late, swing, preprocess=[Trend()])
    aligned(X, swing, preprocess=[Trend()])
    aligned(late, U, preprocess=[Trend()])
