"""What every model of wear shares. Each is a process of independent increments on its own clock."""

import abc
from collections.abc import Callable, Collection, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrel.base.arrays import Real
from jaxrel.base.errors import InputError
from jaxrel.compute.driving import xp
from jaxrel.compute.trees import AnyArray
from jaxrel.models.covariates import Covariates, HasCovariates, declared
from jaxrel.models.dynamics.hidden_renewal import covariate
from jaxrel.models.effects import GammaFrailty
from jaxrel.models.intensities.intensity import from_zero
from jaxrel.models.parameters import COEFFICIENT, Domain, Model, Parameter, Scales

POWER = Domain(spread=0.7, reach=4.0)
_STEPS = 96
_DEVIATIONS = 5.5  # standard deviations, beyond which a chance is none


class Increments(eqx.Module):
    """The steps from each reading to the next. Those that only fill the arrays are not `active`."""

    system: Int[AnyArray, " rows"]
    start: Float[AnyArray, " rows"]
    stop: Float[AnyArray, " rows"]
    change: Float[AnyArray, " rows"]
    active: Bool[AnyArray, " rows"]
    terms: dict[str, Real]
    scales: Scales
    systems: int = eqx.field(static=True)

    # What a fit asks of any log.
    chain = None
    width = 0

    @property
    def rows(self) -> int:
        return len(self.stop)

    @property
    def cells(self) -> int:
        return self.rows

    @property
    def n_failures(self) -> Array:
        """The size of the sample."""
        return xp.sum(1.0 * self.active)

    @property
    def watched_time(self) -> Array:
        return xp.sum(self.active * (self.stop - self.start))

    def by_system(self, values: Float[AnyArray, " rows"]) -> Float[Array, " systems"]:
        return jax.ops.segment_sum(jnp.where(self.active, values, 0.0), self.system, self.systems)


class Seen(NamedTuple):
    """All that a unit's readings say of its own rate."""

    clock: Real = 0.0
    rise: Real = 0.0


NOTHING_SEEN = Seen()


class Steps(NamedTuple):
    """Steps from one inspection to the next, on the clock. One may stand for several like it."""

    start: Float[Array, " steps"]
    length: Float[Array, " steps"]  # only one, if all are alike
    age: Float[AnyArray, " steps"]  # at the start; likewise
    weight: Float[Array, " steps"]  # the number that it stands for


class Waiting(NamedTuple):
    """At the start of each step, the units that are still in service."""

    share: Float[Array, " steps"]
    # A quadrature rule over their wear, for a function that vanishes far from the limit.
    wear: Float[Array, "#steps nodes"]
    weights: Float[Array, "steps nodes"]


class Wear(HasCovariates, Model):
    """Its clock is exp(coefficients · covariates) · age ** power. Its rise is towards the limit."""

    wear_nodes: ClassVar[int] = 48  # that `waiting` needs

    power: eqx.AbstractVar[Parameter]
    coefficients: dict[str, Parameter] = eqx.field(metadata={"domain": COEFFICIENT})
    frailty: GammaFrailty | None = eqx.field(metadata={"optional": True})
    # The covariate values at which a policy prices it.
    setting: dict[str, Real] = eqx.field(metadata={"domain": None})
    covariates: tuple[str, ...] = eqx.field(static=True)
    levels: tuple[tuple[str, tuple[str, ...]], ...] = eqx.field(static=True)
    falling: bool | None = eqx.field(static=True)  # as its readings did, if it has had any
    is_steady: bool = eqx.field(static=True)  # whether the power is fixed at 1

    def _declare(self, covariates: Covariates, frailty: GammaFrailty | None) -> None:
        if not isinstance(frailty, GammaFrailty | None):
            raise InputError(f"`frailty` must be `GammaFrailty()` or None, not {frailty!r}.")
        self.covariates, self.coefficients = declared(covariates)
        self.frailty = frailty
        self.setting = {}
        self.levels = ()
        self.falling = None
        self.is_steady = isinstance(self.power, int | float) and self.power == 1

    def __repr__(self) -> str:
        hidden = ("setting", "covariates", "levels", "falling", "is_steady")
        shown = {name: value for name, value in vars(self).items() if name not in hidden}
        shown = {n: v for n, v in shown.items() if n not in ("coefficients", "frailty") or v}
        return f"{type(self).__name__}({', '.join(f'{n}={v}' for n, v in shown.items())})"

    @property
    def variance(self) -> Real:
        """Of the factor by which a unit's own rate differs."""
        return 0.0 if self.frailty is None else self.frailty.variance

    def pace(self, terms: Mapping[str, Real] | None = None) -> Array:
        """The factor on the clock of a unit with these covariates; by default, its `setting`."""
        terms = self.setting if terms is None else terms
        effects = (value * covariate(terms, term) for term, value in self.coefficients.items())
        return jnp.exp(sum(effects, 0.0))

    def clock(self, age: Real, terms: Mapping[str, Real] | None = None) -> Array:
        powered = age if self.is_steady else from_zero(lambda t: t**self.power, age, 1.0)
        return jnp.asarray(self.pace(terms) * powered)

    def age_at(self, clock: Real) -> Array:
        powered = jnp.asarray(clock / self.pace())
        return powered if self.is_steady else from_zero(lambda t: t ** (1 / self.power), powered, 1)

    def cumulative(self, t: Real) -> Array:
        """The mean rise of a typical unit by this age."""
        return self.speed * self.clock(t)

    def __call__(self, t: Real) -> Array:
        return jnp.asarray(self.power * self.cumulative(t) / t)

    def inverse(self, failures: Real) -> Array:
        return self.age_at(failures / self.speed)

    def natural_unit(self, field: str, key: Any, scales: Scales) -> Real:
        return 1 / scales.columns[key].sd if field == "coefficients" else 1.0

    def _typical_clock(self, scales: Scales) -> Array:
        """That of an average unit over the typical time for which one is watched."""
        return self.clock(scales.time, {term: each.mean for term, each in scales.columns.items()})

    def steps_of(self, increments: Increments) -> Seen:
        """Each increment's length on the clock, and its rise."""
        start = self.clock(increments.start, increments.terms)
        stop = self.clock(increments.stop, increments.terms)
        return Seen(stop - start, -increments.change if self.falling else increments.change)

    def steps_until(self, distance: Real, interval: Real) -> Steps:
        """Those of a new unit, until its wear has surely risen by a distance.

        The first are taken one by one, and the later ones further and further apart.
        """
        last_age = self.age_at(self.passage_span(distance)[1])
        extra = jnp.maximum(last_age / interval - _STEPS, 0.0) if self.is_steady else 0.0
        along = np.arange(_STEPS) / _STEPS
        ages = interval * (_STEPS * along + extra * along**3)
        counts = jnp.asarray(1 + 3 * extra * along**2 / _STEPS)
        distinct = ages[:1] if self.is_steady else ages
        lengths = self.clock(distinct + interval) - self.clock(distinct)
        return Steps(self.clock(ages), lengths, distinct, counts)

    def over_units(self, function: Callable[[Self], Array]) -> Array:
        """The mean of a function over single units, whose models have no frailty."""
        if self.frailty is None:
            return function(self)
        factors, weights = self.units()
        return jnp.tensordot(weights, jax.vmap(lambda f: function(self.quickened(f)))(factors), 1)

    def passage_span(self, distance: Real, deviations: float = _DEVIATIONS) -> tuple[Array, Array]:
        """The readings of the clock between which wear all but surely rises by a distance."""
        mean = jnp.asarray(distance / self.speed)
        noise = self.spread**2 / self.speed**2
        # The roots of (clock - mean)² = deviations² · noise · clock.
        half = deviations**2 * noise / 2
        latest = mean + half + jnp.sqrt(half * (half + 2 * mean))
        return mean**2 / latest, latest

    @abc.abstractmethod
    def coupled_values(self, scales: Scales, blank: Collection[str]) -> dict[str, Real]: ...

    @property
    @abc.abstractmethod
    def speed(self) -> Array:
        """The mean rise in one unit of the clock."""

    @property
    @abc.abstractmethod
    def spread(self) -> Array:
        """The standard deviation of that rise."""

    @abc.abstractmethod
    def system_log_likelihoods(self, increments: Increments) -> Float[Array, " systems"]: ...

    @abc.abstractmethod
    def crossing(self, distance: Real, clock: Real, seen: Seen = NOTHING_SEEN) -> Array:
        """The chance that wear rises by a distance within so much of the clock."""

    @abc.abstractmethod
    def below(self, distance: Real, clock: Real) -> Array:
        """With no frailty, the chance that wear has risen by less at that reading of the clock."""

    @abc.abstractmethod
    def units(self) -> tuple[Float[Array, " units"], Float[Array, " units"]]:
        """A quadrature rule over the factors on the speed of single units."""

    @abc.abstractmethod
    def quickened(self, factor: Real) -> Self:
        """The model of a unit whose own factor is known."""

    @abc.abstractmethod
    def waiting(self, threshold: Real, limit: Real, steps: Steps, nodes: int) -> Waiting:
        """With no frailty: the units that no reading has yet found at the threshold."""

    def accepted(self, changes: Float[AnyArray, " rows"]) -> Float[AnyArray, " rows"]:
        """The changes between readings as the model takes them; NaN where it cannot."""
        return changes
