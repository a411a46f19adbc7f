"""From the user's runs to the record that an estimator takes, checked as far as it can be read."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxlim import limits
from jaxlim._jax.control import is_traced, namespace
from jaxlim.data import checks
from jaxlim.encoding.training import Training
from jaxlim.errors import DataWarning, InputError, warn
from jaxlim.fitting.cells import Cells, needs_exact
from jaxlim.fitting.options import require_samples
from jaxlim.fitting.settings import Settings
from jaxlim.statistics.record import DeviceRecord, Record
from jaxlim.statistics.streaming import StreamedRecord
from jaxlim.statistics.sums import usable_anchors
from jaxlim.statistics.survey import Roughness, Survey, chunk_rows

FEWEST_VALUES = 10  # of one variable, or of two that are seen together
NEAR_ROWS = 3  # values at most so far apart count as seen together, beside their windows


def unchecked_record(training: Training, spacing: int, centre: bool = True) -> Any:
    """The record, with `spacing` absent rows between runs so that no pair spans two."""
    if training.survey is not None and not training.traced:
        return StreamedRecord(training.survey, training.dtype, spacing=spacing, centre=centre)
    runs = [jnp.asarray(run, training.dtype) for run in training.runs]
    gap = jnp.full((spacing, training.n), jnp.nan, training.dtype)
    return DeviceRecord(_joined(runs, [gap] * len(runs)), centre=centre)


def checked_record(training: Training, settings: Settings) -> Record:
    """The complete rows of the record, if they can be fitted with these settings."""
    white = settings.method == "white"
    spacing = settings.window if white else 1
    names = training.labels.names
    survey = training.survey
    require_samples(sum(map(len, training.runs)), training.n, settings)
    if survey is None or training.traced:
        return unchecked_record(training, spacing)

    checks.check_columns(survey, names)
    record = unchecked_record(training, spacing)
    if record.gaps:
        _require_windows(record.present, training.n, settings)
    if settings.method in ("likelihood", "auto"):
        record.depth = settings.depth
    checks.check_moments(survey, names, training.dtype)
    checks.warn_if_too_fine(survey.roughness(), names, training.dtype, colored=not white)
    return record


def _require_windows(present: np.ndarray, n: int, settings: Settings) -> None:
    white = settings.method == "white"
    by_moments = settings.method in ("derivatives", "lags")
    lags = settings.lags if white or by_moments else 2
    windows = int(usable_anchors(present, lags, white).sum())  # type: ignore[arg-type]
    if windows <= (n + 1 if white else 2 * n + 1):
        remedy = "use method='likelihood', or a shorter window" if by_moments else "fill them"
        raise InputError(
            f"Too few samples between the gaps: only {windows} stretches of {lags + 1} rows are "
            f"complete, for {n} variables. Drop the columns with the most gaps, or {remedy}. "
            "fit_lim uses every value that there is."
        )


def record_needs_exact(training: Training) -> bool | None:
    """Whether the record needs the exact likelihood, or None if its values cannot be read."""
    if training.survey is None:
        return None
    if len(training.runs) == 1 and training.survey.present[0].all():
        return False
    masks = [_seen_cells(run) for run in training.runs]
    return bool(needs_exact(_joined(masks, [np.zeros((1, training.n), bool)] * len(masks))))


def _seen_cells(run: Any) -> np.ndarray:
    size = chunk_rows(run)
    starts = range(0, len(run), size)
    return np.concatenate([~np.isnan(np.asarray(run[start : start + size])) for start in starts])


def cells_of(training: Training, exact: bool | None) -> Cells:
    """The values of the record, and of its inputs, in memory."""
    lengths = [len(run) for run in training.runs]
    size = 8 * sum(lengths) * training.n
    limits.check_bytes(size, "The series in memory", "Fit a shorter record.")
    runs = [run if is_traced(run) else np.asarray(run, float) for run in training.runs]
    x, origin = _centred(_joined(runs, [np.nan * run[:1] for run in runs]), training.dtype)

    inputs = input_origin = None
    if training.inputs:
        _require_inputs_fit(training)
        held = [run[-1:] for run in training.inputs]
        inputs, input_origin = _centred(_joined(training.inputs, held), training.dtype)
    last: Any = None
    if len(runs) > 1:
        last = np.isin(np.arange(len(x)), np.cumsum(np.add(lengths, 1)) - 1)
    return Cells(x, inputs, last, origin, input_origin, exact)


def _require_inputs_fit(training: Training) -> None:
    if is_traced(training.inputs):
        return
    spans = np.ptp(np.vstack(training.inputs), axis=0)
    for name, span in zip(training.labels.input_names, spans, strict=True):
        checks.require_square_fits(span, f"The input {name!r}", np.finfo(training.dtype))


def _joined(runs: Sequence[Any], gaps: Sequence[Any]) -> Any:
    """The runs end to end, each but the last followed by its gap."""
    pieces = [piece for pair in zip(runs, gaps, strict=True) for piece in pair]
    return namespace(pieces).concatenate(pieces[:-1])


def _centred(values: Any, dtype: Any) -> tuple[Any, Any]:
    """Values in the type of the fit, less a mean that would cost them digits in it."""
    if is_traced(values):
        return values.astype(dtype), None
    finite = np.isfinite(values)  # a column that has no such value is refused later
    origin = (np.where(finite, values, 0).sum(0) / np.maximum(finite.sum(0), 1)).astype(dtype)
    return (values - origin).astype(dtype), origin


def check_cells(training: Training, cells: Cells, settings: Settings) -> Roughness:
    """Check a record with missing cells. Returns its roughness, with its holes interpolated."""
    assert training.survey is not None
    names = training.labels.names
    seen = np.asarray(cells.seen)
    require_samples(int(seen.any(1).sum()), training.n, settings)
    if not training.survey.infinite:
        _require_values(seen, names)
    checks.check_columns(training.survey, names)

    x = np.asarray(cells.x, float) + np.asarray(cells.origin)
    rows = np.arange(len(x))
    filled = [
        np.interp(rows, rows[used], column[used]) for column, used in zip(x.T, seen.T, strict=True)
    ]
    survey = Survey([np.stack(filled, axis=1)])
    checks.check_moments(survey, names, training.dtype)
    _require_distinct(np.asarray(cells.x, float), seen, names)
    _warn_if_apart(seen, names, NEAR_ROWS + settings.sampling.intervals)
    return survey.roughness()._replace(trend=_trend_shares(training.runs))


def _trend_shares(runs: Sequence[Any]) -> np.ndarray:
    """The share of each column's variance in a straight line, from its own values alone."""
    x = np.vstack([np.asarray(run, float) for run in runs])
    times = np.concatenate([np.arange(len(run)) / len(run) for run in runs])
    seen = ~np.isnan(x)
    each = zip(x.T, seen.T, strict=True)
    return np.array([np.corrcoef(times[used], column[used])[0, 1] ** 2 for column, used in each])


def _require_values(seen: np.ndarray, names: Sequence[str]) -> None:
    """Each variable must have more values than its row of `A` has entries."""
    counts = seen.sum(0)
    needed = max(FEWEST_VALUES, len(names) + 3)
    name = names[int(counts.argmin())]
    if 0 < counts.min() < needed:
        raise InputError(
            f"Column {name!r} has only {counts.min()} value(s), too few to fit: it needs at least "
            f"{needed}, and far more for a useful fit. Drop it."
        )
    if 0 < counts.min() < min(4 * needed, counts.max() / 4):
        warn(
            f"Column {name!r} has only {counts.min()} values, where others have {counts.max()}, so "
            "its damping, noise and links are poorly determined. Drop it, unless you need it.",
            DataWarning,
        )


def _require_distinct(x: np.ndarray, seen: np.ndarray, names: Sequence[str]) -> None:
    """Refuse two columns that are proportional wherever both are seen."""
    weight = seen.astype(float)
    x = np.where(seen, x, 0)
    pairs = weight.T @ weight
    with np.errstate(divide="ignore", invalid="ignore"):
        means = x.T @ weight / pairs  # of the row's variable, where the column's is seen too
        variances = (x**2).T @ weight / pairs - means**2
        correlation = (x.T @ x / pairs - means * means.T) / np.sqrt(variances * variances.T)
    alike = np.triu((pairs >= FEWEST_VALUES) & (1 - np.abs(correlation) < checks.PROPORTIONAL), 1)
    if alike.any():
        first, second = (names[k] for k in np.argwhere(alike)[0].tolist())
        raise InputError(
            f"The columns {first!r} and {second!r} are proportional wherever both have a value, so "
            "the covariance is singular. Drop one, or merge them into one column."
        )


def _warn_if_apart(seen: np.ndarray, names: Sequence[str], reach: int) -> None:
    """Warn of two variables that are almost never seen at about the same time."""
    totals = np.cumsum(np.pad(seen, [(reach + 1, reach), (0, 0)]), axis=0)
    near = totals[2 * reach + 1 :] > totals[: -2 * reach - 1]
    together = seen.T.astype(float) @ near
    pairs = np.argwhere(np.triu(np.maximum(together, together.T) < FEWEST_VALUES, 1)).tolist()
    if pairs:
        listed = "; ".join(f"{names[i]!r} and {names[j]!r}" for i, j in pairs[:6])
        warn(
            f"These variables are never, or almost never, seen together: {listed}. The record "
            "does not determine their entries of A and Q, so do not interpret those, nor trust a "
            "forecast of one from the other. Use records that overlap, or fit them apart.",
            DataWarning,
        )
