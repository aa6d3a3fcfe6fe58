"""The one way in which a unit is stepped through time, from one event to the next.

Simulations, forecasts, plans and rules differ only in how long they wait, what they draw and what
they record.
"""

import dataclasses
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, PyTree

from jaxrel.base.arrays import Real
from jaxrel.compute.loops import bounded_loop
from jaxrel.compute.trees import choose, frozen
from jaxrel.models.dynamics.dynamics import Dynamics
from jaxrel.models.dynamics.stepping import Method, Step
from jaxrel.models.state import UnitState

Record = TypeVar("Record")


class Path(NamedTuple, Generic[Record]):
    """One random history of a unit, so far."""

    unit: UnitState
    seen: UnitState | None  # the state that its owner infers, where a rule needs that
    time: Float[Array, ""]
    weight: Float[Array, ""]
    record: Record

    @staticmethod
    def of(unit: UnitState, record: Record, seen: UnitState | None = None) -> "Path[Record]":
        return Path(unit, seen, jnp.zeros(()), jnp.ones(()), record)


# From a path, its wait and some uniform numbers: what happens next.
Draw: TypeAlias = Callable[[Path, Array, Array], Step]


def drawn_by(method: Method, dynamics: Dynamics, span: Real) -> Draw:
    """One of the methods in `stepping`, for the unit of a path."""
    return lambda path, wait, uniforms: method(dynamics, path.unit, wait, uniforms, span)


@dataclasses.dataclass(frozen=True)
class Walker(Generic[Record]):
    """Steps a path to its next failure, or else to the end of a planned wait."""

    draw: Draw
    wait: Callable[[Path[Record]], Array]
    # From the path before a step, that step and the path after it: the path to go on with.
    record: Callable[[Path[Record], Step, Path[Record]], Path[Record]]
    owners: Dynamics | None = None  # the dynamics by which the owner infers a state
    span: Real = 1.0  # any usual length of time, which stands in for a gap of 0 in unused formulas

    def step(self, path: Path[Record], uniforms: Float[Array, " uniforms"]) -> Path[Record]:
        step = self.draw(path, self.wait(path), uniforms)
        moved = path._replace(
            unit=step.unit,
            seen=self._seen_after(path.seen, step),
            time=path.time + step.gap,
            weight=path.weight * step.weight,
        )
        return self.record(path, step, moved)

    def _seen_after(self, seen: UnitState | None, step: Step) -> UnitState | None:
        if seen is None or self.owners is None:
            return seen
        moves = step.gap > 0
        older = self.owners.aged(seen, jnp.where(moves, step.gap, frozen(self.span)))
        return choose(step.failed, self.owners.failed(older), choose(moves, older, seen))

    def _step_all(self, paths: Path[Record], uniforms: Array) -> Path[Record]:
        """A step of one path, or of each of a stack."""
        step = jax.vmap(self.step) if jnp.ndim(paths.time) else self.step
        return step(paths, uniforms)

    def walk_while(
        self,
        going: Callable[[Path[Record]], Bool[Array, "*paths"]],
        paths: Path[Record],
        uniforms_of_step: Callable[[Array], Float[Array, "*paths uniforms"]],
        most_steps: int,
    ) -> Path[Record]:
        """Step until no path is `going`. A step must leave a finished path as it is."""

        def step(paths: Path[Record], index: Array) -> Path[Record]:
            return self._step_all(paths, uniforms_of_step(index))

        return bounded_loop(going, step, paths, most_steps)

    def walk_through(
        self,
        paths: Path[Record],
        uniforms: Float[Array, "steps *paths uniforms"],
        shown: Callable[[Path[Record]], PyTree] = lambda _: None,
    ) -> tuple[Path[Record], PyTree]:
        """Take a step for each row of `uniforms`. Also give what is `shown` after each."""

        def step(paths: Path[Record], row: Array) -> tuple[Path[Record], PyTree]:
            paths = self._step_all(paths, row)
            return paths, shown(paths)

        return jax.lax.scan(step, paths, uniforms)


def copies(path: Path[Record], count: int) -> Path[Record]:
    """A stack of so many paths that all begin alike."""
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (count, *jnp.shape(leaf))), path)
