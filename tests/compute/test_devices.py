import os
import socket
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.distributions import Gamma

import jaxrel as jr
from jaxrel.compute import strategy
from jaxrel.numerics.linear import solve
from jaxrel.numerics.special import linear_recurrence
from jaxrel.systems.lessons import first_lessons

PROGRAM = """
import sys, jaxrel as jr, jax, numpy as np
if len(sys.argv) > 2:
    address = "127.0.0.1:" + sys.argv[2]
    options = {"coordinator_bind_address": address, "cluster_detection_method": "deactivate"}
    jax.distributed.initialize(address, 2, int(sys.argv[3]), **options)
model = jr.PowerLaw(2.0, 1.0)
cost = lambda a: jr.optimize(jr.PeriodicReplacement(a, 10.0), model).cost
grid = jr.sweep(cost, a=np.arange(1.0, 12))
np.save(sys.argv[1], np.append(grid.values, jax.device_count()))
"""


def launch(*arguments, **environment):
    environment = os.environ | {"JAX_PLATFORMS": "cpu"} | environment
    return subprocess.Popen([sys.executable, "-c", PROGRAM, *map(str, arguments)], env=environment)


def check(process, path, devices):
    try:
        assert process.wait(200) == 0
    finally:
        process.kill()
    np.testing.assert_allclose(
        np.load(path), [*2 * np.sqrt(10 * np.arange(1.0, 12)), devices], rtol=1e-13
    )


def test_several_devices(tmp_path):
    check(launch(tmp_path / "out.npy", JAX_NUM_CPU_DEVICES="4"), tmp_path / "out.npy", 4)


def test_two_processes(tmp_path):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    processes = [launch(tmp_path / f"{rank}.npy", port, rank) for rank in (0, 1)]
    try:
        for rank, process in enumerate(processes):
            check(process, tmp_path / f"{rank}.npy", 2)
    finally:
        for process in processes:
            process.kill()


def draws(times, method):
    model = jr.Constant(Gamma(1.0, 1.0)) + jr.Erlang2()
    belief = jr.sample(
        jax.random.key(0), model, jr.Events.from_times(times), draws=25, warmup=25, method=method
    )
    return belief.samples


WORK = {
    "fit": lambda t: (
        jr.fit(jr.Process(jr.PowerLaw(), jr.AgeReduction()), jr.Events.from_times(t)).aic
    ),
    "em": lambda t: (
        jr.fit(jr.Process(jr.PowerLaw(), jr.BrownProschan()), jr.Events.from_times(t)).aic
    ),
    "sweep of optima": lambda t: (
        jr.sweep(
            lambda a: jr.optimize(jr.PeriodicReplacement(a, 9.0), jr.PowerLaw(2.0, 1.0)), a=t
        ).values.cost
    ),
    "nuts": lambda t: draws(t, "nuts"),
    "gibbs": lambda t: draws(t, "gibbs"),
    "fits of each": lambda t: jr.fit_each(jr.PowerLaw(), jr.Events.from_times(t)).aic,
    "plan": lambda t: (
        jr.plan_fleet(jr.AgeReplacement(t[3], 1.0), jr.PowerLaw(2.0, 9.0), LOG, 9.0, 3.0).cost
    ),
    "simulated plan": lambda t: (
        jr.plan_fleet(jr.PeriodicService(t[3], 1.0), KIJIMA, LOG, 2.0, 1.0).cost
    ),
    "rule": lambda t: jax.grad(lambda limit: rule_cost(limit).mean)(t[0]),
    "wear": lambda t: jr.fit(jr.GammaWear(scale=t[0]), jr.read_readings("example:liners")).aic,
    "inspection": lambda t: jr.InspectAndReplace(1.0, 20.0, 100.0, 10.0).cost(
        jr.WienerWear(t[0], 0.5), interval=1.0, threshold=7.0
    ),
    "system": lambda t: system_training(t[3]),
}
LOG, KIJIMA = (
    jr.Events.from_times([0.5], end=1.0),
    jr.Process(jr.PowerLaw(2.0, 1.0), jr.AgeReduction(0.3)),
)
ACCELERATOR = strategy.accelerator(2**32)
TIMES = np.array([1.0, 2.2, 2.9, 4.1, 4.6, 5.9, 6.3, 7.0])


def system_training(cost_down):
    """One step's gradient, and the price of the network."""
    key = jax.random.key(0)
    part = jr.Part(jr.Grades([[0.9, 0.1], [0, 1]]), 5.0, 1.0)
    system = jr.System([part] * 2, cost_down=cost_down, discount=0.8)
    task = first_lessons(np.random.default_rng(0), system, 1.0)
    states = jnp.asarray(system.start)[None]
    slopes = jax.grad(lambda z: task.lesson(key, z, states, jnp.zeros(())).loss)(task.parameters())
    return slopes["net"].values, jr.system_cost(key, task.actor, system, paths=2).mean


def rule_cost(limit):
    return jr.rule_cost(
        jax.random.key(0),
        jr.VirtualAgeLimit(limit),
        KIJIMA,
        cost_repair=1,
        cost_replace=2,
        paths=512,
    )


@pytest.mark.parametrize("name", WORK)
def test_the_accelerators_branches_lower_for_cuda(name):
    with strategy.using(ACCELERATOR):
        exported = jax.export.export(jax.jit(WORK[name]), platforms=["cuda"])(TIMES)
    assert exported.platforms == ("cuda",)
    assert "callback" not in exported.mlir_module()


@pytest.mark.parametrize("name", ["fit", "em", "sweep of optima", "fits of each", "plan", "rule"])
def test_the_accelerators_branches_give_the_cpus_answers(name):
    with strategy.using(ACCELERATOR):
        theirs = WORK[name](TIMES)
    np.testing.assert_allclose(theirs, WORK[name](TIMES), rtol=1e-7)


def test_the_strategies_differ_and_chunks_grow_with_memory():
    def program(chosen):
        with strategy.using(chosen):
            return str(jax.make_jaxpr(lambda x: linear_recurrence(x, x))(TIMES))

    assert "scan" in program(strategy.CPU) and "scan" not in program(ACCELERATOR)
    assert strategy.strategy_for(jnp.ones(2)) == strategy.CPU
    assert (
        strategy.accelerator(2**34).chunk_limit(64, 100) // 4
        == ACCELERATOR.chunk_limit(64, 100)
        > 4096
    )


def test_batches_of_solves_at_once_do_not_hang():
    matrices = np.random.default_rng(0).random((4, 64, 33, 33)) + 33 * np.eye(33)
    several = jax.jit(lambda stacks: [jax.vmap(solve)(stack, stack @ stack) for stack in stacks])
    for _ in range(20):
        np.testing.assert_allclose(several(matrices), matrices)
