"""The chances of categories between fixed edges."""

from functools import cache

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm
from support import A2, Q2, sample

import jaxlim as jl

MONTHS = pd.date_range("1950-01", periods=500, freq="MS")
FRAME = pd.DataFrame(sample(A2, Q2, None, 0.3, 500), MONTHS, ["sst", "depth"])


@cache
def usual():
    return jl.forecast(jl.WhiteLIM(A2, Q2), FRAME, [1, 4])


@given(st.lists(st.floats(-9, 9), min_size=1, max_size=4).map(sorted))
def test_chances_are_those_of_the_normal_law(edges):
    found = usual().categories(edges)
    bounds = np.array([-np.inf, *edges, np.inf])[:, None]
    below = norm.cdf(bounds, usual().mean.values[:, :, None], usual().std.values[:, :, None])
    np.testing.assert_allclose(found, np.diff(below, axis=2), atol=1e-14)
    assert found.dims == ("time", "lead", "category", "variable")


def test_far_tails_keep_their_digits():
    expected = norm.cdf(-15, usual().mean, usual().std) - norm.cdf(-16, usual().mean, usual().std)
    np.testing.assert_allclose(usual().categories([-16, -15])[:, :, 1], expected, rtol=1e-9)


def test_edges_by_variable_and_names():
    plain = usual().categories([-0.5, 0.5])
    assert plain.category.values.tolist() == ["below -0.5", "-0.5 to 0.5", "above 0.5"]
    each = usual().categories({"depth": [1, 2], "sst": [-0.5, 0.5]}, ["cold", "mild", "warm"])
    np.testing.assert_allclose(each[..., 0], plain[..., 0])
    np.testing.assert_allclose(each.sel(category="warm")[..., 1], usual().exceedance(2)[..., 1])
    quantiles = usual().categories(FRAME.quantile([0.2, 0.8]))
    np.testing.assert_allclose(quantiles[:, :, 2], usual().exceedance(FRAME.quantile(0.8)))


def test_fields_and_traced_values():
    x = FRAME.to_numpy()
    fields = xr.Dataset({"u": (("time", "y"), x[:, :1]), "v": (("time", "y"), x[:, 1:])})
    found = jl.forecast(jl.fit_white(fields, 1), fields, [1, 4])
    np.testing.assert_allclose(found.categories([0, 1]).v[:, :, 2], found.exceedance(1).v)
    plain = jl.forecast(jl.WhiteLIM(A2, Q2), x, [1, 4], dt=1)
    traced = jax.jit(lambda edges: plain.categories(edges))(np.array([0.0, 1.0]))
    np.testing.assert_allclose(traced, usual().categories([0, 1]), atol=1e-14)


def test_bad_edges_are_named():
    for arguments, message in [
        (([1, 0],), "must rise"),
        (([],), "edges is empty"),
        (([0, 1], ["low", "high"]), "3 categories"),
        (({"sst": [0], "depth": [0, 1]},), "same number of edges"),
    ]:
        with pytest.raises(jl.InputError, match=message):
            usual().categories(*arguments)


def test_the_spread_of_each_field_has_its_unit_and_its_chances_have_none():
    def field(name, unit):
        return ("time", "y"), FRAME[[name]].to_numpy(), {"units": unit}

    fields = xr.Dataset({"u": field("sst", "K"), "v": field("depth", "m")}, {"time": MONTHS})
    found = jl.forecast(jl.WhiteLIM(A2, Q2), fields, [1, 4])
    assert (found.std.u.attrs, found.std.v.attrs) == ({"units": "K"}, {"units": "m"})
    np.testing.assert_array_equal(found.std.v[..., 0], usual().std[..., 1])
    assert found.categories([0.0]).v.attrs == found.exceedance(0.0).u.attrs == {}
