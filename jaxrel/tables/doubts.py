"""Columns that no layout used, but that could change what the rows mean. Each is put to use, or stops the reader."""

import dataclasses
import re
from typing import NoReturn

import numpy as np
import polars as pl
from jaxtyping import Float

from jaxrel.base.arrays import shifted
from jaxrel.base.errors import InputError, listing, option
from jaxrel.tables.assembly import FOUND, INSTALL, RETIRE
from jaxrel.tables.columns import as_text
from jaxrel.tables.dates import are_months
from jaxrel.tables.kinds import flag_words, is_censoring, kinds_by_mode, labels
from jaxrel.tables.log import Kind
from jaxrel.tables.numbers import as_numbers
from jaxrel.tables.roles import Reading
from jaxrel.tables.times import holds_dates, read_times
from jaxrel.tables.vocabulary import COVARIATE_HEADERS, HEADERS, word

_NAME_LIKE = r"^[^\d\s]{1,12}[ -]?\d+[A-Za-z]?$"
_UNIT_NOUNS = re.compile(
    r"(pump|compressor|turbine|motor|truck|car|bus|aircraft|plane|train|locomotive|robot|press|generator|transformer"
    r"|conveyor|crane|excavator|fan|boiler|chiller|server|ship|name|.*(serial|asset|equip|machine|vehicle).*)"
    r"(id|no|nr|number|name|code)?"
)
_ENTRY_LIKE = re.compile(r".*(entry|enter|trunc|start|begin|first|initial|since).*")
_INSTALL_LIKE = re.compile(r".*(instal|commission|inservice|built|manufact|purchas|deliver|start|since).*")
_SHARE_FAILED = re.compile(r"(cum|cumulative)?(percent|pct|fraction|proportion)(failed|failing)|unreliability|cdf")
_EITHER_WAY_HEADERS = ("cens", "censor", "censoring")
_FEWEST_PERIODS = 5
_UNEVEN_MONTHS = 0.1  # by so much may a month differ from the mean
_FOLLOW_UP = ("duration", "length", "life", "lifetime", "day", "week", "weeks", "month", "months", "year", "years")
# Survivors are counted in lots and failures one by one, so a column this much larger on survivors is a count.
_LOT_RATIO = 3.0


def order_in_time(reading: Reading) -> Float[np.ndarray, " rows"]:
    """Numbers in the order of the rows' times, as far as a quick reading can tell."""
    times = reading.numbers("time")
    return np.arange(float(reading.frame.height)) if times is None else np.nan_to_num(times)


def closes_each(groups: np.ndarray, times: np.ndarray, marked: np.ndarray) -> bool:
    """Whether no group has a marked row anywhere but at its very end."""
    order = np.lexsort((marked, times, groups))
    last = np.append(groups[order][1:] != groups[order][:-1], True)
    return not (marked[order] & ~last).any()


def settle_system(reading: Reading) -> None:
    """Find the column of names, if its header is unusual: the one under which each end row closes a history."""
    if "system" in reading.roles or "event" not in reading.roles or reading.options.layout == "lifetimes":
        return
    ends = np.isin(reading.kinds, [Kind.END, RETIRE])
    if ends.sum() < 2:
        return
    for name in reading.spare():
        groups, values = labels(reading.frame[name])
        repeated = len(values) < reading.frame.height and len(values) <= 2 * ends.sum()
        plain = not any("." in value for value in values[:20]) and not COVARIATE_HEADERS.fullmatch(word(name))
        # In a table of lifetimes any column of counts would pass, since no failure there is followed by an end.
        all_closed = np.isin(groups[~ends], groups[ends]).all()
        followed = all_closed or as_numbers(reading.frame[name]) is None
        if repeated and plain and followed and closes_each(groups, order_in_time(reading), ends):
            reading.roles["system"] = name
            return


def settle_mode(reading: Reading) -> None:
    """Stop at blanks among the failure modes of what may be lifetimes, where nothing else marks the survivors."""
    roles, options = reading.roles, reading.options
    if "mode" not in roles or "event" in roles or options.named("end") or options.layout == "events":
        return
    column = reading.frame[roles["mode"]]
    separate_units = reading.one_row_each if "system" in roles else (np.diff(order_in_time(reading)) < 0).any()
    if separate_units and 0 < column.null_count() < len(column) and kinds_by_mode(column, options) is None:
        remedy = f"If a blank is a unit still running, pass {option('end', '')}."
        _stop(reading, column.name, "has blanks, which may not be failures", remedy)


def settle_flag(reading: Reading) -> None:
    """Stop at a column of two values that may say which rows are failures, unless it plainly marks the ends."""
    if "event" in reading.roles or not {"time", "stop"} & set(reading.roles) or "upper" in reading.roles:
        return
    several_rows = "system" in reading.roles and not reading.one_row_each
    for name in reading.spare():
        codes, values = labels(reading.frame[name])
        if several_rows and "0" in values and (len(values) > 2 or "cost" in word(name)):
            _check_closing_zeros(reading, name, codes == values.index("0"))
        if len(values) != 2 or COVARIATE_HEADERS.fullmatch(word(name)):
            continue
        coded = flag_words(values) is not None or set(values) in ({"1", "2"}, {"-1", "1"}, {"-1", "0"})
        if several_rows:
            groups = reading.systems
            closing = [k for k in (0, 1) if closes_each(groups, order_in_time(reading), codes == k)]
            if len(closing) == 1 and (codes == closing[0]).sum() == groups.max() + 1 > 1:
                reading.roles["event"] = name
                reading.options = dataclasses.replace(reading.options, end=values[closing[0]])
                return
            coded = coded and len(closing) == 1 and len(np.unique(order_in_time(reading))) > 1
        if coded or (reading.one_row_each and reading.frame.width == 3):
            _stop(reading, name, "may say which rows are failures", _either_way(name, values))


def _check_closing_zeros(reading: Reading, name: str, zero: np.ndarray) -> None:
    """Some programs mark the end of each watch by a cost of 0."""
    groups = reading.systems
    if zero.sum() == groups.max() + 1 > 1 and closes_each(groups, order_in_time(reading), zero):
        remedy = f"If that marks the end of its watch, pass {option('event', name)} {option('end', '0')}."
        _stop(reading, name, "is 0 on each system's last row alone", remedy)


def _either_way(name: str, values: tuple[str, ...]) -> str:
    readings = [
        f"If {listing([failed])} is a failure, pass {option('event', name)} {option('failure', failed)} "
        f"{option('end', ended)}."
        for failed, ended in (values[::-1], values)
    ]
    return " ".join(readings)


def check_polarity(reading: Reading, groups: np.ndarray) -> None:
    """Stop if a flag's failures each close a history, as its ends should, and its ends come before them."""
    name = reading.roles["event"]
    failed = reading.kinds == Kind.FAILURE
    named = reading.options.named("failure") or reading.options.named("end")
    if not named and failed.sum() == groups.max() + 1 and closes_each(groups, order_in_time(reading), failed):
        values = labels(reading.frame[name])[1]
        raise InputError(f"Column `{name}` reads either way. {_either_way(name, values)}")


def check_censoring_code(reading: Reading) -> None:
    """Stop at a flag of lifetimes whose header some programs put over failures, and others over survivors."""
    name = reading.roles.get("event")
    named = reading.options.named("failure") or reading.options.named("end")
    if name and word(name) in _EITHER_WAY_HEADERS and not named:
        values = labels(reading.frame[name])[1]
        if values == ("0", "1"):
            raise InputError(f"Column `{name}` reads either way. {_either_way(name, values)}")


def check_unused(reading: Reading, layout: str) -> None:
    """Stop at the first unused column that could change what the rows mean."""
    for column in reading.frame:
        name = column.name
        if name in reading.used or name in reading.ignored or column.is_null().all():
            continue
        if column.dtype in (pl.Date, pl.Datetime, pl.String) and holds_dates(column):
            _check_dates(reading, name)
        elif column.dtype.is_numeric() or column.dtype in (pl.String, pl.Boolean):
            _check_censoring(reading, name)
            if _SHARE_FAILED.fullmatch(word(name)) and "event" not in reading.roles:
                _stop(reading, name, "may give the share that had failed", "If so, give the numbers of units instead.")
            values = as_numbers(column)
            if layout in ("events", "lifetimes"):
                _check_names(reading, name, layout, numeric=values is not None)
            if values is not None and layout in ("events", "lifetimes"):
                _check_count(reading, name, layout, values)
                _check_entry(reading, name, layout, values)
            if values is not None and layout == "lifetimes":
                _check_follow_up(reading, name)


def _stop(reading: Reading, name: str, doubt: str, remedy: str) -> NoReturn:
    otherwise = f"Otherwise pass {option('ignore', name)}, which leaves it free to be a covariate."
    raise InputError(f"{reading.table.place(0, name)}: this column {doubt}. {remedy} {otherwise}")


def _check_dates(reading: Reading, name: str) -> None:
    time = reading.roles.get("time")
    if time and holds_dates(reading.frame[time]) and "install" not in reading.used.values():
        constant = "system" not in reading.roles or reading.one_row_each or _constant_by_system(reading, name)
        earliest = re.search("instal|commission|inservice", word(name)) or "system" in reading.roles
        if constant and earliest and _INSTALL_LIKE.fullmatch(word(name)) and INSTALL not in reading.kinds:
            _stop(reading, name, "may be the date of installation", f"If so, pass {option('install', name)}.")


def _constant_by_system(reading: Reading, name: str) -> bool:
    if "system" not in reading.roles:
        return reading.frame[name].drop_nulls().n_unique() <= 1
    system = reading.roles["system"]
    return reading.frame.select(system, name).drop_nulls().n_unique() <= reading.frame[system].n_unique()


def _check_censoring(reading: Reading, name: str) -> None:
    if is_censoring(name) and word(name) != "c" and "event" in reading.used.values():
        marked = as_text(reading.frame[name]).str.to_lowercase().is_in(["1", "true", "yes"]).fill_null(False)
        reading.table.refuse(
            marked.to_numpy() & (reading.kinds == Kind.FAILURE),
            name,
            f"{{}} marks a failure as censored. Pass {option('ignore')} with this column or the other.",
        )


def _check_names(reading: Reading, name: str, layout: str, *, numeric: bool) -> None:
    """A log that is read as one system, or as units that each fail once, may have its names here."""
    unnamed = "system" not in reading.roles if layout == "events" else "event" not in reading.roles
    if not unnamed or reading.named("system") or name in reading.roles.values() or reading.options.layout:
        return
    groups, values = labels(reading.frame[name])
    if not 1 < len(values) < reading.frame.height or COVARIATE_HEADERS.fullmatch(word(name)):
        return
    falls = np.diff(order_in_time(reading)) < 0
    changes = np.diff(groups) != 0
    restarts = falls.any() and changes.sum() == len(values) - 1 and not (falls & ~changes).any()
    name_like = not numeric and as_text(reading.frame[name]).str.contains(_NAME_LIKE).all()
    if restarts or name_like or _UNIT_NOUNS.fullmatch(word(name)):
        _stop(reading, name, "may name the systems", f"If so, pass {option('system', name)}.")


def _check_count(reading: Reading, name: str, layout: str, values: np.ndarray) -> None:
    known = values[~np.isnan(values)]
    if not are_counts(known) or numbers_rows(known) or COVARIATE_HEADERS.fullmatch(word(name)):
        return
    if layout == "lifetimes":
        failed = np.isin(reading.kinds, [Kind.FAILURE, FOUND])
        if "count" in reading.used.values() or len(known) < len(values) or failed.all() or not failed.any():
            return
        in_lots = values[failed].min() == 1 and values[~failed].mean() > _LOT_RATIO * values[failed].mean()
        if in_lots and len(np.unique(values)) < len(values) or re.search("count|qty|quant|freq|numberof", word(name)):
            _stop(reading, name, "may count like units", f"If so, pass {option('count', name)}.")
    elif word(name) in (*HEADERS["count"][0], *HEADERS["count"][2]) or (
        "event" not in reading.roles and len(known) >= _FEWEST_PERIODS and evenly_spaced(reading)
    ):
        remedy = f"For the failures in each period, pass {option('layout', 'counts')} {option('count', name)}. "
        remedy += f"For numbers of like units, pass {option('layout', 'lifetimes')} {option('count', name)}."
        _stop(reading, name, "looks like a count", remedy)


def _check_entry(reading: Reading, name: str, layout: str, values: np.ndarray) -> None:
    times = reading.numbers("time")
    if times is None or "entry" in reading.used.values() or not _ENTRY_LIKE.fullmatch(word(name)):
        return
    if not reading.one_row_each and layout == "events" and not _constant_by_system(reading, name):
        return
    if np.nanmax(values) > 0 and not (values > times).any() and not COVARIATE_HEADERS.fullmatch(word(name)):
        _stop(reading, name, "may be the age at which watching began", f"If so, pass {option('entry', name)}.")


def _check_follow_up(reading: Reading, name: str) -> None:
    """Beside a column such as `duration`, an `age` is often that at the start, and no life."""
    time = reading.roles.get("time", "")
    if word(time) == "age" and word(name) in _FOLLOW_UP and not reading.named("time"):
        remedy = f"If so, pass {option('time', name)}."
        _stop(reading, name, f"may hold the lives, with `{time}` a covariate", remedy)


def are_counts(values: np.ndarray | None) -> bool:
    return values is not None and bool(len(values) and np.all((values >= 0) & (values == np.round(values))))


def numbers_rows(values: np.ndarray) -> bool:
    """Whether a column only counts 1, 2, 3, perhaps afresh for each system."""
    return bool(np.all((values == 1) | (values == shifted(values, 0.0) + 1)))


def evenly_spaced(reading: Reading) -> bool:
    if "time" not in reading.roles:
        return False
    times, column = reading.numbers("time"), reading.frame[reading.roles["time"]]
    if times is not None:
        steps = np.diff(np.unique(times))
        return bool(len(steps) > 1 and np.allclose(steps, steps[0]))
    if not holds_dates(column):
        return False
    if column.dtype == pl.String and are_months(column):
        return True
    scratch = dataclasses.replace(reading.table, notes=[])
    steps = np.diff(np.unique(read_times(scratch, column.name, reading.options, blanks=True).values))
    return bool(len(steps) > 1 and np.allclose(steps, steps.mean(), rtol=_UNEVEN_MONTHS, atol=0))
