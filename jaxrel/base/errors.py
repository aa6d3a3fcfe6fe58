"""The one error and the one warning that jaxrel raises."""

import unicodedata
import warnings
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the cause and the place."""


class JaxrelWarning(UserWarning):
    """A result that should not be taken at face value."""


def warn(message: str) -> None:
    warnings.warn(message, JaxrelWarning, stacklevel=3)


def printable(text: object) -> str:
    """Replace control and direction characters, so that a name from a file cannot steer a terminal."""
    return "".join(" " if unicodedata.category(c) in ("Cc", "Cf", "Cs", "Zl", "Zp") else c for c in str(text))


def listing(values: Iterable[Any], limit: int = 12) -> str:
    """Quote the first few values of a collection for a message."""
    items = [f"`{printable(str(value)[:40])}`" if str(value) else "a blank" for value in values]
    rest = f" and {len(items) - limit} more" if len(items) > limit else ""
    return ", ".join(items[:limit]) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")
