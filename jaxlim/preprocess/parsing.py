"""Steps written as text, for the command line."""

import re
from contextlib import suppress
from typing import Any

from jaxlim.errors import InputError
from jaxlim.preprocess.baselines import Cycle, Trend
from jaxlim.preprocess.eofs import EOF
from jaxlim.preprocess.filters import LowPass, RunningMean
from jaxlim.preprocess.scaling import ZScore
from jaxlim.preprocess.step import Step

STEP_NAMES: dict[str, Any] = {
    "cycle": Cycle,
    "trend": Trend,
    "mean": RunningMean,
    "lowpass": LowPass,
    "zscore": ZScore,
    "eof": EOF,
}


def parse(text: str) -> Step:
    """The step that `text` names, such as "cycle=day", "causal-mean=3" or "eof=sst:11,ssh:5".

    A cycle takes its other settings by name: "cycle=base:1991/2020" or "cycle=year,sliding:360".

    Returns:
        The step, ready to pass to a fit.

    Examples:
        >>> jl.preprocess.parse("trend=2")
        Trend(degree=2)
    """
    name, given, word = (part.strip() for part in text.partition("="))
    name = name.lower()
    value = _value(word)
    if name == "cycle" and ":" in word:
        return _cycle(text, word)
    if name == "eof" and ":" in word:
        pairs = [part.rpartition(":") for part in word.split(",")]
        ranks = {field.strip(): _value(rank) for field, _, rank in pairs}
        if "" in ranks or len(ranks) < len(pairs):
            raise InputError(f"{text!r} must name each field once, as in eof=sst:11,ssh:5.")
        return EOF(ranks)
    options = {"centred": False} if name.startswith("causal-") else {}
    if name == "eof" and isinstance(value, float) and value <= 1:
        return EOF(variance=value)
    try:
        return STEP_NAMES[name.removeprefix("causal-")](*([value] if given else []), **options)
    except (KeyError, TypeError):
        raise InputError(
            f"{text!r} is no preprocessing step. Write cycle[=year|week|day|PERIOD], "
            "cycle=[PERIOD,]base:FIRST/LAST, cycle=[PERIOD,]sliding:LENGTH, "
            "trend[=DEGREE], [causal-]mean=WIDTH, [causal-]lowpass=PERIOD, zscore, eof=RANK, "
            "eof=SHARE or eof=FIELD:RANK,FIELD:RANK."
        ) from None


def _cycle(text: str, word: str) -> Cycle:
    """A cycle with named settings, after any period."""
    settings: dict[str, Any] = {}
    for part in word.split(","):
        key, _, value = (part if ":" in part else f"period:{part}").partition(":")
        key = key.strip().lower()
        if key in settings or key not in ("period", "harmonics", "base", "sliding"):
            raise InputError(
                f"{text!r} must give each of the period, base, sliding and harmonics at most once, "
                "as in cycle=year,base:1991/2020 or cycle=sliding:360,harmonics:2."
            )
        settings[key] = _ends(value.strip()) if key == "base" else _value(value.strip())
    return Cycle(**settings)


def _ends(word: str) -> tuple[Any, ...]:
    """The ends of a base period, written as 1991-2020 or as 1991-03/2020-02."""
    years = re.fullmatch(r"(\d{3,4})-(\d{3,4})", word)
    ends = years.groups() if years else word.split("/")
    if len(ends) != 2:
        raise InputError(f"A base period is written FIRST/LAST, as in 1991/2020, not {word!r}.")
    return tuple(end if isinstance(_value(end), str) else _value(end) for end in ends)


def _value(word: str) -> Any:
    for kind in int, float:
        with suppress(ValueError):
            return kind(word)
    return word.lower()
