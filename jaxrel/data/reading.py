"""From a file to `Events`."""

import os
from typing import Any

from jaxrel.data.events import Events, with_warnings
from jaxrel.tables.options import make_options
from jaxrel.tables.reading import read_file


def read_events(path: str | os.PathLike[str], **options: Any) -> Events:
    """Read a CSV, TSV, xlsx or Parquet log, or an `"example:NAME"`.

    What was assumed is listed in `assumptions`. If the table can be read in several ways, that is
    a warning and one of its `questions`; or an `InputError`. Either has `choices`, each with its
    `meaning` and the `options` to pass.

    Options:
        strict: refuse a table in place of asking.
        reading: a file of answers, which `jaxrel check --save-reading` wrote.
        layout: `events`, `lifetimes`, `intervals`, `counts`, `totals`, `snapshots`, `wide` or
            `nevada`.
        system: the column that names the unit, or several that do so together.
        time, event, count, total, install, entry, exit, retire, start, stop, lower, upper, order,
            mode, repair, pm_type: the column that has each role.
        ignore: columns that do not change what the rows mean, though they look as if they might.
        failure, pm, replace, end, installation: the event values that mean each. Once `failure` is
            given, others are skipped.
        skip, planned: by column, the values that mark a repair as no failure, or as PM.
        since, until: the dates, or ages, between which the records are complete.
        register: a table of all the assets, as a file, a sheet of the same workbook or a frame.
        cost: the column of what each order cost.
        component: the column that names a part. Each part of each asset is then a unit.
        keywords: by component, the words to look for in that column; or a table of them.
        unit: the unit of age. Dates are converted to it, and default to days; for ages it is a
            label.
        resolution: the step of the clock, in that unit. Failures closer than half of it are tied.
        day_first: True for 14/03/2019 and False for 03/14/2019, where the dates do not settle it.
        dates: whether numbers such as 43831 are dates.
        decimal: "." or ",", where the numbers do not settle it.
        gaps, restart: whether each time counts from the system's previous row, or from its last
            replacement.
        merge_within: count as one the failures within so long of the first.
        drop_duplicates: keep one of each set of identical rows.
        encoding, separator, sheet: override what is detected.

    >>> jr.read_events("example:pump", unit="years").n_failures
    10
    """
    return with_warnings(read_file(path, make_options(options)))
