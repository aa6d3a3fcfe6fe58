"""The best of the simple rules, beside which a learned one always stands."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxrel.compute.compiling import compiled
from jaxrel.compute.trees import take
from jaxrel.systems.costing import estimate
from jaxrel.systems.parts import System
from jaxrel.systems.rules import ThresholdRule, failing_by

# The last is never reached.
_LEVELS = np.array([0.003, 0.01, 0.03, 0.06, 0.1, 0.15, 0.22, 0.3, 0.4, 0.55, 0.7, 0.9, 1.1])
_NUDGES = np.array([1.0, 0.8, 0.9, 1.12, 1.25])
_FINALISTS = 3
_PATHS = 128
_BLOCK = 25  # rules a call
_FINAL_ROUNDS = 3


def tuned_thresholds(key: PRNGKeyArray, system: System, steps: int) -> ThresholdRule:
    """A grid over both thresholds for each of a few measures of risk, and then a finer one."""
    failing = np.asarray(compiled(failing_by)(system))
    is_worn = np.broadcast_to(np.arange(failing.shape[1]) > 0, failing.shape[:2])
    risks = np.stack([failing[..., 0], failing[..., 1], failing[..., -1], is_worn])
    pairs = itertools.combinations_with_replacement(_LEVELS, 2)
    trials = [(kind, *pair) for pair in pairs for kind in range(len(risks))]

    def costs(trials: list[tuple[int, float, float]], rounds: int) -> np.ndarray:
        keys = jax.random.split(key, rounds)
        rules = [ThresholdRule(risks[kind], *map(np.asarray, pair)) for kind, *pair in trials]
        stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *rules)
        blocks = np.arange(len(trials) + -len(trials) % _BLOCK).reshape(-1, _BLOCK) % len(trials)
        by_block = [sum(_costs(k, take(stacked, b), system, steps) for k in keys) for b in blocks]
        return np.concatenate(by_block)[: len(trials)]

    best = [trials[index] for index in np.argsort(costs(trials, 1))[:_FINALISTS]]
    nudges = list(itertools.product(_NUDGES, repeat=2))
    trials = [(kind, low * a, high * b) for kind, low, high in best for a, b in nudges]
    kind, inspect, replace = trials[np.argmin(costs(trials, _FINAL_ROUNDS))]
    return ThresholdRule(risks[kind], float(inspect), float(replace))


@compiled
def _costs(
    key: PRNGKeyArray, rules: ThresholdRule, system: System, steps: int
) -> Float[Array, " rules"]:
    """On the same draws."""
    return jnp.asarray(jax.lax.map(lambda r: estimate(key, r, system, steps, _PATHS).mean, rules))
