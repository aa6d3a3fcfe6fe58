"""One step of a simulated path, in a form whose derivatives are unbiased.

Whether a unit fails before a planned time is a yes or no, which has no derivative. So the chance of each answer is
carried as a weight, and the time of the failure is drawn given that there is one.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, PRNGKeyArray

from jaxrel.base.arrays import Real
from jaxrel.compute.trees import choose, frozen
from jaxrel.models.dynamics.dynamics import Dynamics
from jaxrel.models.state import UnitState

NEGLIGIBLE = 1e-14


class Step(NamedTuple):
    chance: Float[Array, ""]  # of a failure within the wait; 0 if the path stood still
    gap: Float[Array, ""]  # to that failure
    unit: UnitState  # after its repair
    weight: Float[Array, ""]  # 1, with the derivative of the log-chance of whatever was drawn about the repair


def unit_weight(log_chance: Array) -> Array:
    """1, with the derivative of a log-chance: the factor that lets a drawn outcome pass on that of its chance."""
    return jnp.exp(log_chance - frozen(log_chance))


def failure_chance(dynamics: Dynamics, unit: UnitState, wait: Real) -> Array:
    return -jnp.expm1(dynamics.log_survival(unit, wait))


def forced_step(dynamics: Dynamics, unit: UnitState, wait: Array, uniforms: Float[Array, "2"], span: Real) -> Step:
    """The next failure, given that it comes within `wait`.

    With no chance of that the path stands still. Its formulas are then taken over `span`, any usual length of time,
    where their derivatives are finite.
    """
    waits = wait > 1e-9 * span
    chance = failure_chance(dynamics, unit, jnp.where(waits, wait, span))
    moves = waits & (chance > NEGLIGIBLE)
    gap = dynamics.failure_gap(unit, -jnp.log1p(-uniforms[0] * jnp.where(moves, chance, NEGLIGIBLE)))
    gap = jnp.where(moves, jnp.minimum(gap, wait), 0.0)
    repaired = dynamics.repaired(dynamics.aged(unit, jnp.where(moves, gap, span)), uniforms[1])
    weight = unit_weight(jnp.where(moves, repaired.log_chance, 0.0))
    return Step(jnp.where(moves, chance, 0.0), gap, choose(moves, repaired.unit, unit), weight)


def open_uniforms(key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
    """Uniform numbers that are never so near 0 or 1 that a gap or its derivative overflows."""
    return jax.random.uniform(key, shape, minval=1e-9, maxval=1 - 1e-9)
