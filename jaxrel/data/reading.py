"""Reading a log from a file or a frame."""

import os
import stat
from typing import Any

import numpy as np
import polars as pl

from jaxrel.base.errors import InputError, counted, listing
from jaxrel.data import columns
from jaxrel.data.assembly import Rows, assemble, assemble_counts
from jaxrel.data.binary_files import read_parquet, read_workbook
from jaxrel.data.events import PM_TYPE, Events, Kind, Source
from jaxrel.data.examples import example
from jaxrel.data.numbers import read_numbers
from jaxrel.data.options import GAP_HEADERS, HEADERS, MOST_BYTES, Options, make_options, word
from jaxrel.data.table import Table, from_frame
from jaxrel.data.text_files import read_text


def read_events(path: str | os.PathLike[str], **options: Any) -> Events:
    """Read a CSV, TSV, xlsx or Parquet log, or `"example:pump"`. What was assumed is listed in `assumptions`.

    Options:
        system, time, event: the columns, where their headers are not usual ones.
        failure, pm, replace: the event values that mean each. Once `failure` is given, unknown values are skipped.
        unit: the unit of age. Dates are converted to it, and default to days; for ages it is a label.
        day_first: True for 14/03/2019 and False for 03/14/2019, where the dates alone do not settle it.
        decimal: "." or ",", where the numbers alone do not settle it.
        gaps: whether each time counts from the system's previous row.
        merge_within: count as one the failures within so long of the first.
        drop_duplicates: keep one of each set of identical rows.
        encoding, separator, sheet: override what is detected.
    """
    settings = make_options(options)
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"`path` must be a file name, not {type(path).__name__}. For frames see `Events.from_table`.")
    if str(path).startswith("example:"):
        data, credit = example(str(path).removeprefix("example:"))
        table = from_frame(data)
        table.notes.append(credit)
        return _interpret(table, settings)
    content = _content(path)
    if content.startswith(b"PAR1"):
        return _interpret(read_parquet(content), settings)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _interpret(read_workbook(content, settings), settings)
    return _interpret(read_text(content, settings), settings)


def events_from_table(table: Any, **options: Any) -> Events:
    return _interpret(from_frame(table), make_options(options))


def _content(path: str | os.PathLike[str]) -> bytes:
    try:
        with open(path, "rb") as stream:
            status = os.fstat(stream.fileno())
            if status.st_size <= MOST_BYTES:
                content = stream.read() if stat.S_ISREG(status.st_mode) else stream.read(MOST_BYTES + 1)
                if len(content) <= MOST_BYTES:
                    return content
    except (OSError, ValueError) as error:
        reason = "the file was not found" if isinstance(error, FileNotFoundError) else None
        raise InputError(f"Cannot read {path}: {reason or getattr(error, 'strerror', error)}.") from None
    raise InputError(f"{path} is over the limit of {MOST_BYTES:,} bytes. Split it, or save it as Parquet.")


def _interpret(table: Table, options: Options) -> Events:
    named = {role: getattr(options, role) for role in ("system", "time", "event")}
    found = {role: columns.find_column(table, role, [], name) for role, name in named.items() if name is not None}
    if len(set(found.values())) < len(found):
        raise InputError("`system`, `time` and `event` must name different columns.")
    for role in named:
        found[role] = found.get(role) or columns.find_column(table, role, list(found.values()))
    taken = list(found.values())
    grouped = found["time"] is None or (options.time is None and word(found["time"]) != "time")
    groups = [columns.find_column(table, role, taken) if grouped else None for role in ("start", "stop", "count")]
    if found["time"] is None and not all(groups):
        if table.frame.width > 1:
            raise InputError(f"No column is plainly the time among {listing(table.frame.columns, 30)}. Pass --time.")
        found["time"] = table.frame.columns[0]
    if not table.frame.height:
        raise InputError("The log has a header but no rows.")
    _handle_duplicates(table, options)
    if all(groups):
        return _grouped(table, options, found["system"], [name for name in groups if name])

    time = str(found["time"]) if options.time else columns.with_date(table, str(found["time"]), taken)
    event = found["event"] or columns.unnamed_event_column(table, [*taken, time])
    roles = found | {"time": time, "event": event}
    if guessed := [
        f"`{name}` as the {role}" for role, name in roles.items() if name and word(name) != role and not named[role]
    ]:
        table.notes.append(f"Read column {', '.join(guessed)}.")
    _drop_totals(table, found["system"])
    if event is None and any(options.named(kind) for kind in ("failure", "pm", "replace")):
        raise InputError(f"No column is plainly the event among {listing(table.frame.columns, 30)}. Pass --event.")
    if event is None:
        table.notes.append("The log has no event column: every row is a failure.")
    kind = np.full(table.frame.height, Kind.FAILURE) if event is None else columns.read_kinds(table, event, options)
    if found["system"] and (kind == columns.SKIP).any():
        names = table.frame[found["system"]]
        if lost := names.drop_nulls().n_unique() - names.filter(kind != columns.SKIP).drop_nulls().n_unique():
            table.notes.append(f"Left out {counted(lost, 'system')} with only skipped rows. An `end` row keeps one.")
    _check_unused_columns(table, list(roles.values()), kind, event is not None)
    gaps = word(time) in GAP_HEADERS if options.gaps is None else options.gaps
    if gaps:
        _accumulate(table, time, found["system"], options)
    table.keep(kind != columns.SKIP)
    kind = kind[kind != columns.SKIP]
    if options.named("pm") and not any(word(name) == "pmtype" and name != event for name in table.frame.columns):
        types = columns.as_text(table.frame[str(event)]).set(pl.Series(kind != Kind.PM), None)
        table.frame = table.frame.with_columns(types.alias(PM_TYPE if event != PM_TYPE else "pm type"))

    times, unit_seconds = columns.read_times(table, time, options)
    unit = options.unit or ("days" if unit_seconds or table.frame[time].dtype == pl.Duration else None)
    rows = _rows(table, options, found["system"], [time, event], times, kind, unit)
    return assemble(rows, unit_seconds, gaps, options.merge_within)


def _accumulate(table: Table, time: str, system: str | None, options: Options) -> None:
    """Turn gaps into ages, before any row is skipped: its gap passed all the same."""
    gaps, unit_seconds = columns.read_times(table, time, options)
    if unit_seconds:
        raise InputError(f"Column `{time}` holds dates, which cannot be gaps between failures.")
    ages = pl.col(time).cum_sum()
    table.frame = table.frame.with_columns(pl.Series(time, gaps)).with_columns(ages.over(system) if system else ages)
    table.notes.append(f"Read column `{time}` as the time since the system's previous row.")


def _drop_totals(table: Table, system: str | None) -> None:
    if (
        system
        and table.frame.height > 1
        and word(str(table.frame[system][-1])) in ("total", "totals", "grandtotal", "sum")
    ):
        table.notes.append("Skipped 1 row of totals at the end.")
        table.keep(np.arange(table.frame.height) < table.frame.height - 1)


def _check_unused_columns(table: Table, used: list[str | None], kind: np.ndarray, has_event: bool) -> None:
    """Refuse, or point out, a column that would change what the rows mean if it were read."""
    for name in table.frame.columns:
        if name in used or not (
            table.frame[name].dtype.is_numeric() or table.frame[name].dtype in (pl.String, pl.Boolean)
        ):
            continue
        if columns.is_censoring(name):
            marked = columns.as_text(table.frame[name]).str.to_lowercase().is_in(["1", "true", "yes"]).fill_null(False)
            table.refuse(
                marked.to_numpy() & (kind == Kind.FAILURE), name, "{} marks a failure as censored. Keep one column."
            )
        elif word(name) in HEADERS["count"][0] and not has_event:
            counts = table.frame[name].cast(pl.Float64, strict=False).to_numpy()
            numbered = (counts == 1) | (counts == np.append(0, counts[:-1]) + 1)
            advice = "{} looks like a count. Grouped counts need the columns `start`, `stop` and `count`."
            table.refuse(~numbered & ~np.isnan(counts), name, advice)
        elif word(name) in ("start", "entry", "startage", "entryage"):
            table.notes.append(f"Column `{name}` was not read as late entry. For that, add `start` rows.")


def _handle_duplicates(table: Table, options: Options) -> None:
    frame = table.frame.select(pl.exclude(pl.Object))
    first = frame.select(pl.struct(pl.all()).is_first_distinct()).to_series().to_numpy()
    if duplicates := int((~first).sum()):
        rows = counted(duplicates, "exact duplicate row")
        if options.drop_duplicates:
            table.notes.append(f"Dropped {rows}.")
            table.keep(first)
        else:
            table.notes.append(f"Kept {rows}. If they are double entries, pass --drop-duplicates.")


def _rows(
    table: Table,
    options: Options,
    system: str | None,
    used: list[str | None],
    time: np.ndarray,
    kind: np.ndarray,
    unit: str | None,
) -> Rows:
    codes: np.ndarray = np.zeros(len(time))
    names: tuple[str, ...] = ()
    if system is not None:
        table.refuse(table.frame[system].is_null(), system, "the system is missing.")
        codes, names = columns.encode(columns.as_text(table.frame[system]), sort=False)
        if len({name.casefold() for name in names}) < len(names):
            table.notes.append("Some system names differ only in case. They were kept as different systems.")
    elif table.frame.width > sum(name is not None for name in used):
        table.notes.append(
            "No column is plainly the system, so the log was read as one system. Otherwise pass --system."
        )
    others, levels, unreadable = columns.read_other_columns(table, [system, *used], options)
    source = Source(names, None, table.line_word, levels, unreadable, (), unit)
    return Rows(codes.astype(np.int32), time.copy(), kind.astype(np.int8), table.lines, others, source, table.notes)


def _grouped(table: Table, options: Options, system: str | None, names: list[str]) -> Events:
    if options.gaps or options.merge_within is not None:
        raise InputError("`gaps` and `merge_within` need failure times, but the log holds grouped counts.")
    start, stop, count = values = [read_numbers(table, name, options.decimal) for name in names]
    for name, column in zip(names, values, strict=True):
        table.refuse(~(column >= 0), name, "{} is not a number of at least 0.")
    table.refuse(count != np.round(count), names[2], "{} is not a whole number.")
    rows = _rows(table, options, system, [*names], stop, np.full(len(stop), Kind.COUNT), options.unit)
    return assemble_counts(rows, start, count)
