"""Arrays of costs, parameters or decisions as a batch of scenarios."""

import dataclasses
import math
from collections.abc import Callable

import equinox as eqx
import jax
import numpy as np
from jax import Array
from jax.tree_util import PyTreeDef
from jaxtyping import PyTree

from jaxrel.base.arrays import namespace
from jaxrel.base.errors import InputError
from jaxrel.beliefs.belief import Belief, Certain
from jaxrel.compute.batching import map_all
from jaxrel.compute.memory import keeper
from jaxrel.compute.trees import changed, floats_to_arrays
from jaxrel.decisions.cost_model import CostModel, is_amount
from jaxrel.decisions.pricing import Limits
from jaxrel.models.parameters import assign, is_per_system, slots
from jaxrel.models.process import Process, extra_axes

_OPTIMA_A_CHUNK = 5120
_WHOLE = 99  # the rank of a leaf that is never split into scenarios
_layout_for = keeper(256)


def _ranks(tree: PyTree, rank: int) -> PyTree:
    """The same rank for every leaf. A leaf's rank is the number of axes that one scenario needs."""
    return jax.tree.map(lambda _: rank, tree)


def _belief_ranks(belief: Belief) -> PyTree:
    """The ranks of a belief's leaves. Only a known model's arrays can hold scenarios."""
    if not isinstance(belief, Certain):
        return _ranks(belief, _WHOLE)
    extra = extra_axes(belief.model)
    ranks = _ranks(belief.model, 0)
    for slot in slots(belief.model):
        if is_per_system(slot.value):
            rank = len(slot.shape) - 1
        elif slot.path in extra:
            rank = len(slot.shape)
        else:
            rank = _WHOLE
        ranks = assign(ranks, slot.path, _ranks(slot.value, rank))
    if isinstance(ranks, Process):
        spreads = {name: 1 for name in ranks.setting if name in ranks.dynamics.link_names}
        ranks = changed(ranks, setting=ranks.setting | spreads)
    return changed(_ranks(belief, 0), model=ranks)


def _systems_first(belief: Belief) -> tuple[Belief, PyTree]:
    """The belief with its `per_system` values as plain arrays of scenarios; and its ranks."""

    def unwrapped(tree: PyTree, unwrap: Callable[[PyTree], PyTree]) -> PyTree:
        def plain(node: PyTree) -> PyTree:
            return unwrap(node.values) if is_per_system(node) else node

        return jax.tree.map(plain, tree, is_leaf=is_per_system)

    ranks = _belief_ranks(belief)
    if isinstance(belief, Certain):
        return unwrapped(belief, lambda values: values), unwrapped(ranks, lambda rank: rank)
    return unwrapped(belief, lambda values: values.T), unwrapped(ranks, lambda _: 1)


def _batches(
    policy: CostModel, belief: Belief, belief_ranks: PyTree, extra: PyTree, extra_ranks: PyTree
) -> dict[int, tuple[int, ...]]:
    """By the position of its leaf, each shape beyond what one scenario needs."""
    amounts = [field.name for field in dataclasses.fields(policy) if is_amount(field)]
    amount_ranks = {name: _ranks(getattr(policy, name), 0) for name in amounts}
    policy_ranks = changed(_ranks(policy, _WHOLE), **amount_ranks)
    leaves = jax.tree.leaves((policy, belief, extra))
    ranks = jax.tree.leaves((policy_ranks, belief_ranks, jax.tree.broadcast(extra_ranks, extra)))
    return {
        index: leaf.shape[: leaf.ndim - rank]
        for index, (leaf, rank) in enumerate(zip(leaves, ranks, strict=True))
        if eqx.is_array(leaf) and leaf.ndim > rank
    }


def _laid_out(
    policy: CostModel, belief: Belief, extra: PyTree, extra_ranks: PyTree
) -> tuple[Belief, dict[int, tuple[int, ...]]]:
    """The belief with its systems first, and the `_batches`. Both follow from shapes alone."""
    leaves, structure = jax.tree.flatten((policy, belief, extra))
    shapes = tuple([getattr(leaf, "shape", None) for leaf in leaves])
    known = _layout_for((structure, shapes, *jax.tree.leaves(extra_ranks)))
    if known:
        return belief, known[0]
    plain, belief_ranks = _systems_first(belief)
    batches = _batches(policy, plain, belief_ranks, extra, extra_ranks)
    if not any(map(is_per_system, jax.tree.leaves(belief, is_leaf=is_per_system))):
        known.append(batches)
    return plain, batches


def require_one_scenario(policy: CostModel, belief: Belief, limits: Limits) -> None:
    if _batches(policy, *_systems_first(belief), limits, 0):
        raise InputError(
            "This takes one scenario, not arrays of costs or parameters. For many use `sweep`."
        )


def over_scenarios(
    function: Callable[..., PyTree],
    policy: CostModel,
    belief: Belief,
    extra: PyTree,
    extra_ranks: PyTree = 0,
    *,
    longest: int = _OPTIMA_A_CHUNK,
) -> PyTree:
    """`function(policy, belief, extra)`, broadcast over axes beyond those of one scenario.

    One rank may stand for all the leaves of `extra`. On a CPU a chunk holds at most `longest`.
    """
    belief, batches = _laid_out(policy, belief, extra, extra_ranks)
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
    leaves, structure = jax.tree.flatten((policy, belief, extra))
    varied = {}
    for index, batch in batches.items():
        leaf = leaves[index]
        own = leaf.shape[len(batch) :]
        varied[index] = namespace(leaf).broadcast_to(leaf, shape + own).reshape(-1, *own)
        leaves[index] = None
    scenario = _Scenario(floats_to_arrays(leaves), structure, function)
    results = map_all(scenario, varied, longest=longest)
    return jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[1:]), results)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Scenario:
    """A function of the leaves that vary between scenarios, which holds those that do not."""

    leaves: list[PyTree]
    structure: PyTreeDef = dataclasses.field(metadata={"static": True})
    function: Callable[..., PyTree] = dataclasses.field(metadata={"static": True})

    def __call__(self, varied: dict[int, Array]) -> PyTree:
        leaves = [varied.get(index, leaf) for index, leaf in enumerate(self.leaves)]
        return self.function(*jax.tree.unflatten(self.structure, leaves))
