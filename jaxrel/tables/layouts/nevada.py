"""A row is a period's shipments, and their returns in each later period."""

import re

import numpy as np
import polars as pl
from jaxtyping import Float, Int

from jaxrel.base.errors import InputError
from jaxrel.tables.assembly import assemble_lifetimes
from jaxrel.tables.columns import as_text
from jaxrel.tables.content import are_counts
from jaxrel.tables.dates import looks_like_dates
from jaxrel.tables.log import Kind, Log, Source
from jaxrel.tables.numbers import read_counts, read_numbers
from jaxrel.tables.options import Options
from jaxrel.tables.roles import Reading
from jaxrel.tables.rows import FOUND, Rows
from jaxrel.tables.table import Table
from jaxrel.tables.times import holds_dates, read_times
from jaxrel.tables.vocabulary import word

_SHIPMENTS = re.compile(r".*(ship|sold|sales|produc|deliver|inservice).*|qty|quantity|units")


def suits(reading: Reading) -> bool:
    columns = reading.frame.columns
    if len(columns) < 4 or reading.frame.height < 2:
        return False
    if not are_counts(reading.column(columns[1]).numbers):
        return False
    returns = [reading.column(name).numbers for name in columns[2:]]
    if any(column is None for column in returns):
        return False
    by_month = looks_like_dates(pl.Series(columns[2:]))
    # No period's shipments can come back before it, which leaves a triangle empty.
    cells = np.array(returns).T
    triangle = not np.tril(np.nan_to_num(cells), -1).any() or _is_by_age(cells)
    return by_month or (triangle and bool(_SHIPMENTS.fullmatch(word(columns[1]))))


def _is_by_age(cells: Float[np.ndarray, "shipments columns"]) -> bool:
    """Whether the columns count periods in service, of which later shipments have had fewer."""
    reached = _reached(cells)
    below_diagonal = np.tril(np.nan_to_num(cells), -1).any()
    return bool(below_diagonal and (np.diff(reached) <= 0).all() and reached[-1] < reached[0])


def _reached(cells: Float[np.ndarray, "shipments columns"]) -> Int[np.ndarray, " shipments"]:
    """The number of columns up to each row's last filled one."""
    return np.where(np.isnan(cells), 0, np.arange(cells.shape[1]) + 1).max(axis=1)


def _months(reading: Reading, cells: pl.Series) -> np.ndarray | None:
    """Months since 1970, if the cells are dates in different months."""
    if not holds_dates(cells) or cells.null_count():
        return None
    table = Table(cells.alias("period").to_frame(), np.arange(len(cells)) + 1, "Period", [])
    day_first = reading.options.day_first
    seconds = read_times(table, "period", Options(day_first=day_first)).values
    months = seconds.astype("M8[s]").astype("M8[M]").astype(int)
    return months if len(np.unique(months)) == len(months) else None


def read(reading: Reading) -> Log:
    """The log of a Nevada chart: shipments by row, and their returns by column."""
    table = reading.table
    decimal = reading.options.decimal
    if table.frame.width < 3:
        raise InputError(
            "A Nevada chart needs a column of periods, one of shipments, "
            "and one for each later period."
        )
    period, shipments, *later = table.frame.columns
    later = [name for name in later if not word(name).startswith("total")]
    labels = as_text(table.frame[period]).str.to_lowercase()
    table.keep(~labels.str.starts_with("total").fill_null(False).to_numpy())
    if not later or not table.frame.height:
        raise InputError("The chart holds no returns.")
    if looks_like_dates(pl.Series([shipments])):
        raise InputError(
            f"Column `{shipments}` holds returns. Put a column of the units shipped before it."
        )
    shipped = read_counts(table, shipments, decimal)
    returns = np.stack([read_counts(table, name, decimal, blank=0.0) for name in later], axis=1)
    ages, dated = _ages_at_return(reading, period, later, returns)
    for place, name in enumerate(later):
        too_early = (returns[:, place] > 0) & (ages[:, place] < 1)
        table.refuse(too_early, name, "{} came back before they were shipped.")
    running = shipped - returns.sum(axis=1)
    table.refuse(running < 0, shipments, "{} is fewer than came back.")

    # Each cell that counts any unit becomes a row, and so do each shipment's survivors.
    counts = np.column_stack([returns, running])
    ages = np.column_stack([ages, np.maximum(ages.max(axis=1), 0)]).astype(float)
    row, column = np.nonzero(counts)
    returned = column < len(later)
    periods = as_text(table.frame[period]).fill_null("").to_list()
    outcomes = [*later, "running"]
    names = tuple(f"{periods[r]}, {outcomes[c]}" for r, c in zip(row, column, strict=True))
    reading.used |= {period: "period", shipments: "shipments"} | dict.fromkeys(later, "returns")
    table.notes.append(
        "A return happened somewhere within its period, and that unit is then out of service."
    )
    unit = reading.options.unit or ("months" if dated else None)
    source = Source(systems=names, line_word=table.line_word, unit=unit)
    kinds = np.where(returned, FOUND, Kind.END).astype(np.int8)
    systems = np.arange(len(row))
    rows = Rows(systems, ages[row, column], kinds, table.lines[row], {}, source, table.notes)
    return assemble_lifetimes(rows, np.zeros(len(row)), counts[row, column], rows.time - 1)


def _ages_at_return(
    reading: Reading, period: str, later: list[str], returns: np.ndarray
) -> tuple[Int[np.ndarray, "shipments columns"], bool]:
    """The periods in service at each cell of returns, and whether those are calendar months."""
    table = reading.table
    sent = _months(reading, table.frame[period])
    seen = _months(reading, pl.Series(later))
    dated = sent is not None and seen is not None
    if sent is None or seen is None:
        sent = np.arange(len(returns))
        seen = np.arange(len(later)) + 1
    ages = seen - sent[:, None]
    # Service starts in the period after shipment, unless some units came back sooner.
    if returns[ages == 0].any():
        ages = ages + 1
    cells = np.stack([read_numbers(table, name, reading.options.decimal) for name in later], axis=1)
    if not dated and _is_by_age(cells):
        table.notes.append(
            "Each column of returns is a period in service, and a blank is one not yet reached."
        )
        ages = np.minimum(np.arange(len(later)) + 1, _reached(cells)[:, None])
    return ages, dated
