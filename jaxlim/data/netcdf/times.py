"""From counts of days or months since an origin, to dates."""

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from jaxlim.data.gregorian import as_index
from jaxlim.data.time import dates
from jaxlim.data.time.bounds import bounds_name, placed_by_bounds
from jaxlim.data.time.coded import with_exact_times
from jaxlim.errors import FileError

SINCE = re.compile(r"\s*(?P<step>\w+) +since +(?P<date>.*?)(?P<clock>[ T_,]+\d\d?:.*)?", re.I)
IN_MONTHS = re.compile(
    r"\s*(?P<step>month|year)s? since (?P<year>\d+)(?:-(?P<month>\d+))?(?:-(?P<day>\d+))?", re.I
)
AS_NUMBERS = 'Give time="none" to keep them as numbers.'


def with_dates(dataset: xr.Dataset) -> xr.Dataset:
    """Decode CF times, and the "months since" that xarray leaves to its users."""
    for name, variable in dataset.variables.items():
        if isinstance(units := variable.attrs.get("units"), str):
            variable.attrs["units"] = _with_plain_origin(units, required=name in dataset.indexes)
    for name in list(dataset.indexes):
        found = IN_MONTHS.match(str(dataset[name].attrs.get("units")))
        if found:
            dataset = _from_months(dataset, name, found)
    try:
        dataset = xr.decode_cf(dataset, mask_and_scale=False, decode_timedelta=False).load()
    except (ValueError, OverflowError) as error:
        cause = str(error).split(". Try")[0]
        raise FileError(f"The times cannot be read ({cause}). {AS_NUMBERS}") from error
    for name in list(dataset.indexes):
        dataset = with_exact_times(dataset, name)
        if dates.calendar(dataset.indexes[name]):
            dataset = placed_by_bounds(dataset, dataset[name])
    return dataset


def _with_plain_origin(units: str, required: bool) -> str:
    """Units such as `days since 15-JAN-1950`, with the date as CF writes it."""
    units = re.sub(r"( since \d+-\d+-\d+[ T]\d\d?)$", r"\1:00", units)  # or the hour is lost
    found = SINCE.fullmatch(units.strip())
    if found is None:
        return units
    readings = _readings(found["date"])
    if readings is None:
        return units
    if len(readings) == 1:
        year, month, day = readings.pop()
        clock = (found["clock"] or "").lstrip(" T_,")
        return f"{found['step']} since {year:04}-{month:02}-{day:02} {clock}".strip()
    if required:
        raise FileError(
            f"The times are in {units!r}, where the year, the month and the day cannot be told "
            f"apart. Write that date as YYYY-MM-DD in the file. {AS_NUMBERS}"
        )
    return units


def _readings(text: str) -> set[tuple[int, int, int]] | None:
    """Each year, month and day that a date may mean. None if it is in CF's form, or is no date."""
    compact = re.fullmatch(r"(\d{4})(\d\d)(\d\d)?", text)
    if compact:
        return {(int(compact[1]), int(compact[2]), int(compact[3] or 1))}
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|\bof\b|\b(utc|gmt)$", "", text.lower())
    words = re.findall(r"[a-z]+", text)
    fields = re.findall(r"\d+", text)
    named = [k for k, name in enumerate(dates.MONTH_NAMES, 1) if words and _begins(name, words[0])]
    if len(words) != len(named) or not 1 <= len(fields) <= 3 - len(named):
        return None
    long = [place for place, field in enumerate(fields) if len(field) > 2]
    if named:
        if len(long) != 1:
            return set()
        year = int(fields.pop(long[0]))
        return {(year, named[0], int(fields[0]) if fields else 1)}
    numbers = [int(field) for field in fields]
    if long == [len(fields) - 1] and len(fields) > 1:  # the year comes last
        *rest, year = numbers
        orders = [rest, rest[::-1]] if len(rest) == 2 else [[*rest, 1]]
        return {(year, month, day) for month, day in orders if month <= 12}
    if long == [0] and re.fullmatch(r"\d+[/.]\d+([/.]\d+)?", text):
        return {(numbers[0], numbers[1], numbers[2] if len(fields) == 3 else 1)}
    return None


def _begins(name: str, word: str) -> bool:
    return len(word) >= 3 and name.startswith(word)


def _from_months(dataset: xr.Dataset, name: Hashable, units: re.Match[str]) -> xr.Dataset:
    """Times and their bounds on the first of a month, if no two share one."""
    scale = 12 if units["step"].lower() == "year" else 1
    origin = 12 * int(units["year"]) + int(units["month"] or 1) - 1
    steps = scale * dataset[name].values.astype(float)
    months = np.floor(steps + 0.01) + origin
    if len(np.unique(months)) < len(np.unique(steps)):
        return dataset
    bounds = bounds_name(dataset, dataset[name])
    if bounds is not None:
        edges = scale * dataset[bounds].values.ravel() + origin
        # Bounds that count from the middle of a month fall half a month off the firsts.
        off_the_first = np.abs(edges - np.rint(edges)) > 0.25
        edges = np.where(off_the_first, edges + (int(units["day"] or 1) - 1) / 30, edges)
        months = np.append(months, np.rint(edges))
    if not (np.abs(months) < 12 * 100_000).all():
        raise FileError(f"A time is missing, or lies past the year 99,999. {AS_NUMBERS}")
    index = as_index(months // 12, months % 12 + 1)
    attrs = {} if bounds is None else {"bounds": bounds}
    dataset = dataset.assign_coords({name: (name, index[: len(steps)].rename(name), attrs)})
    if bounds is not None:
        old = dataset[bounds]
        dataset[bounds] = old.dims, np.asarray(index[len(steps) :]).reshape(old.shape)
    return dataset
