"""The one error and the one warning that jaxrel raises."""

import warnings


class InputError(ValueError):
    """Bad input. The message names the cause and the place."""


class JaxrelWarning(UserWarning):
    """A result that should not be taken at face value."""


def warn(message: str) -> None:
    warnings.warn(message, JaxrelWarning, stacklevel=3)


def listing(values: object, limit: int = 12) -> str:
    """Quote the first few values of a collection for a message."""
    items = [f"`{str(value)[:40]}`" for value in values]  # type: ignore[attr-defined]
    rest = f" and {len(items) - limit} more" if len(items) > limit else ""
    return ", ".join(items[:limit]) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")
