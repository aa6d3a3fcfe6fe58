"""The states through which units pass under a rule, for a picture of it."""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, PRNGKeyArray

from jaxrel.base.arrays import Real
from jaxrel.compute.compiling import compiled
from jaxrel.models.dynamics.stepping import Step, open_uniforms, plain_step
from jaxrel.models.dynamics.walker import Path, Walker, drawn_by
from jaxrel.models.process import Process
from jaxrel.models.rule import Observed, Rule, planned_wait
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


class _Fate(NamedTuple):
    """What the last step brought."""

    in_service: Bool[Array, ""]
    replaced: Bool[Array, ""]


@compiled
def trails(key: PRNGKeyArray, rule: Rule, model: Process, max_age: Real) -> Trail:
    """The states through which some simulated units pass, until each is replaced."""

    def wait(path: Path[_Fate]) -> Array:
        return planned_wait(rule, model, cast(UnitState, path.seen), max_age)

    def record(before: Path[_Fate], step: Step, after: Path[_Fate]) -> Path[_Fate]:
        in_service = before.record.in_service
        return after._replace(record=_Fate(in_service & step.failed, in_service & ~step.failed))

    def shown(path: Path[_Fate]) -> Trail:
        state = Observed(model, cast(UnitState, path.seen), 0.0)
        kept = path.record.in_service & (wait(path) > 0)
        return Trail(state.age, state.failures, state.virtual_age, kept, path.record.replaced)

    walker = Walker(drawn_by(plain_step, model.dynamics, 1.0), wait, record, model.dynamics)
    fate = _Fate(in_service=jnp.asarray(True), replaced=jnp.asarray(False))
    new = Path.of(model.new_unit(), fate, model.new_unit(as_seen=True))
    uniforms = open_uniforms(key, (_UNITS, _MOST_FAILURES, 2))
    return jax.vmap(lambda own: walker.walk_through(new, own, shown)[1])(uniforms)
