"""A row is an event: which system, when, and what happened."""

import dataclasses

import numpy as np
import polars as pl
from jaxtyping import Float

from jaxrel.base.errors import InputError, counted, option
from jaxrel.tables.assembly import assemble
from jaxrel.tables.columns import as_text
from jaxrel.tables.components import split_components
from jaxrel.tables.kinds import flag_words
from jaxrel.tables.layouts.service import (
    read_exit,
    read_install,
    read_retirement,
    without_placeholders,
)
from jaxrel.tables.log import PM_TYPE, Kind, Log, as_date
from jaxrel.tables.numbers import read_counts, read_money
from jaxrel.tables.patterns import Groups
from jaxrel.tables.register import add_register
from jaxrel.tables.roles import Reading
from jaxrel.tables.rows import FOUND, INSTALL, RETIRE, SEEN, WORK, Rows
from jaxrel.tables.table import Table, refuse_too_many
from jaxrel.tables.times import Times, read_times, with_date
from jaxrel.tables.vocabulary import GAP_HEADERS, letters, word
from jaxrel.tables.window import Window, clip


def read(reading: Reading) -> Log:
    """The log of a table with one event a row."""
    table = reading.table
    options = reading.options
    time = reading.need("time")
    if not reading.named("time"):
        del reading.used[time]
        reading.roles["time"] = with_date(table, time, [*reading.roles.values(), *reading.ignored])
        time = reading.need("time")
    _note_duplicates(table)
    if holds_gaps(reading):
        accumulate(reading, time)
    _drop_unreadable_skipped_rows(reading, time)
    event = reading.roles.get("event", time)
    table.refuse(reading.kinds == FOUND, event, "{} needs a table of lifetimes.")
    _keep_pm_types(reading)
    rows, times, window = _typed_rows(reading)
    if table.register is not None:
        add_register(rows, table.register, dated=window.dated)
        if window.dated and window.until is None:
            last = float(rows.time[rows.lines > 0].max())
            window = window._replace(until=last)
            rows.notes.append(f"The records were taken to end on {as_date(last)}, their last date.")
    window = clip(rows, window)
    if (component := reading.take("component")) is not None:
        split_components(rows, component, table.keywords, dated=window.dated)
    return assemble(rows, times.unit_seconds, options.merge_within, window.until)


def holds_gaps(reading: Reading) -> bool:
    """Whether each time counts from the system's previous row."""
    gaps = reading.options.gaps
    return word(reading.roles["time"]) in GAP_HEADERS if gaps is None else gaps


def _typed_rows(reading: Reading) -> tuple[Rows, Times, Window]:
    """A row for each event, and for each install, entry, exit or retirement that a column gives."""
    install = read_install(reading)
    exits = read_exit(reading)
    may_be_blank = install is not None or exits is not None
    times = read_times(reading.table, reading.roles["time"], reading.options, blanks=may_be_blank)
    kinds = _with_splits(reading)
    never_failed = np.zeros(len(kinds), bool)
    if exits is not None:
        never_failed = np.isnan(times.values) & ~np.isnan(exits)
        kinds = np.where(never_failed, SEEN, kinds)
        times = times._replace(values=np.where(never_failed, exits, times.values))
    window = Window.of(reading.options, dated=times.unit_seconds is not None)
    times, kinds = without_placeholders(reading, times, kinds, window.until)
    markers = {INSTALL: install, Kind.START: _read_entry(reading, times), Kind.END: exits}
    if "system" in reading.roles and times.unit_seconds:
        markers[RETIRE] = read_retirement(reading)
    count = reading.need("count") if reading.named("count") else None
    order = reading.take("order")
    rows = reading.rows(times, kinds)
    rows.time[never_failed] = np.nan  # its exit stands for such a row
    if "cost" in reading.roles:
        _add_costs(rows, reading)
    if reading.options.restart:
        _add_earlier_lives(rows, times)
    for kind, moments in markers.items():
        if moments is not None:
            rows.add_markers(kind, moments)
    if order is not None:
        _merge_orders(rows, reading, order)
    if count is not None:
        _repeat_failures(rows, reading, count)
    _drop_undated(rows)
    return rows, times, window


def _add_costs(rows: Rows, reading: Reading) -> None:
    name = reading.need("cost")
    costs = read_money(reading.table, name, reading.options.decimal)
    rows.set_column(name, costs, None)
    unreadable = {key: why for key, why in rows.source.unreadable.items() if key != name}
    rows.source = dataclasses.replace(rows.source, cost=name, unreadable=unreadable)
    is_work = np.isin(rows.kind, WORK)
    for odd, what in (
        (np.isnan(costs) & is_work, "had no cost, so the others' mean stands in"),
        ((costs < 0) & is_work, "had a negative cost, {} in all, which is set against the rest"),
        (np.isfinite(costs) & (rows.kind == SEEN), "of other kinds cost {}, which is left out"),
    ):
        if odd.any():
            said = what.format(f"{costs[odd].sum():,.0f}")
            rows.notes.append(f"{counted(int(odd.sum()), 'order')} {said}: {rows.places(odd)}.")


def _add_earlier_lives(rows: Rows, times: Times) -> None:
    """Turn the readings of a meter that restarts at each replacement into one running age."""
    if times.unit_seconds:
        raise InputError(f"{option('restart')} needs ages, but the times are dates.")
    lives = pl.DataFrame({"system": rows.system, "life": rows.time * (rows.kind == Kind.REPLACE)})
    earlier = pl.col("life").cum_sum().shift(fill_value=0.0).over("system")
    rows.time += lives.select(earlier).to_series().to_numpy()
    rows.notes.append("Each time counts from the system's last replacement.")


def _merge_orders(rows: Rows, reading: Reading, name: str) -> None:
    """Make one event, at the earliest of their times, of a system's rows that share an order."""
    column = reading.column(name)
    lines = np.flatnonzero(column.filled)
    into = np.arange(len(rows.kind))
    if len(lines):
        of_kind = Groups(rows.system[lines].astype(int)).split_by(rows.kind[lines] - INSTALL)
        orders = of_kind.split_by(column.codes[lines]).codes
        by_time = np.argsort(rows.time[lines], kind="stable")
        leaders = by_time[np.unique(orders[by_time], return_index=True)[1]]
        into[lines] = lines[leaders[orders]]
    merged = counted(rows.fold(into), "row")
    rows.notes.append(f"Merged {merged} into an earlier one with the same `{name}`.")


def _repeat_failures(rows: Rows, reading: Reading, name: str) -> None:
    """Give each failure a row of its own. Those of one row share its cost."""
    table = reading.table
    counts = read_counts(table, name, reading.options.decimal, blank=1.0)
    by_line = np.argsort(table.lines, kind="stable")
    counts = counts[by_line[np.searchsorted(table.lines[by_line], rows.lines)]]
    failed = rows.kind == Kind.FAILURE
    rows.kind[failed & (counts == 0)] = SEEN
    copies = np.where(failed, np.maximum(counts, 1), 1).astype(int)
    refuse_too_many(int(copies.sum()))
    for cost in rows.costs:
        rows.columns[cost] = rows.columns[cost] / copies
    rows.select(np.repeat(np.arange(len(copies)), copies))


def _drop_undated(rows: Rows) -> None:
    dated = ~np.isnan(rows.time)
    if not dated.all():
        never_dated = np.bincount(rows.system, dated) == 0
        rows.refuse(~dated & never_dated[rows.system], "{} has no real date.")
        rows.select(dated)


def _read_entry(reading: Reading, times: Times) -> Float[np.ndarray, " rows"] | None:
    """When each system came under observation, from a column that holds one time for each."""
    if "start" not in reading.roles or Kind.START in reading.kinds:
        return None
    name = reading.roles["start"]
    keys = [reading.roles["system"]] if "system" in reading.roles else []
    systems = reading.frame[keys[0]].n_unique() if keys else 1
    constant = reading.frame.select(*keys, name).drop_nulls().n_unique() <= systems
    if not reading.named("start"):
        plainly_entry = constant and reading.numbers("start") is not None and not times.unit_seconds
        if not plainly_entry:
            return None
    if not constant:
        raise InputError(
            f"Column `{name}` changes within a system. "
            f"For stretches pass {option('layout', 'intervals')}."
        )
    entry = read_times(reading.table, reading.need("start", "entry"), reading.options, blanks=True)
    if (entry.unit_seconds is None) != (times.unit_seconds is None):
        time = reading.roles["time"]
        raise InputError(f"Columns `{name}` and `{time}` must both hold ages, or both dates.")
    return np.where(entry.values == 0, np.nan, entry.values)


def _with_splits(reading: Reading) -> np.ndarray:
    """The rows' kinds. Under a flag, a non-failure ends the watch only on its system's last row."""
    kinds = reading.kinds
    if "system" not in reading.roles or "event" not in reading.roles:
        return kinds
    values = reading.column(reading.roles["event"]).values
    if not flag_words(values) and "running" not in map(letters, values):
        return kinds
    times = reading.order_in_time
    early = (kinds == Kind.END) & (times < reading.systems.greatest(times))
    if early.any():
        splits = counted(int(early.sum()), "row")
        reading.table.notes.append(f"{splits} with no failure only split a history.")
    return np.where(early, Kind.SPLIT, kinds)


def _drop_unreadable_skipped_rows(reading: Reading, time: str) -> None:
    """Drop skipped rows with no system or no time; and all of them, if any time is unreadable."""
    skipped = reading.kinds == SEEN
    if not skipped.any():
        return
    system = reading.roles.get("system", time)
    blank = reading.frame[time].is_null() | reading.frame[system].is_null()
    reading.keep(~(skipped & blank.to_numpy()))
    try:
        read_times(reading.table.copy(), time, reading.options)
    except InputError:
        reading.keep(reading.kinds != SEEN)


def _keep_pm_types(reading: Reading) -> None:
    """Without a column of PM types, the event values named as PM serve."""
    if reading.options.named("pm") and PM_TYPE not in reading.roles:
        event = reading.roles["event"]
        types = as_text(reading.frame[event]).set(pl.Series(reading.kinds != Kind.PM), None)
        reading.roles[PM_TYPE] = PM_TYPE if event != PM_TYPE else "pm type"
        reading.table.frame = reading.frame.with_columns(types.alias(reading.roles[PM_TYPE]))


def accumulate(reading: Reading, time: str) -> None:
    """Turn gaps into ages."""
    table = reading.table
    gaps = read_times(table, time, reading.options)
    if gaps.unit_seconds:
        raise InputError(f"Column `{time}` holds dates, which cannot be gaps between failures.")
    ages = pl.col(time).cum_sum()
    if "system" in reading.roles:
        ages = ages.over(reading.roles["system"])
    table.frame = table.frame.with_columns(pl.Series(time, gaps.values)).with_columns(ages)
    table.unit = gaps.unit
    table.notes.append(f"Read column `{time}` as the time since the system's previous row.")


def _note_duplicates(table: Table) -> None:
    if duplicates := int((~table.first_copies()).sum()):
        rows = counted(duplicates, "exact duplicate row")
        remedy = f"If they are double entries, pass {option('drop_duplicates', True)}."
        table.notes.append(f"Kept {rows}. {remedy}")
