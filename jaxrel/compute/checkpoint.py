"""A folder of finished chunks, from which a killed sweep resumes."""

import hashlib
import io
import json
import os
import zipfile
from pathlib import Path

import jax
import numpy as np
from jaxtyping import PyTree

from jaxrel.base.errors import InputError
from jaxrel.base.files import write_atomically

_FORMAT = {"format": "jaxrel-sweep", "version": 1}


def fingerprint(program: str, arrays: PyTree) -> str:
    digest = hashlib.sha256(program.encode())
    for leaf in jax.tree.leaves(arrays):
        if isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key):
            leaf = jax.random.key_data(leaf)
        array = np.asarray(leaf)
        digest.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
    return digest.hexdigest()


class Checkpoint:
    def __init__(self, folder: str | os.PathLike[str], identity: str, chunk_size: int) -> None:
        """A folder that is already in use keeps its own `chunk_size`."""
        self.folder = Path(folder)
        self.chunk_size = chunk_size
        manifest = self.folder / "sweep.json"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            occupied = any(not path.name.startswith(".") for path in self.folder.iterdir())
        except OSError as error:
            raise InputError(
                f"`checkpoint`: cannot use the folder {folder}: {error.strerror}."
            ) from None
        if not occupied:
            record = _FORMAT | {"sweep": identity, "chunk_size": chunk_size}
            self._write(manifest, json.dumps(record).encode())
            return
        try:
            stored = json.loads(manifest.read_bytes())
            version = stored["version"]
            same = stored["sweep"] == identity
            self.chunk_size = int(stored["chunk_size"])
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(
                f"`checkpoint`: {folder} holds other files, or is damaged. Use an empty folder."
            ) from None
        if version != _FORMAT["version"]:
            raise InputError(f"`checkpoint`: {folder} was written by a newer jaxrel.")
        if not same:
            raise InputError(
                f"`checkpoint`: {folder} belongs to another sweep: the function, its inputs or "
                "the axes differ, or jaxrel or JAX has changed. Use an empty folder."
            )

    def _write(self, path: Path, content: bytes) -> None:
        if jax.process_index() == 0:
            write_atomically(path, content)

    def load(self, index: int) -> list[np.ndarray] | None:
        """A chunk's arrays; `None` if it is missing or damaged, and so must be computed."""
        try:
            with (
                open(self.folder / f"chunk-{index}.npz", "rb") as stream,
                np.load(stream, allow_pickle=False) as stored,
            ):
                return [stored[f"arr_{k}"] for k in range(len(stored.files))]
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def save(self, index: int, arrays: list[np.ndarray]) -> None:
        buffer = io.BytesIO()
        np.savez(buffer, *arrays)
        self._write(self.folder / f"chunk-{index}.npz", buffer.getvalue())
