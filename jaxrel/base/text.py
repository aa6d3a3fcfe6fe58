"""Sections of sentences and tables, as plain text."""

import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from jaxrel.base.errors import Wording, as_keyword, printable, worded

_WIDEST = 100


class Grid(NamedTuple):
    """A table of text."""

    header: list[str]
    rows: list[list[str]]


class Section(NamedTuple):
    title: str
    sentences: Sequence[str] = ()
    grids: Sequence[Grid] = ()


def render_sections(
    heading: str, sections: Iterable[Section], wording: Wording = as_keyword
) -> str:
    """A heading and its sections as plain text, wrapped if it goes to a terminal."""
    lines = [printable(heading)]
    width = sys.maxsize
    if sys.stdout.isatty():
        width = min(shutil.get_terminal_size((_WIDEST, 0)).columns, _WIDEST)
    for section in sections:
        if section.sentences or section.grids:
            lines += ["", section.title]
        for sentence in section.sentences:
            lines += textwrap.wrap(
                printable(worded(sentence, wording)),
                width,
                initial_indent="  ",
                subsequent_indent="    ",
                break_on_hyphens=False,
            )
        for grid in section.grids:
            lines += ["", *_table(grid)]
    return "\n".join(lines)


def _table(grid: Grid) -> list[str]:
    header, *rows = ([printable(cell) for cell in row] for row in (grid.header, *grid.rows))
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    ruled = [header, ["-" * width for width in widths], *rows]
    return ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in ruled]
