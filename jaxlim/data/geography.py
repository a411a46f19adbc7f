"""What a coordinate of a grid is, by the marks of the CF conventions or by its usual names."""

import re
from collections.abc import Mapping
from typing import Any

CF_MARKS = ("units", "standard_name", "long_name", "axis")  # the attributes that tell
_LENGTH = re.compile(r"(\d+ ?)?(k?m|(kilo)?met(er|re)s?)")
_NAMES = {
    "area": r"(cell_?|grid_?|t)?area(_?cell[ao]?|_t)?",
    "rotated latitude": r"rlat",
    "latitude": r"(nav_|geo|grid_|[xtuc])?lat(s|itudes?|cell)?(_\w+|\d)?",
    "longitude": r"(nav_|geo|grid_|[xtuc])?lon(s|g|gitudes?|cell)?(_\w+|\d)?",
}
_STANDARD = {
    "cell_area": "area",
    "grid_latitude": "rotated latitude",
    "grid_longitude": "",
    "latitude": "latitude",
    "longitude": "longitude",
    "projection_x_coordinate": "projected",
    "projection_y_coordinate": "projected",
}


def meaning(name: Any, attrs: Mapping[str, Any]) -> str:
    """One of "latitude", "longitude", "rotated latitude", "projected" and "area", or else ""."""
    units, standard, long, axis = (str(attrs.get(key, "")).strip().lower() for key in CF_MARKS)
    name = str(name).lower()
    if standard in _STANDARD:
        return _STANDARD[standard]
    if _LENGTH.fullmatch(units):
        planar = axis in ("x", "y") or re.fullmatch(r"[xy](c|grid)?|northing|easting|lat|lon", name)
        return "projected" if planar else ""
    named = next((kind for kind, form in _NAMES.items() if re.fullmatch(form, name)), "")
    if named == "rotated latitude":
        return named
    found = re.fullmatch(r"deg(?:rees?)?[_ ]?(n|north|e|east)", units)
    if found:
        return "latitude" if found[1][0] == "n" else "longitude"
    if long in ("latitude", "longitude"):
        return long
    if axis in ("x", "y") and units.startswith("deg"):
        return "latitude" if axis == "y" else "longitude"
    return named
