"""The cost of a decision under a belief, by a criterion."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias, cast

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxrel.base.arrays import Real
from jaxrel.beliefs.belief import Belief, Certain, Detail, joined, plausible, weighted_sum
from jaxrel.beliefs.gamma_mixture import GammaMixture
from jaxrel.compute.batching import batch_map
from jaxrel.compute.compiling import host_may_drive, is_small_work, prepared
from jaxrel.compute.driving import host_drives, xp
from jaxrel.compute.tracing import Traced, traced
from jaxrel.compute.trees import changed, frozen
from jaxrel.decisions.cost_model import CostModel, Cycle, Downtime
from jaxrel.decisions.reduction import Tables
from jaxrel.decisions.risk import CVaR
from jaxrel.models.parameters import Model

Bounds: TypeAlias = dict[str, tuple[Real | None, Real | None]]


class Limits(eqx.Module):
    """The keyword arguments of `optimize` that change the problem."""

    bounds: Bounds = eqx.field(default_factory=dict)
    min_reliability: Real | None = None
    max_intensity: Real | None = None
    min_availability: Real | None = None
    downtime: Downtime | None = None
    risk: CVaR | None = None
    objective: str = eqx.field(static=True, default="cost")
    criterion: str | None = eqx.field(static=True, default=None)

    @property
    def limits_exposure(self) -> bool:
        return self.min_reliability is not None or self.max_intensity is not None

    @property
    def constrained(self) -> bool:
        return self.limits_exposure or self.min_availability is not None

    def criterion_for(self, policy: CostModel) -> str:
        return self.criterion or policy.criterion


NO_LIMITS = Limits()
_THIN = 1e-3  # a node of less weight than this should not carry much of a mean


class Price(NamedTuple):
    cost: Array  # the rate
    down: Array  # the share of time
    failures: Array  # in a cycle
    sought: Array  # what the search minimises: one of the first two, or a smooth stand-in for it


Pricing: TypeAlias = Callable[[dict[str, Array]], Price]


def price_cycle(cycle: Cycle, limits: Limits, may_overflow: bool = False) -> Price:
    """The rates of one cycle.

    A cycle that `may_overflow` is scaled first: the derivative of a ratio squares its denominator.
    """
    stops = limits.downtime
    unit = frozen(1 / cycle.length) if may_overflow else 1.0
    rate = jnp.asarray(cycle.cost * unit / (cycle.length * unit))
    failures = jnp.asarray(cycle.failures, float)
    share = jnp.zeros(())
    if stops is not None:
        down = stops.of_events(failures, cycle.pms, cycle.replacements)
        running = cycle.length if cycle.duration is None else cycle.duration
        share = down / (down + running)
        if cycle.discounted is not None:
            down, running = stops.of_events(*cycle.discounted), cycle.length
        # As 1 less the share down this would round to 0 where failures soar, and the rate with it.
        availability = running / (down + running)
        rate = rate * availability + stops.cost * (down / (down + running))
    return Price(rate, share, failures, rate if limits.objective == "cost" else share)


def pricing(
    policy: CostModel, belief: Belief, limits: Limits, may_overflow: bool, coarse: bool = False
) -> Pricing:
    """The price as a function of the decision, with what no decision changes worked out once."""
    if coarse and isinstance(belief, Tables):
        return pricing(policy, belief.thinned(), limits, may_overflow)
    if host_drives() and not is_mean_over_tables(policy, belief, limits):
        names = list(policy.decisions())
        kernel = prepared(_price_at, (policy, belief, limits, coarse), (np.ones(len(names)),))
        return lambda decision: Price(*np.asarray(kernel(np.array([decision[n] for n in names]))))
    by_rate = limits.criterion_for(policy) == "rate" and _ratio_varies(policy, belief, limits)
    if isinstance(belief, Certain) or not (by_rate or limits.risk):
        return _pooled_pricing(policy, belief, limits, may_overflow, coarse)

    def price_under(model: Model, decision: dict[str, Array]) -> Price:
        return pricing(policy, Certain(model), limits, may_overflow, coarse)(decision)

    if not belief.has_draws and limits.risk is None:
        return lambda decision: Price(*belief.expect(lambda model: price_under(model, decision)))
    prices_of, weights = pricing_by_model(policy, belief, limits, may_overflow, coarse)

    def price(decision: dict[str, Array]) -> Price:
        prices = prices_of(decision)
        mean = Price(*(weights @ values for values in prices))
        if limits.risk is None:
            return mean
        return mean._replace(
            cost=limits.risk.exact(prices.cost, weights),
            sought=limits.risk.smooth(prices.sought, weights),
        )

    return price


def is_mean_over_tables(policy: CostModel, belief: Belief, limits: Limits) -> bool:
    """Whether the price is the plain mean of a ratio that each table has for itself."""
    by_rate = limits.criterion_for(policy) == "rate" and limits.risk is None
    return isinstance(belief, Tables) and by_rate and policy.has_fixed_length is False


def suits_host(policy: CostModel, belief: Belief, limits: Limits) -> bool:
    """Whether the host should drive a search. In `small_work` it does, if a price sums tables."""
    looked_up = isinstance(belief, Tables) and policy.has_fixed_length and limits.risk is None
    cheap = looked_up or is_mean_over_tables(policy, belief, limits)
    # No table holds the intensity, and under imperfect repair it is too costly for differences.
    cheap = cheap and limits.max_intensity is None
    repays = (cheap and is_small_work()) or (policy.is_slow_to_compile and not limits.constrained)
    return repays and host_may_drive(policy, belief, limits)


def _pooled_pricing(
    policy: CostModel, belief: Belief, limits: Limits, may_overflow: bool, coarse: bool
) -> Pricing:
    """The price of the expected cycle: E[cost] / E[length]."""
    kinds = belief.by_kind()
    pricers = [(share, policy.cycle_pricer(part.evaluated(), coarse)) for share, part in kinds]

    def price(decision: dict[str, Array]) -> Price:
        cycle = weighted_sum((share, pricer(**decision)) for share, pricer in pricers)
        return price_cycle(cycle, limits, may_overflow)

    return price


def _ratio_varies(policy: CostModel, belief: Belief, limits: Limits) -> bool:
    """Whether the calendar length of a cycle depends on the model, as it does with downtime."""
    if limits.downtime is not None and not isinstance(belief, Certain):
        return True
    return policy._length_varies(belief)


def _price_at(
    policy: CostModel, belief: Belief, limits: Limits, coarse: bool, values: Array
) -> Float[Array, " 4"]:
    """The `Price` of some decisions, each of which is one number, as an array."""
    decision = dict(zip(policy.decisions(), values, strict=True))
    return jnp.stack(pricing(policy, belief, limits, False, coarse)(decision))


def thinnest_support(
    policy: CostModel,
    belief: Belief,
    limits: Limits,
    may_overflow: bool,
    decision: dict[str, Array],
) -> Array:
    """The greatest share of a mean cost rate that rests on one node of next to no weight.

    Where no unit was watched from new, a weak prior allows lives so short that the mean rate is
    infinite. The nodes then give any number at all, and this shows it.
    """
    by_rate = limits.criterion_for(policy) == "rate" and policy._length_varies(belief)
    exact_quadrature = isinstance(belief, GammaMixture)
    priced_whole = host_drives() and not is_mean_over_tables(policy, belief, limits)
    if not (by_rate and belief.has_draws) or exact_quadrature or priced_whole:
        return xp.zeros(())
    prices, weights = pricing_by_model(policy, belief, limits, may_overflow)
    terms = xp.where(weights > 0, weights * prices(decision).cost, 0.0)
    return xp.max(xp.where(weights < _THIN, terms, 0.0)) / xp.sum(terms)


def detail_for(policy: CostModel, belief: Belief) -> Detail:
    """How finely to draw a belief's models: coarsely, if each is costly to price."""
    return "coarse" if policy._approximate(belief) else "quadrature"


def pricing_by_model(
    policy: CostModel,
    belief: Belief,
    limits: Limits,
    may_overflow: bool = False,
    coarse: bool = False,
) -> tuple[Pricing, Float[Array, " nodes"]]:
    """The price under each of a belief's models, were it known; and their weights."""
    if host_drives():
        return _by_table_for_host(policy, cast(Tables, belief), limits)
    example = policy._example_decision()

    def pricing_under(model: Model) -> Pricing:
        return pricing(policy, Certain(model), limits, may_overflow, coarse)

    def under(model: Model) -> Traced:
        return traced(pricing_under(model), example)

    def shaped(decision: dict[str, Array]) -> dict[str, Array]:
        return {
            name: jnp.broadcast_to(jnp.asarray(decision[name], float), example[name].shape)
            for name in example
        }

    if isinstance(belief, Tables) and policy.has_fixed_length:  # a price is then one look-up

        def looked_up(decision: dict[str, Array]) -> Price:
            return belief.each(lambda table: pricing_under(table)(shaped(decision)))

        return looked_up, jnp.asarray(belief.weights)

    strata = [plausible(nodes) for nodes in belief.weighted_draws(detail_for(policy, belief))]
    # What each model's price needs is worked out here, once, and held as the arrays of a function.
    stacks = [nodes.each(under) for nodes in strata]

    def prices(decision: dict[str, Array]) -> Price:
        return joined([batch_map(lambda price: price(shaped(decision)), each) for each in stacks])

    return prices, jnp.concatenate([jnp.asarray(nodes.weights) for nodes in strata])


def _by_table_for_host(
    policy: CostModel, tables: Tables, limits: Limits
) -> tuple[Pricing, Float[Array, " nodes"]]:
    """`pricing_by_model` as two kernels. The first works out what no decision changes."""
    names = list(policy.decisions())
    fixed = (policy, tables, limits)
    held = prepared(_held_by_prices, fixed, (), busy=True)()
    kernel = prepared(_prices_at, (*fixed, held), (np.ones(len(names)),), busy=True)

    def prices(decision: dict[str, Array]) -> Price:
        return Price(*np.asarray(kernel(np.array([decision[name] for name in names]))))

    return prices, xp.asarray(tables.weights)


def _traced_prices(policy: CostModel, tables: Tables, limits: Limits) -> Traced:
    names = list(policy.decisions())
    prices, _ = pricing_by_model(policy, tables, limits)

    def stacked(values: Array) -> Float[Array, "4 nodes"]:
        return jnp.stack(prices(dict(zip(names, values, strict=True))))

    return traced(stacked, np.ones(len(names)))


def _held_by_prices(policy: CostModel, tables: Tables, limits: Limits) -> list[Array]:
    return list(map(jnp.asarray, _traced_prices(policy, tables, limits).constants))


def _prices_at(
    policy: CostModel, tables: Tables, limits: Limits, held: list[Array], values: Array
) -> Float[Array, "4 nodes"]:
    return changed(_traced_prices(policy, tables, limits), constants=held)(values)
