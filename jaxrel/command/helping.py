"""The text of `--help`: every flag whole, by topic, with its value named in plain words."""

import inspect
import textwrap
from collections.abc import Sequence
from pathlib import Path

from jaxrel.command.flags import Flag, Topic, as_flag

_FILE = "A CSV, TSV, xlsx or Parquet log; or example:fleet or example:pump."
_VALUE_WORDS: dict[object, str] = {bool: "", float: "NUMBER", int: "COUNT", Path: "FILE"}
_INDENT = 28  # of the explanations


def help_text(command: str, summary: str, topics: Sequence[Topic], width: int) -> str:
    lines = [f"Usage: jaxrel {command} FILE [OPTIONS]"]
    for paragraph in inspect.cleandoc(summary).split("\n\n"):
        lines += ["", *textwrap.wrap(paragraph, width)]
    lines += ["", *_entry("FILE", _FILE, width), *_entry("--help", "Show this help.", width)]
    for topic in topics:
        lines += ["", f"{topic.title}:"]
        for flag in topic.flags:
            lines += _entry(_as_typed(flag), flag.help, width)
    return "\n".join(lines)


def _as_typed(flag: Flag) -> str:
    spelling = (flag.spelling or as_flag(flag.name)).replace("/", ", ")
    return f"{spelling} {flag.shown_as or _VALUE_WORDS.get(flag.kind, 'TEXT')}".rstrip()


def _entry(term: str, explanation: str, width: int) -> list[str]:
    """A long term gets a line to itself."""
    margin = " " * _INDENT
    first, *rest = textwrap.wrap(
        explanation, width, initial_indent=margin, subsequent_indent=margin, break_on_hyphens=False
    )
    term = f"  {term}  "
    if len(term) > _INDENT:
        return [term.rstrip(), first, *rest]
    return [term + first[len(term) :], *rest]
