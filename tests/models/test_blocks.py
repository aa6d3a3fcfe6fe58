import jax
import numpy as np
import pytest

import jaxrel as jr
from jaxrel.compute.compiling import small_work
from jaxrel.compute.driving import driven_by_host
from jaxrel.fitting.loss import Loss, loss_in
from jaxrel.fitting.space import Space
from jaxrel.models.binding import bind
from jaxrel.models.blocks import blocks_of, stacks_of
from jaxrel.models.likelihood import compiled_log_likelihood

WEARING = jr.PowerLaw(1.7, 2.0)
MODELS = {
    "poisson": jr.Process(WEARING, covariates={"load": 0.3}),
    "frailty": jr.Process(WEARING, frailty=jr.GammaFrailty(0.4)),
    "kijima": jr.Process(WEARING, repair=jr.AgeReduction(0.4), pm=jr.AgeReduction(0.7)),
    "hidden": jr.Process(WEARING, repair=jr.BrownProschan(0.3)),
}


def uneven_log(seed):
    rng, rows = np.random.default_rng(seed), []
    for system in range(60):
        ages = np.cumsum(rng.exponential(size=rng.integers(1, 16)))
        kinds = [*rng.choice(["failure", "pm", "replace"], len(ages) - 1, p=[0.8, 0.1, 0.1]), "end"]
        rows += [(system, age, kind, system % 3) for age, kind in zip(ages, kinds, strict=True)]
    columns = zip(*rows, strict=True)
    return jr.Events.from_table(
        dict(zip(("system", "time", "event", "load"), columns, strict=True))
    )


@pytest.mark.parametrize("name", MODELS)
def test_the_blocks_likelihoods_add_up_to_the_logs(name):
    model, history = bind(MODELS[name], uneven_log(0))
    blocks = [block.history for block in blocks_of(history)]
    total = sum(float(compiled_log_likelihood(model, block)) for block in blocks)
    assert len(blocks) > 2
    assert total == pytest.approx(float(compiled_log_likelihood(model, history)), rel=1e-12)


def test_logs_of_other_sizes_have_blocks_of_one_shape():
    logs = [uneven_log(1), jr.Events.from_times([1.0, 2.0], end=3.0)]
    blocks = [block for log in logs for block in blocks_of(bind(WEARING, log)[1])]
    assert len({str(jax.tree.map(np.shape, block.history)) for block in blocks}) == 1


def test_the_hosts_loss_is_the_whole_logs_across_stacks_widths_and_calls():
    rng = np.random.default_rng(0)
    # Lives of 43 rows go two to a block, which takes two stacks. Those of 3 rows need fewer states.
    lengths = [43] * 36 + [3] * 60
    system = np.repeat(np.arange(len(lengths)), lengths)
    time = np.concatenate([np.cumsum(rng.exponential(size=length)) for length in lengths])
    log = jr.Events.from_table({"system": system, "time": time})
    model, history = bind(jr.Process(jr.PowerLaw(), repair=jr.BrownProschan()), log)
    stacks = stacks_of([block.history for block in blocks_of(history)])
    assert len(stacks) > len({stack.histories.width for stack in stacks}) > 1

    space = Space.of(model, history)
    points = rng.uniform(0.1, 0.9, (1100, space.size))
    with small_work(), driven_by_host():
        loss = Loss(space, history)
        values, parameters = loss.values(points), loss.parameters(points)
    probes = [0, 63, 64, 1023, 1024, 1099]
    whole = jax.jit(lambda z: (loss_in(space, history)(z), space.values(z)))
    expected = [whole(points[probe]) for probe in probes]
    np.testing.assert_allclose(values[probes], [value for value, _ in expected], rtol=1e-12)
    np.testing.assert_allclose(parameters[probes], [own for _, own in expected], rtol=1e-12)


@pytest.mark.parametrize(("rows_a_life", "is_cut"), [(20, True), (40, False)])
def test_a_large_log_with_hidden_repairs_is_cut_if_its_lives_are_short(rows_a_life, is_cut):
    rows = np.arange(20_000)
    log = jr.Events.from_table({"system": rows // rows_a_life, "time": 1.0 + rows % rows_a_life})
    blocks = blocks_of(bind(MODELS["hidden"], log)[1])
    assert (len(blocks) > 1) == is_cut
