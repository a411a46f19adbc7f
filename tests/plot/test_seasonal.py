"""Plots of fits to means, of periodic fits, and of the further families."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scipy.linalg as sl
from numpy.testing import assert_allclose
from plot.drawn import A, Q, curve, labels, legend, ticks
from support import sample

import jaxlim as jl
from jaxlim import plot
from jaxlim.statespace.sampling import Sampling
from jaxlim.validation.refits import Replicates

X = sample(A, Q, None, 1.0, 600)
FRAME = pd.DataFrame(X, pd.date_range("1950-07", periods=len(X), freq="MS"), ["sst", "depth"])
PARTS = [A + np.diag([0.25 * np.sin(np.pi * k / 6), 0]) for k in range(12)]
CYCLE = jl.PeriodicLIM([jl.WhiteLIM(part, Q) for part in PARTS], 12)


@pytest.fixture(scope="module")
def white():
    return jl.fit_white(FRAME)


@pytest.fixture(scope="module")
def seasonal():
    return replace(jl.fit_white(FRAME, period="year"), model=CYCLE)


@pytest.fixture(scope="module")
def exact():
    """`K[lag, month]` of the periodic model's snapshots, by SciPy."""
    steps = [sl.expm(part) for part in PARTS]
    stationary = [sl.solve_continuous_lyapunov(part, -2 * Q) for part in PARTS]
    C = [np.eye(2)]
    for k in range(600):
        G, S = steps[k % 12], stationary[k % 12]
        C.append(G @ (C[-1] - S) @ G.T + S)
    K = [np.array(C[-13:-1])]
    for lag in range(300):
        K.append(np.roll(steps, -lag, axis=0) @ K[-1])
    return np.array(K)


def of_means(fit, model, averaged):
    sampling = Sampling.of(averaged, 1.0)
    return replace(fit, model=model, settings=replace(fit.settings, sampling=sampling))


@pytest.mark.parametrize("averaged", [1, 3])
def test_curves_of_means_are_those_of_the_filtered_process(white, averaged):
    model = jl.MixedLIM(A, Q, [0.5, 2.0], Q / 3)
    fit = replace(of_means(white, model, averaged), measurement_noise=np.array([0.1, 0.0]))
    ax = plot.correlation({"fit": fit, "bare": model}, "sst", window=6)
    offsets = np.linspace(-averaged, averaged, 241)
    triangle = (averaged - abs(offsets)) / (averaged - abs(offsets)).sum()
    K = [triangle @ np.asarray(model.correlation(lag + offsets))[:, 0, 0] for lag in range(7)]
    assert_allclose(curve(ax, "bare"), [np.arange(7), K], atol=1e-3)
    assert_allclose(curve(ax, "fit")[1] - curve(ax, "bare")[1], 0.1 * (np.arange(7) == 0))

    f = np.array([0.01, 0.1, 0.45])
    aliases = f[:, None] + np.arange(-40, 41)[None, :]
    density = np.asarray(model.spectrum(aliases.ravel()))[:, 0, 0].real.reshape(aliases.shape)
    expected = (density * np.sinc(averaged * aliases) ** 2).sum(1) + 0.1
    assert_allclose(curve(plot.spectrum(fit, frequencies=f), "mixed")[1], expected, 1e-5)
    assert f"MixedLIM of 2 variables, means over {averaged} month" in (
        plot.overview(fit).get_suptitle()
    )


def test_periodic_curves_are_averages_over_the_cycle(seasonal, exact):
    ax = plot.correlation(seasonal, "sst", "depth", x=FRAME, window=14)
    assert_allclose(curve(ax, "periodic white")[1], exact[:15, :, 0, 1].mean(1), 1e-6)
    anomalies = (FRAME - FRAME.groupby(FRAME.index.month).transform("mean")).to_numpy()
    assert_allclose(curve(ax, "observed")[1, 0], np.mean(anomalies[:, 0] * anomalies[:, 1]))

    f, K = np.array([0.02, 1 / 12, 0.5]), exact[:, :, 1, 1].mean(1)
    expected = 2 * np.cos(2 * np.pi * np.outer(f, np.arange(len(K)))) @ K - K[0]
    ax = plot.spectrum(seasonal, FRAME, "depth", frequencies=f)
    assert_allclose(curve(ax, "periodic white")[1], expected, 1e-6)


def test_seasonal_growth(seasonal, white):
    ax = plot.seasonal_growth([seasonal, white], "sst")
    assert_allclose(ax.patches[0].get_data().values, [part[0, 0] for part in PARTS])
    assert_allclose(ax.patches[1].get_data().values, white.model.A[0, 0])
    assert (ticks(ax)[2], ax.get_xticks()[2]) == ("Mar", 2)
    assert labels(ax) == ("", "growth rate (1/month)")
    ax = plot.seasonal_growth(CYCLE, None)
    assert_allclose(ax.patches[0].get_data().values, np.linalg.eigvals(PARTS).real.max(1))
    assert ax.get_xlabel() == "time into the cycle"


def test_seasonal_growth_shades_an_interval(seasonal, white):
    about = Replicates(CYCLE, CYCLE, np.ones(1, bool))
    ends = (jl.Bounds({"A": CYCLE.A + shift}, about, 0.5) for shift in (-0.1, 0.2))
    intervals = jl.Intervals(*ends, 0.9)
    ax = plot.seasonal_growth([white, seasonal], "depth", intervals=intervals)
    high, _, low = ax.patches[-1].get_data()
    assert_allclose([low, high], [[A[1, 1] - 0.1] * 12, [A[1, 1] + 0.2] * 12])
    assert legend(ax) == ["white", "periodic white", "90% interval"]


def test_seasonal_variance_follows_the_dates(seasonal, exact):
    expected = [np.arange(12), FRAME.groupby(FRAME.index.month)["sst"].var(ddof=0)]
    for x, phase in (FRAME, None), (X, 6):
        ax = plot.seasonal_variance(seasonal, x, "sst", phase=phase)
        assert_allclose(curve(ax, "observed"), expected, atol=1e-9)
    assert_allclose(curve(ax, "periodic white")[:, 1:-1], [np.arange(12), exact[0, :, 0, 0]], 1e-6)


def test_modes_of_a_periodic_fit(seasonal):
    multipliers = np.linalg.eigvals(np.linalg.multi_dot([sl.expm(part) for part in PARTS[::-1]]))
    real, imag = curve(plot.eigenvalues(seasonal), "periodic white")
    assert_allclose(np.sort(np.exp(12 * (real + 1j * imag)).imag), np.sort(multipliers.imag))
    expected = abs(np.asarray(CYCLE.modes().patterns)[2, :, 0])
    for source, phase, name in (seasonal, "March", "March"), (CYCLE, 2, "part 2"):
        ax = plot.mode_magnitude(source, phase=phase)
        assert_allclose([bar.get_height() for bar in ax.patches], expected)
        assert ax.get_title().startswith(f"mode 0 ({name}): ")


def test_optimal_growth_by_start():
    growth = np.array([[1.0, 0.5], [1.2, 2.0], [1.5, 0.1]])
    found = jl.OptimalGrowth(np.array([1.0, 2.0]), growth, None, None)
    assert_allclose(
        curve(plot.optimal_growth(found), "model, from part 1: 2 at lead 2")[1], [1.2, 2]
    )
    assert_allclose(plot.optimal_growth(found, phase=2).lines[0].get_ydata(), growth[2])


def test_a_phase_goes_to_the_periodic_fit_alone(seasonal, white):
    dated = plot.plume([white, seasonal], FRAME, [1, 3])
    undated = plot.plume([white, seasonal], X, [1, 3], phase=6)
    for name in "white, 90% range", "periodic white, 90% range":
        assert_allclose(curve(undated, name), curve(dated, name))


def test_a_study_shows_every_parameter(white):
    fits = replace(white, status_code=np.zeros(2, int))
    study = jl.Study(white.model, fits, *np.full((5, 2), 0.1), {"D": np.array([0.3, 0.4])})
    studies = {"mixed": study, "colored": replace(study, other_errors={})}
    ax = plot.monte_carlo_errors(studies, reference=jl.paper.TABLE_I[0])
    assert ticks(ax) == ["A", "Q", "tau", "D"]
    assert_allclose(curve(ax, "mixed")[1, -2:], [30, 40])


def test_what_cannot_be_drawn_says_why(seasonal, white):
    calls = {
        "needs a fit with period=": lambda: plot.seasonal_growth(white),
        "their periods": lambda: plot.seasonal_growth([CYCLE, jl.PeriodicLIM(CYCLE.models, 6)]),
        "periodic Fit beside the data": lambda: plot.seasonal_variance(CYCLE, X),
        "no dates": lambda: plot.seasonal_variance(seasonal, X),
        "no one spectrum": lambda: plot.spectrum(CYCLE, frequencies=[0.1]),
        "no phase 'Spring'": lambda: plot.mode_phase(seasonal, phase="Spring"),
        "is stationary": lambda: plot.mode_phase(white, phase=0),
        "needs a periodic model": lambda: plot.correlation(white, x=X, phase=3),
    }
    for message, call in calls.items():
        with pytest.raises(jl.InputError, match=message):
            call()
        assert not plt.get_fignums(), message


def test_skill_by_start(seasonal):
    found = jl.skill(seasonal, FRAME, [6, 1, 3], by_phase=True)
    ax = plot.skill_by_start(found, "depth", "rmse")
    assert_allclose(ax.collections[0].get_array(), np.asarray(found.rmse)[:, [1, 2, 0], 1])
    assert [text.get_text() for text in ax.get_yticklabels()][:2] == ["January", "February"]
    assert labels(ax) == ("lead (month)", "start")
    with pytest.raises(jl.InputError, match="with skill_by_start"):
        plot.skill(found)
    with pytest.raises(jl.InputError, match="by_phase=True"):
        plot.skill_by_start(replace(found, phases=()))
