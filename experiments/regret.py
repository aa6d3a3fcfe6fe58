"""What the advice of `analyze` loses on logs whose truth is known, beside a plain power-law fit.

Regret is the true cost rate of the advised decision over that of the best, less one. A decision is
capped at three times the best one, or at three times the watched age where never is best. A log
that gets no answer is scored as "never". Only `advise` uses jaxrel.
"""

import argparse
import json
import math
import sys
import warnings
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

from experiments.common import print_table
from experiments.regret_truths import STANDARD, TRUTHS, History, Truth, as_table

# The shapes that the plug-in's fit searches between.
LEAST_SHAPE = 0.02
GREATEST_SHAPE = 50.0
# The cumulative hazards at which the plug-in tries replacing. Hardly a unit outlives the last.
HAZARDS = np.geomspace(1e-6, 30.0, 20_000)
EVEN_ODDS = 0.5
MISSING = "-"


@dataclass(frozen=True)
class Advice:
    """What an analysis says. "Never" is infinite; None is a figure that it does not give."""

    decision: float = math.inf
    range: tuple[float, float] | None = None
    review_at: float | None = None
    wear_out_shown: bool = False
    wear_out_probability: float | None = None
    headline: str = ""
    answered: bool = False

    def holds(self, best: float) -> bool:
        return self.range is not None and self.range[0] <= best <= self.range[1]

    @property
    def contradicts_itself(self) -> bool:
        says_never = self.headline.startswith("Never")
        says_act = self.headline.startswith(("Replace", "Service"))
        probability = self.wear_out_probability
        doubts_wear = probability is not None and probability < EVEN_ODDS
        means_never = self.answered and math.isinf(self.decision) and self.review_at is None
        hides_never = means_never and not says_never
        return (says_never and self.wear_out_shown) or (says_act and doubts_wear) or hides_never


def or_never(value: float | None) -> float:
    return math.inf if value is None else value


def read_advice(document: dict[str, Any]) -> Advice:
    """The advice in the JSON of an analysis."""
    policy = document["policy"]
    if policy is None or not policy["ok"]:
        return Advice()
    main_decision = next(iter(policy["decision"].values()))
    limits = policy.get("range")
    return Advice(
        decision=or_never(main_decision),
        range=None if limits is None else (or_never(limits[0]), or_never(limits[1])),
        review_at=policy.get("review_at"),
        wear_out_shown=document["wear_out"]["shown"],
        wear_out_probability=document["wear_out"]["probability"],
        headline=document["summary"][0],
        answered=True,
    )


def advise(truth: Truth, log: Sequence[History]) -> Advice:
    import jaxrel as jr  # here, so that the plug-in can be scored without it

    policies = {
        "replacement": jr.PeriodicReplacement,
        "age": jr.AgeReplacement,
        "service": jr.PeriodicService,
    }
    policy = policies[truth.policy](truth.cost_failure, truth.cost_planned)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jr.JaxrelWarning)
            analysis = jr.analyze(jr.Events.from_table(as_table(log)), policy)
    except jr.InputError as error:
        print(f"{truth.name}: {error}", file=sys.stderr)
        return Advice()
    return read_advice(json.loads(analysis.to_json()))


def since_service(history: History) -> list[History]:
    """A history cut at its PMs, as if each had made the unit new."""
    origins = [0.0, *history.services]
    ends = [*history.services, history.end]
    pieces = []
    for origin, end in zip(origins, ends, strict=True):
        inside = (origin < history.failures) & (history.failures <= end)
        start = max(history.start - origin, 0.0)
        pieces.append(History(history.failures[inside] - origin, end - origin, start))
    return pieces


def fit_power_law(log: Sequence[History]) -> tuple[float, float]:
    """The shape and scale of greatest likelihood, under minimal repair."""
    failures = np.concatenate([history.failures for history in log])
    starts = np.array([history.start for history in log])
    ends = np.array([history.end for history in log])

    def exposure(shape: float) -> float:
        return np.sum(ends**shape - starts**shape)

    def loss(shape: float) -> float:
        """The negative log-likelihood at the best scale for this shape, up to a constant."""
        return len(failures) * np.log(exposure(shape) / shape) - shape * np.sum(np.log(failures))

    shape = optimize.minimize_scalar(loss, bounds=(LEAST_SHAPE, GREATEST_SHAPE)).x
    return shape, (exposure(shape) / len(failures)) ** (1 / shape)


def weibull_replacement_age(
    shape: float, scale: float, cost_failure: float, cost_planned: float
) -> float:
    fails = -np.expm1(-HAZARDS)
    length = special.gammainc(1 / shape, HAZARDS)  # in mean lives
    cheapest = np.argmin((cost_failure * fails + cost_planned * (1 - fails)) / length)
    return scale * HAZARDS[cheapest] ** (1 / shape)


def plug_in(truth: Truth, log: Sequence[History]) -> float:
    """The best decision if the fitted power law were true, repairs minimal and every PM perfect."""
    if not any(len(history.failures) for history in log):
        return math.inf
    shape, scale = fit_power_law([piece for history in log for piece in since_service(history)])
    if shape <= 1:
        return math.inf
    if truth.policy == "age":
        return weibull_replacement_age(shape, scale, truth.cost_failure, truth.cost_planned)
    failures_per_cycle = truth.cost_planned / (truth.cost_failure * (shape - 1))
    return scale * failures_per_cycle ** (1 / shape)


def draw_logs(truth: Truth, count: int, seed: int) -> list[list[History]]:
    """Logs that are the same whichever other truths are run, and however many logs follow."""
    stream = zlib.crc32(truth.name.encode())
    generators = [np.random.default_rng([seed, stream, index]) for index in range(count)]
    return [truth.fleet.draw(rng) for rng in generators]


@dataclass(frozen=True)
class Score:
    """The results for one truth, with one entry a log."""

    truth: Truth
    failures: list[int]
    plug_in_regrets: list[float]
    advice: list[Advice]

    @property
    def regrets(self) -> list[float]:
        return [self.truth.regret(advice.decision) for advice in self.advice]

    @property
    def covered(self) -> list[bool]:
        """Whether each range holds the best decision. Empty if that is never, or none is given."""
        if math.isinf(self.truth.best) or all(advice.range is None for advice in self.advice):
            return []
        return [advice.holds(self.truth.best) for advice in self.advice]


def score(truth: Truth, count: int, seed: int, plug_in_only: bool) -> Score:
    logs = draw_logs(truth, count, seed)
    return Score(
        truth,
        failures=[sum(len(history.failures) for history in log) for log in logs],
        plug_in_regrets=[truth.regret(plug_in(truth, log)) for log in logs],
        advice=[] if plug_in_only else [advise(truth, log) for log in logs],
    )


def percent_with_error(values: Sequence[float]) -> str:
    if not values:
        return MISSING
    mean = f"{100 * np.mean(values):.1f}"
    if len(values) == 1:
        return mean
    stderr = np.std(values, ddof=1) / math.sqrt(len(values))
    return f"{mean} ± {100 * stderr:.1f}"


def share(flags: Sequence[bool]) -> str:
    return f"{np.mean(flags):.0%}" if flags else MISSING


def tally(flags: Sequence[bool]) -> str:
    return str(sum(flags)) if flags else MISSING


def row(result: Score) -> dict[str, str]:
    best = result.truth.best
    return {
        "Truth": result.truth.name,
        "Failures": f"{np.mean(result.failures):.0f}",
        "Best": "never" if math.isinf(best) else f"{best:.3g}",
        "Regret, %": percent_with_error(result.regrets),
        "Plug-in, %": percent_with_error(result.plug_in_regrets),
        "Range holds best": share(result.covered),
        "Look again": share([advice.review_at is not None for advice in result.advice]),
        "Contradictions": tally([advice.contradicts_itself for advice in result.advice]),
        "No answer": tally([not advice.answered for advice in result.advice]),
    }


def mean_and_worst(regrets: dict[str, list[float]]) -> str:
    if not all(regrets.values()):
        return MISSING
    means = {name: np.mean(values) for name, values in regrets.items()}
    worst = max(means, key=means.__getitem__)
    return f"mean {np.mean(list(means.values())):.1%}, worst {means[worst]:.1%} ({worst})"


def summary_row(label: str, results: Sequence[Score]) -> dict[str, str]:
    regrets = {result.truth.name: result.regrets for result in results}
    plug_in_regrets = {result.truth.name: result.plug_in_regrets for result in results}
    return {
        "Truths": f"{label} ({len(results)})",
        "Regret": mean_and_worst(regrets),
        "Plug-in": mean_and_worst(plug_in_regrets),
        "Range holds best": share([held for result in results for held in result.covered]),
    }


def print_rows(title: str, rows: Sequence[dict[str, str]]) -> None:
    print_table(title, list(rows[0]), [list(cells.values()) for cells in rows])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=int, default=40, help="logs for each truth (default: 40)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--truths",
        nargs="+",
        choices=TRUTHS,
        default=list(TRUTHS),
        metavar="NAME",
        help="%(choices)s",
    )
    parser.add_argument(
        "--plug-in-only", action="store_true", help="score the plug-in alone, without jaxrel"
    )
    options = parser.parse_args()
    if options.logs < 1:
        parser.error("--logs must be at least 1")

    results = []
    for name in options.truths:
        print(f"Scoring {name}", file=sys.stderr)
        results.append(score(TRUTHS[name], options.logs, options.seed, options.plug_in_only))
    title = f"Regret on {options.logs} logs a truth, seed {options.seed}"
    print_rows(title, [row(result) for result in results])

    groups = {
        "Standard": [result for result in results if result.truth in STANDARD],
        "Unmatched": [result for result in results if result.truth not in STANDARD],
        "All": results,
    }
    print_rows("Pooled", [summary_row(label, group) for label, group in groups.items() if group])


if __name__ == "__main__":
    main()
