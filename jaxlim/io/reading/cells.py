"""What one cell or one name says, taken alone."""

import re
from typing import Literal

from jaxlim.data.time.dates import MONTH_NAMES

Kind = Literal["blank", "number", "date", "text"]

# What stands in a workbook's cell that holds a formula, but not its result.
UNSAVED = "(formula with no saved value)"

BLANKS = frozenset(
    ["", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "nat", "null", "none", "missing",
     "-", "--", "---", "–", "—", ".", "?", UNSAVED]
)  # fmt: skip

# Agencies' marks for a missing value, which among anything but numbers are ordinary words.
MARKS_FOR_MISSING = frozenset(["MM", "M", "Ice", "Eqp", "Ssn", "Bkw", "Dis", "Rat", "Mnt"])

# The minus sign and dashes of word processors, and full-width punctuation.
TYPOGRAPHY = str.maketrans("−–－＋．", "---+.")
GROUP_SPACES = " \u00a0\u202f\u2009'’"


def _number(point: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}{GROUP_SPACES}]\d{{3}})+)"
    digits = rf"(?:{whole}(?:[{point}]\d*)?|[{point}]\d+)"
    return re.compile(rf"[-+]?(?:{digits}(?:[ed][-+]?\d+)?|inf|infinity)", re.IGNORECASE)


# What a number looks like, for each decimal mark.
NUMBER = {".": _number(".", ","), ",": _number(",", ".")}

SEASONS = ["djfmamjjasondj"[i : i + 3] for i in range(12)]
# A three-month season stands for its middle month.
MONTHS = {
    word: i + 1
    for i, name in enumerate(MONTH_NAMES)
    for word in (name, name[:3], name[:4], SEASONS[i])
}

CLOCK = re.compile(
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))? ?(?P<half>[ap]m)? ?"
    r"(?P<zone>z|utc|gmt)? ?(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?",
    re.IGNORECASE,
)
_WORD = f"(?:{'|'.join(MONTHS)})"
STAMP = re.compile(
    r"(?P<date>\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d{4}[-/m]\d\d?|\d\d?[-/]\d{4}|\d{8}(?=[t ])"
    rf"|\d{{4}}年\d\d?月(?:\d\d?日)?|(?:\d{{1,4}}[-/. ]{{0,2}})?{_WORD}(?:[-/., ]{{0,2}}\d\d?)?"
    rf"[-/., ]{{0,2}}\d{{1,4}}|\d{{4}}[-/. ]?{_WORD})(?:(?:t|,? +|_){CLOCK.pattern})?",
    re.IGNORECASE,
)

# The names of time columns, by the part of the time that they hold.
ROLES = {
    "date": "date dates datum fecha yyyymm yyyymmdd yyyymmddhh yearmonth 日期 日付",
    "time": "time times datetime timestamp validtime timeutc datetimeutc zeit 时间",
    "decimal year": "decimalyear decimaldate decyear yearfrac fractionalyear",
    "year": "year years yr yyyy yy jahr année annee año ano anno 年",
    "month": "month months mon mo mth mm mn monat mois mes 月",
    "season": "season seas",
    "day": "day days dd dy da tag jour dia día 日",
    "day of year": "doy dayofyear yday jday",
    "hour": "hour hours hr hh",
    "minute": "minute minutes min mi",
    "second": "second seconds sec ss",
}
_ROLE_OF = {name: role for role, names in ROLES.items() for name in names.split()}

BRACKETED = re.compile(r"[\[(]([^\[\]]*)[\])]$")
_SYMBOL = (
    r"(?:[kmgchdµμn]?(?:m|s|g|w|wh|j|pa|v|a|l|hz|bar|mol|va|var)|[°º] ?[cfkne]?|deg\w*(?: [cfk])?"
    r"|[cfkh%‰1]|mb|pp[mbt]v?|psu|sv|kt|knots|mph|days?|yr|min|units?|celsius|kelvin|percent|utc"
    r"|hours?|hrs?|inch(?:es)?|feet|ft|cfs|met(?:re|er)s?)"
    r"(?:\^?-?\d|[²³])?"
)
UNIT = re.compile(rf"{_SYMBOL}(?:[ /.*·]{_SYMBOL})*", re.IGNORECASE)


def kind(cell: str) -> Kind:
    """Whether a cell holds nothing, a number, a date or time of day, or text."""
    if is_blank(cell):
        return "blank"
    plain = cell.translate(TYPOGRAPHY)
    if NUMBER["."].fullmatch(plain) or NUMBER[","].fullmatch(plain):
        return "number"
    return "date" if STAMP.fullmatch(cell) or CLOCK.fullmatch(cell) else "text"


def is_blank(cell: str) -> bool:
    """Whether a cell is empty, says that it is, or is Fortran's row of stars."""
    return cell.lower() in BLANKS or not cell.strip("*")


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a date."""
    return kind(cell) in ("number", "date")


def is_like(cells: list[str], kinds: list[Kind]) -> bool:
    """Whether a row is data beyond doubt, in a table whose columns are of these kinds."""
    if len(cells) != len(kinds) or not any(map(is_value, cells)):
        return False
    return all(
        usual in ("text", "blank") or kind(cell) in (usual, "blank") or cell in MARKS_FOR_MISSING
        for cell, usual in zip(cells, kinds, strict=True)
    )


def role(name: str) -> str | None:
    """The part of the time that a column of this name holds, if any."""
    return _ROLE_OF.get(re.sub(r"[\W_]", "", BRACKETED.sub("", name).lower()))
