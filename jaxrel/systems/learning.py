"""Learning a rule for a system, beside the best simple one."""

import functools
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from jaxrel.base.arrays import Real, require, require_count
from jaxrel.base.display import number
from jaxrel.compute.derivatives import on_host
from jaxrel.compute.status import Result, Status, warn_if_failed
from jaxrel.compute.trees import floats_to_arrays
from jaxrel.numerics.minimize import Optimizer
from jaxrel.numerics.training import trained
from jaxrel.systems.costing import SystemCost, compiled_cost, require_system
from jaxrel.systems.lessons import first_lessons
from jaxrel.systems.parts import System
from jaxrel.systems.rules import (
    NeuralSystemRule,
    SystemRule,
    ThresholdRule,
)
from jaxrel.systems.thresholds import tuned_thresholds

_LEARNING_RATE = 1e-2
# Actor and critic chase each other. With Adam's usual 0.9 they overshoot, and settle worse.
_MOMENTUM = 0.6
_STATES = 128
_FRESH_PATHS = 8192
_FADED = 0.012  # costs are summed until the discount has brought them down to this share
_LONGEST_HORIZON = 500


class LearnedSystemRule(Result):
    """The cheaper of a trained `network` and the best `thresholds`, as `rule`.

    `cost` and `stderr` are that rule's, over `horizon` steps of fresh paths. `network_cost` and
    `thresholds_cost` are those of the two. `trace` is the critic's mean value at each step.

    >>> part = jr.Part(jr.Grades([[0.9, 0.1], [0, 1]]), cost_replace=50.0, cost_inspect=5.0)
    >>> system = jr.System([part], cost_down=750.0, discount=0.8)
    >>> learned = jr.learn_system_rule(jax.random.key(0), system, steps=50)
    >>> learned.advise(actions=[[2]], readings=[[1]]).tolist()
    [1]
    """

    network: NeuralSystemRule
    thresholds: ThresholdRule
    network_cost: SystemCost
    thresholds_cost: SystemCost
    trace: Float[Array, " steps"]
    status: Int[Array, ""]
    horizon: int = eqx.field(static=True)

    status_messages = SystemCost.status_messages | {Status.CONVERGED: "Learned a rule."}

    @property
    def better(self) -> bool:
        """Whether the network beats the thresholds."""
        return float(self.network_cost.mean) < float(self.thresholds_cost.mean)

    @property
    def rule(self) -> SystemRule:
        return self.network if self.better else self.thresholds

    @property
    def cost(self) -> Real:
        return (self.network_cost if self.better else self.thresholds_cost).mean

    @property
    def stderr(self) -> Real:
        return (self.network_cost if self.better else self.thresholds_cost).stderr

    @property
    def saving(self) -> Real:
        """The share of the thresholds' cost that the rule saves."""
        return 1 - self.cost / self.thresholds_cost.mean if self.better else 0.0

    def advise(self, actions: Any = (), readings: Any = ()) -> Int[Array, " parts"]:
        """What to do now, after these actions and readings. See `System.chances`."""
        return self.rule.act(self.network.system.chances(actions, readings))

    def explain_status(self, status: Status) -> str:
        if status != Status.CONVERGED:
            return self.status_messages[status]
        simple = f"the best thresholds, which cost {number(self.thresholds_cost.mean, 4)}"
        if self.better:
            return f"The learned rule costs {self.saving:.1%} less than {simple}."
        return f"The network does not beat {simple}. So those are the rule."

    def table_columns(self) -> dict[str, Any]:
        both = (self.network_cost, self.thresholds_cost)
        columns = {name: [getattr(c, name) for c in both] for name in ("mean", "stderr", "down")}
        return {"rule": ["network", "thresholds"]} | columns


@on_host
def learn_system_rule(
    key: PRNGKeyArray,
    system: System,
    *,
    optimizer: Optimizer = None,
    steps: int = 3000,
    horizon: int | None = None,
    progress: bool | None = None,
) -> LearnedSystemRule:
    """Tune the best thresholds, train a network by so many `steps` of Adam, and compare them.

    The network lowers the discounted cost of all the future. Both are priced over `horizon` steps,
    by default until the discount has left about 1%. `optimizer` is any of Optax's.

    >>> part = jr.Part(jr.Grades([[0.9, 0.1], [0, 1]]), cost_replace=50.0, cost_inspect=5.0)
    >>> system = jr.System([part], cost_down=750.0, discount=0.8)
    >>> learned = jr.learn_system_rule(jax.random.key(0), system, steps=50)
    >>> bool(learned.cost <= learned.thresholds_cost.mean)
    True
    """
    require_system(system)
    require("discount", system.discount, 0.0, 1.0, strict=True)
    require_count("steps", steps)
    if horizon is None:
        horizon = min(math.ceil(math.log(_FADED, float(system.discount))), _LONGEST_HORIZON)
    require_count("horizon", horizon)
    tuning_key, start_key, training_key, fresh_key = jax.random.split(key, 4)
    thresholds = tuned_thresholds(tuning_key, system, horizon)
    thresholds_cost = compiled_cost(fresh_key, thresholds, system, horizon, _FRESH_PATHS)

    typical_cost = float(thresholds_cost.mean * (1 - system.discount)) or 1.0
    rng = np.random.default_rng(np.asarray(jax.random.key_data(start_key)))
    task = first_lessons(rng, system, typical_cost)
    # Single precision trains twice as fast.
    quick = _in_precision(task, jnp.float32)
    states = jnp.broadcast_to(quick.actor.system.start, (_STATES, *system.start.shape))
    optimizer = optimizer or _default_optimizer(steps)
    z, trace = trained(training_key, quick, quick.parameters(), states, optimizer, steps, progress)
    network = task.actor_at(_in_precision(z, float))
    network_cost = compiled_cost(fresh_key, network, system, horizon, _FRESH_PATHS)
    costs = (network_cost, thresholds_cost)
    learned = LearnedSystemRule(network, thresholds, *costs, trace, costs[1].status, horizon)
    return warn_if_failed(learned)


def _in_precision(tree: PyTree, dtype: Any) -> PyTree:
    return jax.tree.map(lambda leaf: np.asarray(leaf, dtype), floats_to_arrays(tree))


@functools.cache
def _default_optimizer(steps: int) -> optax.GradientTransformation:
    rates = optax.cosine_decay_schedule(_LEARNING_RATE, steps, alpha=0.02)
    return optax.adam(rates, b1=_MOMENTUM, b2=0.99)
