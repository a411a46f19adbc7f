import numpy as np
import scipy.signal
from numpy.testing import assert_allclose
from plot.drawn import X, curve, labels, legend

import jaxlim as jl
from jaxlim import plot


def test_spectrum_is_two_sided_and_in_cycles():
    fit = jl.fit_white(X, 0.5)
    ax = plot.spectrum(fit, X, 1, segment=32)
    f, density = scipy.signal.welch(X[:, 1] - X[:, 1].mean(), 2, nperseg=64, detrend=False)
    assert_allclose(curve(ax, "observed (Welch)")[:, :-1], [f[1:-1], density[1:-1] / 2])
    f, density = curve(ax, "white")
    H = [np.linalg.inv(2j * np.pi * each * np.eye(2) - np.asarray(fit.model.A))[1] for each in f]
    assert_allclose(density, [(2 * h @ np.asarray(fit.model.Q) @ h.conj()).real for h in H])
    assert f[-1] == 1


def test_spectrum_passes_over_gaps(white, frame):
    ax = plot.spectrum(white, frame.drop(frame.index[300]), "sst")
    assert np.isfinite(curve(ax, "observed (Welch)")).all()
    assert labels(ax) == ("frequency (cycles per month)", "two-sided spectral density (K² month)")


def test_paths(frame, white):
    ax = plot.paths(frame)
    assert legend(ax) == ["sst (K)", "depth"]
    assert (ax.lines[1].get_xdata() == frame.index).all()
    assert_allclose(ax.lines[1].get_ydata(), X[:, 1])
    ax = plot.paths(X.reshape(3, 200, 2), "sst", fit=white)
    assert labels(ax) == ("time (month)", "sst (K)") and len(ax.lines) == 3
    assert_allclose(ax.lines[2].get_data(), [np.arange(200), X[400:, 0]])
    assert plot.paths(X, dt=0.5).lines[0].get_xdata()[-1] == 299.5
    assert labels(plot.paths(X[:, 0])) == ("sample", "x0")
