"""Random logs as the field keeps them: with PM, ties, counts, late entry or unlike units."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from experiments.audit.curves import log_uniform

# The failures and rows of a log of each size, chosen so that logs pad to few array lengths.
FAILURES = {"few": range(3, 16), "many": range(49, 53)}
_ROWS = {"few": range(33), "many": range(49, 65)}
_EVENT_ORDER = ("start", "failure", "count", "pm", "end")
_DAY_LENGTHS = (1.0, 24.0, 1 / 365.25)
_SECOND = 1 / 86_400
# A grid is evident if this many distinct ages lie on it, and no coarser grid holds more than this
# share of the rows.
_EVIDENT_AGES = 8
_COARSER_SHARE = 0.6


class Design(NamedTuple):
    """What a log holds, and so which power-law process is fitted to it."""

    repair: str | None = None  # kijima-1, kijima-2 or brown-proschan
    pm: str | None = None  # perfect, kijima-1 or kijima-2
    frailty: bool = False
    ties: bool = False
    grouped: bool = False
    lifetimes: bool = False  # each unit is watched to its first failure

    @property
    def label(self) -> str:
        parts = [self.repair] if self.repair else []
        if self.pm:
            parts.append(f"{self.pm}-pm")
        flags = ("frailty", "ties", "grouped", "lifetimes")
        parts += [flag for flag in flags if getattr(self, flag)]
        return "+".join(["PowerLaw", *parts])

    @property
    def remembers(self) -> bool:
        """Whether the virtual age differs from the age since the unit was new."""
        return self.repair is not None or self.pm not in (None, "perfect")


class Row(NamedTuple):
    system: int
    time: float
    event: str
    failures: int = 0  # at this row; for a count, since the row before


class Log(NamedTuple):
    rows: list[Row]
    resolution: float = 0.0

    @property
    def failures(self) -> int:
        return sum(row.failures for row in self.rows)

    @property
    def all_enter_late(self) -> bool:
        late = {row.system for row in self.rows if row.event == "start" and row.time > 0}
        return late == {row.system for row in self.rows}

    def as_table(self) -> dict[str, list[Any]]:
        if any(row.event == "count" for row in self.rows):
            names = ("system", "start", "stop", "count")
            cells = [
                (str(row.system), before.time, row.time, row.failures)
                for before, row in itertools.pairwise(self.rows)
                if row.event == "count"
            ]
        else:
            names = ("system", "time", "event")
            cells = [(str(row.system), row.time, row.event) for row in self.rows]
        return dict(zip(names, map(list, zip(*cells, strict=True)), strict=True))


class _Truth(NamedTuple):
    shape: float
    repair_effect: float
    pm_effect: float
    pm_interval: float
    frailty_variance: float


def _in_order(rows: list[Row]) -> list[Row]:
    return sorted(rows, key=lambda row: (row.system, row.time, _EVENT_ORDER.index(row.event)))


def _history(
    rng: np.random.Generator, design: Design, truth: _Truth, system: int, length: int
) -> list[Row]:
    """The first failures and PMs of one system, under a power law of scale 1."""
    level = 1.0
    if design.frailty:
        level = rng.gamma(1 / truth.frailty_variance, truth.frailty_variance)
    next_pm = truth.pm_interval * rng.uniform(0.7, 1.3) if design.pm else math.inf
    time = age = age_after_action = 0.0
    rows = []
    for _ in range(length):
        gap = (age**truth.shape + rng.exponential() / level) ** (1 / truth.shape) - age
        failed = time + gap < next_pm
        gap = min(gap, next_pm - time)
        time += gap
        age += gap
        rows.append(Row(system, time, "failure" if failed else "pm", int(failed)))
        if not failed:
            next_pm += truth.pm_interval * rng.uniform(0.7, 1.3)
        action = design.repair if failed else design.pm
        effect = truth.repair_effect if failed else truth.pm_effect
        if action == "perfect" or (action == "brown-proschan" and rng.random() < effect):
            age = 0.0
        elif action == "kijima-1":
            age -= effect * (age - age_after_action)
        elif action == "kijima-2":
            age -= effect * age
        if action:
            age_after_action = age
    return rows


def _fleet(rng: np.random.Generator, design: Design, failures: int) -> list[Row]:
    """Systems watched until they have failed so often between them. Some may enter late."""
    truth = _Truth(
        shape=log_uniform(rng, 0.6, 5),
        repair_effect=rng.uniform(0, 1),
        pm_effect=rng.uniform(0.1, 1),
        pm_interval=log_uniform(rng, 0.7, 2),
        frailty_variance=log_uniform(rng, 0.05, 2),
    )
    if design.lifetimes:
        systems = int(rng.integers(failures + 1, max(33 - failures, failures + 2)))
    elif design.frailty:
        systems = int(rng.integers(3, 7))
    else:
        systems = int(rng.integers(1, 5))
    length = 1 if design.lifetimes else 2 * failures + 2
    may_enter_late = not (design.remembers or design.pm or design.lifetimes) and rng.random() < 0.4
    histories = [_history(rng, design, truth, system, length) for system in range(systems)]
    starts = [rng.uniform(0, history[2].time) if may_enter_late else 0.0 for history in histories]
    seen = [
        [row for row in history if row.time > start]
        for history, start in zip(histories, starts, strict=True)
    ]
    times = sorted(row.time for history in seen for row in history if row.failures)
    if len(times) <= failures:
        return []
    horizon = rng.uniform(times[failures - 1], times[failures])
    rows = []
    for system, (history, start) in enumerate(zip(seen, starts, strict=True)):
        end = min(horizon, history[-1].time)
        if start >= end:
            continue
        if start > 0:
            rows.append(Row(system, start, "start"))
        rows += [row for row in history if row.time <= end]
        rows.append(Row(system, end, "end"))
    return rows


def _grouped(rng: np.random.Generator, rows: list[Row]) -> list[Row]:
    """Each system's failures as counts in three or four uneven periods."""
    counted = []
    for system, group in itertools.groupby(rows, key=lambda row: row.system):
        history = list(group)
        start = history[0].time if history[0].event == "start" else 0.0
        lengths = rng.uniform(0.5, 1.5, rng.integers(3, 5))
        span = history[-1].time - start
        edges = start + span * np.append(0, np.cumsum(lengths)) / lengths.sum()
        counts, _ = np.histogram([row.time for row in history if row.failures], edges)
        counted.append(Row(system, start, "start"))
        for stop, count in zip(edges[1:], counts, strict=True):
            counted.append(Row(system, float(stop), "count", int(count)))
    return counted


def _is_evident(days: list[float]) -> bool:
    shares = [np.mean(np.mod(days, step) == 0) for step in range(2, 32)]
    return len(set(days)) >= _EVIDENT_AGES and max(shares) <= _COARSER_SHARE


def _in_days(row: Row, day: float) -> Row:
    """The row at the next whole day. A watch ends a day later, after all its failures."""
    days = math.ceil(row.time / day)
    return row._replace(time=float(days + 1 if row.event == "end" else days))


def _tied(rng: np.random.Generator, rows: list[Row]) -> list[Row]:
    """The rows in whole days with a tie, or none if no tie fits.

    In half of the logs one tied row is a second late.
    """
    mean_gap = sum(row.time for row in rows if row.event == "end") / len(rows)
    day = mean_gap * log_uniform(rng, 0.03, 0.5)
    rows = _in_order([_in_days(row, day) for row in rows])
    repeats = [k for k in range(1, len(rows)) if rows[k].failures and rows[k - 1].failures]
    if not repeats:
        return []
    tie = min(repeats, key=lambda k: rows[k].time - rows[k - 1].time)
    rows[tie] = rows[tie - 1]
    if not _is_evident([row.time for row in rows]):
        return []
    if rng.random() < 0.5:
        rows[tie] = rows[tie]._replace(time=rows[tie].time + _SECOND)
    return _in_order(rows)


def random_log(rng: np.random.Generator, design: Design, size: str) -> Log:
    """A log of this design, in a random unit of time."""
    while True:
        rows = _fleet(rng, design, int(rng.choice(FAILURES[size])))
        if rows and design.ties:
            rows = _tied(rng, rows)
        if rows and len(rows) in _ROWS[size]:
            break
    if design.grouped:
        rows = _grouped(rng, rows)
    unit = float(rng.choice(_DAY_LENGTHS)) if design.ties else log_uniform(rng, 1e-6, 1e9)
    rows = [row._replace(time=float(row.time * unit)) for row in rows]
    return Log(rows, resolution=unit if design.ties else 0.0)
