"""`hindcast`: forecasts of the past, by fits that have not seen what they forecast."""

from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxlim import _arguments
from jaxlim._jax.control import is_traced
from jaxlim._jax.threads import in_threads, thread_count
from jaxlim.data.series import Series, as_series, holds_runs
from jaxlim.encoding.arguments import as_leads, require_dt
from jaxlim.encoding.encode import Encoded, encode
from jaxlim.errors import DataWarning, InputError, LimitError, warn
from jaxlim.fitting.fit_lim import fit_lim
from jaxlim.fitting.result import Fit
from jaxlim.fitting.run import only_for_forecasts
from jaxlim.forecasting.cases import Cases
from jaxlim.forecasting.hindcast_result import Hindcast
from jaxlim.forecasting.horizon import Horizon, rows_in_mean
from jaxlim.forecasting.prediction import Prediction, check_output, make_prediction
from jaxlim.forecasting.skill import verifiable_horizon
from jaxlim.forecasting.starts import describe_row, describe_span, last_row_until
from jaxlim.models.lim import require_valid
from jaxlim.simulation.progress import Progress

MANY_FITS = 6  # from so many on, they run side by side
MOST_THREADS = 4


def hindcast(
    x: Any,
    leads: Any,
    *,
    first: Any = None,
    refit: float | None = None,
    folds: int | None = None,
    fit: Callable[..., Fit] = fit_lim,
    dt: Any = None,
    start: str = "history",
    original: bool = True,
    index: Any = None,
    over: float | None = None,
    fit_error: bool = False,
    inputs: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> Hindcast:
    """Forecasts as they could have been issued, with the fit and its preprocessing from the past.

    Args:
        x, dt: as for `fit_lim`, with one series.
        leads: positive multiples of `dt`.
        first: the first start, as a date or a row number. The first fit is to the rows up to and
            including it. By default it is the middle of the record.
        refit: the time from one fit to the next, in the unit of `dt`. Each start uses the latest
            fit. By default there is only one.
        folds: in place of `first`, cut out so many consecutive blocks in turn, and fit to the rest,
            later rows too. The forecasts that start and end in the block are kept.
        fit: `fit_lim`, `fit_colored`, `fit_white`, or a function of yours that is called like them.
        start, original, index, over, fit_error: as for `forecast`.
        inputs: for the fit and the forecasts alike. They are taken as known in advance.
        progress: whether to show a bar. By default a long run shows one in a terminal or notebook.
        **options: for `fit`, such as `period=` and `preprocess=`.

    Returns:
        A `Hindcast`, whose `mean`, `std` and `observed` are `(time, lead, n)`, with a row for each
        row of `x`.

    Examples:
        >>> model = jl.WhiteLIM([[-0.5]], [[1.0]])
        >>> x = jl.simulate(model, jax.random.key(0), dt=1, duration=999)
        >>> h = jl.hindcast(x, [1, 2], dt=1, first=499, refit=250, fit=jl.fit_white)
        >>> h.mean.shape, h.skill().count.ravel().tolist()
        ((1000, 2, 1), [500, 499])
    """
    if is_traced(x):
        raise InputError("A hindcast needs values, so it cannot run under jit or vmap.")
    if not callable(fit):
        raise InputError(f"fit must be jaxlim.fit_lim, fit_colored or fit_white, not {fit!r}.")
    if holds_runs(x):
        raise InputError("Pass one series here, not a list of runs: call once for each run.")
    if inputs is not None:
        options["inputs"] = inputs
    _arguments.known_options(options, fit, getattr(fit, "__name__", "fit"))
    series = as_series(x)
    values = np.asarray(series.values)
    interval = require_dt(series.dt if dt is None else dt)
    for lead in as_leads(leads):  # before any time is spent on a fit
        _arguments.multiple(lead, interval, "lead")
    rows_in_mean(over, interval)
    if folds is None:
        turns = _in_real_time(series, first, refit, interval)
    elif first is None and refit is None:
        turns = _in_blocks(len(values), folds)
    else:
        raise InputError(
            "Give folds=, to cut out blocks, or first= and refit=, to learn from the past alone. "
            "They cannot be combined."
        )
    # With no period=, a phase is only for the scores.
    phase = options.get("phase") if options.get("period") else options.pop("phase", None)

    def fit_for(turn: Turn) -> Fit:
        training = values.copy()
        training[turn.withheld] = np.nan
        try:
            with only_for_forecasts() if fit is fit_lim else nullcontext():
                return _usable(fit(replace(series, values=training), dt, **options))
        except InputError as error:
            raise _explained(error, turn, series, turn is turns[0]) from None

    record = None
    # A function of the user's may count on being called in turn.
    threads = _fitting_threads() if fit is fit_lim and len(turns) >= MANY_FITS else 1
    with Progress(len(turns), 0, progress, "fits") as bar, ExitStack() as stack:
        fits = [fit_for(turns[0])]  # alone, since it compiles what the others need
        later = stack.enter_context(in_threads(fit_for, turns[1:], threads))
        for turn, fitted in zip(turns, chain(fits, later), strict=True):
            undated = fitted.labels.season is not None and not fitted.labels.season.dated
            own_phase = (phase or 0.0) if undated else None
            encoded = encode(
                fitted,
                series,
                start=start,
                phase=own_phase,
                inputs=inputs,
                original=original,
                index=index,
            )
            horizon = verifiable_horizon(encoded, leads, over, fit_error)
            record = record or _Record.empty(encoded, horizon)
            prediction = make_prediction(fitted, encoded, horizon, fit_error, turn.starts)
            record.keep(turn, encoded, horizon, prediction)
            bar.update(1)

    _warn_if_it_looks_ahead(fitted)
    assert record is not None
    scoring_phase = own_phase if undated else phase
    return Hindcast.of(*record, horizon, encoded.output, scoring_phase)


class Turn(NamedTuple):
    """One fit of a hindcast.

    Attributes:
        withheld: the rows that it does not see.
        starts: the rows from which it forecasts.
        is_block: whether it sees later rows, which its forecasts must then not reach.
    """

    withheld: slice
    starts: slice
    is_block: bool


def _in_real_time(series: Series, first: Any, refit: Any, dt: float) -> list[Turn]:
    count = len(series.values)
    row = (count - 1) // 2 if first is None else last_row_until(series, first, "first")
    if row == count - 1:
        raise InputError(
            f"first = {first!r} leaves no later row to verify a forecast. {describe_span(series)}"
        )
    every = count if refit is None else _arguments.multiple(refit, dt, "refit")
    lasts = range(row, count, every)
    return [Turn(slice(last + 1, count), slice(last, last + every), False) for last in lasts]


def _in_blocks(count: int, folds: Any) -> list[Turn]:
    folds = _arguments.whole(folds, "folds", 2)
    if folds > count // 2:
        raise InputError(f"{count} samples are too few for {folds} folds.")
    blocks = [slice(rows[0], rows[-1] + 1) for rows in np.array_split(np.arange(count), folds)]
    return [Turn(block, block, True) for block in blocks]


def _usable(fitted: Any) -> Fit:
    if not isinstance(fitted, Fit):
        raise InputError(f"fit must return a Fit, but gave a {type(fitted).__name__}.")
    require_valid(fitted.model)
    return fitted


def _warn_if_it_looks_ahead(fitted: Fit) -> None:
    if fitted.preprocessing is not None and fitted.preprocessing.looks_ahead:
        warn(
            "A centred filter in the preprocessing uses later samples, which flatters the skill. "
            "Use its causal form, or none.",
            DataWarning,
        )
    ends = [window.last for window in fitted.settings.sampling.windows]
    if ends and max(ends) > max(min(ends), 1):
        warn(
            f"Each value of {fitted.names[int(np.argmax(ends))]!r} is a mean that ends after its "
            "row, so it holds the future of the other variables, which flatters the skill. Put "
            "each such mean in the row in which it ends, and give averaged= its start and end.",
            DataWarning,
        )


def _fitting_threads() -> int:
    """How many fits to run at once. Half of a fit's time is in searches that use one core."""

    def settings(_: int = 0) -> tuple[Any, ...]:
        names = "jax_enable_x64", "jax_default_device", "jax_default_matmul_precision"
        return tuple(getattr(jax.config, name) for name in names)

    # What the caller has set by a `with` statement does not reach another thread.
    with in_threads(settings, [0, 1], 2) as elsewhere:
        same = next(elsewhere) == settings()
    return min(thread_count(jax.local_devices()), MOST_THREADS) if same else 1


def _explained(error: InputError, turn: Turn, series: Series, is_first: bool) -> InputError:
    """The error of one fit, with the rows that it had."""
    if isinstance(error, LimitError):
        return error
    start = describe_row(series, turn.starts.start)
    if turn.is_block:
        end = describe_row(series, turn.starts.stop - 1)
        return type(error)(f"The fit without {start} to {end} failed. {error}")
    rows = turn.starts.start + 1
    advice = " If that is too early a start, give a later first=." if is_first else ""
    return type(error)(f"The fit to the {rows} rows up to {start} failed. {error}{advice}")


class _Record(NamedTuple):
    """The arrays of a hindcast, which its fits fill in turn."""

    cases: Cases
    mean: np.ndarray
    observed: np.ndarray

    @classmethod
    def empty(cls, encoded: Encoded, horizon: Horizon) -> "_Record":
        """With what was observed, and no forecast yet."""
        check_output(encoded, horizon, copies=7)
        observed = horizon.outcomes(np.asarray(encoded.target(), encoded.data.x.dtype))

        def blank() -> Any:
            return np.full_like(observed, np.nan)

        start = np.full_like(observed[:, :1], np.nan)
        return cls(Cases(blank(), blank(), blank(), start, blank()), blank(), observed)

    def keep(self, turn: Turn, encoded: Encoded, horizon: Horizon, prediction: Prediction) -> None:
        """Take the forecasts of one fit, from among those that it makes from every row."""
        rows = turn.starts
        anomalies = encoded.anomalies()
        target = encoded.target()
        for columns in prediction.pieces():
            cases = prediction.cases(anomalies, horizon, rows, columns)
            for own, given in zip(self.cases, cases, strict=True):
                own[rows, :, columns] = given
            self.observed[rows, :, columns] = horizon.outcomes(target[:, columns])[rows]
        if turn.is_block:
            steps = np.rint(horizon.leads / horizon.dt)
            outside = np.arange(rows.start, rows.stop)[:, None] + steps[None, :] >= rows.stop
            self.cases.mean[rows][outside] = np.nan
            self.cases.std[rows][outside] = np.nan
        self.mean[rows] = horizon.restore(encoded.output, self.cases.mean[rows], rows)
