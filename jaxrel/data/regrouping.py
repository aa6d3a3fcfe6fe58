"""Logs made from logs: stacked, or cut into systems."""

import dataclasses
import math
from collections.abc import Iterator, Sequence

import jax
import numpy as np
from jaxtyping import Int

from jaxrel.base.arrays import Real, bucket, is_concrete, namespace
from jaxrel.base.errors import InputError
from jaxrel.compute.trees import take
from jaxrel.data.events import ROW_FIELDS, Events, padded
from jaxrel.tables.log import Kind, Source

_MANY_SYSTEMS = 256
_STEPS_A_BUCKET = 16


def stack_events(logs: Sequence[Events]) -> Events:
    """Several logs as one with a leading axis, for `jax.vmap` and `sweep`.

    It keeps the columns that all of them have.

    >>> logs = [jr.Events.from_times([1.0, 2.0], end=4.0), jr.Events.from_times([3.0], end=4.0)]
    >>> stack = jr.stack_events(logs)
    >>> jax.vmap(lambda log: jr.log_likelihood(jr.Constant(1.0), log))(stack).tolist()
    [-4.0, -4.0]
    """
    logs = list(logs)
    if not logs or not all(isinstance(log, Events) and np.ndim(log.time) == 1 for log in logs):
        raise InputError("`logs` must be a list of at least one `Events`, none of them a stack.")
    if len({(log.count is None, log.lifetimes) for log in logs}) > 1:
        raise InputError(
            "`logs` mixes histories, lifetimes and grouped counts. Stack each kind apart."
        )
    names = [name for name in logs[0].columns if all(_alike(name, log, logs[0]) for log in logs)]
    levels = {name: _joint_levels(name, logs) for name in names if name in logs[0].source.levels}
    weighted = any(log.weight is not None for log in logs)
    inspected = any(log.found is not None for log in logs)

    def conformed(log: Events) -> Events:
        size = len(log.kind)
        same = dataclasses.replace(
            log,
            columns={name: _recoded(log, name, levels.get(name)) for name in names},
            weight=np.ones(size) if weighted and log.weight is None else log.weight,
            found=np.zeros(size, bool) if inspected and log.found is None else log.found,
            n_systems=max(other.n_systems for other in logs),
            longest=max(other.longest for other in logs),
            source=Source(levels=levels),
        )
        return padded(same, max(len(other.kind) for other in logs))

    return jax.tree.map(lambda *leaves: namespace(leaves).stack(leaves), *map(conformed, logs))


def _alike(name: str, log: Events, first: Events) -> bool:
    """Whether `log` has this column of `first`, as text in both or as numbers in both."""
    return name in log.columns and (name in log.source.levels) == (name in first.source.levels)


def _joint_levels(name: str, logs: list[Events]) -> tuple[str, ...]:
    return tuple(sorted({level for log in logs for level in log.source.levels[name]}))


def _recoded(log: Events, name: str, levels: tuple[str, ...] | None) -> Real:
    if levels is None:
        return log.columns[name]
    codes = np.append(np.searchsorted(levels, log.source.levels[name]), np.nan)
    return codes[np.nan_to_num(log.columns[name], nan=-1).astype(int)]


def _padded_lengths(lengths: Int[np.ndarray, " systems"]) -> Int[np.ndarray, " systems"]:
    """Each system's `bucket`; or less, if so many share it that a closer fit repays compiling."""
    sizes = np.array([bucket(int(length)) for length in lengths])
    for size in np.unique(sizes[sizes > bucket(1)]):
        shares = sizes == size
        if shares.sum() >= _MANY_SYSTEMS:
            step = size // _STEPS_A_BUCKET
            sizes[shares] = step * math.ceil(lengths[shares].max() / step)
    return sizes


def by_system(events: Events) -> Iterator[tuple[Int[np.ndarray, " systems"], Events]]:
    """Each system as a log of its own, in stacks of like length, with the systems' indices."""
    xp = namespace(events)
    last = events.closing_rows()
    first = namespace(events.system).searchsorted(events.system, np.arange(events.n_systems))
    if is_concrete(last):
        sizes = _padded_lengths(np.asarray(last - first + 1))
    else:
        sizes = np.array([events.longest] * events.n_systems)
    for size in map(int, np.unique(sizes)):
        systems = np.flatnonzero(sizes == size)
        rows = first[systems, None] + np.arange(size)
        real = rows <= last[systems, None]
        parts = jax.tree.map(xp.asarray, {name: getattr(events, name) for name in ROW_FIELDS})
        parts = take(parts, xp.minimum(rows, last[systems, None]))
        parts["kind"] = xp.where(real, parts["kind"], int(Kind.PAD))
        parts["watched"] &= real
        parts["count"] = None if events.count is None else parts["count"] * real
        stack = dataclasses.replace(
            events,
            **parts,
            system=np.zeros(rows.shape, np.int32),
            resolution=xp.full(len(systems), events.resolution),
            truncated=xp.full(len(systems), events.truncated),
            n_systems=1,
            longest=size,
            source=events.source.anonymous(),
        )
        yield systems, stack
