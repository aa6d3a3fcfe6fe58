"""Drawing the events of simulated systems, row by row."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree

from jaxrel.base.arrays import Real
from jaxrel.compute.compiling import compiled
from jaxrel.compute.trees import AnyArray, changed, choose, first_match, take
from jaxrel.models.dynamics.stepping import Step, plain_step
from jaxrel.models.dynamics.walker import Path, Walker
from jaxrel.models.likelihood import of_systems
from jaxrel.models.process import Process
from jaxrel.models.rule import Rule, planned_wait
from jaxrel.models.state import UnitState
from jaxrel.tables.log import Kind

_LEAST_VARIANCE = 1e-12  # of a frailty


class Stops(NamedTuple):
    """When to stop, and when to act. Each is infinite if it does not apply."""

    end: Real
    failures: Real
    pm_interval: Real
    max_age: Real


class Row(NamedTuple):
    time: Float[AnyArray, "*rows"]
    kind: Int[AnyArray, "*rows"]
    perfect: Bool[AnyArray, "*rows"]
    columns: dict[str, Float[AnyArray, "*rows"]]


class Outcome(NamedTuple):
    """How far a system got."""

    time: Float[AnyArray, "*systems"]
    failures: Int[AnyArray, "*systems"]


class _Record(NamedTuple):
    last_row: Row
    rows: Int[Array, ""]
    failures: Int[Array, ""]
    pms: Int[Array, ""]
    replace_at: Float[Array, ""]
    ended: Bool[Array, ""]


class System(NamedTuple):
    """One system's model and covariates. A covariate has a value a repair, reused in turn."""

    key: PRNGKeyArray
    process: Process
    rule: Rule | None
    stops: Stops
    terms: dict[str, Float[AnyArray, " repairs"]]
    columns: dict[str, Float[Array, " repairs"]]


class _Simulation:
    def __init__(self, system: System, rows: int) -> None:
        self.system = system
        self.rows = rows
        self.dynamics = system.process.dynamics
        self.frailty_key, self.event_key = jax.random.split(system.key)
        first_covariates = take(system.columns | system.terms, 0)
        self.owners = changed(system.process, setting=system.process.setting | first_covariates)
        self.seen_when_new = None if system.rule is None else self.owners.new_unit(as_seen=True)

    def run(self) -> tuple[Outcome, Row]:
        def uniforms_of(row: Array) -> Array:
            return jax.random.uniform(jax.random.fold_in(self.event_key, row), (2,))

        start = jnp.zeros(())
        none = jnp.zeros((), int)
        no = jnp.asarray(False)
        blank = Row(start, jnp.zeros((), jnp.int8), no, take(self.system.columns, 0))
        record = _Record(blank, none, none, none, self._replace_at(start, self.seen_when_new), no)
        first = Path.of(self._new_unit(self.frailty_key), record, self.seen_when_new)
        walker = Walker(self._draw, self._wait, self._record, self.owners.dynamics)
        uniforms = jax.vmap(uniforms_of)(jnp.arange(self.rows))
        last, rows = walker.walk_through(first, uniforms, lambda path: path.record.last_row)
        return Outcome(last.time, last.record.failures), rows

    def _new_unit(self, key: PRNGKeyArray) -> UnitState:
        frailty = self.system.process.frailty
        if frailty is None:
            return self.dynamics.new_unit(1.0)
        shape = 1 / jnp.maximum(frailty.variance, _LEAST_VARIANCE)
        return self.dynamics.new_unit(jax.random.gamma(key, shape) / shape)

    def _replace_at(self, time: Array, seen: UnitState | None) -> Array:
        if self.system.rule is None or seen is None:
            return jnp.asarray(jnp.inf, float)
        return time + planned_wait(self.system.rule, self.owners, seen, self.system.stops.max_age)

    def _next_pm(self, record: _Record) -> Array:
        return (record.pms + 1) * self.system.stops.pm_interval

    def _next_stop(self, record: _Record) -> Array:
        next_action = jnp.minimum(self._next_pm(record), record.replace_at)
        return jnp.minimum(next_action, self.system.stops.end)

    def _halts(self, record: _Record) -> Array:
        """Whether the system has no row left, or has given the failures that were asked for."""
        enough = record.failures >= self.system.stops.failures
        return record.ended | enough | (record.rows == self.rows - 1)

    def _wait(self, path: Path[_Record]) -> Array:
        return jnp.where(self._halts(path.record), 0.0, self._next_stop(path.record) - path.time)

    def _draw(self, path: Path[_Record], wait: Array, uniforms: Array) -> Step:
        terms = _at_next_repair(self.system.terms, path.record)
        columns = _at_next_repair(self.system.columns, path.record)
        link = {name: columns[name] for name in self.dynamics.link_names if name in columns}
        factor = path.unit.factor * jnp.exp(self.system.process.log_multiplier(terms))
        loaded = path.unit._replace(factor=factor)
        step = plain_step(self.dynamics, loaded, wait, uniforms, link=link)
        return step._replace(unit=step.unit._replace(factor=path.unit.factor))

    def _record(self, before: Path[_Record], step: Step, after: Path[_Record]) -> Path[_Record]:
        record = before.record
        time = jnp.where(step.failed, after.time, self._next_stop(record))
        # A system that expects no more failures ends at its last event.
        halts = self._halts(record) | ~jnp.isfinite(time)
        path = choose(halts, before, after._replace(time=time))
        ended = halts | (time >= self.system.stops.end)
        cases = [
            (record.ended, Kind.PAD),
            (ended, Kind.END),
            (step.failed, Kind.FAILURE),
            (self._next_pm(record) <= time, Kind.PM),
        ]
        kind = first_match(cases, Kind.REPLACE).astype(jnp.int8)
        path = self._after_action(path, kind)
        row = Row(path.time, kind, step.perfect, _at_next_repair(self.system.columns, record))
        record = _Record(
            last_row=row,
            rows=record.rows + 1,
            failures=record.failures + (kind == Kind.FAILURE),
            pms=record.pms + (kind == Kind.PM),
            replace_at=self._replace_at(path.time, path.seen),
            ended=ended,
        )
        return path._replace(record=record)

    def _after_action(self, path: Path[_Record], kind: Array) -> Path[_Record]:
        if self.system.rule is not None:
            successor = self._new_unit(jax.random.fold_in(self.frailty_key, path.record.rows))
            renewed = path._replace(unit=successor, seen=self.seen_when_new)
            return choose(kind == Kind.REPLACE, renewed, path)
        if isinstance(self.system.process.pm, dict):
            return path
        serviced = path._replace(unit=self.dynamics.serviced(path.unit))
        return choose(kind == Kind.PM, serviced, path)


def _at_next_repair(covariates: dict[str, Array], record: _Record) -> dict[str, Array]:
    return {name: values[record.failures % len(values)] for name, values in covariates.items()}


@compiled
def run_fleet(fleet: System, systems: int, rows: int) -> tuple[Outcome, Row]:
    """So many rows of each system. `fleet` has the covariates of them all."""

    def run(index: Array, key: PRNGKeyArray, terms: PyTree, columns: PyTree) -> tuple[Outcome, Row]:
        process = of_systems(fleet.process, index, systems)
        system = fleet._replace(key=key, process=process, terms=terms, columns=columns)
        return _Simulation(system, rows).run()

    keys = jax.random.split(fleet.key, systems)
    return jax.vmap(run)(jnp.arange(systems), keys, fleet.terms, fleet.columns)
