"""A row is a period's shipments, and their returns in each later period."""

import re

import numpy as np
import polars as pl
from jaxtyping import Float, Int

from jaxrel.base.errors import InputError
from jaxrel.tables.assembly import FOUND, Rows, assemble_lifetimes
from jaxrel.tables.columns import as_text
from jaxrel.tables.dates import looks_like_dates
from jaxrel.tables.doubts import are_counts
from jaxrel.tables.log import Kind, Log, Source
from jaxrel.tables.numbers import as_numbers, read_counts, read_numbers
from jaxrel.tables.options import Options
from jaxrel.tables.roles import Reading
from jaxrel.tables.table import Table
from jaxrel.tables.times import holds_dates, read_times
from jaxrel.tables.vocabulary import word

_SHIPMENTS = re.compile(r".*(ship|sold|sales|produc|deliver|inservice).*|qty|quantity|units")


def suits(reading: Reading) -> bool:
    columns = reading.frame.columns
    if len(columns) < 4 or reading.frame.height < 2 or not are_counts(as_numbers(reading.frame[columns[1]])):
        return False
    returns = [as_numbers(reading.frame[name]) for name in columns[2:]]
    if any(column is None for column in returns):
        return False
    by_month = looks_like_dates(pl.Series(columns[2:]))
    # No period's shipments can come back before it, which leaves a triangle empty.
    cells = np.array(returns).T
    triangle = not np.tril(np.nan_to_num(cells), -1).any() or _is_by_age(cells)
    return by_month or (triangle and bool(_SHIPMENTS.fullmatch(word(columns[1]))))


def _is_by_age(cells: Float[np.ndarray, "shipments columns"]) -> bool:
    """Whether the columns count periods in service, so that the later shipments have reached fewer of them."""
    reached = _reached(cells)
    return bool(np.tril(np.nan_to_num(cells), -1).any() and (np.diff(reached) <= 0).all() and reached[-1] < reached[0])


def _reached(cells: Float[np.ndarray, "shipments columns"]) -> Int[np.ndarray, " shipments"]:
    """The columns up to each row's last filled one."""
    return np.max(~np.isnan(cells) * (np.arange(cells.shape[1]) + 1), axis=1)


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
    table, decimal = reading.table, reading.options.decimal
    if table.frame.width < 3:
        raise InputError("A Nevada chart needs a column of periods, one of shipments, and one for each later period.")
    period, shipments, *later = table.frame.columns
    later = [name for name in later if not word(name).startswith("total")]
    table.keep(~as_text(table.frame[period]).str.to_lowercase().str.starts_with("total").fill_null(False).to_numpy())
    if not later or not table.frame.height:
        raise InputError("The chart holds no returns.")
    if looks_like_dates(pl.Series([shipments])):
        raise InputError(f"Column `{shipments}` holds returns. Put a column of the units shipped before it.")
    shipped = read_counts(table, shipments, decimal)
    returns = np.stack([read_counts(table, name, decimal, blank=0.0) for name in later], axis=1)
    sent, seen = _months(reading, table.frame[period]), _months(reading, pl.Series(later))
    dated = sent is not None and seen is not None
    if sent is None or seen is None:
        sent, seen = np.arange(len(shipped)), np.arange(len(later)) + 1
    # Returns in the period of shipment are in the first of a unit's life. With none, service starts in the next.
    ages = seen - sent[:, None]
    ages = ages + int(returns[ages == 0].any())
    cells = np.stack([read_numbers(table, name, decimal) for name in later], axis=1)
    if not dated and _is_by_age(cells):
        table.notes.append("Each column of returns is a period in service, and a blank is one not yet reached.")
        ages = np.minimum(np.arange(len(later)) + 1, _reached(cells)[:, None])
    for place, name in enumerate(later):
        table.refuse((returns[:, place] > 0) & (ages[:, place] < 1), name, "{} came back before they were shipped.")
    running = shipped - returns.sum(axis=1)
    table.refuse(running < 0, shipments, "{} is fewer than came back.")

    counts = np.column_stack([returns, running])
    ages = np.column_stack([ages, np.maximum(ages.max(axis=1), 0)]).astype(float)
    row, column = np.nonzero(counts)
    returned = column < len(later)
    periods = as_text(table.frame[period]).fill_null("").to_list()
    names = tuple(
        f"{periods[r]}, {later[c] if c < len(later) else 'running'}" for r, c in zip(row, column, strict=True)
    )
    reading.used |= {period: "period", shipments: "shipments"} | dict.fromkeys(later, "returns")
    table.notes.append("A return happened somewhere within its period, and that unit is then out of service.")
    source = Source(names, None, table.line_word, unit=reading.options.unit or ("months" if dated else None))
    kinds = np.where(returned, FOUND, Kind.END).astype(np.int8)
    rows = Rows(np.arange(len(row)), ages[row, column], kinds, table.lines[row], {}, source, table.notes)
    return assemble_lifetimes(rows, np.zeros(len(row)), counts[row, column], rows.time - 1)
