"""`projected_dmd`: dynamic mode decomposition."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxlim import _arguments, limits
from jaxlim._jax.compile import program
from jaxlim._jax.control import is_traced
from jaxlim._jax.lengths import SHORTEST, bucket, pad_rows
from jaxlim._jax.product import mm
from jaxlim._result import AbstractResult
from jaxlim.data import checks
from jaxlim.data.series import as_series
from jaxlim.encoding.arguments import as_table, require_dt
from jaxlim.errors import InputError, NyquistError
from jaxlim.fitting.status import Status
from jaxlim.linalg import logm
from jaxlim.linalg.dense import Matrix, Scalar
from jaxlim.linalg.symmetric import eigh
from jaxlim.models.eigenmodes import Modes, arrange, eigenmodes


class DMD(AbstractResult):
    """`dx/dt = A x`, fitted by least squares within the leading principal components.

    Attributes:
        basis: the orthonormal components, `(n, rank)`.
        reduced: `A` in that basis, `(rank, rank)`.
        energy: the share of the variance in each component.

    Examples:
        >>> x = np.exp(-0.5 * np.arange(10))
        >>> print(np.round(jl.projected_dmd(x, dt=1, centre=False).modes().decay_times, 3))
        [2.]
    """

    basis: Float[Array, "n rank"]
    reduced: Float[Array, "rank rank"]
    energy: Float[Array, " rank"]
    time_unit: str = eqx.field(static=True, default="")
    layout: Any = eqx.field(static=True, default=None, repr=False)

    @property
    def A(self) -> Matrix:
        """The dynamics in the variables of the data, `(n, n)`."""
        return mm(self.basis, self.reduced, self.basis.T)

    @property
    def ok(self) -> Bool[Array, ""]:
        """Whether there is a real `A`: the data have the rank, and no Nyquist mode."""
        return jnp.isfinite(self.reduced).all((-2, -1))

    def modes(self) -> Modes:
        """The dynamic modes, in the variables of the data."""
        found = eigenmodes(self.reduced)
        patterns = mm(self.basis.astype(found.patterns.dtype), found.patterns)
        return arrange(found.eigenvalues, patterns).labelled(self.layout, self.time_unit)


def projected_dmd(x: Any, dt: Any = None, rank: int | None = None, *, centre: bool = True) -> DMD:
    """Projected DMD. At full rank and centred, its `A` is that of `fit_white(x, paired=True)`.

    Args:
        x, dt: as for `fit_white`, with one series. There may be more variables than times.
        rank: how many principal components to keep. Default all.
        centre: remove the mean first. DMD often does not; `A` is then no Jacobian.

    Returns:
        A `DMD`, with `A` and its modes.

    Examples:
        >>> x = np.exp(-0.5 * np.arange(10))
        >>> print(np.round(jl.projected_dmd(x, dt=1, centre=False).A, 3))
        [[-0.5]]
    """
    unit = ""
    layout = None
    if not is_traced(x):
        series = as_series(x, None if is_traced(dt) else dt)
        x = series.values
        unit = series.time_unit
        dt = series.dt if dt is None else dt
        layout = series.layout if series.labelled else None
        limits.check_bytes(4 * x.nbytes, "The snapshots", "Use a shorter series.")
        if np.isnan(checks.check_finite([x], series.layout.names)[0]).any():
            raise InputError("A column is all NaN. Drop it, or reduce a grid with land to EOFs.")
        if centre:  # before any rounding to float32
            x = np.asarray(x) - np.nanmean(x, axis=0)
    rows = len(x)
    if not is_traced(x) and (rows >= SHORTEST or x.shape[1] < SHORTEST):  # not a few large maps
        x = pad_rows(x, bucket(rows, fine=True), np.nan)
    x = as_table(x)
    most = min(rows - 1, x.shape[1])
    rank = most if rank is None else _arguments.whole(rank, "rank")
    if not 0 < rank <= most:
        raise InputError(
            f"Data of shape {(rows, x.shape[1])} have rank {most} at most, not {rank}."
        )
    limits.check_variables(rank)
    found = _projected_dmd(x, jnp.asarray(require_dt(dt), x.dtype), rank, bool(centre))
    if not is_traced(found) and not found.ok:
        if not found.energy[-1] > 200 * np.finfo(x.dtype).eps * found.energy[0]:
            raise InputError(f"The data have a rank below {rank}. Lower rank=, or z-score them.")
        raise NyquistError(Status.NYQUIST.message)
    return replace(found, time_unit=unit, layout=layout)


@program(static=("rank", "centre"))
def _projected_dmd(x: Float[Array, "time n"], dt: Scalar, rank: int, centre: bool) -> DMD:
    """`log(Uᵀ Y V Σ⁻¹) / dt`, where `X = U Σ Vᵀ`, over the pairs of rows that are complete."""
    present = ~jnp.isnan(x).any(1, keepdims=True)
    x = jnp.where(present, x, 0)
    if centre:
        x = x - x.sum(0, keepdims=True) / present.sum(dtype=x.dtype)
    x = x / jnp.abs(jax.lax.stop_gradient(x)).max()
    paired = present[:-1] & present[1:]
    X = jnp.where(paired, x[:-1], 0)
    Y = jnp.where(paired, x[1:], 0)

    wide = X.shape[1] > len(X)  # then the method of snapshots is the cheaper
    values, vectors = eigh(mm(X, X.T) if wide else mm(X.T, X))
    energy = values[::-1][None, :rank]
    vectors = vectors[:, ::-1][:, :rank]
    basis = mm(X.T, vectors) / jnp.sqrt(energy) if wide else vectors
    propagator = mm(mm(Y, basis).T, mm(X, basis)) / energy
    resolved = energy[0, -1] > 100 * jnp.finfo(x.dtype).eps * energy[0, 0]
    return DMD(basis, jnp.where(resolved, logm(propagator) / dt, jnp.nan), energy[0] / values.sum())
