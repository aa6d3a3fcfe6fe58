"""One random policy problem, by jaxrel and by brute force."""

from typing import Any, NamedTuple

import numpy as np

import jaxrel as jr
from experiments.audit import costs
from experiments.audit.beliefs import Belief, Known, Mixture
from experiments.audit.curves import log_uniform, random_parameters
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
        price = log_uniform(rng, 1e-3, 1e7)
        repair = price * log_uniform(rng, 1e-4, 1e3)
        discount = {}
        if self.variant == "discounted":
            discount = {"discount_rate": log_uniform(rng, 1e-4, 10) / life}
        if self.policy == "PeriodicReplacement":
            return {"cost_repair": repair, "cost_replace": price} | discount
        if self.policy == "AgeReplacement":
            failure = price * log_uniform(rng, 0.5, 1e4)
            return {"cost_failure": failure, "cost_replace": price} | discount
        if self.policy == "PeriodicPM":
            return {
                "cost_repair": repair,
                "cost_replace": price,
                "cost_pm": price * log_uniform(rng, 1e-3, 2),
                "quality": 1 + log_uniform(rng, 1e-3, 2),
            }
        if self.policy == "RepairDepth":
            age = life * log_uniform(rng, 0.01, 2)
            times = {"age": age, "horizon": age + life * log_uniform(rng, 0.01, 3)}
            prices = {"cost_failure": repair, "cost_replace": price}
            return times | prices | {"exponent": log_uniform(rng, 0.2, 10)}
        length = life * log_uniform(rng, 1e-3, 2)
        while belief.log_failures(np.float64(length)) > np.log(10):
            length /= 1.2
        return {
            "length": length,
            "cost_repair": repair,
            "cost_replace": price,
            "cost_failure_in_warranty": repair * log_uniform(rng, 0.01, 10),
            "cost_failure_after": repair * log_uniform(rng, 0.01, 10),
            "kind": "free" if self.variant == "free" else "pro_rata",
            "renewing": self.variant != "non-renewing",
        }

    def check(self, rng: np.random.Generator) -> Verdict:
        tested, reference, source = _beliefs(rng, self.belief)
        life = costs.life_of(reference)
        arguments = self._arguments(rng, reference, life)
        result = jr.optimize(getattr(jr, self.policy)(**arguments), tested)
        cost = _COSTS[self.policy](reference, life, **arguments)
        problem = Problem(cost, life)
        if self.policy == "RepairDepth":
            problem = Problem(cost, 1.0, search=costs.FROM_ZERO, bounds=(0.0, 1.0))
        elif self.policy == "AgeReplacement" and isinstance(reference, Mixture):
            problem = Problem(cost, life, search=costs.COARSE)
        return score(result, problem, f"optimize({self.policy}(**{arguments}), {source})")


def _beliefs(rng: np.random.Generator, name: str) -> tuple[jr.Belief | jr.Intensity, Belief, str]:
    """One belief for jaxrel, the same for the reference, and the code that makes it."""
    unit = log_uniform(rng, 1e-6, 1e9)
    if name != "GammaBetaGrid":
        parameters = random_parameters(rng, name, unit)
        return getattr(jr, name)(**parameters), Known(name, parameters), f"{name}(**{parameters})"
    low = log_uniform(rng, 0.5, 3)
    high = low + log_uniform(rng, 0.2, 4)
    prior = {
        "a": log_uniform(rng, 0.5, 50),
        "b": log_uniform(rng, 0.1, 50) * unit ** ((low + high) / 2),
        "c": log_uniform(rng, 0.7, 8),
        "d": log_uniform(rng, 0.7, 8),
        "low": low,
        "high": high,
    }
    belief = jr.GammaBetaGrid(**prior)
    source = f"GammaBetaGrid(**{prior})"
    if rng.random() < 0.5:
        return belief, Mixture(prior, np.zeros(0), 0.0), source
    times = unit * rng.random(rng.integers(1, 9)) ** (1 / rng.uniform(low, high))
    source += f".update(Events.from_times({times.tolist()}, end={unit}))"
    return belief.update(jr.Events.from_times(times, end=unit)), Mixture(prior, times, unit), source


def _cases(policy: str, variant: str | None, *others: str) -> dict[PolicyCase, int]:
    """A policy under a power law, a `GammaBetaGrid` and these other intensities."""
    shares = {"PowerLaw": 3, "GammaBetaGrid": 2} | dict.fromkeys(others, 2)
    return {PolicyCase(policy, variant, belief): share for belief, share in shares.items()}


_BOUNDED = ("DelayedS", "InflectionS", "GoelOkumoto")  # intensities with finitely many failures

# Each case with its share of the problems.
POLICY_CASES = {
    **_cases("PeriodicReplacement", None, "LogLinear", "Erlang2", *_BOUNDED, "Constant"),
    **_cases("PeriodicReplacement", "discounted", "LogLinear", "Erlang2", "InflectionS"),
    **_cases("AgeReplacement", None, "LogLinear", "Erlang2", "DelayedS", "MusaOkumoto"),
    **_cases("AgeReplacement", "discounted", "InflectionS"),
    **_cases("PeriodicPM", None, "LogLinear", "Erlang2"),
    **_cases("PostWarranty", "free", "LogLinear"),
    **_cases("PostWarranty", "pro-rata", "Erlang2"),
    **_cases("PostWarranty", "non-renewing"),
    **_cases("RepairDepth", None, "LogLinear"),
}
