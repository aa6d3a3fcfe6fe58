"""A log as one process sees it: everything in the likelihood that no parameter changes."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.base.arrays import Real, bucket, namespace
from jaxrel.data.events import PM_TYPE, REPAIR, Events, Kind, repeats, shifted
from jaxrel.models.effects import Perfect, Reduction
from jaxrel.models.parameters import Scales, Summary
from jaxrel.models.process import Process


class Stretches(NamedTuple):
    """Stretches of age, counted from the last time that a PM or a replacement made the unit new."""

    start: Real
    stop: Real
    active: Real
    system: Real
    terms: dict[str, Real]  # the value that each covariate coefficient multiplies


class Chain(NamedTuple):
    """How the rows follow one another, for processes that remember their repairs."""

    position: Real  # rows since the unit was new
    acting: tuple[Real, ...]  # the rows of each of the process's reductions
    previous: Real  # the last acting row of this life, or -1
    since: Real  # the age at that row
    nudge: Real | None  # half the clock's resolution, at failures that tie with the one before
    repair: Real | None
    link: dict[str, Real]


class History(eqx.Module):
    failures: Stretches  # each active one ends in a failure
    exposure: Stretches  # each active one was watched
    count: Real | None
    chain: Chain | None
    safe_age: Real  # stands in for the ages of inactive rows
    systems: int = eqx.field(static=True)  # at least the number of systems; 0 unless there is a frailty
    width: int = eqx.field(static=True)  # no life has more rows; 0 unless repair types are hidden

    @property
    def n_failures(self) -> Real:
        return jnp.sum(self.failures.active if self.count is None else self.count)

    @property
    def watched_time(self) -> Real:
        return jnp.sum(jnp.where(self.exposure.active, self.exposure.stop - self.exposure.start, 0.0))


def _latest(mask: Real) -> Real:
    """The last row, at or before each, where `mask` holds; -1 if none."""
    xp = namespace(mask)
    rows = xp.where(mask, xp.arange(len(mask)), -1)
    return np.maximum.accumulate(rows) if xp is np else jax.lax.cummax(rows)


def pm_rows(events: Events, pm_type: str | None) -> Real:
    rows = events.kind == Kind.PM
    if pm_type is None:
        return rows
    levels = events.source.levels.get(PM_TYPE, ())
    return rows & (events.columns[PM_TYPE] == levels.index(pm_type)) if pm_type in levels else rows & False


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


def build_history(process: Process, events: Events, *, by_row: bool = False) -> History:
    """Lay out a log for a process. Unless `by_row`, concrete Poisson data shrink to failures and watched windows."""
    xp = namespace(events)
    kind, time, system = xp.asarray(events.kind), xp.asarray(events.time), xp.asarray(events.system)
    renews = kind == Kind.REPLACE
    for pm_type, effect in process._pm_effects:
        if isinstance(effect, Perfect):
            renews = renews | pm_rows(events, pm_type)
    first = (system != shifted(system, -1)) | shifted(renews, False) | (kind == Kind.PAD)
    life = _latest(first)
    before = xp.asarray(events._previous_time())
    birth = before[life]
    start, stop = before - birth, time - birth
    gaps = xp.where((stop > start) & (kind != Kind.PAD), stop - start, xp.inf).min()
    safe_age = xp.where(xp.isfinite(gaps), gaps, 1.0)
    terms = jax.tree.map(xp.nan_to_num, term_values(process, events.columns, events.source.levels))
    exposure = Stretches(start, stop, xp.asarray(events.watched), system, terms)
    failures = exposure._replace(active=kind == Kind.FAILURE)
    systems = 0 if process.frailty is None else bucket(events.n_systems)

    if process._poisson:
        if xp is np and events.count is None and not by_row:
            failures, exposure = _select(failures, failures.active), _windows(exposure, first)
        return History(failures, exposure, events.count, None, safe_age, systems, 0)

    acting = [failures.active] if isinstance(process.repair, Reduction | Perfect) else []
    acting += [pm_rows(events, name) for name, effect in process._pm_effects if isinstance(effect, Reduction)]
    previous = shifted(_latest(sum(acting, kind < 0)), -1)
    previous = xp.where(previous >= life, previous, -1)
    position = xp.arange(len(kind)) - life
    chain = Chain(
        position=position,
        acting=tuple(acting),
        previous=previous,
        since=xp.where(previous >= 0, stop[previous], 0.0),
        nudge=xp.where(repeats(system, time, kind), safe_age / 2, 0.0) if events.ties else None,
        repair=events.columns.get(REPAIR) if process._hidden else None,
        link={
            name: _at_failures(events.columns[name], failures.active)
            for name in process._link_names
            if name in events.columns
        },
    )
    width = bucket(int(position.max()) + 1, 16) if xp is np else events.longest
    return History(failures, exposure, None, chain, safe_age, systems, width if process._hidden else 0)


def _at_failures(values: Real, failed: Real) -> Real:
    """A link's covariate, with a value that the link can take on the rows where it means nothing."""
    xp = namespace(values, failed)
    return xp.nan_to_num(xp.where(failed, values, xp.asarray(values)[xp.argmax(failed)]))


def _select(stretches: Stretches, mask: np.ndarray) -> Stretches:
    rows = np.flatnonzero(mask)
    padded = np.pad(rows, (0, bucket(len(rows)) - len(rows)))
    return jax.tree.map(lambda leaf: leaf[padded], stretches)._replace(active=np.arange(len(padded)) < len(rows))


def _windows(rows: Stretches, first: np.ndarray) -> Stretches:
    """Join neighbouring watched stretches, since the cumulative intensity cancels where they meet."""
    joined = rows.active & shifted(rows.active, False) & ~first
    for values in rows.terms.values():
        joined &= values == shifted(values, 0.0)
    closes = rows.active & ~np.append(joined[1:], False)
    return _select(rows, rows.active & ~joined)._replace(stop=_select(rows, closes).stop)


def summary(values: Real, weights: Real) -> Summary:
    total = jnp.maximum(jnp.sum(weights), jnp.finfo(float).tiny)
    mean = jnp.sum(weights * values) / total
    variance = jnp.sum(weights * (values - mean) ** 2) / total
    largest = jnp.max(jnp.where(weights > 0, jnp.abs(values), 0.0))
    largest = jnp.where(largest > 0, largest, 1.0)
    varies = variance > (1e-12 * largest) ** 2
    return Summary(mean, jnp.where(varies, jnp.sqrt(jnp.where(varies, variance, 1.0)), largest), largest)


def scales_of(process: Process, history: History) -> Scales:
    """Units in which every parameter is of order 1, whatever units the log uses."""
    exposure, failed = history.exposure, history.failures.active
    watched = jnp.maximum(history.watched_time, history.safe_age)
    failures = jnp.maximum(history.n_failures, 0.5)
    oldest = jnp.maximum(jnp.max(jnp.where(exposure.active, exposure.stop, 0.0)), history.safe_age)
    time = oldest if process._minimal else jnp.minimum(oldest, 2 * watched / failures)
    lengths = jnp.where(exposure.active, exposure.stop - exposure.start, 0.0)
    columns: dict[str, Any] = {term: summary(values, lengths) for term, values in exposure.terms.items()}
    for name in process._link_names:
        assert history.chain is not None
        if name in history.chain.link:
            columns[name] = summary(history.chain.link[name], 1.0 * failed)
        else:
            columns[name] = Summary(time / 2, time / 4, oldest)
    return Scales(time, failures * time / watched, columns, oldest)


def link_setting(history: History) -> dict[str, Real]:
    """A spread of the covariates of the log's repairs. A link is not linear, so their mean would not do."""
    if history.chain is None or not history.chain.link:
        return {}
    failed, link = history.failures.active, history.chain.link
    order = jnp.argsort(jnp.where(failed, next(iter(link.values())), jnp.inf))
    rows = order[((np.arange(64) + 0.5) / 64 * jnp.sum(failed)).astype(int)]
    return {name: jnp.asarray(values)[rows] for name, values in link.items()}
