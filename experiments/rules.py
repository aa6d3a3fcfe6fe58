"""Learned rules beside dynamic programming and the best fixed interval, for models and logs."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import jax

import jaxrel as jr
from experiments.common import PUBLIC_DATA, print_table
from experiments.reference import programme
from experiments.reference.fleet import Model

KEY = jax.random.key(0)


class Case(NamedTuple):
    name: str
    belief: jr.Process | jr.Fit
    costs: dict[str, float]
    rule: jr.Rule
    optimum: float  # by dynamic programming; for a real log, under the best fit


def kijima_case(
    name: str, belief: jr.Process | jr.Fit, fitted: jr.Process, cost_replace: float
) -> Case:
    scale = float(fitted.scale)
    model = Model(float(fitted.shape), repair="kijima-2", rho=float(fitted.repair.rho))
    costs = {"cost_repair": 1.0, "cost_replace": cost_replace}
    least = programme.kijima_rule(model, **costs).cost / scale
    return Case(name, belief, costs | {"max_age": 10 * scale}, jr.VirtualAgeLimit(), least)


def frailty_case(
    name: str, belief: jr.Process | jr.Fit, fitted: jr.Process, cost_replace: float
) -> Case:
    scale = float(fitted.scale)
    model = Model(float(fitted.shape), frailty_variance=float(fitted.frailty.variance))
    costs = {"cost_repair": 1.0, "cost_replace": cost_replace}
    least = programme.frailty_rule(model, **costs, max_age=6.0).cost / scale
    return Case(name, belief, costs | {"max_age": 6 * scale}, jr.IntensityLimit(), least)


def cases() -> Iterator[Case]:
    kijima = jr.Process(jr.PowerLaw(2.7, 1.0), jr.AgeReduction(0.15))
    frail = jr.Process(jr.PowerLaw(2.0, 1.0), frailty=jr.GammaFrailty(0.5))
    yield kijima_case("Kijima II", kijima, kijima, 2.0)
    yield frailty_case("Frailty", frail, frail, 5.0)
    if not PUBLIC_DATA.is_dir():
        return
    model = jr.Process(jr.PowerLaw(), jr.AgeReduction(), jr.AgeReduction())
    engines = jr.fit(model, jr.read_events(PUBLIC_DATA / "offroad_engines.csv"))
    yield kijima_case("Engines", engines, engines.model, 0.5)
    model = jr.Process(jr.PowerLaw(), frailty=jr.GammaFrailty())
    seats = jr.fit(model, jr.read_events(PUBLIC_DATA / "valve_seats.csv"))
    yield frailty_case("Valve seats", seats, seats.model, 1.0)


def main() -> None:
    rows = []
    for case in cases():
        for rule in (case.rule, jr.NeuralRule(KEY)):
            learned = jr.learn_rule(KEY, rule, case.belief, **case.costs)
            digits = 3 - math.floor(math.log10(case.optimum))
            rates = (learned.fixed_cost, case.optimum, learned.cost)
            costs = [f"{rate:.{digits}f}" for rate in rates]
            shares = [
                f"{learned.stderr / learned.cost:.2%}",
                f"{learned.cost / case.optimum - 1:+.2%}",
                f"{learned.saving:.1%}",
            ]
            rows.append([case.name, type(rule).__name__, *costs, *shares])
    header = ["Case", "Rule", "Best fixed", "Programme", "Learned"]
    header += ["Its error", "Over the programme", "Saving"]
    print_table("Cost rates, where a repair costs 1", header, rows)


if __name__ == "__main__":
    main()
