"""Columns of labels, and the spare columns that may be covariates."""

from collections.abc import Collection

import numpy as np
import polars as pl
from jaxtyping import Int

from jaxrel.base.errors import InputError
from jaxrel.tables.log import PM_TYPE, REPAIR
from jaxrel.tables.numbers import read_numbers, readings, without_blanks
from jaxrel.tables.options import Options
from jaxrel.tables.table import Table

WHOLE_NUMBER = r"^(-?\d+)[.,]0+$"  # written with decimals, as in 1.0


def as_text(column: pl.Series) -> pl.Series:
    """Labels as text, with 7.0 written 7."""
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Object, pl.Duration):
        raise InputError(
            f"Column `{column.name}` holds {column.dtype} values, which cannot be labels."
        )
    text = column.cast(pl.String)
    is_ascii = text.str.len_bytes().sum() == text.str.len_chars().sum()
    if not is_ascii:
        text = text.str.normalize("NFC")
    return text.str.strip_suffix(".0") if column.dtype.is_float() else text


def encode(text: pl.Series, *, sort: bool) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each cell's index among the distinct values, NaN for a blank; and those values."""
    distinct = text.drop_nulls().unique(maintain_order=True)
    distinct = distinct.sort() if sort else distinct
    codes = text.cast(pl.Enum(distinct)).to_physical()
    return codes.cast(pl.Float64).to_numpy(), tuple(distinct.to_list())


def labels(column: pl.Series) -> tuple[Int[np.ndarray, " rows"], tuple[str, ...]]:
    """Each cell's index among the distinct values, and those values, with `1.0` written `1`."""
    cells, written = encode(as_text(column).fill_null(""), sort=False)
    plain = pl.Series(written, dtype=pl.String).str.replace(WHOLE_NUMBER, "$1")
    codes, values = encode(plain, sort=True)
    return codes.astype(int)[cells.astype(int)], values


def read_other_columns(
    table: Table, taken: Collection[str], special: dict[str, str], options: Options
) -> tuple[dict[str, np.ndarray], dict[str, tuple[str, ...]], dict[str, str]]:
    """The possible covariates, the levels of those that are text, and why any cannot be used.

    `special` says which hold repair types and PM types. A flawed column is an error only for a
    model that uses it.
    """
    columns = {}
    levels = {}
    unreadable = dict(table.unreadable)
    notes = table.notes
    table = table.copy()  # how a spare column was read needs no note
    for name in table.frame.columns:
        if name in taken or name in unreadable:
            continue
        column = table.frame[name]
        role = special.get(name)
        if role == REPAIR and (repairs := _read_repairs(table, name)) is not None:
            columns[REPAIR] = repairs
            continue
        if name == REPAIR:
            notes.append(
                "Column `repair` holds neither `perfect` nor `minimal`, so it was not used."
            )
            continue
        try:
            if _mostly_numbers(column) and role != PM_TYPE:
                columns[name] = read_numbers(table, name, options.decimal)
            else:
                key = PM_TYPE if role == PM_TYPE else name
                columns[key], levels[key] = encode(as_text(column), sort=True)
        except InputError as error:
            unreadable[name] = error.template
    return columns, levels, unreadable


def _mostly_numbers(column: pl.Series) -> bool:
    if column.dtype != pl.String:
        return True
    text = without_blanks(column)
    point, comma = readings(text)
    return 2 * (point | comma).sum() > text.count()


def _read_repairs(table: Table, name: str) -> np.ndarray | None:
    text = without_blanks(as_text(table.frame[name])).str.to_lowercase()
    codes = {"perfect": 1.0, "minimal": 0.0}
    values = text.replace_strict(codes, default=None, return_dtype=pl.Float64).to_numpy()
    if np.isnan(values).all() and text.count():
        return None
    unrecorded = text.is_null() | (text == "unknown").fill_null(False)
    flawed = np.isnan(values) & ~unrecorded.to_numpy()
    table.refuse(flawed, name, "{} must be `perfect`, `minimal` or blank.")
    return values
