import numpy as np
from numpy.testing import assert_allclose
from plot.drawn import bar_label, image, labels

import jaxlim as jl
from jaxlim import plot


def test_field_map_is_upright_with_grey_land(grid):
    field = grid[0] - grid[0].mean()
    ax = plot.field_map(field.T[:, ::-1].assign_attrs(units="K"))
    assert_allclose(image(ax), field)
    assert_allclose(ax.collections[0].get_clim(), abs(field).max().item() * np.array([-1, 1]))
    assert_allclose(ax.collections[0].get_cmap().get_bad(), [0.55, 0.55, 0.55, 1], atol=0.01)
    assert (*labels(ax), bar_label(ax)) == ("lon (°E)", "lat", "sst (K)")
    assert_allclose(image(plot.field_map(field.values)), field)


def test_field_map_joins_a_region_across_the_date_line(grid):
    ax = plot.field_map(grid[0].assign_coords(lon=[160, 170, -180, -170]))
    assert_allclose(image(ax), grid[0])
    assert ax.get_xlim() == (155, 195)


def test_pattern_map(gridded):
    pattern = jl.modes(gridded).patterns.isel(mode=0).values
    parts = {"real": pattern.real, "imag": pattern.imag, "magnitude": abs(pattern)}
    for part, expected in (parts | {"phase": np.angle(pattern, deg=True)}).items():
        ax = plot.pattern_map(gridded, 0, part)
        assert_allclose(image(ax), expected)
    assert bar_label(ax) == "sst, phase (degrees)" and ax.get_title().endswith("month")
