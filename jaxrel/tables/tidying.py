"""Rows that record nothing, and cells that a spreadsheet left to be understood."""

import re

import numpy as np
import polars as pl

from jaxrel.base.errors import counted, option
from jaxrel.tables.kinds import MEANINGS
from jaxrel.tables.numbers import matches
from jaxrel.tables.options import Options
from jaxrel.tables.table import Table
from jaxrel.tables.vocabulary import UNIT_WORDS, folded, letters, word

_CANCELLED = ["cancelled", "canceled", "can", "void", "voided", "storniert", "annulé", "cancelado"]
_IS_CANCELLED = f"(?i)^({'|'.join(_CANCELLED)})$"
_NOTHING = ("", "-", "–", "#", "no", "text")  # in a row of units
_STATUS = re.compile("(wo|work|order|workorder|job|user|system)?(status|state|statut|estado)")


def skip_cancelled(table: Table, options: Options) -> None:
    """Skip cancelled work orders, unless the user has named their column or that value."""
    keywords = ("ignore", "failure", "pm", "replace", "end")
    named = {folded(value) for keyword in keywords for value in options.named(keyword)}
    if named & set(_CANCELLED):
        return
    for name in table.frame.select(pl.col(pl.String)).columns:
        if not _STATUS.fullmatch(word(name)) or folded(name) in named:
            continue
        column = table.frame[name]
        cancelled = matches(column, _IS_CANCELLED)
        if cancelled.any():
            rows = counted(int(cancelled.sum()), "row")
            mark = column[int(cancelled.argmax())]
            table.notes.append(
                f"Skipped {rows} marked `{mark}` in column `{name}`. "
                f"To keep them pass {option('ignore', name)}."
            )
            table.keep(~cancelled)


def is_total(label: object) -> bool:
    return word(str(label)) in ("total", "totals", "grandtotal", "sum")


def skip_totals(table: Table, system: str) -> None:
    if table.frame.height > 1 and is_total(table.frame[system][-1]):
        table.notes.append("Skipped 1 row of totals at the end.")
        table.keep(np.arange(table.frame.height) < table.frame.height - 1)


def fill_merged_cells(table: Table, system: str) -> None:
    """Where each of several names stands once, above its blanks, it holds for them."""
    names = table.frame[system]
    if not names.null_count() or names[0] is None:
        return
    if names.count() > 1 and names.drop_nulls().is_unique().all():
        table.notes.append(f"A blank in column `{system}` was given the name above it.")
        table.frame = table.frame.with_columns(names.forward_fill())


def skip_units_row(table: Table, time: str) -> None:
    if table.frame.height < 2:
        return
    first_row = table.frame.row(0, named=True)
    cells = {name: folded(str(cell or "")).strip("()[]") for name, cell in first_row.items()}
    unit = cells.pop(time)
    has_data = any(re.search(r"\d", cell) or letters(cell) in MEANINGS for cell in cells.values())
    unitless = unit in _NOTHING and set(cells.values()) <= set(_NOTHING)
    if not has_data and (unit in UNIT_WORDS or unitless):
        table.notes.append("Skipped 1 row of units under the header.")
        table.unit = UNIT_WORDS.get(unit)
        table.keep(np.arange(table.frame.height) > 0)
