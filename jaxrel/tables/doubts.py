"""Unused columns that could change what the rows mean. Each is put to use, or stops the reader."""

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
    r"(pump|compressor|turbine|motor|truck|car|bus|aircraft|plane|train|locomotive|robot|press"
    r"|generator|transformer|conveyor|crane|excavator|fan|boiler|chiller|server|ship|name"
    r"|.*(serial|asset|equip|machine|vehicle).*)"
    r"(id|no|nr|number|name|code)?"
)
_ENTRY_LIKE = re.compile(r".*(entry|enter|trunc|start|begin|first|initial|since).*")
_INSTALL_LIKE = re.compile(
    r".*(instal|commission|inservice|built|manufact|purchas|deliver|start|since).*"
)
_SHARE_FAILED = re.compile(
    r"(cum|cumulative)?(percent|pct|fraction|proportion)(failed|failing)|unreliability|cdf"
)
_COUNT_LIKE = re.compile("count|qty|quant|freq|numberof")
_FLAG_CODES = ({"1", "2"}, {"-1", "1"}, {"-1", "0"})  # besides the words for yes and no
_EITHER_WAY_HEADERS = ("cens", "censor", "censoring")
_FEWEST_PERIODS = 5
_UNEVEN_MONTHS = 0.1  # by so much may a month differ from the mean
_FOLLOW_UP = re.compile("duration|length|life|lifetime|day|weeks?|months?|years?")
# Survivors are counted in lots and failures one by one, so a column this many times larger on
# survivors is a count.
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


def times_fall(reading: Reading) -> bool:
    """Whether any row's time comes before that of the row above it."""
    return bool((np.diff(order_in_time(reading)) < 0).any())


def _is_covariate(header: str) -> bool:
    return COVARIATE_HEADERS.fullmatch(word(header)) is not None


def settle_system(reading: Reading) -> None:
    """Find a system column with an unusual header: one by which each end row closes a history."""
    roles = reading.roles
    if "system" in roles or "event" not in roles or reading.options.layout == "lifetimes":
        return
    ends = np.isin(reading.kinds, [Kind.END, RETIRE])
    if ends.sum() < 2:
        return
    for name in reading.spare():
        groups, values = labels(reading.frame[name])
        repeated = len(values) < reading.frame.height and len(values) <= 2 * ends.sum()
        plain = not any("." in value for value in values[:20]) and not _is_covariate(name)
        # In a table of lifetimes any column of counts would pass, since no failure there is
        # followed by an end.
        all_closed = np.isin(groups[~ends], groups[ends]).all()
        followed = all_closed or as_numbers(reading.frame[name]) is None
        if repeated and plain and followed and closes_each(groups, order_in_time(reading), ends):
            roles["system"] = name
            return


def settle_mode(reading: Reading) -> None:
    """Stop at blank failure modes in what may be lifetimes, if nothing else marks the survivors."""
    roles = reading.roles
    options = reading.options
    if "mode" not in roles or "event" in roles:
        return
    if options.named("end") or options.layout == "events":
        return
    column = reading.frame[roles["mode"]]
    separate_units = reading.one_row_each if "system" in roles else times_fall(reading)
    some_blank = 0 < column.null_count() < len(column)
    if separate_units and some_blank and kinds_by_mode(column, options) is None:
        remedy = f"If a blank is a unit still running, pass {option('end', '')}."
        _stop(reading, column.name, "has blanks, which may not be failures", remedy)


def settle_flag(reading: Reading) -> None:
    """Stop at a two-valued column that may mark the failures; use it if it plainly marks ends."""
    roles = reading.roles
    if "event" in roles or not {"time", "stop"} & set(roles) or "upper" in roles:
        return
    several_rows = "system" in reading.roles and not reading.one_row_each
    for name in reading.spare():
        codes, values = labels(reading.frame[name])
        if several_rows and "0" in values and (len(values) > 2 or "cost" in word(name)):
            _check_closing_zeros(reading, name, codes == values.index("0"))
        if len(values) != 2 or _is_covariate(name):
            continue
        coded = flag_words(values) is not None or set(values) in _FLAG_CODES
        if several_rows:
            groups = reading.systems
            times = order_in_time(reading)
            closing = [code for code in (0, 1) if closes_each(groups, times, codes == code)]
            if len(closing) == 1 and (codes == closing[0]).sum() == groups.max() + 1 > 1:
                roles["event"] = name
                reading.options = dataclasses.replace(reading.options, end=values[closing[0]])
                return
            coded = coded and len(closing) == 1 and len(np.unique(times)) > 1
        if coded or (reading.one_row_each and reading.frame.width == 3):
            _stop(reading, name, "may say which rows are failures", _either_way(name, values))


def _check_closing_zeros(reading: Reading, name: str, zero: np.ndarray) -> None:
    """Stop at a 0 that closes each history: some programs end a watch with a cost of 0."""
    groups = reading.systems
    if zero.sum() == groups.max() + 1 > 1 and closes_each(groups, order_in_time(reading), zero):
        flags = f"{option('event', name)} {option('end', '0')}"
        remedy = f"If that marks the end of its watch, pass {flags}."
        _stop(reading, name, "is 0 on each system's last row alone", remedy)


def _either_way(name: str, values: tuple[str, ...]) -> str:
    """The options to pass for each of the two readings of a flag."""
    readings = [
        f"If {listing([failed])} is a failure, pass {option('event', name)} "
        f"{option('failure', failed)} {option('end', ended)}."
        for failed, ended in (values[::-1], values)
    ]
    return " ".join(readings)


def check_polarity(reading: Reading, groups: np.ndarray) -> None:
    """Stop if a flag looks inverted: each history has one failure, and that is its last row."""
    name = reading.roles["event"]
    failed = reading.kinds == Kind.FAILURE
    named = reading.options.named("failure") or reading.options.named("end")
    one_each = failed.sum() == groups.max() + 1
    if not named and one_each and closes_each(groups, order_in_time(reading), failed):
        values = labels(reading.frame[name])[1]
        raise InputError(f"Column `{name}` reads either way. {_either_way(name, values)}")


def check_censoring_code(reading: Reading) -> None:
    """Stop at a flag whose header some programs put over failures, and others over survivors."""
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
                remedy = "If so, give the numbers of units instead."
                _stop(reading, name, "may give the share that had failed", remedy)
            if layout not in ("events", "lifetimes"):
                continue
            values = as_numbers(column)
            _check_names(reading, name, layout, numeric=values is not None)
            if values is None:
                continue
            _check_count(reading, name, layout, values)
            _check_entry(reading, name, layout, values)
            if layout == "lifetimes":
                _check_follow_up(reading, name)


def _stop(reading: Reading, name: str, doubt: str, remedy: str) -> NoReturn:
    otherwise = f"Otherwise pass {option('ignore', name)}, which leaves it free to be a covariate."
    raise InputError(f"{reading.table.place(0, name)}: this column {doubt}. {remedy} {otherwise}")


def _check_dates(reading: Reading, name: str) -> None:
    time = reading.roles.get("time")
    if not time or not holds_dates(reading.frame[time]) or "install" in reading.used.values():
        return
    has_systems = "system" in reading.roles
    constant = not has_systems or reading.one_row_each or _constant_by_system(reading, name)
    plausible = has_systems or re.search("instal|commission|inservice", word(name))
    install_like = plausible and _INSTALL_LIKE.fullmatch(word(name))
    if constant and install_like and INSTALL not in reading.kinds:
        remedy = f"If so, pass {option('install', name)}."
        _stop(reading, name, "may be the date of installation", remedy)


def _constant_by_system(reading: Reading, name: str) -> bool:
    if "system" not in reading.roles:
        return reading.frame[name].drop_nulls().n_unique() <= 1
    system = reading.roles["system"]
    pairs = reading.frame.select(system, name).drop_nulls()
    return pairs.n_unique() <= reading.frame[system].n_unique()


def _check_censoring(reading: Reading, name: str) -> None:
    if is_censoring(name) and word(name) != "c" and "event" in reading.used.values():
        text = as_text(reading.frame[name]).str.to_lowercase()
        marked = text.is_in(["1", "true", "yes"]).fill_null(False).to_numpy()
        reason = "{} marks a failure as censored. "
        reason += f"Pass {option('ignore')} with this column or the other."
        reading.table.refuse(marked & (reading.kinds == Kind.FAILURE), name, reason)


def _check_names(reading: Reading, name: str, layout: str, *, numeric: bool) -> None:
    """Stop at what may name the systems, in a log read as one system or as units that fail once."""
    missing_role = "system" if layout == "events" else "event"
    if missing_role in reading.roles or name in reading.roles.values():
        return
    if reading.named("system") or reading.options.layout:
        return
    groups, values = labels(reading.frame[name])
    if not 1 < len(values) < reading.frame.height or _is_covariate(name):
        return
    falls = np.diff(order_in_time(reading)) < 0
    changes = np.diff(groups) != 0
    restarts = falls.any() and changes.sum() == len(values) - 1 and not (falls & ~changes).any()
    name_like = not numeric and as_text(reading.frame[name]).str.contains(_NAME_LIKE).all()
    if restarts or name_like or _UNIT_NOUNS.fullmatch(word(name)):
        _stop(reading, name, "may name the systems", f"If so, pass {option('system', name)}.")


def _check_count(reading: Reading, name: str, layout: str, values: np.ndarray) -> None:
    known = values[~np.isnan(values)]
    if not are_counts(known) or numbers_rows(known) or _is_covariate(name):
        return
    if layout == "lifetimes":
        _check_count_of_units(reading, name, values)
        return
    usual_header = word(name) in (*HEADERS["count"][0], *HEADERS["count"][2])
    may_be_periods = "event" not in reading.roles and len(known) >= _FEWEST_PERIODS
    if usual_header or (may_be_periods and evenly_spaced(reading)):
        count = option("count", name)
        remedy = f"For the failures in each period, pass {option('layout', 'counts')} {count}. "
        remedy += f"For numbers of like units, pass {option('layout', 'lifetimes')} {count}."
        _stop(reading, name, "looks like a count", remedy)


def _check_count_of_units(reading: Reading, name: str, values: np.ndarray) -> None:
    failed = np.isin(reading.kinds, [Kind.FAILURE, FOUND])
    if "count" in reading.used.values() or np.isnan(values).any():
        return
    if failed.all() or not failed.any():
        return
    singly = values[failed].min() == 1
    in_lots = singly and values[~failed].mean() > _LOT_RATIO * values[failed].mean()
    repeats = len(np.unique(values)) < len(values)
    if (in_lots and repeats) or _COUNT_LIKE.search(word(name)):
        _stop(reading, name, "may count like units", f"If so, pass {option('count', name)}.")


def _check_entry(reading: Reading, name: str, layout: str, values: np.ndarray) -> None:
    times = reading.numbers("time")
    if times is None or "entry" in reading.used.values() or not _ENTRY_LIKE.fullmatch(word(name)):
        return
    if not reading.one_row_each and layout == "events" and not _constant_by_system(reading, name):
        return
    if np.nanmax(values) > 0 and not (values > times).any() and not _is_covariate(name):
        remedy = f"If so, pass {option('entry', name)}."
        _stop(reading, name, "may be the age at which watching began", remedy)


def _check_follow_up(reading: Reading, name: str) -> None:
    """Stop at a column such as `duration`, beside which `age` is often the age at the start."""
    time = reading.roles.get("time", "")
    if word(time) == "age" and _FOLLOW_UP.fullmatch(word(name)) and not reading.named("time"):
        remedy = f"If so, pass {option('time', name)}."
        _stop(reading, name, f"may hold the lives, with `{time}` a covariate", remedy)


def are_counts(values: np.ndarray | None) -> bool:
    if values is None or not len(values):
        return False
    return bool(np.all((values >= 0) & (values == np.round(values))))


def numbers_rows(values: np.ndarray) -> bool:
    """Whether a column only counts 1, 2, 3, perhaps afresh for each system."""
    return bool(np.all((values == 1) | (values == shifted(values, 0.0) + 1)))


def evenly_spaced(reading: Reading) -> bool:
    if "time" not in reading.roles:
        return False
    times = reading.numbers("time")
    column = reading.frame[reading.roles["time"]]
    if times is not None:
        steps = np.diff(np.unique(times))
        return bool(len(steps) > 1 and np.allclose(steps, steps[0]))
    if not holds_dates(column):
        return False
    if column.dtype == pl.String and are_months(column):
        return True
    dates = read_times(reading.table.scratch(), column.name, reading.options, blanks=True)
    steps = np.diff(np.unique(dates.values))
    return bool(len(steps) > 1 and np.allclose(steps, steps.mean(), rtol=_UNEVEN_MONTHS, atol=0))
