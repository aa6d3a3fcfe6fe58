"""Putting a table's questions to the user. This imports no JAX."""

import sys
from collections.abc import Sequence

from jaxrel.base.errors import Choice, InputError, printable, without_options, worded
from jaxrel.command.flags import Arguments, as_flag


def refusal_text(error: InputError, arguments: Arguments) -> str:
    """The cause, and a line to copy for each choice."""
    lines = [f"Error: {printable(worded(error.template, as_flag))}"]
    for number, choice in enumerate(error.choices, 1):
        lines += ["", f"  {number}. {printable(choice.meaning)}"]
        lines.append(f"     {printable(arguments.line_with(choice.options))}")
    return "\n".join(lines)


def can_ask() -> bool:
    return sys.stdin is not None and sys.stdin.isatty() and sys.stdout.isatty()


def ask(text: str, choices: Sequence[Choice]) -> Choice | None:
    """The user's choice; `None` if they make none."""
    print(printable(without_options(text)))
    for number, choice in enumerate(choices, 1):
        print(f"  {number}. {printable(choice.meaning)}")
    numbered = {str(number): choice for number, choice in enumerate(choices, 1)}
    while True:
        try:
            answer = input(
                f"Which is right? Type {', '.join(numbered)}, or Enter for none: "
            ).strip()
        except EOFError:
            answer = ""
        if not answer or answer in numbered:
            print()
            return numbered.get(answer)
