"""How often do 95% intervals hold the truth? Run `python -m experiments.calibration --help`.

Every fleet is simulated. It is watched until its N-th failure, so that all its replicates share
compiled code, and the same simulation runs on to give the outcome that a forecast must hold.
"""

import argparse
import itertools
import math
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import numpy as np

import jaxrel as jr
from experiments.common import markdown_row, print_header
from jaxrel.models.parameters import Model

LEVEL = 0.95
LOWEST, HIGHEST = 0.92, 0.98  # the band in which a coverage should lie
# Each model gives a system about four failures by age 100.
HORIZON = 50.0
LONGEST_WATCH = 200.0
SIZES = {"small": (5, 20), "large": (25, 100)}  # systems, failures
METHODS = ("wald", "profile", "laplace", "mcmc", "forecast")
# The default replicates of each method, fewer where one replicate costs more.
CHEAP = (500, 300, 500, 150, 500)
DEARER = (400, 200, 200, 100, 150)
DEAREST = (300, 150, 150, 50, 100)
FLEETS_A_BATCH = 50

Limits = dict[str, tuple[float, float]]  # the interval of each quantity


class Case(NamedTuple):
    build: Callable[..., Model]  # takes the parameters' values, in the order of `truth`
    truth: dict[str, float]
    replicates: tuple[int, ...] = CHEAP


def _kijima(memory: float) -> Callable[..., jr.Process]:
    def build(shape: float | None, scale: float | None, rho: float | None) -> jr.Process:
        return jr.Process(jr.PowerLaw(shape, scale), repair=jr.AgeReduction(rho, memory))

    return build


def _frail(shape: float | None, scale: float | None, variance: float | None) -> jr.Process:
    return jr.Process(jr.PowerLaw(shape, scale), frailty=jr.GammaFrailty(variance))


CASES = {
    "power-law": Case(jr.PowerLaw, {"shape": 2.0, "scale": 50.0}),
    "log-linear": Case(jr.LogLinear, {"intercept": -3.8, "slope": 0.01}),
    "musa-okumoto": Case(jr.MusaOkumoto, {"weight": 2.2, "offset": 20.0}),
    "covariates": Case(
        lambda shape, scale, load: jr.Process(jr.PowerLaw(shape, scale), covariates={"load": load}),
        {"shape": 2.0, "scale": 50.0, "coefficients[load]": 0.7},
    ),
    "kijima-1": Case(_kijima(1), {"shape": 2.5, "scale": 40.0, "repair.rho": 0.6}, DEARER),
    "kijima-2": Case(_kijima(math.inf), {"shape": 2.5, "scale": 36.0, "repair.rho": 0.5}, DEARER),
    "brown-proschan": Case(
        lambda shape, scale, p: jr.Process(jr.PowerLaw(shape, scale), repair=jr.BrownProschan(p)),
        {"shape": 3.0, "scale": 35.0, "repair.link.p": 0.5},
        DEAREST,
    ),
    "frailty": Case(_frail, {"shape": 2.0, "scale": 50.0, "frailty.variance": 0.5}, DEARER),
}


def fleets(key: jax.Array, case: Case, size: str) -> Iterator[tuple[jr.Events, int]]:
    """An endless supply of logs, each with the failures that follow it within the horizon."""
    systems, failures = SIZES[size]
    model = case.build(*case.truth.values())
    loads = np.linspace(-1, 1, systems)
    last = LONGEST_WATCH + HORIZON
    covariates = None
    if "coefficients[load]" in case.truth:
        covariates = {"load": np.tile(loads, FLEETS_A_BATCH)}
    for batch in itertools.count():
        each = jax.random.fold_in(key, batch)
        whole = jr.simulate(each, model, systems * FLEETS_A_BATCH, end=last, covariates=covariates)
        for fleet in range(FLEETS_A_BATCH):
            rows = (whole.system // systems == fleet) & (whole.time < last)
            yield _watch(whole.system[rows] % systems, whole.time[rows], loads, failures)


def _watch(
    system: np.ndarray, time: np.ndarray, loads: np.ndarray, failures: int
) -> tuple[jr.Events, int]:
    """A fleet's log up to so many failures, and the number that follow within the horizon."""
    end = LONGEST_WATCH
    if len(time) >= failures:
        end = min(np.sort(time)[failures - 1], LONGEST_WATCH)
    seen = time <= end
    systems = len(loads)
    rows = np.append(system[seen], np.arange(systems))
    table = {
        "system": rows,
        "time": np.append(time[seen], [end] * systems),
        "event": ["failure"] * seen.sum() + ["end"] * systems,
        "load": loads[rows],
    }
    return jr.Events.from_table(table), int(np.sum(~seen & (time <= end + HORIZON)))


def intervals(
    methods: list[str], key: jax.Array, model: Model, events: jr.Events
) -> dict[str, tuple[Limits, bool]]:
    """For each method, its intervals by name and whether the result behind them was `ok`."""
    found = {}
    if {"wald", "profile"} & set(methods):
        result = jr.fit(model, events)
        if "wald" in methods:
            found["wald"] = result.intervals(LEVEL), result.ok
        if "profile" in methods:
            found["profile"] = result.profile_intervals(events, LEVEL), result.ok
    if {"laplace", "forecast"} & set(methods):
        belief = jr.laplace(model, events)
        if "laplace" in methods:
            found["laplace"] = belief.intervals(LEVEL), belief.ok
        if "forecast" in methods:
            predicted = jr.forecast(belief, events, HORIZON, LEVEL, key=key)
            found["forecast"] = {"failures": (predicted.lower, predicted.upper)}, belief.ok
    if "mcmc" in methods:
        draws = jr.sample(
            key, model, events, chains=2, draws=600, warmup=200, method="nuts", progress=False
        )
        found["mcmc"] = draws.intervals(LEVEL), draws.ok
    return jax.device_get(found)


class Tally(NamedTuple):
    """How the intervals of one method and quantity came out."""

    replicates: int
    held: int  # the interval held the truth
    below: int  # it lay wholly below the truth
    flagged: int  # the result was not `ok`

    @property
    def coverage(self) -> float:
        return self.held / self.replicates

    @property
    def out_of_band(self) -> bool:
        """Whether the coverage is outside the band by over two Monte Carlo standard errors."""
        nearest = min(max(self.coverage, LOWEST), HIGHEST)
        stderr = math.sqrt(nearest * (1 - nearest) / self.replicates)
        return abs(self.coverage - nearest) > 2 * stderr


def measure(
    name: str, size: str, replicates: dict[str, int], seed: int = 0
) -> tuple[dict[tuple[str, str], Tally], list[float]]:
    """The tally of each method and quantity, and how far each MCMC limit lay from Laplace's.

    Those distances are in widths of Laplace's interval. The methods see the same logs, and a NaN
    limit counts as a miss.
    """
    case = CASES[name]
    cell = list(CASES).index(name) * len(SIZES) + list(SIZES).index(size)
    data_key, method_key = jax.random.split(jax.random.fold_in(jax.random.key(seed), cell))
    model = case.build(*[None] * len(case.truth))
    logs = itertools.islice(fleets(data_key, case, size), max(replicates.values()))
    counts: dict[tuple[str, str], np.ndarray] = defaultdict(lambda: np.zeros(4, int))
    gaps = []
    for index, (events, outcome) in enumerate(logs):
        truths = case.truth | {"failures": outcome}
        methods = [method for method, wanted in replicates.items() if index < wanted]
        with warnings.catch_warnings(action="ignore", category=jr.JaxrelWarning):
            found = intervals(methods, jax.random.fold_in(method_key, index), model, events)
        for method, (limits, ok) in found.items():
            for quantity, (low, high) in limits.items():
                truth = truths[quantity]
                counts[method, quantity] += Tally(1, low <= truth <= high, high < truth, not ok)
        if {"mcmc", "laplace"} <= found.keys():
            sampled, _ = found["mcmc"]
            approximate, _ = found["laplace"]
            for quantity, limits in approximate.items():
                gaps.extend(np.abs(np.subtract(sampled[quantity], limits)) / np.ptp(limits))
    return {entry: Tally(*map(int, count)) for entry, count in counts.items()}, gaps


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--sizes", nargs="+", choices=SIZES, default=list(SIZES))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument(
        "--replicates", type=int, help="for every method; by default 50 to 500, by their cost"
    )
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    percentages = ("Held, %", "Too low, %", "Not ok, %")
    print_header(
        "Fleet", "Model", "Method", "Quantity", "Replicates", *percentages, "Outside 92-98%"
    )
    agreement = []
    for size, name in itertools.product(options.sizes, options.models):
        defaults = dict(zip(METHODS, CASES[name].replicates, strict=True))
        replicates = {method: options.replicates or defaults[method] for method in options.methods}
        tallies, gaps = measure(name, size, replicates, options.seed)
        for (method, quantity), tally in tallies.items():
            shares = [f"{100 * count / tally.replicates:.1f}" for count in tally[1:]]
            outside = "yes" if tally.out_of_band else ""
            cells = [size, name, method, quantity, str(tally.replicates), *shares, outside]
            print(markdown_row(cells), flush=True)
        if gaps:
            distances = f"median {np.median(gaps):.1%}, largest {max(gaps):.1%}"
            agreement.append(f"{size} {name}: {distances}")
        jax.clear_caches()
    if agreement:
        print("\nDistance from an MCMC limit to Laplace's, as a share of the interval's width:")
        print(*agreement, sep="\n")


if __name__ == "__main__":
    main()
