"""Advice in plain words: what to do, what it saves, and how sure that is."""

import dataclasses
import math

import numpy as np

from jaxrel.advice.candidates import label_of
from jaxrel.advice.deciding import LIKELY, Advice
from jaxrel.advice.findings import Findings
from jaxrel.advice.summaries import Estimate
from jaxrel.base.arrays import Real
from jaxrel.base.display import number
from jaxrel.base.errors import counted, option
from jaxrel.base.text import Grid, Section
from jaxrel.compute.status import Status
from jaxrel.data.events import Events
from jaxrel.policies.periodic_service import PeriodicService
from jaxrel.policies.registry import offer_for
from jaxrel.report.phrases import between, per, percent, rounded, span, units_a_year

_WORTH_COLLECTING = 0.02  # of the cost
_SAME_COST = 5e-4  # two costs that differ by a smaller share are told as one
_DAYS_A_YEAR = 366  # a shorter unit of time may count running hours alone
_COST_LABELS = {
    "cost_repair": "each failure",
    "cost_failure": "each failure",
    "cost_pm": "each PM",
    "cost_replace": "each planned replacement",
    "cost_failure_in_warranty": "a failure under warranty, besides its repair",
    "cost_failure_after": "a later failure, besides its repair",
}


def lead(found: Findings) -> list[str]:
    """The headline, then the sentences that back it."""
    advice = found.advice
    if found.belief is None:
        return ["No model could be fitted to this log."]
    if advice is None:
        costs = f"A recommendation needs a policy's costs: {option('cost_repair')} and {option('cost_replace')}."
        return [_wear(found), *_lives(found), costs]
    if not advice.optimum.ok:
        return [f"No recommendation. {advice.optimum.message}", _wear(found)]
    unit = found.events.source.unit
    if advice.review_at is not None:
        headline = f"Keep running, and look again at age {span(advice.review_at, unit)}."
        if offer_for(advice.policy).verb == "service":
            headline = headline.removesuffix(".") + " since the last PM."
        return [headline, _why_review(found, advice), _wear(found), *_lives(found), *_saving_so_far(found, advice)]
    return [_action(advice, unit), _wear(found), *_lives(found), *_consequences(found, advice)]


def _rate(advice: Advice, cost: Real, unit: str | None) -> str:
    return f"{rounded(cost)} {per(unit) if offer_for(advice.policy).per_time else 'in all'}"


def _action(advice: Advice, unit: str | None) -> str:
    best, ranges, offer = advice.optimum, advice.policy.decisions(), offer_for(advice.policy)
    if math.isinf(advice.decision):
        return f"Never {offer.verb} on a schedule: run to failure."
    words = {}
    for name, value in best.decision.items():
        *earlier, last = np.ravel(value)
        final = span(last, unit) if ranges[name].kind == "time" else rounded(last)
        words[name] = ", ".join([*map(rounded, earlier), final])
    if words.get("periods") == "inf":
        return f"Do PM every {words['interval']}, and never replace: more periods are always better."
    if advice.main == "period" and advice.decision == 0:
        return "Replace each unit as soon as its warranty ends."
    if isinstance(advice.policy, PeriodicService) and (periods := advice.policy.periods):
        return _service_and_replacement(advice.decision, periods, unit)
    return offer.advice.format(**words)


def _service_and_replacement(interval: float, periods: int, unit: str | None) -> str:
    if periods == 1:
        return f"Replace every {span(interval, unit)}, with no service in between."
    return (
        f"Service every {span(interval, unit)}, and replace after {periods} such periods, "
        f"at an age of {span(periods * interval, unit)}."
    )


def _why_review(found: Findings, advice: Advice) -> str:
    unit = found.events.source.unit
    if math.isinf(advice.decision):
        return "At these costs no schedule pays for itself on the wear seen so far."
    hedge = f"the cheapest {advice.main} is {span(advice.decision, unit)}"
    if advice.origin:
        hedge += f", to an age of {span(advice.origin + advice.decision, unit)}"
    if advice.decision <= advice.seen:
        return f"On the present evidence {hedge}, but only as a hedge: wear-out is less likely than not."
    return (
        f"On the present evidence {hedge}, but the log reaches only {span(advice.origin + advice.seen, unit)}. "
        "So that figure rests on the shape of the models, not on anything seen."
    )


def _wear(found: Findings) -> str:
    chance = found.wear_out or 0.0
    because = f"the probability that failures come faster with age is {percent(chance)}"
    evidence = "The prior and the data together" if found.from_prior else "The data"
    if found.shows_wear_out:
        return f"{evidence} show wear-out: {because}."
    if chance >= LIKELY:
        return f"{evidence} do not show wear-out clearly: {because}."
    return f"{evidence} do not show wear-out: {because}."


def _lives(found: Findings) -> list[str]:
    if found.life is None:
        return []
    unit = found.events.source.unit

    def sentence(subject: str, life: Estimate) -> str:
        if math.isinf(life.estimate):
            return f"{subject} lies too far beyond the log to estimate."
        return f"{subject} is {span(life.estimate, unit)} (90% interval: {between(life.lower, life.upper, unit)})."

    return [
        sentence("The B10 life, by which a tenth have failed,", found.life.b10),
        sentence("The mean life", found.life.mean),
    ]


def _consequences(found: Findings, advice: Advice) -> list[str]:
    best, unit = advice.optimum, found.events.source.unit
    never = int(best.status) == Status.NEVER
    lines = []
    if int(best.status) == Status.AT_BOUND and advice.constraints:
        lines.append("A limit that you set decides this, not the costs alone.")
    elif not never and advice.policy.decisions()[advice.main].kind == "time" and (found.wear_out or 0.0) < LIKELY:
        lines.append("The schedule is only a hedge against wear that the log does not rule out.")
    failures = "" if never else f", with {rounded(best.failures, 2)} failures expected in a cycle"
    lines.append(
        f"One unit's expected cost {'tends to' if never else 'is'} {_rate(advice, best.cost, unit)}{failures}."
    )
    lines += _saving(found, advice)
    if best.saving is not None:
        lines.append(f"That saves {float(best.saving):.1%} against the best even schedule.")
    if never:
        return lines
    for name, (low, high) in best.near_optimal.items():
        timed = advice.policy.decisions()[name].kind == "time"
        reach = between(float(low), float(high), unit) if timed else f"{rounded(low)} to {rounded(high)}"
        lines.append(f"Any {name} of {reach} costs within 1% of the best.")
    return lines


def fleet_size(events: Events) -> int:
    return int(np.sum(events.units_in_service())) or events.n_units


def _saving(found: Findings, advice: Advice) -> list[str]:
    today, unit = advice.today, found.events.source.unit
    if today is None or not 0 < today.cost < math.inf:
        return []
    practice = {
        "given": f"today's {span(today.interval, unit)}",
        "log": f"the {span(today.interval, unit)} that is usual in the log",
        "run to failure": "running to failure",
        "oldest": f"keeping units for {span(today.interval, unit)}, as long as the oldest in the log",
    }[today.basis]
    saved = today.cost - float(advice.optimum.cost)
    if abs(saved) < _SAME_COST * today.cost:
        return [f"That costs the same as {practice}."]
    lines = [
        f"That {'saves' if saved > 0 else 'adds'} {abs(saved) / today.cost:.1%} against {practice}, "
        f"which costs {_rate(advice, today.cost, unit)}."
    ]
    if offer_for(advice.policy).per_time:
        lines.append(_for_the_fleet(abs(saved), found.events))
    return lines


def _for_the_fleet(rate: float, events: Events) -> str:
    size, yearly = fleet_size(events), units_a_year(events.source.unit)
    if yearly is None:
        total, when = rate * size, per(events.source.unit)
    else:
        total = rate * size * yearly
        when = "a year" if yearly <= _DAYS_A_YEAR else "for each year of round-the-clock running"
    return f"For {counted(size, 'unit')} that comes to about {rounded(total, 2)} {when}."


def _saving_so_far(found: Findings, advice: Advice) -> list[str]:
    """What running on until the next look saves, where units go sooner today."""
    today, land, unit = advice.today, advice.landscape, found.events.source.unit
    if today is None or land is None or advice.review_at is None or today.basis not in ("given", "log"):
        return []
    interval = advice.review_at - advice.origin
    saved = today.cost - float(np.interp(interval, land.values, land.mean))
    if today.interval >= interval or not saved > _SAME_COST * today.cost:
        return []
    share = f"{saved / today.cost:.0%} of the cost of today's {span(today.interval, unit)}"
    return [f"Running on to that age would save {share}.", _for_the_fleet(saved, found.events)]


def costs_entered(advice: Advice) -> list[str]:
    policy = advice.policy
    costs = {
        field.name: getattr(policy, field.name)
        for field in dataclasses.fields(policy)
        if field.name.startswith("cost_")
    }
    named = [
        f"{float(value):,.10g} for {_COST_LABELS.get(name, name.removeprefix('cost_').replace('_', ' '))}"
        for name, value in costs.items()
        if value is not None and not callable(value)
    ]
    lines = [f"The costs entered: {'; '.join(named)}."] if named else []
    if rate := getattr(policy, "discount_rate", None):
        lines.append(f"Later costs are discounted at a continuous rate of {number(rate)}.")
    return lines


def certainty(found: Findings) -> Section:
    advice, unit = found.advice, found.events.source.unit
    if advice is None or advice.range is None or advice.landscape is None:
        return Section("How sure it is")

    def value(decision: float) -> str:
        return span(decision, unit) if timed else rounded(decision)

    timed = advice.landscape.timed
    low, high = advice.range
    where = f"be {value(low)}" if value(low) == value(high) else f"lie between {value(low)} and {value(high)}"
    lines = [f"If the model and its parameters were known, the best {advice.main} would {where}, with probability 90%."]
    if advice.review_at is None and advice.worth_of_knowing is not None and 0 < advice.decision < math.inf:
        share = advice.worth_of_knowing / float(advice.optimum.cost)
        worth = (
            "More data could be worth collecting." if share > _WORTH_COLLECTING else "More data would change little."
        )
        saved = f"{share:.1%}" if share >= 0.001 else "under 0.1%"
        lines.append(f"Knowing them would save {saved} of the cost on average. {worth}")
    moves = [f"{'half' if factor < 1 else 'twice'} as much is {value(best)}" for factor, best in advice.if_costs_differ]
    if moves and any(value(best) != value(advice.decision) for _, best in advice.if_costs_differ):
        lines.append(f"The cheapest {advice.main} if a failure costs {'; if it costs '.join(moves)}.")
    if not advice.opinions:
        return Section("How sure it is", lines)
    lines.append("The models that carry real weight disagree. The advice balances them.")
    rows = [
        [label_of(each.model), percent(each.weight), value(each.decision), _loss(each.loss_if_wrong)]
        for each in advice.opinions
    ]
    return Section(
        "How sure it is", lines, [Grid(["Model", "Weight", "Its advice", "Extra cost if another is right"], rows)]
    )


def _loss(share: float) -> str:
    return "many times the cost" if share > 3 else f"{share:.0%}"
