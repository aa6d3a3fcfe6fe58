"""A function over a pick-and-freeze design: two samples, with one input at a time swapped."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int, PyTree

from jaxrel.base.arrays import Scalar
from jaxrel.base.errors import InputError
from jaxrel.compute.sweep import sweep
from jaxrel.compute.tracing import Traced, traced
from jaxrel.compute.trees import AnyArray, take
from jaxrel.decisions.uncertain_inputs import Drawn
from jaxrel.numerics.sobol import REPLICATES

# What JAX and jaxrel raise for a derivative that they cannot take.
_NO_DERIVATIVE = (InputError, NotImplementedError, TypeError, ValueError)


def over_design(
    function: Callable[..., Scalar], columns: dict[str, Drawn], size: int, **options: Any
) -> tuple[
    Float[np.ndarray, "inputs+2 replicates size"], Float[np.ndarray, "inputs replicates size"]
]:
    """The values, and the slopes along each swapped input. Either is NaN where there is none.

    The `options` are those of `sweep`.
    """
    scenario = _scenario_of(function, columns, size)
    order = _by_kind_of_model(scenario, columns)
    swept = sweep(scenario, number=order, **options).values
    values, slopes = np.empty((2, len(order)))
    values[order] = np.where(swept.has_value, swept.value, np.nan)
    slopes[order] = np.where(swept.has_slope, swept.slope, np.nan)
    by_input = slopes.reshape(-1, REPLICATES, size)[:-2]
    by_input[[steps is None for steps in scenario.steps]] = np.nan
    return values.reshape(-1, REPLICATES, size), by_input


class _Outcome(NamedTuple):
    """What a scenario gives. NaN is told apart by the flags, so that `sweep` does not warn."""

    value: Float[Array, "..."]
    slope: Float[Array, "..."]  # along the input that was swapped, in its `Drawn.steps`
    has_value: Bool[Array, "..."]
    has_slope: Bool[Array, "..."]


class _Scenario(eqx.Module):
    """The function at one point of the design.

    Scenarios are numbered by the input that is swapped, then by replicate, then by point. After
    the last input come the first design whole, and then the second.
    """

    function: Traced  # of a list with one value of each input
    values: list[Float[Array, "points ..."]]
    steps: list[Float[Array, " points"] | None]
    size: int = eqx.field(static=True)  # of a replicate's design

    def place_of(self, number: Int[AnyArray, "..."], column: int) -> Int[AnyArray, "..."]:
        """Which of an input's values a scenario takes."""
        swapped, point = divmod(number, REPLICATES * self.size)
        from_second = (swapped == column) | (swapped == len(self.values) + 1)
        return point + self.size * (point // self.size + from_second)

    def __call__(self, number: Int[Array, ""]) -> _Outcome:
        places = [self.place_of(number, column) for column in range(len(self.values))]
        entries = [jnp.asarray(own)[place] for own, place in zip(self.values, places, strict=True)]
        swapped = number // (REPLICATES * self.size)
        moves = {
            column: jnp.where(swapped == column, jnp.asarray(steps)[places[column]], 0.0)
            for column, steps in enumerate(self.steps)
            if steps is not None
        }
        value, slope = _value_and_slope(self.function, entries, moves)
        finite = jnp.isfinite(value), jnp.isfinite(slope)
        return _Outcome(jnp.where(finite[0], value, 0.0), jnp.where(finite[1], slope, 0.0), *finite)


def _value_and_slope(
    function: Traced, entries: list[Array], moves: dict[int, AnyArray]
) -> tuple[Array, Array]:
    def moved(distance: Array) -> Array:
        shifted = {column: entries[column] + distance * move for column, move in moves.items()}
        return function([shifted.get(column, entry) for column, entry in enumerate(entries)])

    return jax.jvp(moved, (jnp.zeros(()),), (jnp.ones(()),))


def _scenario_of(
    function: Callable[..., Scalar], columns: dict[str, Drawn], size: int
) -> _Scenario:
    values = [column.values for column in columns.values()]
    first = take(values, 0)
    one = traced(functools.partial(_evaluated, function, list(columns.items()), {}), first)
    steps = [column.steps for column in columns.values()]
    moves = {column: np.ones(()) for column, own in enumerate(steps) if own is not None}
    try:
        jax.eval_shape(lambda: _value_and_slope(one, first, moves))
    except _NO_DERIVATIVE:
        steps = [None] * len(steps)
    return _Scenario(one, values, steps, size)


def _evaluated(
    function: Callable[..., Scalar],
    waiting: list[tuple[str, Drawn]],
    given: dict[str, PyTree],
    entries: list[Array],
) -> Float[Array, ""]:
    """The function, with one input after another turned from its entry into its argument."""
    if not waiting:
        return _one_number(function(**given))
    (name, column), *others = waiting

    def with_argument(argument: PyTree) -> Array:
        return _evaluated(function, others, given | {name: argument}, entries[1:])

    return column.given_to(with_argument, entries[0])


def _one_number(result: ArrayLike) -> Float[Array, ""]:
    if not eqx.is_array_like(result) or np.size(result) != 1:
        what = f"an array of shape {np.shape(result)}" if eqx.is_array(result) else None
        raise InputError(
            f"The function must return one number, not {what or type(result).__name__}. "
            "From `optimize`, return its `cost` or one of its `decision`."
        )
    return jnp.asarray(result, float).reshape(())


def _by_kind_of_model(scenario: _Scenario, columns: dict[str, Drawn]) -> Int[np.ndarray, " all"]:
    """The scenarios' numbers, in an order that puts like models side by side."""
    numbers = np.arange((len(columns) + 2) * REPLICATES * scenario.size)
    kinds = [
        column.kind_of(column.values[scenario.place_of(numbers, place)])
        for place, column in enumerate(columns.values())
        if len(column.kinds) > 1
    ]
    return np.lexsort(kinds) if kinds else numbers
