import numpy as np
import pytest
from numpy.testing import assert_allclose
from plot.drawn import LEADS, X, curve, labels

import jaxlim as jl
from jaxlim import plot


def test_calibration_of_labelled_and_plain_results(white, plain, frame):
    ratios = jl.calibration_ratio(plain, X, LEADS)
    expected = [[1, 3, 6], np.asarray(ratios)[[1, 2, 0], 1]]
    results = {"a": jl.calibration_ratio(white, frame, LEADS), "b": jl.skill(white, frame, LEADS)}
    ax = plot.calibration(results, "depth")
    for drawn in curve(ax, "a"), curve(ax, "b"):
        assert_allclose(drawn, expected)
    assert_allclose(curve(plot.calibration(ratios, 1, leads=LEADS), "model"), expected)
    assert_allclose(ax.patches[0].get_bbox().intervaly, [0.9, 1.1])
    assert (ax.get_xlabel(), ax.get_title()) == ("lead (month)", "depth")


def test_a_skill_score_has_no_unit_and_no_baselines(white, frame):
    found = jl.skill(white, frame, [1, 2, 3])
    ax = plot.skill({"ours": found}, "sst", "rpss")
    assert_allclose(curve(ax, "ours")[1], found.rpss[:, 0])
    assert ax.get_ylabel() == "ranked probability skill score"
    assert ax.get_legend_handles_labels()[1] == ["ours"]


@pytest.mark.parametrize(
    ("score", "label"),
    [("rmse", "RMSE (K)"), ("crps", "CRPS (K)"), ("correlation", "anomaly correlation")],
)
def test_skill_beside_its_baselines(white, frame, score, label):
    found = jl.skill(white, frame, LEADS)
    ax = plot.skill(found, "sst", score)
    parts = {"model": found, "persistence": found.persistence, "climatology": found.climatology}
    for name, part in parts.items():
        assert_allclose(curve(ax, name)[1], getattr(part, score).sortby("lead")[:, 0])
    assert labels(ax) == ("lead (month)", label)
