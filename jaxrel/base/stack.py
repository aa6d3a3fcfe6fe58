"""Room on Python's stack for the deep calls of tracing and lowering.

CPython keeps its frames in chunks of 16 kB. It maps one from the system whenever a call crosses
the end of another, and unmaps it on the return. One analysis would do so some 30,000 times.
"""

from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")

# A chunk's size is a power of two, so a frame just over one leaves as much again for its callees.
_FRAME_SLOTS = 2**15


def with_room(job: Callable[[], Result]) -> Result:
    """`job()`, with all of its frames in one chunk."""
    return job()


with_room.__code__ = with_room.__code__.replace(co_stacksize=_FRAME_SLOTS)
