from dataclasses import replace

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
from plot.drawn import A, Q, X

import jaxlim as jl
from jaxlim import plot


def test_bad_input_is_refused_before_a_figure_opens(colored, white, frame, grid, gridded):
    daily = replace(white, labels=replace(white.labels, time_unit="day"))
    batch = jl.WhiteLIM.unchecked(A=np.stack([A, A]), Q=np.stack([Q, Q]))
    calls = {
        "no variable 'salt'": lambda: plot.correlation(white, "salt"),
        "index from 0 to 1, not 2": lambda: plot.correlation(white, 2),
        "not 0.5": lambda: plot.spectrum(white, variable=0.5),
        "needs a Fit or a model": lambda: plot.correlation(X),
        "empty": lambda: plot.eigenvalues([]),
        "same variables": lambda: plot.correlation([white, gridded]),
        "time units": lambda: plot.correlation([white, daily]),
        "window=": lambda: plot.correlation(white.model),
        "2 by 2": lambda: plot.correlation_grid(white, ax=[1, 2]),
        "matplotlib Axes": lambda: plot.tau_profile(colored, ax="left"),
        "white fit has no tau": lambda: plot.tau_profile(white),
        "batch": lambda: plot.eigenvalues(batch),
        "under jit": lambda: jax.jit(plot.eigenvalues)(white.model),
        "frequencies=": lambda: plot.spectrum(white.model),
        "must be positive numbers": lambda: plot.spectrum(white, frequencies=[0, 1]),
        "segment has 900": lambda: plot.spectrum(white, frame, segment=900),
        "1 to 18 variables": lambda: plot.paths(np.ones((50, 19))),
        "leads=": lambda: plot.calibration(np.ones((3, 2))),
        "result of skill": lambda: plot.skill(white),
        "score must be": lambda: plot.skill(white, score="best"),
        "mode is an index": lambda: plot.mode_phase(white, 2),
        "pattern_map": lambda: plot.mode_magnitude(gridded),
        "no grid": lambda: plot.pattern_map(white),
        "two dimensions": lambda: plot.field_map(grid),
        "real numbers": lambda: plot.field_map(grid[0] * 1j),
        "no finite value": lambda: plot.field_map(grid[0] * np.nan),
        "lower first": lambda: plot.field_map(grid[0], limits=(1, 0)),
        "result of monte_carlo": lambda: plot.monte_carlo_errors(white),
        "result of optimal_growth": lambda: plot.optimal_growth(white),
        "square matrix": lambda: plot.network(X),
        "but 1 names": lambda: plot.network(A, names=["a"]),
    }
    for message, call in calls.items():
        with pytest.raises(jl.InputError, match=message):
            call()
        assert not plt.get_fignums(), message
