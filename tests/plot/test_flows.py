import numpy as np
import pytest
from support import A2, Q2, seasonal

import jaxlim as jl
from jaxlim import plot


def test_the_flow_is_drawn_from_columns_to_rows():
    model = seasonal()
    flow = np.asarray(jl.information_flow(model))
    for phase, expected in (None, flow.mean(0)), (2, flow[2]):
        shown = plot.information_flow(model, phase=phase).images[0].get_array()
        np.testing.assert_allclose(shown.compressed(), [expected[0, 1], expected[1, 0]])
    with pytest.raises(jl.InputError, match="stationary"):
        plot.information_flow(jl.WhiteLIM(A2, Q2), phase=1)
