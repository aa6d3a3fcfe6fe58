"""The state of one unit, which simulation, forecasts, plans and rules step through its dynamics."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxrel.base.arrays import Real


class Wear(NamedTuple):
    age: Array  # since the unit was as good as new
    since: Array  # that age at the last partial repair or PM
    level: Array  # the virtual age, or the intensity, that it left
    recent: Float[Array, "... memory"]  # what is left of each recent stretch's wear, newest first

    @staticmethod
    def at(age: Real, memory: int = 0) -> "Wear":
        """The wear of a unit that has reached `age` with nothing done to it."""
        age = jnp.asarray(age, float)
        return Wear(age, jnp.zeros_like(age), jnp.zeros_like(age), jnp.zeros((*age.shape, memory)))

    def aged(self, gap: Real) -> "Wear":
        return self._replace(age=self.age + gap)


class UnitState(NamedTuple):
    """What is known of a unit.

    Where repair types are hidden, it may have any of several wears; otherwise it has one.
    """

    wear: Wear  # with a leading axis over the possibilities
    log_chances: Float[Array, " possibilities"]
    age: Float[Array, ""]  # since it was installed
    failures: Float[Array, ""]  # since then
    factor: Float[Array, ""]  # on the intensity: from the covariates and the frailty's mean
    dispersion: Float[Array, ""] | None  # the frailty's squared coefficient of variation, if any

    def mean(self, values: Float[Array, " possibilities"]) -> Array:
        return values[0] if len(values) == 1 else jnp.exp(self.log_chances) @ values

    def known(self, uniform: Array) -> tuple["UnitState", Array]:
        """The unit with one of its possibilities drawn, and the log-chance of that one."""
        if len(self.log_chances) == 1:
            return self, jnp.zeros(())
        cumulative = jnp.cumsum(jnp.exp(self.log_chances))
        drawn = jnp.minimum(jnp.sum(cumulative < uniform), len(cumulative) - 1)
        wear = jax.tree.map(lambda leaf: leaf[drawn][None], self.wear)
        return self._replace(wear=wear, log_chances=jnp.zeros(1)), self.log_chances[drawn]
