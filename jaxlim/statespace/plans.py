"""Which stretches of a model's cycle each step and each lead crosses.

This is bookkeeping on the host, with time in samples.
"""

import math
from functools import lru_cache
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxlim._jax.control import is_traced
from jaxlim.errors import InputError

if TYPE_CHECKING:
    from jaxlim.statespace.sampling import Sampling


class Plan(NamedTuple):
    """Stretches of time, cut into pieces within which the system is constant.

    Equal pieces and equal stretches stand once, so each is computed once.
    """

    part: Any  # (piece,): the part of the cycle in which it lies
    duration: Any  # (piece,)
    weight: Any  # (piece, 1 or n): the rate at which it adds each variable to its mean
    pieces: Any  # (stretch, k): those of each stretch in order, padded with an empty piece
    index: Any  # the stretches that were asked for, in any shape


class _Piece(NamedTuple):
    """One row of a plan."""

    part: int
    duration: float
    weight: tuple[float, ...]


def plan_stretches(sampling: "Sampling", parts: int, starts: Any, durations: Any) -> Plan:
    """The plan for stretches that begin at `starts`, each with a mean taken over its end."""
    starts, durations = np.broadcast_arrays(np.asarray(starts, float), np.asarray(durations, float))
    in_cycle = starts % sampling.length if sampling.length else 0 * starts
    asked = np.stack([in_cycle, durations], -1).reshape(-1, 2).round(10)
    asked, inverse = np.unique(asked, axis=0, return_inverse=True)

    pieces: dict[_Piece, int] = {}
    stretches: dict[tuple[int, ...], int] = {}
    index = []
    for start, duration in asked.tolist():
        cut = _cut(sampling, parts, start, start + duration)
        stretch = tuple(pieces.setdefault(piece, len(pieces)) for piece in cut)
        index.append(stretches.setdefault(stretch, len(stretches)))

    longest = max(map(len, stretches))
    empty = 0
    if min(map(len, stretches)) < longest:
        empty = pieces.setdefault(_Piece(0, 0.0, (0.0,) * len(sampling.spans)), len(pieces))
    return Plan(
        part=np.array([piece.part for piece in pieces], np.int32),
        duration=np.array([piece.duration for piece in pieces]),
        weight=np.array([piece.weight for piece in pieces]),
        pieces=np.array(
            [[*each, *[empty] * (longest - len(each))] for each in stretches], np.int32
        ),
        index=np.array(index, np.int32)[inverse].reshape(starts.shape),
    )


def _cut(sampling: "Sampling", parts: int, start: float, end: float) -> list[_Piece]:
    """A stretch, cut where a part of the cycle ends, and where a mean opens or closes."""
    size = sampling.length / parts
    spans = [(end + span.start, end + span.end) for span in sampling.spans]
    cuts = [time for span in spans for time in span]
    if parts > 1:
        cuts += [size * k for k in range(math.floor(start / size), math.ceil(end / size))]

    edges = [start]
    for cut in sorted(cuts):
        if edges[-1] + 1e-8 < cut < end - 1e-8:
            edges.append(cut)

    pieces = []
    for left, right in pairwise([*edges, end]):
        middle = (left + right) / 2
        part = int(middle / size) % parts if size else 0
        weight = tuple(
            1 / span.length if span.length and opens < middle <= closes else 0.0
            for span, (opens, closes) in zip(sampling.spans, spans, strict=True)
        )
        pieces.append(_Piece(part, round(right - left, 10), weight))
    return pieces


def slot_times(sampling: "Sampling") -> np.ndarray:
    """The time into the cycle of the state at a row in each slot."""
    return sampling.origin + sampling.delay + sampling.spacing * np.arange(sampling.slots)


@lru_cache(maxsize=32)
def plan_steps(sampling: "Sampling", parts: int) -> Plan:
    """From each slot to the next row, and in a cycle also to the next slot: `(1 or 2, slot)`."""
    durations = [[1.0], [sampling.spacing]] if sampling.length else [[1.0]]
    return plan_stretches(sampling, parts, slot_times(sampling)[None, :], durations)


class LeadPlan(NamedTuple):
    """The way to each lead, in rising order: on from the lead before, or afresh from the start."""

    plan: Plan  # its index is (lead, stretch, slot)
    idle: Any  # (lead, stretch): padding, which changes nothing
    afresh: Any  # (lead,)
    rank: Any  # (lead,): the place in rising order of each lead, as it was given


def plan_leads(sampling: "Sampling", parts: int, leads: Any, *, chained: bool = False) -> LeadPlan:
    """The plan for leads in samples. If `chained`, each goes on from the last, as a path does.

    Only those of stationary snapshots may be traced.
    """
    if not sampling.length and not sampling.intervals:
        order = leads.argsort()
        durations = leads[order]
        index = np.arange(len(leads), dtype=np.int32)
        if chained:
            durations = durations - durations[index - 1] * (index > 0).astype(durations.dtype)
        plan = Plan(
            0 * index, durations, 0.0 * index[:, None], index[:, None], index[:, None, None]
        )
        idle = np.zeros((len(leads), 1), bool)
        afresh = np.full(len(leads), not chained)
        return LeadPlan(plan, idle, afresh, order.argsort())
    if is_traced(leads):
        raise InputError(
            "For means or a periodic model, the leads and dt set the shape of arrays, so they "
            "cannot be traced. Pass Python numbers: close over them, or mark them static."
        )
    return _plan_leads(sampling, parts, tuple(np.asarray(leads, float).tolist()), chained)


@lru_cache(maxsize=32)
def _plan_leads(
    sampling: "Sampling", parts: int, given: tuple[float, ...], chained: bool
) -> LeadPlan:
    leads = np.array(given)
    leads = np.where(np.isclose(leads, np.rint(leads), rtol=1e-5, atol=0), np.rint(leads), leads)
    order = np.argsort(leads, kind="stable")
    count = max(sampling.intervals, 1)

    def overlaps(gap: float) -> bool:
        """Whether means so far apart share part of an interval."""
        return abs(gap - round(gap)) > 1e-8 and gap < count - 1 + sampling.width

    starts = []
    durations = []
    afresh = []
    last = 0.0
    for lead in leads[order].tolist():
        afresh.append(not chained and (not sampling.length or overlaps(lead - last)))
        last = 0.0 if afresh[-1] else last
        gap = lead - last
        if overlaps(gap):
            raise InputError(
                f"A lead of {lead:g} samples asks for a mean that overlaps part of the one "
                f"{gap:g} samples before it. Use leads that are multiples of dt."
            )
        # One stretch, and then single samples until every mean that a row holds is new.
        singles = min(count - 1, max(math.ceil(gap - 1e-8) - 1, 0))
        lengths = [0.0] * (count - 1 - singles) + [gap - singles] + [1.0] * singles
        durations.append(lengths)
        starts.append(last + np.cumsum([0.0, *lengths[:-1]]))
        last = lead
    whole = np.floor(np.array(starts) + 1e-8)
    times = slot_times(sampling)[sampling.ahead(whole)] + (starts - whole)[..., None]
    plan = plan_stretches(sampling, parts, times, np.array(durations)[..., None])
    return LeadPlan(plan, np.array(durations) == 0, np.array(afresh), np.argsort(order))
