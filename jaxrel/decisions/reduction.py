"""A belief as a policy sees it: less the models it cannot price, with costly counts tabulated."""

import functools
import itertools
import operator
from collections.abc import Callable, Mapping
from typing import ClassVar, NamedTuple, cast

import jax
import numpy as np
from jax import Array
from jaxtyping import Float, Int, PyTree

from jaxrel.base.arrays import Real
from jaxrel.base.errors import InputError
from jaxrel.beliefs.averaging import ModelAverage, drop_negligible, table_span
from jaxrel.beliefs.belief import Belief, Certain, Detail, Mixture, OfModel, plausible
from jaxrel.beliefs.curves import rates_and_counts
from jaxrel.beliefs.laplace import Laplace
from jaxrel.beliefs.tables import table_ages, table_ends, tabulated
from jaxrel.compute.batching import batch_map
from jaxrel.compute.compiling import compiled, host_may_drive
from jaxrel.compute.driving import driven_by_host, host_drives, xp
from jaxrel.compute.threads import in_threads
from jaxrel.compute.trees import AnyArray, changed, frozen, take
from jaxrel.decisions.cost_model import CostModel, Counter
from jaxrel.models.counting import repairs_minimally
from jaxrel.models.parameters import Model, is_per_system
from jaxrel.models.process import as_process
from jaxrel.numerics.interpolation import rising_slopes

# Tables are padded to a multiple of a stack, which holds the default models of a repair log; or,
# for a policy that ends at the first failure, those of lifetimes.
_NODES_A_STACK = 4096
_LIVES_A_STACK = 1280


class Tables(Mixture):
    """For each model of a belief, the minimally repaired unit that costs a policy the same."""

    part: Int[AnyArray, " nodes"]  # which of the belief's parts each model came from
    original: Belief | None  # for constraints, which a table cannot answer
    usable: Real

    # The error, as a share of the move in a price when the table is thinned. Half the spacing has
    # at most a quarter of the error.
    ERROR_SHARE: ClassVar[float] = 1 / 3

    def is_usable(self) -> Real:
        return self.usable

    def as_mixture(self, detail: Detail) -> Mixture:
        return self

    def weighted_draws(self, detail: Detail) -> list[Mixture]:
        return [self]

    def expect(self, function: OfModel) -> PyTree:
        return super().expect(self._on_shared_ages(function))

    def each(self, function: OfModel) -> PyTree:
        return super().each(self._on_shared_ages(function))

    def _on_shared_ages(self, function: OfModel) -> OfModel:
        """The tables share their ages, so one search among them serves all."""
        log_ages = self.models.log_ages[0]
        return lambda table: function(changed(table, log_ages=log_ages))

    def time_scale(self) -> tuple[Array, Array]:
        """The life and steepness, read off the likeliest table with no search for a root."""
        table = frozen(self.typical_model())
        log_count = xp.minimum(0.0, table.log_counts[-1] - np.log(2))
        life = xp.exp(xp.interp(log_count, table.log_counts, table.log_ages))
        steepness = xp.interp(log_count, table.log_counts, table.slopes)
        return xp.nan_to_num(life, nan=1.0), xp.clip(xp.nan_to_num(steepness), 1.0, 1e3)

    def thinned(self) -> "Tables":
        """The tables with every other age left out. How far prices move shows their error."""
        tables = self.models
        keep = np.arange(tables.log_ages.shape[1]) % 2 == 1
        ages = tables.log_ages[:, keep]
        counts = tables.log_counts[:, keep]
        slopes = xp.column_stack([rising_slopes(ages[0], counts)[:, :-1], tables.slopes[:, -1]])
        # Copies of the first knot keep the shapes, so the kernels of the whole tables serve.
        filled = np.maximum(np.arange(len(keep)) - np.sum(~keep), 0)
        thin = {"log_ages": ages, "log_counts": counts, "slopes": slopes}
        return changed(self, models=changed(tables, **take(thin, np.s_[:, filled])))


class PriceableBelief(NamedTuple):
    """The belief to price and, for a model average, what became of its models."""

    belief: Belief
    left_out: Real | None = None  # the weight of those that the policy cannot price
    refused: Mapping[str, str] = {}  # why, by name
    names: tuple[str, ...] = ()  # of those that were kept


def reduced(policy: CostModel, belief: Belief, *, constrained: bool = False) -> PriceableBelief:
    if isinstance(belief, ModelAverage):
        return _reduced_average(policy, belief, constrained)
    if isinstance(belief, Certain):
        return PriceableBelief(belief)
    if _is_worth_tabulating(policy, belief):
        return PriceableBelief(_tables(policy, belief, constrained))
    return PriceableBelief(policy.condensed(belief))


def _is_worth_tabulating(policy: CostModel, belief: Belief) -> bool:
    costly = policy._approximate(belief) and belief.has_draws
    alike = not any(map(is_per_system, jax.tree.leaves(belief, is_leaf=is_per_system)))
    return costly and alike and policy.failure_counter() is not None


def _reduced_average(policy: CostModel, belief: ModelAverage, constrained: bool) -> PriceableBelief:
    reasons = {name: refusal(policy, part) for name, part in belief.beliefs.items()}
    refused = {name: why for name, why in reasons.items() if why}
    if len(refused) == len(belief.names):
        raise InputError(next(iter(refused.values())))
    lost = [weight for name, weight in belief.weights.items() if name in refused]
    kept = cast(ModelAverage, drop_negligible(belief.without(refused)))
    seen: Belief = changed(kept, parts=tuple(map(policy.condensed, kept.parts)))
    if policy.failure_counter() is not None:
        seen = _tables(policy, kept, constrained)
    return PriceableBelief(seen, sum(lost, np.zeros(())), refused, kept.names)


def refusal(policy: CostModel, belief: Belief) -> str | None:
    """Why the policy cannot price the belief's kind of model, or `None` if it can."""
    try:
        policy.require_suited(belief.example_model())
    except InputError as error:
        return error.template
    return None


def _tables(policy: CostModel, belief: Belief, constrained: bool) -> Tables:
    span = table_span(belief) if isinstance(belief, ModelAverage) else _span(belief)
    counter = cast(Counter, policy.failure_counter())
    for _, part in belief.by_kind():
        policy.check_model(as_process(part.example_model()))
    shares, parts = zip(*belief.by_kind(), strict=True)
    strata = [
        _nodes(counter, part) if isinstance(part, Laplace) else _compiled_nodes(counter, part)
        for part in parts
    ]
    with driven_by_host(host_may_drive(belief, span)):
        strata, span = jax.tree.map(xp.asarray, (strata, span))
        strata = [plausible(nodes) for nodes in strata]
        pairs = zip(shares, strata, strict=True)
        weights = xp.concatenate([share * nodes.weights for share, nodes in pairs])
        origin = np.repeat(np.arange(len(strata)), [len(nodes.weights) for nodes in strata])
        models = tabulated(table_ages(*span), _counts_of(counter, strata, span), counter.table)
        if isinstance(belief, ModelAverage):
            # Nodes of no weight fill the stack, so one compiled search serves every set of models.
            stack = _LIVES_A_STACK if policy.length_converges else _NODES_A_STACK
            spare = (0, -len(origin) % stack)
            weights = xp.pad(weights, spare)
            origin = np.pad(origin, spare)
            # They take the likeliest model's table, since their own may be infinite.
            models = take(models, xp.where(weights > 0, np.arange(len(origin)), xp.argmax(weights)))
    return Tables(models, weights, origin, belief if constrained else None, belief.is_usable())


def _is_costly(counter: Counter, model: Model) -> bool:
    """Whether each count is a numerical solution."""
    return counter.follows_repairs and not repairs_minimally(model)


def _nodes(counter: Counter, belief: Belief) -> Mixture:
    """The models to tabulate: few, if each is costly to count."""
    costly = _is_costly(counter, belief.example_model())
    return belief.weighted_draws("coarse" if costly else "quadrature")[0]


_span = compiled(table_span)
_compiled_nodes = compiled(_nodes)


def _counts_of(
    counter: Counter, strata: list[Mixture], span: tuple[Array, Array]
) -> Float[Array, "nodes knots"]:
    """Every model's counts at the ages of a table. The host shares the work among the cores."""
    ends = xp.asarray(table_ends(*span))
    if not host_drives():
        solvers = [functools.partial(_counts, counter, nodes.models) for nodes in strata]
        return xp.concatenate([xp.hstack(list(jax.lax.map(solve, ends))) for solve in solvers])

    def pieces_of(models: Model) -> list[Callable[[], Float[AnyArray, "nodes some_knots"]]]:
        if counter.is_cumulative(as_process(models)):
            return [lambda: rates_and_counts(models, np.asarray(table_ages(*span)))[1]]
        return [functools.partial(_counts, counter, models, end) for end in ends]

    jobs = [pieces_of(nodes.models) for nodes in strata]
    # Each kind of model takes its turn, so that different kinds compile side by side.
    turns = [job for turn in itertools.zip_longest(*jobs) for job in turn if job]
    counts = dict(zip(turns, in_threads(operator.call, turns), strict=True))
    return xp.concatenate([xp.hstack([counts[job] for job in own]) for own in jobs])


@compiled
def _counts(
    counter: Counter, models: Model, end: Float[Array, ""]
) -> Float[Array, "nodes fractions"]:
    # A solution's matrices are factored one at a time anyway, and vectorising it is slow to trace.
    return batch_map(lambda model: counter(model, end), models, uneven=_is_costly(counter, models))
