"""Simulating fleets."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxrel.base.arrays import Real, bucket, is_concrete, namespace, require, require_count
from jaxrel.base.errors import InputError, counted, warn
from jaxrel.data.events import NO_SOURCE, REPAIR, Events, Kind, padded
from jaxrel.models.effects import Effect
from jaxrel.models.history import term_values
from jaxrel.models.links import AGE
from jaxrel.models.parameters import require_numbers
from jaxrel.models.process import Process, as_process
from jaxrel.models.wear import Wear, after, new_unit, waiting_time
from jaxrel.numerics.trees import choose, compiled

_MOST_ROWS = 2**26


class Plan(NamedTuple):
    """When to stop, and when to do PM."""

    end: Real
    failures: Real
    pm_interval: Real


class Unit(NamedTuple):
    time: Array
    wear: Wear
    failures: Array
    pms: Array
    done: Array


def start_unit(wear: Wear) -> Unit:
    return Unit(jnp.zeros(()), wear, jnp.zeros((), int), jnp.zeros((), int), jnp.asarray(False))


def next_event(
    key: PRNGKeyArray, process: Process, unit: Unit, plan: Plan, multiplier: Real, link: Mapping[str, Real]
) -> tuple[Unit, Array, Array]:
    """Run a unit on to its next event. Return it, the kind of event, and whether a repair was perfect."""
    chance, luck = jax.random.uniform(key, (2,))
    failure = unit.time + waiting_time(process, unit.wear, -jnp.log1p(-chance) / multiplier)
    pm = plan.pm_interval * (unit.pms + 1)
    time = jnp.minimum(jnp.minimum(failure, pm), plan.end)
    # A process that has run out, or has given the failures asked for, ends at its last event.
    halted = unit.done | (unit.failures >= plan.failures) | ~jnp.isfinite(time)
    time = jnp.where(halted, unit.time, time)
    ends = halted | (time >= plan.end)
    kind = jnp.where(ends, jnp.where(unit.done, Kind.PAD, Kind.END), jnp.where(failure <= pm, Kind.FAILURE, Kind.PM))
    wear = unit.wear.aged(time - unit.time)
    repaired, perfect = after(process, process.repair, wear), jnp.asarray(False)
    if process._hidden:
        x = [link.get(name, wear.age) for name in process._link_names]
        perfect = luck < (process._link.probability(*x) if link else process._chance_perfect(wear.age))
        repaired = choose(perfect, new_unit(process), wear)
    serviced = after(process, process.pm, wear) if isinstance(process.pm, Effect) else wear
    wear = choose(kind == Kind.FAILURE, repaired, choose(kind == Kind.PM, serviced, wear))
    return Unit(time, wear, unit.failures + (kind == Kind.FAILURE), unit.pms + (kind == Kind.PM), ends), kind, perfect


@compiled
def _fleet(key: PRNGKeyArray, process: Process, plan: Plan, terms: Any, columns: Any, systems: int, rows: int) -> Any:
    def system(key: PRNGKeyArray, terms: Any, columns: Any) -> Any:
        frailty_key, key = jax.random.split(key)
        frailty: Real = 1.0
        if process.frailty is not None:
            shape = 1 / jnp.maximum(process.frailty.variance, 1e-12)
            frailty = jax.random.gamma(frailty_key, shape) / shape

        def step(unit: Unit, row: Array) -> tuple[Unit, Any]:
            x, now = jax.tree.map(lambda values: values[unit.failures % len(values)], (columns, terms))
            multiplier = frailty * jnp.exp(process._log_multiplier(now))
            link = {name: x[name] for name in process._link_names if name in x}
            # Out of rows, a system is watched to its last event, which leaves a valid history.
            limit = plan._replace(failures=jnp.where(row == rows - 1, 0, plan.failures))
            unit, kind, perfect = next_event(jax.random.fold_in(key, row), process, unit, limit, multiplier, link)
            return unit, (unit.time, kind.astype(jnp.int8), perfect, x)

        return jax.lax.scan(step, start_unit(new_unit(process)), jnp.arange(rows))

    return jax.vmap(system)(jax.random.split(key, systems), terms, columns)


def _covariate_tables(process: Process, given: Mapping[str, Any], systems: int) -> tuple[dict[str, Real], Any]:
    """Each covariate as a table of (system, repair), and the levels of those that are text."""
    tables, levels = {}, {}
    for name in dict.fromkeys([*given, *process.covariates, *process._link_names]):
        if name not in given and name not in process.setting:
            if name == AGE and name not in process.covariates:
                continue
            raise InputError(f"Pass values for covariate `{name}`, as in `covariates={{{name!r}: values}}`.")
        values = given[name] if name in given else process.setting[name]
        values = namespace(values).asarray(values)
        if values.dtype.kind in "USO":
            found, codes = np.unique(values.astype(str), return_inverse=True)
            levels[name], values = tuple(map(str, found)), codes.reshape(values.shape)
        if (name in levels) == (name in process.coefficients) and name in process.covariates:
            raise InputError(
                f"Covariate `{name}` needs text and coefficients by level, or numbers and one coefficient."
            )
        require(name, values, -np.inf)
        if values.ndim < 2:
            values = values.reshape((-1, 1) if values.size == systems and name in given else (1, -1))
        if values.ndim > 2 or len(values) not in (1, systems) or not values.size:
            raise InputError(f"Covariate `{name}` has shape {values.shape}: give a value a system, a repair, or both.")
        tables[name] = namespace(values).broadcast_to(values.astype(float), (systems, values.shape[1]))
    if process._link_names and all(name in tables for name in process._link_names) and is_concrete(tables):
        outside, reason = process._link._outside(*(tables[name] for name in process._link_names))
        if is_concrete(outside) and np.any(outside):
            raise InputError(f"`covariates` holds a value that {type(process._link).__name__} cannot take: {reason}.")
    return tables, levels


def simulate(
    key: PRNGKeyArray,
    model: Any,
    n_systems: int = 1,
    *,
    end: Real | None = None,
    n_failures: int | None = None,
    pm_interval: Real | None = None,
    covariates: Mapping[str, Any] | None = None,
    record_repairs: bool = False,
    max_events: int = 255,
) -> Events:
    """Simulate a fleet from new, each system until age `end` or until `n_failures`, whichever comes first.

    A covariate is one value, one a system, one a repair (reused in turn), or a table of both. `record_repairs` adds
    the `repair` column under Brown-Proschan repair. Inside `jit` the number of rows must be known, so there a
    system's observation stops after about `max_events` events.
    """
    process = as_process(model)
    require_numbers(process)
    require_count("n_systems", n_systems)
    require_count("max_events", max_events)
    if end is None and n_failures is None:
        raise InputError("Pass `end` or `n_failures` to say when the simulation stops.")
    if n_failures is not None:
        require_count("n_failures", n_failures)
    if pm_interval is not None and isinstance(process.pm, dict):
        raise InputError("`pm_interval` needs a model with one `pm` effect, not one for each type.")
    for name, value in (("end", end), ("pm_interval", pm_interval)):
        if value is not None:
            require(name, value, strict=True)
            if np.ndim(value):
                raise InputError(f"`{name}` must be one number.")
    plan = Plan(*(np.inf if value is None else 1.0 * value for value in (end, n_failures, pm_interval)))
    tables, levels = _covariate_tables(process, covariates or {}, n_systems)
    source = dataclasses.replace(NO_SOURCE, levels=levels) if levels else NO_SOURCE
    terms = term_values(process, tables, levels)

    rows = bucket((max_events if n_failures is None or pm_interval is not None else n_failures) + 1)
    while True:
        units, (time, kind, perfect, columns) = _fleet(key, process, plan, terms, tables, int(n_systems), rows)
        if not is_concrete(kind):
            break
        units = jax.tree.map(np.asarray, units)
        short = (units.time < plan.end) & (units.failures < plan.failures)
        if not (short & (np.asarray(kind)[:, -1] == Kind.END)).any():
            if short.any():
                warn(
                    f"The process ran out: {counted(int(short.sum()), 'system')} gave fewer than {n_failures} "
                    f"failures (as few as {units.failures.min()}), and the model expects no more."
                )
            break
        rows *= 4
        if rows * n_systems > _MOST_ROWS:
            raise InputError(f"The simulation needs over {_MOST_ROWS:,} rows. Lower `end` or `n_systems`.")

    if record_repairs and process._hidden:
        columns[REPAIR] = jnp.where(kind == Kind.FAILURE, 1.0 * perfect, jnp.nan)
    system = np.repeat(np.arange(n_systems, dtype=np.int32), rows)
    if not is_concrete(kind):
        time, kind, columns = jax.tree.map(jnp.ravel, (time, kind, columns))
        return Events(system, time, kind, kind != Kind.PAD, None, columns, n_systems, rows, False, source)
    keep = np.ravel(np.asarray(kind) != Kind.PAD)
    system, time, kind, columns = jax.tree.map(lambda x: np.asarray(x).ravel()[keep], (system, time, kind, columns))
    return padded(system, time, kind, np.ones(len(kind), bool), None, columns, source)
