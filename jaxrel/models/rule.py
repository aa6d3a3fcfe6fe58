"""The interface of a replacement rule, and what it is shown of a unit."""

import abc
import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxrel.base.arrays import Real
from jaxrel.base.errors import InputError
from jaxrel.models.parameters import Component
from jaxrel.models.process import Process
from jaxrel.models.state import UnitState


@dataclasses.dataclass(frozen=True)
class Observed:
    """What a rule sees of a unit: only what its owner can work out from its failures.

    It has the unit's `age`, `virtual_age`, `failures` and `intensity`. Where a frailty or the type
    of a repair is hidden, they are means over what is believed of it.

    >>> class Tired(jr.Rule):
    ...     def wait(self, state: jr.Observed):
    ...         return jnp.maximum(2 * state.life - state.virtual_age, 0.0)
    """

    _model: Process
    _unit: UnitState
    time_left: Real  # until `max_age`; infinite with none

    @property
    def age(self) -> Array:
        return self._unit.age

    @property
    def failures(self) -> Array:
        return self._unit.failures

    @property
    def virtual_age(self) -> Array:
        return self._unit.mean(self._model.dynamics.virtual_age(self._unit.wear))

    @property
    def intensity(self) -> Array:
        return self._unit.factor * self._unit.mean(self._model.dynamics.rate(self._unit.wear))

    @property
    def life(self) -> Array:
        """The age by which a new unit expects one failure: a natural unit of time."""
        life = self._model.inverse(1.0)
        return jnp.where(jnp.isfinite(life), life, 1.0)

    def after(self, gap: Real) -> "Observed":
        """What would be seen after one further `gap` with no failure."""
        older = self._model.dynamics.aged(self._unit, gap)
        return Observed(self._model, older, self.time_left - gap)


class Rule(Component):
    """When to replace a unit, given its own history.

    A subclass declares its parameters and writes `wait`. Keep the wait continuous in the state and
    the parameters: a jump has no derivative, and so biases the gradient.

    >>> class Threshold(jr.Rule):
    ...     limit: float = jr.parameter(time_power=1)
    ...
    ...     def wait(self, state):
    ...         return jnp.maximum(self.limit - state.virtual_age, 0.0)
    >>> log = jr.simulate(jax.random.key(0), jr.PowerLaw(2.0, 1.0), end=4.5, rule=Threshold(1.0))
    >>> log.to_frame().filter(event="replace").height
    4
    """

    @abc.abstractmethod
    def wait(self, state: Observed) -> Real:
        """The time to the planned replacement, unless a failure comes first.

        It is asked when new and after each repair.
        """

    def allowed_values(self, field: str) -> Float[np.ndarray, " trials"] | None:
        """The only values that a parameter may take, if it cannot be moved by a gradient."""
        return None


def planned_wait(rule: Rule, model: Process, unit: UnitState, max_age: Real) -> Array:
    """A rule's wait for this unit, kept between 0 and the time left until `max_age`."""
    left = jnp.maximum(max_age - unit.age, 0.0)
    wait = jnp.asarray(rule.wait(Observed(model, unit, left)), float)
    if wait.size != 1:
        raise InputError(
            f"`wait` of {type(rule).__name__} must return one number, not an array of shape "
            f"{wait.shape}."
        )
    wait = wait.reshape(())
    return jnp.where(wait >= left, left, jnp.where(wait < 0, 0.0, wait))


def require_rule(rule: object) -> None:
    if not isinstance(rule, Rule):
        raise InputError(f"`rule` must be a Rule, not {type(rule).__name__}.")
