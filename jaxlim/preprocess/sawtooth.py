"""A warning for the sawtooth that is left when a cycle is taken out before a steep trend."""

from collections.abc import Sequence

import numpy as np

from jaxlim.errors import DataWarning, warn
from jaxlim.preprocess.baselines import Cycle, Trend
from jaxlim.preprocess.stages import Stages
from jaxlim.preprocess.step import column_means

NOTABLE = 0.05  # of the mean square change from row to row, to which Q is about proportional
MOST_ROWS = 2048


def warn_of_sawtooth(
    stages: Stages, left: Sequence[np.ndarray], samples: Sequence[np.ndarray]
) -> None:
    """Warn if the last stage is such a trend. It has `left` these runs, which lie at `samples`.

    The mean cycle takes in the trend's rise over one cycle, and the trend then removes it again.
    """
    *earlier, (trend, state) = stages
    cycles = [(step, own) for step, own in earlier if isinstance(step, Cycle)]
    if not isinstance(trend, Trend) or not cycles or cycles[-1][0].follows_data:
        return
    cycle, cycle_state = cycles[-1]
    longest = int(np.argmax([len(run) for run in left]))
    times = samples[longest]
    slope = np.diff(trend.baseline(state, times[[0, -1]]), axis=0)[0] / max(len(times) - 1, 1)
    changes = column_means(np.square(np.diff(left[longest][:MOST_ROWS], axis=0)))
    # A mean for each place follows the whole drop. A few harmonics follow it with as many waves.
    climatology = cycle._climatology(cycle_state.clock)
    teeth = slope**2 * (2 * climatology.harmonics or climatology.cycle.length - 1)
    notable = teeth > NOTABLE * changes
    if notable.any():
        warn(
            f"{state.layout.names[notable.argmax()]!r} has so steep a trend that the Cycle before "
            "it takes in part of it, which leaves a sawtooth in the anomalies and biases a fit. "
            "Put a Trend before the Cycle as well.",
            DataWarning,
        )
