import numpy as np
from numpy.testing import assert_allclose
from plot.drawn import curve, labels, ticks

import jaxlim as jl
from jaxlim import plot


def test_eigenvalues(colored, white):
    ax = plot.eigenvalues({"fit": colored, "modes": jl.modes(white)})
    for name, fit in {"fit": colored, "modes": white}.items():
        real, imag = curve(ax, name)
        assert_allclose(np.sort(real + 1j * imag), np.sort(np.linalg.eigvals(fit.model.A)))
    assert labels(ax) == ("growth rate Re λ (1/month)", "angular frequency Im λ (1/month)")


def test_mode_magnitude_and_phase(white, plain):
    modes = plain.model.modes()
    pattern = np.asarray(modes.patterns)[:, 1]
    for fit, names in (white, ["sst (K)", "depth"]), (plain, ["x0", "x1"]):
        bars, dots = plot.mode_magnitude(fit, 1), plot.mode_phase(fit, 1)
        assert_allclose([bar.get_height() for bar in bars.patches], abs(pattern))
        assert_allclose(dots.collections[0].get_offsets()[:, 1], np.angle(pattern, deg=True))
        assert ticks(bars) == ticks(dots) == names
        assert f"period {2 * np.pi / abs(modes.eigenvalues[1].imag):.3g}" in bars.get_title()
