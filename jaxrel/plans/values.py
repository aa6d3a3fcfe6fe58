"""What it costs to act on a unit sooner or later.

A unit's relative cost W(s) is its expected cost up to and including an action after running for s,
less the long-run rate over the same time. That rate stands for all that follows, so W values the
fleet's age at any horizon.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, PRNGKeyArray

from jaxrel.beliefs.belief import Mixture
from jaxrel.compute.compiling import compiled
from jaxrel.compute.driving import xp
from jaxrel.compute.trees import AnyArray
from jaxrel.models.dynamics.dynamics import Dynamics
from jaxrel.models.dynamics.questions import Times, UnitsInService
from jaxrel.models.intensities.intensity import from_zero
from jaxrel.models.parameters import Model
from jaxrel.models.state import UnitState, Wear
from jaxrel.numerics.quadrature import gauss_legendre
from jaxrel.numerics.special import exprel
from jaxrel.plans.expectation import Sizing, plan_nodes, summed_over
from jaxrel.plans.rates import Rates, rates_by_part
from jaxrel.plans.roster import Regime, Roster
from jaxrel.plans.setup import Setup
from jaxrel.prediction.outlook import BoundBelief
from jaxrel.prediction.paths import FAILURES

_NODES = 24  # of the quadrature over time
_PATHS = 2**16  # in all, where failures ahead are simulated
_FEWEST_PATHS = 2
_LATER_SERVICES = 12  # over which the wear that a PM leaves is followed


class Waits(NamedTuple):
    """Some times at which each entry might be acted on, and what the action then costs extra."""

    times: Float[AnyArray, "entries waits"]
    surcharges: Float[AnyArray, "entries waits"]


class Values(NamedTuple):
    """Each entry's values. W is averaged as the decision's criterion asks; the rest are means."""

    risk: Float[Array, " entries"]  # of a failure in the first period, if left alone
    present_value: Float[Array, " entries"]  # after the first of the waits; NaN with no discount
    reached: Float[Array, "entries waits"]  # the chance that no failure forestalls the action
    now: Float[Array, "entries waits"]  # W of the present unit
    new: Float[Array, "entries cycles"]  # W of a successor


def waits_of(setup: Setup, times: Float[AnyArray, "entries waits"]) -> Waits:
    """These waits from each entry's present age. The surcharges are over its roster's price."""
    ages = xp.reshape(setup.clock, (-1, 1)) + times
    return Waits(times, setup.surcharges(ages) - xp.reshape(setup.later_surcharge, (-1, 1)))


def unit_values(key: PRNGKeyArray, setup: Setup, sizing: Sizing, now: Waits, new: Waits) -> Values:
    def under(part: BoundBelief, rates: Rates | None) -> Values:
        return _values(key, part, rates, setup.regime, setup.roster, sizing, now, new)

    return setup.mean(under, rates_by_part(setup, sizing))


@compiled
def _values(
    key: PRNGKeyArray,
    part: BoundBelief,
    rates: Rates | None,
    regime: Regime,
    roster: Roster,
    sizing: Sizing,
    now: Waits,
    new: Waits,
) -> Values:
    nodes = plan_nodes(part, regime, sizing)
    entries = len(roster.units)
    paths = max(_PATHS // (len(nodes.weights) * entries), _FEWEST_PATHS)

    def under(node: tuple[Model, PRNGKeyArray, Rates | None]) -> Values:
        model, key, own = node
        process = regime.process(model, part.history)
        starts = regime.starts(process, part.history, roster)
        rate = roster.rate
        emphasis = jnp.ones((1, 1))
        if own is not None:
            rate = jnp.where(jnp.isfinite(roster.interval), own.rate, roster.rate)
            emphasis = own.emphasis[:, None]
        valuer = _Valuer(key, process.dynamics, regime, roster._replace(rate=rate), paths)
        first_period = jnp.full((entries, 1), regime.edges[1])
        of_unit, reached = valuer.relative_costs(starts.unit, now)
        of_successor = new.times
        if new.times.size:
            of_successor, _ = valuer.relative_costs(starts.successor, new)
        later = jnp.nan if regime.discount is None else rate / regime.discount
        return Values(
            risk=1 - valuer.survival(starts.unit, first_period)[:, 0],
            present_value=of_unit[:, 0] + later,
            reached=reached,
            now=emphasis * of_unit,
            new=emphasis * of_successor,
        )

    keys = jax.random.split(key, len(nodes.weights))
    return summed_over(under, Mixture((nodes.models, keys, rates), nodes.weights))


class _Valuer(NamedTuple):
    """The fleet under one model."""

    key: PRNGKeyArray
    dynamics: Dynamics
    regime: Regime
    roster: Roster
    paths: int

    def survival(self, units: UnitState, gaps: Float[Array, "entries gaps"]) -> Array:
        def one(unit: UnitState, gap: Array) -> Array:
            log_survival = functools.partial(self.dynamics.log_survival, unit)
            return jnp.exp(from_zero(log_survival, gap, self.regime.edges[1]))

        return jax.vmap(jax.vmap(one, (None, 0)))(units, gaps)

    def relative_costs(self, units: UnitState, waits: Waits) -> Float[Array, "2 entries waits"]:
        """W at each wait, and the chance that the action is reached."""
        regime = self.regime
        rate = self.roster.rate[:, None]
        discount = 0.0 if regime.discount is None else regime.discount
        fractions, weights = _time_rule(regime.action == "age" or regime.discount is not None)
        times = waits.times[..., None] * fractions
        gaps = times.reshape(len(times), -1)
        worth = jnp.exp(-discount * times)

        def discounted_integral(values: Array) -> Array:
            return waits.times * ((worth * values)[..., :-1] @ weights)

        # The long-run rate covers the time for which an event stops the unit, too.
        prices = self.roster.prices - rate * self.roster.stoppages
        failure = prices[:, FAILURES, None]
        action = prices[:, regime.planned_column, None]
        action = (action + waits.surcharges) * worth[..., -1]
        if regime.action == "age":
            survival = self.survival(units, gaps).reshape(times.shape)
            reached = survival[..., -1]
            lived = discounted_integral(survival)
            fails = 1 - worth[..., -1] * reached - discount * lived
            return jnp.stack([failure * fails + action * reached - rate * lived, reached])

        state = UnitsInService(units, self.key, self.paths)
        counts = self.dynamics.expected_failures(state, Times(gaps)).reshape(times.shape)
        failures = (worth * counts)[..., -1] + discount * discounted_integral(counts)
        if regime.action == "service" and not self.dynamics.pm.renews_unit:
            by_wait = jax.vmap(self._failures_after_pm, (None, None, 0))
            failures += jax.vmap(by_wait)(units, self.roster, waits.times)
        lived = waits.times * exprel(-discount * waits.times)
        return jnp.stack([failure * failures + action - rate * lived, jnp.ones_like(lived)])

    def _failures_after_pm(self, unit: UnitState, entry: Roster, wait: Array) -> Array:
        """The failures in the periods after a PM at this time, were only PM to change the unit."""
        dynamics = self.dynamics
        regime = self.regime
        interval = jnp.where(jnp.isfinite(entry.interval), entry.interval, 0.0)
        periods_left = jnp.asarray(_LATER_SERVICES)
        if regime.periods is not None:
            periods_left = regime.periods - 1 - jnp.asarray(regime.fleet.pms)[entry.system]

        def period(wear: Wear, index: Array) -> tuple[Wear, Array]:
            wear = dynamics.after(dynamics.pm, wear)
            count = from_zero(lambda gap: dynamics.hazard(wear, gap)[0], interval, regime.edges[1])
            return wear.aged(interval), jnp.where(index < periods_left, count, 0.0)

        _, counts = jax.lax.scan(period, unit.wear.aged(wait), jnp.arange(_LATER_SERVICES))
        return unit.factor * counts.sum()


def _time_rule(integrates: bool) -> tuple[np.ndarray, np.ndarray]:
    """Fractions of a wait, the last of which is 1; and the weights of the others in an integral."""
    if not integrates:
        return np.ones(1), np.zeros(0)
    nodes, weights = gauss_legendre(_NODES)
    return np.append(nodes**2, 1.0), 2 * nodes * weights
