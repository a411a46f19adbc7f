from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from plot.drawn import curve, labels, legend

import jaxlim as jl
from jaxlim import plot
from jaxlim.fitting.misses import FitCheck


def test_tau_profile_tells_valid_from_invalid(colored):
    tau, valid = np.asarray(colored.profile.tau), np.arange(len(colored.profile.tau)) < 20
    misfit = np.append(np.linspace(1, 2, len(tau) - 1), np.inf)
    profile = colored.profile._replace(misfit=misfit, valid=valid)
    ax = plot.tau_profile(replace(colored, profile=profile))
    assert_allclose(curve(ax, "valid"), [tau[:20], misfit[:20]])
    assert_allclose(curve(ax, "invalid"), [tau[20:-1], misfit[20:-1]])
    assert_allclose(curve(ax, f"tau = {colored.model.tau:.3g} month")[0], colored.model.tau)
    assert labels(ax) == ("tau (month)", "misfit")


def test_overview(colored, plain):
    figure = plot.overview(colored)
    assert len(figure.axes) == 6 and "status OK" in figure.get_suptitle()
    assert len(plot.overview(plain).axes) == 5


@pytest.mark.parametrize(("n", "fill", "panels"), [(1, 1.0, 3), (30, 1.0, 6), (2, np.nan, 6)])
def test_overview_of_an_invalid_fit_of_any_size(colored, n, fill, panels):
    fit = replace(
        colored,
        model=jl.ColoredLIM.unchecked(A=fill * np.eye(n), Q=np.eye(n), tau=np.float64(fill)),
        K_obs=np.ones((11, n, n)),
        labels=colored.labels.plain(n),
        status_code=np.int32(jl.Status.UNSTABLE),
    )
    figure = plot.overview(fit)
    assert len(figure.axes) == panels and "UNSTABLE" in figure.get_suptitle()
    assert legend(figure.axes[0]) == ["observed", "colored: no valid model"]


def test_overview_shows_the_variable_that_is_missed(white):
    lags = np.arange(31)
    expected = np.repeat(0.8 ** lags[:, None], 2, axis=1)
    observed = expected * np.cos(lags[:, None] * np.array([[0, 0.5]]))
    check = FitCheck(lags, observed, expected, np.full((31, 2), 0.01))
    figure = plot.overview(replace(white, check=check))
    assert "misses" in figure.get_suptitle()
    assert (figure.axes[0].get_title(), figure.axes[0].get_ylabel()) == ("depth", "autocorrelation")
    assert_allclose(curve(figure.axes[0], "observed"), [lags, observed[:, 1]])
