import jax
import matplotlib.pyplot as plt
import numpy as np
from numpy.testing import assert_allclose
from plot.drawn import X, curve, labels, legend
from support import true_correlation

import jaxlim as jl
from jaxlim import plot


def test_correlation_of_several_fits(colored, white):
    ax = plt.subplots()[1]
    assert plot.correlation([white, colored], "sst", "depth", ax=ax) is ax
    assert legend(ax) == ["observed", "white", "colored"]
    assert labels(ax) == ("lag (month)", "covariance (K)")
    assert ax.get_title() == "sst(t + lag), depth(t)"
    assert_allclose(curve(ax, "observed"), [np.arange(11), colored.K_obs[:, 0, 1]])
    lags, K = curve(ax, "colored")
    model = jax.tree.map(np.asarray, colored.model)
    assert_allclose(K, true_correlation(model.A, model.Q, model.tau, lags)[:, 0, 1], atol=1e-8)


def test_correlation_grid_takes_longer_lags_from_the_data(white, frame):
    axes = plot.correlation_grid(white, ["depth", 0], x=frame, window=10)
    centred = X - X.mean(0, keepdims=True)
    expected = [np.mean(centred[k:, 1] * centred[: len(X) - k, 0]) for k in range(11)]
    assert_allclose(curve(axes[0, 1], "observed")[1], expected)
    units = ["", " (K)", " (K)", " (K²)"]
    assert [ax.get_ylabel() for ax in axes.flat] == [f"covariance{unit}" for unit in units]


def test_lag_test(white, frame):
    found = jl.lag_test(white, frame, [1, 2])
    ax = plot.lag_test(white, frame, [2, 1], "sst", "depth")
    assert_allclose(curve(ax, "observed"), [[1, 2], found.observed[:, 0, 1]])
    assert_allclose(curve(ax, "white")[1], white.model.A[0, 1])
    assert labels(ax) == ("lag (month)", "A[sst, depth] (K/month)")
