"""What the caller asked for."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from difflib import get_close_matches

from jaxlim.data.codes import Source
from jaxlim.errors import FileError

# Memory taken by a table's cells, as Python strings, for each byte of the unpacked file.
EXPANSION = 20


@dataclass(frozen=True)
class Options(Source):
    """The arguments of `read`, each in one form."""

    columns: list[str] | None = None
    time: list[str] = field(default_factory=list)
    words: frozenset[str] = frozenset()  # the words in `missing`, in lower case
    header: int | None = None  # 0 for no header
    skip: frozenset[int] = frozenset()
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    dayfirst: bool | None = None
    date_format: str | None = None
    sheet: str | None = None


def choose(wanted: Iterable[str], available: Iterable[str], what: str = "column") -> list[str]:
    """The available names that the wanted ones mean. Case matters only where it must."""
    names = list(available)
    chosen: list[str] = []
    for name in wanted:
        found = [name] if name in names else [n for n in names if n.casefold() == name.casefold()]
        if len(found) != 1:
            shown = names if len(names) <= 20 else get_close_matches(name, names, 10, 0)
            among = "" if len(names) <= 20 else f" nearest of the {len(names)}"
            raise FileError(
                f"There is no {what} {name!r}. The{among} {what}s are "
                f"{', '.join(map(repr, shown))}."
            )
        if found[0] in chosen:
            raise FileError(f"The {what} {name!r} is asked for twice.")
        chosen += found
    if not chosen:
        raise FileError(f"No {what} is asked for. Name some, or leave columns= out.")
    return chosen
