"""Simulating fleets."""

import dataclasses
from collections.abc import Mapping
from typing import Any, cast

import jax
import numpy as np
from jaxtyping import Float, PRNGKeyArray

from jaxrel.base.arrays import Real, bucket, is_concrete, namespace, require, require_count
from jaxrel.base.errors import InputError, counted, warn
from jaxrel.compute.derivatives import no_derivative
from jaxrel.compute.trees import AnyArray, take
from jaxrel.data.events import Events, from_log, unpadded
from jaxrel.models.covariates import term_values
from jaxrel.models.effects import BrownProschan
from jaxrel.models.links import AGE
from jaxrel.models.parameters import Model, is_per_system, map_parameters, require_numbers
from jaxrel.models.process import Process, as_process, require_one_model
from jaxrel.models.rule import Rule, require_rule
from jaxrel.models.simulated_rows import Row, Stops, System, run_fleet
from jaxrel.tables.log import REPAIR, Kind, Log, Source

_MOST_ROWS = 2**26
_DEFAULT_EVENTS = 255


def _covariate_tables(
    process: Process, given: Mapping[str, Any], systems: int
) -> tuple[dict[str, Float[AnyArray, "systems repairs"]], dict[str, tuple[str, ...]]]:
    """Each covariate as a table of (system, repair), and the levels of those that are text."""
    link_names = process.dynamics.link_names
    tables = {}
    levels = {}
    for name in dict.fromkeys([*given, *process.covariates, *link_names]):
        if name not in given and name not in process.setting:
            if name == AGE and name not in process.covariates:
                continue
            raise InputError(
                f"Pass values for covariate `{name}`, as in `covariates={{{name!r}: values}}`."
            )
        values = given[name] if name in given else process.setting[name]
        values = namespace(values).asarray(values)
        if values.dtype.kind in "USO":
            found, codes = np.unique(values.astype(str), return_inverse=True)
            levels[name] = tuple(map(str, found))
            values = codes.reshape(values.shape)
        if (name in levels) == (name in process.coefficients) and name in process.covariates:
            raise InputError(
                f"Covariate `{name}` needs text and coefficients by level, or numbers and one "
                "coefficient."
            )
        require(name, values, -np.inf)
        if values.ndim < 2:
            by_system = values.size == systems and name in given
            values = values.reshape((-1, 1) if by_system else (1, -1))
        if values.ndim > 2 or len(values) not in (1, systems) or not values.size:
            raise InputError(
                f"Covariate `{name}` has shape {values.shape}: give a value a system, a repair, "
                "or both."
            )
        shape = (systems, values.shape[1])
        tables[name] = namespace(values).broadcast_to(values.astype(float), shape)
    if link_names and all(name in tables for name in link_names) and is_concrete(tables):
        link = cast(BrownProschan, process.repair).link
        outside, reason = link._outside(*(tables[name] for name in link_names))
        if is_concrete(outside) and np.any(outside):
            raise InputError(
                f"`covariates` holds a value that {type(link).__name__} cannot take: {reason}."
            )
    return tables, levels


def simulate(
    key: PRNGKeyArray,
    model: Model,
    n_systems: int = 1,
    *,
    end: Real | None = None,
    n_failures: int | None = None,
    pm_interval: Real | None = None,
    covariates: Mapping[str, Any] | None = None,
    record_repairs: bool = False,
    max_events: int = _DEFAULT_EVENTS,
    rule: Rule | None = None,
    max_age: Real | None = None,
) -> Events:
    """Simulate a fleet from new, each system until age `end` or `n_failures`, whichever is first.

    A covariate is one value, one a system, one a repair (reused in turn), or a table of both.
    `record_repairs` adds the `repair` column under Brown-Proschan repair. A `rule` replaces units,
    at `max_age` at the latest.

    Inside `jit`, `vmap` or `sweep` the number of rows must be known, so a system gets about
    `max_events`. A log that needed more is `truncated`, and its `n_failures` is NaN. The failure
    times have derivatives only where nothing but `n_failures` decides which events there are.

    >>> log = jr.simulate(jax.random.key(0), jr.PowerLaw(2.0, 100.0), n_systems=3, n_failures=5)
    >>> log.n_failures
    15
    """
    process = as_process(model)
    stops = _checked_stops(process, end, n_failures, pm_interval, rule, max_age)
    require_count("n_systems", n_systems)
    require_count("max_events", max_events)
    tables, levels = _covariate_tables(process, covariates or {}, n_systems)
    fleet = System(key, process, rule, stops, term_values(process, tables, levels), tables)
    has_actions = pm_interval is not None or rule is not None
    if end is not None or has_actions or process.dynamics.hides_repairs:
        fleet = no_derivative(
            "simulate",
            "where the number or the kind of events can change. For expected counts use `forecast`",
            fleet,
        )

    most_events = max_events if n_failures is None or has_actions else n_failures
    rows = bucket(most_events + 1)
    while True:
        runs, events = run_fleet(fleet, int(n_systems), rows)
        xp = namespace(runs)
        runs, events = jax.tree.map(xp.asarray, (runs, events))
        short = (runs.time < stops.end) & (runs.failures < stops.failures)
        truncated = (short & (events.kind[:, -1] == Kind.END)).any()
        if not is_concrete(truncated) or not truncated:
            break
        rows *= 4
        if rows * n_systems > _MOST_ROWS:
            raise InputError(
                f"The simulation needs over {_MOST_ROWS:,} rows. Lower `end` or `n_systems`."
            )

    if record_repairs and process.dynamics.hides_repairs:
        events.columns[REPAIR] = xp.where(events.kind == Kind.FAILURE, 1.0 * events.perfect, np.nan)
    system = np.repeat(np.arange(n_systems, dtype=np.int32), rows)
    log = _as_log(jax.tree.map(xp.ravel, events), system, levels)
    if not is_concrete(truncated):
        return dataclasses.replace(unpadded(log, n_systems, rows), truncated=truncated)
    if short.any():
        warn(
            f"The process ran out: {counted(int(short.sum()), 'system')} gave fewer than "
            f"{n_failures} failures (as few as {runs.failures.min()}), and the model expects no "
            "more."
        )
    return from_log(log)


def _as_log(events: Row, system: np.ndarray, levels: dict[str, tuple[str, ...]]) -> Log:
    if is_concrete(events):
        events, system = take((events, system), events.kind != Kind.PAD)
    real = events.kind != Kind.PAD
    source = Source(levels=levels)
    # Ties are not the clock's doing here, so the resolution is 0.
    return Log(system, events.time, events.kind, real, source, events.columns, resolution=0.0)


def _checked_stops(
    process: Process,
    end: Real | None,
    n_failures: int | None,
    pm_interval: Real | None,
    rule: Rule | None,
    max_age: Real | None,
) -> Stops:
    require_numbers(process, shared=False)
    shared = map_parameters(lambda slot: 1.0 if is_per_system(slot.value) else slot.value, process)
    require_one_model(shared)
    if end is None and n_failures is None:
        raise InputError("Pass `end` or `n_failures` to say when the simulation stops.")
    if n_failures is not None:
        require_count("n_failures", n_failures)
    if pm_interval is not None and isinstance(process.pm, dict):
        raise InputError("`pm_interval` needs a model with one `pm` effect, not one for each type.")
    if rule is not None:
        require_rule(rule)
        require_numbers(rule)
    if (rule is not None and pm_interval is not None) or (rule is None and max_age is not None):
        raise InputError("A `rule` may go with `max_age`, but not with `pm_interval`.")
    for name, value in (("end", end), ("pm_interval", pm_interval), ("max_age", max_age)):
        if value is not None:
            require(name, value, strict=True)
            if np.ndim(value):
                raise InputError(f"`{name}` must be one number.")
    limits = (end, n_failures, pm_interval, max_age)
    return Stops(*(np.inf if limit is None else 1.0 * limit for limit in limits))
