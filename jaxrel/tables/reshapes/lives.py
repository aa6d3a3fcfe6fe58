"""Arrangements of lifetimes."""

import dataclasses

import numpy as np
import polars as pl

from jaxrel.base.errors import listing
from jaxrel.tables.columns import as_text
from jaxrel.tables.content import are_counts
from jaxrel.tables.kinds import is_censoring
from jaxrel.tables.numbers import as_numbers, matches, read_counts, read_numbers, without_blanks
from jaxrel.tables.options import Options
from jaxrel.tables.reshapes.reshaped import Reshaped, column_among, stacked
from jaxrel.tables.table import Table
from jaxrel.tables.vocabulary import HEADERS, any_header, unit_in, word


def _numbers_of(words: str) -> tuple[str, ...]:
    """The headers of a count of each of these things."""
    prefixes = ("", "n", "no", "num", "number", "numberof")
    return tuple(prefix + each for each in words.split() for prefix in prefixes)


_FAILED_LISTS = ("failures", "failed", "failuretimes")
_FAILED = _numbers_of("failed failures fail failing event events deaths died cracked defective")
_SURVIVED = _numbers_of(
    "suspended suspensions censored censor withdrawn removed survivors survived running unfailed"
)
_AT_RISK = _numbers_of("risk atrisk entering")
_INSPECTED = _numbers_of("inspected tested examined")
_PASSED = ["pass", "passed", "ok", "good"]
_FOUND_FAILED = ["fail", "failed", "nok", "bad"]
_SURVIVOR_MARK = r"^\d[\d.,]*\s*\+$"


def two_lists(table: Table, options: Options) -> Reshaped | None:
    """A column of the ages of failures, beside one of the ages of survivors."""
    names = table.frame.columns
    if len(names) != 2 or word(names[0]) not in _FAILED_LISTS or not is_censoring(names[1]):
        return None
    survivors = as_numbers(table.frame[names[1]])
    if survivors is None or not np.nanmax(survivors, initial=0.0) > 2:  # or else it is a flag
        return None
    frames = []
    for name, event in zip(names, ("failure", "end"), strict=True):
        ages = without_blanks(table.frame[name].cast(pl.String))
        frames.append(pl.DataFrame({"time": ages}).with_columns(event=pl.lit(event)))
    note = (
        f"Read {listing(names)} as two lists of ages, "
        "of units that failed and of units still running."
    )
    lives = dataclasses.replace(stacked(table, frames, note), unit=unit_in(names[0]))
    lives.keep(lives.frame["time"].is_not_null().to_numpy())
    return Reshaped(lives, "lifetimes")


def plus_signs(table: Table, options: Options) -> Reshaped | None:
    """A column of ages in which a survivor's is written as `90+`."""
    if column_among(table, any_header("event")):
        return None
    for column in table.frame.select(pl.col(pl.String)):
        name = column.name
        usual_header = word(name) in any_header("time")
        if not usual_header and table.frame.width != 1:
            continue
        running = matches(column, _SURVIVOR_MARK)
        ages = column.str.strip_chars_end("+ ")
        if not running.any() or as_numbers(ages) is None:
            continue
        table.notes.append(f"In column `{name}`, read a plus sign as a unit still running.")
        events = pl.Series("event", np.where(running, "end", "failure"))
        times = ages if usual_header else ages.alias("time")
        frame = table.frame.drop(name).with_columns(times, events)
        layout = None if column_among(table, any_header("system")) else "lifetimes"
        return Reshaped(dataclasses.replace(table, frame=frame), layout)
    return None


def life_table(table: Table, options: Options) -> Reshaped | None:
    """A row is an age or a span, with the numbers failed, and withdrawn, at risk or inspected."""
    failed = _count_column(table, _FAILED)
    others = [_count_column(table, headers) for headers in (_SURVIVED, _AT_RISK, _INSPECTED)]
    survived, at_risk, inspected = others
    stop = column_among(table, any_header("stop", "upper"))
    stop = stop or column_among(table, any_header("time"))
    if failed is None or stop is None or not any(others):
        return None
    if column_among(table, any_header("system")) or as_numbers(table.frame[stop]) is None:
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
        censored = counts(survived)
    elif at_risk:
        censored = counts(at_risk) - counts(failed) - np.append(counts(at_risk)[1:], 0.0)
        reason = "{} is fewer than failed or were at risk next. Give one row a unit instead."
        table.refuse(censored < 0, at_risk, reason)
    else:
        censored = counts(str(inspected)) - counts(failed)
        table.refuse(censored < 0, failed, "{} is more than were inspected.")
        since = np.zeros(len(ages))
        table.notes.append(
            "Each unit was inspected once, so one found failed did so at some earlier age."
        )
    rest = table.frame.drop(*used, stop, *filter(None, [start]))
    clashing = any_header("time", "count", "event")
    rest = rest.drop(name for name in rest.columns if word(name) in clashing)
    failures = {"lower": since, "upper": ages, "count": counts(failed)}
    survivors = {"lower": ages, "upper": np.full(len(ages), np.nan), "count": censored}
    frames = [pl.DataFrame(part).fill_nan(None).hstack(rest) for part in (failures, survivors)]
    note = f"Read {listing(used)} as numbers of units, at the ages in `{stop}`."
    lives = stacked(table, frames, note)
    return Reshaped(dataclasses.replace(lives, unit=unit_in(stop)), "lifetimes")


def _count_column(table: Table, headers: tuple[str, ...]) -> str | None:
    name = column_among(table, headers)
    values = None if name is None else as_numbers(table.frame[name])
    return name if values is not None and are_counts(np.nan_to_num(values)) else None


def inspections(table: Table, options: Options) -> Reshaped | None:
    """A row is an inspection, passed or failed. A failure lies between a pass and the next fail."""
    system = column_among(table, any_header("system"))
    time = column_among(table, any_header("time"))
    if system is None or time is None or as_numbers(table.frame[time]) is None:
        return None
    result = next(filter(_are_results, table.frame.select(pl.col(pl.String))), None)
    if result is None:
        return None
    table.refuse(table.frame[system].is_null(), system, "the system is missing.")
    ages = read_numbers(table, time, options.decimal)
    table.refuse(np.isnan(ages), time, "the time is missing.")
    failed = result.str.to_lowercase().is_in(_FOUND_FAILED)
    units = as_text(table.frame[system])
    seen = pl.DataFrame({"system": units, "age": ages, "failed": failed, "line": table.lines})
    lives = seen.group_by("system", maintain_order=True).agg(
        pl.col("line").last(),
        lower=pl.col("age").filter(~pl.col("failed")).max(),
        upper=pl.col("age").filter(pl.col("failed")).min(),
    )
    if (lives["lower"] >= lives["upper"]).any():
        return None  # a unit passed after it had failed, so it was repaired
    table.notes.append(
        f"Read column `{result.name}` as inspections: "
        "a unit failed between its last pass and its fail."
    )
    if unused := [name for name in table.frame.columns if name not in (system, time, result.name)]:
        table.notes.append(f"Not used: {listing(unused)}.")
    lines = lives["line"].to_numpy()
    table = dataclasses.replace(table, frame=lives.drop("line"), lines=lines, unit=unit_in(time))
    return Reshaped(table, "lifetimes")


def _are_results(column: pl.Series) -> bool:
    values = set(column.unique().str.to_lowercase())
    both_occur = bool(values & set(_PASSED)) and bool(values & set(_FOUND_FAILED))
    return both_occur and values <= {*_PASSED, *_FOUND_FAILED}
