"""An asset register, which lists every unit: so those that never failed count too."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl
from jaxtyping import Float, Int

from jaxrel.base.errors import InputError, counted, listing, option, places, quoted
from jaxrel.tables.columns import as_text, read_other_columns
from jaxrel.tables.content import Column, Profile
from jaxrel.tables.log import Kind, Register
from jaxrel.tables.options import Options
from jaxrel.tables.patterns import Groups
from jaxrel.tables.rows import INSTALL, RETIRE, SEEN, WORK, Rows
from jaxrel.tables.table import Table
from jaxrel.tables.times import Times, read_times
from jaxrel.tables.vocabulary import NAME_JOINT, SECONDS, any_header, folded, word

_GONE = ("retired", "scrapped", "decommissioned", "disposed", "sold", "removed")
_SAMPLE = 10_000  # of the log's rows, on which its column of tags is sought


def read_register(assets: Table, log: Table, options: Options) -> tuple[Register, Options]:
    """The register; and the options for the log, which now name its column of tags."""
    if not assets.frame.height:
        raise InputError(f"{option('register')} has a header but no rows.")
    try:
        return _read(assets, log, options)
    except InputError as error:
        raise InputError(f"In the register: {error.template}", error.choices) from None


def _read(assets: Table, log: Table, options: Options) -> tuple[Register, Options]:
    in_log, keys = _key_columns(assets, log, options)
    for key in keys:
        assets.refuse(assets.frame[key].is_null(), key, "the tag is missing.")
    notes = _drop_repeats(assets, keys)
    columns = Profile(assets.frame.drop(keys)).columns
    dated = {}
    for role in ("install", "retire", "exit"):
        named = [n for n in columns if folded(n) in map(folded, options.named(role))]
        if named and named[0] not in log.frame.columns:
            options = dataclasses.replace(options, **{role: None})  # type: ignore[arg-type]
        dated[role] = next(iter(named or _by_header(columns, role)), None)
    if dated["install"] is None:
        dated["install"] = _only_dates(columns, dated["retire"])
    # Beside a job's cost, or dates that give the ages, plain `hours` are those of the job.
    is_priced = any(word(name) in ("costrepair", "costreplace") for name in columns)
    if word(dated["exit"] or "") == "hours" and (is_priced or dated["install"]):
        others = {name: column for name, column in columns.items() if name != dated["exit"]}
        dated["exit"] = next(iter(_by_header(others, "exit")), None)
    moments = {role: _moments(assets, columns[n], options) for role, n in dated.items() if n}
    taken = [*keys, *filter(None, dated.values())]
    values, levels, _ = read_other_columns(assets, taken, {}, options)
    used = [f"{quoted(name)} as the {role}" for role, name in dated.items() if name]
    notes += [f"In the register, read column {', '.join(used)}."] if used else []
    cautions = [] if dated["retire"] else _marked_as_gone(assets, levels, values)
    tags = tuple(_tags(assets, keys))
    register = Register(
        tags,
        assets.lines,
        assets.line_word,
        {role: (times.values, times.unit_seconds is not None) for role, times in moments.items()},
        values,
        levels,
        (*(f"In the register: {note}" for note in dict.fromkeys(assets.notes)), *notes),
        tuple(cautions),
    )
    return register, dataclasses.replace(options, system=in_log, layout=options.layout or "events")


def _marked_as_gone(
    assets: Table, levels: Mapping[str, Sequence[str]], values: Mapping[str, np.ndarray]
) -> list[str]:
    """A status such as `Scrapped` gives no date, so it cannot end an asset's records."""
    notes = []
    for name, labels in levels.items():
        codes = [code for code, label in enumerate(labels) if word(label) in _GONE]
        if codes:
            lines = places(assets.line_word, assets.lines[np.isin(values[name], codes)])
            notes.append(
                f"The register's `{name}` marks {lines} as gone, but gives no date. They count as "
                "in service until it has a column `Retired`."
            )
    return notes


def _tags(table: Table, keys: list[str]) -> pl.Series:
    parts = [as_text(table.frame[key]) for key in keys]
    return pl.select(pl.concat_str(parts, separator=NAME_JOINT)).to_series()


def _key_columns(assets: Table, log: Table, options: Options) -> tuple[list[str], list[str]]:
    """The columns of the log and of the register that have the most tags in common."""

    def values(column: pl.Series) -> set[str]:
        return set(map(folded, as_text(column).drop_nulls().unique()))

    named = set(map(word, options.named("system")))
    ours = [c for c in log.frame.head(_SAMPLE) if Column(c).is_label]
    ours = [column for column in ours if not named or word(column.name) in named]
    theirs = {c.name: values(c) for c in assets.frame if Column(c).is_label}
    shared = []
    for column in ours:
        cells = values(column)
        for name, tags in theirs.items():
            common = len(cells & tags)
            shared.append((common, word(name) == word(column.name), column.name, name))
    best = {ours: theirs for common, _, ours, theirs in sorted(shared) if common}
    if not best or (named and len(best) < len(named)):
        raise InputError(
            f"none of its columns, {listing(assets.frame.columns)}, holds the log's tags. "
            f"If the log names its units in another column, pass {option('system')}."
        )
    names = [column.name for column in ours] if named else [max(shared)[2]]
    return names, [best[name] for name in names]


def _drop_repeats(assets: Table, keys: list[str]) -> list[str]:
    """Keep one of rows that agree in every column; refuse a tag whose rows differ."""
    first = assets.first_copies()
    copies = places(assets.line_word, assets.lines[~first])
    notes = [] if first.all() else [f"Skipped {copies} of the register, as repeated rows."]
    assets.keep(first)
    tags = _tags(assets, keys)
    repeated = pl.Series(list(map(folded, tags))).is_duplicated().to_numpy()
    if repeated.any():
        raise InputError(
            f"{listing(tags.filter(repeated).unique(maintain_order=True))} stands more than once, "
            f"on {places(assets.line_word, assets.lines[repeated])}. Give each asset one row. "
            f"If two columns name it together, pass {option('system')} with both."
        )
    return notes


def _by_header(columns: dict[str, Column], role: str) -> list[str]:
    usual = any_header(role, "time") if role == "exit" else any_header(role)
    found = [column for column in columns.values() if word(column.name) in usual]
    return [c.name for c in found if c.is_measured and (role != "exit" or c.is_numeric)]


def _only_dates(columns: dict[str, Column], retire: str | None) -> str | None:
    """The column of install dates, if it is the only one of dates or of years."""
    dates = [name for name, column in columns.items() if column.may_be_install and name != retire]
    if len(dates) > 1:
        raise InputError(
            f"{listing(dates)} could each be the date of installation. "
            f"Pass {option('install')} with the right one."
        )
    return next(iter(dates), None)


def _moments(assets: Table, column: Column, options: Options) -> Times:
    if column.holds_years and word(column.name) not in any_header("exit", "time"):
        assets.notes.append(f"Column {column} gives only the year, so its middle was taken.")
        middles = np.floor((column.times - 1969.5) * SECONDS["year"] / SECONDS["day"])
        return Times(middles * SECONDS["day"], None, SECONDS["day"])
    times = read_times(assets, column.name, options, blanks=True)
    is_real = ~(times.open_ended | times.placeholders)
    return times._replace(values=np.where(is_real, times.values, np.nan))


def add_register(rows: Rows, register: Register, *, dated: bool) -> None:
    """Make the register's assets the systems, with its dates and its columns."""
    rows.notes.extend(register.notes)
    for caution in register.cautions:
        rows.caution(caution)
    _renumber(rows, register)
    moments = {
        role: times for role, (times, is_dated) in register.moments.items() if is_dated == dated
    }
    unknown = np.full(len(register.tags), np.nan)
    if dated:
        _add_installs(rows, register, moments.get("install", unknown))
        _add_ends(rows, RETIRE, moments.get("retire", unknown), "after its retirement")
    else:
        _add_ends(rows, Kind.END, moments.get("exit", unknown), "beyond its present age")
    unseen = np.bincount(rows.system, minlength=len(register.tags)) == 0
    if unseen.any() and dated:
        rows.append(np.flatnonzero(unseen), SEEN, np.full(unseen.sum(), np.nanmin(rows.time)))
    elif unseen.any():
        raise InputError(
            f"The log gives ages, so the register needs a column such as `Current hours` for the "
            f"assets with no order: its {places(register.line_word, register.lines[unseen])}."
        )
    for name, values in register.columns.items():
        rows.set_column(name, values[rows.system], register.levels.get(name))
    rows.source = dataclasses.replace(rows.source, register=register)


def _renumber(rows: Rows, register: Register) -> None:
    """Number the systems as the register does, and set aside the rows of any that it lacks."""
    index = {folded(tag): place for place, tag in enumerate(register.tags)}
    found = np.array([index.get(folded(name), -1) for name in rows.source.systems])
    unknown = found[rows.system] < 0
    if unknown.any():
        names = listing(np.array(rows.source.systems)[found < 0])
        rows.caution(
            f"Left out {counted(len(np.unique(rows.lines[unknown])), 'order')} for assets that the "
            f"register lacks, {names}: {rows.places(unknown)}."
        )
    rows.select(~unknown)
    rows.system = found[rows.system].astype(np.int32)
    rows.source = dataclasses.replace(rows.source, systems=register.tags)


def _lacking(rows: Rows, kinds: list[int], times: np.ndarray) -> Int[np.ndarray, " some"]:
    """The assets that have one of these times, and no such row in the log."""
    has_row = np.bincount(rows.system[np.isin(rows.kind, kinds)], minlength=len(times)) > 0
    return np.flatnonzero(~has_row & ~np.isnan(times))


def _add_installs(rows: Rows, register: Register, installed: Float[np.ndarray, " assets"]) -> None:
    assets = _lacking(rows, [INSTALL], installed)
    born = np.full(len(installed), -np.inf)
    born[assets] = installed[assets]
    early = rows.time <= born[rows.system]
    _set_aside(rows, early & np.isin(rows.kind, WORK), "on or before its installation")
    rows.append(assets, INSTALL, installed[assets])
    undated = Groups(rows.system).tally(rows.kind == INSTALL) == 0
    undated = np.pad(undated, (0, len(installed) - len(undated)), constant_values=True)
    if undated.any():
        lines = places(register.line_word, register.lines[undated])
        rows.caution(f"The register gives no install date on {lines}, so those ages are too low.")


def _add_ends(rows: Rows, kind: int, ends: Float[np.ndarray, " assets"], when: str) -> None:
    assets = _lacking(rows, [RETIRE, kind], ends)
    last = np.full(len(ends), np.inf)
    last[assets] = ends[assets]
    late = rows.time > last[rows.system]
    _set_aside(rows, late & np.isin(rows.kind, WORK), when)
    rows.select(rows.time <= last[rows.system])
    rows.append(assets, kind, ends[assets])


def _set_aside(rows: Rows, orders: np.ndarray, when: str) -> None:
    if orders.any():
        names = listing(np.array(rows.source.systems)[np.unique(rows.system[orders])])
        count = counted(int(orders.sum()), "order")
        rows.caution(f"Left out {count} for an asset {when}, {names}: {rows.places(orders)}.")
        rows.select(~orders)
