"""What the advice saves, in words. A saving is priced only within the ages seen in the log."""

import math
from typing import NamedTuple

import numpy as np

from jaxrel.advice.findings import Findings
from jaxrel.advice.practice import Practice, spending_rate
from jaxrel.base.errors import counted
from jaxrel.data.events import Events
from jaxrel.policies.registry import offer_for
from jaxrel.report.phrases import per, rate_of, rounded, span, units_a_year

_SAME_COST = 5e-4  # two costs that differ by a smaller share are told as one
_DAYS_A_YEAR = 366  # a shorter unit of time may count running hours alone


class Saving(NamedTuple):
    today: Practice
    amount: float  # for one unit; negative where the advice costs more
    spent: float  # by one unit in the log, on the same footing

    @property
    def share(self) -> float:
        return self.amount / self.today.cost

    @property
    def claimed(self) -> float:
        """No more can be saved than has been spent."""
        return min(self.amount, self.spent)


def saving_of(found: Findings) -> Saving | None:
    """The saving over today's practice; `None` where that is not known, or no model fits."""
    advice = found.advice
    if advice is None or not advice.optimum.ok or not found.verdict.models_fit:
        return None
    today = advice.today
    if today is None or not 0 < today.cost < math.inf:
        return None
    acts_sooner_today = today.basis in ("given", "log") and today.interval < advice.backed_interval
    if advice.review_at is not None and not acts_sooner_today:
        return None
    spent = math.inf if found.from_prior else spending_rate(advice.policy, found.events)
    return Saving(today, today.cost - advice.backed_cost, spent)


def saving_sentences(found: Findings) -> list[str]:
    saving = saving_of(found)
    advice = found.advice
    if saving is None or advice is None:
        return []
    unit = found.events.source.unit
    interval = span(saving.today.interval, unit)
    practice = {
        "given": f"today's {interval}",
        "log": f"the {interval} that is usual in the log",
        "run to failure": "running to failure",
        "oldest": f"keeping units for {interval}, as long as the oldest in the log",
    }[saving.today.basis]
    if advice.review_at is not None:
        if saving.share <= _SAME_COST:
            return []
        reach = span(advice.origin + advice.backed_interval, unit)
        claim = (
            f"Running on to that age would save {saving.share:.0%} of the cost of today's "
            f"{interval}, counting no further than {reach}."
        )
    elif abs(saving.share) < _SAME_COST:
        return [f"That costs the same as {practice}."]
    else:
        verb = "saves" if saving.amount > 0 else "adds"
        cost = rate_of(advice.policy, saving.today.cost, unit)
        claim = f"That {verb} {abs(saving.share):.1%} against {practice}, which costs {cost}."
    if not offer_for(advice.policy).per_time:
        return [claim]
    return [claim, _for_the_fleet(saving, found.events)]


def fleet_size(events: Events) -> int:
    return int(np.sum(events.units_in_service())) or events.n_units


def _for_the_fleet(saving: Saving, events: Events) -> str:
    size = fleet_size(events)
    unit = events.source.unit
    total = abs(saving.claimed) * size
    when = per(unit)
    if yearly := units_a_year(unit):
        total *= yearly
        when = "a year" if yearly <= _DAYS_A_YEAR else "for each year of round-the-clock running"
    fleet = f"For {counted(size, 'unit')}"
    if saving.claimed < saving.amount:
        return (
            f"{fleet} that saving lies mostly ahead: "
            f"so far they have cost about {rounded(total, 2)} {when} in all."
        )
    return f"{fleet} that comes to about {rounded(total, 2)} {when}."
