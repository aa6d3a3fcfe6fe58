"""The cost of a rule for a system, by simulating the chances of its parts' grades."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxrel.base.arrays import require_count
from jaxrel.base.errors import InputError
from jaxrel.compute.compiling import compiled
from jaxrel.compute.status import Result, Status, warn_if_failed
from jaxrel.compute.trees import frozen
from jaxrel.systems.parts import INSPECT, WAIT, System
from jaxrel.systems.rules import SystemRule

_PATHS_A_BLOCK = 256


class SystemCost(Result):
    """A rule's discounted cost: its `mean` and `stderr`; and the share of steps that are `down`.

    >>> part = jr.Part(jr.Grades([[0.5, 0.5], [0, 1]]), cost_replace=50.0, cost_inspect=5.0)
    >>> system = jr.System([part], cost_down=8.0, discount=0.5)
    >>> never = jr.ThresholdRule(jnp.zeros((1, 2)), inspect=1.0, replace=1.0)
    >>> isinstance(jr.system_cost(jax.random.key(0), never, system, steps=2), jr.SystemCost)
    True
    """

    mean: Float[Array, ""]
    stderr: Float[Array, ""]
    down: Float[Array, ""]
    status: Int[Array, ""]

    status_messages = {
        Status.CONVERGED: "Priced the rule.",
        Status.INVALID: "The rule gave an action other than 0, 1 or 2, or a cost is not a number.",
    }

    def table_columns(self) -> dict[str, Any]:
        return {"mean": self.mean, "stderr": self.stderr, "down": self.down}


def system_cost(
    key: PRNGKeyArray, rule: SystemRule, system: System, *, steps: int = 20, paths: int = 8192
) -> SystemCost:
    """The expected cost of following a rule for so many `steps`, from so many `paths`.

    Only the readings are drawn. The mean has derivatives in the costs and in every chance, with the
    rule's answer to each history of readings held.

    >>> part = jr.Part(jr.Grades([[0.5, 0.5], [0, 1]]), cost_replace=50.0, cost_inspect=5.0)
    >>> system = jr.System([part], cost_down=8.0, discount=0.5)
    >>> never = jr.ThresholdRule(jnp.zeros((1, 2)), inspect=1.0, replace=1.0)
    >>> float(jr.system_cost(jax.random.key(0), never, system, steps=2).mean)
    2.0
    """
    require_system(system)
    require_count("steps", steps)
    require_count("paths", paths, 2)
    return warn_if_failed(compiled_cost(key, as_rule(rule), system, int(steps), int(paths)))


def as_rule(given: object) -> SystemRule:
    """A rule, or that of a result that holds one."""
    rule = getattr(given, "rule", given)
    if not isinstance(rule, SystemRule):
        raise InputError(f"`rule` must be a `SystemRule`, not {type(given).__name__}.")
    return rule


def require_system(system: object) -> None:
    if not isinstance(system, System):
        raise InputError(f"`system` must be a `System`, not {type(system).__name__}.")


def drawn_outcomes(
    key: PRNGKeyArray, actions: Int[Array, " parts"], odds: Float[Array, "parts outcomes"]
) -> Float[Array, "parts outcomes"]:
    """1 for the outcome that each part has, and 0 for the others."""
    totals = jnp.cumsum(frozen(odds[:, INSPECT:]), axis=1)
    drawn = jax.random.uniform(key, (len(odds), 1), jnp.float32) * totals[:, -1:]
    results = jnp.sum(totals[:, :-1] <= drawn, axis=1)
    outcome = actions + (actions == INSPECT) * results
    return jax.nn.one_hot(outcome, odds.shape[1], dtype=odds.dtype)


class _Path(NamedTuple):
    """Step by step."""

    cost: Float[Array, " steps"]
    down: Float[Array, " steps"]
    weight: Float[Array, " steps"]  # 1, with the derivative of the readings' likelihood so far
    failed: Float[Array, "steps parts"]
    actions: Int[Array, "steps parts"]


def _path(key: PRNGKeyArray, rule: SystemRule, system: System, steps: int) -> _Path:
    def step(last: tuple[Array, Array], key: PRNGKeyArray) -> tuple[tuple[Array, Array], _Path]:
        chances, weight = last
        actions = jnp.asarray(rule.act(frozen(chances)))
        if actions.shape != chances.shape[:1]:
            raise InputError(f"`act` must give {len(chances)} actions, not shape {actions.shape}.")
        taken = actions[:, None] == np.arange(3)
        down = system.chance_down(chances[:, -1])
        cost = system.cost_down * down + jnp.sum(taken * system.action_costs)
        cost += system.cost_setup * jnp.any(actions != WAIT)
        cost = jnp.where(taken.any(axis=1).all(), cost, jnp.nan)
        after, odds = system.outcomes(chances)
        happened = drawn_outcomes(key, actions.astype(int), odds)
        likelihoods = jnp.sum(happened * odds, axis=1)
        later = weight * (1 + jnp.sum((likelihoods - frozen(likelihoods)) / frozen(likelihoods)))
        noted = _Path(cost, down, weight, chances[:, -1], actions)
        return (jnp.sum(happened[..., None] * after, axis=1), later), noted

    first = (jnp.asarray(system.start), jnp.ones((), system.start.dtype))
    return jax.lax.scan(step, first, jax.random.split(key, steps))[1]


def estimate(
    key: PRNGKeyArray, rule: SystemRule, system: System, steps: int, paths: int
) -> SystemCost:
    keys = jax.random.split(key, paths)
    cost, down, weight, *_ = jax.lax.map(
        lambda key: _path(key, rule, system, steps), keys, batch_size=_PATHS_A_BLOCK
    )

    def weighted(values: Array) -> Array:
        """A weight's derivative has a mean of 0, so it need only multiply a path's excess."""
        usual = frozen(values.mean(axis=0))
        return usual + weight * (values - usual)

    totals = weighted(cost) @ system.discount ** np.arange(steps)
    mean = totals.mean()
    status = jnp.where(jnp.isfinite(mean), Status.CONVERGED, Status.INVALID)
    stderr = frozen(totals).std(ddof=1) / np.sqrt(paths)
    return SystemCost(mean, stderr, weighted(down).mean(), status)


compiled_cost = compiled(estimate)
sample_path = compiled(_path)
