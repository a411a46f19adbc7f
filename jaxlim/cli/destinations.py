"""Where each fit, table and figure goes. All is settled before the first file is read."""

import os
import unicodedata
from argparse import Namespace
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from jaxlim._files import replacing
from jaxlim.cli.flags import UsageError
from jaxlim.errors import FileError

FIGURE_FORMATS = (".png", ".pdf", ".svg", ".eps", ".jpg")
TABLE_FORMATS = (".csv", ".tsv", ".nc")


class Job(NamedTuple):
    """One fit: the files that it reads, and those that it writes."""

    files: list[str]
    save: Path | None
    figure: Path | None


def plan(options: Namespace) -> list[Job]:
    """The jobs of `jaxlim fit`, none of which writes over an input or over another output."""
    groups = [options.files] if options.runs else [[file] for file in options.files]
    save = _path(options.save)
    figure = _figure_path(options.figure)
    out = _path(options.out)
    if len(groups) > 1 and (save or figure):
        raise UsageError(
            "--save and --figure name one file, but each input has its own fit. Give --out FOLDER, "
            "or --runs for one joint fit."
        )
    _refuse_repeats(options.files, [], "{} is given twice.")

    jobs = [Job(files, save, figure) for files in groups]
    if out is not None:
        names = ["runs"] if options.runs else _names(options.files)
        jobs = [
            Job(files, save or out / f"{name}.fit.nc", figure or out / f"{name}.fit.png")
            for files, name in zip(groups, names, strict=True)
        ]
    paths = [path for job in jobs for path in (job.save, job.figure) if path]
    _prepare(paths, [*options.files, *(options.inputs or ())], "For a folder, give --out.")
    return jobs


def forecast_paths(options: Namespace) -> tuple[Path | None, Path | None]:
    """Where `jaxlim forecast` saves its table, and its figure."""
    table = _path(options.save)
    figure = _figure_path(options.figure)
    if table and table.suffix.lower() not in TABLE_FORMATS:
        raise UsageError(f"--save must end in one of {', '.join(TABLE_FORMATS)}.")
    sources = [options.fit, options.file, *(options.inputs or ()), *(options.index or ())]
    _prepare([path for path in (table, figure) if path], sources, "Name a file.")
    return table, figure


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """A scratch file, which becomes `path` if the block succeeds."""
    try:
        with replacing(path) as scratch:
            yield scratch
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror or error}.") from None


def write_figure(draw: Callable[[], Any], path: Path) -> None:
    """Save the figure that `draw` returns, with no display."""
    import matplotlib

    matplotlib.use("Agg")
    from matplotlib import pyplot

    figure = draw()
    try:
        with writing(path) as scratch:
            figure.savefig(scratch, format=path.suffix[1:].lower(), dpi=150)
    finally:
        pyplot.close(figure)


def _path(text: str | None) -> Path | None:
    return None if text is None else Path(text).expanduser()


def _figure_path(text: str | None) -> Path | None:
    path = _path(text)
    if path and path.suffix.lower() not in FIGURE_FORMATS:
        raise UsageError(f"--figure must end in one of {', '.join(FIGURE_FORMATS)}.")
    return path


def _prepare(paths: Sequence[Path], sources: Sequence[str], remedy: str) -> None:
    """Make the folders of these paths, unless one of them is taken."""
    _refuse_repeats(paths, sources, "{} would overwrite an input or another output.")
    for path in paths:
        if path.exists() and not path.is_file():
            raise UsageError(f"{path} is no file. {remedy}")
    for folder in {path.parent for path in paths}:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise FileError(f"Cannot make the folder {folder}: {error.strerror}.") from None


def _names(files: Sequence[str]) -> list[str]:
    """The files' stems, with as many of their folders as it takes to tell them apart."""
    paths = [Path(os.path.abspath(file)) for file in files]
    for depth in range(max(len(path.parts) for path in paths)):
        for part in ("stem", "name"):
            names = ["-".join([*_folders(path, depth), getattr(path, part)]) for path in paths]
            if len(set(map(_folded, names))) == len(names):
                return names
    return [f"{number}-{path.stem}" for number, path in enumerate(paths, 1)]


def _folders(path: Path, depth: int) -> tuple[str, ...]:
    """The innermost folders of a path."""
    return path.parts[1:-1][-depth:] if depth else ()


def _folded(name: str) -> str:
    """A name as the file systems of macOS and Windows compare it."""
    return unicodedata.normalize("NFC", name).casefold()


def _refuse_repeats(paths: Sequence[str | Path], taken: Sequence[str], message: str) -> None:
    seen = set(map(_identity, taken))
    for path in paths:
        identity = _identity(path)
        if identity in seen:
            raise UsageError(message.format(path))
        seen.add(identity)


def _identity(path: str | Path) -> Hashable:
    """What two names of one file share, through links too."""
    path = os.path.realpath(os.path.expanduser(path))
    if os.path.exists(path) and (stat := os.stat(path)).st_ino:
        return stat.st_dev, stat.st_ino
    return path
