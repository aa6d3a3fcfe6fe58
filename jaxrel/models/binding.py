"""Matching a model to a log on the host: its covariates' levels, and the pairings that must be refused."""

from typing import Any

import numpy as np

from jaxrel.base.arrays import is_concrete
from jaxrel.base.errors import InputError, listing
from jaxrel.data.events import PM_TYPE, Events, Kind
from jaxrel.models.history import History, build_history, pm_rows
from jaxrel.models.links import AGE
from jaxrel.models.parameters import changed
from jaxrel.models.process import Process, as_process

_MOST_LEVELS = 100


def bind(model: Any, events: Events, *, by_row: bool = False) -> tuple[Any, History]:
    """The model with one coefficient for each level of a text covariate, and the log laid out for it."""
    if not isinstance(events, Events):
        raise InputError(f"`events` must be `Events`, not {type(events).__name__}. See `Events.from_table`.")
    process = as_process(model)
    if np.ndim(events.time) != 1:
        raise InputError("`events` holds a batch of logs. Use `jax.vmap` or `sweep` over it.")
    if events.count is not None and not process._poisson:
        raise InputError("Imperfect repair needs the time of each failure, but this log holds grouped counts.")
    process = _with_levels(process, events)
    for name in process._link_names:
        if name != AGE or name in events.columns:
            events._column(name)
            if name in events.source.levels:
                raise InputError(f"A link needs numbers, but column `{name}` holds text.")
    history = build_history(process, events, by_row=by_row)
    if is_concrete(events):
        _check_covariates(process, events)
        _check_pm_types(process, events)
        if not process._minimal:
            _check_watched(events, history)
        if process._hidden:
            _check_link(process, events, history)
    return (process if isinstance(model, Process) else model), history


def _with_levels(process: Process, events: Events) -> Process:
    coefficients, known = dict(process.coefficients), dict(process.levels)
    for name in process.covariates:
        events._column(name)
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


def _refuse(events: Events, rows: Any, reason: str) -> None:
    if np.any(rows):
        raise InputError(f"{events._place(int(np.argmax(rows)))}: {reason}")


def _check_covariates(process: Process, events: Events) -> None:
    for name in process.covariates:
        used = (events.kind == Kind.FAILURE) | (events.watched & (events.time > events._previous_time()))
        _refuse(events, used & ~np.isfinite(events.columns[name]), f"covariate `{name}` is missing.")


def _check_pm_types(process: Process, events: Events) -> None:
    if isinstance(process.pm, dict):
        covered = sum((pm_rows(events, name) for name in process.pm), events.kind != Kind.PM)
        found = listing(events.source.levels.get(PM_TYPE, ())) or f"none (it has no column `{PM_TYPE}`)"
        _refuse(events, ~covered, f"`pm` has no effect for this PM's type. The log's types are {found}.")


def _check_watched(events: Events, history: History) -> None:
    assert history.chain is not None
    rows = history.exposure
    missed = ~rows.active & (rows.stop > rows.start)
    if missed.any():
        total = np.cumsum(missed)
        earlier = total - (total - missed)[np.arange(len(total)) - history.chain.position]
        _refuse(
            events,
            rows.active & (earlier > 0),
            "the system ran unwatched before this, and a model of imperfect repair needs every earlier repair. "
            "Use minimal repair, or only the systems watched from new.",
        )


def _check_link(process: Process, events: Events, history: History) -> None:
    failed, names = history.failures.active, process._link_names
    for name in names:
        if name in events.columns:
            _refuse(events, failed & ~np.isfinite(events.columns[name]), f"covariate `{name}` is missing.")
    if names and failed.any() and all(name in events.columns for name in names):
        assert history.chain is not None
        outside, reason = process._link._outside(*(history.chain.link[name] for name in names))
        if is_concrete(outside):
            link = type(process._link).__name__
            _refuse(events, failed & outside, f"covariate {listing(names)} is outside the domain of {link}: {reason}.")
