from dataclasses import replace

import numpy as np
from plot.drawn import X

from jaxlim import plot


def test_network_points_from_column_to_row():
    ax = plot.network([[9, 0, 0.1], [1, 0, 0], [0, -0.5, 0]], names=["a", "b", "c"])
    node = {text.get_position(): text.get_text() for text in ax.texts[:3]}
    arrows = [text for text in ax.texts if hasattr(text, "arrow_patch")]
    assert [node[tuple(a.xyann)] + node[tuple(a.xy)] for a in arrows] == ["ab", "bc"]
    assert {"1.00", "-0.50", "1 weight below 0.2 not shown"} <= {t.get_text() for t in ax.texts}


def test_network_of_any_fit_has_a_key(white):
    ax = plot.network(white, threshold=0)
    weight = white.model.A[0, 1] * X[:, 1].std() / X[:, 0].std()
    assert {"sst", "depth", f"{weight:.2g}"} <= {text.get_text() for text in ax.texts}
    assert "unit variance (1/month)" in ax.get_legend().get_title().get_text()

    ax = plot.network(replace(white, mean=np.array([0.5, 0.5]), K_obs=white.K_obs / 1000))
    assert f"{2 * white.model.A[0, 1]:.2f}" in {text.get_text() for text in ax.texts}
    assert "infection" in ax.get_legend().get_title().get_text()
