import threading
import time
import warnings

import jax
import numpy as np
import pytest

import jaxrel as jr
from jaxrel.base.machine import cores
from jaxrel.compute.threads import in_threads, on_one_thread


def test_worker_threads_inherit_jaxs_settings():
    with jax.enable_x64(False), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fits = jr.compare(
            {"a": jr.Constant(), "b": jr.Constant()}, jr.Events.from_times([1.0, 2.0])
        ).fits
    assert fits["b"].log_likelihood.dtype == np.float32


def test_the_workers_respect_a_cpu_quota(tmp_path, monkeypatch):
    from jaxrel.base import machine

    (tmp_path / "cpu.max").write_text("50000 100000\n")
    monkeypatch.setattr(machine, "_CGROUP", tmp_path)
    assert machine.cores() == 1


@pytest.mark.parametrize(
    ("context", "seen"),
    [
        (jax.disable_jit, lambda: jax.config.jax_disable_jit),
        (
            lambda: jax.set_mesh(jax.make_mesh((1,), ("x",))),
            lambda: not jax.sharding.get_abstract_mesh().empty,
        ),
    ],
)
def test_tasks_run_under_the_callers_context(context, seen):
    with context():
        assert all(in_threads(lambda _: seen(), range(4)))


def test_tasks_can_be_kept_on_the_callers_thread():
    with on_one_thread():
        assert set(in_threads(lambda _: threading.get_ident(), range(8))) == {threading.get_ident()}


def test_an_interruption_cancels_the_queue():
    started = []

    def task(index):
        started.append(index)
        if not index:
            raise KeyboardInterrupt
        time.sleep(0.5)

    with pytest.raises(KeyboardInterrupt):
        list(in_threads(task, range(100)))
    assert len(started) <= cores() + 1


@pytest.mark.parametrize("worth_a_thread", [0.0, np.inf])
def test_chunks_keep_their_order_on_threads_and_off_them(monkeypatch, worth_a_thread):
    monkeypatch.setattr("jaxrel.compute.batching._WORTH_A_THREAD", worth_a_thread)
    a, b, c = np.arange(3.0), np.arange(5.0), np.arange(7.0)
    for _ in range(2):  # the first run learns the pace
        grid = jr.sweep(lambda a, b, c: 100 * a + 10 * b + c, a=a, b=b, c=c, chunk_size=4)
        np.testing.assert_array_equal(grid.values, 100 * a[:, None, None] + 10 * b[:, None] + c)
