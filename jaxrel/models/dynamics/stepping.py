"""Ways to draw whether, and when, a unit fails within a planned wait.

That yes or no has no derivative. So where an unbiased derivative is needed, the chance of each
answer is carried as a weight, and the time of the failure is drawn given that there is one.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, PRNGKeyArray

from jaxrel.base.arrays import Real
from jaxrel.compute.trees import choose, frozen
from jaxrel.models.dynamics.dynamics import Dynamics
from jaxrel.models.intensities.intensity import from_zero
from jaxrel.models.state import UnitState
from jaxrel.numerics.special import safe_log

NEGLIGIBLE = 1e-14  # a chance
_SHORTEST_WAIT = 1e-9  # of a span
_MARGIN = 1e-9  # between a uniform number and 0 or 1


class Step(NamedTuple):
    failed: Bool[Array, ""]
    chance: Float[Array, ""]  # of a failure within the wait; or an unbiased count of them
    wait: Float[Array, ""]
    gap: Float[Array, ""]  # the time that passed
    unit: UnitState  # after any repair
    weight: Float[Array, ""]  # the factor on the path's weight
    perfect: Bool[Array, ""]  # whether a repair of hidden type renewed the unit


# From the dynamics, a unit, a wait, some uniform numbers and any usual span of time.
Method: TypeAlias = Callable[[Dynamics, UnitState, Array, Array, Real], Step]


def score_weight(log_chance: Array) -> Array:
    """1, with the derivative of a log-chance: the score-function weight of a drawn outcome."""
    return jnp.exp(log_chance - frozen(log_chance))


def failure_chance(dynamics: Dynamics, unit: UnitState, wait: Real) -> Array:
    return -jnp.expm1(dynamics.log_survival(unit, wait))


def plain_step(
    dynamics: Dynamics,
    unit: UnitState,
    wait: Array,
    uniforms: Float[Array, "2"],
    span: Real = 1.0,
    *,
    link: Mapping[str, Real] | None = None,
) -> Step:
    """Draw the time of the next failure, and stop at the end of the wait if that comes first.

    `link` holds the covariates of the repair, if it has any of its own.
    """
    to_failure = dynamics.failure_gap(unit, -jnp.log1p(-uniforms[0]))
    failed = (to_failure <= wait) & (wait > 0)
    gap = jnp.where(failed, to_failure, wait)
    older = dynamics.aged(unit, gap)
    repair = dynamics.repaired(older, uniforms[1], link)
    unit = choose(failed, repair.unit, older)
    return Step(failed, failed.astype(float), wait, gap, unit, jnp.ones(()), repair.perfect)


def forced_step(
    dynamics: Dynamics, unit: UnitState, wait: Array, uniforms: Float[Array, "2"], span: Real
) -> Step:
    """Draw a failure given that it comes within the wait, and weigh the path by that chance.

    With no chance of one the path stands still. Its formulas are then taken over `span`, where
    their derivatives are finite.
    """
    waits = wait > _SHORTEST_WAIT * span
    chance = failure_chance(dynamics, unit, jnp.where(waits, wait, span))
    moves = waits & (chance > NEGLIGIBLE)
    quantile = uniforms[0] * jnp.where(moves, chance, NEGLIGIBLE)
    gap = dynamics.failure_gap(unit, -jnp.log1p(-quantile))
    gap = jnp.where(moves, jnp.minimum(gap, wait), 0.0)
    repair = dynamics.repaired(dynamics.aged(unit, jnp.where(moves, gap, span)), uniforms[1])
    chance = jnp.where(moves, chance, 0.0)
    weight = chance * score_weight(jnp.where(moves, repair.log_chance, 0.0))
    return Step(moves, chance, wait, gap, choose(moves, repair.unit, unit), weight, repair.perfect)


def scored_step(
    dynamics: Dynamics, unit: UnitState, wait: Array, uniforms: Float[Array, "3"], span: Real
) -> Step:
    """Draw whether the unit fails, with a weight that passes on the derivative of that chance."""
    failure = forced_step(dynamics, unit, wait, uniforms[:2], span)
    failed = uniforms[2] < failure.chance
    failure = failure._replace(weight=failure.weight / frozen(jnp.where(failed, failure.chance, 1)))
    older = dynamics.aged(unit, jnp.where(wait > 0, wait, span))
    survival = failure._replace(
        failed=failed,
        gap=wait,
        unit=choose(wait > 0, older, unit),
        weight=score_weight(safe_log(1 - failure.chance)),
    )
    return choose(failed, failure, survival)


def mean_step(
    dynamics: Dynamics, unit: UnitState, wait: Array, uniforms: Array, span: Real
) -> Step:
    """Draw nothing. Minimal repairs leave no mark, so their expected number stands for them."""
    count = unit.factor * from_zero(lambda gap: dynamics.hazard(unit.wear, gap)[0], wait, span)
    older = unit._replace(wear=unit.wear.aged(wait))
    no = jnp.asarray(False)
    return Step(no, count, wait, wait, older, jnp.ones(()), no)


def open_uniforms(key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
    """Uniform numbers that are never so near 0 or 1 that a gap or its derivative overflows."""
    return jax.random.uniform(key, shape, minval=_MARGIN, maxval=1 - _MARGIN)
