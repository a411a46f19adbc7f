"""Plots, in matplotlib, which is imported only when one is drawn.

Each takes `ax=None`, draws on those axes or on new ones, and returns them.
"""

from jaxlim.plot.lagged import correlation, correlation_grid, lag_test
from jaxlim.plot.modal import eigenvalues, mode_magnitude, mode_phase, optimal_growth
from jaxlim.plot.quality import overview, tau_profile

__all__ = [
    "correlation",
    "correlation_grid",
    "eigenvalues",
    "lag_test",
    "mode_magnitude",
    "mode_phase",
    "optimal_growth",
    "overview",
    "tau_profile",
]
