"""What each row records, from the column of events."""

import re
from collections.abc import Collection

import numpy as np
import polars as pl
from jaxtyping import Bool, Int

from jaxrel.base.errors import InputError, counted, listing, option
from jaxrel.tables.columns import WHOLE_NUMBER, labels
from jaxrel.tables.content import Column
from jaxrel.tables.log import Kind
from jaxrel.tables.numbers import as_numbers
from jaxrel.tables.options import EVENT_OPTIONS, Options, Values, as_list
from jaxrel.tables.rows import FOUND, INSTALL, RETIRE, SEEN
from jaxrel.tables.table import Table
from jaxrel.tables.vocabulary import EVENT_WORDS, folded, letters, word

_KINDS = {
    "failure": Kind.FAILURE,
    "pm": Kind.PM,
    "replace": Kind.REPLACE,
    "start": Kind.START,
    "end": Kind.END,
    "split": Kind.SPLIT,
    "install": INSTALL,
    "installation": INSTALL,
    "retire": RETIRE,
    "found": FOUND,
}
MEANINGS = {value: _KINDS[kind] for kind, values in EVENT_WORDS.items() for value in values}
_FLAGS = (
    ("0", "1"),
    ("false", "true"),
    ("no", "yes"),
    ("n", "y"),
    ("nein", "ja"),
    ("non", "oui"),
    ("no", "si"),
)
_TICKED = ("", "x")
_CENSORING = {
    "exact": Kind.FAILURE,
    "right": Kind.END,
    "left": FOUND,
    "interval": FOUND,
    "intervalcensored": FOUND,
}
_REMARKS_ON_SURVIVORS = ("runout", "nofailure", "didnotfail")  # beside which a blank is a failure
_NO_MODE = ("none", "censored", "suspended", "suspension", "running", "survived")


def is_censoring(header: str) -> bool:
    """Whether a flag under this header is set on the rows that are not failures."""
    plain = word(header)
    return plain in ("cens", "c") or plain.startswith(("censor", "suspen", "rightcens"))


def flag_words(values: Collection[str]) -> tuple[str, str] | None:
    """The words for no and for yes, if the values are nothing else."""
    words = {letters(value) if value.isalpha() else folded(value) for value in values}
    if words == set(_TICKED):
        return _TICKED
    return next((pair for pair in _FLAGS if words <= set(pair)), None)


def kinds_by_mode(column: pl.Series, options: Options) -> Int[np.ndarray, " rows"] | None:
    """Each row's kind from its failure mode; `None` unless some modes mark units still running."""
    rows, values = labels(column)
    named = np.array([_is_named(value, options, "end") for value in values])
    usual = np.array([letters(value) in _NO_MODE for value in values])
    if not named.any() and usual[rows].sum() < 2:
        return None
    running = named | usual
    if not named.any():
        running |= np.array(values) == ""
    return np.where(running, Kind.END, Kind.FAILURE)[rows]


def _same(value: str, wanted: str) -> bool:
    return folded(value) == re.sub(WHOLE_NUMBER, r"\1", folded(wanted))


def _is_named(value: str, options: Options, kind: str) -> bool:
    """Whether the user gave this value for that kind of event."""
    return any(_same(value, wanted) for wanted in options.named(kind))


def rows_among(column: pl.Series, wanted: Values, name: str) -> Bool[np.ndarray, " rows"]:
    """Which cells hold one of the values that the option of this name gives."""
    rows, values = labels(column)
    found = [_matching(values, each, name, column.name) for each in as_list(wanted)]
    return np.any(found, axis=0)[rows] if found else np.zeros(len(rows), bool)


def _matching(values: tuple[str, ...], wanted: str, name: str, column: str) -> np.ndarray:
    match = np.array([_same(value, wanted) for value in values])
    if not match.any():
        raise InputError(
            f"{option(name)}: column `{column}` has no value `{wanted}`. It has {listing(values)}."
        )
    return match


def kinds_of_values(
    name: str, values: tuple[str, ...], options: Options, notes: list[str]
) -> Int[np.ndarray, " values"]:
    """The kind of each value of an event column: `SEEN` if it is neither usual nor named."""
    kinds = _usual_kinds(name, values, options, notes)
    claimed = np.zeros(len(values), bool)
    for kind in EVENT_OPTIONS:
        for wanted in options.named(kind):
            match = _matching(values, wanted, kind, name)
            if (match & claimed & (kinds != _KINDS[kind])).any():
                raise InputError(f"`{wanted}` is named as two kinds of event.")
            kinds[match] = _KINDS[kind]
            claimed |= match
    for value, kind in zip(np.array(values)[~claimed], kinds[~claimed], strict=True):
        if letters(value) in ("s", "e") and kind != SEEN:
            meaning = Kind(kind).name.lower()
            notes.append(f"In column `{name}`, read {value} as the {meaning} of watch.")
    others = np.array(values)[kinds == SEEN]
    all_alike = len(others) == 1 or (len(others) and as_numbers(pl.Series(others)) is not None)
    only_ends_named = options.named("end") and not options.named("failure")
    if only_ends_named and all_alike and Kind.FAILURE not in kinds:
        notes.append(f"In column `{name}`, read {listing(others)} as a failure.")
        kinds[kinds == SEEN] = Kind.FAILURE
    return kinds


def read_kinds(table: Table, column: Column, options: Options) -> Int[np.ndarray, " rows"]:
    """Each row's kind. Rows with unknown events are skipped, once the failures are named."""
    values = column.values
    kinds = kinds_of_values(column.name, values, options, table.notes)
    unknown = kinds == SEEN
    if unknown.any() and not options.named("failure"):
        raise InputError(unknown_event(table, column, unknown))
    if unknown.any():
        sizes = np.bincount(column.codes)
        tallies = (f"{values[k] or 'blank'} ({sizes[k]:,})" for k in np.flatnonzero(unknown))
        table.notes.append(
            f"Skipped {counted(int(sizes[unknown].sum()), 'row')} with other events: "
            f"{listing(tallies)}. They show only that their system was in service."
        )
    return kinds[column.codes]


def unknown_event(table: Table, column: Column, unknown: Bool[np.ndarray, " values"]) -> str:
    row = int(unknown[column.codes].argmax())
    return (
        f"{table.place(row, column.name)}: {listing([column.values[column.codes[row]]])} is not a "
        f"known event. The values found are {listing(column.values)}. "
        f"Name the failures with {option('failure')}, the rows of units still running with "
        f"{option('end')}, and any PM with {option('pm')}."
    )


def _usual_kinds(
    name: str, values: tuple[str, ...], options: Options, notes: list[str]
) -> np.ndarray:
    """The kind of each distinct value, by the words and codes that logs commonly use."""
    words = [value if value.startswith("-") else letters(value) for value in values]
    distinct = set(words)
    meanings = dict(MEANINGS, s=Kind.START if "e" in words else Kind.END)
    if options.named("failure"):
        meanings = {value: kind for value, kind in meanings.items() if kind != Kind.FAILURE}
    of_censoring = distinct <= {*_CENSORING, "failed", "failure"}
    if of_censoring and {"right", "interval"} & distinct and len(distinct) > 1:
        meanings |= _CENSORING
    if len(words) == 2 and words[0] == "" and words[1] in _REMARKS_ON_SURVIVORS:
        meanings[""] = Kind.FAILURE
    if distinct <= {"f", "c"}:
        meanings["c"] = Kind.END
    if word(name) == "c":
        meanings["-1"] = FOUND  # SurPyval's mark of left censoring
    if pair := flag_words([value for value in words if value not in meanings]):
        failed, ended = pair if is_censoring(name) else pair[::-1]
        if _is_named(ended, options, "failure") or _is_named(failed, options, "end"):
            failed, ended = ended, failed
        if distinct & set(pair) and (flag_words(values) or word(name) == "c"):
            meanings |= {failed: Kind.FAILURE, ended: Kind.END}
            if not options.named("failure"):
                notes.append(
                    f"In column `{name}`, read {failed} as a failure "
                    f"and {ended} as the end of watch."
                )
    elif options.named("failure") and _are_two_codes(values):
        meanings |= dict.fromkeys(words, Kind.END)  # the code that is no failure ends the watch
    return np.array([meanings.get(value, SEEN) for value in words])


def _are_two_codes(values: tuple[str, ...]) -> bool:
    return len(values) == 2 and all(value.lstrip("-").isdigit() for value in values)
