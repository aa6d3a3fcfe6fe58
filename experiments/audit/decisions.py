"""One random policy problem, by jaxrel and by brute force."""

from typing import Any, NamedTuple

import numpy as np

import jaxrel as jr
from experiments.audit import costs
from experiments.audit.beliefs import Belief, Known, Mixture
from experiments.audit.curves import random_parameters, spread
from experiments.audit.optima import Problem, score
from experiments.audit.verdict import Verdict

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
        result = jr.optimize(getattr(jr, self.policy)(**arguments), theirs)
        cost = _COSTS[self.policy](ours, life, **arguments)
        problem = Problem(cost, life)
        if self.policy == "RepairDepth":
            problem = Problem(cost, 1.0, search=costs.FROM_ZERO, bounds=(0.0, 1.0))
        elif self.policy == "AgeReplacement" and isinstance(ours, Mixture):
            problem = Problem(cost, life, search=costs.COARSE)
        return score(result, problem, f"optimize({self.policy}(**{arguments}), {source})")


def _beliefs(rng: np.random.Generator, name: str) -> tuple[Any, Belief, str]:
    """One belief for jaxrel, the same for the reference, and the code that makes it."""
    unit = spread(rng, 1e-6, 1e9)
    if name != "GammaBetaGrid":
        parameters = random_parameters(rng, name, unit)
        return getattr(jr, name)(**parameters), Known(name, parameters), f"{name}(**{parameters})"
    low = spread(rng, 0.5, 3)
    high = low + spread(rng, 0.2, 4)
    prior = {"a": spread(rng, 0.5, 50), "b": spread(rng, 0.1, 50) * unit ** ((low + high) / 2)}
    prior |= {"c": spread(rng, 0.7, 8), "d": spread(rng, 0.7, 8), "low": low, "high": high}
    belief, source = jr.GammaBetaGrid(**prior), f"GammaBetaGrid(**{prior})"
    if rng.random() < 0.5:
        return belief, Mixture(prior, np.zeros(0), 0.0), source
    times = unit * rng.random(rng.integers(1, 9)) ** (1 / rng.uniform(low, high))
    source += f".update(Events.from_times({times.tolist()}, end={unit}))"
    return belief.update(jr.Events.from_times(times, end=unit)), Mixture(prior, times, unit), source


def _cases(policy: str, variant: str | None, *others: str) -> dict[PolicyCase, int]:
    shares = {"PowerLaw": 3, "GammaBetaGrid": 2} | dict.fromkeys(others, 2)
    return {PolicyCase(policy, variant, belief): share for belief, share in shares.items()}


# Each case with its share of the problems.
POLICY_CASES = {
    **_cases("PeriodicReplacement", None, "LogLinear", "Erlang2", "DelayedS", "InflectionS", "GoelOkumoto", "Constant"),
    **_cases("PeriodicReplacement", "discounted", "LogLinear", "Erlang2", "InflectionS"),
    **_cases("AgeReplacement", None, "LogLinear", "Erlang2", "DelayedS", "MusaOkumoto"),
    **_cases("AgeReplacement", "discounted", "InflectionS"),
    **_cases("PeriodicPM", None, "LogLinear", "Erlang2"),
    **_cases("PostWarranty", "free", "LogLinear"),
    **_cases("PostWarranty", "pro-rata", "Erlang2"),
    **_cases("PostWarranty", "non-renewing"),
    **_cases("RepairDepth", None, "LogLinear"),
}
