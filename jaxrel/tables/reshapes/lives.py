"""Arrangements of lifetimes."""

import dataclasses

import numpy as np
import polars as pl

from jaxrel.base.errors import listing
from jaxrel.tables.columns import as_text
from jaxrel.tables.doubts import are_counts
from jaxrel.tables.kinds import is_censoring
from jaxrel.tables.numbers import as_numbers, read_counts, read_numbers, without_blanks
from jaxrel.tables.options import Options
from jaxrel.tables.reshapes.reshaped import Reshaped, column_among, stacked
from jaxrel.tables.table import Table
from jaxrel.tables.vocabulary import HEADERS, any_header, unit_in, word


def _numbers_of(words: str) -> tuple[str, ...]:
    return tuple(start + each for each in words.split() for start in ("", "n", "no", "num", "number", "numberof"))


_FAILED_LISTS = ("failures", "failed", "failuretimes")
_FAILED = _numbers_of("failed failures fail failing event events deaths died cracked defective")
_SURVIVED = _numbers_of("suspended suspensions censored censor withdrawn removed survivors survived running unfailed")
_AT_RISK = _numbers_of("risk atrisk entering")
_INSPECTED = _numbers_of("inspected tested examined")
_PASSED, _FOUND_FAILED = ["pass", "passed", "ok", "good"], ["fail", "failed", "nok", "bad"]
_SURVIVOR_MARK = r"^\d[\d.,]*\s*\+$"


def two_lists(table: Table, options: Options) -> Reshaped | None:
    """A column of the ages of failures, beside one of the ages of survivors."""
    names = table.frame.columns
    if len(names) != 2 or word(names[0]) not in _FAILED_LISTS or not is_censoring(names[1]):
        return None
    survivors = as_numbers(table.frame[names[1]])
    if survivors is None or not np.nanmax(survivors, initial=0.0) > 2:
        return None
    frames = [
        pl.DataFrame({"time": without_blanks(table.frame[name].cast(pl.String))}).with_columns(event=pl.lit(event))
        for name, event in zip(names, ("failure", "end"), strict=True)
    ]
    note = f"Read {listing(names)} as two lists of ages, of units that failed and of units still running."
    lives = dataclasses.replace(stacked(table, frames, note), unit=unit_in(names[0]))
    lives.keep(lives.frame["time"].is_not_null().to_numpy())
    return Reshaped(lives, "lifetimes")


def plus_signs(table: Table, options: Options) -> Reshaped | None:
    """Ages of which those of survivors are written as `90+`."""
    for column in table.frame.select(pl.col(pl.String)):
        running = column.str.contains(_SURVIVOR_MARK).fill_null(False)
        ages = column.str.strip_chars_end("+ ")
        is_time = table.frame.width == 1 or word(column.name) in any_header("time")
        if is_time and running.any() and as_numbers(ages) is not None and not column_among(table, any_header("event")):
            table.notes.append(f"In column `{column.name}`, read a plus sign as a unit still running.")
            events = pl.Series("event", np.where(running, "end", "failure"))
            named = ages if word(column.name) in any_header("time") else ages.alias("time")
            frame = table.frame.drop(column.name).with_columns(named, events)
            has_names = column_among(table, any_header("system"))
            return Reshaped(dataclasses.replace(table, frame=frame), None if has_names else "lifetimes")
    return None


def life_table(table: Table, options: Options) -> Reshaped | None:
    """A row is an age or a span of ages, with how many failed; and how many left, or were at risk, or inspected."""
    failed = _count_column(table, _FAILED)
    others = [_count_column(table, headers) for headers in (_SURVIVED, _AT_RISK, _INSPECTED)]
    survived, at_risk, inspected = others
    stop = column_among(table, any_header("stop", "upper")) or column_among(table, any_header("time"))
    if failed is None or stop is None or not any(others) or column_among(table, any_header("system")):
        return None
    if as_numbers(table.frame[stop]) is None:
        return None

    def counts(name: str) -> np.ndarray:
        return read_counts(table, name, options.decimal, blank=0.0)

    used = [failed, *filter(None, others)]
    if max(counts(name).max() for name in used) <= 1:
        return None  # these are flags
    ages = read_numbers(table, stop, options.decimal)
    start = column_among(table, (*HEADERS["start"][0], *any_header("lower")))
    since = ages if start is None else read_numbers(table, start, options.decimal)
    if survived:
        left = counts(survived)
    elif at_risk:
        left = counts(at_risk) - counts(failed) - np.append(counts(at_risk)[1:], 0.0)
        table.refuse(left < 0, at_risk, "{} is fewer than failed or were at risk next. Give one row a unit instead.")
    else:
        left = counts(str(inspected)) - counts(failed)
        table.refuse(left < 0, failed, "{} is more than were inspected.")
        since = np.zeros(len(ages))
        table.notes.append("Each unit was inspected once, so one found failed did so at some earlier age.")
    rest = table.frame.drop(*used, stop, *filter(None, [start]))
    rest = rest.drop(name for name in rest.columns if word(name) in any_header("time", "count", "event"))
    frames = [
        pl.DataFrame({"lower": low, "upper": high, "count": count}).fill_nan(None).hstack(rest)
        for low, high, count in ((since, ages, counts(failed)), (ages, ages * np.nan, left))
    ]
    lives = stacked(table, frames, f"Read {listing(used)} as numbers of units, at the ages in `{stop}`.")
    return Reshaped(dataclasses.replace(lives, unit=unit_in(stop)), "lifetimes")


def _count_column(table: Table, headers: tuple[str, ...]) -> str | None:
    name = column_among(table, headers)
    values = None if name is None else as_numbers(table.frame[name])
    return name if values is not None and are_counts(np.nan_to_num(values)) else None


def inspections(table: Table, options: Options) -> Reshaped | None:
    """A row is an inspection that a unit passed or failed. The failure lies between the last pass and the fail."""
    system, time = (column_among(table, any_header(role)) for role in ("system", "time"))
    results = (column for column in table.frame.select(pl.col(pl.String)) if _are_results(column))
    if (
        system is None
        or time is None
        or as_numbers(table.frame[time]) is None
        or (result := next(results, None)) is None
    ):
        return None
    table.refuse(table.frame[system].is_null(), system, "the system is missing.")
    ages, failed = read_numbers(table, time, options.decimal), result.str.to_lowercase().is_in(_FOUND_FAILED)
    table.refuse(np.isnan(ages), time, "the time is missing.")
    seen = pl.DataFrame({"system": as_text(table.frame[system]), "age": ages, "failed": failed, "line": table.lines})
    lives = seen.group_by("system", maintain_order=True).agg(
        pl.col("line").last(),
        lower=pl.col("age").filter(~pl.col("failed")).max(),
        upper=pl.col("age").filter(pl.col("failed")).min(),
    )
    if (lives["lower"] >= lives["upper"]).any():
        return None  # a unit passed after it had failed, so it was repaired
    table.notes.append(f"Read column `{result.name}` as inspections: a unit failed between its last pass and its fail.")
    if unused := [name for name in table.frame.columns if name not in (system, time, result.name)]:
        table.notes.append(f"Not used: {listing(unused)}.")
    table = dataclasses.replace(table, frame=lives.drop("line"), lines=lives["line"].to_numpy(), unit=unit_in(time))
    return Reshaped(table, "lifetimes")


def _are_results(column: pl.Series) -> bool:
    values = set(column.unique().str.to_lowercase())
    return values <= {*_PASSED, *_FOUND_FAILED} and bool(values & set(_PASSED)) and bool(values & set(_FOUND_FAILED))
