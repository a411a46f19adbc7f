"""The units of variables, which files spell in many ways."""

import re

_SPELLINGS = {
    "degC": r"(°|deg(rees?)?) ?(c|celsius)|celsius|℃",
    "K": r"(°|deg(rees?)?) ?(k|kelvin)|kelvins?",
    "m": r"met(er|re)s?",
    "hPa": r"mb|mbar|millibars?",
    "%": r"percent",
}


def units_differ(one: str, other: str) -> bool:
    """Whether both units are stated, and are not one unit in two spellings."""
    return bool(one and other) and one != other and _spelt_plainly(one) != _spelt_plainly(other)


def _spelt_plainly(unit: str) -> str:
    """A unit as CF writes it: "W/m^2" and "W m**-2" are both "W m-2"."""
    unit = unit.strip().replace("_", " ")
    for plain, spellings in _SPELLINGS.items():
        if re.fullmatch(spellings, unit, re.IGNORECASE):
            return plain
    unit = re.sub(r"\*\*|\^", "", unit).replace("²", "2")
    return re.sub(r" ?/ ?([a-zA-Z]+)(\d*)", lambda over: f" {over[1]}-{over[2] or 1}", unit)
