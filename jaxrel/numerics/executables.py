"""Compiled programs kept on disk for the command. JAX's own cache spares compiling; this spares tracing too."""

import contextlib
import functools
import hashlib
import pickle
import platform
import sys
import threading
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxrel.base.errors import InputError
from jaxrel.base.files import write_atomically

_folder: Path | None = None
_loaded: dict[str, Any] = {}
_locks: dict[str, threading.Lock] = {}


def keep_in(folder: Path) -> None:
    """Turn on both caches. Only a process that runs nothing but jaxrel's own models and policies may do so."""
    global _folder
    with contextlib.suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        # The files are programs, so they are trusted only in a folder that nobody else can write to.
        if sys.platform == "win32" or not folder.stat().st_mode & 0o022:
            jax.config.update("jax_compilation_cache_dir", str(folder / "xla"))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
            _folder = folder if jax.default_backend() == "cpu" and jax.device_count() == 1 else None


@functools.cache
def _build() -> str:
    """Everything that a compiled program depends on, besides its arguments."""
    import optax

    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    cpu = Path("/proc/cpuinfo")
    flags = (
        [line for line in cpu.read_text().splitlines() if line.startswith(("flags", "Features"))]
        if cpu.exists()
        else []
    )
    versions = [module.__version__ for module in (jax, jax.lib, eqx, optax, np)]
    return repr((digest, versions, sys.version, platform.machine(), flags[:1], jax.config.read("jax_enable_x64")))


@functools.cache
def _load_lapack() -> None:
    """JAX registers its LAPACK kernels when it first lowers one, which a stored program skips."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2))


def stored(function: Callable[..., Any], args: Any, options: dict[str, Any] | None) -> Callable[[], Any] | None:
    """A call of `function(*args)` through the cache; `None` if the cache is off or the call has no lasting name."""
    if _folder is None:
        return None
    arrays, rest = eqx.partition(args, eqx.is_array)
    leaves, structure = jax.tree.flatten(arrays)
    name = repr(
        (function.__module__, function.__qualname__, structure, jax.tree.leaves(rest), [*map(jax.typeof, leaves)])
    )
    if " at 0x" in name or "numpyro" in name:
        return None
    key = hashlib.sha256((_build() + name).encode()).hexdigest()
    with _locks.setdefault(key, threading.Lock()):
        if key not in _loaded:
            path = _folder / f"{key}.program"
            _loaded[key] = _read(path) or _compile(
                lambda tree: function(*eqx.combine(tree, rest)), arrays, options, path
            )
    program, outline = _loaded[key]
    return lambda: jax.tree.unflatten(jax.tree.structure(outline), program(*leaves))


def _read(path: Path) -> Any:
    """A stored program and the outline of its result; `None` if the file is missing or damaged."""
    from jax.experimental.serialize_executable import deserialize_and_load

    _load_lapack()
    with contextlib.suppress(OSError, pickle.UnpicklingError, jax.errors.JaxRuntimeError):
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            program, outline = pickle.loads(content[32:])
            return deserialize_and_load(*program), outline
    return None


def _compile(function: Callable[[Any], Any], arrays: Any, options: dict[str, Any] | None, path: Path) -> Any:
    """Compile a function of a tree of arrays, and store it for `_read`."""
    from jax.experimental.serialize_executable import serialize

    (leaves, structure), outlines = jax.tree.flatten(arrays), []

    def flat(*leaves: Any) -> list[Any]:
        result = function(jax.tree.unflatten(structure, leaves))
        outlines.append(jax.tree.map(lambda _: 0, result))  # a tree's structure alone does not survive pickling
        return jax.tree.leaves(result)

    # A new name keeps JAX's cache from answering: a program that was itself loaded cannot be stored again.
    flat.__name__ = f"program_{uuid.uuid4().hex}"
    program = jax.jit(flat).lower(*leaves).compile(options)
    with contextlib.suppress(InputError, pickle.PicklingError, jax.errors.JaxRuntimeError):
        content = pickle.dumps((serialize(program), outlines[0]))
        write_atomically(path, hashlib.sha256(content).digest() + content)
    return program, outlines[0]
