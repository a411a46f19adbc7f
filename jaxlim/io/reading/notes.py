"""What the titles, comments and footers of a table say about its missing values."""

import re
from collections.abc import Iterable

import numpy as np

from jaxlim.data.missing_codes import is_usual

_NUMBER = r"[-+]?\d+(?:\.\d*)?(?:e[-+]?\d+)?"
MENTION = re.compile(r"missing|fill[ _]?value|no[ _-]?data|undef", re.IGNORECASE)
ANY_NUMBER = re.compile(rf"(?<![\w.-]){_NUMBER}(?![\w%-]|\.\d)", re.IGNORECASE)
DEFINITION = re.compile(
    rf"(?:missing|fill|no[ _-]?data)[ _]?(?:value|code)\s*[=:]\s*({_NUMBER})", re.IGNORECASE
)


def stated_codes(notes: Iterable[str]) -> list[float]:
    """The codes that these lines state, as in `Missing Value= 1.E36 or 999`."""
    codes = []
    for note in filter(MENTION.search, notes):
        # Such a line may also give a year or a count of gaps, which is no code.
        numbers = np.array([float(number) for number in ANY_NUMBER.findall(note)])
        codes += list(numbers[is_usual(numbers)])
        codes += [float(number) for number in DEFINITION.findall(note)]
    return codes
