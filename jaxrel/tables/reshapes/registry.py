"""The reshapes, in the order in which they are tried. A new one is a line in `RESHAPES`."""

from collections.abc import Callable

from jaxrel.tables.options import Options
from jaxrel.tables.reshapes import ends, lives, periods
from jaxrel.tables.reshapes.reshaped import Reshaped
from jaxrel.tables.table import Table

# Each with the one layout that the user may have named.
RESHAPES: tuple[tuple[Callable[[Table, Options], Reshaped | None], str], ...] = (
    (lives.two_lists, "lifetimes"),
    (lives.plus_signs, "lifetimes"),
    (lives.life_table, "lifetimes"),
    (lives.inspections, "lifetimes"),
    (ends.end_column, "events"),
    (periods.split_dates, "counts"),
    (periods.periods_across, "counts"),
    (periods.systems_across, "counts"),
)


def reshaped(table: Table, options: Options) -> Reshaped:
    """The first reshape that applies. If the user has named columns or events, none does."""
    named_events = options.named("failure")
    named = options.named_columns or options.count or named_events or options.named("ignore")
    if named or not table.frame.height or table.unreadable:
        return Reshaped(table)
    for reshape, layout in RESHAPES:
        if options.layout in (None, layout) and (result := reshape(table, options)):
            return result
    return Reshaped(table)
