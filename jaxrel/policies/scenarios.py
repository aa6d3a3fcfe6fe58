"""Arrays of costs, parameters or decisions as a batch of scenarios."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxrel.base.arrays import namespace
from jaxrel.base.errors import InputError
from jaxrel.inference.belief import Belief, Certain
from jaxrel.models.parameters import changed
from jaxrel.models.process import Process
from jaxrel.numerics.batching import map_all
from jaxrel.numerics.trees import compiled, floats_to_arrays
from jaxrel.policies.policy import is_amount
from jaxrel.policies.problem import NO_LIMITS, Problem, price_of

_WHOLE = 99  # the rank of a leaf that is never split into scenarios


def _ranks(tree: Any, rank: int) -> Any:
    return jax.tree.map(lambda _: rank, tree)


def _belief_ranks(belief: Belief) -> Any:
    if not isinstance(belief, Certain):
        return _ranks(belief, _WHOLE)
    ranks = _ranks(belief, 0)
    if isinstance(model := ranks.model, Process):
        spreads = {name: 1 for name in model.setting if name in model._link_names}
        ranks = changed(ranks, model=changed(model, setting=model.setting | spreads))
    return ranks


def _batches(policy: Any, belief: Belief, extra: Any, extra_ranks: Any) -> dict[int, tuple[int, ...]]:
    """By the position of its leaf, each shape beyond what one scenario needs."""
    amounts = [f.name for f in dataclasses.fields(policy) if is_amount(f)]
    policy_ranks = changed(_ranks(policy, _WHOLE), **{name: _ranks(getattr(policy, name), 0) for name in amounts})
    leaves = jax.tree.leaves((policy, belief, extra))
    ranks = jax.tree.leaves((policy_ranks, _belief_ranks(belief), extra_ranks))
    return {
        index: leaf.shape[: leaf.ndim - rank]
        for index, (leaf, rank) in enumerate(zip(leaves, ranks, strict=True))
        if eqx.is_array(leaf) and leaf.ndim > rank
    }


def require_one_scenario(policy: Any, belief: Belief, limits: Any) -> None:
    if _batches(policy, belief, limits, _ranks(limits, 0)):
        raise InputError("This takes one scenario, not arrays of costs or parameters. For many use `sweep`.")


def over_scenarios(function: Callable[..., Any], policy: Any, belief: Belief, extra: Any, extra_ranks: Any) -> Any:
    """`function(policy, belief, extra)`, broadcast over whatever holds more axes than one scenario needs."""
    batches = _batches(policy, belief, extra, extra_ranks)
    if not batches:
        return function(policy, belief, extra)
    try:
        shape = np.broadcast_shapes(*batches.values())
    except ValueError:
        raise InputError(
            f"Arrays of shapes {list(batches.values())} do not broadcast. For a grid use `sweep`."
        ) from None
    if not math.prod(shape):
        raise InputError("An array of scenarios is empty.")
    varied, (leaves, structure) = {}, jax.tree.flatten((policy, belief, extra))
    for index, batch in batches.items():
        leaf, own = leaves[index], leaves[index].shape[len(batch) :]
        varied[index], leaves[index] = namespace(leaf).broadcast_to(leaf, shape + own).reshape(-1, *own), None
    results = map_all(_Scenario(floats_to_arrays(leaves), structure, function), varied, longest=4096)
    return jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[1:]), results)


class _Scenario(eqx.Module):
    leaves: list[Any]
    structure: Any = eqx.field(static=True)
    function: Callable[..., Any] = eqx.field(static=True)

    def __call__(self, varied: dict[int, Any]) -> Any:
        leaves = [varied.get(index, leaf) for index, leaf in enumerate(self.leaves)]
        return self.function(*jax.tree.unflatten(self.structure, leaves))


@compiled
def _cost(policy: Any, belief: Belief, decision: dict[str, Any]) -> Any:
    return price_of(Problem(policy, belief, NO_LIMITS), decision)


def cost_of(policy: Any, belief: Belief, decision: dict[str, Any], ranks: dict[str, int]) -> Any:
    return over_scenarios(_cost, policy, belief, decision, ranks)
