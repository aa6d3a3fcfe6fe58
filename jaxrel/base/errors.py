"""The one error and the one warning that jaxrel raises, and how a message names an option."""

import dataclasses
import re
import sys
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Sequence
from types import FrameType
from typing import Any, TypeAlias

# A message names an option between private-use characters, so that Python and the command can
# each word it their way.
_OPEN, _EQUALS, _CLOSE = "\ue000", "\ue001", "\ue002"
_MENTION = re.compile(f"{_OPEN}([^{_EQUALS}{_CLOSE}]*)(?:{_EQUALS}([^{_CLOSE}]*))?{_CLOSE}")
_UNPRINTABLE = ("Cc", "Cf", "Co", "Cs", "Zl", "Zp")
_LIBRARIES = ("jaxrel", "equinox", "jax")

# From an option's name, and the `repr` of a suggested value if there is one, to its wording.
Wording: TypeAlias = Callable[[str, str | None], str]


def option(name: str, value: object = None) -> str:
    """A mention of an option, for use within a message."""
    suggested = "" if value is None else _EQUALS + repr(value)
    return _OPEN + name + suggested + _CLOSE


def as_keyword(name: str, value: str | None) -> str:
    return f"`{name}`" if value is None else f"`{name}={value}`"


def worded(message: str, wording: Wording = as_keyword) -> str:
    """The message with each mention of an option spelled out."""
    return _MENTION.sub(lambda match: wording(match[1], match[2]), message)


def without_options(message: str) -> str:
    """The sentences of a message that mention no option, for a reader who runs nothing."""
    sentences = re.split(r"(?<=\.) (?=[A-Z])", message)
    return " ".join(sentence for sentence in sentences if not _MENTION.search(sentence))


@dataclasses.dataclass(frozen=True)
class Choice:
    """One way to read a table: its `meaning`, and the `options` of `read_events` that give it."""

    meaning: str
    options: dict[str, Any]

    @property
    def mentions(self) -> str:
        """A frame among the options is only named."""
        plain = str | int | float | list | dict
        return " ".join(
            option(n, v if isinstance(v, plain) else None) for n, v in self.options.items()
        )


def choice_lines(choices: Sequence[Choice]) -> list[str]:
    return [f"{n}. {choice.meaning} Pass {choice.mentions}." for n, choice in enumerate(choices, 1)]


class InputError(ValueError):
    """Bad input. The message names the cause and the place; `options`, the arguments involved.

    Where a table can be read in several ways, `choices` lists them, as a question's do.

    >>> try:
    ...     jr.PeriodicReplacement(cost_repair=-1.0, cost_replace=5.0)
    ... except jr.InputError as error:
    ...     print(error.options)
    ('cost_repair',)
    """

    def __init__(self, message: str, choices: Sequence[Choice] = ()) -> None:
        whole = "\n".join([message, *choice_lines(choices)])
        super().__init__(worded(whole))
        self.template = message
        self.choices = tuple(choices)
        self.options = tuple(dict.fromkeys(match[1] for match in _MENTION.finditer(whole)))


class JaxrelWarning(UserWarning):
    """A result that should not be taken at face value. To make each one an error:

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", jr.JaxrelWarning)
    """


def warn(message: str) -> None:
    """Warn at the line of the user's own code that led here, however deep the call has gone."""
    frame = sys._getframe()
    while frame.f_back is not None and _in_library(frame):
        frame = frame.f_back
    file = frame.f_code.co_filename
    module = frame.f_globals.get("__name__")
    # With no registry, a second failure on one line is reported too.
    warnings.warn_explicit(worded(message), JaxrelWarning, file, frame.f_lineno, module)


def _in_library(frame: FrameType) -> bool:
    return frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES


def printable(text: object) -> str:
    """Blank out control and direction characters, with which a file could steer a terminal."""
    return "".join(" " if unicodedata.category(c) in _UNPRINTABLE else c for c in str(text))


def listing(values: Iterable[object], limit: int = 12) -> str:
    """Quote the first few values of a collection for a message."""
    items = [f"`{printable(str(value)[:40])}`" if str(value) else "a blank" for value in values]
    rest = f" and {len(items) - limit} more" if len(items) > limit else ""
    return ", ".join(items[:limit]) + rest


def quoted(value: object) -> str:
    return listing([value])


def places(line_word: str, lines: Iterable[int], limit: int = 8) -> str:
    """Such as "lines 3, 8 and 2 more"."""
    numbers = [str(line) for line in lines]
    rest = f" and {len(numbers) - limit:,} more" if len(numbers) > limit else ""
    plural = "" if len(numbers) == 1 else "s"
    return f"{line_word.lower()}{plural} {', '.join(numbers[:limit])}{rest}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")
