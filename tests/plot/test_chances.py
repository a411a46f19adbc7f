import numpy as np
import pytest
from support import A2, Q2, fit_of, sample

import jaxlim as jl
from jaxlim import plot

X = sample(A2, Q2, None, 0.3, 20_000)


def test_a_true_model_is_reliable_and_one_with_too_little_damping_is_not():
    for line in plot.reliability(fit_of(jl.WhiteLIM(A2, Q2), dt=0.3), X, 0.6, None).lines[1:]:
        np.testing.assert_allclose(line.get_ydata(), line.get_xdata(), atol=0.03)
    bold = fit_of(jl.WhiteLIM(A2 / 4, Q2 / 4), dt=0.3)
    for line in plot.reliability(bold, X, 0.6, None).lines[1:]:
        assert line.get_ydata()[-1] < line.get_xdata()[-1] - 0.1
    with pytest.raises(jl.InputError, match="one positive number"):
        plot.reliability(bold, X, [0.3, 0.6])
