"""Advice in plain words: what to do, what it saves, and how sure that is."""

import dataclasses
import functools
import itertools
import math

import numpy as np

from jaxrel.advice.candidates import label_of
from jaxrel.advice.deciding import TRIFLE, Advice
from jaxrel.advice.findings import Findings
from jaxrel.advice.summaries import Estimate
from jaxrel.advice.verdict import Ageing, misfit_sentence
from jaxrel.base.display import number
from jaxrel.base.errors import option
from jaxrel.base.text import Grid, Section
from jaxrel.compute.status import Status
from jaxrel.policies.periodic_service import PeriodicService
from jaxrel.policies.registry import offer_for
from jaxrel.report.phrases import between, lower_first, percent, rate_of, rounded, span
from jaxrel.report.savings import saving_sentences

_WORTH_COLLECTING = 0.02  # of the cost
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
    if found.belief is None:
        return ["No model could be fitted to this log."]
    if found.verdict.models_fit:
        return _what_the_models_say(found)
    caveat = "So no saving is claimed, and what follows is only what those models would say."
    return [misfit_sentence(found.verdict), caveat, *_what_the_models_say(found)]


def _what_the_models_say(found: Findings) -> list[str]:
    advice = found.advice
    ageing = [_wear(found), *_lives(found)]
    if advice is None:
        costs = f"{option('cost_repair')} and {option('cost_replace')}"
        return [*ageing, f"A recommendation needs a policy's costs: {costs}."]
    if not advice.optimum.ok:
        return [f"No recommendation. {advice.optimum.message}", _wear(found)]
    unit = found.events.source.unit
    by_level = _by_level(found, advice)
    if advice.review_at is not None:
        since = " since the last PM" if offer_for(advice.policy).verb == "service" else ""
        headline = f"Keep running, and look again at age {span(advice.review_at, unit)}{since}."
        return [headline, _why_review(found, advice), *by_level, *ageing, *saving_sentences(found)]
    action = _action(advice, unit)
    if by_level:
        action = f"For a unit of average covariates: {lower_first(action)}"
    return [*by_level, action, *ageing, *_consequences(found, advice)]


def _by_level(found: Findings, advice: Advice) -> list[str]:
    """A sentence for each covariate that moves the decision."""
    sentences = []
    for covariate, levels in itertools.groupby(found.levels, lambda level: level.covariate):
        decisions = {level.value: _decision(found, advice, level.decision) for level in levels}
        if len(set(decisions.values())) > 1:
            listed = "; ".join(f"{decision} for `{value}`" for value, decision in decisions.items())
            sentences.append(f"The cheapest {advice.main} depends on `{covariate}`: {listed}.")
    return sentences


def _decision(found: Findings, advice: Advice, value: float) -> str:
    timed = advice.policy.decisions()[advice.main].kind == "time"
    return span(value, found.events.source.unit) if timed else rounded(value)


def _action(advice: Advice, unit: str | None) -> str:
    ranges = advice.policy.decisions()
    offer = offer_for(advice.policy)
    if math.isinf(advice.decision):
        return f"Never {offer.verb} on a schedule: run to failure."
    words = {}
    for name, value in advice.optimum.decision.items():
        *earlier, last = np.ravel(value)
        final = span(last, unit) if ranges[name].kind == "time" else rounded(last)
        words[name] = ", ".join([*map(rounded, earlier), final])
    if words.get("periods") == "inf":
        return (
            f"Do PM every {words['interval']}, and never replace: more periods are always better."
        )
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
    if advice.as_good_as_never:
        return "At these costs no schedule pays for itself on the wear seen so far."
    hedge = f"the cheapest {advice.main} is {span(advice.decision, unit)}"
    if advice.origin:
        hedge += f", to an age of {span(advice.origin + advice.decision, unit)}"
    if advice.decision <= advice.seen:
        return (
            f"On the present evidence {hedge}, but only as a hedge: "
            "wear-out is less likely than not."
        )
    oldest = span(advice.origin + advice.seen, unit)
    return (
        f"On the present evidence {hedge}, but the log reaches only {oldest}. "
        "So that figure rests on the shape of the models, not on anything seen."
    )


def _wear(found: Findings) -> str:
    verdict = found.verdict
    chance = percent(verdict.wear_out)
    because = f"the probability that failures come faster with age is {chance}"
    evidence = "The prior and the data together" if found.from_prior else "The data"
    return {
        Ageing.SHOWN: f"{evidence} show wear-out: {because}.",
        Ageing.LIKELY: f"{evidence} do not show wear-out clearly: {because}.",
        Ageing.NOT_SHOWN: f"{evidence} do not show wear-out: {because}.",
        Ageing.LATE: (
            "Over the log as a whole failures thin out with age, but the probability that they "
            f"come faster again at the greatest ages seen is {chance}."
        ),
        Ageing.DISPUTED: (
            "The log cannot say whether there is wear-out: the models find some, but over the log "
            "as a whole failures thin out with age."
        ),
    }[verdict.ageing]


def _lives(found: Findings) -> list[str]:
    if found.life is None:
        return []
    unit = found.events.source.unit

    def sentence(subject: str, life: Estimate) -> str:
        if math.isinf(life.estimate):
            return f"{subject} lies too far beyond the log to estimate."
        interval = between(life.lower, life.upper, unit)
        return f"{subject} is {span(life.estimate, unit)} (90% interval: {interval})."

    return [
        sentence("The B10 life, by which a tenth have failed,", found.life.b10),
        sentence("The mean life", found.life.mean),
    ]


def _consequences(found: Findings, advice: Advice) -> list[str]:
    best = advice.optimum
    unit = found.events.source.unit
    timed = {name for name, kind in advice.policy.decisions().items() if kind.kind == "time"}
    never = int(best.status) == Status.NEVER
    lines = []
    if int(best.status) == Status.AT_BOUND and advice.constraints:
        lines.append("A limit that you set decides this, not the costs alone.")
    elif not never and advice.main in timed and found.verdict.ageing is Ageing.NOT_SHOWN:
        lines.append("The schedule is only a hedge against wear that the log does not rule out.")
    if not found.verdict.models_fit:
        return lines
    lines += [_expected_cost(advice, unit), *saving_sentences(found)]
    if best.saving is not None:
        lines.append(f"That saves {float(best.saving):.1%} against the best even schedule.")
    if never:
        return lines
    for name, (low, high) in best.near_optimal.items():
        if name in timed:
            reach = between(float(low), float(high), unit)
        else:
            reach = f"{rounded(low)} to {rounded(high)}"
        lines.append(f"Any {name} of {reach} costs within 1% of the best.")
    return lines


def _expected_cost(advice: Advice, unit: str | None) -> str:
    best = advice.optimum
    cost = rate_of(advice.policy, advice.backed_cost, unit)
    if int(best.status) != Status.NEVER:
        failures = f"{rounded(best.failures, 2)} failures expected in a cycle"
        return f"One unit's expected cost is {cost}, with {failures}."
    if advice.backed_cost == float(best.cost):
        return f"One unit's expected cost tends to {cost}."
    oldest = span(advice.origin + advice.seen, unit)
    return f"Kept for {oldest}, as long as the oldest in the log, one unit would cost {cost}."


def costs_entered(advice: Advice) -> list[str]:
    policy = advice.policy
    named = []
    for name in (field.name for field in dataclasses.fields(policy)):
        value = getattr(policy, name)
        if name.startswith("cost_") and value is not None and not callable(value):
            label = _COST_LABELS.get(name, name.removeprefix("cost_").replace("_", " "))
            named.append(f"{float(value):,.10g}{_within(advice, name)} for {label}")
    lines = [f"The costs entered: {'; '.join(named)}."] if named else []
    if rate := getattr(policy, "discount_rate", None):
        lines.append(f"Later costs are discounted at a continuous rate of {number(rate)}.")
    return lines


def _within(advice: Advice, cost: str) -> str:
    if cost not in advice.cost_ranges:
        return ""
    low, high = advice.cost_ranges[cost]
    return f" (from {low:,.10g} to {high:,.10g})"


def certainty(found: Findings) -> Section:
    title = "How sure it is"
    advice = found.advice
    if advice is None or advice.range is None or advice.landscape is None:
        return Section(title)
    if not found.verdict.models_fit:
        doubt = "That cannot be said, since any range would rest on models that do not fit."
        return Section(title, [doubt])
    value = functools.partial(_decision, found, advice)
    low, high = map(value, advice.range)
    where = f"be {low}" if low == high else f"lie between {low} and {high}"
    lines = [
        f"If the model and its parameters were known, the best {advice.main} would {where}, "
        "with probability 90%.",
        *(_greatest_doubt(advice) if advice.limited_by else _worth_of_more_data(advice)),
    ]
    if any(value(best) != value(advice.decision) for _, best in advice.if_costs_differ):
        moves = "; if it costs ".join(
            f"{'half' if factor < 1 else 'twice'} as much is {value(best)}"
            for factor, best in advice.if_costs_differ
        )
        lines.append(f"The cheapest {advice.main} if a failure costs {moves}.")
    if not advice.opinions:
        return Section(title, lines)
    lines.append("The models that carry real weight disagree. The advice balances them.")
    header = ["Model", "Weight", "Its advice", "Extra cost if another is right"]
    rows = [
        [label_of(model), percent(weight), value(decision), _loss(loss)]
        for model, weight, decision, loss in advice.opinions
    ]
    return Section(title, lines, [Grid(header, rows)])


def _has_schedule(advice: Advice) -> bool:
    return advice.review_at is None and 0 < advice.decision < math.inf


def _worth_of_more_data(advice: Advice) -> list[str]:
    if not _has_schedule(advice) or advice.worth_of_knowing is None:
        return []
    share = advice.worth_of_knowing / float(advice.optimum.cost)
    worth = "could be worth collecting" if share > _WORTH_COLLECTING else "would change little"
    return [f"Knowing them would save {_saved(share)} of the cost on average. More data {worth}."]


def _greatest_doubt(advice: Advice) -> list[str]:
    """Whether the costs or the data limit the advice most, in one sentence."""
    if advice.limited_by == "neither":
        return [
            "Neither the costs nor the data limit the advice: knowing either exactly would save "
            f"under {TRIFLE:.1%} of the cost."
        ]
    verdict = "The data limit the advice more than the costs do"
    if advice.limited_by == "costs":
        verdict = "The costs limit the advice more than the data do"
    if not _has_schedule(advice):  # the sums would rest on ages that the log has not seen
        return [f"{verdict}."]
    worths = (advice.worth_of_knowing_costs, advice.worth_of_knowing)
    of_costs, of_model = (_saved((worth or 0) / float(advice.optimum.cost)) for worth in worths)
    return [
        f"{verdict}: on average, knowing the costs exactly would save {of_costs} of the spending, "
        f"and knowing the model {of_model}."
    ]


def _saved(share: float) -> str:
    return f"{share:.1%}" if share >= TRIFLE else f"under {TRIFLE:.1%}"


def _loss(share: float) -> str:
    return "many times the cost" if share > 3 else f"{share:.0%}"
