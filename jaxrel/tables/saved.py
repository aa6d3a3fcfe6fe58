"""A reading kept in a TOML file, to read the next export as this one was read."""

import dataclasses
import json
import os
import tomllib
from collections.abc import Mapping
from typing import Any

from jaxrel.base.errors import Choice, InputError, listing, option, printable, quoted
from jaxrel.base.files import write_atomically
from jaxrel.tables.columns import labels
from jaxrel.tables.log import Log, Source
from jaxrel.tables.options import EVENT_OPTIONS, Options, as_list, make_options
from jaxrel.tables.questions import Question
from jaxrel.tables.table import Table
from jaxrel.tables.vocabulary import folded

_FORMAT = "jaxrel reading"
_VERSION = 1
_MOST_VALUES = 1000  # of an event column, that are kept to notice a new one
# The last day of one export is not that of the next.
_OF_ONE_EXPORT = ("until",)


@dataclasses.dataclass(frozen=True)
class SavedReading:
    name: str
    options: dict[str, Any]
    layout: str
    columns: dict[str, str]  # header: what it was read as
    event_values: list[str]

    def under(self, options: Options) -> Options:
        """The saved options, but for those that are given now."""
        try:
            saved = make_options(self.options)
        except (InputError, TypeError) as error:
            raise InputError(f"The reading {self.name} is damaged: {error}") from None
        return dataclasses.replace(saved.with_answer(options.given), strict=options.strict)

    def suited_to(self, table: Table, options: Options) -> Options:
        """The options, less the spare columns and the values that this export happens to lack."""
        present = {folded(name): name for name in table.frame.columns}
        needed = [name for name, role in self.columns.items() if role not in ("unused", "arranged")]
        if self.layout in ("wide", "nevada"):
            needed = [name for name in needed if name in options.named_columns]
        if missing := [name for name in needed if folded(name) not in present]:
            known = set(map(folded, self.columns))
            added = [name for plain, name in present.items() if plain not in known]
            instead = f" It now has {listing(added)}." if added else ""
            raise InputError(
                f"The table has changed since {self.name} was saved: it lacks {listing(missing)}."
                f"{instead} Check it afresh, and save a new reading."
            )

        def found(column: str | None, values: list[str]) -> list[str]:
            if column is None or folded(column) not in present:
                return values
            cells = set(map(folded, labels(table.frame[present[folded(column)]])[1]))
            return [value for value in values if folded(value) in cells]

        roles = {role: name for name, role in reversed(self.columns.items())}
        named = [*options.named("event"), roles.get("event"), *options.named("mode")]
        marking = next(filter(None, [*named, *options.named("upper")]), None)
        changes: dict[str, Any] = {n: found(marking, options.named(n)) for n in EVENT_OPTIONS}
        changes["ignore"] = [name for name in options.named("ignore") if folded(name) in present]
        for name in ("skip", "planned"):
            if marks := getattr(options, name):
                changes[name] = {column: found(column, as_list(v)) for column, v in marks.items()}
        if options.named("failure") and not changes["failure"]:
            raise InputError(
                f"The table has changed since {self.name} was saved: "
                f"no row is marked {listing(options.named('failure'))}."
            )
        return dataclasses.replace(options, **changes)

    def compared_with(self, log: Log, options: Options, *, is_answered: bool) -> Log:
        """The log, with a note or a question for whatever is new in its table.

        New events raise none if that `is_answered`, as naming the failures does.
        """
        source = log.source
        roles = {folded(name): role for name, role in source.roles.items()}
        moved = [
            f"{quoted(name)} is now read as {roles[folded(name)]}, and was read as {role}"
            for name, role in self.columns.items()
            if roles.get(folded(name), role) != role and role != "arranged"
        ]
        if source.layout != self.layout:
            moved.append(f"it is now a table of {source.layout}, and was one of {self.layout}")
        changed = f"The table has changed since {self.name} was saved: "
        known = set(map(folded, self.columns))
        notes = [changed + "; ".join(moved) + "."] if moved else []
        if added := [name for name in source.headers if folded(name) not in known]:
            notes.append(f"{changed}it has gained {listing(added)}.")
        questions = list(source.questions)
        questions += [] if is_answered else self._new_values(source, options, changed)
        if questions and options.strict:
            raise questions[0].as_refusal()
        source = dataclasses.replace(
            source,
            assumptions=(*notes, *source.assumptions),
            cautions=(*notes[: len(moved) > 0], *source.cautions),
            questions=tuple(questions),
        )
        return dataclasses.replace(log, source=source)

    def _new_values(self, source: Source, options: Options, changed: str) -> list[Question]:
        """A question on the new events, which would be skipped for want of a meaning."""
        known = set(map(folded, self.event_values))
        new = [value for value in source.skipped_values if folded(value) not in known]
        if not new or not self.event_values:
            return []
        values = listing(new)
        meanings = {"failure": "a failure", "pm": "PM", "replace": "a replacement"}
        choices = [
            Choice(f"{values} is {meaning}.", options.given | {name: [*options.named(name), *new]})
            for name, meaning in meanings.items()
        ]
        choices.append(Choice(f"{values} is to be skipped.", options.given))
        return [Question(f"{changed}it has new events, {values}.", tuple(choices))]


def save_reading(path: str | os.PathLike[str], source: Source) -> None:
    options = {name: value for name, value in source.options.items() if name not in _OF_ONE_EXPORT}
    columns = {name: source.roles.get(name, "arranged") for name in source.headers}
    values = list(source.event_values) if len(source.event_values) <= _MOST_VALUES else []
    document = {
        "": {"format": _FORMAT, "version": _VERSION},
        "options": options,
        "found": {"layout": source.layout, "event_values": values},
        "found.columns": columns,
    }
    lines = ["# How jaxrel reads this export. The options may be edited; the rest is a record."]
    for section, entries in document.items():
        lines += ["", f"[{section}]"] if section else []
        lines += [f"{_key(name)} = {_toml(value)}" for name, value in entries.items()]
    write_atomically(path, "\n".join([*lines, ""]).encode("utf-8", "replace"))


def _key(name: str) -> str:
    return name if name.isascii() and name.isidentifier() else _toml(name)


def _toml(value: object) -> str:
    """JSON spells text, numbers and flags as TOML does, but for one control character."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(str(k))} = {_toml(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False, default=str).replace("\x7f", "\\u007f")


def is_saved_reading(path: str | os.PathLike[str]) -> bool:
    try:
        load_reading(path)
    except InputError:
        return False
    return True


def load_reading(path: str | os.PathLike[str]) -> SavedReading:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{option('reading')} must be a file name, not {type(path).__name__}.")
    name = printable(os.path.basename(path))
    try:
        with open(path, encoding="utf-8-sig") as stream:
            document = tomllib.loads(stream.read())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
    except ValueError as error:
        raise InputError(f"{name} is not a saved reading: {error}.") from None
    if document.get("format") != _FORMAT:
        raise InputError(f"{name} is not a saved reading.")
    if document.get("version") != _VERSION:
        raise InputError(
            f"{name} is a reading of version {printable(document.get('version'))}, and this "
            f"release opens version {_VERSION}. Upgrade jaxrel."
        )
    try:
        found = document["found"]
        values = as_list(found["event_values"])
        options = dict(document.get("options", {}))
        return SavedReading(name, options, found["layout"], dict(found["columns"]), values)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"The reading {name} is damaged: {error} is missing or wrong.") from None
