"""Compiled programs, kept on disk from one run to the next.

JAX reads and writes the entries. Its own size limit needs a lock, which a read-only folder or a
killed process breaks, and it never replaces a damaged entry. So the folder is tidied here.

Gain: a first analysis of the ten indices takes 1.4 times as long with an empty cache.
"""

import atexit
import os
import re
import warnings
import zlib
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import jax

from jaxlim import limits
from jaxlim.errors import InputError, JaxlimWarning, warn

ENTRY = re.compile(r".+-[0-9a-f]{64}-cache")  # as JAX names them; other files are left alone
CHECKED = ".jaxlim-checked"  # entries older than this file are known to be whole
ZSTANDARD = b"\x28\xb5\x2f\xfd"  # how an entry starts if JAX did not compress it with zlib


def enable_cache(folder: str | os.PathLike | None = None) -> Path | None:
    """Keep compiled programs on disk, so that the next run need not compile them.

    This turns on JAX's persistent cache for the whole process. When it is called, and when Python
    exits, the programs that were used longest ago are deleted until the rest fit in
    `jaxlim.limits.MAX_CACHE_BYTES`. A folder that is read-only, damaged or in use by another
    process costs only the time to compile. Programs are code, so use a folder that only people
    you trust can write to.

    Args:
        folder: where to keep them. The default is `jaxlim/compiled` in your cache folder. If
            `JAX_COMPILATION_CACHE_DIR` is set, the default is that folder, and nothing in it is
            deleted.

    Returns:
        The folder, or None, with a warning, if it cannot be made.

    Examples:
        >>> folder = jl.enable_cache()  # doctest: +SKIP
    """
    from jax.experimental.compilation_cache import compilation_cache
    from platformdirs import user_cache_path

    if folder is not None and (not isinstance(folder, str | os.PathLike) or folder == ""):
        raise InputError(f"folder must be the path of a folder, or None, but is {folder!r}.")
    if folder is None and (users_own := os.environ.get("JAX_COMPILATION_CACHE_DIR")):
        path = Path(users_own)
        location = users_own
    else:
        path = Path(folder or user_cache_path("jaxlim") / "compiled").expanduser().absolute()
        location = str(path)
        try:
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            warn(f"Compiled programs cannot be kept in {path}: {error.strerror}.", JaxlimWarning)
            return None
        _tidy(path)
        atexit.unregister(_tidy)
        atexit.register(_tidy, path)
        jax.config.update("jax_compilation_cache_max_size", -1)
        # A GPU's compiler would keep files of its own there, which nothing tidies.
        jax.config.update("jax_persistent_cache_enable_xla_caches", "none")

    # JAX compiles a program whose entry it cannot use, which leaves nothing to warn of.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    jax.config.update("jax_compilation_cache_dir", location)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    compilation_cache.reset_cache()  # or JAX keeps to what it found at its first compilation
    return path


def _tidy(folder: Path) -> None:
    """Delete damaged entries, and the stalest of those past the limit.

    Another process may delete an entry at any moment, or find one gone. It then compiles.
    """
    stamp = folder / CHECKED
    entries = []
    with suppress(OSError):
        checked = stamp.stat().st_mtime_ns if stamp.exists() else 0
        stamp.touch()
        for path in folder.iterdir():
            with suppress(OSError):
                if ENTRY.fullmatch(path.name):
                    status = path.stat()
                    if status.st_mtime_ns >= checked and not _is_whole(path.read_bytes()):
                        path.unlink()
                    else:
                        used = max(status.st_atime_ns, status.st_mtime_ns)
                        entries.append((used, status.st_size, path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        total += size
        if total > limits.MAX_CACHE_BYTES:
            with suppress(OSError):
                path.unlink()


def _is_whole(entry: bytes) -> bool:
    if entry.startswith(ZSTANDARD):
        return _is_whole_zstandard(entry)
    try:
        zlib.decompress(entry)
    except zlib.error:
        return False
    return True


def _is_whole_zstandard(entry: bytes) -> bool:
    """JAX uses this format if Python has it. If this Python has not, the entry is another's."""
    for name in ("compression.zstd", "zstandard"):
        with suppress(ImportError):
            module = import_module(name)
            try:
                module.decompress(entry)
            except module.ZstdError:
                return False
            break
    return True
