"""From the text after a flag to its value. argparse names these functions in its messages."""

import argparse
import math
from typing import Any, NamedTuple

from jaxlim.data.cycle import NAMED_PERIODS
from jaxlim.errors import InputError
from jaxlim.preprocess import parse


class Span(NamedTuple):
    """Two times, written as `START:END`."""

    start: float
    end: float


def time(text: str) -> float:
    """A number, or a fraction such as 1/12."""
    top, slash, bottom = text.partition("/")
    if slash and not float(bottom):
        raise ValueError(text)
    return float(top) / float(bottom if slash else 1)


def period(text: str) -> float | str:
    """A time, or the name of a cycle of the calendar."""
    return text.lower() if text.lower() in NAMED_PERIODS else time(text)


def time_or_span(text: str) -> float | Span:
    """A time, or two with a colon between them."""
    start, colon, end = text.partition(":")
    if not colon:
        return time(text)
    span = Span(time(start), time(end))
    if not -math.inf < span.start <= span.end < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} must run from a time to a later one")
    return span


def window(text: str) -> Any:
    """What each sample is a mean of: a time or a span, or `NAME=` either for one variable."""
    name, equals, value = text.rpartition("=")
    found = time_or_span(value)
    plain = tuple(found) if isinstance(found, Span) else found
    return {name: plain} if equals else plain


def step(text: str) -> Any:
    """A step of preprocessing."""
    try:
        return parse(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error).rstrip(".")) from None


def seed(text: str) -> int:
    """A seed that JAX takes in either precision."""
    if not text.isdecimal() or int(text) >= 2**31:
        raise argparse.ArgumentTypeError(f"{text!r} is no whole number from 0 to {2**31 - 1}")
    return int(text)
