"""`fit_lim` on records with missing cells, ragged ends and a window for each variable."""

import numpy as np
import pandas as pd
import pytest
from fine import dense_log_density, dense_rows, fine_records, seasonal_parts, system
from scipy.linalg import expm
from scipy.optimize import minimize
from scipy.stats import linregress
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter
from support import Q2, near, relative

import jaxlim as jl
from benchmarks.truths import record
from jaxlim.encoding.training import read_training
from jaxlim.fitting.options import lim_options
from jaxlim.fitting.run import prepare_record
from jaxlim.statespace.sampling import SNAPSHOTS

A = np.array([[-0.2, 0.25], [-0.3, -0.15]])
TRUTH = jl.WhiteLIM(A, Q2)


def holes(x, share, seed=0):
    return np.where(np.random.default_rng(seed).random(x.shape) < share, np.nan, x)


def means(rows, seed=0, truth=TRUTH):
    return record(truth, rows, np.random.default_rng(seed), averaged=1)


def statsmodels_deviance(numbers, x):
    """Minus the log likelihood of a first-order autoregression with a stationary start."""
    root = np.array([[numbers[4], 0], [numbers[5], numbers[6]]])
    peer = KalmanFilter(k_endog=2, k_states=2, design=np.eye(2), selection=np.eye(2))
    peer["transition"] = numbers[:4].reshape(2, 2)
    peer["state_cov"] = root @ root.T
    peer.bind(np.ascontiguousarray(x))
    peer.initialize_stationary()
    return -peer.loglike()


def test_the_maximum_over_two_runs_is_that_of_statsmodels():
    x = holes(record(TRUTH, 700, np.random.default_rng(0)), 0.3) + np.array([300, -5])
    runs = [x[:400], x[400:]]
    fit = jl.fit_lim(runs, 1, noise="white", shrink=False)
    mean = np.nanmean(x, axis=0)
    peer = minimize(
        lambda numbers: sum(statsmodels_deviance(numbers, run - mean) for run in runs),
        np.r_[expm(A).ravel(), 1.3, 0.3, 1],
        bounds=[(0.6, 0.9), (0.1, 0.3), (-0.3, -0.1), (0.6, 0.9), (0.5, 2), (-1, 1), (0.5, 2)],
        tol=1e-14,
    )
    np.testing.assert_allclose(expm(fit.model.A), peer.x[:4].reshape(2, 2), atol=1e-4)
    assert fit.log_likelihood == near(-peer.fun, abs=1e-5)
    assert jl.log_likelihood(fit, runs) == near(fit.log_likelihood, rel=1e-10)
    assert np.sum(fit.seen) == np.isfinite(x).sum()


def test_every_cell_counts_and_the_summary_says_so(tmp_path):
    x = pd.DataFrame(means(700), pd.date_range("1950", periods=700, freq="MS"), ["old", "new"])
    x.iloc[:500, 1] = np.nan
    fit = jl.fit_lim(x)
    assert "new 200 (29%), old 700 (100%)" in repr(fit)
    assert (fit.noise, fit.used_samples, fit.complete_samples) == ("white", 700, 200)
    assert fit.log_likelihood == near(jl.log_likelihood(fit, x), rel=1e-9)
    assert relative(fit.model.A, A) < 0.25
    jl.save(fit, tmp_path / "ragged.nc")
    assert repr(jl.load(tmp_path / "ragged.nc")) == repr(fit)


def test_the_trend_of_a_late_column_is_that_of_its_own_values():
    def share(x):
        training = read_training(x, 1, partial_rows=True)
        return prepare_record(training, lim_options(2, SNAPSHOTS, None)[0]).roughness.trend[1]

    x = means(700)
    x[:500, 1] = np.nan
    x[500, 1] = 3 * np.nanstd(x[:, 1])  # which, held over the gap, would make a step
    assert share(x) == pytest.approx(linregress(np.arange(200), x[500:, 1]).rvalue ** 2)
    x[:, 1] += np.arange(700)
    assert share(x) > 0.99


def test_compare_noise_tells_white_from_colored_through_holes():
    white, colored = (
        jl.compare_noise(holes(means(700, truth=truth), 0.15), 1, averaged=1)
        for truth in (TRUTH, jl.ColoredLIM(A, Q2, 1.0))
    )
    assert (white.preferred, colored.preferred) == ("white", "colored")
    assert colored.tau == near(1, rel=0.4)


def test_color_and_a_long_memory_are_found_through_holes():
    for tau in (1.0, 20.0):
        x = holes(means(700, truth=jl.ColoredLIM(A, Q2, tau)), 0.15)
        fit = jl.fit_lim(x, 1, averaged=1)
        assert (fit.noise, fit.status) == ("colored", jl.Status.OK)
        assert 0.6 < fit.model.tau / tau < 1.7
        assert relative(fit.model.A, A) < 0.3


def test_rows_that_are_never_complete_are_fitted():
    x = means(700)
    x[::2, 0] = x[1::2, 1] = np.nan
    fit = jl.fit_lim(x, 1, averaged=1)
    assert (fit.noise, fit.complete_samples) == ("white", 0)
    assert relative(fit.model.A, A) < 0.3


@pytest.mark.slow
def test_a_quarterly_mean_beside_monthly_ones_with_a_cycle():
    dynamics, diffusion = seasonal_parts()
    parts = [system(*part) for part in zip(dynamics, diffusion, strict=True)]
    x = fine_records(parts, 2, 1500, 1, substeps=8)[0]
    cycle = np.cos(np.arange(1500) * np.pi / 6)[:, None] * [3, 1]
    x = pd.DataFrame(x + cycle, pd.date_range("1850", periods=1500, freq="MS"), ["gdp", "heat"])
    x["gdp"] = x.gdp.rolling(3).mean().where(x.index.month % 3 == 0)
    fit = jl.fit_lim(x, period="year", averaged={"gdp": (-2, 1), "heat": 1}, noise="white")
    assert fit.averaged == {"gdp": (-2, 1), "heat": 1}
    assert "means from -2 to 1 month for gdp; means over 1 month for heat" in repr(fit)
    assert relative(fit.model.A, dynamics) < 0.35
    quarters = np.array([cycle[k : k + 3, 0].mean() for k in range(0, 12, 3)])
    np.testing.assert_allclose(fit.mean[2::3, 0], quarters, atol=0.25)


def test_a_running_mean_beside_monthly_means_is_white(tmp_path):
    x = pd.DataFrame(means(1000), columns=["oni", "wwv"])
    x["oni"] = x.oni.rolling(3, center=True).mean()
    fit = jl.fit_lim(x.dropna(), 1, averaged={"oni": 3, "wwv": 1})
    assert (fit.noise, fit.averaged) == ("white", {"oni": 3, "wwv": 1})
    assert max(relative(fit.model.A, A), relative(fit.model.Q, Q2)) < 0.15
    own = jl.log_likelihood(fit, x.dropna())
    for some in {"oni": 3}, {-1: 1}, {}:  # the others keep the fit's windows
        assert jl.log_likelihood(fit, x.dropna(), averaged=some) == own
    with pytest.warns(jl.DataWarning, match="'oni' is a mean that ends after its row"):
        jl.hindcast(x.dropna(), [1], dt=1, fit=lambda x, dt: fit)
    jl.save(fit, tmp_path / "oni.nc")
    assert jl.load(tmp_path / "oni.nc").settings == fit.settings


def test_the_log_likelihood_of_a_bare_model_is_the_dense_density():
    x = holes(means(12), 0.3)
    averaged = {0: (-4, 2), 1: 2}
    mean, covariance = dense_rows([system(2 * A, 2 * Q2)], [(-2, 1), (0, 1)], 12)
    found = jl.log_likelihood(TRUTH, x, dt=2, averaged=averaged)
    assert found == near(dense_log_density(x.ravel(), mean, covariance), rel=1e-9)


def test_variables_that_are_never_seen_together_are_named():
    x = pd.DataFrame(means(700), columns=["early", "late"])
    x.iloc[340:, 0] = x.iloc[:360, 1] = np.nan
    with pytest.warns(jl.DataWarning, match="seen together: 'early' and 'late'"):
        fit = jl.fit_lim(x, 1, averaged=1)
    assert np.isfinite(fit.model.A).all()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda x: x.assign(b=x.b.where(x.index < 4)), "'b' has only 4 value"),
        (
            lambda x: x.assign(b=(2 * x.a + 1).where(x.index % 3 > 0)),
            "'a' and 'b' are proportional",
        ),
        (lambda x: x.assign(b=np.where(x.index % 3, 7.0, np.nan)), "'b' is constant"),
        (lambda x: x.assign(b=np.nan), "'b' is all NaN"),
        (lambda x: x.assign(b=np.where(x.index % 3, np.inf, np.nan)), "infinity"),
    ],
)
def test_a_ragged_column_that_cannot_be_fitted_is_named(change, words):
    x = change(pd.DataFrame(means(700), columns=["a", "b"]))
    with pytest.raises(jl.InputError, match=words):
        jl.fit_lim(x, 1, averaged=1)
