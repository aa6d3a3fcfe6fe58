"""A belief as one policy sees it: without the models that it cannot price, and with costly counts tabulated."""

import itertools
import math
from collections.abc import Mapping
from typing import ClassVar, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Int

from jaxrel.base.arrays import Real, namespace
from jaxrel.base.errors import InputError
from jaxrel.beliefs.averaging import ModelAverage, table_span, weighty
from jaxrel.beliefs.belief import Belief, Certain, Mixture, joined, plausible
from jaxrel.beliefs.tables import table_ages, table_ends, tabulated
from jaxrel.compute.batching import batch_map
from jaxrel.compute.compiling import compiled
from jaxrel.compute.threads import in_threads
from jaxrel.compute.trees import AnyArray, changed, is_traced, take
from jaxrel.decisions.cost_model import CostModel, Counter
from jaxrel.models.counting import repairs_minimally
from jaxrel.models.parameters import Model, is_per_system
from jaxrel.models.process import as_process
from jaxrel.numerics.interpolation import rising_slopes

# A stack holds a repair log's usual models; or, for a policy that ends at the first failure, those of lifetimes.
_NODES_A_STACK, _LIVES_A_STACK = 4096, 1280
_PIECES = 4


class Tables(Mixture):
    """For each model of a belief, the minimally repaired unit that costs a policy the same."""

    part: Int[AnyArray, " nodes"]  # which of the belief's parts each model came from
    original: Belief | None  # for constraints, which a table cannot answer
    usable: Real

    # Of the move in a price when the table is thinned. Half the spacing has at most a quarter of the error.
    ERROR_SHARE: ClassVar[float] = 1 / 3

    def _usable(self) -> Real:
        return self.usable

    def _coarse(self) -> Belief:
        return self

    def thinned(self) -> "Tables":
        """With every other age left out. How far its prices move shows the error of the table."""
        tables = self.models
        keep = np.arange(tables.log_ages.shape[1]) % 2 == 1
        ages, counts = tables.log_ages[:, keep], tables.log_counts[:, keep]
        slopes = rising_slopes(ages[0], counts).at[:, -1].set(tables.slopes[:, -1])
        return changed(self, models=changed(tables, log_ages=ages, log_counts=counts, slopes=slopes))


class Reduced(NamedTuple):
    belief: Belief
    left_out: Real | None = None  # for a model average, the weight of the models that the policy cannot price
    refused: Mapping[str, str] = {}  # why, by name
    names: tuple[str, ...] = ()  # of the models that were kept


def reduced(policy: CostModel, belief: Belief, *, constrained: bool = False) -> Reduced:
    if isinstance(belief, ModelAverage):
        refused = {name: why for name, part in belief.beliefs.items() if (why := refusal(policy, part))}
        if len(refused) == len(belief.names):
            raise InputError(next(iter(refused.values())))
        left_out = sum((weight for name, weight in belief.weights.items() if name in refused), np.zeros(()))
        kept = cast(ModelAverage, weighty(belief.without(refused)))
        seen = kept if policy._counter() is None else _tables(policy, kept, constrained)
        return Reduced(seen, left_out, refused, kept.names)
    costly = policy._approximate(belief) and not isinstance(belief, Certain) and belief._has_nodes
    alike = not any(map(is_per_system, jax.tree.leaves(belief, is_leaf=is_per_system)))
    return Reduced(_tables(policy, belief, constrained) if costly and alike and policy._counter() else belief)


def refusal(policy: CostModel, belief: Belief) -> str | None:
    try:
        policy._refuse(as_process(belief._example()))
    except InputError as error:
        return error.template
    return None


def _tables(policy: CostModel, belief: Belief, constrained: bool) -> Tables:
    span = table_span(belief) if isinstance(belief, ModelAverage) else _span(belief)
    counter = cast(Counter, policy._counter())

    shares, parts = zip(*belief._parts(), strict=True)
    concrete = not is_traced(belief, span)
    # The parts of an average keep the cores busy. One belief alone does so in pieces.
    pieces = _PIECES if concrete and not isinstance(belief, ModelAverage) else 1

    def of_piece(task: tuple[Belief, int]) -> Mixture:
        part, piece = task
        policy._refuse(as_process(part._example()))
        table = _table(counter, part, span, np.asarray(piece), pieces)
        return jax.device_get(table) if concrete else table

    solved = list(in_threads(of_piece, itertools.product(parts, range(pieces))))
    tables = [joined(solved[first : first + pieces]) for first in range(0, len(solved), pieces)]
    models, weights = joined(
        [(table.models, share * table.weights) for share, table in zip(shares, tables, strict=True)]
    )
    origin = np.repeat(np.arange(len(tables)), [len(table.weights) for table in tables])
    if isinstance(belief, ModelAverage):
        # Nodes of no weight fill the stack, so that one compiled search serves every set of models.
        stack = _LIVES_A_STACK if policy._length_settles else _NODES_A_STACK
        xp, spare = namespace(weights), (0, -len(origin) % stack)
        weights, origin = xp.pad(weights, spare), np.pad(origin, spare)
        # They take the likeliest model's table, since their own may be infinite.
        models = take(models, xp.where(weights > 0, np.arange(len(origin)), xp.argmax(weights)))
    return Tables(models, weights, origin, belief if constrained else None, belief._usable())


_span = compiled(table_span)


@compiled
def _table(
    counter: Counter, belief: Belief, span: tuple[Array, Array], piece: Int[AnyArray, ""], pieces: int
) -> Mixture:
    """That of one of so many equal pieces of the nodes. Copies of no weight fill the last."""
    costly = counter.follows_repairs and not repairs_minimally(belief._example())
    (nodes,) = belief._strata("coarse" if costly else "nodes")

    def counts(model: Model) -> Array:
        return batch_map(lambda end: counter(model, end), table_ends(*span)).ravel()

    size = len(nodes.weights)
    length = math.ceil(size / pieces)
    rows = piece * length + np.arange(length)
    own = take(jax.tree.map(jnp.asarray, plausible(nodes)), jnp.minimum(rows, size - 1))
    values = batch_map(counts, own.models)
    return Mixture(tabulated(table_ages(*span), values), jnp.where(rows < size, own.weights, 0.0))
