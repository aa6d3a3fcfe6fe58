"""`jaxrel check`: how a file was read. This imports no JAX."""

import os

import numpy as np

from jaxrel.base.display import number
from jaxrel.base.errors import counted
from jaxrel.base.text import Grid, Section, render_sections
from jaxrel.base.waiting import now_doing
from jaxrel.command.flags import Arguments, as_flag
from jaxrel.tables.log import Kind, Log
from jaxrel.tables.options import make_options
from jaxrel.tables.reading import read_file
from jaxrel.tables.writing import as_columns

_ROWS_SHOWN = 8
_LAYOUTS = {
    "events": "an event",
    "lifetimes": "the life of a unit",
    "intervals": "a stretch from start to stop",
    "counts": "a period and its failures",
    "wide": "a system and its failure times, or a column is",
    "nevada": "a period's shipments and their returns",
}


def describe(arguments: Arguments) -> str:
    now_doing("Reading the log")
    log = read_file(arguments.file, make_options(arguments.reading))
    source = log.source
    names = source.systems or [str(index + 1) for index in range(log.system[-1] + 1)]
    table = as_columns(log, names)
    heads = [values[:_ROWS_SHOWN] for values in table.values()]
    rows = [list(map(_cell, row)) for row in zip(*heads, strict=True)]
    roles = [list(pair) for pair in source.roles.items()]
    sections = [
        Section("Columns", grids=[Grid(["Column", "Read as"], roles)]),
        Section("Contents", _contents(log)),
        Section("First rows, as read", grids=[Grid(list(table), rows)]),
        Section("Assumptions", source.assumptions or ["None were needed."]),
    ]
    name = os.path.basename(arguments.file)
    heading = f"{name}: the {source.layout} layout, in which a row is {_LAYOUTS[source.layout]}."
    return render_sections(heading, sections, as_flag)


def _cell(value: object) -> str:
    if isinstance(value, np.floating):
        return "" if np.isnan(value) else number(value, 6)
    return str(value)[:30]


def _contents(log: Log) -> list[str]:
    weights = np.ones(len(log.kind)) if log.weight is None else log.weight
    last = np.append(np.diff(log.system) > 0, True)
    failures = log.kind == Kind.FAILURE if log.count is None else log.count
    counts = [
        counted(int(weights @ last), "unit" if log.lifetimes else "system"),
        counted(int(weights @ failures), "failure"),
    ]
    for noun, rows in (("PM", log.kind == Kind.PM), ("replacement", log.kind == Kind.REPLACE)):
        if rows.any():
            counts.append(counted(int(weights @ rows), noun))
    in_service = weights @ (last if log.retired is None else last & ~log.retired)
    unit = log.source.unit or "time units"
    lines = [f"{', '.join(counts)}. Still in service: {int(in_service):,}."]
    if np.any(failures):
        ages = log.time[failures > 0]
        lines.append(f"Failures at ages from {number(ages.min())} to {number(ages.max())} {unit}.")
    ends = log.time[last]
    lines.append(f"Watching ends at ages from {number(ends.min())} to {number(ends.max())} {unit}.")
    if late := int(weights @ ((log.kind == Kind.START) & (log.time > 0))):
        lines.append(f"Watching begins after age 0 in {counted(late, 'case')}.")
    return lines
