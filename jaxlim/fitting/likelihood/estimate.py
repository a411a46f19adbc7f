"""From a record to its estimate by likelihood: by Gram matrices if they serve, else exactly."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxlim._jax.compile import program
from jaxlim._jax.control import any_member
from jaxlim.fitting.cells import Cells, needs_exact
from jaxlim.fitting.gathering import gather_statistics
from jaxlim.fitting.likelihood.centring import Centring
from jaxlim.fitting.likelihood.selection import estimate_by_likelihood
from jaxlim.fitting.likelihood.statistics import Evidence, cell_statistics
from jaxlim.fitting.settings import Estimate, Settings
from jaxlim.statistics.cycle import Statistics
from jaxlim.statistics.record import Record, Summary


class Estimated(NamedTuple):
    """An estimate for standardised data, and what is needed to restore their units."""

    estimate: Estimate
    summary: Summary
    inputs: Centring | None = None
    input_anomalies: Array | None = None  # in their own units, and perhaps padded


def estimate_record(
    record: Record | None,
    cells: Cells | None,
    zeros: Array | None,
    turns: tuple[float, ...],
    settings: Settings,
    unshrunk: bool,
) -> Estimated:
    """Estimate by Gram matrices, unless `needs_exact` finds that they would waste some cells.

    The `record` gives those matrices. With inputs, and for the exact likelihood, `cells` serve.
    """
    estimate = partial(estimate_by_likelihood, zeros=zeros, settings=settings, unshrunk=unshrunk)

    def by_cells(exact: bool) -> Estimated:
        assert cells is not None
        evidence, variables, inputs, anomalies = cell_statistics(cells, turns, settings, exact)
        summary = _summary_of_cells(evidence, variables)
        return Estimated(estimate(evidence), summary, inputs, anomalies)

    def by_grams() -> Estimated:
        if cells is not None and cells.inputs is not None:
            return by_cells(exact=False)
        assert record is not None
        statistics = gather_statistics(record, turns, settings)
        evidence = Evidence.of_complete_rows(statistics.grams)
        return Estimated(estimate(evidence), summary_of(statistics))

    if cells is None or cells.exact is False:
        return by_grams()
    if cells.exact:
        return by_cells(exact=True)
    # The values are traced. A batch takes the exact likelihood if any of its members needs it.
    return lax.cond(any_member(needs_exact(cells.seen)), partial(by_cells, True), by_grams)


@program
def summary_of(statistics: Statistics) -> Summary:
    """The moments behind some Gram matrices. `rows` counts the values of each variable."""
    mean, scale, grams = statistics
    starts = grams.pooled().counts[0]
    rows = jnp.full_like(scale, grams.counts.sum())
    return Summary(mean, scale, grams.correlation(), rows, starts > 1)


@program
def _summary_of_cells(evidence: Evidence, variables: Centring) -> Summary:
    summary = summary_of(Statistics(variables.mean, variables.scale, evidence.own))
    if evidence.K is None:
        return summary
    seen = evidence.record.seen  # type: ignore[union-attr]
    return summary._replace(K=evidence.K, rows=seen.sum(0, dtype=summary.scale.dtype))
