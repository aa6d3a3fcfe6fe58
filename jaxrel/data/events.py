"""A log as arrays."""

import dataclasses
import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from jaxrel.base.arrays import Real, Scalar, bucket, is_concrete, namespace, require, shifted
from jaxrel.base.display import Tabular
from jaxrel.base.errors import InputError, counted, listing, warn, worded
from jaxrel.compute.status import Status
from jaxrel.compute.trees import AnyArray
from jaxrel.tables.grouping import group_systems
from jaxrel.tables.log import AGE_ZERO, TIES, Kind, Log, Source, repeats
from jaxrel.tables.options import make_options
from jaxrel.tables.questions import Question
from jaxrel.tables.resolution import clock_resolution
from jaxrel.tables.writing import as_columns

UNKNOWN_MODE = "unknown"
# The fields of `Events` that have a value for each row, besides `system`.
ROW_FIELDS = ("time", "kind", "watched", "count", "columns", "weight", "found", "retired")


class Events(Tabular, eqx.Module):
    """The histories of a fleet: one row an event, sorted by system and age.

    Build it with `read_events`, `from_table`, `from_times`, `from_lifetimes` or `simulate`. Every
    system closes with an end row. Padding may follow, so that logs of similar size share compiled
    code.

    >>> events = jr.Events.from_times([3.0, 7.5], end=10.0)
    >>> events.n_systems, events.n_failures
    (1, 2)
    """

    system: Int[AnyArray, " rows"]
    time: Float[AnyArray, " rows"]
    kind: Int[AnyArray, " rows"]
    watched: Bool[AnyArray, " rows"]  # whether the stretch that ends at this row was observed
    count: Float[AnyArray, " rows"] | None  # failures in that stretch, for grouped counts
    columns: dict[str, Float[AnyArray, " rows"]]  # text as the index of its level, a blank as NaN
    weight: Float[AnyArray, " rows"] | None  # how many like units the row's system stands for
    found: Bool[AnyArray, " rows"] | None  # failures that happened somewhere within their stretch
    retired: Bool[AnyArray, " rows"]  # end rows after which the system is out of service
    resolution: Float[AnyArray, ""]  # failures closer than half of this are tied
    truncated: Bool[AnyArray, ""]  # whether a simulation ran out of rows
    n_systems: int = eqx.field(static=True)
    longest: int = eqx.field(static=True)  # no system has more rows, padding aside
    lifetimes: bool = eqx.field(static=True)  # whether a unit's first failure is its last
    source: Source = eqx.field(static=True)

    @staticmethod
    def from_table(table: object, **options: Any) -> "Events":
        """Read a dict of columns, or a pandas or Polars frame, with `read_events`'s options."""
        from jaxrel.tables.reading import read_frame

        return with_warnings(read_frame(table, make_options(options)))

    @staticmethod
    def from_lifetimes(
        time: ArrayLike,
        failed: ArrayLike,
        entry: ArrayLike | None = None,
        count: ArrayLike | None = None,
        mode: ArrayLike | None = None,
    ) -> "Events":
        """One unit an entry, which `failed` at age `time` or was still running then.

        `entry` is the age at which watching began, `count` the number of like units, and `mode`
        what failed.
        """
        flags = np.asarray(failed)
        if flags.dtype.kind not in "biuf" or not np.isin(flags, (0, 1)).all():
            raise InputError(
                "`failed` must hold true or 1 for a failure, "
                "and false or 0 for a unit still running."
            )
        optional = {"entry": entry, "count": count, "mode": mode}
        given = {name: values for name, values in optional.items() if values is not None}
        table = {"time": time, "event": np.where(flags, "failure", "end"), **given}
        roles = {name: name for name in given}
        return Events.from_table(table, layout="lifetimes", time="time", **roles)

    @staticmethod
    def from_times(times: Any, start: Scalar = 0.0, end: Scalar | None = None) -> "Events":
        """One system that failed at these ages, watched until `end` or else its last failure."""
        xp = namespace(times, start, end)
        if getattr(getattr(times, "dtype", None), "kind", "f") in "Mmbc":
            raise InputError("`times` must be ages, as numbers. For dates see `Events.from_table`.")
        if np.ndim(start) or (end is not None and np.ndim(end)):
            raise InputError("`start` and `end` must each be one number.")
        try:
            if np.ma.is_masked(times):
                times = times.filled(np.nan)
            times = xp.asarray(times, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"`times` must be numbers: {error}.") from error
        if times.ndim != 1:
            raise InputError(
                f"`times` must be a flat list of ages, not an array of shape {times.shape}."
            )
        if end is None and not len(times):
            raise InputError(
                "With no failure `times`, pass `end`: how long the system was watched."
            )
        require("start", start)
        if end is not None:
            require("end", end, float(start) if is_concrete(start) else 0.0, strict=True)
        order = xp.argsort(times)
        source = Source()
        if xp is np:
            _check_times(times, start, end)
            notes = []
            if end is None:
                notes.append("No end was given: observation ends at the last failure.")
            if (np.diff(times[order]) == 0).any():
                notes.append(TIES)
            source = Source(lines=np.concatenate([[0], order + 1, [0]]), assumptions=tuple(notes))
        first = xp.stack([start])
        failures = times[order]
        last = failures[-1:] if end is None else xp.stack([end])
        ages = xp.concatenate([first, failures, last])
        kind = np.array([Kind.START, *[Kind.FAILURE] * len(times), Kind.END], np.int8)
        return from_log(Log(np.zeros(len(kind), np.int32), ages, kind, kind != Kind.START, source))

    def with_times(self, time: Real) -> "Events":
        """The same log with `time` replaced, row for row, to differentiate with respect to it."""
        if np.shape(time) != np.shape(self.time):
            raise InputError(
                f"`time` must have the shape of `events.time`, {self.time.shape}, "
                f"not {np.shape(time)}."
            )
        xp = namespace(time, self.time)
        # The clock follows a change of unit.
        resolution = xp.asarray(self.resolution * xp.sum(time) / xp.sum(self.time))
        source = self.source if is_concrete(self) else self.source.anonymous()
        return dataclasses.replace(self, time=time, resolution=resolution, source=source)

    def select(self, systems: str | int | Iterable[str | int]) -> "Events":
        """The log of some systems, given by name."""
        if isinstance(systems, str | int):
            systems = [systems]
        wanted = {str(name) for name in systems}
        if not wanted or not wanted <= set(self.systems):
            missing = listing(sorted(wanted - set(self.systems))) or "none"
            raise InputError(f"`systems` must name some of {listing(self.systems)}, not {missing}.")
        return self.of_systems(np.array([name in wanted for name in self.systems]))

    def of_systems(self, chosen: Bool[np.ndarray, " systems"]) -> "Events":
        log = self._rows(np.flatnonzero(chosen[self.system] & (self.kind != Kind.PAD)))
        calendar = self.source.calendar
        source = dataclasses.replace(
            log.source,
            systems=tuple(itertools.compress(self.systems, chosen)),
            calendar=calendar and dataclasses.replace(calendar, births=calendar.births[chosen]),
        )
        renumbered = (np.cumsum(chosen) - 1)[log.system]
        return from_log(dataclasses.replace(log, system=renumbered, source=source))

    def by(self, *columns: str | Sequence[str]) -> dict[Any, "Events"]:
        """The log of each group of systems: by the value of a column, or by a tuple of several."""
        keys, codes = group_systems(self.as_log(), columns)
        return {key: self.of_systems(codes == code) for code, key in enumerate(keys)}

    def groups(self, column: str) -> dict[Any, "Events"]:
        """The same as `by`, for one column that has no blank."""
        if (blank := np.isnan(self.column(column))).any():
            place = self.place_of_row(int(blank.argmax()))
            raise InputError(f"{place}: `{column}` is blank, or changes within the system.")
        return self.by(column)

    @property
    def modes(self) -> tuple[str, ...]:
        """The failure modes that occur, sorted; none if the log has no column of them."""
        if not self.source.mode:
            return ()
        return tuple(map(str, np.unique(self._mode_labels()[self.failures_by_row() > 0])))

    def of_mode(self, mode: str) -> "Events":
        """The log of one failure mode.

        Another mode's failure ends the watch of a lifetime, and drops out of a history.
        """
        if str(mode) not in self.modes:
            modes = listing(self.modes) or "none"
            raise InputError(f"The log has no failure mode `{mode}`. It has {modes}.")
        others = (self._mode_labels() != str(mode)) & (self.failures_by_row() > 0)
        if self.count is not None:
            return dataclasses.replace(self, count=np.where(others, 0.0, self.count))
        kind = np.where(others, Kind.SPLIT, self.kind).astype(np.int8)
        if self.found is None:
            return dataclasses.replace(self, kind=kind)
        # A unit found failed of another mode is known to have run only until it was last seen.
        watched = self.watched & ~(self.found & others)
        return dataclasses.replace(self, kind=kind, found=self.found & ~others, watched=watched)

    @property
    def n_failures(self) -> Int[AnyArray, "..."]:
        """The number of failures; NaN for a simulation that was `truncated`."""
        total = (self.failures_by_row() * self.row_weights()).sum(axis=-1)
        if not is_concrete(total, self.truncated) or np.any(self.truncated):
            return namespace(total, self.truncated).where(self.truncated, np.nan, total)
        return int(total) if total.ndim == 0 else total

    @property
    def n_units(self) -> int:
        """The number of systems, with each row of like units counted in full."""
        return int(np.sum(self.units_by_system()))

    @property
    def systems(self) -> tuple[str, ...]:
        """The systems' names, in the order of every per-system result."""
        if self.source.systems and is_concrete(self.system):
            return self.source.systems
        return tuple(str(index + 1) for index in range(self.n_systems))

    @property
    def status(self) -> Int[AnyArray, "..."]:
        """`INACCURATE` for a simulation that was `truncated`, which a sweep then reports."""
        return self.truncated * int(Status.INACCURATE)

    @property
    def ties(self) -> bool:
        """Whether two failures of a system share an instant."""
        return bool(repeats(self.system, self.time, self.kind).any())

    @property
    def assumptions(self) -> list[str]:
        """What was assumed where the log was silent, and which rows were set aside."""
        return [worded(note) for note in self.source.assumptions]

    @property
    def questions(self) -> list[Question]:
        """The doubts about how the table was read: each has its `text`, and `choices` to answer."""
        return list(self.source.questions)

    def failures_by_row(self) -> Float[AnyArray, " rows"]:
        """The number of failures that each row records, for one unit."""
        return self.kind == Kind.FAILURE if self.count is None else self.count

    def row_weights(self) -> Real:
        return 1 if self.weight is None else self.weight

    def time_per_failure(self) -> Real:
        """The time watched, for each failure."""
        xp = namespace(self)
        watched = xp.sum((self.time - self.previous_times()) * self.watched * self.row_weights())
        return watched / xp.maximum(self.n_failures, 1)

    def closing_rows(self) -> Int[Array, " systems"]:
        """Each system's final end row."""
        xp = namespace(self.system, self.kind)
        # A key that sorts the rows by system, and each system's padding after its real rows.
        key = 2 * self.system + (self.kind == Kind.PAD)
        return xp.searchsorted(key, 2 * np.arange(self.n_systems), "right") - 1

    def units_by_system(self) -> Float[Array, " systems"]:
        """How many units each system stands for: none if it only pads a stack of logs."""
        xp = namespace(self)
        closing = self.closing_rows()
        present = xp.asarray(self.system)[closing] == np.arange(self.n_systems)
        return present * (1.0 if self.weight is None else xp.asarray(self.weight)[closing])

    def units_in_service(self) -> Float[Array, " systems"]:
        """How many units of each system have not been retired."""
        return self.units_by_system() * ~namespace(self).asarray(self.retired)[self.closing_rows()]

    def previous_times(self) -> Float[AnyArray, " rows"]:
        """The age at which each row's stretch begins."""
        xp = namespace(self.system, self.time)
        return xp.where(self.system == shifted(self.system, -1), shifted(self.time, 0.0), 0.0)

    def column(self, name: str) -> Float[AnyArray, " rows"]:
        if name in self.source.unreadable:
            raise InputError(self.source.unreadable[name])
        if name not in self.columns:
            others = "It has no other columns."
            if self.columns:
                others = f"Its other columns are {listing(self.columns)}."
            raise InputError(f"The log has no column `{name}`. {others}")
        return self.columns[name]

    def _mode_labels(self) -> np.ndarray:
        name = str(self.source.mode)
        codes, rows = np.unique(self.columns[name], return_inverse=True)
        levels = self.source.levels.get(name)

        def label(code: float) -> str:
            if np.isnan(code):
                return UNKNOWN_MODE
            return levels[int(code)] if levels else f"{code:g}"

        return np.array([label(code) for code in codes])[rows]

    def as_log(self) -> Log:
        return self._rows(np.flatnonzero(self.kind != Kind.PAD))

    def _rows(self, rows: Int[np.ndarray, " chosen"]) -> Log:
        """Some rows, which may repeat, as a table to make other `Events` from."""
        fields = {name: getattr(self, name) for name in ("system", *ROW_FIELDS)}
        parts = jax.tree.map(lambda values: np.asarray(values)[rows], fields)
        lines = self.source.lines
        source = dataclasses.replace(self.source, lines=None if lines is None else lines[rows])
        resolution = float(self.resolution)
        return Log(**parts, source=source, resolution=resolution, lifetimes=self.lifetimes)

    def place_of_row(self, row: int) -> str:
        """Where a row came from, for a message."""
        lines = self.source.lines
        where = f"system {self.systems[int(self.system[row])]}, age {float(self.time[row]):g}"
        if lines is not None and row < len(lines) and lines[row] > 0:
            return f"{self.source.line_word} {lines[row]} ({where})"
        return f"The row for {where}"

    def table_title(self) -> str:
        if np.ndim(self.time) > 1:
            return f"A stack of {counted(len(self.time), 'log')}"
        failures = int(np.nansum(self.n_failures))
        return f"{counted(self.n_units, 'system')}, {counted(failures, 'failure')}"

    def table_columns(self) -> dict[str, Any]:
        if np.ndim(self.time) > 1:
            return {"failures": self.n_failures}
        return as_columns(self.as_log(), self.systems)


def with_warnings(log: Log) -> Events:
    for question in log.source.questions:
        warn("\n".join(question.sentences))
    for caution in log.source.cautions if log.source.register else ():
        warn(caution)
    return from_log(log)


def from_log(log: Log) -> Events:
    n_systems = int(log.system[-1]) + 1
    longest = bucket(int(np.bincount(log.system).max()))
    return padded(unpadded(log, n_systems, longest), bucket(len(log.kind)))


def unpadded(log: Log, n_systems: int, longest: int) -> Events:
    if log.resolution is not None:
        resolution = log.resolution
    elif is_concrete(log.time):
        resolution = clock_resolution(log.system, log.time, log.kind)
    else:
        resolution = 0.0
    return Events(
        system=log.system.astype(np.int32),
        time=log.time.astype(float),
        kind=log.kind.astype(np.int8),
        watched=log.watched,
        count=log.count,
        columns=log.columns,
        weight=log.weight,
        found=log.found,
        retired=np.zeros(len(log.kind), bool) if log.retired is None else log.retired,
        resolution=np.asarray(resolution, float),
        truncated=np.asarray(False),
        n_systems=n_systems,
        longest=longest,
        lifetimes=log.lifetimes,
        source=log.source,
    )


def padded(events: Events, size: int) -> Events:
    """The same log, padded to `size` rows."""
    extra = (0, size - len(events.kind))
    repeated = {name: getattr(events, name) for name in ("system", "time", "columns", "weight")}
    empty = {name: getattr(events, name) for name in ("watched", "count", "found", "retired")}
    return dataclasses.replace(
        events,
        **jax.tree.map(lambda values: namespace(values).pad(values, extra, "edge"), repeated),
        **jax.tree.map(lambda values: namespace(values).pad(values, extra), empty),
        kind=namespace(events.kind).pad(events.kind, extra, constant_values=int(Kind.PAD)),
    )


def _check_times(times: np.ndarray, start: Scalar, end: Scalar | None) -> None:
    ends_at_start = end is None and times.max() == start
    faults = [
        (~np.isfinite(times), "the age is not a finite number."),
        (times < 0, "the age is negative."),
        (times == 0, AGE_ZERO),
        (times < start, f"the failure comes before `start`, {start:g}."),
        (times > (np.inf if end is None else end), f"the failure comes after `end`, {end}."),
        ((times == start) & ends_at_start, "no time passes after `start`."),
    ]
    for bad, reason in faults:
        if bad.any():
            raise InputError(f"Row {bad.argmax() + 1} of `times` ({times[bad][0]:g}): {reason}")
