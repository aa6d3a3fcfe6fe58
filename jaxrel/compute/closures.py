"""Whether a user's function would do just what it did before, so that it need not be traced again.

JAX takes that on trust. Here everything that the function can read is compared, and anything that
is not understood counts as changed.
"""

import builtins
import dis
import functools
import types
from collections.abc import Callable, Hashable, Iterator

import equinox as eqx
import jax
import numpy as np

_SCALARS = (type(None), type(...), bool, int, float, complex, str, np.generic, np.dtype)
_LARGEST_ARRAY = 2**18  # bytes; to compare more would take as long as to trace
_DEEPEST = 24  # this also ends the walk round a function that calls itself
_PURE_BUILTINS = {abs, dict, enumerate, float, int, len, list, max, min, range, sum, tuple, zip}
# The code in these depends on its arguments alone, unless it has one of the next names.
_LIBRARIES = ("jax", "jaxrel", "equinox", "numpyro", "optax", "math")
_READS_FILES = ("load", "fromfile", "read_events", "read_readings", "analyze", "plan_plant")
_READS_NAME = ("LOAD_GLOBAL", "LOAD_DEREF")
_READS_ATTRIBUTE = ("LOAD_ATTR", "LOAD_METHOD")
_NOT_FOLLOWED = ("IMPORT_NAME", "LOAD_BUILD_CLASS", "STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR")


class _Unknown(Exception):
    """The function can read something that may change unseen."""


class _Same:
    """An object compared by identity. It is held, so that no other can take its `id`."""

    def __init__(self, held: object) -> None:
        self.held = held

    def __hash__(self) -> int:
        return id(self.held)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and self.held is other.held


def snapshot(function: Callable[..., object]) -> Hashable | None:
    """A value that is equal for two functions only if they do the same; `None` if in doubt."""
    try:
        return _state(function, _DEEPEST)
    except _Unknown:
        return None


def _state(value: object, depth: int) -> Hashable:
    if not depth or isinstance(value, jax.core.Tracer):
        raise _Unknown
    kind = type(value)
    if isinstance(value, _SCALARS):
        return _Same(kind), repr(value)  # which tells 0.0 from -0.0
    if kind is np.ndarray:
        return _content(np.asarray(value))
    if isinstance(value, jax.Array | np.ufunc):
        return _Same(value)
    if isinstance(value, types.FunctionType):
        return _function_state(value, depth - 1)
    if isinstance(value, types.BuiltinFunctionType | type) and value in _PURE_BUILTINS:
        return value
    if isinstance(value, type | types.BuiltinFunctionType) and _in_library(value):
        return value
    if callable(value) and _in_library(value) and _in_library(getattr(value, "__wrapped__", None)):
        return _Same(value)  # a library's own function, which JAX has transformed
    return kind, *[_state(part, depth - 1) for part in _parts(value)]


def _content(array: np.ndarray) -> Hashable:
    if array.nbytes > _LARGEST_ARRAY or array.dtype.hasobject:
        raise _Unknown
    # A trace may hold the array itself, so a copy with the same content is not the same.
    return _Same(array), array.dtype, array.shape, array.tobytes()


def _in_library(value: object) -> bool:
    package = (getattr(value, "__module__", None) or "").partition(".")[0]
    return package in _LIBRARIES and getattr(value, "__name__", "") not in _READS_FILES


def _parts(value: object) -> tuple[object, ...]:
    """All that a container holds."""
    kind = type(value)
    if isinstance(value, tuple | list) and (kind in (tuple, list) or _in_library(kind)):
        return tuple(value)
    if isinstance(value, dict) and kind is dict:
        return *value, *value.values()
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    if isinstance(value, eqx.Module) and _in_library(kind):
        return (vars(value),)
    raise _Unknown


def _function_state(function: types.FunctionType, depth: int) -> Hashable:
    code = function.__code__
    try:
        held = [cell.cell_contents for cell in function.__closure__ or ()]
    except ValueError:  # a variable has no value yet
        raise _Unknown from None
    # A decorator may give the name of a library to code of its own, so ask where the code lives.
    if function.__globals__.get("__name__", "").partition(".")[0] in _LIBRARIES:
        if function.__name__ in _READS_FILES:
            raise _Unknown
        return _Same(code), *[_state(value, depth) for value in held]
    closure = dict(zip(code.co_freevars, held, strict=True))
    read = [_looked_up(path, closure, function.__globals__) for path in _paths_read(code)]
    read += [function.__defaults__, function.__kwdefaults__, vars(function)]
    return _Same(code), *[_state(value, depth) for value in read]


def _looked_up(
    path: tuple[str, ...], closure: dict[str, object], module: dict[str, object]
) -> object:
    """What a name holds. If that is a module, then the attribute that is read from it."""
    how, name, *attributes = path
    scopes = [closure] if how == "LOAD_DEREF" else [module, vars(builtins)]
    # A name in no scope is a variable of the function's own.
    value = next((scope[name] for scope in scopes if name in scope), None)
    while attributes and isinstance(value, types.ModuleType):
        value = getattr(value, attributes.pop(0), None)
    return value


@functools.lru_cache(maxsize=256)
def _paths_read(code: types.CodeType) -> tuple[tuple[str, ...], ...]:
    """Each read of an outer name: how it is read, the name, and the attributes that follow."""
    paths: list[list[str]] = []
    following = False
    for step in _instructions(code):
        is_own_variable = step.opname == "STORE_DEREF" and step.argval not in code.co_freevars
        if step.opname in _NOT_FOLLOWED and not is_own_variable:
            raise _Unknown
        if step.opname in _READS_NAME:
            paths.append([step.opname, step.argval])
            following = True
        elif following and step.opname in _READS_ATTRIBUTE:
            paths[-1].append(step.argval)
        else:
            following = False
    return tuple(dict.fromkeys(map(tuple, paths)))


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    """Those of some code, and of every function and comprehension within it."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)
