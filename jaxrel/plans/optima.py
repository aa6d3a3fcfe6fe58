"""The best decision for each unit's own costs and covariates."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, PyTree

from jaxrel.beliefs.belief import Belief
from jaxrel.compute.trees import changed, frozen
from jaxrel.decisions.optimizing import optimize
from jaxrel.decisions.optimum import Optimum
from jaxrel.decisions.policy import Policy
from jaxrel.models.process import Process, as_process

_MOST_GROUPS = 32  # of units with like covariates, which share an interval


def best_by_entry(
    policy: Policy,
    belief: Belief,
    covariates: Mapping[str, Float[np.ndarray, " entries"]],
    constraints: Mapping[str, Any],
) -> Optimum:
    """The optimum of each entry; or one for all, where they share their costs and covariates."""
    if not covariates:
        return optimize(policy, belief, **constraints)
    table = np.column_stack(list(covariates.values()))
    patterns, group = np.unique(table, axis=0, return_inverse=True)
    if len(patterns) > _MOST_GROUPS:
        coefficients = frozen(as_process(belief.example_model()).coefficients)
        log_factors = table @ np.array([float(coefficients[term]) for term in covariates])
        ranks = np.argsort(np.argsort(log_factors))
        group = ranks * _MOST_GROUPS // len(ranks)
        patterns = np.array([table[group == index].mean(axis=0) for index in range(_MOST_GROUPS)])
    settings = [dict(zip(covariates, pattern, strict=True)) for pattern in patterns]
    optima = [optimize(policy, set_to(belief, setting), **constraints) for setting in settings]

    def of_own_group(*leaves: Array) -> Array:
        stacked = jnp.stack([jnp.broadcast_to(leaf, len(table)) for leaf in leaves])
        return stacked[group.ravel(), np.arange(len(table))]

    return jax.tree.map(of_own_group, *optima)


def set_to(belief: Belief, setting: Mapping[str, float]) -> Belief:
    """The belief about a unit with these covariates."""

    def set_in(node: PyTree) -> PyTree:
        if not isinstance(node, Process):
            return node
        stacked = {term: np.full(np.shape(node.factor), value) for term, value in setting.items()}
        return changed(node, setting=node.setting | stacked)

    return jax.tree.map(set_in, belief, is_leaf=lambda node: isinstance(node, Process))
