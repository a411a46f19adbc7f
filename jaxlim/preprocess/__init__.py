"""Preprocessing that can be undone.

Pass steps to a fit, as in `fit_lim(x, preprocess=[Cycle(), Trend(), EOF(10)])`, or fit them
alone with `fit(steps, x)`. Either way the result is a `Pipeline`.
"""

from jaxlim.preprocess.baselines import Cycle, Trend
from jaxlim.preprocess.eofs import EOF
from jaxlim.preprocess.filters import LowPass, RunningMean
from jaxlim.preprocess.learning import fit, fit_pipeline
from jaxlim.preprocess.parsing import parse
from jaxlim.preprocess.pipeline import Pipeline
from jaxlim.preprocess.scaling import ZScore
from jaxlim.preprocess.step import Step

__all__ = [
    "EOF",
    "Cycle",
    "LowPass",
    "Pipeline",
    "RunningMean",
    "Step",
    "Trend",
    "ZScore",
    "fit",
    "fit_pipeline",
    "parse",
]
