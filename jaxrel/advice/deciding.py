"""From a belief to advice: the best decision, how sure it is, and what it saves."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import jax
import numpy as np

from jaxrel.advice.cost_ranges import CostRanges, worth_of_knowing_costs
from jaxrel.advice.practice import Basis, Practice, ages_by_row, doubtful_life, median_interval
from jaxrel.advice.summaries import LEVEL
from jaxrel.advice.verdict import LIKELY
from jaxrel.base.arrays import tails
from jaxrel.base.errors import InputError
from jaxrel.beliefs.averaging import pm_renews
from jaxrel.beliefs.belief import AnyBelief, as_belief
from jaxrel.compute.status import Status
from jaxrel.compute.threads import together
from jaxrel.compute.trees import changed
from jaxrel.data.events import Events
from jaxrel.decisions.landscape import Landscape, landscape
from jaxrel.decisions.limits import make_limits
from jaxrel.decisions.optimizing import best_under
from jaxrel.decisions.optimum import Optimum
from jaxrel.decisions.policy import Policy
from jaxrel.decisions.pricing import Limits
from jaxrel.decisions.reduction import PriceableBelief, reduced
from jaxrel.policies.age_replacement import AgeReplacement
from jaxrel.policies.periodic_replacement import PeriodicReplacement
from jaxrel.policies.periodic_service import PeriodicService
from jaxrel.policies.registry import clock_origin, failure_cost_field, offer_for

_REAL_WEIGHT = 0.1
_DISAGREEMENT = 0.05  # of the cost
TRIFLE = 0.001  # of the cost
# In multiples of the greatest age seen.
_SOONEST_REVIEW = 1.25  # the soonest that a new look could show more
_LATEST_REVIEW = 2.0  # the furthest that advice is relied on
_OUT_OF_SIGHT = 100.0  # beyond this, a decision is as good as "never"
_COST_FACTORS = (0.5, 2.0)


class Opinion(NamedTuple):
    """One model's own advice, and the share that it would add to the cost if another were right."""

    model: str
    weight: float
    decision: float
    loss_if_wrong: float


class OtherCost(NamedTuple):
    factor: float  # on the cost of a failure
    decision: float


@dataclasses.dataclass(frozen=True)
class Advice:
    """A policy's best decision under a belief.

    `range` holds, with probability 90%, the main decision that one would take knowing the model.
    `review_at` is the age at which to look again, where the evidence does not support a schedule.
    `opinions` is empty unless models disagree. `worth_of_knowing` is what knowing the model would
    take off the cost, and `worth_of_knowing_costs` the same for costs that have `cost_ranges`.
    """

    model: str
    belief: AnyBelief
    policy: Policy
    optimum: Optimum
    constraints: dict[str, Any]
    seen: float = math.inf  # the greatest age in the log, on the policy's clock
    today: Practice | None = None
    range: tuple[float, float] | None = None
    review_at: float | None = None
    worth_of_knowing: float | None = None
    opinions: tuple[Opinion, ...] = ()
    if_costs_differ: tuple[OtherCost, ...] = ()
    left_out: Mapping[str, str] = dataclasses.field(default_factory=dict)
    landscape: Landscape | None = None
    cost_ranges: CostRanges = dataclasses.field(default_factory=dict)
    worth_of_knowing_costs: float | None = None

    @property
    def name(self) -> str:
        return offer_for(self.policy).name

    @property
    def main(self) -> str:
        return next(iter(self.policy.decisions()))

    @property
    def decision(self) -> float:
        """The main one; for a schedule, its longest interval."""
        return float(np.max(self.optimum.decision[self.main]))

    @property
    def origin(self) -> float:
        """The age at which the policy's clock starts."""
        return clock_origin(self.policy)

    @property
    def as_good_as_never(self) -> bool:
        """Whether the decision is "never", or an age so remote that it comes to the same."""
        if self.policy.decisions()[self.main].kind != "time":
            return math.isinf(self.decision)
        horizon = _OUT_OF_SIGHT * (self.origin + self.seen)
        return math.isinf(self.decision) or 0 < horizon < self.origin + self.decision

    @property
    def limited_by(self) -> Literal["costs", "data", "neither"] | None:
        """What it would pay most to know better; `None` unless a cost has a range."""
        if self.worth_of_knowing_costs is None or self.worth_of_knowing is None:
            return None
        if max(self.worth_of_knowing_costs, self.worth_of_knowing) <= TRIFLE * self.optimum.cost:
            return "neither"
        return "costs" if self.worth_of_knowing_costs > self.worth_of_knowing else "data"

    @property
    def current(self) -> float | None:
        return self.today.interval if self.today and self.today.basis == "given" else None

    @property
    def current_cost(self) -> float | None:
        return self.today.cost if self.today and self.today.basis == "given" else None

    @property
    def backed_interval(self) -> float:
        """The interval that is advised, or the greatest that the log can speak for if less."""
        advised = self.decision if self.review_at is None else self.review_at - self.origin
        return min(advised, self.seen)

    @property
    def backed_cost(self) -> float:
        """The cost of the `backed_interval`."""
        land = self.landscape
        as_today = self.today is not None and self.today.interval == self.decision
        if land is None or not land.timed or as_today or self.backed_interval == self.decision:
            return float(self.optimum.cost)
        return float(np.interp(self.backed_interval, land.values, land.mean))

    @property
    def saving(self) -> float | None:
        """The share of the cost of the `current` decision that the best one saves."""
        if not self.current_cost:
            return None
        cost = self.backed_cost if self.as_good_as_never else float(self.optimum.cost)
        return 1 - cost / self.current_cost


class Question(NamedTuple):
    policy: Policy
    current: float | None
    constraints: dict[str, Any]
    cost_ranges: CostRanges = {}


class Grounds(NamedTuple):
    """What a decision rests on."""

    name: str  # of the belief
    belief: AnyBelief
    events: Events
    wear_out: float  # its probability
    from_log: bool  # or else the belief may rest on ages beyond this log's


def advise(question: Question, grounds: Grounds) -> Advice:
    policy = question.policy
    limits = make_limits(policy, **question.constraints)
    view = reduced(policy, as_belief(grounds.belief), constrained=limits.limits_exposure)
    advice, other_costs = together(
        lambda: _advised(question, grounds, view, limits),
        lambda: _if_costs_differ(policy, view, limits),
    )
    return dataclasses.replace(advice, if_costs_differ=other_costs if advice.optimum.ok else ())


def _advised(question: Question, grounds: Grounds, view: PriceableBelief, limits: Limits) -> Advice:
    model, belief, events, wear_out, from_log = grounds
    policy = question.policy
    best = jax.device_get(best_under(policy, view, limits))
    if np.ndim(best.status):
        raise InputError("`policy` must hold one number for each cost. For many use `sweep`.")
    oldest = _oldest_seen(policy, belief, events)
    seen = oldest - clock_origin(policy)
    reach = seen if from_log else math.inf
    advice = Advice(model, belief, policy, best, question.constraints, reach, left_out=view.refused)
    advice = dataclasses.replace(advice, cost_ranges=question.cost_ranges)
    if not best.ok:
        return advice

    kind = policy.decisions()[advice.main]
    interval, basis = _practice(advice, question.current, events, seen)
    if kind.size or kind.kind == "count":
        moved = {advice.main: np.full(np.shape(best.decision[advice.main]), interval)}
        cost = None if interval is None else float(policy.cost(belief, **best.decision | moved))
    else:
        if advice.as_good_as_never:  # so that the costs are tabulated about the ages seen
            best = changed(best, decision=best.decision | {advice.main: np.inf})

        def priced(policy: Policy) -> Landscape:
            return landscape(policy, view.belief, limits, best, oldest or 1.0, interval)

        land = priced(policy)
        advice = _with_doubts(advice, land, view.names)
        if question.cost_ranges:
            worth = worth_of_knowing_costs(policy, question.cost_ranges, land, priced)
            advice = dataclasses.replace(advice, worth_of_knowing_costs=worth)
        cost = land.probe_cost
    today = None if interval is None or cost is None else Practice(interval, cost, basis)
    review_at = _review_at(advice, wear_out, oldest) if kind.kind == "time" else None
    return dataclasses.replace(advice, today=today, review_at=review_at)


def _oldest_seen(policy: Policy, belief: AnyBelief, events: Events) -> float:
    """The greatest age in the log: since the last PM, if the policy is one of PM or PM renews."""
    from_pm = offer_for(policy).verb == "service" or pm_renews(as_belief(belief)) > LIKELY
    return float(np.max(ages_by_row(events, since_pm=bool(from_pm))[events.watched], initial=0.0))


def _practice(
    advice: Advice, current: float | None, events: Events, seen: float
) -> tuple[float | None, Basis]:
    """Today's value of the decision, as given or as far as the log shows it."""
    if current is not None:
        return current, "given"
    if not isinstance(advice.policy, PeriodicReplacement | PeriodicService | AgeReplacement):
        return None, "log"
    servicing = isinstance(advice.policy, PeriodicService)
    if not servicing and doubtful_life(events) is not None:
        return None, "log"
    if (interval := median_interval(events, of_pm=servicing)) is not None:
        return interval, "log"
    if isinstance(advice.policy, AgeReplacement):
        return math.inf, "run to failure"
    return (seen if advice.decision < seen else None), "oldest"


def _with_doubts(advice: Advice, land: Landscape, names: Sequence[str]) -> Advice:
    choices, least = land.best(land.costs)
    low, high = np.quantile(choices, tails(LEVEL), weights=land.weights, method="inverted_cdf")
    paid = land.best(land.under(land.weights > 0)[None])[1][0]
    worth = max(float(paid - land.weights @ least), 0.0)
    opinions = _opinions(land, names)
    return dataclasses.replace(
        advice,
        range=(float(low), float(high)),
        worth_of_knowing=worth,
        opinions=opinions,
        landscape=land,
    )


def _opinions(land: Landscape, names: Sequence[str]) -> tuple[Opinion, ...]:
    shares = np.bincount(land.parts, land.weights, len(names))
    contenders = np.flatnonzero(shares >= _REAL_WEIGHT)
    if len(contenders) < 2 or not names:
        return ()
    curves = np.array([land.under(land.parts == part) for part in contenders])
    choices, least = land.best(curves)
    opinions = []
    for place, part in enumerate(contenders):
        paid = np.array([np.interp(choices[place], land.values, curve) for curve in curves])
        with np.errstate(all="ignore"):
            losses = np.delete(paid / least - 1, place)
        other_shares = np.delete(shares[contenders], place)
        loss = max(float(np.average(np.nan_to_num(losses, posinf=1e6), weights=other_shares)), 0.0)
        opinions.append(Opinion(names[int(part)], float(shares[part]), float(choices[place]), loss))
    worst = max(opinion.loss_if_wrong for opinion in opinions)
    return tuple(opinions) if worst > _DISAGREEMENT else ()


def _review_at(advice: Advice, wear_out: float, oldest: float) -> float | None:
    """The age at which to look again, which no unit has reached; `None` if a schedule is advised.

    A schedule is advised within the ages seen, where wear-out is likelier than not; or where a
    limit demands it.
    """
    held_by_a_limit = int(advice.optimum.status) == Status.AT_BOUND and advice.constraints
    if held_by_a_limit or not oldest:
        return None
    likely = wear_out >= LIKELY
    if math.isinf(advice.decision):
        return _LATEST_REVIEW * oldest if likely else None
    age = advice.origin + advice.decision
    if advice.decision > advice.seen:
        return min(age, _LATEST_REVIEW * oldest)
    if likely or advice.constraints:  # to run on beyond the cheapest age might break a limit
        return None
    return max(age, _SOONEST_REVIEW * oldest)


def _if_costs_differ(
    policy: Policy, view: PriceableBelief, limits: Limits
) -> tuple[OtherCost, ...]:
    field = failure_cost_field(policy)
    if not hasattr(policy, field):
        return ()
    main = next(iter(policy.decisions()))
    results = []
    for factor in _COST_FACTORS:
        moved = changed(policy, **{field: factor * getattr(policy, field)})
        best = jax.device_get(best_under(moved, view, limits))
        if best.ok:
            results.append(OtherCost(factor, float(np.max(best.decision[main]))))
    return tuple(results)
