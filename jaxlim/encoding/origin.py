"""`Origin`: what the fitted data were of, beyond their names, grid and times."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxlim.data.series import Series
from jaxlim.data.time.averaging import stated_spans
from jaxlim.statistics.survey import Survey


class Origin(NamedTuple):
    """The marks by which other data can be told from those of a fit.

    Attributes:
        levels: the name and value of each coordinate at which they were picked.
        spans: for each variable or field whose metadata say so, the steps of which it is a mean.
        roughness: the mean square second difference of each of the model's variables; 0 if unknown.
    """

    levels: tuple[tuple[str, float | str], ...] = ()
    spans: tuple[tuple[str, float], ...] = ()
    roughness: tuple[float, ...] = ()

    @classmethod
    def of(cls, raw: Sequence[Series], survey: Survey) -> "Origin":
        """From the runs as they came, and the survey of what is fitted. All runs must agree."""
        roughness = survey.roughness().second * survey.scale() ** 2
        return cls(
            _shared([run.layout.levels for run in raw]),
            _shared([spans_of(run).items() for run in raw]),
            tuple(np.where(np.isfinite(roughness), roughness, 0).tolist()),
        )

    @classmethod
    def from_lists(cls, parts: Sequence[Any]) -> "Origin":
        """From the form that JSON gives it."""
        levels, spans, roughness = parts
        return cls(tuple(map(tuple, levels)), tuple(map(tuple, spans)), tuple(roughness))


def spans_of(series: Series) -> dict[str, float]:
    """The steps of which each variable or field is a mean, where its metadata say."""
    spans = stated_spans(series)
    firsts = {name: own.start for name, own in series.layout.columns_by_variable().items()}
    return {name: span for name, first in firsts.items() if (span := spans[first]) is not None}


def _shared(pairs_of_runs: Sequence[Any]) -> tuple[Any, ...]:
    return tuple(sorted(set.intersection(*map(set, pairs_of_runs))))
