"""What the rows of a record are means of: from the user, the metadata and the preprocessing."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxlim import _arguments
from jaxlim.data.layout import Layout, listed
from jaxlim.data.time.averaging import REMEDY, inferred_averaging
from jaxlim.encoding import averaging_signs as signs
from jaxlim.encoding.training import Training
from jaxlim.errors import DataWarning, FitWarning, InputError, warn
from jaxlim.preprocess import RunningMean
from jaxlim.statespace.sampling import Sampling


def sampling_of(training: Training, averaged: Any) -> tuple[Sampling, str]:
    """How the record was sampled, and how that is known.

    `averaged` is of the data as given. The metadata speak for any variable that it leaves out,
    and the values are searched for signs that either is wrong.
    """
    given = averaged
    reason = "as given"
    if averaged is None:
        averaged, reason = _marked(training)
        averaged, reason = signs.weighed(training, averaged, reason)
    elif isinstance(averaged, Mapping):
        given = _by_name(training, averaged)
        averaged, reason = _completed(training, given)
    if isinstance(averaged, Mapping):
        averaged = _of_model_variables(training, averaged)
    sampling = Sampling.of(averaged, training.dt, training.labels.names)
    signs.warn_of_running_means(training, sampling, given)
    signs.warn_of_sparse_means(training, sampling, given)
    return _filtered(training, sampling, reason)


def warn_if_averaging_explains(training: Training, tau: float) -> None:
    """Warn if a record that looks like means shows no more color than averaging would give it.

    Taken for snapshots, means of white noise show a memory of a quarter to four fifths of the
    time over which they are taken.
    """
    dt = float(training.dt)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        try:
            averaged, reason = _marked(training)
        except InputError:  # the runs disagree, so some of the record is means
            averaged = dt
            reason = "the metadata mark some of them as means"
        longest = max(averaged.values()) if isinstance(averaged, Mapping) else averaged
        sampling, reason = _filtered(training, Sampling.of(longest, dt), reason)
    length = sampling.averaged * dt
    width = int(signs.shown_widths(training).min())
    if width * dt > max(length, dt):
        length = width * dt
        reason = "their spectrum has the notch of a running mean"
    if tau <= length:
        warn(
            f"The samples look like means over {f'{length:g} {training.labels.time_unit}'.strip()} "
            f"({reason}), and averaging alone makes white noise look colored, with a tau like the "
            f"{tau:.2g} found here. Use fit_lim, which allows for the averaging.",
            FitWarning,
        )


def _marked(training: Training) -> tuple[float | dict[str, float], str]:
    """The time of which the metadata say that a sample is a mean, and where they say so."""
    found = [inferred_averaging(run) for run in training.raw]
    if not found:
        return 0.0, "nothing marks them as means"
    names = _layout(training).columns_by_variable()
    lengths = np.array([[_of(name, averaged) for name in names] for averaged, _ in found])
    if not np.allclose(lengths, lengths[0], rtol=1e-6, atol=0):
        column = np.ptp(lengths, axis=0).argmax()
        each = {f"{own[column]:g} ({why})" for own, (_, why) in zip(lengths, found, strict=True)}
        raise InputError(
            f"The runs are means over different times: {', '.join(sorted(each))}. {REMEDY}"
        )
    return found[0]


def _of(name: str, averaged: Any) -> Any:
    return averaged[name] if isinstance(averaged, Mapping) else averaged


def _layout(training: Training) -> Layout:
    """The columns of the data as they were given."""
    return training.raw[0].layout if training.raw else Layout.table(training.labels.names)


def _by_name(training: Training, averaged: Mapping[Any, Any]) -> dict[str, Any]:
    """The user's dict, with the name of a variable or a field for each key."""
    _arguments.require_concrete(list(averaged.values()), "averaged")
    names = list(_layout(training).columns_by_variable())
    found: dict[str, Any] = {}
    for key, window in averaged.items():
        counts = isinstance(key, int | np.integer) and not isinstance(key, bool)
        name = names[key] if counts and -len(names) <= key < len(names) else key
        if name not in names:
            raise InputError(
                f"averaged names {key!r}, but the data's variables are {listed(names)}. Give one "
                f"of those names, or an index from 0 to {len(names) - 1}."
            )
        if name in found:
            raise InputError(f"averaged names {name!r} twice.")
        found[name] = window
    return found


def _completed(training: Training, given: dict[str, Any]) -> tuple[dict[str, Any], str]:
    """An entry for every variable, from the metadata where the user gave none."""
    others = [name for name in _layout(training).columns_by_variable() if name not in given]
    if not others:
        return given, "as given"
    marked, reason = _marked(training)
    marked, reason = signs.weighed(training, marked, reason)
    return given | {name: _of(name, marked) for name in others}, f"as given; for the rest, {reason}"


def _of_model_variables(training: Training, averaged: Mapping[str, Any]) -> dict[str, Any]:
    """From an entry for each variable or field of the data, to one for each of the model's."""
    columns = _layout(training).columns_by_variable()
    pipeline = training.labels.preprocessing
    if pipeline is None or pipeline.output_layout.names == pipeline.layout.names:
        names = training.labels.names
        return {point: averaged[name] for name, own in columns.items() for point in names[own]}
    found = {}
    for name, weights in zip(training.labels.names, pipeline.projection, strict=True):
        first, *rest = (source for source, own in columns.items() if weights[own].any())
        for other in rest:
            if not np.array_equal(averaged[other], averaged[first]):
                raise InputError(
                    f"{name} mixes {first!r} and {other!r}, which are averaged in different ways "
                    f"({averaged[first]} and {averaged[other]}). Give each field its own EOFs, as "
                    f"with EOF({{{first!r}: 10, {other!r}: 10}}), or pass one averaged= for all."
                )
        found[name] = averaged[first]
    return found


def _filtered(training: Training, sampling: Sampling, reason: str) -> tuple[Sampling, str]:
    """The sampling after the preprocessing."""
    pipeline = training.labels.preprocessing
    for step in pipeline.steps if pipeline else ():
        if isinstance(step, RunningMean):
            weights = step.weights(round(step.width / float(training.dt)))
            ahead = (len(weights) - 1) / 2 if step.centred else 0.0
            sampling = sampling.smoothed(weights.tolist(), ahead)
            reason += f"; widened by a running mean of {step.width:g}"
        elif step.smooths:
            warn(
                f"The likelihood cannot model the filter {step!r}, so it will take the smoothing "
                "for memory in the noise, and A, Q and tau will be biased. Leave the filter out, "
                "or use RunningMean.",
                DataWarning,
            )
    return sampling, reason
