"""Compiled programs kept on disk for the command. Unlike JAX's own cache, this spares tracing."""

import contextlib
import dataclasses
import functools
import hashlib
import os
import pickle
import platform
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeAlias

import equinox as eqx
import jax
import numpy as np
from jax import Array
from jaxtyping import PyTree

from jaxrel.base.errors import InputError
from jaxrel.base.files import write_atomically
from jaxrel.base.stack import with_room
from jaxrel.compute.driving import driven_by_host
from jaxrel.compute.trees import Skeleton

_MOST_BYTES = 2**29
_DIGEST_BYTES = 32
_WRITABLE_BY_OTHERS = 0o022


Options: TypeAlias = tuple[tuple[str, int | str], ...]  # of the compiler


class Call(NamedTuple):
    """A function, with all of its arguments that are not arrays."""

    function: Callable[..., PyTree]
    arguments: Skeleton

    @staticmethod
    def of(function: Callable[..., PyTree], args: PyTree) -> tuple["Call", list[Array]]:
        """A float counts as an array, so that a new cost or parameter value compiles nothing."""
        arguments, arrays = Skeleton.of(args, with_floats=True)
        return Call(function, arguments), arrays

    def __call__(self, *arrays: Array) -> PyTree:
        with driven_by_host(False):
            return with_room(lambda: self.function(*self.arguments.filled(arrays)))


class _Program(NamedTuple):
    executable: jax.stages.Compiled  # from a list of arrays to a list of arrays
    # The result, with 0 for each array. A tree's structure alone does not survive pickling.
    outline: PyTree


@dataclasses.dataclass
class _Cache:
    folder: Path | None = None
    outlines: bool = True
    build: str = ""  # everything that a compiled program depends on, besides its call
    for_later_logs: bool = True
    filling: bool = False
    loaded: dict[str, _Program] = dataclasses.field(default_factory=dict)
    locks: dict[str, threading.Lock] = dataclasses.field(default_factory=dict)


_cache = _Cache()


def keep_in(folder: Path, *, outlines: bool, for_later_logs: bool) -> None:
    """Turn the cache on, in a process that runs nothing but jaxrel's own models and policies.

    The outline of a result holds the names of its parameters. Where those come from a log, pass
    `outlines=False`: they are then found again by tracing, and nothing of the log reaches the disk.
    """
    if jax.config.values["jax_disable_jit"]:
        return
    with contextlib.suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if _is_private(folder) and jax.default_backend() == "cpu" and jax.device_count() == 1:
            _cache.outlines = outlines
            _cache.for_later_logs = for_later_logs
            # A program from JAX's own cache cannot be stored again: it lacks its machine code.
            jax.config.update("jax_enable_compilation_cache", False)
            _cache.build = _build()
            _cache.folder = folder  # last, so that the cache is never on with no `build`


def is_filling() -> bool:
    """Whether this run has added to a cache `for_later_logs`, and so compiles ahead for them."""
    return _cache.filling and _cache.for_later_logs


def _is_private(path: Path) -> bool:
    """Whether nobody else can have written here. The files are programs, so that matters."""
    if sys.platform == "win32":
        return path.resolve().is_relative_to(Path.home().resolve())
    status = path.stat()
    return status.st_uid == os.geteuid() and not status.st_mode & _WRITABLE_BY_OTHERS


def _processor() -> str:
    """What tells this processor from one on which its machine code would not run."""
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        return next(line for line in lines if line.startswith(("flags", "Features")))
    return f"{platform.node()} {platform.processor()}"


def _build() -> str:
    import optax

    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    versions = [module.__version__ for module in (jax, jax.lib, eqx, optax, np)]
    machine = (sys.version, platform.machine(), _processor())
    settings = sorted(jax.config.values.items())
    return repr((digest, versions, machine, settings, _xla_flags()))


def _xla_flags() -> str:
    """The variable holds either the flags, or the name of a file of them."""
    flags = os.environ.get("XLA_FLAGS", "")
    return Path(flags).read_text(errors="replace") if os.path.isfile(flags) else flags


@functools.cache
def _load_lapack() -> None:
    """JAX registers its LAPACK kernels when it first lowers one, which a stored program skips."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2))


def stored(call: Call, arrays: list[Array], options: Options) -> Callable[..., PyTree] | None:
    """The call as a function of such arrays; `None` with no cache, or no lasting name for it."""
    if _cache.folder is None:
        return None
    types = [jax.typeof(array) for array in arrays]
    function = (call.function.__module__, call.function.__qualname__)
    name = repr((*function, call.arguments, types, options))
    if " at 0x" in name or "numpyro" in name:
        return None
    outlines = []

    def flat(*arrays: Array) -> list[Array]:
        result = call(*arrays)
        outlines.append(jax.tree.map(lambda _: 0, result))
        return jax.tree.leaves(result)

    key = hashlib.sha256((_cache.build + name).encode()).hexdigest()
    path = _cache.folder / f"{key}.program"
    with _cache.locks.setdefault(key, threading.Lock()):
        if key not in _cache.loaded:
            found = _read(path)
            if found is None:
                executable = jax.jit(flat).lower(*arrays).compile(dict(options))  # type: ignore[arg-type]
                found = _Program(executable, outlines[0])
                _write(path, found)
                _cache.filling = True
            elif found.outline is None:
                jax.eval_shape(flat, *arrays)
                found = found._replace(outline=outlines[0])
            _cache.loaded[key] = found
    program = _cache.loaded[key]
    structure = jax.tree.structure(program.outline)
    return lambda *arrays: jax.tree.unflatten(structure, program.executable(*arrays))


def _read(path: Path) -> _Program | None:
    """A stored program; `None` if its file is missing, damaged or not the user's own."""
    from jax.experimental.serialize_executable import deserialize_and_load

    with contextlib.suppress(OSError, pickle.UnpicklingError, jax.errors.JaxRuntimeError):
        content = path.read_bytes()
        digest = content[:_DIGEST_BYTES]
        body = content[_DIGEST_BYTES:]
        if _is_private(path) and hashlib.sha256(body).digest() == digest:
            if b"lapack_" in body:
                _load_lapack()
            os.utime(path)
            executable, outline = pickle.loads(body)
            return _Program(deserialize_and_load(*executable), outline)
    return None


def _write(path: Path, program: _Program) -> None:
    from jax.experimental.serialize_executable import serialize

    with contextlib.suppress(OSError, InputError, pickle.PicklingError, jax.errors.JaxRuntimeError):
        outline = program.outline if _cache.outlines else None
        body = pickle.dumps((serialize(program.executable), outline))
        write_atomically(path, hashlib.sha256(body).digest() + body)
        path.chmod(0o600)
        _evict(path.parent)


def _evict(folder: Path) -> None:
    """Delete the programs that have lain unused longest, until the rest fit."""
    files = {path: path.stat() for path in folder.glob("*.program")}
    total = 0
    for path in sorted(files, key=lambda path: -files[path].st_mtime):
        total += files[path].st_size
        if total > _MOST_BYTES:
            path.unlink(missing_ok=True)
