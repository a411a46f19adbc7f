"""An experiment repeats all that its fit was given: inputs, windows and missing cells."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from support import A2, Q2, fit_of, seasonal

import jaxlim as jl
from jaxlim.simulation.members import run_member
from jaxlim.statespace.sampling import Sampling
from jaxlim.validation.experiment import Experiment

pytestmark = pytest.mark.slow

KEY = jax.random.key(0)
ROWS = 600
U = np.random.default_rng(0).normal(size=(ROWS, 1))


def series(experiment):
    return np.asarray(run_member(Experiment.series, experiment, np.int32(0)))


def test_a_repeated_record_has_the_inputs_the_windows_and_the_missing_cells():
    model, windows = jl.WhiteLIM(A2, Q2).with_inputs([1.0, 0.0]), {0: 3}
    seen = np.random.default_rng(1).random((ROWS, 2)) > 0.2
    fit = fit_of(model)
    settings = replace(fit.settings, sampling=Sampling.of(windows, 1, "ab"), noise="white")
    fit = replace(fit, settings=settings, inputs=U, seen=seen, present=seen.all(1))
    experiment = Experiment.repeating(fit, KEY)
    x = series(experiment)
    whole = jl.simulate(model, KEY, dt=1, duration=ROWS - 1, inputs=U, averaged=windows)
    np.testing.assert_allclose(x, np.where(seen, whole, np.nan), atol=1e-12)
    cells = experiment._cells(x)
    assert cells.exact
    np.testing.assert_array_equal(cells.inputs, U)


def test_padding_adds_only_empty_rows_and_makes_lengths_alike():
    fit = fit_of(seasonal())
    fit = replace(fit, settings=replace(fit.settings, noise="white"))
    short, long = (
        Experiment.repeating(
            replace(fit, samples=rows, turns=(0.0, 0.25, 0.5, 0.75) * (rows // 4)), KEY
        )
        for rows in (ROWS - 8, ROWS)
    )
    assert jax.tree.structure(short.padded()) == jax.tree.structure(long.padded())
    assert short.padded().simulation.samples == long.padded().simulation.samples
    padded = series(short.padded())
    assert np.isnan(padded[ROWS - 8 :]).all()
    np.testing.assert_allclose(padded[: ROWS - 8], series(short), atol=1e-12)


def test_a_study_recovers_inputs_and_quadratic_terms():
    inputs = np.random.default_rng(0).normal(size=8000)
    model = jl.WhiteLIM([[-0.3]], [[0.1]]).with_inputs([[0.2]])
    study = jl.monte_carlo(
        model.with_quadratic([[[0.08]]], 2.5), KEY, dt=1, duration=7999, members=4, inputs=inputs
    )
    assert study.failed == 0
    errors = {name: mean for name, (mean, _) in study.summary().items()}
    assert errors["B_error"] < 0.1
    assert errors["quadratic_error"] < 0.3
    assert study.fits.inputs is None
    assert study.fits.labels.input_names == ("u0",)
    assert not {"E0", "E1"} & set(errors)
