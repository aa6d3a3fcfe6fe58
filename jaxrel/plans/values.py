"""What it costs to act on a unit sooner or later.

A unit's relative cost W(s) is what it is expected to cost up to and including an action at time s, less the policy's
long-run rate over the same time. That rate stands for all that follows, so W values the fleet's age at any horizon.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, PRNGKeyArray

from jaxrel.beliefs.belief import Mixture
from jaxrel.compute.compiling import compiled
from jaxrel.compute.trees import AnyArray
from jaxrel.models.dynamics.dynamics import Dynamics
from jaxrel.models.intensities.intensity import from_zero
from jaxrel.models.parameters import Model
from jaxrel.models.process import Process
from jaxrel.models.state import UnitState, Wear
from jaxrel.numerics.quadrature import gauss_legendre
from jaxrel.numerics.special import exprel
from jaxrel.plans.expectation import Sizing, plan_nodes, summed_over
from jaxrel.plans.roster import Regime, Roster
from jaxrel.prediction.outlook import Bound
from jaxrel.prediction.paths import FAILURES, REPLACEMENTS, SERVICES

_NODES = 24  # of the quadrature over time
_PATHS = 2**16  # in all, where failures ahead are simulated
_LATER_SERVICES = 12  # over which the wear that a PM leaves is followed


def _lasting(dynamics: Dynamics, units: UnitState, gaps: Float[Array, "entries gaps"], span: Array) -> Array:
    def one(unit: UnitState, gap: Array) -> Array:
        return jnp.exp(from_zero(lambda gap: dynamics.log_survival(unit, gap), gap, span))

    return jax.vmap(jax.vmap(one, (None, 0)))(units, gaps)


def _carried_over(dynamics: Dynamics, unit: UnitState, entry: Roster, regime: Regime, wait: Array) -> Array:
    """The failures in the periods after a PM at this time, were nothing but PM to change the unit."""
    interval = jnp.where(jnp.isfinite(entry.interval), entry.interval, 0.0)
    left = (
        _LATER_SERVICES if regime.periods is None else regime.periods - 1 - jnp.asarray(regime.fleet.pms)[entry.system]
    )

    def period(wear: Wear, index: Array) -> tuple[Wear, Array]:
        wear = dynamics.after(dynamics.pm, wear)
        count = from_zero(lambda gap: dynamics.hazard(wear, gap)[0], interval, regime.edges[1])
        return wear.aged(interval), jnp.where(index < left, count, 0.0)

    return unit.factor * jax.lax.scan(period, unit.wear.aged(wait), jnp.arange(_LATER_SERVICES))[1].sum()


def _relative_costs(
    key: PRNGKeyArray, process: Process, units: UnitState, regime: Regime, roster: Roster, waits: Array, paths: int
) -> Float[Array, "entries waits"]:
    dynamics, discount = process.dynamics, 0.0 if regime.discount is None else regime.discount
    integrates = regime.action == "age" or regime.discount is not None
    nodes, weights = gauss_legendre(_NODES)
    shares, weights = (np.append(nodes**2, 1.0), 2 * nodes * weights) if integrates else (np.ones(1), np.zeros(0))
    times = waits[..., None] * shares
    flat, worth = times.reshape(len(times), -1), jnp.exp(-discount * times)

    def discounted(values: Array) -> Array:
        return waits * ((worth * values)[..., :-1] @ weights)

    failure, replacement, service = (roster.prices[:, kind, None] for kind in (FAILURES, REPLACEMENTS, SERVICES))
    if regime.action == "age":
        lasting = _lasting(dynamics, units, flat, regime.edges[1]).reshape(times.shape)
        reached, lived = (worth * lasting)[..., -1], discounted(lasting)
        return failure * (1 - reached - discount * lived) + replacement * reached - roster.rate[:, None] * lived

    counts = dynamics.failures_ahead(key, units, flat, paths).reshape(times.shape)
    failures = (worth * counts)[..., -1] + discount * discounted(counts)
    if regime.action == "service" and not dynamics.pm.renews_unit:
        carried = jax.vmap(
            lambda unit, entry, row: jax.vmap(lambda s: _carried_over(dynamics, unit, entry, regime, s))(row)
        )
        failures += carried(units, roster, waits)
    action = service if regime.action == "service" else replacement
    return failure * failures + action * worth[..., -1] - roster.rate[:, None] * waits * exprel(-discount * waits)


class Values(NamedTuple):
    risk: Float[Array, " entries"]  # of a failure in the first period, if left alone
    now: Float[Array, "entries waits"]  # W of the present unit
    new: Float[Array, "entries cycles"]  # W of a successor


@compiled
def unit_values(
    key: PRNGKeyArray,
    part: Bound,
    regime: Regime,
    roster: Roster,
    sizing: Sizing,
    waits: Float[AnyArray, "entries waits"],
    cycles: Float[AnyArray, "entries cycles"],
) -> Values:
    nodes = plan_nodes(part, regime, sizing)
    paths = max(_PATHS // (len(nodes.weights) * len(waits)), 2)

    def under(task: tuple[Model, PRNGKeyArray]) -> Values:
        model, key = task
        process = regime.process(model, part.history)
        starts = regime.starts(process, part.history, roster)
        first = jnp.full((len(waits), 1), regime.edges[1])
        risk = 1 - _lasting(process.dynamics, starts.unit, first, regime.edges[1])[:, 0]
        now = _relative_costs(key, process, starts.unit, regime, roster, jnp.asarray(waits), paths)
        if not cycles.size:
            return Values(risk, now, jnp.asarray(cycles))
        new = _relative_costs(key, process, starts.successor, regime, roster, jnp.asarray(cycles), paths)
        return Values(risk, now, new)

    return summed_over(under, Mixture((nodes.models, jax.random.split(key, len(nodes.weights))), nodes.weights))
