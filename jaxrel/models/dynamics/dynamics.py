"""What all dynamics do: lay out a log, score it, give each unit's state, and step a unit on."""

import abc
import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxrel.base.arrays import Real, Scalar
from jaxrel.base.errors import InputError
from jaxrel.compute.batching import batch_map
from jaxrel.compute.trees import take
from jaxrel.data.events import Events
from jaxrel.models.dynamics.questions import NewUnit, State, Times, UnitsInService
from jaxrel.models.effects import Effect
from jaxrel.models.history import History, Stretches
from jaxrel.models.intensities.intensity import Intensity, from_zero
from jaxrel.models.state import UnitState, Wear
from jaxrel.numerics.quadrature import integrate
from jaxrel.numerics.special import exprel, logrel

# Discounting at rate r makes ages beyond this many 1 / r count for nothing.
DISCOUNT_REACH = 40.0
# No unit outlasts this cumulative intensity, to the precision of a float.
CERTAIN_FAILURE = 36.0
_OVERFLOW_GUARD = 1e100  # a cap on a cumulative intensity, so that its products stay finite
# On so few rows, launching kernels outweighs their arithmetic, so both ends share one call.
_FEW_ROWS = 64


class RowTerms(NamedTuple):
    """The log-likelihood is the sum of `observed` less the sum of `expected`."""

    observed: Float[Array, " failure_rows"]
    expected: Float[Array, " exposure_rows"]


class Repaired(NamedTuple):
    unit: UnitState
    perfect: Bool[Array, ""]  # whether a repair of hidden type turned out perfect
    log_chance: Float[Array, ""]  # of its turning out as it did


@dataclasses.dataclass(frozen=True)
class Dynamics(abc.ABC):
    """How a process behaves. A `factor` multiplies its intensity, for covariates and frailty."""

    intensity: Intensity
    repair: Effect
    pms: tuple[tuple[str | None, Effect], ...]  # by type of PM
    setting: Mapping[str, Real]  # the covariates of a unit that has no log
    has_covariates: bool  # whether any scale the intensity

    remembers: ClassVar[bool] = True  # whether past failures or partial PM affect a unit's future
    hides_repairs: ClassVar[bool] = False
    has_causes: ClassVar[bool] = False  # whether summed intensities are independent causes

    @classmethod
    @abc.abstractmethod
    def suits(cls, effects: Sequence[Effect]) -> bool:
        """Whether these are the dynamics of a process with these `partial_effects`."""

    @staticmethod
    def partial_effects(repair: Effect, pms: Iterable[tuple[str | None, Effect]]) -> list[Effect]:
        """The effects that a likelihood follows: the repair's, then those of imperfect PMs."""
        effects = [repair, *(effect for _, effect in pms if not effect.renews_unit)]
        return [effect for effect in effects if effect._acts]

    @property
    def effects(self) -> list[Effect]:
        return self.partial_effects(self.repair, self.pms)

    @property
    def minimal_repair(self) -> bool:
        return not self.repair._acts

    @property
    def link_names(self) -> tuple[str, ...]:
        """The covariates of the repairs."""
        return ()

    def check(self, frailty: bool) -> None:  # noqa: B027
        """Refuse parts that do not go together."""

    # A log

    @abc.abstractmethod
    def lay_out(
        self, events: Events, rows: History, first: Bool[Array, " rows"], by_row: bool
    ) -> History:
        """The history `rows`, with what these dynamics need. Unless `by_row`, rows may merge."""

    def check_log(self, events: Events, history: History) -> None:
        """Refuse a concrete log that these dynamics cannot score."""
        if self.minimal_repair:
            return
        rows = history.exposure
        missed = ~rows.active & (rows.stop > rows.start)
        so_far = np.cumsum(missed)
        first_of_life = np.arange(len(missed)) - history.required_chain.position
        missed_in_life = so_far - (so_far - missed)[first_of_life]
        refuse_rows(
            events,
            rows.active & (missed_in_life > 0),
            "the system ran unwatched before this, and a model of imperfect repair needs every "
            "earlier repair. Use minimal repair, or only the systems watched from new.",
        )

    @abc.abstractmethod
    def row_terms(self, history: History, log_factor: Callable[[Stretches], Real]) -> RowTerms: ...

    def expected_by_row(
        self, history: History, log_factor: Callable[[Stretches], Real]
    ) -> Float[Array, " rows"]:
        """The failures expected in each stretch, given only what came before it."""
        return self.row_terms(history, log_factor).expected

    def failure_ages(self, history: History) -> Float[Array, " rows"]:
        """Where the intensity is evaluated for each failure."""
        effect = type(self.effects[0]).__name__
        raise InputError(f"The causes of failures cannot be told apart under {effect}.")

    @abc.abstractmethod
    def final_wear(
        self,
        history: History,
        log_factor: Callable[[Stretches], Real],
        closing: Int[Array, " systems"],
    ) -> tuple[Wear, Float[Array, "systems possibilities"]]:
        """The wears that each system may have at the end of the log, and their log-chances."""

    # One wear, before any factor

    @property
    def memory(self) -> int:
        return max((effect._remembered for effect in self.effects), default=0)

    def virtual_age(self, wear: Wear) -> Array:
        """The age at which the intensity is evaluated."""
        return jnp.maximum(wear.level + (wear.age - wear.since), 0.0)

    def rate(self, wear: Wear) -> Array:
        return from_zero(self.intensity, self.virtual_age(wear), 1.0)

    def hazard(self, wear: Wear, gap: Real) -> Array:
        """The intensity integrated over the next `gap`, if nothing is done meanwhile."""
        cumulative = self.intensity.cumulative
        age = self.virtual_age(wear)
        later = age + gap
        safe_age = later + (later == 0)
        return from_zero(cumulative, later, 1.0) - from_zero(cumulative, age, safe_age)

    def waiting_time(self, wear: Wear, amount: Real) -> Array:
        """The gap over which `hazard` reaches `amount`; infinite if it never does."""
        age = self.virtual_age(wear)
        so_far = from_zero(self.intensity.cumulative, age, 1.0)
        return jnp.maximum(self.intensity.inverse(so_far + amount) - age, 0.0)

    def wear_scale(self, age: Real, safe: Real = 1.0) -> Array:
        """The quantity on which effects act, at an age of a unit that has had none."""
        return jnp.asarray(age)

    def after(self, effect: Effect, wear: Wear) -> Wear:
        return effect._after(wear, self.wear_scale(wear.age) - self.wear_scale(wear.since))

    # One unit

    def new_unit(
        self, factor: Scalar, dispersion: Real | None = None, *, as_seen: bool = False
    ) -> UnitState:
        """`as_seen` gives the state that an owner keeps, who is not told what is hidden."""
        spread = None if dispersion is None else jnp.asarray(dispersion, float)
        zero = jnp.zeros(())
        wear = Wear.at(jnp.zeros(1), self.memory)
        return UnitState(wear, jnp.zeros(1), zero, zero, zero + factor, spread)

    def as_seen(self, unit: UnitState) -> UnitState:
        """A state from the end of a log, in the form in which an owner keeps it."""
        return unit

    def log_survival(self, unit: UnitState, gap: Real) -> Array:
        """The log-chance of no failure within `gap`."""
        each = self._log_survivals(unit, gap)
        return each[0] if len(each) == 1 else jax.nn.logsumexp(unit.log_chances + each)

    def _log_survivals(self, unit: UnitState, gap: Real) -> Float[Array, " possibilities"]:
        spent = jnp.minimum(unit.factor * self.hazard(unit.wear, gap), _OVERFLOW_GUARD)
        return -spent if unit.dispersion is None else -spent * logrel(unit.dispersion * spent)

    def failure_gap(self, unit: UnitState, surprise: Real) -> Array:
        """The gap at which `log_survival` falls to `-surprise`, for a unit of one possibility."""
        spent = surprise
        if unit.dispersion is not None:
            spent = surprise * exprel(unit.dispersion * surprise)
        return self.waiting_time(unit.wear, spent / unit.factor)[0]

    def aged(self, unit: UnitState, gap: Real) -> UnitState:
        """The unit after a `gap` with no failure: evidence on its frailty and its last renewal."""
        older = unit._replace(wear=unit.wear.aged(gap), age=unit.age + gap)
        if len(unit.log_chances) > 1:
            joint = unit.log_chances + self._log_survivals(unit, gap)
            return older._replace(log_chances=jax.nn.log_softmax(joint))
        if unit.dispersion is None:
            return older
        hazard = self.hazard(unit.wear, gap)[0]
        return older._replace(factor=unit.factor / (1 + unit.dispersion * unit.factor * hazard))

    def failed(self, unit: UnitState) -> UnitState:
        """The unit after a failure and its repair, as far as the owner can tell."""
        unit = unit._replace(wear=self.after(self.repair, unit.wear), failures=unit.failures + 1)
        if unit.dispersion is None:
            return unit
        return unit._replace(
            factor=unit.factor * (1 + unit.dispersion),
            dispersion=unit.dispersion / (1 + unit.dispersion),
        )

    def repaired(
        self, unit: UnitState, uniform: Array, link: Mapping[str, Real] | None = None
    ) -> Repaired:
        """A unit of one possibility after a failure, with any hidden type of repair drawn."""
        return Repaired(self.failed(unit), jnp.asarray(False), jnp.zeros(()))

    def serviced(self, unit: UnitState) -> UnitState:
        return unit._replace(wear=self.after(self.pm, unit.wear))

    @property
    def pm(self) -> Effect:
        (pm_type, effect), *_ = self.pms
        if pm_type is not None:
            raise InputError(
                "Periodic PM needs a model with one `pm` effect, not one for each type."
            )
        return effect

    # Expected failures

    def expected_failures(self, state: State, times: Times) -> Array:
        """The failures from now until each time, with no PM."""
        if isinstance(state, UnitsInService):
            by_unit = jax.vmap(lambda wear, gaps: self.hazard(take(wear, 0), gaps))
            return state.units.factor[:, None] * by_unit(state.units.wear, jnp.asarray(times.ends))
        cumulative = self.intensity.cumulative
        discount = times.discount
        total = state.factor * cumulative(times.ages)
        if discount is None:
            return total
        worth = integrate(lambda t: jnp.exp(-discount * t) * cumulative(t), times.ends, 320)
        return jnp.exp(-discount * times.ends) * total + discount * state.factor * worth

    def check_service(self, periods: int | None) -> None:
        """Refuse periodic PM whose failures `serviced_failures` cannot count."""
        only_pm_or_repair_acts = self.minimal_repair or not self.pm._acts
        if not (self.pm.renews_unit or (periods is not None and only_pm_or_repair_acts)):
            raise InputError(
                f"PeriodicService cannot price {type(self.pm).__name__} PM with "
                f"{type(self.repair).__name__} repair of these memories. It needs perfect PM; or "
                "PM and repairs whose effects depend on the virtual age alone; or minimal repair "
                "and a number of `periods`."
            )

    def serviced_failures(self, unit: NewUnit, intervals: Times, periods: int | None) -> Array:
        """The failures in so many periods of PM; with `None`, in one period of the steady state."""
        if intervals.on_grid and not self.pm.renews_unit:

            def at(interval: Array) -> Array:
                return self.serviced_failures(unit, Times(interval, coarse=True), periods)

            return batch_map(at, intervals.ages)
        self.check_service(periods)
        if self.pm.renews_unit or periods is None:
            return (periods or 1) * self.expected_failures(unit, intervals)
        if not self.pm._acts:
            return self.expected_failures(unit, intervals._replace(ends=periods * intervals.ends))
        wears = self.wear_by_period(intervals.ends, periods)
        return unit.factor * jnp.sum(self.hazard(wears, intervals.ends))

    def wear_in_last_period(self, interval: Scalar, periods: int | None) -> Wear:
        """The wear at the start of the last period, for a unit that only PM changes."""
        return take(self.wear_by_period(interval, periods or 1), -1)

    def wear_by_period(self, interval: Scalar, periods: int) -> Wear:
        """The wear at the start of each period, for a unit that only PM changes."""

        def period(wear: Wear, _: None) -> tuple[Wear, Wear]:
            return self.after(self.pm, wear.aged(interval)), wear

        return jax.lax.scan(period, Wear.at(0.0, self.memory), length=periods)[1]


def refuse_rows(events: Events, rows: Real, reason: str) -> None:
    if np.any(rows):
        raise InputError(f"{events.place_of_row(int(np.argmax(rows)))}: {reason}")


def expected_between(
    intensity: Intensity,
    history: History,
    log_factor: Callable[[Stretches], Real],
    start: Array,
    stop: Array,
) -> Float[Array, " rows"]:
    """The cumulative intensity between two effective ages of each watched stretch."""
    rows = history.exposure

    def cumulative(age: Array) -> Array:
        return from_zero(intensity.cumulative, jnp.where(rows.active, age, 0.0), history.safe_age)

    if len(stop) <= _FEW_ROWS:
        at_start, at_stop = cumulative(jnp.stack([start, stop]))
    else:
        at_start, at_stop = cumulative(start), cumulative(stop)
    baseline = at_stop - at_start
    return baseline * jnp.exp(jnp.where(rows.active, log_factor(rows), 0.0))
