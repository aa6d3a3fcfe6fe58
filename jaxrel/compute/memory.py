"""A cache for what is worked out from arguments that cannot be its key."""

import functools
from collections.abc import Callable, Hashable
from typing import Any


def keeper(most: int) -> Callable[[Hashable], list[Any]]:
    """A function that gives each key a list of its own, empty at first. It keeps the latest."""
    return functools.lru_cache(maxsize=most)(lambda key: [])
