"""One random policy problem, by jaxrel and by brute force."""

from typing import Any, NamedTuple

import numpy as np

import jaxrel
from experiments.audit import costs
from experiments.audit.beliefs import Belief, Known, Mixture
from experiments.audit.curves import random_parameters, spread
from experiments.audit.verdict import Outcome, Verdict, judge

_ZERO = 1e-100  # a cost that falls to 0 is still about 1e-260 at the end of the grid
_COSTS = {
    "PeriodicReplacement": costs.periodic_replacement,
    "AgeReplacement": costs.age_replacement,
    "PeriodicPM": costs.periodic_pm,
    "PostWarranty": costs.post_warranty,
    "RepairDepth": costs.repair_depth,
}


class PolicyCase(NamedTuple):
    policy: str
    variant: str | None
    belief: str

    @property
    def group(self) -> str:
        return "+".join(filter(None, [self.policy, self.variant]))

    @property
    def name(self) -> str:
        return f"policy/{self.group}/{self.belief}"

    def _arguments(self, rng: np.random.Generator, belief: Belief, life: float) -> dict[str, Any]:
        price = spread(rng, 1e-3, 1e7)
        repair = price * spread(rng, 1e-4, 1e3)
        discount = {"discount_rate": spread(rng, 1e-4, 10) / life} if self.variant == "discounted" else {}
        if self.policy == "PeriodicReplacement":
            return {"cost_repair": repair, "cost_replace": price} | discount
        if self.policy == "AgeReplacement":
            return {"cost_failure": price * spread(rng, 0.5, 1e4), "cost_replace": price} | discount
        if self.policy == "PeriodicPM":
            pm = {"cost_pm": price * spread(rng, 1e-3, 2), "quality": 1 + spread(rng, 1e-3, 2)}
            return {"cost_repair": repair, "cost_replace": price} | pm
        if self.policy == "RepairDepth":
            age = life * spread(rng, 0.01, 2)
            times = {"age": age, "horizon": age + life * spread(rng, 0.01, 3)}
            return times | {"cost_failure": repair, "cost_replace": price, "exponent": spread(rng, 0.2, 10)}
        length = life * spread(rng, 1e-3, 2)
        while belief.log_failures(np.float64(length)) > np.log(10):
            length /= 1.2
        return {
            "length": length,
            "cost_repair": repair,
            "cost_replace": price,
            "cost_failure_in_warranty": repair * spread(rng, 0.01, 10),
            "cost_failure_after": repair * spread(rng, 0.01, 10),
            "kind": "free" if self.variant == "free" else "pro_rata",
            "renewing": self.variant != "non-renewing",
        }

    def check(self, rng: np.random.Generator) -> Verdict:
        theirs, ours, source = _beliefs(rng, self.belief)
        life = costs.life_of(ours)
        arguments = self._arguments(rng, ours, life)
        result = jaxrel.optimize(getattr(jaxrel, self.policy)(**arguments), theirs)
        cost = _COSTS[self.policy](ours, life, **arguments)
        least, where = costs.cheapest(cost, None if self.policy == "RepairDepth" else life)
        decision, reported = {name: float(value) for name, value in result.decision.items()}, float(result.cost)
        detail = (
            f"optimize({self.policy}(**{arguments}), {source}): {jaxrel.Status(int(result.status)).name} "
            f"{decision}, cost {reported:.9g}; reference {least:.9g} at {where:.9g}"
        )
        if not result.ok:
            # Every cost here has a best decision, if only "never", so long as some decision has a finite cost.
            return Verdict(Outcome.GAVE_UP if np.isfinite(least) else Outcome.DECLINED, detail)
        others = {name: value for name, value in decision.items() if name == "periods"}
        (main,) = (value for name, value in decision.items() if name != "periods")
        far = life * np.exp(costs.LOG_AGES[-1] * np.array([0.5, 1.0]))
        nearer, actual = cost(far if np.isinf(main) else np.full(2, main), **others)
        # A cost that is still falling at the end of the grid only bounds its limit.
        unsettled = nearer > actual * (1 + 1e-7) and 0 <= reported <= actual
        size = max(least, _ZERO)
        outcome = judge((actual - least) / size, 0.0 if unsettled else (reported - actual) / size)
        return Verdict(outcome, f"{detail}; recomputed {actual:.9g}")


def _beliefs(rng: np.random.Generator, name: str) -> tuple[Any, Belief, str]:
    """One belief for jaxrel, the same for the reference, and the code that makes it."""
    unit = spread(rng, 1e-6, 1e9)
    if name != "GammaBetaGrid":
        parameters = random_parameters(rng, name, unit)
        return getattr(jaxrel, name)(**parameters), Known(name, parameters), f"{name}(**{parameters})"
    low = spread(rng, 0.5, 3)
    high = low + spread(rng, 0.2, 4)
    prior = {"a": spread(rng, 0.5, 50), "b": spread(rng, 0.1, 50) * unit ** ((low + high) / 2)}
    prior |= {"c": spread(rng, 0.7, 8), "d": spread(rng, 0.7, 8), "low": low, "high": high}
    belief, source = jaxrel.GammaBetaGrid(**prior), f"GammaBetaGrid(**{prior})"
    if rng.random() < 0.5:
        return belief, Mixture(prior, np.zeros(0), 0.0), source
    times = unit * rng.random(rng.integers(1, 9)) ** (1 / rng.uniform(low, high))
    source += f".update(Events.from_times({times.tolist()}, end={unit}))"
    return belief.update(jaxrel.Events.from_times(times, end=unit)), Mixture(prior, times, unit), source


def _cases(policy: str, variant: str | None, *others: str) -> list[PolicyCase]:
    return [PolicyCase(policy, variant, belief) for belief in ("PowerLaw", "PowerLaw", "GammaBetaGrid", *others)]


POLICY_CASES = [
    *_cases("PeriodicReplacement", None, "LogLinear", "Erlang2", "DelayedS", "InflectionS", "GoelOkumoto", "Constant"),
    *_cases("PeriodicReplacement", "discounted", "LogLinear", "Erlang2", "InflectionS"),
    *_cases("AgeReplacement", None, "LogLinear", "Erlang2", "DelayedS", "MusaOkumoto"),
    *_cases("AgeReplacement", "discounted", "InflectionS"),
    *_cases("PeriodicPM", None, "LogLinear", "Erlang2"),
    *_cases("PostWarranty", "free", "LogLinear"),
    *_cases("PostWarranty", "pro-rata", "Erlang2"),
    *_cases("PostWarranty", "non-renewing"),
    *_cases("RepairDepth", None, "LogLinear"),
]
