from dataclasses import replace

import numpy as np
from numpy.testing import assert_allclose
from plot.drawn import curve, ticks

import jaxlim as jl
from jaxlim import plot


def test_monte_carlo_errors_leave_out_failed_members(colored):
    errors = np.array([[0.1, 0.2, 9], [0.3, 0.5, 9], [0.02, 0.04, 9]])
    fits = replace(colored, status_code=np.array([0, 0, jl.Status.UNSTABLE]))
    study = jl.Study(colored.model, fits, *errors, *errors[:2])
    ax = plot.monte_carlo_errors(study, reference=jl.paper.TABLE_I[0])
    assert_allclose(curve(ax, "lags (1 of 3 failed)")[1], [10, 20, 30, 50, 2, 4])
    assert_allclose([bar[0, 1] for bar in ax.collections[0].get_segments()], [15, 40, 3])
    assert_allclose(np.asarray(ax.containers[0][0].get_ydata(), float), [10.5, 8.6, 4.6])
    assert ticks(ax) == ["A", "Q", "tau"]
