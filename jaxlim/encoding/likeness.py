"""Whether new data are the same thing as a fit's: at the same level, and averaged alike."""

import math
import re
from itertools import product

import numpy as np

from jaxlim.data.layout import Layout
from jaxlim.data.series import Series
from jaxlim.encoding.fitted import Fitted
from jaxlim.encoding.origin import spans_of
from jaxlim.errors import DataWarning, warn
from jaxlim.preprocess.step import weighted_sums
from jaxlim.statistics.notches import running_mean_widths

ROUGHER = 3  # times: a running mean of 3 divides the square of second differences by 5 to 9
SCORE = 4  # standard deviations, by which chance must be exceeded too
LAST_ROWS = 4096  # whose roughness is measured
HIGHEST_HPA = 1100
LEVEL_NAMES = {
    "level": r"p?lev(el)?|pres(sure)?(_level)?|isobaric\w*",
    "depth": r"depth[tuvw]?|z_t|st_ocean",
    "latitude": r"lat(itude)?",
    "longitude": r"lon(gitude)?",
}


def warn_of_other_levels(fitted: Fitted, layout: Layout) -> None:
    """Warn if the data were picked at another value of a coordinate than the fit's were."""
    ours = dict(fitted.labels.origin.levels)
    theirs = dict(layout.levels)
    for (name, expected), (own, found) in product(ours.items(), theirs.items()):
        kind = _kind_of_level(name)
        renamed = kind == _kind_of_level(own) and name not in theirs and own not in ours
        if (name == own or renamed) and not _is_same_level(found, expected, kind):
            warn(
                f"These data are for {own} = {found}, but the fit's were for {name} = "
                f"{expected}. Select the same {own}, or if the fit is meant to serve here too, "
                f"drop that coordinate with drop_vars({own!r}).",
                DataWarning,
            )
            return


def _kind_of_level(name: str) -> str:
    """One name for the several that files give a coordinate."""
    found = (kind for kind, names in LEVEL_NAMES.items() if re.fullmatch(names, name.lower()))
    return next(found, name)


def _is_same_level(found: float | str, expected: float | str, kind: str) -> bool:
    if isinstance(found, str) or isinstance(expected, str):
        return found == expected
    forms = [found]
    if kind == "level" and max(found, expected) > HIGHEST_HPA:  # one may be in Pa
        forms += [found * 100, found / 100]
    elif kind == "longitude":
        forms += [found + 360, found - 360]
    return any(math.isclose(form, expected, rel_tol=1e-4, abs_tol=1e-6) for form in forms)


def warn_of_other_averaging(fitted: Fitted, series: Series, values: np.ndarray) -> None:
    """Warn if the metadata of a series, or its `values` in the model's variables, show that."""
    if fitted.bare:
        return
    stated = spans_of(series)
    message = _by_metadata(fitted, stated) or _by_roughness(fitted, stated, series, values)
    if message:
        warn(
            f"{message} Results from them can be far off. Average the data as the fit's were, or "
            "fit a model to data like these.",
            DataWarning,
        )


def _by_metadata(fitted: Fitted, stated: dict[str, float]) -> str:
    """A row is to be a mean of as many steps as the fit took it for, or as its data claimed."""
    claimed = dict(fitted.labels.origin.spans)
    for name, span in stated.items():
        known = [each for each in (_assumed(fitted, name), claimed.get(name)) if each is not None]
        if known and not any(math.isclose(span, each, rel_tol=0.05) for each in known):
            return (
                f"By their metadata, the rows of {name or 'the data'!r} are "
                f"{in_words(span)}, but the fit's were {in_words(known[0])}."
            )
    return ""


def _assumed(fitted: Fitted, name: str) -> float | None:
    """The steps of which the fit took a variable's rows for means, if it made a choice of that."""
    labels = fitted.labels
    if not labels.averaging or _filters(fitted):
        return None
    if not fitted.sampling.windows:
        return fitted.sampling.averaged
    windows = dict(zip(labels.names, fitted.sampling.windows, strict=True))
    return windows[name].length if name in windows else None


def in_words(span: float) -> str:
    """What values are, if each is a mean over so many steps."""
    if span == 0:
        return "snapshots"
    return f"{'running ' if span > 1 else ''}means over {span:g} step(s)"


def _by_roughness(
    fitted: Fitted, stated: dict[str, float], series: Series, values: np.ndarray
) -> str:
    """Plain data are much rougher than running means, whatever their metadata have kept."""
    labels = fitted.labels
    expected = np.array(labels.origin.roughness)
    if expected.shape != values.shape[1:] or len(values) < 6:
        return ""
    squares = np.diff(values[-LAST_ROWS:], 2, axis=0).astype(float) ** 2
    counts = (~np.isnan(squares)).sum(axis=0)
    usable = (counts >= 4) & (expected > 0)
    ratios = np.nansum(squares, axis=0) / np.where(usable, counts * expected, np.inf)

    spans = [span for _, span in labels.origin.spans]
    spans += [_assumed(fitted, name) or 0 for name in labels.names]
    if max(spans) > 1:
        rougher = ratios > np.maximum(ROUGHER, _by_chance(np.maximum(counts, 1) / 2))
        if not rougher.any():
            return ""
        column = int(np.where(rougher, ratios, 0).argmax())
        return (
            f"The fit is of running means, but {labels.names[column]!r} is "
            f"{np.sqrt(ratios[column]):.2g} times as rough here, as plain values would be."
        )
    # A calm spell is smooth too, so the metadata or a notch in the spectrum must agree.
    marked = max(stated.values(), default=0) > 1
    for column in np.flatnonzero(usable & (ratios < 1 / ROUGHER)).tolist():
        if marked or (not _filters(fitted) and _has_notch(fitted, series, column)):
            return f"Unlike the fit's, these values of {labels.names[column]!r} are running means."
    return ""


def _has_notch(fitted: Fitted, series: Series, column: int) -> bool:
    """Whether one of the model's variables has, before a mean cycle is taken out and fills it."""
    values = np.asarray(series.values[-LAST_ROWS:], float)
    pipeline = fitted.labels.preprocessing
    if pipeline is None:
        return running_mean_widths(values[:, [column]])[0] > 1
    return running_mean_widths(weighted_sums(values, pipeline.projection[[column]].T))[0] > 1


def _filters(fitted: Fitted) -> bool:
    pipeline = fitted.labels.preprocessing
    return pipeline is not None and pipeline.smooths


def _by_chance(freedom: np.ndarray) -> np.ndarray:
    """What chi-square over its degrees of `freedom` seldom exceeds, by Wilson and Hilferty."""
    variance = 2 / (9 * freedom)
    return (1 - variance + SCORE * np.sqrt(variance)) ** 3
