"""`fit_lim` on stationary records. Means are made by averaging finely sampled paths."""

import jax
import numpy as np
import pandas as pd
import pytest
from fine import ENSO_A, ENSO_Q, fine_records, joint_covariance, mean_weights, system
from fine import fine_steps as steps_of
from scipy.stats import multivariate_normal
from support import A2, Q2, near, random_system, relative

import jaxlim as jl
from jaxlim.preprocess import Cycle, LowPass, RunningMean

# A record of 528 months spans few time scales of ENSO, and some get a warning of that.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The record spans only")]
WHITE = fine_records([system(ENSO_A, ENSO_Q)], 2, 528, 1, members=40)
COLORED = fine_records([system(ENSO_A, ENSO_Q, 1.0)], 2, 528, 1, members=10)
LONG = fine_records([system(A2, Q2, 0.8)], 2, 1000, 1, members=20, seed=1)


def monthly(x):
    return pd.DataFrame(x, pd.date_range("1979", periods=len(x), freq="MS"), ["heat", "depth"])


def test_means_of_white_noise_are_found_white_and_unbiased():
    fits = [jl.fit_lim(monthly(x)) for x in WHITE]
    assert sum(fit.noise == "white" for fit in fits) >= 38
    assert not any(np.any(fit.measurement_noise) for fit in fits)
    assert np.mean([np.trace(f.model.Q) for f in fits]) == near(np.trace(ENSO_Q), rel=0.03)
    assert np.mean([np.trace(f.model.A) for f in fits]) == near(np.trace(ENSO_A), rel=0.15)
    assert (type(fits[0].model), fits[0].averaged, fits[0].period) == (jl.WhiteLIM, 1, None)
    for line in ("samples: means over 1 month (calendar", "noise: white (colored fits no better"):
        assert line in repr(fits[0])


def test_colored_means_give_the_system_before_averaging_in_any_units():
    runs = [300 + x * [1e-3, 1e3] for x in LONG]
    runs[0][::50] = np.nan
    fit = jl.fit_lim(runs, 0.25, averaged=0.25)
    model = fit.model.rescaled(np.array([1e3, 1e-3]), 4.0)
    assert (fit.noise, fit.status) == ("colored", jl.Status.OK)
    assert max(relative(model.A, A2), relative(model.Q, Q2), abs(model.tau / 0.8 - 1)) < 0.08


def test_the_log_likelihood_of_short_runs_is_their_density():
    runs = np.split(2 * COLORED[0, :525], 105)
    fit = jl.fit_lim(runs, 1, averaged=1)
    model = [np.asarray(value) for value in fit.model.values().values()]
    weights = mean_weights(1 + np.arange(5), 1, 1 / 64)
    law = multivariate_normal(cov=joint_covariance(steps_of([system(*model)], 1 / 64), weights, 2))
    exact = sum(law.logpdf((run - np.asarray(fit.mean)).ravel()) for run in runs)
    assert fit.log_likelihood == near(exact, abs=0.1)


def test_measurement_noise_is_allowed_for_where_the_record_needs_it():
    noise = np.random.default_rng(0).normal(size=WHITE[:10].shape) * [0.15, 0.3]
    fit = jl.fit_lim(list(WHITE[:10] + noise), 1, averaged=1)
    np.testing.assert_allclose(fit.measurement_noise, [0.15**2, 0.3**2], rtol=0.2)
    assert relative(fit.model.A, ENSO_A) < 0.1
    assert "measurement noise: allowed for" in repr(fit)


def test_a_search_that_is_given_up_would_not_have_changed_the_choice():
    for x in WHITE:
        choice = jl.fit_lim(x, 1, averaged=1, shrink=False).choice
        whole = jl.compare_noise(x, 1, averaged=1)
        assert choice.color_statistic == near(whole.statistic, abs=0.5)
        assert bool(choice.white) != bool(whole.colored)


def test_a_very_short_memory_is_found_in_a_record_long_enough_to_show_it():
    truth = jl.ColoredLIM(A2, Q2, 0.012)
    fit = jl.fit_lim(jl.simulate(truth, jax.random.key(0), dt=1, duration=1e6), 1)
    assert (fit.noise, float(fit.model.tau)) == ("colored", near(0.012, rel=0.4))


@pytest.mark.filterwarnings("ignore:The model misses")  # the other has lost its partner
def test_a_variable_with_no_memory_is_named():
    x = monthly(WHITE[0]).assign(depth=np.random.default_rng(0).normal(size=528))
    with pytest.warns(jl.FitWarning, match="'depth' forgets its past"):
        jl.fit_lim(x)


def test_compare_noise_allows_for_means_and_else_warns_of_them():
    assert sum(bool(jl.compare_noise(x, 1, averaged=1).colored) for x in WHITE) <= 2
    assert all(jl.compare_noise(x, 1, averaged=1).colored for x in COLORED)
    with pytest.warns(jl.FitWarning, match=r"averaging alone.*fit_lim"):
        assert jl.compare_noise(monthly(WHITE[0])).colored
    with pytest.warns(jl.FitWarning, match=r"averaging alone.*fit_lim"):
        assert jl.fit_colored(monthly(WHITE[0])).model.tau < 1
    # These give no warning: nothing says that the first are means, and the second is too colored.
    slow = monthly(fine_records([system(A2, Q2, 3.0)], 2, 528, 1)[0])
    assert jl.fit_colored(WHITE[0], 1).model.tau < 1 < jl.compare_noise(slow).tau


def test_a_running_mean_that_nothing_marks_is_seen_in_the_spectrum():
    smooth = monthly(WHITE[0]).rolling(3).mean()
    with pytest.warns(jl.DataWarning, match=r"running mean of 3 samples.*averaged=3"):
        jl.fit_lim(smooth)
    with pytest.warns(jl.FitWarning, match=r"means over 3 .*notch.*fit_lim"):
        jl.fit_colored(smooth.to_numpy(), 1)


def test_a_running_mean_widens_the_averaging_and_leaves_the_model():
    plain = jl.fit_lim(monthly(COLORED[0]))
    smooth = jl.fit_lim(monthly(COLORED[0]), preprocess=[RunningMean(3)])
    assert (smooth.averaged, smooth.noise) == (3, "colored")
    assert not np.any(smooth.measurement_noise)
    assert smooth.model.tau == near(plain.model.tau, rel=0.15)
    assert relative(smooth.model.Q, plain.model.Q) < 0.15
    with pytest.warns(jl.DataWarning, match="cannot model the filter LowPass"):
        assert jl.fit_lim(monthly(WHITE[0]), preprocess=[LowPass(2.5)]).averaged == 1


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_forecasts_of_running_means_are_stable(dtype):
    """The filter would amplify rounding, or a cycle taken out later, without bound."""
    x = monthly(LONG[0, :528].astype(dtype))
    mean = RunningMean(3 if dtype == np.float64 else 2)
    cases = [(x, {"preprocess": [mean, *more]}) for more in ([], [Cycle()])]
    if dtype == np.float64:
        cases.append((x.rolling(3, center=True).mean().round(1), {"averaged": 3}))
    for data, options in cases:
        fit = jl.fit_lim(data, **options)
        history, state = (jl.skill(fit, data, [1, 3], start) for start in ("history", "state"))
        assert (history.rmse < 1.02 * state.rmse).all()
        np.testing.assert_allclose(history.calibration_ratio, 1, atol=0.3)


def test_a_tau_for_each_variable_and_white_forcing_are_recovered(tmp_path):
    taus, D = np.array([1.0, 3.0]), np.array([[0.2, -0.05], [-0.05, 0.1]])
    runs = fine_records([system(A2, 2 * Q2, taus, D)], 2, 1000, members=200, substeps=2)
    fit = jl.fit_lim(list(runs), 1, noise="mixed", shared_tau=False)
    for name, true in {"A": A2, "Q": 2 * Q2, "tau": taus, "D": D}.items():
        assert relative(getattr(fit.model, name), true) < 0.08, name
    jl.save(fit, tmp_path / "mixed.nc")
    assert repr(jl.load(tmp_path / "mixed.nc")) == repr(fit)
    assert jl.to_xarray(fit).tau.dims == ("variable",)


def test_shrinkage_helps_a_short_record_and_keeps_the_zeros():
    n, zeros = 5, np.eye(5, k=2, dtype=bool)
    A = np.where(zeros, 0, 0.05 * random_system(n, 0)[0]) - 0.3 * np.eye(n)
    records = fine_records([system(A, np.eye(n))], n, 200, members=8, substeps=1)
    errors = {}
    for shrink in (True, False):
        fits = [jl.fit_lim(x, 1, noise="white", shrink=shrink, zeros=zeros) for x in records]
        errors[shrink] = np.mean([relative(fit.model.A, A) for fit in fits])
        assert not np.any(fits[0].model.A[zeros])
        errors[shrink, "likelihood"] = np.array([fit.log_likelihood for fit in fits])
    assert errors[True] < 0.6 * errors[False]
    assert (errors[True, "likelihood"] < errors[False, "likelihood"]).all()


def test_a_fit_to_means_forecasts_them_and_is_checked_against_them():
    fit, later = jl.fit_lim(list(LONG[:10]), 1, averaged=1), np.concatenate(LONG[10:])
    np.testing.assert_allclose(jl.calibration_ratio(fit, later, [1, 3]), 1, atol=0.07)
    assert jl.lag_test(fit, later, [1]).departure[0] < 0.05
    assert jl.whiteness(fit, later).p_value > 0.01


def test_a_batch_chooses_for_each_member_as_a_plain_call_does():
    model, key = jl.ColoredLIM(ENSO_A, ENSO_Q, 0.15), jax.random.key(0)
    options = {"dt": 1, "duration": 527, "members": 8, "averaged": 1}
    study = jl.monte_carlo(model, key, fit=jl.fit_lim, **options)
    plain = [jl.fit_lim(np.asarray(x), 1, averaged=1) for x in jl.simulate(model, key, **options)]
    assert study.fits.noise.tolist() == [fit.noise for fit in plain]
    assert set(study.fits.noise) == {"white", "colored"}
    np.testing.assert_allclose(study.fits.model.A, [fit.model.A for fit in plain], atol=1e-5)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"averaged": -1}, "cannot be negative"),
        ({"averaged": 2.5}, "not a multiple of dt"),
        ({"averaged": True}, "one length of time"),
        ({"noise": "pink"}, "noise must be one of"),
        ({"noise": "white", "shared_tau": False}, "white noise has none"),
        ({"harmonics": 3}, "need period="),
        ({"phase": 3}, "period="),
        ({"shrink": 0.5}, "True or False"),
        ({"measurement_noise": [0.1, 0.1]}, "True or False"),
        ({"zeros": np.eye(3) > 0}, "2 variables"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(jl.InputError, match=cause):
        jl.fit_lim(WHITE[0], 1, **options)
