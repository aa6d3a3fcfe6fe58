"""Matching a model to a log, on the host: its covariates' levels, and the pairings to refuse."""

from typing import cast

import numpy as np

from jaxrel.base.arrays import Real, is_concrete, padded_rows
from jaxrel.base.errors import InputError, listing
from jaxrel.compute.driving import xp
from jaxrel.compute.trees import changed
from jaxrel.data.events import Events
from jaxrel.models.covariates import term_values
from jaxrel.models.dynamics.dynamics import refuse_rows
from jaxrel.models.history import History, first_rows, pm_rows, row_history
from jaxrel.models.parameters import Model, require_shared
from jaxrel.models.process import Process, as_process, require_one_model
from jaxrel.models.wear.binding import bind_wear
from jaxrel.models.wear.wear import Wear
from jaxrel.tables.log import PM_TYPE, Kind
from jaxrel.tables.readings import Readings

_LINK_QUANTILES = 64  # so many values stand for the covariates of a log's repairs


def in_full(model: Model) -> Model:
    """A model of wear as it is, and any other as a process. What is neither is refused."""
    return model if isinstance(model, Wear) else as_process(model)


def bind(
    model: Model, events: Events | Readings, *, by_row: bool = False, by_system: bool = False
) -> tuple[Model, History]:
    """The model with a coefficient for each level of a text covariate, and the log laid out.

    The increments of wear stand in for a history wherever a model is only fitted or scored.
    """
    if isinstance(model, Wear) or isinstance(events, Readings):
        return cast(tuple[Model, History], bind_wear(model, events))
    require_one_log(events)
    process = as_process(model)
    require_shared(process)
    require_one_model(process)
    if events.count is not None and process.dynamics.remembers:
        raise InputError(
            "Imperfect repair needs the time of each failure, but this log holds grouped counts."
        )
    if events.found is not None and (process.dynamics.remembers or process.frailty is not None):
        raise InputError(
            "Failures that were found at inspections go with neither a repair effect nor a frailty."
        )
    for name in process.covariates:
        events.column(name)  # refuses a column that the log lacks
    process = process.with_levels(events.source.levels)
    history = build_history(process, events, by_row=by_row, by_system=by_system)
    if is_concrete(events):
        _check_covariates(process, events)
        _check_pm_types(process, events)
        process.dynamics.check_log(events, history)
    return (process if isinstance(model, Process) else model), history


def require_one_log(events: Events) -> None:
    if not isinstance(events, Events):
        raise InputError(
            f"`events` must be `Events`, not {type(events).__name__}. See `Events.from_table`."
        )
    if np.ndim(events.time) != 1:
        raise InputError("`events` holds a batch of logs. Use `jax.vmap` or `sweep` over it.")


def build_history(
    process: Process, events: Events, *, by_row: bool = False, by_system: bool = False
) -> History:
    """Lay out a log for a process: a stretch a row if `by_row`, and ready for sums `by_system`."""
    renewing_pm = [pm_type for pm_type, effect in process.pm_effects if effect.renews_unit]
    first = first_rows(events, renewing_pm)
    rows = row_history(events, first, term_values(process, events.columns, events.source.levels))
    if by_system or process.frailty is not None:
        rows = changed(rows, systems=padded_rows(events.n_systems))
    return process.dynamics.lay_out(events, rows, first, by_row)


def link_quantiles(history: History) -> dict[str, Real]:
    """Quantiles of the repairs' covariates. A link is not linear, so their mean would not do."""
    if history.chain is None or not history.chain.link:
        return {}
    failed = history.failures.active
    link = history.chain.link
    first_covariate = next(iter(link.values()))
    order = xp.argsort(xp.where(failed, first_covariate, xp.inf), stable=True)
    probabilities = (np.arange(_LINK_QUANTILES) + 0.5) / _LINK_QUANTILES
    rows = order[(probabilities * xp.sum(failed)).astype(int)]
    return {name: xp.asarray(values)[rows] for name, values in link.items()}


def _check_covariates(process: Process, events: Events) -> None:
    for name in process.covariates:
        exposed = events.watched & (events.time > events.previous_times())
        used = (events.kind == Kind.FAILURE) | exposed
        missing = used & ~np.isfinite(events.columns[name])
        refuse_rows(events, missing, f"covariate `{name}` is missing.")


def _check_pm_types(process: Process, events: Events) -> None:
    if not isinstance(process.pm, dict):
        return
    uncovered = events.kind == Kind.PM
    for pm_type in process.pm:
        uncovered = uncovered & ~pm_rows(events, pm_type)
    types = listing(events.source.levels.get(PM_TYPE, ())) or f"none (it has no column `{PM_TYPE}`)"
    reason = f"`pm` has no effect for this PM's type. The log's types are {types}."
    refuse_rows(events, uncovered, reason)


def require_single_times(events: Events, purpose: str) -> None:
    if events.found is not None or events.weight is not None:
        raise InputError(
            f"{purpose} needs the time of each failure of each unit, "
            "not counts of like units or inspections."
        )
