"""Steps that change the variables: z-scores and empirical orthogonal functions."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar

import numpy as np

from jaxlim.data.layout import Coordinate, Layout
from jaxlim.errors import DataWarning, InputError, warn
from jaxlim.preprocess.step import State, Step, column_means


@dataclass(frozen=True)
class ZScore(Step):
    """Give each column mean 0 and standard deviation 1. A constant column becomes 0."""

    uses_time: ClassVar[bool] = False

    def learn(self, state: State, x: np.ndarray, samples: np.ndarray) -> dict[str, np.ndarray]:
        mean = column_means(x)
        scale = np.sqrt(column_means((x - mean) ** 2))
        return {"mean": mean, "scale": np.where(scale == 0, 1, scale)}

    def apply(self, state: State, x: np.ndarray, samples: np.ndarray) -> np.ndarray:
        return (x - state.learnt["mean"]) / state.learnt["scale"]

    def expand(self, state: State, y: np.ndarray) -> np.ndarray:
        return y * state.learnt["scale"]

    def baseline(self, state: State, samples: np.ndarray) -> np.ndarray:
        return state.learnt["mean"]

    def output(self, state: State) -> Layout:
        fields = tuple(replace(field, units="1") for field in state.layout.fields)
        return replace(state.layout, units=("1",) * len(state.layout.names), fields=fields)


@dataclass(frozen=True)
class EOF(Step):
    """Project on the leading empirical orthogonal functions (principal components).

    Columns that are all NaN (land) are left out, and a row with any other gap stays a gap.
    The largest weighted loading of each function is positive.

    Args:
        rank: How many to keep.
        variance: Or keep the fewest that hold this share of the variance. With neither, all
            that hold any are kept.
        weighted: Weigh the points of a grid by sqrt(cos(latitude)), if it has latitudes.
    """

    rank: int | None = None
    _: KW_ONLY
    variance: float | None = None
    weighted: bool = True
    uses_time: ClassVar[bool] = False

    def __post_init__(self) -> None:
        share = isinstance(self.rank, float) and 0 < self.rank < 1
        if self.variance is not None:
            self._require("variance", float)
        if share or (self.variance is not None and (self.rank is not None or self.variance > 1)):
            raise InputError(
                "Give EOF either a rank, as in EOF(10), or a share of the variance up to 1, as "
                "in EOF(variance=0.9)."
            )
        if self.rank is not None:
            self._require("rank", int)
        object.__setattr__(self, "weighted", bool(self.weighted))

    def learn(self, state: State, x: np.ndarray, samples: np.ndarray) -> dict[str, np.ndarray]:
        sea = ~np.isnan(x).all(axis=0)
        complete = x[np.ix_(_complete_rows(x, sea, state.layout), sea)]
        mean = column_means(complete)
        anomalies = complete - mean
        weights = _weights(state.layout)[sea] if self.weighted else np.ones(sea.sum())
        if np.isnan(weights).any():
            raise InputError(
                "Some latitudes are missing, or not between -90 and 90 degrees. Correct them, or "
                "use EOF(..., weighted=False)."
            )
        U, s, Vt = np.linalg.svd(anomalies * weights, full_matrices=False)

        available = int((s > s[0] * max(complete.shape) * np.finfo(float).eps).sum())
        if (self.rank or 1) > available:
            raise InputError(
                f"The data ({len(complete)} complete rows of {sea.sum()} columns) vary in only "
                f"{available} independent patterns, too few for {self}. Ask for fewer."
            )
        shares = s**2 / (s**2).sum()
        enough = (
            np.searchsorted(shares.cumsum(), self.variance - 1e-12) if self.variance else len(s)
        )
        rank = self.rank or min(int(enough) + 1, available)

        # The first of the loadings that tie for largest, so that rounding cannot flip a sign.
        size = np.abs(Vt[:rank])
        largest = (size >= (1 - 1e-6) * size.max(axis=1, keepdims=True)).argmax(axis=1)
        signs = np.sign(Vt[np.arange(rank), largest])[:, None]

        rows = {
            "mean": mean,
            "projection": signs * Vt[:rank] * weights,
            # By regression, which unlike Vt / weights holds at the poles.
            "patterns": signs * (U[:, :rank] / s[:rank]).T @ anomalies,
        }
        rows["discarded"] = (anomalies - signs.T * U[:, :rank] * s[:rank] @ rows["patterns"]).std(0)
        learnt = {name: np.full((*a.shape[:-1], len(sea)), np.nan) for name, a in rows.items()}
        for name, values in rows.items():
            learnt[name][..., sea] = values
        return learnt | {"explained_variance": shares[:rank]}

    def apply(self, state: State, x: np.ndarray, samples: np.ndarray) -> np.ndarray:
        mean = state.learnt["mean"]
        sea = ~np.isnan(mean)
        return (x[:, sea] - mean[sea]) @ state.learnt["projection"][:, sea].T

    def expand(self, state: State, y: np.ndarray) -> np.ndarray:
        return y @ state.learnt["patterns"]

    def baseline(self, state: State, samples: np.ndarray) -> np.ndarray:
        return state.learnt["mean"]

    def output(self, state: State) -> Layout:
        rank, units = len(state.learnt["patterns"]), set(state.layout.units)
        unit = units.pop() if len(units) == 1 else ""
        return Layout.table([f"PC{k + 1}" for k in range(rank)], [unit] * rank)


def _complete_rows(x: np.ndarray, sea: np.ndarray, layout: Layout) -> np.ndarray:
    """The rows with no gap at sea. If a few columns spoil most rows, say which is worst."""
    gaps = np.isnan(x) & sea[None, :]
    complete, observed = ~gaps.any(axis=1), ~np.isnan(x).all(axis=1)
    if complete.sum() < max(2, observed.sum() / 2):
        counts = gaps[observed].sum(axis=0)
        message = f"EOFs need complete rows, and only {complete.sum()} of {observed.sum()} are."
        if counts.any():
            message += (
                f" Column {layout.names[counts.argmax()]!r} has the most gaps, {counts.max()}. "
                "Fill such columns, or mask them at all times."
            )
        if complete.sum() < 2:
            raise InputError(message)
        warn(message, DataWarning)
    return complete


def _weights(layout: Layout) -> np.ndarray:
    """sqrt(cos(latitude)) for each column, and 1 where there is no latitude."""
    weights = [np.ones(0 if layout.gridded else len(layout.names))]
    for field in layout.fields:
        found = next(filter(_is_latitude, field.coords), None)
        degrees = field.spread(found).astype(float) if found else np.zeros(field.size)
        degrees[~(np.abs(degrees) <= 90)] = np.nan  # a fill value, harmless on land
        weights.append(np.sqrt(np.cos(np.deg2rad(degrees))))
    return np.concatenate(weights)


def _is_latitude(coordinate: Coordinate) -> bool:
    words = {coordinate.name.lower(), *(value.lower() for _, value in coordinate.attrs)}
    known = {"lat", "lats", "latitude", "nav_lat", "degrees_north", "degree_north", "degrees_n"}
    return bool(words & known) and np.dtype(coordinate.dtype).kind in "iuf"
