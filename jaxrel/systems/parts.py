"""Parts that wear through hidden grades, and the system that they make."""

import math
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.base.arrays import Real, as_float, is_concrete, namespace, require, require_count
from jaxrel.base.errors import InputError
from jaxrel.beliefs.belief import AnyBelief, as_belief
from jaxrel.compute.compiling import compiled
from jaxrel.compute.trees import AnyArray
from jaxrel.systems.grading import grade_transition

WAIT, REPLACE, INSPECT = 0, 1, 2
_ROUNDING = 1e-6  # by which chances may miss a sum of 1


def _chances(name: str, given: Any, axes: int) -> Float[AnyArray, "..."]:
    """An array whose last axis adds up to 1."""
    xp = namespace(given)
    try:
        values = xp.asarray(given, float)
    except (TypeError, ValueError):
        raise InputError(f"`{name}` must hold numbers, in rows of one length.") from None
    if values.ndim != axes or not values.size:
        kind = "a matrix" if axes == 2 else "a list"
        raise InputError(f"`{name}` must be {kind} of chances, but its shape is {values.shape}.")
    require(name, values, 0.0, 1.0)
    if is_concrete(values):
        sums = np.atleast_1d(np.sum(values, axis=-1))
        if (wrong := ~(np.abs(sums - 1) <= _ROUNDING)).any():
            place = f"Row {wrong.argmax()} of `{name}`" if axes == 2 else f"`{name}`"
            raise InputError(f"{place} adds up to {sums[wrong][0]:.6g}, and must add up to 1.")
    return values


def _amount(name: str, value: Real, high: float = math.inf, *, strict: bool = False) -> Real:
    require(name, value, 0.0, high, strict=strict)
    if np.ndim(value):
        raise InputError(f"`{name}` must be one number. For many use `sweep`.")
    return as_float(value)


class Grades(eqx.Module):
    """How a part wears: `transition[i, j]` is the chance of going from grade i to j in one step.

    The first grade is good, and the last is failed. `start` holds the chances at the outset, and by
    default the part is good.

    >>> jr.Grades([[0.9, 0.1], [0, 1]]).start.tolist()
    [1.0, 0.0]
    """

    transition: Float[AnyArray, "grades grades"]
    start: Float[AnyArray, " grades"]

    def __init__(self, transition: Any, start: Any = None) -> None:
        self.transition = _chances("transition", transition, 2)
        size, columns = self.transition.shape
        if size != columns or size < 2:
            raise InputError(
                f"`transition` must be square, with at least 2 grades, not {size} by {columns}."
            )
        self.start = np.eye(size)[0] if start is None else _chances("start", start, 1)
        if len(self.start) != size:
            raise InputError(f"`start` has {len(self.start)} chances, for {size} grades.")

    @staticmethod
    def from_wear(model: AnyBelief, edges: Sequence[float], step: Real) -> "Grades":
        """Grades cut from a model of wear, or a belief about one, for steps of this length.

        `edges` are the wear at which each grade ends, from a new unit's 0. The last is the limit.
        A part stays in each grade as long on average as under the model, but forgets how long
        it has been there. So narrower grades keep more of the model.

        >>> grades = jr.Grades.from_wear(jr.GammaWear(2.0, 0.5), edges=[4.0, 8.0, 10.0], step=1.0)
        >>> grades.transition.shape
        (4, 4)
        """
        require("edges", edges, -math.inf)
        require("step", step, strict=True)
        cuts = abs(as_float(edges))
        if np.ndim(cuts) != 1 or (is_concrete(cuts) and not np.all(np.diff(cuts, prepend=0) > 0)):
            raise InputError("`edges` must be a list that moves steadily away from 0.")
        return Grades(compiled(grade_transition)(as_belief(model), cuts, as_float(step)))


class Part(eqx.Module):
    """A part with its `grades` and its costs.

    `reading[grade]` holds the chance of each result of an inspection, which by default shows the
    grade. A replacement makes the part good with the chance `success`.

    >>> jr.Part(jr.Grades([[0.9, 0.1], [0, 1]]), cost_replace=50.0, cost_inspect=5.0).success
    1.0
    """

    grades: Grades
    cost_replace: Real
    cost_inspect: Real
    reading: Float[AnyArray, "grades results"]
    success: Real

    def __init__(
        self,
        grades: Grades,
        cost_replace: Real,
        cost_inspect: Real,
        reading: Any = None,
        success: Real = 1.0,
    ) -> None:
        if not isinstance(grades, Grades):
            raise InputError(f"`grades` must be `Grades`, not {type(grades).__name__}.")
        size = len(grades.start)
        self.grades = grades
        self.cost_replace = _amount("cost_replace", cost_replace)
        self.cost_inspect = _amount("cost_inspect", cost_inspect)
        self.reading = np.eye(size) if reading is None else _chances("reading", reading, 2)
        self.success = _amount("success", success, 1.0)
        if len(self.reading) != size:
            raise InputError(f"`reading` has {len(self.reading)} rows, for {size} grades.")


class System(eqx.Module):
    """Some `parts`, of which so many must be `working`; by default all.

    Each step costs `cost_down` if fewer work, and `cost_setup` if anything is done. A step's costs
    count `discount` times as much as those of the step before.

    >>> part = jr.Part(jr.Grades([[0.9, 0.1], [0, 1]]), cost_replace=50.0, cost_inspect=5.0)
    >>> system = jr.System([part, part], working=1, cost_down=750.0, discount=0.8)
    >>> system.chances(actions=[[0, 2]], readings=[[None, 1]]).round(2).tolist()
    [[0.9, 0.1], [0.0, 1.0]]
    """

    transition: Float[AnyArray, "parts grades grades"]
    start: Float[AnyArray, "parts grades"]
    reading: Float[AnyArray, "parts grades results"]
    cost_replace: Float[AnyArray, " parts"]
    cost_inspect: Float[AnyArray, " parts"]
    success: Float[AnyArray, " parts"]
    cost_down: Real
    cost_setup: Real
    discount: Real
    working: int = eqx.field(static=True)

    def __init__(
        self,
        parts: Sequence[Part],
        working: int | None = None,
        *,
        cost_down: Real,
        cost_setup: Real = 0.0,
        discount: Real,
    ) -> None:
        if not isinstance(parts, Sequence) or {type(part) for part in parts} != {Part}:
            raise InputError("`parts` must be a list of at least one `Part`.")
        if len(sizes := {len(part.reading) for part in parts}) > 1:
            raise InputError(f"All `parts` must have one number of grades, not {sorted(sizes)}.")
        working = len(parts) if working is None else working
        require_count("working", working)
        if working > len(parts):
            raise InputError(f"`working` is {working}, but there are only {len(parts)} parts.")
        xp = namespace(parts)
        results = max(part.reading.shape[1] for part in parts)
        readings = [xp.pad(p.reading, ((0, 0), (0, results - p.reading.shape[1]))) for p in parts]
        self.transition = xp.stack([part.grades.transition for part in parts])
        self.start = xp.stack([part.grades.start for part in parts])
        self.reading = xp.stack(readings)
        self.cost_replace = xp.asarray([part.cost_replace for part in parts])
        self.cost_inspect = xp.asarray([part.cost_inspect for part in parts])
        self.success = xp.asarray([part.success for part in parts])
        self.cost_down = _amount("cost_down", cost_down)
        self.cost_setup = _amount("cost_setup", cost_setup)
        self.discount = _amount("discount", discount, 1.0)
        self.working = int(working)

    def chances(self, actions: Any = (), readings: Any = ()) -> Float[np.ndarray, "parts grades"]:
        """The chance of each grade now, from what was done and read in each step so far.

        Both have a row a step and a column a part. A reading counts only where the action was 2.
        """
        parts, _, results = self.reading.shape
        actions = _by_step("actions", actions, parts)
        readings = _by_step("readings", readings, parts) if len(readings) else np.nan * actions
        if readings.shape != actions.shape:
            raise InputError(f"`readings` has {len(readings)} steps, and `actions` {len(actions)}.")
        _refuse("actions", ~np.isin(actions, (WAIT, REPLACE, INSPECT)), "must be 0, 1 or 2")
        is_read = actions == INSPECT
        unknown = is_read & ~np.isin(readings, range(results))
        _refuse("readings", unknown, f"must be a result from 0 to {results - 1}")
        chances = np.asarray(self.start)
        for step, outcome in enumerate(np.where(is_read, INSPECT + readings, actions).astype(int)):
            after, odds = map(np.asarray, compiled_outcomes(self, chances))
            impossible = np.zeros(actions.shape, bool)
            impossible[step] = odds[np.arange(parts), outcome] == 0
            _refuse("readings", impossible, "cannot happen under the part's model")
            chances = after[np.arange(parts), outcome]
        return chances

    def outcomes(
        self, chances: Float[AnyArray, "parts grades"]
    ) -> tuple[Float[Array, "parts outcomes grades"], Float[Array, "parts outcomes"]]:
        """The chances a step later, and the odds of each outcome given its action.

        The outcomes are those of waiting, of replacing, and then of each result of an inspection.
        """
        waited = jnp.sum(chances[:, :, None] * self.transition, axis=1)
        replaced = waited + self.success[:, None] * (self.transition[:, 0] - waited)
        joint = waited[:, None, :] * jnp.swapaxes(self.reading, 1, 2)
        odds = joint.sum(axis=2, keepdims=True)
        read = jnp.where(odds > 0, joint / jnp.where(odds > 0, odds, 1.0), waited[:, None])
        after = jnp.concatenate([waited[:, None], replaced[:, None], read], axis=1)
        return after, jnp.pad(odds[..., 0], ((0, 0), (INSPECT, 0)), constant_values=1.0)

    @property
    def action_costs(self) -> Float[Array, "parts 3"]:
        return jnp.stack([0 * self.cost_replace, self.cost_replace, self.cost_inspect], axis=1)

    def chance_down(self, failed: Float[Array, "parts ..."]) -> Float[Array, "..."]:
        """From each part's chance of having failed. It counts the rarer of the two ways."""
        spare = len(failed) - self.working
        if spare < self.working:
            return 1 - _at_most(spare, failed)
        return _at_most(self.working - 1, 1 - failed)


compiled_outcomes = compiled(System.outcomes)


def _at_most(count: int, chances: Float[Array, "events ..."]) -> Float[Array, "..."]:
    """The chance that no more than so many of some independent events happen."""

    def add(tally: Array, chance: Array) -> tuple[Array, None]:
        raised = jnp.concatenate([jnp.zeros_like(tally[:1]), tally[:-1]])
        return tally + chance * (raised - tally), None

    none = jnp.zeros((count + 1, *chances.shape[1:]), chances.dtype).at[0].set(1.0)
    return jax.lax.scan(add, none, chances)[0].sum(axis=0)


def _by_step(name: str, given: Any, parts: int) -> Float[np.ndarray, "steps parts"]:
    try:
        values = np.array(given, float).reshape(len(given), parts)
    except (TypeError, ValueError):
        raise InputError(f"`{name}` needs a row a step, each of {parts} numbers.") from None
    return values


def _refuse(name: str, wrong: np.ndarray, reason: str) -> None:
    if wrong.any():
        step, part = np.argwhere(wrong)[0]
        raise InputError(f"`{name}` at step {step}, part {part}, {reason}.")
