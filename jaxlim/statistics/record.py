"""A series as the estimators see it: centred, scaled, and reduced to lagged statistics."""

from typing import NamedTuple, Protocol

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxlim._control import when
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
    def samples(self) -> int:
        """The number of rows, gaps included."""

    @property
    def present(self) -> Bool[Array, " time"] | None:
        """Which rows are complete. None if all are known to be."""

    def summary(self, lags: int, ends_only: bool = False, paired: bool = False) -> Summary:
        """The paper's `K_obs`. With gaps, or if `paired`, over `usable_anchors` alone."""

    def grams(self, depth: int) -> Grams:
        """The Gram matrices of the standardised series."""


class DeviceRecord(eqx.Module):
    """A series held in one array, which may be traced."""

    z: Float[Array, "time n"]  # standardised, and zero in the gaps
    mean: Float[Array, " n"]
    scale: Float[Array, " n"]
    count: Array
    present: Bool[Array, " time"] | None
    samples: int = eqx.field(static=True)

    def __init__(
        self, x: Float[Array, "time n"], *, complete: bool = False, centre: bool = True
    ) -> None:
        self.samples = len(x)
        self.present = None if complete else ~jnp.isnan(x).any(1)
        rows = True if self.present is None else self.present[:, None]
        self.count = jnp.asarray(len(x) if self.present is None else self.present.sum(), x.dtype)
        x = jnp.where(rows, x, 0)
        # A second pass recovers what rounding lost from a large mean.
        rough = x.sum(0, keepdims=True) / self.count * centre
        x = jnp.where(rows, x - rough, 0)
        rest = x.sum(0, keepdims=True) / self.count * centre
        x = jnp.where(rows, x - rest, 0)
        # The scale is only a choice of units, so any size that cannot overflow will do at first.
        size = jnp.abs(lax.stop_gradient(x)).max(0, keepdims=True)
        size = jnp.where(size > 0, size, 1)
        variance = jnp.square(x / size).sum(0, keepdims=True) / self.count
        scale = size * jnp.sqrt(jnp.where(variance > 0, variance, 1))
        self.z, self.mean, self.scale = x / scale, (rough + rest)[0], scale[0]

    def summary(self, lags: int, ends_only: bool = False, paired: bool = False) -> Summary:
        z, gaps = self.z, self.count < self.samples
        counts = self.samples - jnp.arange(lags + 1, dtype=z.dtype)

        def restrict(_: tuple[Array, Array]) -> tuple[Array, Array]:
            present = jnp.ones(len(z), bool) if self.present is None else self.present
            used = usable_anchors(present, lags, ends_only)
            return jnp.where(used[:, None], z, 0), jnp.full_like(counts, used.sum())

        anchors = z
        if paired:
            anchors, counts = restrict((z, counts))
        elif self.present is not None:
            anchors, counts = when(gaps, restrict, (z, counts))
        K = lagged_sums(z, anchors, lags) / counts[:, None, None]
        return Summary(self.mean, self.scale, K, self.count, gaps)

    def grams(self, depth: int) -> Grams:
        z, present = self.z, self.present
        grams = unbroken_grams(lagged_sums(z, z, depth), z[:depth], z[-depth:], len(z))
        if present is None:
            return grams
        return when(self.count < len(z), lambda _: broken_grams(z, present, True, depth), grams)
