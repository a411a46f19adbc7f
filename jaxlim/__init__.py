"""Linear inverse models with white or colored noise, in JAX."""

from jaxlim import datasets, limits, linalg, paper, plot, preprocess
from jaxlim._jax.cache import enable_cache
from jaxlim._version import __version__ as __version__
from jaxlim.dynamics.decouple import decouple
from jaxlim.dynamics.edge_weights import edge_weights
from jaxlim.dynamics.information_flow import information_flow
from jaxlim.dynamics.mode_filter import mode_filter
from jaxlim.dynamics.modes import NoiseModes, modes, noise_modes
from jaxlim.dynamics.optimal_growth import OptimalGrowth, optimal_growth
from jaxlim.dynamics.projected_dmd import DMD, projected_dmd
from jaxlim.dynamics.response import forced_response, response
from jaxlim.errors import (
    DataWarning,
    FileError,
    FitWarning,
    InputError,
    JaxlimWarning,
    LimitError,
    NyquistError,
    PrecisionWarning,
)
from jaxlim.fitting.compare_noise import NoiseComparison, compare_noise
from jaxlim.fitting.correlation import correlation
from jaxlim.fitting.fit_colored import fit_colored
from jaxlim.fitting.fit_lim import fit_lim
from jaxlim.fitting.fit_white import fit_white
from jaxlim.fitting.log_likelihood import log_likelihood
from jaxlim.fitting.misses import FitCheck
from jaxlim.fitting.result import Fit
from jaxlim.fitting.settings import Choice
from jaxlim.fitting.status import Status
from jaxlim.fitting.tau_objective import tau_objective
from jaxlim.forecasting.assimilate import assimilate
from jaxlim.forecasting.compare_skill import SkillComparison, compare_skill
from jaxlim.forecasting.cross_validate import cross_validate
from jaxlim.forecasting.expected_skill import expected_skill
from jaxlim.forecasting.forecast import Forecast, forecast
from jaxlim.forecasting.forecast_ensemble import forecast_ensemble
from jaxlim.forecasting.hindcast import hindcast
from jaxlim.forecasting.hindcast_result import Hindcast
from jaxlim.forecasting.reconstruct import Reconstruction, reconstruct
from jaxlim.forecasting.scores import Scores, Skill
from jaxlim.forecasting.skill import calibration_ratio, skill
from jaxlim.io.load import load
from jaxlim.io.read import read
from jaxlim.io.save import save
from jaxlim.io.to_xarray import to_xarray
from jaxlim.models.colored import ColoredLIM
from jaxlim.models.eigenmodes import Modes
from jaxlim.models.lim import AbstractLIM
from jaxlim.models.mixed import MixedLIM
from jaxlim.models.nonlinear import NonlinearModel
from jaxlim.models.parameters import Parameter
from jaxlim.models.periodic import PeriodicLIM
from jaxlim.models.sis import SIS
from jaxlim.models.white import WhiteLIM
from jaxlim.simulation.simulate import simulate
from jaxlim.statistics.stencils import Stencil
from jaxlim.validation.bounds import Bounds
from jaxlim.validation.confidence_intervals import Intervals, confidence_intervals
from jaxlim.validation.lag_test import LagTest, lag_test
from jaxlim.validation.monte_carlo import Study, monte_carlo
from jaxlim.validation.nyquist_check import NyquistCheck, nyquist_check
from jaxlim.validation.surrogates import surrogates
from jaxlim.validation.whiteness import Whiteness, whiteness

__all__ = [
    "DMD",
    "SIS",
    "AbstractLIM",
    "Bounds",
    "Choice",
    "ColoredLIM",
    "DataWarning",
    "FileError",
    "Fit",
    "FitCheck",
    "FitWarning",
    "Forecast",
    "Hindcast",
    "InputError",
    "Intervals",
    "JaxlimWarning",
    "LagTest",
    "LimitError",
    "MixedLIM",
    "Modes",
    "NoiseComparison",
    "NoiseModes",
    "NonlinearModel",
    "NyquistCheck",
    "NyquistError",
    "OptimalGrowth",
    "Parameter",
    "PeriodicLIM",
    "PrecisionWarning",
    "Reconstruction",
    "Scores",
    "Skill",
    "SkillComparison",
    "Status",
    "Stencil",
    "Study",
    "WhiteLIM",
    "Whiteness",
    "assimilate",
    "calibration_ratio",
    "compare_noise",
    "compare_skill",
    "confidence_intervals",
    "correlation",
    "cross_validate",
    "datasets",
    "decouple",
    "edge_weights",
    "enable_cache",
    "expected_skill",
    "fit_colored",
    "fit_lim",
    "fit_white",
    "forced_response",
    "forecast",
    "forecast_ensemble",
    "hindcast",
    "information_flow",
    "lag_test",
    "limits",
    "linalg",
    "load",
    "log_likelihood",
    "mode_filter",
    "modes",
    "monte_carlo",
    "noise_modes",
    "nyquist_check",
    "optimal_growth",
    "paper",
    "plot",
    "preprocess",
    "projected_dmd",
    "read",
    "reconstruct",
    "response",
    "save",
    "simulate",
    "skill",
    "surrogates",
    "tau_objective",
    "to_xarray",
    "whiteness",
]
