"""Work on several cores. One CPU device runs calls from several threads at once."""

import contextvars
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import TypeVar

import jax

from jaxrel.base.machine import cores
from jaxrel.compute.strategy import strategy_for, using
from jaxrel.compute.trees import is_traced

In = TypeVar("In")
Out = TypeVar("Out")

_QUEUED_A_THREAD = 8
# JAX keeps these for each thread, so a worker would otherwise run with their defaults.
_SETTINGS = [setting for setting in vars(jax).values() if callable(setting) and hasattr(type(setting), "value")]


def in_threads(function: Callable[[In], Out], tasks: Iterable[In]) -> Iterator[Out]:
    """`map`, in order, on every core and with the caller's JAX settings."""
    strategy = strategy_for()
    threads = 1 if jax.device_count() > 1 or strategy.vectorise else cores()
    if threads == 1 or is_traced():
        yield from map(function, tasks)
        return
    settings = [(setting, setting.value) for setting in _SETTINGS]

    def run(task: In) -> Out:
        with ExitStack() as stack, using(strategy):
            for setting, value in settings:
                if setting.value != value:
                    stack.enter_context(setting(value))
            return function(task)

    pending: deque[Future[Out]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        for task in tasks:
            pending.append(pool.submit(contextvars.copy_context().run, run, task))
            if len(pending) > _QUEUED_A_THREAD * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
