"""A log as one process sees it: everything in the likelihood that no parameter changes."""

import functools
import operator
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxrel.base.arrays import Real, namespace, shifted
from jaxrel.compute.driving import xp
from jaxrel.compute.trees import AnyArray
from jaxrel.data.events import Events
from jaxrel.tables.log import PM_TYPE, Kind


class Stretches(NamedTuple):
    """Stretches of age, counted from the last time that a PM or replacement made the unit new."""

    start: Float[AnyArray, " rows"]
    stop: Float[AnyArray, " rows"]
    active: Bool[AnyArray, " rows"]
    system: Int[AnyArray, " rows"]
    terms: dict[str, Float[AnyArray, " rows"]]  # what each covariate coefficient multiplies
    weight: Float[AnyArray, " rows"] | None

    def weighted(self, values: Float[Array, " rows"]) -> Float[Array, " rows"]:
        return values if self.weight is None else self.weight * values

    @property
    def lengths(self) -> Float[Array, " rows"]:
        return self.weighted(xp.where(self.active, self.stop - self.start, 0.0))


class Chain(NamedTuple):
    """How the rows follow one another, for processes that remember their repairs."""

    position: Int[AnyArray, " rows"]  # rows since the unit was new
    acting: tuple[Bool[Array, " rows"], ...]  # the rows of each effect that leaves some wear behind
    previous: Int[AnyArray, " rows"]  # the last acting row of this life, or -1
    since: Float[AnyArray, " rows"]  # the age at that row
    tie_delay: Float[
        AnyArray, " rows"
    ]  # the delay given to a failure that ties with the one before
    repair: Float[AnyArray, " rows"] | None = None  # the recorded repair types
    link: Mapping[str, Float[AnyArray, " rows"]] = {}  # covariates of a perfect repair's chance


class History(eqx.Module):
    failures: Stretches  # each active one ends in a failure
    exposure: Stretches  # each active one was watched
    count: Float[AnyArray, " rows"] | None  # the failures in each row, if they are grouped
    found: Bool[AnyArray, " rows"] | None  # whether each was found at an inspection
    safe_age: Float[AnyArray, ""]  # stands in for the ages of inactive rows
    chain: Chain | None = None
    # At least the number of systems; 0 unless sums by system are needed.
    systems: int = eqx.field(static=True, default=0)
    # No life has more rows; 0 unless repair types are hidden.
    width: int = eqx.field(static=True, default=0)

    @property
    def observed(self) -> Float[Array, " rows"]:
        """The failures of one unit in each row."""
        return 1.0 * self.failures.active if self.count is None else self.count

    @property
    def rows(self) -> int:
        """With any padding."""
        return len(self.failures.stop)

    @property
    def cells(self) -> int:
        """The rows, times the hidden states of each."""
        return self.rows * max(self.width, 1)

    @property
    def n_failures(self) -> Array:
        return xp.sum(self.failures.weighted(self.observed))

    @property
    def watched_time(self) -> Array:
        return xp.sum(self.exposure.lengths)

    @property
    def required_chain(self) -> Chain:
        assert self.chain is not None
        return self.chain


def latest(mask: Bool[AnyArray, " rows"]) -> Int[AnyArray, " rows"]:
    """The last row, at or before each, where `mask` holds; -1 if none."""
    lib = namespace(mask)
    rows = lib.where(mask, lib.arange(len(mask)), -1)
    return np.maximum.accumulate(rows) if lib is np else jax.lax.cummax(rows)


def pm_rows(events: Events, pm_type: str | None) -> Bool[Array, " rows"]:
    """The rows that record a PM of this type, or of any type if it is `None`."""
    rows = events.kind == Kind.PM
    if pm_type is None:
        return rows
    levels = events.source.levels.get(PM_TYPE, ())
    if pm_type not in levels:
        return rows & False
    return rows & (events.columns[PM_TYPE] == levels.index(pm_type))


def first_rows(events: Events, renewing_pm: Iterable[str | None] = ()) -> Bool[Array, " rows"]:
    """The rows that begin with a new unit: after a replacement, or a PM of one of these types."""
    renews = events.kind == Kind.REPLACE
    for pm_type in renewing_pm:
        renews = renews | pm_rows(events, pm_type)
    new_system = events.system != shifted(events.system, -1)
    return new_system | shifted(renews, False) | (events.kind == Kind.PAD)


def row_history(events: Events, first: Bool[Array, " rows"], terms: dict[str, Real]) -> History:
    """The history with one stretch for each row of the log."""
    lib = namespace(events)
    before = lib.asarray(events.previous_times())
    birth = before[latest(first)]
    start = before - birth
    stop = lib.asarray(events.time) - birth
    has_length = (stop > start) & (events.kind != Kind.PAD)
    shortest = lib.where(has_length, stop - start, lib.inf).min()
    safe_age = lib.where(lib.isfinite(shortest), shortest, 1.0)
    terms = jax.tree.map(lib.nan_to_num, terms)
    watched = lib.asarray(events.watched)
    exposure = Stretches(start, stop, watched, lib.asarray(events.system), terms, events.weight)
    failures = exposure._replace(active=lib.asarray(events.kind == Kind.FAILURE))
    return History(failures, exposure, events.count, events.found, safe_age)


def chain_of(
    events: Events,
    rows: Stretches,
    first: Bool[Array, " rows"],
    acting: Sequence[Bool[AnyArray, " rows"]],
) -> Chain:
    """How each row of a log follows from the earlier rows of its unit."""
    lib = namespace(events)
    life = latest(first)
    any_acting = functools.reduce(operator.or_, acting, lib.zeros(len(first), bool))
    previous = shifted(latest(any_acting), -1)
    previous = lib.where(previous >= life, previous, -1)
    failed = events.kind == Kind.FAILURE
    follows = failed & shifted(failed, False) & ~first
    shortfall = lib.maximum(events.resolution / 2 - (rows.stop - rows.start), 0.0)
    tie_delay = lib.where(follows, shortfall, 0.0)
    since = lib.where(previous >= 0, rows.stop[previous], 0.0)
    return Chain(lib.arange(len(first)) - life, tuple(acting), previous, since, tie_delay)


def age_after_tie(age: Array, clock: Array, tie_delay: Array) -> Array:
    """The age at which to evaluate a failure that ties with the one before.

    A tie means "within the clock's resolution". Taken literally it would make the likelihood
    unbounded as repair nears perfect. The shift fades to nothing under minimal repair, which keeps
    the models nested.
    """
    return age * (1 - tie_delay / jnp.where(clock > 0, clock, 1.0)) + tie_delay
