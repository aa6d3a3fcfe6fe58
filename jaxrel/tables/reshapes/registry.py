"""The reshapes, in the order in which they are tried. A new one is a line in `RESHAPES`."""

from collections.abc import Callable

from jaxrel.base.errors import InputError
from jaxrel.tables.options import Options
from jaxrel.tables.reshapes import lives, periods
from jaxrel.tables.reshapes.reshaped import Reshaped, column_among
from jaxrel.tables.table import Table
from jaxrel.tables.vocabulary import word

# Each with the one layout that the user may have named.
RESHAPES: tuple[tuple[Callable[[Table, Options], Reshaped | None], str], ...] = (
    (lives.two_lists, "lifetimes"),
    (lives.plus_signs, "lifetimes"),
    (lives.life_table, "lifetimes"),
    (lives.inspections, "lifetimes"),
    (periods.split_dates, "counts"),
    (periods.periods_across, "counts"),
    (periods.systems_across, "counts"),
)


def reshaped(table: Table, options: Options) -> Reshaped:
    """The first reshape that applies, and leaves each column that the user has named."""
    named = {word(name) for name in (*options.named_columns, *options.named("ignore"))}
    if options.named("failure") or not table.frame.height or table.unreadable:
        return Reshaped(table)
    for reshape, layout in RESHAPES:
        if options.layout not in (None, layout):
            continue
        try:
            result = reshape(table.copy(), options)
        except InputError:
            if not named:
                raise
            continue
        if result and all(_is_kept(name, table, result.table) for name in named):
            return result
    return Reshaped(table)


def _is_kept(header: str, before: Table, after: Table) -> bool:
    """Whether the column of this header is still there, and is the one that it was."""
    then, now = (column_among(table, (header,)) for table in (before, after))
    return now is not None and (then is None or before.frame[then].equals(after.frame[now]))
