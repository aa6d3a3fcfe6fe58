"""The state of one unit, and how time, repairs and PMs move it: the basis of simulation and forecasts."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.base.arrays import Real
from jaxrel.models.effects import Effect, Perfect, Reduction
from jaxrel.models.intensity import from_zero
from jaxrel.models.process import Process
from jaxrel.models.virtual_age import wear_scale
from jaxrel.numerics.roots import positive_root


class Wear(NamedTuple):
    age: Array  # since the unit was as good as new
    since: Array  # the age at the last partial repair or PM
    level: Array  # the virtual age, or the intensity, that it left
    recent: Array  # what remains of the wear gained in each of the last stretches, newest first

    def aged(self, gap: Real) -> "Wear":
        return self._replace(age=self.age + gap)

    @property
    def virtual_age(self) -> Array:
        return jnp.maximum(self.level + (self.age - self.since), 0.0)


def new_unit(process: Process) -> Wear:
    return Wear(jnp.zeros(()), jnp.zeros(()), jnp.zeros(()), jnp.zeros(process._memory))


def _relief(process: Process, wear: Wear) -> Real:
    return wear_scale(process, wear.since, 1.0) - wear.level


def rate(process: Process, wear: Wear) -> Array:
    """The intensity now, before covariates and frailty."""
    if process._reduces_intensity:
        return jnp.maximum(from_zero(process.intensity, wear.age, 1.0) - _relief(process, wear), 0.0)
    return from_zero(process.intensity, wear.virtual_age, 1.0)


def hazard(process: Process, wear: Wear, gap: Real) -> Array:
    """The intensity integrated over the next `gap`, if nothing is done meanwhile; before covariates and frailty."""
    age = wear.age if process._reduces_intensity else wear.virtual_age
    cumulative = process.intensity.cumulative
    total = from_zero(cumulative, age + gap, 1.0) - from_zero(cumulative, age, age + gap + (age + gap == 0))
    return jnp.maximum(total - _relief(process, wear) * gap, 0.0) if process._reduces_intensity else total


def waiting_time(process: Process, wear: Wear, amount: Real) -> Array:
    """The gap over which `hazard` reaches `amount`; infinite if it never does."""
    age = wear.age if process._reduces_intensity else wear.virtual_age
    gap = jnp.maximum(process.intensity.inverse(from_zero(process.intensity.cumulative, age, 1.0) + amount) - age, 0.0)
    if not process._reduces_intensity:
        return gap
    return positive_root(lambda x: hazard(process, wear, x), amount, jnp.clip(gap, 1e-100, 1e100))


def after(process: Process, effect: Effect, wear: Wear) -> Wear:
    """The state that an action leaves."""
    if isinstance(effect, Perfect):
        return Wear(*map(jnp.zeros_like, wear))
    if not isinstance(effect, Reduction):
        return wear
    gain = wear_scale(process, wear.age, 1.0) - wear_scale(process, wear.since, 1.0)
    recent = jnp.concatenate([gain[None], wear.recent])[:-1]
    removed = jnp.where(np.arange(len(recent)) < effect.memory, effect.rho * recent, 0.0)
    level = wear.level + gain
    level = level * (1 - effect.rho) if effect.memory == math.inf else level - jnp.sum(removed)
    return Wear(wear.age, wear.age, level, recent - removed)
