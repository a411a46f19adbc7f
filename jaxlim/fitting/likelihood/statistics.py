"""From a record with missing cells or inputs to all that the search needs of it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxlim._jax.compile import program
from jaxlim._jax.control import namespace
from jaxlim._jax.lengths import bucket, pad_rows
from jaxlim.fitting.cells import Cells
from jaxlim.fitting.cycle import likelihood_grid
from jaxlim.fitting.gathering import Placing, place_rows
from jaxlim.fitting.likelihood.centring import Centring, centred, rough_responses
from jaxlim.fitting.likelihood.exact import CellRows
from jaxlim.fitting.likelihood.imputation import impute
from jaxlim.fitting.settings import Settings
from jaxlim.statespace.offsets import first_interval, intervals_crossed
from jaxlim.statespace.sampling import Sampling
from jaxlim.statistics.cycle import grams_by_group
from jaxlim.statistics.sums import Grams, broken_grams, lagged_sums

# The exact filter of a running mean amplifies rounding without bound. So the search allows for
# this share of the mean square of a step, which moves its estimate of Q by about 1%.
ROUNDING_SHARE = 1e-4


class Evidence(NamedTuple):
    """A standardised record, as the search sees it.

    Attributes:
        record: what the likelihood is taken of.
        own: Gram matrices of the variables, with any missing cells drawn at random.
        pilot: the same with the inputs beside them. The starts and the prior come from these.
        K: the observed correlation.
        rounding: a variance to allow for beside any measurement noise, or None.
    """

    record: Grams | CellRows
    own: Grams
    pilot: Grams
    K: Float[Array, "lag n n"] | None = None
    rounding: Float[Array, " n"] | None = None

    @classmethod
    def of_complete_rows(cls, grams: Grams) -> "Evidence":
        """For a record with no inputs, whose Gram matrices serve every purpose."""
        return cls(grams, grams, grams)


class CellStatistics(NamedTuple):
    """The result of `cell_statistics`. The anomalies are in the units of the data."""

    evidence: Evidence
    variables: Centring
    inputs: Centring | None
    input_anomalies: Float[Array, "time m"] | None


def cell_statistics(
    cells: Cells, turns: tuple[float, ...], settings: Settings, exact: bool
) -> CellStatistics:
    """The statistics for the `exact` likelihood, or else for that of the complete rows."""
    size = bucket(len(cells.x), fine=exact)
    inputs = cells.inputs
    if inputs is not None:
        inputs = inputs[namespace(inputs).minimum(np.arange(size), len(inputs) - 1)]
    placing = place_rows(turns, settings, size, cells.x.dtype) if settings.period else None
    x = pad_rows(cells.x, size, np.nan)
    return _statistics(x, inputs, pad_rows(cells.last, size), placing, settings, exact)


@program(static=("settings", "exact"))
def _statistics(
    x: Array,
    inputs: Array | None,
    last: Array | None,
    placing: Placing | None,
    settings: Settings,
    exact: bool,
) -> CellStatistics:
    n = x.shape[1]
    sampling = likelihood_grid(settings.sampling)[0]
    seen = ~jnp.isnan(x)
    if not exact:
        seen = jnp.broadcast_to(seen.all(1, keepdims=True), seen.shape)
    used = seen.any(1)

    def grams_of(columns: list[Array], present: Array) -> Grams:
        rows = jnp.where(present[:, None], jnp.hstack(columns), 0)
        if placing is None:
            return broken_grams(rows, present, True, settings.depth)
        return grams_by_group(rows, present, placing.groups, settings.depth)

    basis = None if placing is None else placing.basis
    length = settings.sampling.length
    acting = drive = jnp.zeros((len(x), 0), x.dtype)
    input_anomalies = input_centring = responses = None
    if inputs is not None:
        counted = jnp.broadcast_to(used[:, None], inputs.shape)
        u, input_centring = centred(inputs, counted, basis, length)
        input_anomalies = u * input_centring.scale[None, :]
        acting = _acting_inputs(u, sampling)
        drive = _mean_drive(u, sampling)
        responses = rough_responses(u, last)
    z, variables = centred(x, seen, basis, length, shrink=settings.shrink, responses=responses)
    z = jnp.where(seen, z, 0)

    if not exact:
        pilot = grams_of([z, drive], used)
        own = _first_columns(pilot, n)
        record = grams_of([z, acting, jnp.ones_like(z[:, :1])], used)
        evidence = Evidence(record, own, pilot)
        return CellStatistics(evidence, variables, input_centring, input_anomalies)

    within = jnp.arange(len(x)) < len(x) - used[::-1].argmax()  # not the padding
    within = within if last is None else within & ~last
    filled = impute(z, seen, drive, within)
    # Drawn cells are no evidence, and a link needs both of its ends.
    share = (seen.sum(dtype=x.dtype) / (n * within.sum(dtype=x.dtype))) ** 2
    pilot = jax.tree.map(lambda a: a * share, grams_of([filled, drive], within))
    own = _first_columns(pilot, n)

    slots: Any = jnp.zeros(len(x), jnp.int32) if placing is None else placing.slots
    rows = CellRows(z, seen, acting, slots, jnp.roll(slots, -1), last)
    K = _pairwise_correlation(z, seen, own.correlation())
    evidence = Evidence(rows, own, pilot, K, _rounding(K, sampling))
    return CellStatistics(evidence, variables, input_centring, input_anomalies)


def _shifted(u: Array, rows: int) -> Array:
    """The inputs so many rows later, which stay at their first and last values beyond the ends."""
    return u[np.clip(np.arange(len(u)) + rows, 0, len(u) - 1)]


def _acting_inputs(u: Array, sampling: Sampling) -> Array:
    """Those of each interval that the step after a row lies in, side by side."""
    first = first_interval(sampling)
    return jnp.hstack([_shifted(u, first + k) for k in range(intervals_crossed(sampling))])


def _mean_drive(u: Array, sampling: Sampling) -> Array:
    """Roughly the inputs behind the change from each row to the next."""
    if not sampling.intervals:
        return _shifted(u, first_interval(sampling))
    weights = np.convolve(sampling.weights().mean(1), [0.5, 0.5])
    latest = round(sampling.delay)
    return sum((w * _shifted(u, latest - k) for k, w in enumerate(weights.tolist())), 0 * u)


def _first_columns(grams: Grams, n: int) -> Grams:
    """The Gram matrices of the first `n` columns of a series."""
    width = grams.sums.shape[-1]
    kept = np.flatnonzero(np.arange(width) % (width // grams.counts.shape[-1]) < n)
    if len(kept) == width:
        return grams
    return Grams(grams.sums[..., kept, :][..., kept], grams.counts)


def _pairwise_correlation(z: Array, seen: Array, otherwise: Array) -> Array:
    """Each entry of `K` from the pairs that were seen. An entry with none is taken as given."""
    lags = len(otherwise) - 1
    weight = seen.astype(z.dtype)
    pairs = jnp.round(lagged_sums(weight, weight, lags))
    return jnp.where(pairs > 0, lagged_sums(z, z, lags) / jnp.maximum(pairs, 1), otherwise)


def _rounding(K: Array, sampling: Sampling) -> Array | None:
    if not sampling.is_running:
        return None
    overlapping = sampling.overlapping().astype(K.dtype)
    step = 2 * jnp.abs(jnp.diagonal(K[0] - K[1]))
    return ROUNDING_SHARE * overlapping * step
