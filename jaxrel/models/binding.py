"""Matching a model to a log on the host: its covariates' levels, and the pairings that must be refused."""

import numpy as np

from jaxrel.base.arrays import Real, is_concrete, padded_rows
from jaxrel.base.errors import InputError, listing
from jaxrel.compute.driving import xp
from jaxrel.compute.trees import changed
from jaxrel.data.events import Events
from jaxrel.models.dynamics.dynamics import refuse_rows
from jaxrel.models.history import History, first_rows, pm_rows, row_history
from jaxrel.models.parameters import Model, require_shared
from jaxrel.models.process import Process, as_process, require_one_model
from jaxrel.tables.log import PM_TYPE, Kind

_MOST_LEVELS = 100
_SPREAD = 64  # values that stand for the covariates of a log's repairs


def bind(model: Model, events: Events, *, by_row: bool = False, by_system: bool = False) -> tuple[Model, History]:
    """The model with one coefficient for each level of a text covariate, and the log laid out for it."""
    require_one_log(events)
    process = as_process(model)
    require_shared(process)
    require_one_model(process)
    if events.count is not None and process.dynamics.remembers:
        raise InputError("Imperfect repair needs the time of each failure, but this log holds grouped counts.")
    if events.found is not None and (process.dynamics.remembers or process.frailty is not None):
        raise InputError("Failures that were found at inspections go with neither a repair effect nor a frailty.")
    process = _with_levels(process, events)
    history = build_history(process, events, by_row=by_row, by_system=by_system)
    if is_concrete(events):
        _check_covariates(process, events)
        _check_pm_types(process, events)
        process.dynamics.check_log(events, history)
    return (process if isinstance(model, Process) else model), history


def require_one_log(events: Events) -> None:
    if not isinstance(events, Events):
        raise InputError(f"`events` must be `Events`, not {type(events).__name__}. See `Events.from_table`.")
    if np.ndim(events.time) != 1:
        raise InputError("`events` holds a batch of logs. Use `jax.vmap` or `sweep` over it.")


def build_history(process: Process, events: Events, *, by_row: bool = False, by_system: bool = False) -> History:
    """Lay out a log for a process: with a stretch for each row if `by_row`, and ready for sums `by_system`."""
    first = first_rows(events, [pm_type for pm_type, effect in process.pm_effects if effect.renews_unit])
    rows = row_history(events, first, term_values(process, events.columns, events.source.levels))
    if by_system or process.frailty is not None:
        rows = changed(rows, systems=padded_rows(events.n_systems))
    return process.dynamics.lay_out(events, rows, first, by_row)


def term_values(process: Process, columns: dict[str, Real], levels: dict[str, tuple[str, ...]]) -> dict[str, Real]:
    """What each coefficient multiplies: a column of numbers, or the indicator of a level."""
    values = {}
    for term in process.coefficients:
        if term in process.covariates:
            values[term] = columns[term]
            continue
        name = next(name for name in process.covariates if term.startswith(f"{name}="))
        level = term[len(name) + 1 :]
        values[term] = 1.0 * (columns[name] == (levels[name].index(level) if level in levels[name] else -1))
    return values


def link_setting(history: History) -> dict[str, Real]:
    """A spread of the covariates of the log's repairs. A link is not linear, so their mean would not do."""
    if history.chain is None or not history.chain.link:
        return {}
    failed, link = history.failures.active, history.chain.link
    order = xp.argsort(xp.where(failed, next(iter(link.values())), xp.inf), stable=True)
    rows = order[((np.arange(_SPREAD) + 0.5) / _SPREAD * xp.sum(failed)).astype(int)]
    return {name: xp.asarray(values)[rows] for name, values in link.items()}


def _with_levels(process: Process, events: Events) -> Process:
    coefficients, known = dict(process.coefficients), dict(process.levels)
    for name in process.covariates:
        events.column(name)
        levels = events.source.levels.get(name)
        if levels is None:
            if name not in coefficients:
                raise InputError(f"Covariate `{name}` has coefficients by level, but the log holds numbers for it.")
        elif name in coefficients:
            if not 1 < len(levels) <= _MOST_LEVELS:
                raise InputError(f"Covariate `{name}` needs 2 to {_MOST_LEVELS} levels, not {len(levels):,}.")
            shared = coefficients.pop(name)
            coefficients |= {f"{name}={level}": shared for level in levels[1:]}
            known[name] = levels
        elif name in known and (unknown := [level for level in levels if level not in known[name]]):
            raise InputError(f"Covariate `{name}` has levels that the model has not seen: {listing(unknown)}.")
    return changed(process, coefficients=coefficients, levels=tuple(sorted(known.items())))


def _check_covariates(process: Process, events: Events) -> None:
    for name in process.covariates:
        used = (events.kind == Kind.FAILURE) | (events.watched & (events.time > events.previous_times()))
        refuse_rows(events, used & ~np.isfinite(events.columns[name]), f"covariate `{name}` is missing.")


def _check_pm_types(process: Process, events: Events) -> None:
    if isinstance(process.pm, dict):
        covered = sum((pm_rows(events, name) for name in process.pm), events.kind != Kind.PM)
        found = listing(events.source.levels.get(PM_TYPE, ())) or f"none (it has no column `{PM_TYPE}`)"
        refuse_rows(events, ~covered, f"`pm` has no effect for this PM's type. The log's types are {found}.")


def require_single_times(events: Events, purpose: str) -> None:
    if events.found is not None or events.weight is not None:
        raise InputError(
            f"{purpose} needs the time of each failure of each unit, not counts of like units or inspections."
        )
