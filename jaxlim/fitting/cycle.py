"""How finely a fit follows a cycle."""

from dataclasses import replace

import numpy as np

from jaxlim.data.cycle import Phases
from jaxlim.fitting.settings import Settings
from jaxlim.statespace.sampling import Sampling

EXACT_SLOTS = 32  # up to this many, the likelihood follows every sample of the cycle
GROUPS = 24  # beyond it, it takes the cycle at so many points: twelve for each second harmonic
MOST_PARTS = 96  # of a model fitted by likelihood
MOST_MEAN_POINTS = 168  # enough for every hour of a week


def periodic_settings(settings: Settings, phases: Phases) -> Settings:
    """The settings of a fit to rows with these phases."""
    # The mean has no more points than the record can tell apart across its widest hole.
    ordered = np.sort(phases.filled)
    widest = np.diff(ordered, append=ordered[0] + 1).max()
    points = min(round(phases.length), MOST_MEAN_POINTS, max(round(1 / widest), 1))
    sampling = settings.sampling.in_cycle(phases.length, phases.filled)
    return replace(settings, sampling=sampling, period=phases.period, mean_points=points)


def model_parts(sampling: Sampling) -> int:
    """The parts of a model fitted by likelihood: a sample each, or a few, as 5 days in 365."""
    samples = max(round(sampling.length), 2) if sampling.length else 0
    if samples <= MOST_PARTS:
        return samples
    return next((k for k in range(MOST_PARTS, GROUPS, -1) if samples % k == 0), 2 * GROUPS)


def likelihood_grid(sampling: Sampling) -> tuple[Sampling, int]:
    """The slots at which the likelihood is evaluated, and the parts of the model there."""
    if sampling.slots <= EXACT_SLOTS:
        return sampling, model_parts(sampling)
    centred = (sampling.length / GROUPS - 1) / 2 - sampling.delay  # each step, in its part
    return replace(sampling, slots=GROUPS, origin=centred), min(model_parts(sampling), GROUPS)


def phase_grid(settings: Settings) -> Sampling:
    """The slots by which an estimator gathers its statistics."""
    if settings.method == "likelihood":
        return likelihood_grid(settings.sampling)[0]
    return Sampling.by_part(round(settings.sampling.length))


def mean_turns(sampling: Sampling, turns: np.ndarray) -> np.ndarray:
    """Shares of the cycle, counted from the first point of a fit's mean."""
    return turns - sampling.origin / sampling.length
