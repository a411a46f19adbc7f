"""Plots, in matplotlib, which is imported only when one is drawn.

Each takes `ax=None`, draws on those axes or on new ones, and returns them.
"""

from jaxlim.plot.chances import reliability
from jaxlim.plot.correlations import correlation, correlation_grid, lag_test
from jaxlim.plot.fits import overview, tau_profile
from jaxlim.plot.flows import information_flow
from jaxlim.plot.forecasts import calibration, skill
from jaxlim.plot.growth import optimal_growth
from jaxlim.plot.maps import field_map, pattern_map
from jaxlim.plot.modes import eigenvalues, mode_magnitude, mode_phase
from jaxlim.plot.networks import network
from jaxlim.plot.plume import outlook, plume
from jaxlim.plot.responses import forced_response, response
from jaxlim.plot.seasonal import seasonal_growth, seasonal_variance, skill_by_start
from jaxlim.plot.series import paths, spectrum
from jaxlim.plot.studies import monte_carlo_errors

__all__ = [
    "calibration",
    "correlation",
    "correlation_grid",
    "eigenvalues",
    "field_map",
    "forced_response",
    "information_flow",
    "lag_test",
    "mode_magnitude",
    "mode_phase",
    "monte_carlo_errors",
    "network",
    "optimal_growth",
    "outlook",
    "overview",
    "paths",
    "pattern_map",
    "plume",
    "reliability",
    "response",
    "seasonal_growth",
    "seasonal_variance",
    "skill",
    "skill_by_start",
    "spectrum",
    "tau_profile",
]
