"""Who is planned for, and how: the units in service, each with its costs and its schedule."""

from typing import Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int, PRNGKeyArray

from jaxrel.base.arrays import Real, namespace
from jaxrel.base.errors import InputError
from jaxrel.compute.trees import AnyArray, changed, take
from jaxrel.data.events import Events
from jaxrel.decisions.actions import EventCosts
from jaxrel.models.history import History
from jaxrel.models.parameters import Model
from jaxrel.models.process import Process
from jaxrel.models.rule import Rule
from jaxrel.models.state import UnitState
from jaxrel.policies.periodic_service import with_one_pm
from jaxrel.prediction.outlook import Fleet, covariate_factors, final_states, in_setting
from jaxrel.prediction.paths import REPLACEMENTS, SERVICES, Schedule, Start, tally_path

_INTO_A_PAUSE = 1e-5  # of it: a unit's clock runs on so far, so that the action counts as begun


class Roster(NamedTuple):
    """One entry for each unit in service, or for several like units that are treated alike."""

    system: Int[AnyArray, " entries"]
    units: Float[AnyArray, " entries"]
    lag: Float[AnyArray, " entries"]  # from the end of its own log to now
    due: Float[AnyArray, " entries"]  # the running time to its first planned action
    interval: Float[AnyArray, " entries"]  # between the later ones; under a rule, the greatest age
    rate: Float[AnyArray, " entries"]  # the policy's long-run cost rate
    prices: Float[AnyArray, "entries 3"]  # of a failure, a replacement and a service
    stoppages: Float[AnyArray, "entries 3"]  # the downtime of each of those
    pace: Float[AnyArray, " entries"]  # the share of the time between actions for which it runs
    pause: Float[AnyArray, " entries"]  # the mean downtime of a planned action, unless in `pace`

    @staticmethod
    def of(events: Events, due: Real, interval: Real, rate: Real, prices: EventCosts) -> "Roster":
        """The units in service, with no downtime."""
        systems, lag = in_service(events)
        size = len(systems)
        lib = namespace(due, interval, rate, prices)

        def by_entry(value: Real) -> Float[AnyArray, " entries"]:
            return lib.broadcast_to(lib.asarray(value, float), size)

        return Roster(
            system=systems,
            units=np.asarray(events.units_in_service())[systems],
            lag=lag,
            due=by_entry(due),
            interval=by_entry(interval),
            rate=by_entry(rate),
            prices=lib.stack(list(map(by_entry, prices)), axis=1),
            stoppages=np.zeros((size, 3)),
            pace=np.ones(size),
            pause=np.zeros(size),
        )


class Regime(eqx.Module):
    """What the whole fleet has in common."""

    fleet: Fleet
    edges: Float[AnyArray, " edges"]
    discount: Real | None
    action: Literal["replace", "age", "service", "rule"] = eqx.field(static=True)
    periods: int | None = eqx.field(static=True, default=None)  # of service between replacements
    pm_type: str | None = eqx.field(static=True, default=None)
    has_downtime: bool = eqx.field(static=True, default=False)
    rule: Rule | None = None
    owners: Process | None = None  # the model by which the rule reads a unit's state
    owners_history: History | None = None

    @property
    def planned_column(self) -> int:
        """The column of a tally, or of the prices, that holds the usual planned action."""
        return SERVICES if self.action == "service" else REPLACEMENTS

    def as_run_by(self, entry: Roster) -> "Regime":
        """The regime, with the periods' edges in the time that one entry is expected to run."""
        if not self.has_downtime:
            return self
        far = 2 * self.edges[-1]
        first = jnp.minimum(entry.due / entry.pace, far)
        cycle = jnp.minimum(entry.interval / entry.pace, far) + entry.pause
        begun = jnp.maximum(jnp.ceil((self.edges - first) / cycle), 0.0)
        since_last = self.edges - first - (begun - 1) * cycle
        last_pause = (1 - _INTO_A_PAUSE) * jnp.minimum(since_last, entry.pause)
        paused = jnp.where(begun > 0, (begun - 1) * entry.pause + last_pause, 0.0)
        return changed(self, edges=entry.pace * (self.edges - paused), has_downtime=False)

    def process(self, model: Model, history: History) -> Process:
        process = in_setting(model, history)
        return with_one_pm(process, self.pm_type) if self.action == "service" else process

    def starts(self, process: Process, history: History, roster: Roster) -> Start:
        """Each entry's state now, and that of its successors."""
        start = Start(*self._states(process, history, roster, as_seen=False))
        if self.owners is None or self.owners_history is None:
            return start
        seen, successor = self._states(self.owners, self.owners_history, roster, as_seen=True)
        seen = jax.vmap(self.owners.dynamics.as_seen)(seen)
        return start._replace(seen=seen, seen_successor=successor)

    def _states(
        self, process: Process, history: History, roster: Roster, as_seen: bool
    ) -> tuple[UnitState, UnitState]:
        units = take(final_states(process, history, self.fleet), roster.system)
        wear = units.wear.aged(roster.lag[:, None])
        units = units._replace(wear=wear, age=units.age + roster.lag)

        def successor(factor: Array) -> UnitState:
            return process.dynamics.new_unit(factor, process.frailty_variance, as_seen=as_seen)

        factors = covariate_factors(process, history, self.fleet)[roster.system]
        return units, jax.vmap(successor)(factors)

    def tally(
        self, key: PRNGKeyArray, process: Process, start: Start, entry: Roster, *, expected: bool
    ) -> Float[Array, "periods 3"]:
        """One entry's failures, replacements and services along one path."""
        pms = jnp.asarray(self.fleet.pms)[entry.system]
        schedule = Schedule(self.action, entry.due, entry.interval, pms, self.periods, self.rule)
        start = start._replace(owners=self.owners)
        edges = self.as_run_by(entry).edges
        return tally_path(key, process.dynamics, start, schedule, edges, expected=expected)


def in_service(events: Events) -> tuple[Int[np.ndarray, " entries"], Float[np.ndarray, " entries"]]:
    """The systems in service, and the time from the end of each one's log to now.

    With dates, now is the last of those ends.
    """
    systems = np.flatnonzero(np.asarray(events.units_in_service()) > 0)
    if not len(systems):
        raise InputError(
            "No unit is in service: every one in the log has failed for good, or been retired."
        )
    calendar = events.source.calendar
    if calendar is None:
        return systems, np.zeros(len(systems))
    ends = (calendar.births / calendar.unit_seconds + events.time[events.closing_rows()])[systems]
    return systems, ends.max() - ends
