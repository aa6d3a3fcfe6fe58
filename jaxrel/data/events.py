"""The event table."""

import dataclasses
import enum
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.base.arrays import Real, bucket, is_concrete, namespace, require
from jaxrel.base.display import Tabular
from jaxrel.base.errors import InputError, counted, listing


class Kind(enum.IntEnum):
    """What a row records. Rows at one instant stand in this order."""

    START = 0
    COUNT = 1
    FAILURE = 2
    PM = 3
    REPLACE = 4
    END = 5
    PAD = 6


@dataclasses.dataclass(frozen=True, eq=False)
class Source:
    """What is known of a log besides its numbers. It never enters compiled code."""

    systems: tuple[str, ...] = ()
    lines: np.ndarray | None = None
    line_word: str = "Row"
    levels: dict[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)
    unreadable: dict[str, str] = dataclasses.field(default_factory=dict)  # column: why it cannot be a covariate
    assumptions: tuple[str, ...] = ()
    unit: str | None = None


NO_SOURCE = Source()
REPAIR = "repair"  # 1 perfect, 0 minimal, NaN unrecorded
PM_TYPE = "pm_type"
TIES = "Models of imperfect repair treat tied failures as closer than the clock's resolution, not as simultaneous."


class Events(Tabular, eqx.Module):
    """The histories of a fleet: one row an event, sorted by system and age.

    Build it with `read_events`, `Events.from_table`, `Events.from_times` or `simulate`. Every system closes with an
    end row. Padding may follow, so that logs of similar size share compiled code.
    """

    system: Real
    time: Real
    kind: Real
    watched: Real  # whether the stretch that ends at this row was observed
    count: Real | None  # failures in that stretch, for grouped counts
    columns: dict[str, Real]  # covariates; text is held as the index of its level, and a blank as NaN
    n_systems: int = eqx.field(static=True)
    longest: int = eqx.field(static=True)  # no system has more rows, padding aside
    ties: bool = eqx.field(static=True)  # whether two failures of a system may share an instant
    source: Source = eqx.field(static=True, default=NO_SOURCE)

    @staticmethod
    def from_table(table: Any, **options: Any) -> "Events":
        """Read a dict of columns, or a pandas or Polars frame. The options are those of `read_events`."""
        from jaxrel.data.reading import events_from_table

        return events_from_table(table, **options)

    @staticmethod
    def from_times(times: Any, start: Real = 0.0, end: Real = None) -> "Events":
        """One system that failed at the given ages. Without `end`, observation ends at the last failure."""
        xp = namespace(times, start, end)
        if getattr(getattr(times, "dtype", None), "kind", "f") in "Mmbc":
            raise InputError("`times` must be ages, as numbers. For dates see `Events.from_table`.")
        if np.ndim(start) or np.ndim(end):
            raise InputError("`start` and `end` must each be one number.")
        try:
            times = xp.asarray(times.filled(np.nan) if np.ma.is_masked(times) else times, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"`times` must be numbers: {error}.") from error
        if times.ndim != 1:
            raise InputError(f"`times` must be a flat list of ages, not an array of shape {times.shape}.")
        if end is None and not len(times):
            raise InputError("With no failure `times`, pass `end`: how long the system was watched.")
        require("start", start)
        if end is not None:
            require("end", end, float(start) if is_concrete(start) else 0.0, strict=True)
        if xp is np:
            _check_times(times, start, end)
        order = xp.argsort(times)
        ages = xp.concatenate([xp.stack([start]), times[order], times[order][-1:] if end is None else xp.stack([end])])
        kind = np.array([Kind.START, *[Kind.FAILURE] * len(times), Kind.END], np.int8)
        lines = np.concatenate([[0], order + 1, [0]]) if xp is np else None
        assumed = ("No end was given: observation ends at the last failure.",) * (end is None)
        assumed += (TIES,) * bool(xp is np and (np.diff(times[order]) == 0).any())
        source = Source(lines=lines, assumptions=assumed) if xp is np else NO_SOURCE
        return padded(np.zeros(len(kind), np.int32), ages, kind, kind != Kind.START, None, {}, source)

    def with_times(self, time: Real) -> "Events":
        """The same log with `events.time` replaced, row for row: the way to differentiate with respect to it."""
        if np.shape(time) != np.shape(self.time):
            raise InputError(f"`time` must have the shape of `events.time`, {self.time.shape}, not {np.shape(time)}.")
        return dataclasses.replace(self, time=time)

    def select(self, systems: Any) -> "Events":
        """The log of some systems, given by name."""
        wanted = {str(name) for name in ([systems] if isinstance(systems, str | int) else systems)}
        if not wanted or not wanted <= set(self.systems):
            missing = listing(sorted(wanted - set(self.systems))) or "none"
            raise InputError(f"`systems` must name some of {listing(self.systems)}, not {missing}.")
        chosen = np.array([name in wanted for name in self.systems])
        rows = np.flatnonzero(chosen[self.system] & (self.kind != Kind.PAD))
        names, lines = tuple(name for name in self.systems if name in wanted), self.source.lines
        source = dataclasses.replace(self.source, systems=names, lines=None if lines is None else lines[rows])
        parts = ((np.cumsum(chosen) - 1)[self.system], self.time, self.kind, self.watched, self.count, self.columns)
        return padded(*jax.tree.map(lambda values: np.asarray(values)[rows], parts), source)  # type: ignore[call-arg]

    def groups(self, column: str) -> dict[Any, "Events"]:
        """The log of each group of systems that share a value of `column`."""
        values, levels = np.asarray(self._column(column)), self.source.levels.get(column)
        own = values[self._closing_rows()]
        if (mixed := ~(values == own[self.system])).any():
            raise InputError(f"{self._place(int(mixed.argmax()))}: `{column}` is blank, or changes within the system.")
        names = np.array(self.systems)
        return {levels[int(v)] if levels else float(v): self.select(names[own == v]) for v in np.unique(own)}

    @property
    def n_failures(self) -> Real:
        total = self._failures().sum(axis=-1)
        return int(total) if is_concrete(total) and total.ndim == 0 else total

    @property
    def systems(self) -> tuple[str, ...]:
        """The systems' names, in the order of every per-system result."""
        return self.source.systems or tuple(str(index + 1) for index in range(self.n_systems))

    @property
    def assumptions(self) -> list[str]:
        """What was assumed where the log was silent, and which rows were set aside."""
        return list(self.source.assumptions)

    def _failures(self) -> Real:
        """The number of failures that each row records."""
        return self.kind == Kind.FAILURE if self.count is None else self.count

    def _closing_rows(self) -> Real:
        """Each system's final end row."""
        xp = namespace(self.system, self.kind)
        return xp.searchsorted(2 * self.system + (self.kind == Kind.PAD), 2 * np.arange(self.n_systems), "right") - 1

    def _previous_time(self) -> Real:
        """The age at which each row's stretch begins."""
        xp = namespace(self.system, self.time)
        return xp.where(self.system == shifted(self.system, -1), shifted(self.time, 0.0), 0.0)

    def _column(self, name: str) -> Real:
        if name in self.source.unreadable:
            raise InputError(self.source.unreadable[name])
        if name not in self.columns:
            others = f"Its other columns are {listing(self.columns)}." if self.columns else "It has no other columns."
            raise InputError(f"The log has no column `{name}`. {others}")
        return self.columns[name]

    def _place(self, row: int) -> str:
        """Where a row came from, for a message."""
        lines = self.source.lines
        where = f"system {self.systems[int(self.system[row])]}, age {float(self.time[row]):g}"
        known = lines is not None and row < len(lines) and lines[row] > 0
        return f"{self.source.line_word} {lines[row]} ({where})" if known else f"The row for {where}"  # type: ignore[index]

    def _title(self) -> str:
        return f"{counted(self.n_systems, 'system')}, {counted(int(np.sum(self.n_failures)), 'failure')}"

    def _columns(self) -> dict[str, Any]:
        kind = np.asarray(self.kind)
        rows = kind != Kind.PAD if self.count is None else kind == Kind.COUNT
        table: dict[str, Any] = {"system": np.array(self.systems)[np.asarray(self.system)]}
        if self.count is None:
            table |= {"time": self.time, "event": np.array([member.name.lower() for member in Kind])[kind]}
        else:
            table |= {"start": self._previous_time(), "stop": self.time, "count": self.count}
        for name, values in self.columns.items():
            levels = ("minimal", "perfect") if name == REPAIR else self.source.levels.get(name)
            codes = np.nan_to_num(np.asarray(values), nan=-1).astype(int) if levels else None
            table[name] = np.array([*levels, ""])[codes] if levels else values
        return {name: np.asarray(values)[rows] for name, values in table.items()}


def shifted(values: Real, fill: Any) -> Real:
    """Each row's predecessor, with `fill` before the first."""
    xp = namespace(values)
    values = xp.asarray(values)
    return xp.concatenate([xp.full_like(values[:1], fill), values[:-1]])


def padded(
    system: np.ndarray,
    time: Real,
    kind: np.ndarray,
    watched: np.ndarray,
    count: np.ndarray | None,
    columns: dict[str, np.ndarray],
    source: Source,
) -> Events:
    """Make `Events` from sorted rows in which every system closes with an end row."""
    extra = (0, bucket(len(kind)) - len(kind))
    return Events(
        system=np.pad(system.astype(np.int32), extra, "edge"),
        time=(np if is_concrete(time) else jnp).pad(time, extra, "edge").astype(float),
        kind=np.pad(kind.astype(np.int8), extra, constant_values=Kind.PAD),
        watched=np.pad(watched, extra),
        count=None if count is None else np.pad(count, extra),
        columns={name: np.pad(values, extra, "edge") for name, values in columns.items()},
        n_systems=int(system[-1]) + 1,
        longest=bucket(int(np.bincount(system).max())),
        ties=not is_concrete(time) or bool(repeats(system, time, kind).any()),
        source=source,
    )


def repeats(system: Real, time: Real, kind: Real) -> Real:
    """Which rows are failures at the same instant as the failure before them."""
    failed = kind == Kind.FAILURE
    return failed & shifted(failed, False) & (time == shifted(time, 0.0)) & (system == shifted(system, -1))


AGE_ZERO = (
    "a failure at age 0 has no operating time before it. Remove the row if it only marks the start of service, "
    "or give it a small positive age."
)


def _check_times(times: np.ndarray, start: float, end: float | None) -> None:
    faults = [
        (~np.isfinite(times), "the age is not a finite number."),
        (times < 0, "the age is negative."),
        (times == 0, AGE_ZERO),
        (times < start, f"the failure comes before `start`, {start:g}."),
        (times > (np.inf if end is None else end), f"the failure comes after `end`, {end}."),
    ]
    faults.append(((times == start) & (end is None and times.max() == start), "no time passes after `start`."))
    for bad, reason in faults:
        if bad.any():
            raise InputError(f"Row {bad.argmax() + 1} of `times` ({times[bad][0]:g}): {reason}")
