"""What known inputs add to forecasts of the campus meters: `python -m benchmarks.meters`.

Each of five consecutive blocks is cut out in turn. The daily cycle and the model are fitted to the
rest, and the forecasts that start and end in the block are scored. Nothing is smoothed. The inputs
are the weather as it was observed, so this is the gain from a perfect weather forecast.
"""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import jaxlim as jl
from benchmarks.report import run, table, target
from jaxlim.preprocess import Cycle

FOLDS = 5
LEADS = [1, 3, 6, 12]  # hours
GOAL = 0.9  # of the CRPS without inputs, at the last lead


def choices(times: pd.DatetimeIndex) -> dict[str, pd.DataFrame]:
    """Each set of inputs, by name."""
    weather = jl.datasets.campus_weather()
    weekend = pd.DataFrame({"weekend": times.tz_convert("Europe/London").day_of_week >= 5}, times)
    weekend = weekend.astype(float)
    return {"weather and weekend": weather.join(weekend), "weekend": weekend}


def inputs() -> None:
    """The CRPS with inputs over that without, as a mean over the meters' z-scores."""
    meters = jl.datasets.campus()
    anomalies = jl.preprocess.fit([Cycle()], meters).transform(meters)
    meters = meters / anomalies.std()  # so that each meter counts alike in the mean

    def hindcast(u: pd.DataFrame | None) -> jl.Hindcast:
        return jl.hindcast(meters, LEADS, folds=FOLDS, preprocess=[Cycle()], inputs=u)

    without = hindcast(None)
    reference = without.skill().crps.values

    def rows() -> Iterator[list[str]]:
        for name, u in choices(meters.index).items():
            forced = hindcast(u)
            crps = forced.skill().crps.values
            ratios = crps.mean(axis=1) / reference.mean(axis=1)
            cells = [f"{ratio:.3f}" for ratio in ratios]
            if name == "weather and weekend":
                cells[-1] = target(cells[-1], ratios[-1] <= GOAL)
            each = crps[-1] / reference[-1]
            test = jl.compare_skill(forced, without)
            better = np.sum(test.upper.values[-1] < 0)
            worse = np.sum(test.lower.values[-1] > 0)
            yield [name, *cells, f"{each.min():.2f} to {each.max():.2f}", f"{better}, {worse}"]

    header = ["inputs", *(f"{lead} h" for lead in LEADS), "single meters at 12 h"]
    table("CRPS with inputs over without", [*header, "significantly better, worse"], rows())


if __name__ == "__main__":
    warnings.simplefilter("ignore", jl.JaxlimWarning)  # of the daily cycle in the sunshine
    run(__doc__, [inputs])
