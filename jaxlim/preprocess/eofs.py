"""The step that projects on empirical orthogonal functions."""

import numbers
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from jaxlim.data.layout import Layout, listed
from jaxlim.errors import DataWarning, InputError, warn
from jaxlim.preprocess.areas import as_areas, cell_areas
from jaxlim.preprocess.eof_gaps import estimated_pcs
from jaxlim.preprocess.eof_learning import learn_group, learnt_of
from jaxlim.preprocess.step import PIECE, State, Step, weighted_sums

MANY_MAPS = 0.05  # of the training: if more than these lose a PC, the user is told


@dataclass(frozen=True)
class EOF(Step):
    """Project on the leading empirical orthogonal functions (principal components).

    Columns that are all NaN (land) are left out. A map with other gaps gives the components that
    its cells can tell, and NaN for the rest. The largest weighted loading of each function is
    positive.

    Args:
        rank: How many to keep. A dict, such as `{"sst": 11, "ssh": 5}`, gives each field EOFs of
            its own, and scales it to unit total variance. A value below 1 there is a share of
            that field's variance.
        variance: Or keep the fewest that hold this share of the variance. With neither, all
            that hold any are kept.
        weighted: Weigh the variance at each point of a grid by the area of its cell.
        weights: Those areas, in any unit, in place of the ones that the grid implies: an array or
            DataArray on the grid, the name of a coordinate, or a dict of these by field.

    Examples:
        >>> x = np.random.default_rng(0).normal(size=(100, 8))
        >>> jl.preprocess.fit(jl.preprocess.EOF(2), x).transform(x).shape
        (100, 2)
    """

    rank: Any = None
    _: KW_ONLY
    variance: float | None = None
    weighted: bool = True
    weights: Any = field(default=None, repr=False)
    uses_time: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if self.variance is not None:
            self._require("variance", float)
        both = self.variance is not None and (self.rank is not None or self.variance > 1)
        if _is_share(self.rank) or both:
            raise InputError(
                "Give EOF either a rank, as in EOF(10), or a share of the variance up to 1, as "
                "in EOF(variance=0.9)."
            )
        if isinstance(self.rank, Mapping | list | tuple):
            object.__setattr__(self, "rank", _ranks_by_field(self.rank))
        elif self.rank is not None:
            self._require("rank", int)
        object.__setattr__(self, "weighted", bool(self.weighted))
        if self.weights is not None:
            if not self.weighted:
                raise InputError("EOF was given weights= and weighted=False. Leave one out.")
            object.__setattr__(self, "weights", as_areas(self.weights))

    @property
    def by_field(self) -> bool:
        """Whether each field has EOFs of its own."""
        return isinstance(self.rank, tuple)

    def learn(self, state: State, x: np.ndarray, samples: np.ndarray) -> dict[str, np.ndarray]:
        sea = ~np.isnan(x).all(axis=0)
        areas = cell_areas(state.layout, self.weights)[0] if self.weighted else np.ones(len(sea))
        if np.isnan(areas[sea]).any():
            raise InputError(
                "Some latitudes are missing or not between -90 and 90 degrees, or some cell areas "
                "are missing. Correct them, or use EOF(..., weighted=False)."
            )
        parts = []
        for what, own, keep in self._groups(state.layout):
            columns = np.arange(len(sea))[own][sea[own]]
            rank_of = partial(self._rank, keep=keep, what=what)
            parts.append(learn_group(x, columns, np.sqrt(areas[columns]), rank_of, self.by_field))
        learnt = learnt_of(parts, sea)
        if (np.isnan(x).any(axis=0) & sea).any():
            self._warn_of_lost_maps(replace(state, learnt=learnt), x, samples)
        return learnt

    def apply(self, state: State, x: np.ndarray, samples: np.ndarray) -> np.ndarray:
        learnt = state.learnt
        sea = ~np.isnan(learnt["mean"])
        projection = np.nan_to_num(learnt["projection"])
        pcs = np.empty((len(x), len(projection)))
        size = max(PIECE // len(sea), 1)
        for start in range(0, len(x), size):
            anomalies = x[start : start + size] - learnt["mean"]
            missing = np.isnan(anomalies)
            anomalies[missing] = 0
            piece = anomalies @ projection.T
            gaps = missing & sea[None, :]
            gappy = gaps.any(axis=1)
            if "spread" not in learnt:  # a file from before format 3
                piece[gappy] = np.nan
            elif gappy.any():
                piece[gappy] = estimated_pcs(piece[gappy], gaps[gappy], learnt)
            pcs[start : start + size] = piece
        return pcs

    def expand(self, state: State, y: np.ndarray) -> np.ndarray:
        patterns = state.learnt["patterns"]
        return weighted_sums(y, patterns) if np.isnan(y).any() else y @ patterns

    def baseline(self, state: State, samples: np.ndarray) -> np.ndarray:
        return state.learnt["mean"]

    def output(self, state: State) -> Layout:
        if self.by_field:
            kept = self._shares(state).items()
            names = [f"{name}_PC{k + 1}" for name, shares in kept for k in range(len(shares))]
            return Layout.table(names, ["1"] * len(names))
        rank = len(state.learnt["patterns"])
        units = set(state.layout.units)
        unit = units.pop() if len(units) == 1 else ""
        return Layout.table([f"PC{k + 1}" for k in range(rank)], [unit] * rank)

    def notes(self, state: State) -> tuple[str, ...]:
        notes = []
        if not self.weighted and state.layout.gridded:
            notes.append("The EOFs have no area weights, as asked.")
        if self.weighted and "ranks" in state.learnt:  # older files may have had other weights
            notes += cell_areas(state.layout, self.weights)[1]
        for name, shares in self._shares(state).items() if self.by_field else ():
            notes.append(f"{len(shares)} EOF(s) hold {shares.sum():.1%} of the variance of {name}.")
        return tuple(notes)

    def _shares(self, state: State) -> dict[str, np.ndarray]:
        ends = np.cumsum(state.learnt["ranks"]).astype(int)
        shares = np.split(state.learnt["explained_variance"], ends[:-1])
        return dict(zip(dict(self.rank), shares, strict=True))

    def _groups(self, layout: Layout) -> list[tuple[str, slice, float | None]]:
        """The columns that share EOFs: their name in a message, their place, and what to keep."""
        if not self.by_field:
            return [("The data", slice(0, len(layout.names)), self.rank)]
        columns = layout.columns_by_variable()
        ranks = dict(self.rank)
        unknown = [name for name in ranks if name not in columns]
        if unknown:
            raise InputError(
                f"EOF names the field {listed(unknown)}, but the data have {listed(list(columns))}."
                " Correct the name, or pass the fields as one xarray Dataset."
            )
        left = [name for name in columns if name not in ranks]
        if left:
            raise InputError(
                f"EOF has no rank for the field {listed(left)}. Give one, or drop the field."
            )
        return [(f"The values of {name!r}", columns[name], ranks[name]) for name in ranks]

    def _warn_of_lost_maps(self, state: State, x: np.ndarray, samples: np.ndarray) -> None:
        """Warn if many maps of a field have data, but too few to tell all of its PCs."""
        ends = np.cumsum(state.learnt["ranks"])
        unknown = np.split(np.isnan(self.apply(state, x, samples)), ends[:-1], axis=1)
        for (_, columns, _), own in zip(self._groups(state.layout), unknown, strict=True):
            missing = np.isnan(x[:, columns])
            observed = ~missing.all(axis=1)
            lost = observed & own.any(axis=1)
            if lost.sum() > MANY_MAPS * observed.sum():
                gaps = missing[lost].sum(axis=0) * ~missing.all(axis=0)
                warn(
                    f"{lost.sum()} of {observed.sum()} maps lack so much that some of their PCs "
                    f"are gaps. Column {state.layout.names[columns][gaps.argmax()]!r} has the most "
                    f"gaps, {gaps.max()}. Mask such columns at all times, or give a field that "
                    "starts late its own EOFs, with a dict of ranks.",
                    DataWarning,
                )

    def _rank(self, sizes: np.ndarray, shape: tuple[int, ...], keep: Any, what: str) -> int:
        """How many EOFs to keep of data of this shape, whose singular values are `sizes`."""
        available = int((sizes > sizes.max(initial=0) * max(shape) * np.finfo(float).eps).sum())
        rank = None if _is_share(keep) else keep
        share = keep if _is_share(keep) else self.variance
        if (rank or 1) > available:
            raise InputError(
                f"{what} ({shape[0]} usable rows of {shape[1]} columns) vary in only "
                f"{available} independent patterns, too few for {self}. Ask for fewer."
            )
        if rank or not share:
            return rank or available
        held = np.cumsum(sizes**2) / (sizes @ sizes)
        return min(int(np.searchsorted(held, share - 1e-12)) + 1, available)


def _is_share(value: Any) -> bool:
    return isinstance(value, float) and 0 < value < 1


def _ranks_by_field(ranks: Any) -> tuple[tuple[str, float], ...]:
    """A dict of ranks as pairs, which can be hashed and saved."""
    try:
        pairs = dict(ranks).items()
    except (TypeError, ValueError):
        pairs = {}.items()
    if not pairs:
        raise InputError(
            f"EOF's rank must be an integer, or a dict such as {{'sst': 11, 'ssh': 5}}, not "
            f"{ranks!r}."
        )
    for name, rank in pairs:
        whole = isinstance(rank, numbers.Integral) and rank is not True and int(rank) > 0
        if not whole and not _is_share(rank):
            raise InputError(
                f"EOF's rank for {name!r} must be an integer of 1 or more, or a share of the "
                f"variance below 1, not {rank!r}."
            )
    return tuple((str(name), float(r) if _is_share(r) else int(r)) for name, r in pairs)
