"""A sign of life during a long wait at a terminal."""

import contextlib
import dataclasses
import sys
import threading
import time
from collections.abc import Iterator

_PATIENCE = 2.0  # seconds
_TICK = 0.2
_CLEAR_LINE = "\r\x1b[K"


@dataclasses.dataclass
class _State:
    doing: str = "Starting"


_state = _State()


def now_doing(what: str) -> None:
    _state.doing = what


@contextlib.contextmanager
def waiting() -> Iterator[None]:
    """From two seconds in until the end, say what is going on in one line on standard error."""
    done = threading.Event()
    start = time.monotonic()

    def show() -> None:
        if done.wait(_PATIENCE):
            return
        while not done.is_set():
            status = f"{_state.doing}... {time.monotonic() - start:.0f} s"
            print(_CLEAR_LINE + status, end="", file=sys.stderr, flush=True)
            done.wait(_TICK)
        print(_CLEAR_LINE, end="", file=sys.stderr, flush=True)

    watcher = threading.Thread(target=show if sys.stderr.isatty() else None, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()
