from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from plot.drawn import A, Q, X, curve, legend
from scipy.linalg import expm

import jaxlim as jl
from jaxlim import plot
from jaxlim.validation.refits import Replicates


def test_a_response_with_its_interval(white):
    model = white.model.with_inputs([1.0, 0.5])
    gains = np.linspace(0.8, 1.2, 39)
    refits = jax.tree.map(lambda a: np.repeat(a[None], 39, 0), model)
    refits = refits.replace(terms=refits.terms._replace(B=refits.B * gains[:, None, None]))
    intervals = jl.Intervals(None, None, 0.95, None, Replicates(model, refits, gains > 0))
    ax = plot.response(model, [6, 0, 3], 1, intervals=intervals)
    A, B = np.asarray(model.A), np.asarray(model.B)
    exact = [np.linalg.solve(A, expm(A * lead) @ B - B)[1, 0] for lead in (0, 3, 6)]
    assert_allclose(curve(ax, "response"), [[0, 3, 6], exact], atol=1e-12)
    outline = ax.collections[0].get_paths()[0].vertices
    ends = outline[outline[:, 0] == 3, 1]
    assert_allclose(np.sort(ends / exact[1]), [0.8, 1.2])
    assert legend(ax)[-1].startswith(f"steady: {-np.linalg.solve(A, B)[1, 0]:.3g} (")
    with pytest.raises(jl.InputError, match="this very fit"):
        plot.response(jl.WhiteLIM(2 * A, Q), [6, 0, 3], to=[1, 0], intervals=intervals)


def test_a_record_with_its_forced_part(frame):
    u = np.repeat([0.0, 1.0], 300)
    ax = plot.forced_response(jl.WhiteLIM(A, Q).with_inputs([1.0, 0.5]), frame, u, 1)
    assert_allclose(ax.lines[0].get_ydata(), X[:, 1])
    assert (ax.lines[1].get_xdata() == frame.index).all()
    assert_allclose(ax.lines[1].get_ydata()[[299, 599]], [0, -np.linalg.solve(A, [1, 0.5])[1]])


def test_values_between_gaps_are_marked(frame):
    sparse = frame.where(np.arange(600)[:, None] % [1, 3] == 0)
    model = jl.WhiteLIM(A, Q).with_inputs([1.0, 0.5])
    line = plot.forced_response(model, sparse, np.repeat([0.0, 1.0], 300), 1).lines[0]
    assert (line.get_marker(), np.sum(line.get_markevery())) == (".", 200)


def test_a_record_whose_first_rows_have_no_mean_cycle(frame):
    fit = jl.fit_white(frame, preprocess=[jl.preprocess.Cycle(sliding=120)])
    fit = replace(fit, model=fit.model.with_inputs([1.0, 0.5]))
    ax = plot.forced_response(fit, frame, np.repeat([0.0, 1.0], 300), 1)
    anomaly = X[-1, 1] - X[-13::-12, 1][:10].mean() - fit.mean[1]
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(float(anomaly))
    assert np.isfinite(ax.lines[1].get_ydata()).all()
    assert ax.get_ylabel() == "depth anomaly"
