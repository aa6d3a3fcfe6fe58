"""`jaxrel check`: how a file was read. This imports no JAX."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from jaxrel.base.display import number
from jaxrel.base.errors import InputError, option, worded
from jaxrel.base.text import Grid, Section, render_sections
from jaxrel.base.waiting import now_doing, waiting
from jaxrel.command.asking import ask, can_ask
from jaxrel.command.flags import Arguments, as_flag
from jaxrel.tables import telling
from jaxrel.tables.grouping import group_name, group_systems
from jaxrel.tables.layouts.registry import LAYOUTS
from jaxrel.tables.log import COMPONENT, Log
from jaxrel.tables.options import make_options
from jaxrel.tables.questions import Question, as_records, questions_section
from jaxrel.tables.reading import read_file
from jaxrel.tables.saved import is_saved_reading, save_reading
from jaxrel.tables.writing import as_columns, first_systems

_ROWS_SHOWN = 8


def run(arguments: Arguments) -> tuple[str, int]:
    """What to print, and the exit status."""
    target = arguments.save_reading
    if target is not None:
        _require_free(target)
    try:
        log, answers = _answered(arguments)
    except InputError as error:
        if not (arguments.as_json and error.choices):
            raise
        refusal = Question(worded(error.template, as_flag), error.choices)
        return _json({"ok": False, "questions": _questions([refusal], arguments)}), 2
    groups = _groups(log, arguments.by)
    closing = []
    if answers is not None:
        closing.append(f"To read it so again: {arguments.line_with(answers)}")
    if target is not None:
        if log.source.questions:
            question = log.source.questions[0]
            raise InputError(
                f"A reading is saved only once it is settled. {question.text}", question.choices
            )
        save_reading(target, log.source)
        closing = [f"Saved the reading. For a later export pass {option('reading', str(target))}."]
    if arguments.as_json:
        return _json(_document(log, arguments) | ({"groups": groups} if groups else {})), 0
    return _text(log, os.path.basename(arguments.file), groups, closing), 0


def _require_free(target: Path) -> None:
    if target.exists() and not is_saved_reading(target):
        raise InputError(
            f"{option('save_reading')} {target} would overwrite a file that is no saved reading. "
            "Choose another name."
        )


def _answered(arguments: Arguments) -> tuple[Log, dict[str, Any] | None]:
    """The log; and the options of the last answer, if the user was asked."""
    asking = can_ask() and not (arguments.as_json or arguments.strict)
    answers = None
    while True:
        try:
            with waiting():
                now_doing("Reading the log")
                log = read_file(arguments.file, make_options(answers or arguments.table_options))
        except InputError as error:
            choice = ask(error.template, error.choices) if asking and error.choices else None
            if choice is None:
                raise
        else:
            questions = log.source.questions if asking else ()
            choice = ask(questions[0].text, questions[0].choices) if questions else None
            if choice is None:
                return log, answers
        answers = choice.options


def _groups(log: Log, by: list[str] | None) -> list[dict[str, Any]]:
    columns = by or ([COMPONENT] if log.source.has_components else [])
    if not columns:
        return []
    keys, group = group_systems(log, columns)
    masks = (group[log.system] == code for code in range(len(keys)))
    return [
        {
            "name": group_name(key),
            "units": log.total(log.closing & rows),
            "failures": log.total(log.failures * rows),
        }
        for key, rows in zip(keys, masks, strict=True)
    ]


def _text(log: Log, name: str, groups: list[dict[str, Any]], closing: list[str]) -> str:
    source = log.source
    head = first_systems(log, _ROWS_SHOWN)
    names = source.systems[:_ROWS_SHOWN] or [str(index + 1) for index in range(_ROWS_SHOWN)]
    table = as_columns(head, names)
    heads = [values[:_ROWS_SHOWN] for values in table.values()]
    rows = [list(map(_cell, row)) for row in zip(*heads, strict=True)]
    roles = [list(pair) for pair in telling.column_meanings(log).items()]
    sizes = [list(map(str, group.values())) for group in groups]
    sections = [
        questions_section(source.questions),
        Section("Columns", grids=[Grid(["Column", "What it does"], roles)]),
        Section("Contents", [*telling.contents(log), f"For example: {telling.one_history(log)}"]),
        Section("Groups", grids=[Grid(["Group", "Units", "Failures"], sizes)] if groups else []),
        Section("First rows, as read", grids=[Grid(list(table), rows)]),
        Section("Assumptions", source.assumptions or ["None were needed."]),
        Section("Next time", closing),
    ]
    heading = f"{name}: the {source.layout} layout, in which a row is {LAYOUTS[source.layout].row}."
    return render_sections(heading, sections, as_flag)


def _cell(value: object) -> str:
    if isinstance(value, np.floating):
        return "" if np.isnan(value) else number(value, 6)
    return str(value)[:30]


def _document(log: Log, arguments: Arguments) -> dict[str, object]:
    source = log.source
    columns = [
        {"name": name, "role": source.roles.get(name, "arranged"), "meaning": meaning}
        for name, meaning in telling.column_meanings(log).items()
    ]
    data = {
        "systems": log.total(log.closing),
        "failures": log.total(log.failures),
        "in_service": telling.in_service(log),
        "unit": source.unit,
        "layout": source.layout,
    }
    return {
        "ok": True,
        "questions": _questions(list(source.questions), arguments),
        "data": data,
        "columns": columns,
        "example": telling.one_history(log),
        "options": source.options,
        "assumptions": [worded(note, as_flag) for note in source.assumptions],
    }


def _questions(questions: list[Question], arguments: Arguments) -> list[dict[str, Any]]:
    records = as_records(questions)
    for choice in (choice for record in records for choice in record["choices"]):
        choice["command"] = arguments.line_with(choice["options"])
    return records


def _json(document: dict[str, object]) -> str:
    return json.dumps(document, allow_nan=False, indent=2, default=str)
