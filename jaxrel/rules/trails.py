"""The states through which units pass under a rule, for a picture of it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, PRNGKeyArray

from jaxrel.base.arrays import Real
from jaxrel.compute.compiling import compiled
from jaxrel.compute.trees import choose
from jaxrel.models.dynamics.stepping import open_uniforms
from jaxrel.models.process import Process
from jaxrel.models.rule import Observed, Rule, planned_wait, seen_after_failure
from jaxrel.models.state import UnitState

_UNITS = 600
_MOST_FAILURES = 48


class Trail(NamedTuple):
    """Each unit's state after each failure, and at its replacement."""

    age: Float[Array, "units steps"]
    failures: Float[Array, "units steps"]
    virtual_age: Float[Array, "units steps"]
    kept: Bool[Array, "units steps"]
    replaced: Bool[Array, "units steps"]


@compiled
def trails(key: PRNGKeyArray, rule: Rule, model: Process, max_age: Real) -> Trail:
    dynamics = model.dynamics

    def step(
        state: tuple[UnitState, UnitState, Array], uniforms: Array
    ) -> tuple[tuple[UnitState, UnitState, Array], Trail]:
        unit, seen, in_service = state
        wait = planned_wait(rule, model, seen, max_age)
        gap = dynamics.failure_gap(unit, -jnp.log(uniforms[0]))
        fails = gap < wait
        seen = choose(fails, seen_after_failure(model, seen, gap, 1.0), dynamics.aged(seen, wait))
        unit = dynamics.repaired(dynamics.aged(unit, gap), uniforms[1]).unit
        kept = in_service & fails & (planned_wait(rule, model, seen, max_age) > 0)
        shown = Observed(model, seen, 0.0)
        return (unit, seen, in_service & fails), Trail(
            shown.age, shown.failures, shown.virtual_age, kept, in_service & ~fails
        )

    new = (model.new_unit(), model.new_unit(as_seen=True), jnp.asarray(True))
    return jax.vmap(lambda uniforms: jax.lax.scan(step, new, uniforms)[1])(
        open_uniforms(key, (_UNITS, _MOST_FAILURES, 2))
    )
