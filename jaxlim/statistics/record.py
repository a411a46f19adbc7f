"""A series as the estimators see it: centred, scaled, and reduced to lagged statistics."""

from functools import partial
from typing import Any, NamedTuple, Protocol

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxlim._jax.compile import program
from jaxlim._jax.control import in_cache, when
from jaxlim._jax.product import mm
from jaxlim.statistics.sums import Grams, broken_grams, lagged_sums, unbroken_grams, usable_anchors


class Summary(NamedTuple):
    """The moments of a series. `K` is that of `(x - mean) / scale`, at lags in samples."""

    mean: Float[Array, " n"]
    scale: Float[Array, " n"]
    K: Float[Array, "lag n n"]
    rows: Array  # how many are complete
    gaps: Bool[Array, ""]


class Record(Protocol):
    """A source of statistics. A row with any NaN is a gap."""

    @property
    def dtype(self) -> Any:
        """The type of its statistics."""

    @property
    def samples(self) -> int:
        """The number of rows, gaps included."""

    @property
    def present(self) -> Bool[Array, " time"] | None:
        """Which rows are complete. None if all are known to be."""

    def summary(self, lags: int, ends_only: bool = False, paired: bool = False) -> Summary:
        """The paper's `K_obs`. With gaps, or if `paired`, over `usable_anchors` alone."""

    def grams(self, depth: int) -> Grams:
        """The Gram matrices of the standardised series."""

    def moments(self) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
        """The mean and the scale by which it is standardised."""

    def standardised(self) -> Float[Array, "time n"]:
        """The whole standardised series, with NaN in its gaps."""


class DeviceRecord(eqx.Module):
    """A series held in one array, which may be traced. If `complete`, it has no gap."""

    x: Float[Array, "time n"]
    complete: bool = eqx.field(static=True, default=False)
    centre: bool = eqx.field(static=True, default=True)

    @property
    def dtype(self) -> Any:
        return self.x.dtype

    @property
    def samples(self) -> int:
        return len(self.x)

    def moments(self) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
        found = _standardise(self)
        return found.mean, found.scale

    def standardised(self) -> Float[Array, "time n"]:
        z = _standardise(self).z
        present = self.present
        return z if present is None else jnp.where(present[:, None], z, jnp.nan)

    @property
    def present(self) -> Bool[Array, " time"] | None:
        return None if self.complete else ~jnp.isnan(self.x).any(1)

    @program(static=("lags", "ends_only", "paired"))
    def summary(self, lags: int, ends_only: bool = False, paired: bool = False) -> Summary:
        return in_cache(partial(_summary, lags=lags, ends_only=ends_only, paired=paired), self)

    @program(static="depth")
    def grams(self, depth: int) -> Grams:
        return in_cache(partial(_grams, depth=depth), self)


class _Standardised(NamedTuple):
    z: Float[Array, "time n"]  # with zeros in its gaps
    mean: Float[Array, " n"]
    scale: Float[Array, " n"]
    rows: Array  # how many are complete


def _standardise(record: DeviceRecord) -> _Standardised:
    x = record.x
    present = record.present
    rows = True if present is None else present[:, None]
    count = jnp.asarray(len(x) if present is None else present.sum(), x.dtype)
    # Measured from one of its own samples, the series has no large mean to cost it digits.
    origin = jnp.zeros_like(x[0])
    if record.centre:
        origin = lax.stop_gradient(x[0 if present is None else present.argmax()])
    x = jnp.where(rows, x - origin[None, :], 0)
    moments = mm(jnp.vstack([jnp.ones_like(x[:, 0]), x.T]), x) / count
    mean = moments[0] * float(record.centre)
    variance = jnp.diagonal(moments[1:]) - mean**2
    scale = jnp.sqrt(jnp.where(variance > 0, variance, 1))
    z = jnp.where(rows, (x - mean[None, :]) * (1 / scale)[None, :], 0)
    return _Standardised(z, origin + mean, scale, count)


def _summary(record: DeviceRecord, lags: int, ends_only: bool, paired: bool) -> Summary:
    z, mean, scale, count = _standardise(record)
    present = record.present
    gaps = count < len(z)

    def restricted() -> Array:
        used = usable_anchors(
            jnp.ones(len(z), bool) if present is None else present, lags, ends_only
        )
        return lagged_sums(z, jnp.where(used[:, None], z, 0), lags) / used.sum(dtype=z.dtype)

    if paired:
        return Summary(mean, scale, restricted(), count, gaps)
    K = lagged_sums(z, z, lags) / (len(z) - jnp.arange(lags + 1, dtype=z.dtype))[:, None, None]
    K = K if present is None else when(gaps, lambda _: restricted(), K)
    return Summary(mean, scale, K, count, gaps)


def _grams(record: DeviceRecord, depth: int) -> Grams:
    z, _, _, count = _standardise(record)
    present = record.present
    grams = unbroken_grams(lagged_sums(z, z, depth), z[:depth], z[-depth:], len(z))
    if present is None:
        return grams
    return when(count < len(z), lambda _: broken_grams(z, present, True, depth), grams)
