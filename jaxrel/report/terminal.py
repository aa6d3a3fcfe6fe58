"""An analysis as plain text."""

import io
import shutil
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from jaxrel.base.errors import printable
from jaxrel.report.story import tell

if TYPE_CHECKING:
    from jaxrel.report.findings import Analysis


def _text(value: str) -> Text:
    """`Text` is never read as markup."""
    return Text(printable(value))


def render_text(analysis: "Analysis") -> str:
    story, buffer = tell(analysis), io.StringIO()
    console = Console(file=buffer, width=min(shutil.get_terminal_size((100, 0)).columns, 100), force_jupyter=False)

    def section(title: str, sentences: list[str], *tables: list[list[str]]) -> None:
        if sentences or tables:
            console.print(f"\n{title}")
        for sentence in sentences:
            console.print(_text(f"  {sentence}"), soft_wrap=True)
        for header, *rows in tables:
            table = Table(*header, box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 2), safe_box=True)
            for row in rows:
                table.add_row(*map(_text, row))
            if rows:
                console.print("", table)

    console.print(_text(f"{analysis.title}: {story.data}"), soft_wrap=True)
    section("Recommendation" if analysis.advice else "Finding", story.lead)
    section("Evidence", story.evidence, story.models, story.parameters)
    section("Assumptions", analysis.assumptions)
    section("Warnings", analysis.warnings)
    return "\n".join(line.rstrip() for line in buffer.getvalue().replace("─", "-").splitlines())
