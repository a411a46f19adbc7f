"""Units of time."""

import re

SECONDS = {
    "year": 365.25 * 86_400,
    "month": 365.25 * 86_400 / 12,
    "week": 7 * 86_400.0,
    "day": 86_400.0,
    "hour": 3600.0,
    "minute": 60.0,
    "second": 1.0,
    "millisecond": 1e-3,
}
MONTH = SECONDS["month"] / SECONDS["day"]
_ALIASES = {
    "yr": "year",
    "yrs": "year",
    "decimal_year": "year",
    "d": "day",
    "h": "hour",
    "hr": "hour",
    "min": "minute",
    "s": "second",
    "sec": "second",
    "ms": "millisecond",
}
_ERA = re.compile(r"(?<=[rs])[ _]?\(?(ce|ad|a\.d\.|c\.e\.)\)?$")


def known_unit(text: str) -> str:
    """The unit of time in a name or in CF's units, or ""."""
    word = _ERA.sub("", text.lower().partition(" since ")[0].strip())
    word = _ALIASES.get(word, word.removesuffix("s"))
    return word if word in SECONDS else ""
