"""Fits that follow a cycle: by likelihood, and by the field's classical estimator."""

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.linalg as sl
import xarray as xr
from fine import fine_records, seasonal_parts, system
from linear_inverse_model import CSLIM
from scipy.optimize import least_squares
from support import A2, Q2, near, relative, sample

import jaxlim as jl

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The record spans only")]
A, Q = seasonal_parts()
TRUTH = jl.PeriodicLIM([jl.ColoredLIM(a, q, 0.7) for a, q in zip(A, Q, strict=True)], 12)
MEANS = fine_records([system(a, q, 0.7) for a, q in zip(A, Q, strict=True)], 2, 3612, 1, 2, 0, 10)
SNAPSHOTS = fine_records([system(a, q) for a, q in zip(A, Q, strict=True)], 2, 2400, 0, 1, 0, 1)[0]
CYCLE = np.outer(np.cos(np.arange(12)) + np.arange(12) % 5, [3, -1]) + 280


def dated(x, first=0):
    """3600 months of a record, from the month `first`, with a mean cycle."""
    times = xr.date_range(f"1700-{first + 1:02}", periods=3600, freq="MS", calendar="noleap")
    values = (x + np.tile(CYCLE, (301, 1)))[first : first + 3600]
    return xr.DataArray(values, {"time": times, "variable": ["heat", "depth"]})


@pytest.fixture(scope="module")
def fit():
    return jl.fit_lim(dated(MEANS[0], 6), noise="colored", period="year")


def test_a_record_that_starts_in_july_gives_the_cycle_from_january(fit):
    assert (fit.model.A.shape, fit.period, fit.averaged, fit.status) == ((12, 2, 2), 12, 1, 0)
    assert relative(fit.model.A, A) < 0.13
    assert relative(fit.model.Q, Q) < 0.08
    assert fit.model.tau == near([0.7] * 12, rel=0.07)
    np.testing.assert_allclose(fit.mean, CYCLE, atol=0.2)
    assert "the record starts at July" in repr(fit)


def test_phase_places_undated_data_as_their_dates_would(fit):
    x = dated(MEANS[0], 6).values
    undated = jl.fit_lim(x, 1, noise="colored", period=12, averaged=1, phase=6)
    np.testing.assert_allclose(undated.model.A, fit.model.A, atol=1e-9)
    later = dated(MEANS[1], 3)
    expected = jl.forecast(fit, later, [1, 7]).mean
    np.testing.assert_allclose(jl.forecast(fit, later.values, [1, 7], phase=3).mean, expected)
    with pytest.raises(jl.InputError, match="phase="):
        jl.forecast(fit, later.values, [1, 7])
    with pytest.warns(jl.DataWarning, match="phase="):
        jl.forecast(undated, later.values, [1, 7])


def test_later_data_are_forecast_by_their_own_month_also_after_saving(fit, tmp_path):
    jl.save(fit, tmp_path / "seasonal.nc")
    loaded, later = jl.load(tmp_path / "seasonal.nc"), dated(MEANS[1], 3)
    assert repr(loaded) == repr(fit)
    found = jl.forecast(loaded, later, [1, 7])
    z = ((later.values[7:] - found.mean[:-7, 1].values) / found.std[:-7, 1].values) ** 2
    for month in range(12):
        np.testing.assert_allclose(z[month::12].mean(), 1, atol=0.25)
    assert z.mean() == near(1, abs=0.08)
    assert jl.whiteness(loaded, later).p_value > 1e-3


def test_each_tercile_holds_a_third_of_the_outcomes_in_every_season(fit):
    later = dated(MEANS[1], 3)
    normal = jl.forecast(fit, later, [1, 240])  # twenty years on, it is the climatology
    z = (later.values - normal.mean[:, 1].values) / normal.std[:, 1].values
    outcomes = np.eye(3)[np.digitize(z, [-0.4307, 0.4307])]
    np.testing.assert_allclose(outcomes.mean((0, 1)), 1 / 3, atol=0.035)
    np.testing.assert_allclose(outcomes.reshape(-1, 4, 3, 2, 3).mean((0, 2, 3)), 1 / 3, atol=0.05)
    likely = normal.terciles.values[:-1, 0].swapaxes(1, 2) > 0.99
    assert outcomes[1:][likely].mean() > 0.99


def test_a_cycle_that_is_not_there_shrinks_away():
    records = fine_records([system(A.mean(0), Q.mean(0), 0.7)], 2, 3600, 1, 8, substeps=10)
    fits = [jl.fit_lim(x, 1, noise="colored", period=12, averaged=1) for x in records]
    # Unshrunk, each of these would vary through the year by its sampling error: about 0.015 for
    # an entry of A, 0.03 for log Q, and 0.015 for the mean.
    assert np.mean([np.std(fit.model.A, axis=0) for fit in fits]) < 0.004
    assert np.mean([np.std(np.log(fit.model.Q[:, 0, 0])) for fit in fits]) < 0.015
    assert np.mean([np.std(fit.mean, axis=0) for fit in fits]) < 0.007


def test_optimal_growth_and_modes_go_by_phase(fit):
    growth = jl.optimal_growth(fit, [3, 1])
    steps = sl.expm(np.asarray(fit.model.A))
    assert growth.growth[11, 0] == near(np.linalg.norm(steps[1] @ steps[0] @ steps[11], 2) ** 2)
    assert growth.initial.dims == ("phase", "lead", "variable")
    assert jl.modes(fit).patterns.dims == ("phase", "variable", "mode")
    assert jl.noise_modes(fit).eigenvalues[4] == near(np.linalg.eigvalsh(fit.model.Q[4])[::-1])
    with pytest.raises(jl.InputError, match="no meaning for a periodic model"):
        jl.edge_weights(fit)


def test_ensembles_agree_with_the_closed_form_from_every_phase():
    x, leads, options = MEANS[0, :12], [5, 0.5], {"dt": 1, "phase": 4}
    members = jl.forecast_ensemble(TRUTH, x, leads, jax.random.key(0), members=4000, **options)
    expected = jl.forecast(TRUTH, x, leads, **options)
    z = (members - expected.mean[None]) / expected.std[None]
    np.testing.assert_allclose(z.mean(0), 0, atol=0.06)
    np.testing.assert_allclose(z.std(0), 1, atol=0.05)


def test_the_classical_propagators_are_those_of_cslim():
    years = SNAPSHOTS.reshape(-1, 12, 2)
    years = years - years.mean(0)
    theirs = CSLIM(years.transpose(2, 0, 1), 12).propogation_operator_G1().real
    x = years.reshape(-1, 2)
    ours = jl.fit_white(x, 1, period=12, smoothing=1, paired=True).model
    np.testing.assert_allclose(sl.expm(np.asarray(ours.A)), theirs, atol=1e-10)
    assert relative(ours.Q, Q) < 0.15


def test_the_classical_fit_smooths_its_moments_and_centres_q():
    years = SNAPSHOTS.reshape(-1, 12, 2) - SNAPSHOTS.reshape(-1, 12, 2).mean(0)
    x = years.reshape(-1, 2)
    C0 = np.einsum("yji,yjk->jik", years, years) / len(years)
    C1 = np.array([x[j + 1 :: 12].T @ x[j:-1:12] / len(x[j:-1:12]) for j in range(12)])
    C0, C1 = ((np.roll(C, 1, 0) + C + np.roll(C, -1, 0)) / 3 for C in (C0, C1))
    A = np.array([sl.logm(one @ np.linalg.inv(zero)) for zero, one in zip(C0, C1, strict=True)])
    later = np.roll(C0, -1, 0)
    flux = A @ (C0 + later) / 2
    model = jl.fit_white(SNAPSHOTS + np.tile(CYCLE, (200, 1)), 1, period=12).model
    np.testing.assert_allclose(model.A, A, atol=1e-9)
    np.testing.assert_allclose(2 * model.Q, later - C0 - flux - flux.mT, atol=1e-9)


def test_a_nyquist_mode_is_named_by_its_month():
    x = pd.DataFrame(SNAPSHOTS, pd.date_range("1800", periods=2400, freq="MS"), ["heat", "depth"])
    x.loc[x.index.month == 4, "depth"] *= -1
    with pytest.raises(jl.NyquistError, match=r"from March, April.*'depth'"):
        jl.fit_white(x, period="year", smoothing=1, paired=True)


def test_intervals_and_studies_go_by_phase():
    found = jl.confidence_intervals(
        jl.fit_white(SNAPSHOTS, 1, period=12), jax.random.key(0), members=60
    )
    assert np.mean((found.lower.A < A) & (A < found.upper.A)) > 0.75
    assert found.lower.periods[0] < TRUTH.modes().periods[0] < found.upper.periods[0]
    options = {"dt": 1, "duration": 599, "members": 4, "averaged": 1, "phase": 5}
    study = jl.monte_carlo(TRUTH, jax.random.key(0), **options)
    errors = [relative(each, A) for each in study.fits.model.A]
    assert study.A_error == near(errors) and np.mean(errors) < 0.3


def test_daily_data_follow_the_year_through_leap_years():
    days = pd.date_range("1991-07-10", "2020-12-31")
    angle = 2 * np.pi * (days.day_of_year.to_numpy() - 0.5) / (365 + days.is_leap_year)
    step, x = np.exp(-0.3 + 0.2 * np.sin(angle)), np.random.default_rng(0).normal(size=len(days))
    for t in range(1, len(x)):
        x[t] += step[t - 1] * x[t - 1]
    record = pd.Series(x + 10 * np.cos(angle), days)
    found = jl.fit_lim(record, noise="white", period="year")
    middles = 2 * np.pi * (np.arange(73) + 0.5) / 73

    def rate(p, angle):
        return p[0] + p[1] * np.sin(angle) + p[2] * np.cos(angle)

    best = least_squares(lambda p: x[1:] - np.exp(rate(p, angle[:-1])) * x[:-1], [0, 0, 0]).x
    np.testing.assert_allclose(found.model.A[:, 0, 0], rate(best, middles), atol=0.02)
    far = jl.forecast(found, record[-400:], [182]).mean[:, 0, 0]
    np.testing.assert_allclose(far, 10 * np.cos(angle[-400:] + 2 * np.pi * 182 / 365.25), atol=0.5)


MONTHS = pd.DataFrame(SNAPSHOTS[:600], pd.date_range("1950", periods=600, freq="MS"))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: jl.fit_lim(MONTHS[:30], period="year"), "Too few cycles"),
        (lambda: jl.fit_white(MONTHS[:48], period="year", smoothing=1), "Too few cycles"),
        (lambda: jl.fit_lim(MONTHS[MONTHS.index.month.isin([12, 1, 2])], period=12), "March"),
        (lambda: jl.fit_lim(MONTHS, period="day"), "at least 2"),
        (lambda: jl.fit_lim(MONTHS.to_numpy(), 1, period="year"), "needs dates"),
        (lambda: jl.fit_lim(MONTHS, period="year", harmonics=7), "at most 6 harmonics"),
        (lambda: jl.fit_lim(MONTHS, period="year", phase=3), "undated"),
        (lambda: jl.fit_white(MONTHS, period="year", smoothing=2), "odd"),
        (lambda: jl.fit_white(MONTHS, period="year", lag=3), "lag must be dt"),
        (lambda: jl.fit_white(MONTHS, smoothing=3), "needs period="),
    ],
)
def test_a_cycle_that_cannot_be_fitted_says_why(call, cause):
    with pytest.raises(jl.InputError, match=cause):
        call()


def test_a_fit_to_one_season_warns_in_another(tmp_path):
    x = pd.DataFrame(sample(A2, Q2, None, 0.5, 600), MONTHS.index)
    winters = x[x.index.month.isin([11, 12, 1, 2])]
    jl.save(jl.fit_white(winters), tmp_path / "winters.nc")
    fit = jl.load(tmp_path / "winters.nc")
    assert np.isfinite(jl.forecast(fit, winters, [1]).mean).all()
    with pytest.warns(jl.DataWarning, match=r"seen only January.*used in April, May"):
        jl.forecast(fit, winters, [3])
    with pytest.warns(jl.DataWarning, match="used in April"):
        jl.skill(fit, x, [1])
