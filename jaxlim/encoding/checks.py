"""Whether a series suits the fit that it is given to."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxlim._jax.control import is_traced
from jaxlim.data.cycle.misplaced import warn_if_misplaced
from jaxlim.data.series import Series
from jaxlim.data.time import dates
from jaxlim.encoding.fitted import Fitted
from jaxlim.encoding.labels import Labels, cadence_of, spoken
from jaxlim.encoding.rows import Rows
from jaxlim.errors import DataWarning, InputError, warn
from jaxlim.preprocess import Pipeline

OUTLIER = 30  # standard deviations
ASTRAY = 4  # standard deviations, by which most values of a column may not lie from the mean
FEW = 12  # values


def require_cadence(series: Series, labels: Labels, what: str) -> None:
    """Refuse a series, called `what` in the message, whose step is not the fit's."""
    cadence = cadence_of(series)
    if cadence and labels.cadence and cadence != labels.cadence:
        raise InputError(
            f"{what} have a step of {spoken(cadence)}, but the fit's had {spoken(labels.cadence)}. "
            "Put them on the fit's step, with rows of NaN for absent times."
        )


def require_times(series: Series, labels: Labels) -> None:
    """Refuse undated data where the preprocessing goes by the date."""
    pipeline = labels.preprocessing
    if (
        pipeline is not None
        and pipeline.follows_time
        and labels.cadence
        and not series.axis.has_times
    ):
        raise InputError(
            "The fit removes a cycle or a trend by date, but these data have no times. Pass "
            "them with their time index."
        )


def require_a_start(values: np.ndarray) -> None:
    """Refuse data with no value at all."""
    if np.isnan(values).all():
        raise InputError(
            "There is nothing to start from: the data are all NaN, or too few for the fit's "
            "filter. Pass more of the history."
        )


def warn_if_maps_are_lost(series: Series, reduced: Series, pipeline: Pipeline) -> None:
    """Warn of maps whose gaps leave none of their PCs, which are the columns of `reduced`."""
    if pipeline.explained_variance is None:
        return
    rows = np.flatnonzero(np.isnan(reduced.values).all(axis=1))
    absent = np.isnan(np.asarray(series.values[rows]))
    gaps = absent & ~np.isnan(pipeline.matrix[None, :, 0])
    lost = np.flatnonzero(gaps.any(axis=1) & ~absent.all(axis=1))
    if lost.size:
        warn(
            f"{lost.size} map(s) have too many gaps to tell their PCs, and are passed over whole. "
            f"The last is row {rows[lost[-1]]}, which lacks "
            f"{series.layout.names[gaps[lost[-1]].argmax()]!r}. To use the rest, fill such gaps, "
            "as jaxlim.reconstruct does.",
            DataWarning,
        )


def may_be_misplaced(fitted: Fitted, series: Series) -> bool:
    """Whether a cycle or a trend has no dates to go by, for which there is a warning elsewhere."""
    labels = fitted.labels
    pipeline = labels.preprocessing
    follows_time = bool(fitted.model.period) or (pipeline is not None and pipeline.follows_time)
    return follows_time and not (labels.cadence and series.axis.has_times)


def warn_if_far(fitted: Fitted, series: Series, values: np.ndarray, anomalies: Any) -> None:
    """Warn of a value that is far from those of the fitted record, or of a whole column."""
    if fitted.bare or is_traced(fitted.correlation, anomalies):
        return
    spread = np.sqrt(np.diag(np.asarray(fitted.correlation, float)[0]))
    far = np.abs(anomalies) > OUTLIER * spread
    if far.any():
        row, column = np.argwhere(far)[0].tolist()
        warn(
            f"{fitted.labels.names[column]!r} is {values[row, column]:g} in row {row}, far outside "
            "the fitted data. Check its units, and replace missing-value codes with NaN.",
            DataWarning,
        )
        return
    is_forced = bool(fitted.labels.input_names)  # a scenario may well lead far away
    if not (is_forced or may_be_misplaced(fitted, series)):
        _warn_if_astray(np.asarray(anomalies, float), spread, fitted.labels.names)


def _warn_if_astray(anomalies: np.ndarray, spread: np.ndarray, names: Sequence[str]) -> None:
    column = first_astray(anomalies, spread, OUTLIER)
    if column is not None:
        warn(
            f"The values of {names[column]!r} lie about "
            f"{np.nanmedian(np.abs(anomalies[:, column])):.3g} from the fit's mean, where its own "
            f"data vary by {spread[column]:.2g}. Give them as the fit's were: in the same unit, "
            "and as anomalies only if those were.",
            DataWarning,
        )


def first_astray(anomalies: np.ndarray, spread: np.ndarray, if_few: float) -> int | None:
    """The first column whose values mostly lie far from zero, or None.

    A few values may be one extreme event, so they must lie `if_few` times the `spread` away.
    """
    counts = (~np.isnan(anomalies)).sum(0)
    far = np.abs(anomalies) > np.where(counts < FEW, if_few, ASTRAY) * spread
    columns = np.flatnonzero(2 * far.sum(0) > counts)
    return int(columns[0]) if columns.size else None


def warn_if_inputs_are_far(rows: Rows) -> None:
    """Warn of an input that is far from those of the fitted record, rare spikes and all."""
    if rows.fitted.inputs is None or is_traced(rows.fitted.inputs, rows.inputs):
        return
    recorded = np.asarray(rows.fitted.inputs, float)
    limit = np.maximum(OUTLIER * np.nanstd(recorded, 0), 3 * np.nanmax(np.abs(recorded), 0))
    far = np.abs(rows.inputs) > limit[None, :]
    if far.any():
        row, column = np.argwhere(far)[0].tolist()
        warn(
            f"The input {rows.fitted.labels.input_names[column]!r} lies "
            f"{rows.inputs[row, column]:+.3g} from its fitted mean in row {row}, far outside the "
            "fitted inputs. Check its units: the response grows in proportion.",
            DataWarning,
        )


def warn_if_inputs_start_again(rows: Rows) -> None:
    """Warn if undated inputs are those of the fitted record, but the data start at another time."""
    fitted = rows.fitted
    timeline = fitted.labels.timeline
    if fitted.inputs is None or is_traced(fitted.inputs, rows.inputs):
        return
    if timeline is None or not timeline.calendar or not (rows.times and rows.times.axis.calendar):
        return
    first, stop = fitted.labels.fitted_rows or (0, len(fitted.inputs))
    recorded = np.asarray(fitted.inputs, float)[: stop - first]
    given = rows.inputs[first:stop]
    if len(given) < len(recorded) or (np.abs(given - recorded) > 1e-4 * recorded.std(0)).any():
        return
    if round(timeline.samples(rows.times)[0]):
        warn(
            f"These inputs are those of the fitted record, which starts at {timeline.index[0]}. "
            f"With no dates they are taken to start as these data do, at {rows.times.index[0]}. "
            "Give them their dates, or cut them as the data were cut.",
            DataWarning,
        )


def warn_if_out_of_phase(rows: Rows, values: np.ndarray) -> None:
    """Warn of data that follow a periodic fit's mean cycle better from another place in it."""
    fitted = rows.fitted
    if fitted.bare or not fitted.model.period:
        return
    if is_traced(fitted.correlation, fitted.mean, fitted.dt) or np.ndim(fitted.mean) == 1:
        return
    variance = np.diag(np.asarray(fitted.correlation, float)[0])
    step = float(fitted.dt)
    warn_if_misplaced(values, lambda part, by: rows.mean(by * step, part), variance, rows.length)


def warn_if_out_of_season(labels: Labels, series: Series | None, leads: Any = (0.0,)) -> None:
    """Warn if a fit to one season, such as winters, is used more than a month outside it."""
    if labels.timeline is None or not labels.timeline.months or series is None:
        return
    if series.index is None or not dates.calendar(series.index) or is_traced(leads):
        return
    seen = labels.timeline.months
    rows = ~np.isnan(np.asarray(series.values)).all(1)
    times = [series.time.shifted(lead) for lead in leads] if series.time else [series.index]
    used = np.unique([dates.month_numbers(index)[rows] % 12 for index in times])
    far = np.setdiff1d(used, np.add.outer(seen, [-1, 0, 1]) % 12)
    if far.size:
        warn(
            f"The fit has seen only {_month_names(seen)}, but is used in {_month_names(far)}. Its "
            "mean and dynamics need not hold in another season.",
            DataWarning,
        )


def _month_names(months: Any) -> str:
    return ", ".join(dates.MONTH_NAMES[k].title() for k in months)
