"""One random policy problem with a posterior, imperfect repair, a constraint, a kink or a jump."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxrel as jr
from experiments.audit import costs
from experiments.audit.beliefs import Belief, Frail, Known, Stepped
from experiments.audit.curves import log_uniform, random_parameters
from experiments.audit.field_fits import laplace_of
from experiments.audit.fits import effect_named
from experiments.audit.optima import Problem, score
from experiments.audit.posteriors import PowerLaws, conjugate_posterior, weak_posterior
from experiments.audit.record_likelihood import RecordLikelihood
from experiments.audit.records import Design, random_log
from experiments.audit.repairs import MinimalService, Repair, Service, Tabulated
from experiments.audit.verdict import EXACT, IMPERFECT_REPAIR, LATTICE, Outcome, Tolerance, Verdict

_PERIODS = 4  # one number, since each is compiled apart
_POSTERIOR_LOGS = {
    "few": (Design(), "few"),
    "many": (Design(), "many"),
    "lifetimes": (Design(lifetimes=True), "few"),
    "grouped": (Design(grouped=True), "few"),
}


class StepRate(jr.Intensity):
    """A rate that jumps at one age, so that the cost has a kink there."""

    before: float | None = jr.parameter(time_power=-1)
    after: float | None = jr.parameter(time_power=-1)
    edge: float | None = jr.parameter(time_power=1)

    def cumulative(self, t: jax.Array) -> jax.Array:
        before_edge = jnp.minimum(t, self.edge)
        return self.before * before_edge + self.after * jnp.maximum(t - self.edge, 0.0)


class EqualPeriods(jr.Policy):
    """Split a horizon into equal periods no longer than the interval, so that the cost jumps."""

    cost_repair: float
    cost_replace: float
    horizon: float

    def cycle(self, model: jr.Intensity, interval: jax.Array) -> tuple[jax.Array, float]:
        periods = jnp.maximum(jnp.ceil(self.horizon / interval), 1.0)
        repairs = periods * model.cumulative(self.horizon / periods)
        return (periods - 1) * self.cost_replace + self.cost_repair * repairs, self.horizon


class Beliefs(NamedTuple):
    """One belief, for jaxrel and for the reference."""

    tested: jr.Belief | jr.Process | jr.Intensity
    reference: Belief
    tolerance: Tolerance
    description: str


def _known(rng: np.random.Generator, name: str) -> Beliefs:
    unit = log_uniform(rng, 1e-6, 1e9)
    if name == "step":
        before = log_uniform(rng, 0.05, 5) / unit
        steps = {"before": before, "after": before * log_uniform(rng, 1.5, 100), "edge": unit}
        return Beliefs(StepRate(**steps), Stepped(**steps), EXACT, f"StepRate(**{steps})")
    if name == "frailty":
        curve = {"shape": log_uniform(rng, 0.7, 8), "scale": unit}
        variance = log_uniform(rng, 0.02, 2)
        model = jr.Process(jr.PowerLaw(**curve), frailty=jr.GammaFrailty(variance))
        description = f"PowerLaw(**{curve}) with frailty {variance}"
        return Beliefs(model, Frail(curve, variance), EXACT, description)
    curve = random_parameters(rng, name, unit)
    return Beliefs(getattr(jr, name)(**curve), Known(name, curve), EXACT, f"{name}(**{curve})")


def _posterior(rng: np.random.Generator, method: str, data: str, policy: str) -> Beliefs:
    design, size = _POSTERIOR_LOGS[data]
    log = random_log(rng, design, size)
    # If no unit was seen new, the mean of cost / length hangs on shapes near 0, whose lives are
    # vanishingly short. Under the weak priors it is infinite, so there is no right answer to check.
    while log.all_enter_late and policy == "AgeReplacement":
        log = random_log(rng, design, size)
    likelihood = RecordLikelihood(design, log)
    description = f"{method} on {log.failures} failures by age {likelihood.typical_age:.6g}"
    if log.all_enter_late:
        description += ", every unit entering late"
    if method == "laplace":
        return Beliefs(laplace_of(design, log), weak_posterior(likelihood)[0], LATTICE, description)
    count = log_uniform(rng, 0.5, 8)
    log_last = float(np.log(likelihood.typical_age * log_uniform(rng, 0.3, 3)))
    mean_shape = log_uniform(rng, 1, 4)
    log_product = (count + 1) * (log_last - 1 / mean_shape)
    prior = {"count": count, "log_product": log_product, "log_last": log_last}
    belief = jr.PowerLawConjugate(**prior).update(jr.Events.from_table(log.as_table()))
    reference = conjugate_posterior(likelihood, **prior)
    return Beliefs(belief, reference, EXACT, f"{description}, from {prior}")


def _repaired(rng: np.random.Generator, kind: str, pm: str | None, periods: int | None) -> Beliefs:
    """A known power law, whose reference counts the failures of a whole cycle."""
    scale = log_uniform(rng, 1e-6, 1e9)
    repair = Repair(kind, shape=log_uniform(rng, 1.5, 5), effect=rng.uniform(0.25, 0.9))
    if pm == "kijima-2":
        service = Service(rng.uniform(0.3, 0.95), periods)
    else:
        service = Service(periods=periods or 1)
    model = jr.Process(
        jr.PowerLaw(repair.shape, scale),
        repair=effect_named(None if kind == "minimal" else kind, repair.effect),
        pm=effect_named(pm or "perfect", service.effect),
    )
    description = f"{repair}, {service}, scale {scale}"
    if kind == "minimal":
        return Beliefs(model, MinimalService(repair.shape, service, scale), EXACT, description)
    return Beliefs(model, Tabulated(repair, service, scale), IMPERFECT_REPAIR, description)


def _constrained(
    rng: np.random.Generator,
    problem: Problem,
    belief: Belief,
    names: tuple[str, ...],
    decision: str,
) -> tuple[Problem, dict[str, Any]]:
    """Add limits near the best decision, so that many bind and some cannot be met together."""
    centre = np.clip(problem.cheapest()[1], 0.01 * problem.life, 3 * problem.life)
    options: dict[str, Any] = {}
    loads = []
    if "bounds" in names:
        low = float(centre * log_uniform(rng, 0.1, 2))
        problem = problem._replace(bounds=(low, low * log_uniform(rng, 1.01, 20)))
        options["bounds"] = {decision: problem.bounds}
    if "min_reliability" in names:
        risk = np.clip(belief.risk(centre * log_uniform(rng, 0.3, 2)), 1e-6, 10)
        options["min_reliability"] = float(np.exp(-risk))
        loads.append(lambda t: belief.risk(t) / -np.log(options["min_reliability"]))
    if "max_intensity" in names:
        cap = belief.intensity(centre * log_uniform(rng, 0.3, 2)) * log_uniform(rng, 0.8, 1.25)
        options["max_intensity"] = float(np.clip(cap, 1e-9 / problem.life, 1e9 / problem.life))
        loads.append(lambda t: belief.intensity(t) / options["max_intensity"])
    if loads:
        problem = problem._replace(load=lambda t: np.max([load(t) for load in loads], axis=0))
    return problem, options


class AdviceCase(NamedTuple):
    policy: str
    belief: str  # a known model, a kind of repair, or a posterior and its data
    constraints: tuple[str, ...] = ()
    pm: str | None = None
    periods: int | None = None

    @property
    def group(self) -> str:
        kind = "constrained" if self.constraints else self.belief.partition(":")[0]
        return f"{self.policy}+{kind}"

    @property
    def name(self) -> str:
        parts = [self.belief, *self.constraints]
        if self.pm:
            parts.append(f"{self.pm}-pm")
        if self.periods:
            parts.append("periods")
        return f"policy/{self.policy}/{'+'.join(parts)}"

    def _beliefs(self, rng: np.random.Generator) -> Beliefs:
        if ":" in self.belief:
            return _posterior(rng, *self.belief.split(":"), self.policy)
        if self.belief in ("minimal", "kijima-1", "kijima-2", "brown-proschan"):
            return _repaired(rng, self.belief, self.pm, self.periods)
        return _known(rng, self.belief)

    def _priced(
        self, rng: np.random.Generator, belief: Belief, life: float
    ) -> tuple[dict[str, float], costs.Cost]:
        """The policy's arguments, and the reference's cost."""
        repair = log_uniform(rng, 1e-3, 1e7)
        planned = repair * log_uniform(rng, 0.1, 5)
        if self.policy == "AgeReplacement":
            prices = {"cost_failure": repair, "cost_replace": repair / log_uniform(rng, 1.5, 100)}
            return prices, costs.age_replacement(belief, life, **prices)
        if self.policy == "PeriodicReplacement":
            prices = {"cost_repair": repair, "cost_replace": planned}
            return prices, costs.periodic_replacement(belief, life, **prices)
        prices = {"cost_repair": repair, "cost_pm": planned}
        if self.periods:
            prices |= {"cost_replace": planned * log_uniform(rng, 1, 10), "periods": self.periods}
        return prices, costs.periodic_service(belief, **prices)

    def check(self, rng: np.random.Generator) -> Verdict:
        beliefs = self._beliefs(rng)
        reference = beliefs.reference
        if isinstance(reference, PowerLaws):
            life = reference.age
            search = costs.COARSE
        else:
            life = costs.life_of(reference)
            search = costs.SHARP
        arguments, cost = self._priced(rng, reference, life)
        problem = Problem(cost, life, beliefs.tolerance, search)
        options = {}
        if self.constraints:
            decision = "age" if self.policy == "AgeReplacement" else "interval"
            problem, options = _constrained(rng, problem, reference, self.constraints, decision)
        result = jr.optimize(getattr(jr, self.policy)(**arguments), beliefs.tested, **options)
        call = f"optimize({self.policy}(**{arguments}), {beliefs.description}, **{options})"
        return score(result, problem, call)


class JumpCase(NamedTuple):
    """A cost that jumps must be minimised all the same, or declined as not smooth."""

    group: str = "A cost that jumps"
    name: str = "policy/EqualPeriods/PowerLaw"

    def check(self, rng: np.random.Generator) -> Verdict:
        curve = {"shape": log_uniform(rng, 1.5, 4), "scale": log_uniform(rng, 1e-6, 1e9)}
        horizon = curve["scale"] * log_uniform(rng, 3, 20)
        arguments = {
            "cost_repair": 1.0,
            "cost_replace": log_uniform(rng, 1, 10),
            "horizon": horizon,
        }
        result = jr.optimize(EqualPeriods(**arguments), jr.PowerLaw(**curve))
        call = f"optimize(EqualPeriods(**{arguments}), PowerLaw(**{curve}))"
        if jr.Status(int(result.status)).name == "NOT_SMOOTH":
            return Verdict(Outcome.DECLINED, call)
        # One interval for each number of periods.
        every_count = costs.Search(-np.log(np.arange(200, 0, -1) - 0.5), refinements=1)
        cost = costs.equal_periods(Known("PowerLaw", curve), **arguments)
        return score(result, Problem(cost, horizon, search=every_count), call)


_ALL_LIMITS = ("bounds", "min_reliability", "max_intensity")

# Each case with its share of the problems.
ADVICE_CASES = {
    AdviceCase("AgeReplacement", "laplace:few"): 4,
    AdviceCase("AgeReplacement", "laplace:lifetimes"): 4,
    AdviceCase("AgeReplacement", "laplace:many"): 1,
    AdviceCase("AgeReplacement", "conjugate:few"): 2,
    AdviceCase("AgeReplacement", "frailty"): 3,
    AdviceCase("PeriodicReplacement", "laplace:few"): 4,
    AdviceCase("PeriodicReplacement", "laplace:many"): 2,
    AdviceCase("PeriodicReplacement", "laplace:grouped"): 2,
    AdviceCase("PeriodicReplacement", "conjugate:few"): 3,
    AdviceCase("PeriodicReplacement", "conjugate:many"): 1,
    AdviceCase("PeriodicReplacement", "kijima-1"): 2,
    AdviceCase("PeriodicReplacement", "kijima-2"): 2,
    AdviceCase("PeriodicReplacement", "brown-proschan"): 2,
    AdviceCase("PeriodicReplacement", "step"): 2,
    AdviceCase("PeriodicService", "minimal", pm="kijima-2"): 2,
    AdviceCase("PeriodicService", "minimal", pm="kijima-2", periods=_PERIODS): 2,
    AdviceCase("PeriodicService", "kijima-1", pm="perfect"): 1,
    AdviceCase("PeriodicService", "kijima-2", pm="kijima-2"): 1,
    AdviceCase("PeriodicService", "brown-proschan", pm="perfect", periods=_PERIODS): 1,
    AdviceCase("PeriodicReplacement", "PowerLaw", _ALL_LIMITS): 5,
    AdviceCase("PeriodicReplacement", "LogLinear", ("max_intensity",)): 3,
    AdviceCase("PeriodicReplacement", "laplace:few", _ALL_LIMITS): 2,
    AdviceCase("PeriodicReplacement", "kijima-2", ("max_intensity",)): 2,
    AdviceCase("PeriodicReplacement", "kijima-1", _ALL_LIMITS): 1,
    AdviceCase("AgeReplacement", "PowerLaw", ("bounds",)): 3,
    AdviceCase("AgeReplacement", "frailty", ("min_reliability",)): 2,
    AdviceCase("AgeReplacement", "laplace:lifetimes", ("min_reliability",)): 1,
    JumpCase(): 2,
}
