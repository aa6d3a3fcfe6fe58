"""Repairs and PM that change a unit's virtual age, at which the intensity then holds."""

import functools
import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxrel.base.arrays import Real, Scalar
from jaxrel.base.errors import InputError
from jaxrel.compute.tracing import depends_on
from jaxrel.compute.trees import frozen
from jaxrel.models.dynamics import age_chain
from jaxrel.models.dynamics.dynamics import RowTerms, expected_between
from jaxrel.models.dynamics.partial import PartialEffects
from jaxrel.models.dynamics.questions import NewUnit, State, Times, UnitsInService
from jaxrel.models.effects import AgeReduction, Effect, Reduction
from jaxrel.models.history import History, Stretches, age_after_tie
from jaxrel.models.intensities.intensity import from_zero
from jaxrel.models.state import Wear
from jaxrel.numerics.roots import positive_root

# With PM that removes next to nothing, the steady state is taken to come after 1 / this periods.
_LEAST_SHARE_REMOVED = 1e-6
# A stretch of this share of a virtual age, which harm can make huge, is lost in a difference.
_LOST_IN_ROUNDING = 1e-7


class VirtualAge(PartialEffects):
    has_causes = True

    @classmethod
    def suits(cls, effects: Sequence[Effect]) -> bool:
        return True

    def check(self, frailty: bool) -> None:
        own = [effect for effect in self.effects if not isinstance(effect, Reduction)]
        for effect in own:
            if type(effect).age_after is Effect.age_after:
                effect.age_after(jnp.ones(()), jnp.ones(()))
        if self.memory > 1 and not all(effect.renews_unit for effect in own):
            raise InputError(
                f"{type(own[0]).__name__} cannot be mixed with a finite `memory` above 1."
            )

    def _ages(self, history: History) -> tuple[Array, Array]:
        """The virtual ages at which each stretch starts and stops."""
        wear = self.wear_by_row(history)
        rows = history.exposure
        return wear.level + (rows.start - wear.since), wear.level + (rows.stop - wear.since)

    def _at_failures(self, history: History, stop: Array) -> Array:
        ages = age_after_tie(stop, history.exposure.stop, history.required_chain.tie_delay)
        return jnp.where(history.failures.active, ages, history.safe_age)

    def failure_ages(self, history: History) -> Float[Array, " rows"]:
        return self._at_failures(history, self._ages(history)[1])

    def row_terms(self, history: History, log_factor: Callable[[Stretches], Real]) -> RowTerms:
        start, stop = self._ages(history)
        ages = self._at_failures(history, stop)
        log_rates = self.intensity.log_intensity(ages) + log_factor(history.failures)
        expected = expected_between(self.intensity, history, log_factor, start, stop)
        if not all(map(_never_harms, self.effects)):
            rows = history.exposure
            length = rows.stop - rows.start
            lost = rows.active & (length < _LOST_IN_ROUNDING * start)
            lost_ages = jnp.where(lost, start, history.safe_age)
            log_rate = self.intensity.log_intensity(lost_ages) + log_factor(rows)
            expected = jnp.where(lost, length * jnp.exp(log_rate), expected)
        return RowTerms(jnp.where(history.failures.active, log_rates, 0.0), expected)

    def _chain(self, factor: Scalar) -> age_chain.AgeChain:
        def escapes(age: Array) -> Array:
            left = jnp.maximum(self.repair.age_after(age, age), 1e-30 * age)
            return factor * (self.intensity.cumulative(age) - self.intensity.cumulative(left))

        jump = age_chain.jump_of(self.repair)
        return age_chain.AgeChain(lambda ages: factor * self.intensity(ages), escapes, jump)

    def expected_failures(self, state: State, times: Times) -> Array:
        """The age chain counts them, if the virtual age is Markov and no repair raises it."""
        otherwise = functools.partial(super().expected_failures, state, times)
        if isinstance(state, UnitsInService) or self.minimal_repair or not _forgets(self.repair):
            return otherwise()
        by_chain = functools.partial(age_chain.of_new, self._chain(state.factor), times)
        if _never_harms(self.repair):
            return by_chain()
        ages = frozen(times.ends * jnp.geomspace(1e-3, 1.3, 32))
        harmless = jnp.all(self.repair.age_after(ages, ages) <= ages)
        return jax.lax.cond(harmless, lambda: by_chain(), lambda: otherwise())

    @property
    def _settles(self) -> bool:
        """Whether periodic PM that leaves some wear makes the virtual age a Markov chain."""
        partial = self.pm._acts and not self.pm.renews_unit
        harmful = getattr(self.repair, "harmful", False)
        return partial and _forgets(self.pm) and _forgets(self.repair) and not harmful

    def oldest_serviced(self, interval: Scalar, periods: int | None = None) -> Array:
        """The greatest virtual age of a unit that only PM changes.

        In the steady state, that is where a PM removes what a period adds.
        """
        if isinstance(self.pm, AgeReduction) and (periods is None or not self.pm.harmful):
            least_share = _LEAST_SHARE_REMOVED if periods is None else 1 / periods
            return interval / jnp.maximum(self.pm.rho, least_share)
        if periods is not None:
            return jnp.max(self.wear_by_period(interval, periods).level) + interval
        guess = frozen(interval)
        steady = positive_root(lambda age: age - self.pm.age_after(age, age), interval, guess)
        return jnp.minimum(steady, interval / _LEAST_SHARE_REMOVED)

    def check_service(self, periods: int | None) -> None:
        if not self._settles:
            super().check_service(periods)

    def wear_in_last_period(self, interval: Scalar, periods: int | None) -> Wear:
        if periods is not None or not self._settles:
            return super().wear_in_last_period(interval, periods)
        return Wear.at(0.0, self.memory)._replace(level=self.oldest_serviced(interval) - interval)

    def serviced_failures(self, unit: NewUnit, intervals: Times, periods: int | None) -> Array:
        by_steps = self.minimal_repair and (periods is not None or intervals.on_grid)
        if by_steps or not self._settles:
            return super().serviced_failures(unit, intervals, periods)
        oldest = self.oldest_serviced(intervals.ends, periods)
        if self.minimal_repair:
            cumulative = self.intensity.cumulative
            after_pm = from_zero(cumulative, oldest - intervals.ends, oldest)
            return unit.factor * (cumulative(oldest) - after_pm)
        service = age_chain.Service(age_chain.jump_of(self.pm), oldest, periods)
        return age_chain.serviced_failures(self._chain(unit.factor), service, intervals)


def _never_harms(effect: Effect) -> bool:
    return effect.renews_unit or (isinstance(effect, AgeReduction) and not effect.harmful)


def _forgets(effect: Effect) -> bool:
    """Whether the age that an effect leaves depends on the virtual age alone."""
    if isinstance(effect, Reduction):
        return effect.memory == math.inf
    return not depends_on(lambda gained: effect.age_after(jnp.ones(()), gained), np.ones(()))
