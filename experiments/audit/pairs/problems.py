"""The numbers of one row, drawn at random, in jaxrel's terms and in the reference's.

Arrays have the same shapes in every draw, so that a row compiles once.
"""

import math
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

import jaxrel as jr
from experiments.audit.curves import log_uniform
from experiments.audit.pairs.design import Row
from experiments.audit.pairs.reference import Event, Floats, Models, Terms, best_interval

PERIODS = 5
_UNITS = 5
_DRAWS = 4
# On 32 failures or fewer `laplace` has so many nodes that a budget takes a sample of them.
_PAST_UNITS = 10
_PAST_FAILURES = 4  # of each unit
_PERIODS_BY_POLICY = {"service": math.inf, "service+replace": 2}
_TAX = 1.25


class WithTaxAndDisposal(jr.PeriodicReplacement):
    """Every cost is taxed, and each old unit costs something to dispose of."""

    disposal: float = eqx.field(kw_only=True)

    def cycle(self, model: jr.Intensity, interval: float) -> jr.Cycle:
        plain = super().cycle(model, interval)
        worth = 1.0 if self.discount_rate is None else jnp.exp(-self.discount_rate * interval)
        return plain._replace(cost=_TAX * plain.cost + self.disposal * worth)


class WithRunningCost(jr.PeriodicReplacement):
    """An old unit costs more to run, which no price of a failure or an action can express."""

    def cycle(self, model: jr.Intensity, interval: float) -> jr.Cycle:
        plain = super().cycle(model, interval)
        return plain._replace(cost=plain.cost + self.cost_repair * (interval / model.scale) ** 1.5)


class Problem(NamedTuple):
    row: Row
    belief: jr.Belief | jr.PowerLaw
    models: Models
    terms: Terms
    interval: float  # the reference's optimum
    ages: Floats
    period: float

    @property
    def horizon(self) -> float:
        return PERIODS * self.period

    def policy(self) -> jr.Policy:
        terms = self.terms
        failure = terms.failure.cost
        replacement = terms.replacement.cost
        options = {"discount_rate": terms.discount} if self.row.discounting else {}
        match self.row.policy:
            case "periodic":
                return jr.PeriodicReplacement(failure, replacement, **options)
            case "age":
                return jr.AgeReplacement(failure, replacement, **options)
            case "service":
                return jr.PeriodicService(failure, terms.service.cost, **options)
            case "service+replace":
                costs = (failure, terms.service.cost, replacement)
                return jr.PeriodicService(*costs, periods=terms.periods, **options)
            case "subclass":
                half = replacement / 2
                return WithTaxAndDisposal(failure / _TAX, half / _TAX, disposal=half, **options)
        return WithRunningCost(failure, replacement, **options)

    def options(self) -> dict[str, jr.Downtime | jr.CVaR]:
        terms = self.terms
        options = {}
        if self.row.downtime:
            stops = (terms.failure.stop, terms.service.stop, terms.replacement.stop)
            options["downtime"] = jr.Downtime(*stops, cost=terms.cost_of_downtime)
        if self.row.risk:
            options["risk"] = jr.CVaR(1 - terms.tail)
        return options

    def optimize(self) -> jr.Optimum:
        return jr.optimize(self.policy(), self.belief, **self.options())

    def plan_fleet(self, budget: float | None = None) -> jr.Plan:
        # The first unit has failed once, and each unit's last row ends its log.
        systems = [f"unit {index}" for index in (0, *range(_UNITS))]
        fleet = jr.Events.from_table(
            {
                "system": systems,
                "time": [self.ages[0] / 2, *self.ages],
                "event": ["failure"] + ["end"] * _UNITS,
            }
        )
        span = (self.horizon, self.period)
        return jr.plan_fleet(self.policy(), self.belief, fleet, *span, budget, **self.options())


def draw(rng: np.random.Generator, row: Row) -> Problem:
    """A problem whose best interval is finite, and a fleet in which one unit is overdue."""
    life = log_uniform(rng, 1e-2, 1e4)
    interval = None
    while interval is None:
        belief = _belief(rng, row.belief, life)
        models = _models_of(belief)
        terms = _terms(rng, row, life)
        interval = best_interval(models, terms, life)
    ages = interval * np.append(rng.uniform(0.05, 1.0, _UNITS - 1), rng.uniform(1.0, 1.3))
    return Problem(row, belief, models, terms, interval, ages, interval * rng.uniform(0.3, 0.6))


def _terms(rng: np.random.Generator, row: Row, life: float) -> Terms:
    price = log_uniform(rng, 1e-2, 1e5)
    renews = row.policy == "age"
    failure = price * (log_uniform(rng, 4, 12) if renews else log_uniform(rng, 0.15, 0.6))
    costs = (failure, price, price * rng.uniform(0.4, 0.8))
    stops = life * np.array([log_uniform(rng, 0.005, 0.015), *rng.uniform(0.01, 0.03, 2)])
    terms = Terms(
        *map(Event, costs, stops.tolist() if row.downtime else [0.0] * 3),
        failure_renews=renews,
        periods=_PERIODS_BY_POLICY.get(row.policy, 1),
    )
    if row.downtime:
        # From far less than the best rate to far more.
        terms = terms._replace(cost_of_downtime=price / life * log_uniform(rng, 0.1, 30))
    if row.discounting:
        terms = terms._replace(discount=log_uniform(rng, 0.05, 0.5) / life)
    if row.risk:
        terms = terms._replace(tail=rng.uniform(0.3, 0.6))
    return terms


def _belief(rng: np.random.Generator, kind: str, life: float) -> jr.Belief | jr.PowerLaw:
    shape = rng.uniform(2.0, 3.5)
    if kind == "known":
        return jr.PowerLaw(shape, life)
    if kind == "draws":
        shapes = shape * rng.uniform(0.75, 1.25, _DRAWS)
        scales = life * np.exp(rng.uniform(-0.4, 0.4, _DRAWS))
        return jr.belief_from_draws(jr.PowerLaw(shapes, scales), rng.uniform(0.3, 1.0, _DRAWS))
    log = _past_log(rng, shape, life)
    if kind == "laplace":
        return jr.laplace(jr.PowerLaw(), log)
    # The prior weights offset the evidence, so that both models count.
    models = {"steady": jr.Constant(), "wearing": jr.PowerLaw()}
    evidence = jr.average_models(models, log).weights
    steady = rng.uniform(0.05, 0.25)
    wanted = {"steady": steady, "wearing": 1 - steady}
    priors = {name: wanted[name] / float(evidence[name]) for name in models}
    return jr.average_models(models, log, prior_weights=priors)


def _past_log(rng: np.random.Generator, shape: float, life: float) -> jr.Events:
    end = life * _PAST_FAILURES ** (1 / shape)
    failures = np.sort(end * rng.random((_PAST_UNITS, _PAST_FAILURES)) ** (1 / shape))
    return jr.Events.from_table(
        {
            "system": np.repeat(np.arange(_PAST_UNITS), _PAST_FAILURES + 1),
            "time": np.column_stack([failures, np.full(_PAST_UNITS, end)]).ravel(),
            "event": (["failure"] * _PAST_FAILURES + ["end"]) * _PAST_UNITS,
        }
    )


def _models_of(belief: jr.Belief | jr.PowerLaw) -> Models:
    """A belief's weighted models, as data. Whether they are the posterior is audited apart."""
    if isinstance(belief, jr.PowerLaw):
        return Models(np.array([belief.shape]), np.array([belief.scale]), np.ones(1))
    if isinstance(belief, jr.Laplace):
        return _models_of(belief.nodes)
    if isinstance(belief, jr.ModelAverage):
        parts = []
        for name, part in belief.beliefs.items():
            models = _models_of(part)
            parts.append(models._replace(weights=models.weights * float(belief.weights[name])))
        return Models(*map(np.concatenate, zip(*parts, strict=True)))
    weights = np.asarray(belief.weights)
    intensity = getattr(belief.models, "intensity", belief.models)
    if isinstance(intensity, jr.Constant):
        return Models(np.ones_like(weights), 1 / np.asarray(intensity.rate), weights)
    return Models(np.asarray(intensity.shape), np.asarray(intensity.scale), weights)
