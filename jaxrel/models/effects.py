"""What a repair or a PM does to a system, and how systems differ."""

import math
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.base.errors import InputError
from jaxrel.models.links import ConstantLink, Link
from jaxrel.models.parameters import PROBABILITY, Component, Domain, Normal, Parameter, declare
from jaxrel.models.state import Wear

_HARMFUL = Domain(low=-math.inf, high=1.0, closed=True, spread=1.0, reach=1e3)
_VARIANCE = Domain(closed=True, reach=1e4, spread=1.5, default_prior=Normal(-0.7, 1.0))


class Effect(Component):
    """The effect of a repair or a PM. A subclass declares its parameters and writes `age_after`.

    >>> class Overhaul(jr.Effect):
    ...     depth: float | None = jr.parameter(time_power=1)
    ...
    ...     def age_after(self, age, gained):
    ...         return jnp.maximum(age - self.depth, 0.0)
    >>> model = jr.Process(jr.PowerLaw(2.0, 1.0), repair=Overhaul(0.5))
    >>> round(float(jr.log_likelihood(model, jr.Events.from_times([1.0], end=2.0))), 4)
    -2.3069
    """

    _acts: ClassVar[bool] = True  # whether it changes the unit at all
    renews_unit: ClassVar[bool] = False  # whether it surely makes the unit new

    def age_after(self, age: Array, gained: Array) -> Array:
        """The virtual age that the action leaves.

        `age` is that just before it, and `gained` the part of it gained since the last action.
        """
        raise InputError(
            f"{type(self).__name__} does not say what it does. "
            "Give it a method `age_after(age, gained)`."
        )

    @property
    def _remembered(self) -> int:
        """How many recent stretches it tells apart."""
        return 0

    def _after(self, wear: Wear, gain: Array) -> Wear:
        """The wear that it leaves, given what was gained since the last action."""
        level = jnp.maximum(self.age_after(wear.level + gain, gain), 0.0)
        return Wear(wear.age, wear.age, level, wear.recent)


class Minimal(Effect):
    """As bad as old: nothing changes. It is the default for repairs.

    >>> jr.Process(jr.PowerLaw()).repair
    Minimal()
    """

    _acts = False

    def age_after(self, age: Array, gained: Array) -> Array:
        return age

    def _after(self, wear: Wear, gain: Array) -> Wear:
        return wear


class Perfect(Effect):
    """As good as new. It is the default for PM. As the repair effect it makes a renewal process.

    >>> renewal = jr.Process(jr.Constant(2.0), repair=jr.Perfect())
    >>> round(float(jr.expected_failures(renewal, 3.0)), 4)
    6.0
    """

    renews_unit = True

    def age_after(self, age: Array, gained: Array) -> Array:
        return jnp.zeros_like(age)

    def _after(self, wear: Wear, gain: Array) -> Wear:
        return jax.tree.map(jnp.zeros_like, wear)


def _memory(value: float) -> float:
    if value == math.inf:
        return value
    if not (isinstance(value, int | float) and value >= 1 and value == int(value)):
        raise InputError(
            f"`memory` must be a whole number of at least 1, or math.inf, not {value!r}."
        )
    return int(value)


class Reduction(Effect):
    """Removes a share `rho` of the wear gained in the last `memory` stretches between actions."""

    rho: Parameter = declare(PROBABILITY)
    memory: float = eqx.field(static=True, default=math.inf, converter=_memory)

    @property
    def _remembered(self) -> int:
        return 0 if self.memory == math.inf else int(self.memory)

    def _after(self, wear: Wear, gain: Array) -> Wear:
        recent = jnp.concatenate([gain[..., None], wear.recent], axis=-1)[..., :-1]
        removed = jnp.where(np.arange(recent.shape[-1]) < self.memory, self.rho * recent, 0.0)
        before = wear.level + gain
        if self.memory == math.inf:
            level = before * (1 - self.rho)
        else:
            level = before - jnp.sum(removed, axis=-1)
        return Wear(wear.age, wear.age, level, recent - removed)


class AgeReduction(Reduction):
    """Removes a share `rho` of the virtual age gained in the last `memory` stretches.

    A stretch runs from one action to the next. `rho=1` is as good as new and `rho=0` as bad as old.
    If `harmful`, it may be negative: worse than old. Memory 1 is Kijima I, `math.inf` is Kijima II,
    and Kijima's q is 1 - rho.

    >>> jr.AgeReduction(0.25).age_after(8.0, 2.0)
    6.0
    >>> jr.AgeReduction(0.25, memory=1).age_after(8.0, 2.0)
    7.5
    """

    harmful: bool = eqx.field(static=True, default=False, kw_only=True)

    def _domain(self, declared: Domain) -> Domain:
        return _HARMFUL if self.harmful else declared

    def age_after(self, age: Array, gained: Array) -> Array:
        if 1 < self.memory < math.inf:
            raise InputError(
                "With a `memory` above 1, the age left depends on more than the last stretch."
            )
        return age * (1 - self.rho) if self.memory == math.inf else age - self.rho * gained


class IntensityReduction(Reduction):
    """Removes a share `rho` of the intensity gained in the last `memory` stretches.

    Ageing goes on as before.

    >>> model = jr.Process(jr.PowerLaw(2.0, 1.0), repair=jr.IntensityReduction(0.5, memory=1))
    >>> round(float(jr.log_likelihood(model, jr.Events.from_times([1.0], end=2.0))), 4)
    -2.3069
    """


def _as_link(link: Link | Parameter) -> Link:
    return link if isinstance(link, Link) else ConstantLink(link)


class BrownProschan(Effect):
    """A repair is perfect with the probability that `link` gives, and otherwise minimal.

    A number is a constant link.

    >>> jr.BrownProschan(0.3).link.p
    0.3
    """

    link: Link = eqx.field(default=None, converter=_as_link)


class GammaFrailty(Component):
    """A gamma factor on each system's intensity, of mean 1 and the given `variance`.

    >>> model = jr.Process(jr.Constant(1.0), frailty=jr.GammaFrailty(1.0))
    >>> round(float(jnp.exp(jr.log_likelihood(model, jr.Events.from_times([], end=3.0)))), 4)
    0.25
    """

    variance: Parameter = declare(_VARIANCE)
