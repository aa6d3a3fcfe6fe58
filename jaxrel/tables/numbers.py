"""Numbers as spreadsheets write them."""

import dataclasses

import numpy as np
import polars as pl
from jaxtyping import Bool, Float

from jaxrel.base.errors import Choice, InputError, option
from jaxrel.tables.table import Table
from jaxrel.tables.vocabulary import UNIT_WORDS

_LARGEST_COUNT = 1e12
_BLANK = r"(?i)^(na|n/a|#n/a|nan|null|-|\*)$"
_CURRENCY = r"\s*\p{Sc}\s*| [A-Z]{3}$|^[A-Z]{3} "
_SAMPLE = 200  # cells, from which a column of text is told
_DECIMAL_MARKS = (
    Choice("The point marks decimals, and the comma thousands.", {"decimal": "."}),
    Choice("The comma marks decimals, and the point thousands.", {"decimal": ","}),
)
_UNIT_SUFFIX = rf"(?i)\s*({'|'.join(UNIT_WORDS)})\.?$"


def _pattern(decimal: str) -> str:
    """The regular expression for a number with this decimal mark."""
    point, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    thousands = rf"({group}\d{{3}})+"
    lakhs = rf"({group}\d\d)+{group}\d{{3}}"  # as in 12,34,567
    spaced = r"([ '’\u00a0\u202f\u2009]\d{3})+"
    whole = rf"(\d+|[1-9]\d{{0,2}}({thousands}|{lakhs}|{spaced}))"
    scientific = rf"(\d+({point}\d*)?|{point}\d+)([eE][+-]?\d+)?"
    return rf"^[+\-−]?({whole}({point}\d*)?|{scientific})$".replace(r"\d", "[0-9]")


def matches(text: pl.Series, pattern: str) -> Bool[np.ndarray, " rows"]:
    """Which cells hold a match of a regular expression. A blank holds none."""
    return text.str.contains(pattern).fill_null(False).to_numpy()


def without_blanks(cells: pl.Series) -> pl.Series:
    """The cells, with none for text such as `n/a`."""
    if cells.dtype != pl.String:
        return cells
    blank = cells.str.contains(_BLANK)
    return cells.set(blank.fill_null(False), None) if blank.any() else cells


def readings(text: pl.Series) -> tuple[np.ndarray, np.ndarray]:
    """Which cells are numbers with a decimal point, and which with a decimal comma."""
    return matches(text, _pattern(".")), matches(text, _pattern(","))


def read_numbers(table: Table, name: str, decimal: str | None) -> np.ndarray:
    """A column as floats, with NaN for blanks."""
    column = table.frame[name]
    if column.dtype.is_numeric() or column.dtype == pl.Boolean:
        values = column.cast(pl.Float64).to_numpy()
    elif column.dtype != pl.String:
        raise InputError(f"Column `{name}` holds {column.dtype} values, not numbers.")
    else:
        text = without_blanks(column)
        point, comma = readings(text)
        filled = text.is_not_null().to_numpy()
        table.refuse(filled & ~point & ~comma, name, "{} is not a number.")
        mark = decimal or _decimal_mark(table, name, text, point, comma)
        valid = point if mark == "." else comma
        table.refuse(filled & ~valid, name, f"{{}} is not a number with decimal `{mark}`.")
        values = _as_floats(text, mark)
    table.refuse(np.isinf(values), name, "{} is not a finite number.")
    return values


def _as_floats(text: pl.Series, mark: str) -> Float[np.ndarray, " rows"]:
    ungrouped = text.str.replace("−", "-").str.replace_all(rf"[^0-9eE+\-{mark}]", "")
    return ungrouped.str.replace(",", ".").cast(pl.Float64, strict=False).to_numpy()


def _decimal_mark(
    table: Table, name: str, text: pl.Series, point: np.ndarray, comma: np.ndarray
) -> str:
    """A column's decimal mark, given which cells are numbers under each."""
    only_point = point & ~comma
    only_comma = comma & ~point
    # These cells hold a mark, and yet are numbers either way.
    dotted = point & comma & matches(text, r"\.")
    commas = point & comma & matches(text, ",")
    doubt = "{} reads two ways, with a decimal mark or a thousands mark. "
    doubt += f"Pass {option('decimal', '.')} or {option('decimal', ',')}."
    if only_point.any() and only_comma.any():
        rarer = only_comma if only_comma.sum() <= only_point.sum() else only_point
        reason = "{} has a different decimal mark from other rows. Make them agree."
        table.refuse(rarer, name, reason)
    if only_comma.any():
        # A workbook's true numbers arrive with a point, whatever its text cells use.
        table.refuse(dotted & (table.origin == "workbook"), name, doubt, _DECIMAL_MARKS)
        table.notes.append(f"Read column `{name}` with decimal commas.")
        table.inferred["decimal"] = ","
        return ","
    if not only_point.any():
        table.refuse(commas, name, doubt, _DECIMAL_MARKS)
        # Where commas do not separate cells, 1.250 among whole numbers may well be 1250.
        whole = (point & ~dotted).any() and not text.str.contains("^[0-9]{4}").any()
        # A workbook's true numbers never end in a 0 after the point, so such a cell was typed.
        typed = table.origin == "workbook" and text.filter(dotted).str.ends_with("0").any()
        if typed or table.origin == ";" or (table.origin in "\t|" and whole):
            table.refuse(dotted, name, doubt, _DECIMAL_MARKS)
    return "."


def as_numbers(column: pl.Series) -> Float[np.ndarray, " rows"] | None:
    """A quick reading, to tell what a column is: NaN for blanks, and `None` if any cell is text."""
    if column.dtype.is_numeric() or column.dtype == pl.Boolean:
        return column.cast(pl.Float64).to_numpy()
    if column.dtype != pl.String:
        return None
    if column.head(20).str.contains("^[A-Za-z]{4}").all(ignore_nulls=False):
        return None
    text = without_blanks(column)
    values = text.str.replace(",", ".").cast(pl.Float64, strict=False)
    return values.to_numpy() if values.count() == text.count() else None


def loose_numbers(column: pl.Series) -> Float[np.ndarray, " rows"] | None:
    """The numbers in any spelling, with NaN for other cells; `None` for a column of text.

    One word among numbers, however often, leaves it a column of numbers.
    """
    if column.dtype == pl.Duration:
        return column.dt.total_microseconds().cast(pl.Float64).to_numpy()
    if column.dtype != pl.String:
        return as_numbers(column)
    sample = without_blanks(column.drop_nulls().head(_SAMPLE))
    numeric = sample.str.contains(r"^[-+−.,]?[0-9]")
    words = sample.filter(~numeric).n_unique()
    if sample.filter(numeric).n_unique() < max(words, 1) + (words == 1):
        return None
    text = without_blanks(column)
    plain = text.cast(pl.Float64, strict=False)
    if plain.count() == text.count():
        return np.where(plain.is_finite().fill_null(False), plain.to_numpy(), np.nan)
    text = text.str.replace(_UNIT_SUFFIX, "").str.replace(r":([0-5][0-9])(:[0-9.]+)?$", ".$1")
    point, comma = readings(text)
    mark, valid = (",", comma) if (comma & ~point).sum() > (point & ~comma).sum() else (".", point)
    others = text.filter(~valid).drop_nulls()
    if not valid.any() or (valid.sum() < len(others) and others.n_unique() > 1):
        return None
    values = _as_floats(text, mark)
    return np.where(valid & np.isfinite(values), values, np.nan)


def read_counts(
    table: Table, name: str, decimal: str | None, blank: float = np.nan
) -> Float[np.ndarray, " rows"]:
    counts = read_numbers(table, name, decimal)
    counts = np.where(np.isnan(counts), blank, counts)
    table.refuse(~(counts >= 0), name, "{} is not a number of at least 0.")
    table.refuse(counts != np.round(counts), name, "{} is not a whole number.")
    table.refuse(counts > _LARGEST_COUNT, name, "{} is too large a count.")
    return counts


def read_money(table: Table, name: str, decimal: str | None) -> Float[np.ndarray, " rows"]:
    """Amounts, which may have a currency's sign, and brackets for a credit."""
    cells = table.frame[name]
    if cells.dtype == pl.String:
        plain = cells.str.replace_all(_CURRENCY, "").str.replace(r"^\((.*)\)$", "-$1")
        table = dataclasses.replace(table, frame=plain.to_frame())
    return read_numbers(table, name, decimal)
