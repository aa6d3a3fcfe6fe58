"""Work on several cores. One CPU device runs calls from several threads at once."""

import contextlib
import contextvars
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar, cast

import jax

from jaxrel.base.context import holding
from jaxrel.base.machine import cores
from jaxrel.base.stack import with_room
from jaxrel.compute.strategy import jax_settings, strategy_for, using
from jaxrel.compute.trees import is_being_transformed

In = TypeVar("In")
Out = TypeVar("Out")

_QUEUED_A_THREAD = 8
_one_thread = contextvars.ContextVar("one_thread", default=False)


def on_one_thread(wanted: bool = True) -> contextlib.AbstractContextManager[None]:
    """Keep `in_threads` on the caller's. Tasks that mostly run Python only slow one another."""
    return holding(_one_thread, wanted)


def in_threads(function: Callable[[In], Out], tasks: Iterable[In]) -> Iterator[Out]:
    """`map`, in order, on every core.

    JAX's tracers and its context managers belong to one thread. Under either, the work stays on it.
    """
    strategy = strategy_for()
    threads = 1 if jax.device_count() > 1 or strategy.vectorise else cores()
    if threads == 1 or _one_thread.get() or is_being_transformed():
        yield from map(function, tasks)
        return

    def run(task: In) -> Out:
        with using(strategy):
            return with_room(lambda: function(task))

    pending: deque[Future[Out]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        if pool.submit(jax_settings).result() != jax_settings():
            yield from map(function, tasks)
            return
        for task in tasks:
            pending.append(pool.submit(contextvars.copy_context().run, run, task))
            if len(pending) > _QUEUED_A_THREAD * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def together(first: Callable[[], In], second: Callable[[], Out]) -> tuple[In, Out]:
    """The results of two jobs, done side by side. If both fail, the error is that of the first."""
    jobs: list[Callable[[], In | Out]] = [first, second]
    return cast(tuple[In, Out], tuple(in_threads(lambda job: job(), jobs)))
