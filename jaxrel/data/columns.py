"""What each column of a table means, and its values."""

import numpy as np
import polars as pl

from jaxrel.base.errors import InputError, counted, listing
from jaxrel.data.dates import COMPACT, looks_like_dates, read_dates
from jaxrel.data.events import PM_TYPE, REPAIR, Kind
from jaxrel.data.numbers import read_numbers, readings, without_blanks
from jaxrel.data.options import DATE_HEADERS, EVENT_WORDS, HEADERS, SECONDS, Options, folded, letters, word
from jaxrel.data.table import Table

INSTALL, SKIP = -1, -2
_KINDS = {"failure": Kind.FAILURE, "pm": Kind.PM, "replace": Kind.REPLACE, "start": Kind.START, "end": Kind.END}
_MEANINGS = {value: _KINDS.get(kind, INSTALL) for kind, values in EVENT_WORDS.items() for value in values}
_CLOCK = r"^([0-9]+):([0-5][0-9])(?::([0-5][0-9](?:\.[0-9]+)?))?$"
_SPREADSHEET_EPOCH = 25569  # 1970-01-01 as a spreadsheet counts days


def find_column(table: Table, role: str, taken: list[str | None], named: str | None = None) -> str | None:
    """The column that the caller named for a role, or else the one with a usual header."""
    columns = table.frame.columns
    if named is not None:
        for same in (str, folded, letters, word):
            if len(found := [name for name in columns if same(name) == same(str(named))]) == 1:
                return found[0]
        raise InputError(f"`{role}`: the log has no column `{named}`. Its columns are {listing(columns, 30)}.")
    for tier in HEADERS[role]:
        found = [name for name in columns if word(name) in tier and name not in taken]
        if len(found) > 1:
            remedy = f"Pass --{role} with the right one." if role in ("system", "time", "event") else "Rename one."
            raise InputError(f"Columns {listing(found)} could each be the {role}. {remedy}")
        if found:
            return found[0]
    return None


def is_censoring(header: str) -> bool:
    return word(header) == "cens" or word(header).startswith(("censor", "suspen"))


def unnamed_event_column(table: Table, taken: list[str | None]) -> str | None:
    """A column with an unusual header that plainly says which rows are failures."""
    for name in table.frame.columns:
        if name not in taken:
            values = table.frame[name].head(10_000)
            distinct = values.drop_nulls().unique().to_list() if values.dtype == pl.String else []
            kinds = [_MEANINGS.get(letters(value), Kind.END if value in "Ss" else None) for value in distinct[:20]]
            known = 0 < len(distinct) < 20 and (None not in kinds or Kind.END in kinds)
            if known or is_censoring(name) or word(name) in ("failed", "failure"):
                return name
    return None


def as_text(column: pl.Series) -> pl.Series:
    """Labels as text, with 7.0 written 7."""
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Object, pl.Duration):
        raise InputError(f"Column `{column.name}` holds {column.dtype} values, which cannot be labels.")
    text = column.cast(pl.String).str.normalize("NFC")
    return text.str.strip_suffix(".0") if column.dtype.is_float() else text


def encode(text: pl.Series, *, sort: bool) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each cell's index among the distinct values, NaN for a blank; and those values."""
    distinct = text.drop_nulls().unique(maintain_order=True)
    distinct = distinct.sort() if sort else distinct
    codes = text.replace_strict(distinct, pl.Series(np.arange(len(distinct), dtype=float)), default=None)
    return codes.cast(pl.Float64).to_numpy(), tuple(distinct)


def read_kinds(table: Table, name: str, options: Options) -> np.ndarray:
    """What each row records. Rows to be skipped are counted in the notes."""
    codes, values = encode(as_text(table.frame[name]).fill_null(""), sort=True)
    rows, words = codes.astype(int), [letters(value) for value in values]
    meanings = dict(_MEANINGS, s=Kind.START if "e" in words else Kind.END)
    for no, yes in (("0", "1"), ("false", "true"), ("no", "yes")):
        if {folded(value) for value in values} <= {no, yes}:
            failed, ended = (no, yes) if is_censoring(name) else (yes, no)
            if folded(ended) in map(folded, options.named("failure")):
                failed, ended = ended, failed
            meanings |= {failed: Kind.FAILURE, ended: Kind.END}
            if not options.named("failure"):
                table.notes.append(f"In column `{name}`, read {failed} as a failure and {ended} as the end of watch.")
    if options.named("failure"):
        meanings = {value: kind for value, kind in meanings.items() if kind != Kind.FAILURE}
    kinds = np.array([meanings.get(value, SKIP) for value in words])
    claimed = np.zeros(len(values), bool)
    for kind in ("failure", "pm", "replace"):
        for wanted in options.named(kind):
            match = np.array([folded(value) == folded(wanted) for value in values])
            if not match.any():
                raise InputError(f"`{kind}`: column `{name}` has no value `{wanted}`. It has {listing(values)}.")
            if (match & claimed & (kinds != _KINDS[kind])).any():
                raise InputError(f"`{wanted}` is named as two kinds of event.")
            kinds[match], claimed = _KINDS[kind], claimed | match
    for value, kind in zip(np.array(values)[~claimed], kinds[~claimed], strict=True):
        if letters(value) in ("s", "e") and kind != SKIP:
            table.notes.append(f"In column `{name}`, read {value} as the {Kind(kind).name.lower()} of watch.")
    unknown = kinds == SKIP
    if unknown.any() and not options.named("failure"):
        advice = f"The values found are {listing(values)}. Name the failures with --failure, and any PM with --pm."
        table.refuse(np.arange(len(rows)) == unknown[rows].argmax(), name, "{} is not a known event. " + advice)
    if unknown.any():
        sizes = np.bincount(rows)
        others = listing(f"{values[k] or 'blank'} ({sizes[k]:,})" for k in np.flatnonzero(unknown))
        table.notes.append(f"Skipped {counted(int(sizes[unknown].sum()), 'row')} with other events: {others}.")
    return kinds[rows]


def with_date(table: Table, time: str, taken: list[str | None]) -> str:
    """The column of times, once a time of day has been joined to the date beside it."""
    dates = [name for name in table.frame.columns if word(name) in DATE_HEADERS and name not in [time, *taken]]
    if not dates or word(time) in DATE_HEADERS or table.frame[time].dtype in (pl.Date, pl.Datetime, pl.Duration):
        return time
    clock = as_text(table.frame[time])
    if clock.str.contains(r"^([01]?[0-9]|2[0-3]):[0-5][0-9]").all():
        day = as_text(table.frame[dates[0]]).str.replace(r"[ T]00:00:00(\.0+)?$", "")
        joined = pl.select(pl.concat_str(day, clock, separator=" ", ignore_nulls=True)).to_series()
        table.frame = table.frame.with_columns(joined.alias(dates[0])).drop(time)
        table.notes.append(f"Joined the time of day in column `{time}` to the date in `{dates[0]}`.")
        return dates[0]
    if clock.str.contains(r"^0[0-9][0-5][0-9]$").any():
        raise InputError(f"Column `{time}` looks like a time of day. Pass --time with `{dates[0]}`, or with `{time}`.")
    table.notes.append(f"Took the ages from column `{time}`, not from `{dates[0]}`. Otherwise pass --time.")
    return time


def read_times(table: Table, name: str, options: Options) -> tuple[np.ndarray, float | None]:
    """Ages; or dates as seconds, with the seconds in one unit of age."""
    column = table.frame[name]
    table.refuse(column.is_null(), name, "the time is missing.")
    if column.dtype == pl.Boolean:
        raise InputError(f"Column `{name}` holds true and false, not times.")
    if column.dtype == pl.String and column.str.contains(_CLOCK).all():
        table.notes.append(f"Read column `{name}` as hours and minutes of age, in {options.unit or 'hours'}.")
        parts = column.str.extract_groups(_CLOCK).struct.unnest().cast(pl.Float64).fill_null(0.0).to_numpy()
        return parts @ [3600, 60, 1] / _seconds(options.unit or "hours"), None
    if column.dtype == pl.Duration:
        return column.dt.total_microseconds().to_numpy() / 1e6 / _seconds(options.unit), None
    if column.dtype in (pl.Date, pl.Datetime):
        return column.dt.epoch("us").to_numpy() / 1e6, _seconds(options.unit)
    dated = word(name) in DATE_HEADERS or word(name).endswith("date")
    if column.dtype == pl.String or (dated and column.dtype.is_integer()):
        text = column.cast(pl.String)
        if looks_like_dates(text) or (dated and text.str.contains(COMPACT).all()):
            return read_dates(table, name, options.day_first), _seconds(options.unit)
    values = read_numbers(table, name, options.decimal)
    table.refuse(np.isnan(values), name, "the time is missing.")
    table.refuse(values < 0, name, "{} is negative, and a time cannot be.")
    if dated and values.min() > 15_000 and values.max() < 80_000:
        table.notes.append(f"Read the numbers in column `{name}` as spreadsheet dates.")
        return (values - _SPREADSHEET_EPOCH) * 86400, _seconds(options.unit)
    if dated:
        table.notes.append(f"Column `{name}` holds numbers, not dates, so they were read as ages.")
    return values, None


def _seconds(unit: str | None) -> float:
    if (singular := folded(unit or "days").removesuffix("s")) not in SECONDS:
        raise InputError(f"With dates, `unit` must be one of {listing(f'{u}s' for u in SECONDS)}, not `{unit}`.")
    return SECONDS[singular]


def read_other_columns(
    table: Table, taken: list[str | None], options: Options
) -> tuple[dict[str, np.ndarray], dict[str, tuple[str, ...]], dict[str, str]]:
    """The columns that may be covariates, the levels of those that are text, and why any cannot be used.

    A flaw in such a column is an error only for a model that uses it.
    """
    columns, levels, unreadable = {}, {}, {}
    special = {find_column(table, role, taken): role for role in (REPAIR, PM_TYPE)}
    notes = len(table.notes)
    for name in table.frame.columns:
        if name in taken:
            continue
        column, role = table.frame[name], special.get(name)
        if role == REPAIR and (repairs := _read_repairs(table, name)) is not None:
            columns[REPAIR] = repairs
            continue
        if name == REPAIR:
            table.notes.append("Column `repair` holds neither `perfect` nor `minimal`, so it was not used.")
            continue
        try:
            text = without_blanks(column) if column.dtype == pl.String else column
            numeric = column.dtype != pl.String or 2 * np.logical_or(*readings(text)).sum() > text.count()
            if numeric and role != PM_TYPE:
                columns[name] = read_numbers(table, name, options.decimal)
            else:
                key = PM_TYPE if role == PM_TYPE else name
                columns[key], levels[key] = encode(as_text(column), sort=True)
        except InputError as error:
            unreadable[name] = str(error)
    table.notes[notes:] = [note for note in table.notes[notes:] if "decimal commas" not in note]
    return columns, levels, unreadable


def _read_repairs(table: Table, name: str) -> np.ndarray | None:
    text = without_blanks(as_text(table.frame[name])).str.to_lowercase()
    values = text.replace_strict({"perfect": 1.0, "minimal": 0.0}, default=None, return_dtype=pl.Float64).to_numpy()
    if np.isnan(values).all() and text.count():
        return None
    known = text.is_null() | (text == "unknown").fill_null(False)
    table.refuse(np.isnan(values) & ~known.to_numpy(), name, "{} must be `perfect`, `minimal` or blank.")
    return values
