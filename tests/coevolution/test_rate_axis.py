"""Rates are swept over decades, and a figure must show each of them."""

import numpy as np
import pytest
import xarray as xr

from sctorch import plot


@pytest.mark.parametrize(
    ("rates", "scale"),
    [([1e-6, 1e-3, 0.1, 10], "log"), ([0, 0.01, 0.1, 1], "symlog"), (np.linspace(0, 4, 201), "linear")],
)
def test_values_over_decades_get_a_logarithmic_axis(rates, scale):
    data = xr.Dataset({"r": ("rate", np.zeros(len(rates)))}, {"rate": rates})
    assert plot.draw_overview(data, "r").axes[0].get_xscale() == scale


def test_the_cells_of_a_map_are_even_on_it():
    data = xr.Dataset(
        {"r": (("K", "rate"), np.zeros((7, 7)))}, {"K": range(7), "rate": np.logspace(-6, 0, 7)}
    )
    corners = plot.draw_overview(data, "r").axes[0].collections[0].get_coordinates()
    np.testing.assert_allclose(np.log10(corners[:, 0, 1]), np.arange(-6.5, 1))
