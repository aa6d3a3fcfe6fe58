"""Repairs and PM that subtract from the intensity, while ageing goes on."""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
from jax import Array

from jaxrel.base.arrays import Real
from jaxrel.base.errors import InputError
from jaxrel.models.dynamics.dynamics import RowTerms, expected_between
from jaxrel.models.dynamics.partial import PartialEffects
from jaxrel.models.effects import Effect, IntensityReduction
from jaxrel.models.history import History, Stretches
from jaxrel.models.intensities.intensity import from_zero
from jaxrel.models.state import Wear
from jaxrel.numerics.roots import positive_root

_ROUNDING = 1e-12  # of the relief: so much below zero, an intensity is still zero


class ReducedIntensity(PartialEffects):
    @classmethod
    def suits(cls, effects: Sequence[Effect]) -> bool:
        return any(isinstance(effect, IntensityReduction) for effect in effects)

    def check(self, frailty: bool) -> None:
        if not all(isinstance(effect, IntensityReduction) for effect in self.effects):
            raise InputError(
                "IntensityReduction cannot be mixed with AgeReduction or with perfect repair."
            )

    def wear_scale(self, age: Real, safe: Real = 1.0) -> Array:
        return from_zero(self.intensity, age, safe)

    def _relief(self, wear: Wear, safe: Real = 1.0) -> Array:
        """What is subtracted from the intensity until the next action."""
        return self.wear_scale(wear.since, safe) - wear.level

    def row_terms(self, history: History, log_factor: Callable[[Stretches], Real]) -> RowTerms:
        rows = history.exposure
        failed = history.failures.active
        relief = self._relief(self.wear_by_row(history), history.safe_age)
        at_stop = self.wear_scale(rows.stop, history.safe_age) - relief
        # Reducing an intensity that falls with age can make it negative: the model cannot hold.
        rate = jnp.where(failed, at_stop, 1.0)
        possible = (rate > 0) & ~(rows.active & (at_stop < -_ROUNDING * jnp.abs(relief)))
        observed = failed * (jnp.log(jnp.where(possible, rate, 1.0)) + log_factor(history.failures))
        spared = jnp.where(rows.active, relief * (rows.stop - rows.start), 0.0)
        spared *= jnp.exp(jnp.where(rows.active, log_factor(rows), 0.0))
        unrelieved = expected_between(self.intensity, history, log_factor, rows.start, rows.stop)
        return RowTerms(jnp.where(possible, observed, -jnp.inf), unrelieved - spared)

    def virtual_age(self, wear: Wear) -> Array:
        return wear.age

    def rate(self, wear: Wear) -> Array:
        return jnp.maximum(super().rate(wear) - self._relief(wear), 0.0)

    def hazard(self, wear: Wear, gap: Real) -> Array:
        return jnp.maximum(super().hazard(wear, gap) - self._relief(wear) * gap, 0.0)

    def waiting_time(self, wear: Wear, amount: Real) -> Array:
        unrelieved = jnp.clip(super().waiting_time(wear, amount), 1e-100, 1e100)
        return positive_root(lambda gap: self.hazard(wear, gap), amount, unrelieved)
