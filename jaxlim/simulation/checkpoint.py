"""Finished chunks of a long study, kept on disk so that it can resume."""

import hashlib
import os
import zipfile
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxlim._files import replacing
from jaxlim.errors import DataWarning, FileError, warn

CHECKPOINT_FORMAT = 1


class Checkpoint:
    """A folder of `members-<first>.npz` files."""

    def __init__(self, folder: str | os.PathLike, inputs: Any) -> None:
        self.folder = Path(folder)
        self.digest = _digest(inputs)
        # This setting of JAX changes every random number. The first checkpoints do not record it.
        self.partitionable = jax.config.jax_threefry_partitionable  # type: ignore[attr-defined]

    def make_folder(self) -> None:
        """Make the folder, unless it is there."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise FileError(f"Cannot use {self.folder} as a checkpoint folder: {error}") from None

    def _path(self, first: int) -> Path:
        return self.folder / f"members-{first:08d}.npz"

    def save(self, first: int, chunk: Any) -> None:
        """Keep the results of the members from `first` on."""
        with replacing(self._path(first)) as path, path.open("wb") as file:
            marks = {"digest": self.digest, "partitionable": self.partitionable}
            np.savez(file, *jax.tree.leaves(chunk), format=CHECKPOINT_FORMAT, **marks)

    def restore(self, results: Any) -> int:
        """Fill in the results of the members that are done, and return how many those are."""
        leaves = jax.tree.leaves(results)
        done = 0
        while done < len(leaves[0]) and (path := self._path(done)).exists():
            try:
                with path.open("rb") as file, np.load(file) as archive:
                    saved = dict(archive)
                same = saved["format"] == CHECKPOINT_FORMAT and saved["digest"] == self.digest
            except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile):
                warn(f"{path} is damaged, so its members are run again.", DataWarning)
                break
            if not same:
                raise FileError(
                    f"{self.folder} holds the checkpoint of another study: the model, key, "
                    "precision or options differ. Use a new folder, or empty this one."
                )
            if saved.get("partitionable", self.partitionable) != self.partitionable:
                raise FileError(
                    f"{self.folder} holds the checkpoint of another study: it was run with "
                    f"jax_threefry_partitionable={not self.partitionable}, which gives other paths."
                )
            count = min(len(saved["arr_0"]), len(leaves[0]) - done)
            for k, leaf in enumerate(leaves):
                leaf[done : done + count] = saved[f"arr_{k}"][:count]
            done += count
        return done


def _digest(inputs: Any) -> str:
    """A fingerprint of everything that decides a member's result."""
    digest = hashlib.sha256()
    for path, leaf in jax.tree.leaves_with_path(inputs):
        if eqx.is_array(leaf):
            is_key = jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)
            array = np.asarray(jax.random.key_data(leaf) if is_key else leaf)
            text = f"{array.dtype}{array.shape}{array.tobytes().hex()}"
        else:
            text = getattr(leaf, "__qualname__", None) or repr(leaf)
        name = jax.tree_util.keystr(path)
        name = name.replace(".measurement_variance", ".error")  # as in format 1
        digest.update(f"{name}={text};".encode())
    return digest.hexdigest()
