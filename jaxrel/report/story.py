"""An analysis in plain words, for the terminal and the page alike."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxrel.base.display import number
from jaxrel.base.errors import counted
from jaxrel.data.events import Kind
from jaxrel.numerics.status import Status
from jaxrel.policies.information import Information

if TYPE_CHECKING:
    from jaxrel.report.findings import Advice, Analysis

_ACTIONS = {
    "periodic-replacement": "Replace every {interval}, and repair failures in between.",
    "age-replacement": "Replace at an age of {age}, or at failure if that comes first.",
    "periodic-service": "Service every {interval}.",
    "periodic-pm": "Do PM every {interval}, and replace after {periods} periods.",
    "sequential-pm": "Do PM after these intervals, and replace after the last: {intervals}.",
    "post-warranty": "Keep each unit for {period} after its warranty ends, then replace it.",
    "repair-depth": "Repair to a depth of {depth}, where 0 is minimal and 1 is complete.",
}
_MEANINGS = {
    "shape": "above 1 is wear-out",
    "scale": "age by which one failure is expected",
    "rate": "per unit of time",
    "slope": "above 0 is wear-out",
    "repair.rho": "0 is as bad as old, 1 as good as new",
    "pm.rho": "0 is no effect, 1 as good as new",
    "repair.link.p": "chance that a repair is perfect",
}


class Story(NamedTuple):
    data: str
    lead: list[str]  # the headline, then the sentences that back it
    models: list[list[str]]  # a table, its header first
    parameters: list[list[str]]
    evidence: list[str]


def _span(value: float, unit: str | None) -> str:
    return "never" if math.isinf(value) else f"{number(value, 3)} {unit or 'time units'}"


def _per(advice: "Advice", unit: str | None) -> str:
    return " in all" if advice.name == "repair-depth" else f" per {(unit or 'time unit').removesuffix('s')}"


def _action(advice: "Advice", unit: str | None) -> str:
    best, ranges = advice.optimum, advice.policy.decisions()
    if not best.ok:
        return f"No recommendation. {best.message}"
    if np.isinf(best.decision[next(iter(ranges))]).any():
        return f"Never {'service' if advice.name == 'periodic-service' else 'replace'} on a schedule: run to failure."
    words = {}
    for name, value in best.decision.items():
        *earlier, last = np.ravel(value)
        final = _span(last, unit) if ranges[name].kind == "time" else number(last, 3)
        words[name] = ", ".join([*(number(each, 3) for each in earlier), final])
    if words.get("periods") == "inf":
        return f"Do PM every {words['interval']}, and never replace: more periods are always better."
    if advice.name == "post-warranty" and best.decision["period"] == 0:
        return "Replace each unit as soon as its warranty ends."
    return _ACTIONS.get(advice.name, "Choose " + " and ".join(f"{name} {{{name}}}" for name in words) + ".").format(
        **words
    )


def _consequences(advice: "Advice", unit: str | None) -> list[str]:
    best, per = advice.optimum, _per(advice, unit)
    if not best.ok:
        return []
    never = int(best.status) == Status.NEVER
    failures = "" if never else f", with {number(best.failures, 3)} failures expected in a cycle"
    lines = [f"The expected cost {'tends to' if never else 'is'} {number(best.cost)}{per}{failures}."]
    if advice.saving is not None and advice.current is not None:
        today = f"today's {_span(advice.current, unit)}, which costs {number(advice.current_cost)}{per}"
        lines.append(f"That {'saves' if advice.saving >= 0 else 'adds'} {abs(advice.saving):.1%} against {today}.")
    if best.saving is not None:
        lines.append(f"That saves {float(best.saving):.1%} against the best even schedule.")
    for name, (low, high) in best.near_optimal.items():
        if not never:
            suffix = f" {unit or 'time units'}" if advice.policy.decisions()[name].kind == "time" else ""
            reach = (
                f"{number(low, 3)}{suffix} upwards"
                if np.isinf(high)
                else f"{number(low, 3)} to {number(high, 3)}{suffix}"
            )
            lines.append(f"Any {name} from {reach} costs within 1% of the best.")
    return lines


def _wear(analysis: "Analysis") -> str:
    chance = analysis.wear_out
    odds = "" if chance is None else "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"
    if analysis.shows_wear_out:
        return f"The data show wear-out: the probability that failures come faster with age is {odds}."
    because = f": the probability that failures come faster with age is {odds}" if odds else ""
    return f"The data do not show wear-out{' clearly' * (chance is not None and chance > 0.5)}{because}."


def _lead(analysis: "Analysis") -> list[str]:
    advice, unit = analysis.advice, analysis.events.source.unit
    if analysis.selected is None and analysis.belief is None:
        return ["No model could be fitted to this log."]
    if advice is None:
        return [_wear(analysis), "For a recommended interval, pass --cost-repair and --cost-replace."]
    lines = [_action(advice, unit), _wear(analysis), *_consequences(advice, unit)]
    if (other := analysis.if_wearing) is not None:
        action = _action(other, unit)
        lines.append(
            f"If you know from engineering that it does wear out, use the power law: {action[0].lower()}{action[1:]} "
            f"Under that model it costs {number(other.optimum.cost)}{_per(other, unit)}."
        )
    return lines


def certainty(advice: "Advice", information: Information, unit: str | None) -> list[str]:
    """How sure the recommendation is."""
    name, decision = next(iter(advice.policy.decisions().items()))
    low, high = (float(np.sum(limit)) for limit in information.spread[name])
    ends = [_span(end, unit) if decision.kind == "time" else number(end, 3) for end in (low, high)]
    where = f"be {ends[0]}" if low == high else f"lie between {ends[0]} and {ends[1]}"
    share = float(information.share)
    worth = "More data could be worth collecting." if share > 0.02 else "More data would change little."
    subject = f"total of the {name}" if decision.size else name
    return [
        f"If the parameters were known, the best {subject} would {where}, with probability {information.level:.0%}.",
        f"Knowing them would save {number(information.value, 3)}{_per(advice, unit)} on average, or {share:.1%} of "
        f"the cost. {worth}",
    ]


def tell(analysis: "Analysis") -> Story:
    events, fits = analysis.events, analysis.comparison.fits
    pms = int(np.sum(events.kind == Kind.PM))
    data = f"{counted(events.n_systems, 'system')}, {counted(events.n_failures, 'failure')}"
    data += (
        f", {counted(pms, 'PM')}" * bool(pms)
        + f", watched up to an age of {_span(events.time.max(), events.source.unit)}."
    )

    models, evidence = [["Model", "Parameters", "Log-likelihood", "AIC", "Note"]], []
    for name, fit in fits.items():
        status = Status(int(fit.status))
        notes = {Status.CONVERGED: "", Status.AT_BOUND: "on a bound", Status.DIVERGED: "no finite estimate"}
        note = "selected" if name == analysis.selected else notes.get(status, status.name.lower().replace("_", " "))
        figures = [f"{fit.log_likelihood:.2f}", f"{fit.aic:.2f}"] if fit.ok else ["", ""]
        models.append([name, str(len(fit.names)), *figures, note])
    parameters = [["Parameter", "Estimate", "95% interval", "Meaning"]]
    if analysis.selected is not None:
        best = fits[analysis.selected]
        for name, (low, high) in best.intervals().items():
            parameters.append(
                [name, number(best.parameters[name]), f"{number(low)} to {number(high)}", _MEANINGS.get(name, "")]
            )
        rivals = [name for name, fit in fits.items() if fit.ok and fit.aic < best.aic + 2 and fit is not best]
        close = f" Within 2 of it, and so about as good: {', '.join(rivals)}." * bool(rivals)
        evidence.append(
            f"The {analysis.selected} model has the lowest AIC, which weighs fit against complexity.{close}"
        )
    for test in analysis.tests:
        p_value = "< 0.001" if test.p_value < 0.001 else f"= {test.p_value:.2g}"
        evidence.append(f"{test.name} test, p {p_value}. {test.message}")
    refused = analysis.comparison.refused
    for reason in dict.fromkeys(refused.values()):
        evidence.append(f"Not compared: {', '.join(name for name in refused if refused[name] == reason)}. {reason}")
    return Story(data, _lead(analysis), models, parameters, evidence)
