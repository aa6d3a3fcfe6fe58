"""The one error and the one warning that jaxrel raises, and how a message names an option."""

import re
import sys
import unicodedata
import warnings
from collections.abc import Callable, Iterable
from types import FrameType
from typing import TypeAlias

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


class InputError(ValueError):
    """Bad input. The message names the cause and the place; `options`, the arguments involved.

    >>> try:
    ...     jr.PeriodicReplacement(cost_repair=-1.0, cost_replace=5.0)
    ... except jr.InputError as error:
    ...     print(error.options)
    ('cost_repair',)
    """

    def __init__(self, message: str) -> None:
        super().__init__(worded(message))
        self.template = message
        self.options = tuple(dict.fromkeys(match[1] for match in _MENTION.finditer(message)))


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


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")
