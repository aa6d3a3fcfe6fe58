"""A closure as a pytree, so that what it closed over can be frozen, differentiated or sharded."""

import functools
import itertools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree

from jaxrel.compute.closures import snapshot
from jaxrel.compute.driving import host_drives
from jaxrel.compute.memory import keeper
from jaxrel.compute.strategy import jax_settings, strategy_for
from jaxrel.compute.trees import is_being_transformed

F = TypeVar("F", bound=Callable[..., Any])

_trace_for = keeper(16)


class Program:
    """A traced computation. Two are equal if they do the same, so a retrace compiles nothing."""

    def __init__(self, jaxpr: Any, outputs: Any) -> None:
        self.jaxpr = jaxpr
        self.outputs = outputs

    @functools.cached_property
    def _key(self) -> Any:
        names: dict[Any, int] = {}

        def name(variable: Any) -> Any:
            if hasattr(variable, "val"):
                return variable.aval, np.asarray(variable.val).tobytes()
            return variable.aval, names.setdefault(variable, len(names))

        jaxpr = self.jaxpr
        head = tuple(map(name, [*jaxpr.constvars, *jaxpr.invars, *jaxpr.outvars]))
        steps = [
            (e.primitive, sorted(e.params.items()), *map(name, [*e.invars, *e.outvars]))
            for e in jaxpr.eqns
        ]
        return head, self.outputs, steps

    def __hash__(self) -> int:
        return hash(len(self.jaxpr.eqns))

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Program) and self._key == other._key)

    @property
    def footprint(self) -> int:
        """The number of elements in the largest array that depends on its arguments."""
        return _footprint(self.jaxpr, self.jaxpr.invars)[0]


def _footprint(jaxpr: Any, arguments: Any) -> tuple[int, set[Any]]:
    """The size of the largest array that depends on the arguments, and the variables that do."""
    largest = 1
    varying = set(arguments)

    def among(variables: Any, pool: set[Any]) -> list[bool]:
        return [not hasattr(variable, "val") and variable in pool for variable in variables]

    for equation in jaxpr.eqns:
        inputs = among(equation.invars, varying)
        outputs = equation.outvars
        if not any(inputs):
            continue
        for inner in jax.tree.leaves(list(equation.params.values())):
            inner = inner.jaxpr if hasattr(inner, "jaxpr") else inner
            if not hasattr(inner, "eqns"):
                continue
            # A plain call can be followed through. In a loop, anything may depend on anything.
            if equation.primitive.name in ("jit", "pjit") and len(inner.invars) == len(inputs):
                size, reached = _footprint(inner, itertools.compress(inner.invars, inputs))
                outputs = list(itertools.compress(outputs, among(inner.outvars, reached)))
            else:
                size, _ = _footprint(inner, inner.invars)
            largest = max(largest, size)
        varying.update(outputs)
        largest = max([largest, *(getattr(out.aval, "size", 1) for out in outputs)])
    return largest, varying


class Traced(eqx.Module):
    constants: list[Any]
    program: Program = eqx.field(static=True)

    # JAX looks functions up by hash, and arrays have none.
    __hash__ = object.__hash__
    __eq__ = object.__eq__

    def __call__(self, *args: Any) -> Any:
        outputs = jax.core.eval_jaxpr(self.program.jaxpr, self.constants, *jax.tree.leaves(args))
        return jax.tree.unflatten(self.program.outputs, outputs)

    @property
    def shapes(self) -> Any:
        shapes = [out.aval for out in self.program.jaxpr.outvars]
        return jax.tree.unflatten(self.program.outputs, shapes)


def traced(function: Callable[..., Any], *examples: Any) -> Traced:
    """Trace a function for arguments like `examples`. The arrays it closed over become leaves."""
    if isinstance(function, Traced):
        return function
    # A new lambda keeps JAX from reusing an earlier trace, made when a closure held other values.
    closed, shapes = jax.make_jaxpr(lambda *args: function(*args), return_shape=True)(*examples)
    return Traced(list(closed.consts), Program(closed.jaxpr, jax.tree.structure(shapes)))


def traced_once(function: Callable[..., PyTree], arguments: dict[str, PyTree]) -> Traced:
    """`function(**arguments)` traced, unless the same was traced before and nothing has changed.

    The result takes the arguments by position.
    """
    names = tuple(arguments)

    def by_position(*entries: PyTree) -> PyTree:
        return function(**dict(zip(names, entries, strict=True)))

    state = None if is_being_transformed() else snapshot(function)
    if state is None:
        return traced(by_position, *arguments.values())
    leaves, structure = jax.tree.flatten(list(arguments.values()))
    shapes = tuple(map(jax.typeof, leaves))
    place = _trace_for((state, names, structure, shapes, jax_settings(), strategy_for()))
    if not place:
        place.append(traced(by_position, *arguments.values()))
    return place[0]


def embedded_arrays(jaxpr: Any) -> list[Any]:
    """The constants in a program, at any depth. Its printed form leaves the large ones out."""
    inputs = [variable for equation in jaxpr.eqns for variable in equation.invars]
    variables = [*jaxpr.outvars, *inputs]
    found = [variable.val for variable in variables if hasattr(variable, "val")]
    for equation in jaxpr.eqns:
        for inner in jax.tree.leaves(list(equation.params.values())):
            if hasattr(inner, "eqns"):
                found += getattr(inner, "consts", ())
                found += embedded_arrays(getattr(inner, "jaxpr", inner))
    return found


def depends_on(function: Callable[[PyTree], PyTree], example: PyTree) -> bool:
    """Whether the result of a function is computed from its argument at all."""
    jaxpr = traced(function, example).program.jaxpr
    varying = _footprint(jaxpr, jaxpr.invars)[1]
    return any(not hasattr(out, "val") and out in varying for out in jaxpr.outvars)


def closed(function: F, *examples: PyTree) -> F:
    """The function `traced`, so that its derivatives can be steered; on the host, as it is."""
    return function if host_drives() else cast(F, traced(function, *examples))
