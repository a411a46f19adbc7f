"""Linear inverse models with white or colored noise, in JAX."""

from jaxlim.analysis.intervals import confidence_intervals
from jaxlim.analysis.monte_carlo import monte_carlo
from jaxlim.api.fitting import compare_noise, correlation, fit_colored, fit_white, tau_objective
from jaxlim.errors import *
from jaxlim.estimators.status import Status
from jaxlim.statistics.stencils import Stencil
from jaxlim.models.lim import ColoredLIM, WhiteLIM
from jaxlim.models.sis import SIS
from jaxlim.simulation.paths import simulate
from jaxlim import datasets, preprocess
