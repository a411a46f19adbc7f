import numpy as np
from numpy.testing import assert_allclose
from plot.drawn import LEADS

import jaxlim as jl
from jaxlim import plot


def test_optimal_growth(white):
    found = jl.optimal_growth(white, LEADS)
    ax = plot.optimal_growth(found)
    assert_allclose(ax.lines[0].get_data(), [[1, 3, 6], np.asarray(found.growth)[[1, 2, 0]]])
    assert ax.get_xlabel() == "lead (month)"
    assert ax.get_ylabel() == "largest growth of the squared norm"
    of_index = jl.optimal_growth(white, LEADS, index=[1, 0])
    assert plot.optimal_growth(of_index).get_ylabel().startswith("largest squared index")
