"""Studies and the command line build the options of a fit without calling it."""

import inspect

import pytest

import jaxlim as jl
from jaxlim.fitting import options


def defaults(function):
    found = inspect.signature(function).parameters.values()
    return {each.name: each.default for each in found if each.default is not each.empty}


@pytest.mark.parametrize(
    ("fit", "build"),
    [
        (jl.fit_white, options.white_options),
        (jl.fit_colored, options.colored_options),
        (jl.fit_lim, options.lim_options),
    ],
)
def test_they_have_the_defaults_of_the_fit(fit, build):
    public, own = defaults(fit), defaults(build)
    shared = (public.keys() & own.keys()) - {"dt"}
    assert len(shared) >= 4
    assert {name: own[name] for name in shared} == {name: public[name] for name in shared}
