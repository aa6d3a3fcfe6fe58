"""The state in which a log leaves each system."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int, PyTree

from jaxrel.base.arrays import Real, namespace, shifted
from jaxrel.beliefs.averaging import ModelAverage, drop_negligible
from jaxrel.beliefs.belief import AnyBelief, Belief, as_belief, weighted_sum
from jaxrel.compute.trees import changed
from jaxrel.data.events import Events
from jaxrel.models.binding import bind, link_quantiles
from jaxrel.models.dynamics.dynamics import Dynamics
from jaxrel.models.history import History, first_rows, latest
from jaxrel.models.likelihood import expected_by_row, system_totals
from jaxrel.models.parameters import Model
from jaxrel.models.process import Process, as_process
from jaxrel.models.state import UnitState
from jaxrel.tables.log import REPAIR, Kind


class BoundBelief(NamedTuple):
    """One part of a belief, with the log laid out row by row for its kind of model."""

    share: Real
    belief: Belief
    history: History

    @property
    def dynamics(self) -> Dynamics:
        return as_process(self.belief.example_model()).dynamics


class Fleet(NamedTuple):
    """What a log says of each system besides its failures."""

    closing: Int[Array, " systems"]  # its last row
    born: Int[Array, " systems"]  # the first row of the unit that now stands in its place
    age: Float[Array, " systems"]  # of that unit
    since_pm: Float[Array, " systems"]
    pms: Int[Array, " systems"]  # that it has had
    units: Float[Array, " systems"]  # how many like units are in service


def bind_belief(belief: AnyBelief, events: Events) -> tuple[BoundBelief, ...]:
    """Each kind of model in a belief, with the log laid out for it."""
    parts = drop_negligible(as_belief(belief)).by_kind()
    if isinstance(belief, ModelAverage) and REPAIR in events.columns:
        events = times_only(events)
    return tuple(
        BoundBelief(share, part, bind(part.example_model(), events, by_row=True)[1])
        for share, part in parts
    )


def times_only(events: Events) -> Events:
    """The log without its repair types, which only some of the models being compared explain."""
    columns = {name: values for name, values in events.columns.items() if name != REPAIR}
    return changed(events, columns=columns)


def fleet_of(events: Events) -> Fleet:
    """The ages and counts with which a log leaves each system."""
    xp = namespace(events)
    closing = events.closing_rows()
    now = xp.asarray(events.time)[closing]
    before = xp.asarray(events.previous_times())
    born = latest(first_rows(events))[closing]
    serviced = latest(first_rows(events, [None]))[closing]
    pms = xp.cumsum(shifted(events.kind == Kind.PM, False))
    age = now - before[born]
    since_pm = now - before[serviced]
    return Fleet(closing, born, age, since_pm, pms[closing] - pms[born], events.units_in_service())


def final_states(model: Model, history: History, fleet: Fleet) -> UnitState:
    """Each system's state, along a leading axis."""
    process = as_process(model)
    size = len(fleet.closing)
    wear, log_chances = process.dynamics.final_wear(history, process.log_factor, fleet.closing)
    factor = covariate_factors(process, history, fleet)
    dispersion = None
    if process.frailty is not None:
        observed, expected = system_totals(history, expected_by_row(process, history))
        variance = process.frailty.variance
        factor *= (1 + variance * observed[:size]) / (1 + variance * expected[:size])
        dispersion = variance / (1 + variance * observed[:size])
    so_far = jnp.cumsum(history.observed)
    failures = so_far[fleet.closing] - (so_far - history.observed)[fleet.born]
    return UnitState(wear, log_chances, jnp.asarray(fleet.age), failures, factor, dispersion)


def covariate_factors(process: Process, history: History, fleet: Fleet) -> Float[Array, " systems"]:
    terms = jax.tree.map(lambda values: jnp.asarray(values)[fleet.closing], history.exposure.terms)
    return process.factor * jnp.exp(process.log_multiplier(terms)) * jnp.ones(len(fleet.closing))


def in_setting(model: Model, history: History) -> Process:
    """The process, with the log's own spread of repair covariates unless it has one."""
    process = as_process(model)
    return changed(process, setting=link_quantiles(history) | process.setting)


def expect_over(
    parts: Sequence[BoundBelief], function: Callable[[Process, History], PyTree]
) -> PyTree:
    def under(part: BoundBelief) -> PyTree:
        return part.belief.expect(lambda model: function(as_process(model), part.history))

    return weighted_sum((part.share, under(part)) for part in parts)
