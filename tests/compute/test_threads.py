import warnings

import jax
import numpy as np

import jaxrel as jr


def test_worker_threads_inherit_jaxs_settings():
    with jax.enable_x64(False), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fits = jr.compare({"a": jr.Constant(), "b": jr.Constant()}, jr.Events.from_times([1.0, 2.0])).fits
    assert fits["b"].log_likelihood.dtype == np.float32


def test_the_workers_respect_a_cpu_quota(tmp_path, monkeypatch):
    from jaxrel.base import machine

    (tmp_path / "cpu.max").write_text("50000 100000\n")
    monkeypatch.setattr(machine, "_CGROUP", tmp_path)
    assert machine.cores() == 1
