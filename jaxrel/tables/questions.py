"""What the reader asks when a table can be read in several ways."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

from jaxrel.base.errors import Choice, InputError, choice_lines, worded
from jaxrel.base.text import Section

MOST_CHOICES = 6


@dataclasses.dataclass(frozen=True)
class Question:
    """A doubt about a table that was read. The last of the `choices` keeps that reading."""

    text: str
    choices: tuple[Choice, ...]

    @property
    def sentences(self) -> list[str]:
        """The doubt and then each choice, with their options still to be worded."""
        return [self.text, *choice_lines(self.choices)]

    def as_refusal(self) -> InputError:
        return InputError(self.text, self.choices)

    def __str__(self) -> str:
        return worded("\n".join(self.sentences))


def questions_section(questions: Sequence[Question]) -> Section:
    sentences = [sentence for question in questions for sentence in question.sentences]
    assumed = "the last of these" if any(each.choices[1:] for each in questions) else "that reading"
    closing = [f"Until that is answered, all that follows assumes {assumed}."]
    return Section("A question about the log", sentences + closing if sentences else [])


def as_records(questions: Iterable[Question]) -> list[dict[str, Any]]:
    """The questions as JSON holds them."""
    return [dataclasses.asdict(question) for question in questions]
