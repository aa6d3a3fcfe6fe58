"""A sign of life during a long wait at a terminal."""

import contextlib
import dataclasses
import sys
import threading
import time
from collections.abc import Iterator

_PATIENCE = 2.0  # seconds
_TICK = 0.2


@dataclasses.dataclass
class _State:
    doing: str = "Starting"


_state = _State()


def now_doing(what: str) -> None:
    _state.doing = what


@contextlib.contextmanager
def waiting() -> Iterator[None]:
    """After two seconds, keep one line on standard error that says what is going on; and clear it at the end."""
    done, start = threading.Event(), time.monotonic()

    def show() -> None:
        if done.wait(_PATIENCE):
            return
        while not done.is_set():
            print(f"\r\x1b[K{_state.doing}... {time.monotonic() - start:.0f} s", end="", file=sys.stderr, flush=True)
            done.wait(_TICK)
        print("\r\x1b[K", end="", file=sys.stderr, flush=True)

    watcher = threading.Thread(target=show if sys.stderr.isatty() else None, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()
