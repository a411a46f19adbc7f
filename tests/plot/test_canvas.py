from plot.drawn import LEADS, A, legend

import jaxlim as jl
from jaxlim import plot
from jaxlim.plot.canvas import product, ratio


def test_units_combine():
    assert [product("K", "K"), product("m/s", "m/s"), product("K", "1")] == ["K²", "(m/s)²", "K"]
    assert [ratio("K", "K"), ratio("1", "day"), ratio("K", "m s-1")] == ["", "1/day", "K/(m s-1)"]


def test_names_stay_literal(frame):
    names = [r"$\nonsense{$", "_hidden"]
    odd = frame.set_axis(names, axis=1)
    odd.attrs["units"] = dict.fromkeys(names, "$")
    fit = jl.fit_white(odd)
    plot.overview(fit)
    plot.mode_phase(fit)
    plot.spectrum({names[0]: fit})
    plot.plume(fit, odd, LEADS)
    plot.skill(jl.skill(fit, odd, LEADS))
    plot.network(A, names=names)
    assert legend(plot.paths(odd)) == [r"\$\nonsense{\$", "\N{ZERO WIDTH SPACE}_hidden"]
