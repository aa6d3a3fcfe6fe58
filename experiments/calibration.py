"""How often do 95% intervals hold the truth? Run `python -m experiments.calibration --help`.

Every fleet is simulated. It is watched until its N-th failure, so that all its replicates share compiled code, and the
same simulation runs on to give the outcome that a forecast must hold.
"""

import argparse
import itertools
import math
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxrel
from jaxrel import AgeReduction, BrownProschan, Events, GammaFrailty, LogLinear, MusaOkumoto, PowerLaw, Process

LEVEL, LOWEST, HIGHEST = 0.95, 0.92, 0.98
# Each model gives a system about four failures by age 100. A watch ends at the latest at LONGEST_WATCH.
HORIZON, LONGEST_WATCH = 50.0, 200.0
SIZES = {"small": (5, 20), "large": (25, 100)}  # systems, failures
METHODS = ("wald", "profile", "laplace", "mcmc", "forecast")
# The default replicates of each method, fewer where one replicate costs more.
CHEAP, DEARER, DEAREST = (500, 300, 500, 150, 500), (400, 200, 200, 100, 150), (300, 150, 150, 50, 100)
FLEETS_A_BATCH = 50


class Case(NamedTuple):
    build: Callable[..., Any]  # from the parameters' values, in the order of `truth`, to the model
    truth: dict[str, float]
    replicates: tuple[int, ...] = CHEAP


def _kijima(memory: float) -> Callable[..., Process]:
    return lambda shape, scale, rho: Process(PowerLaw(shape, scale), repair=AgeReduction(rho, memory))


CASES = {
    "power-law": Case(PowerLaw, {"shape": 2.0, "scale": 50.0}),
    "log-linear": Case(LogLinear, {"intercept": -3.8, "slope": 0.01}),
    "musa-okumoto": Case(MusaOkumoto, {"weight": 2.2, "offset": 20.0}),
    "covariates": Case(
        lambda shape, scale, load: Process(PowerLaw(shape, scale), covariates={"load": load}),
        {"shape": 2.0, "scale": 50.0, "coefficients[load]": 0.7},
    ),
    "kijima-1": Case(_kijima(1), {"shape": 2.5, "scale": 40.0, "repair.rho": 0.6}, DEARER),
    "kijima-2": Case(_kijima(math.inf), {"shape": 2.5, "scale": 36.0, "repair.rho": 0.5}, DEARER),
    "brown-proschan": Case(
        lambda shape, scale, p: Process(PowerLaw(shape, scale), repair=BrownProschan(p)),
        {"shape": 3.0, "scale": 35.0, "repair.link.p": 0.5},
        DEAREST,
    ),
    "frailty": Case(
        lambda shape, scale, variance: Process(PowerLaw(shape, scale), frailty=GammaFrailty(variance)),
        {"shape": 2.0, "scale": 50.0, "frailty.variance": 0.5},
        DEARER,
    ),
}


def fleets(key: jax.Array, case: Case, size: str) -> Iterator[tuple[Events, int]]:
    """An endless supply of logs, each with the number of failures that follow it within the horizon."""
    (systems, failures), model = SIZES[size], case.build(*case.truth.values())
    loads, last = np.linspace(-1, 1, systems), LONGEST_WATCH + HORIZON
    covariates = {"load": np.tile(loads, FLEETS_A_BATCH)} if "coefficients[load]" in case.truth else None
    for batch in itertools.count():
        each = jax.random.fold_in(key, batch)
        whole = jaxrel.simulate(each, model, systems * FLEETS_A_BATCH, end=last, covariates=covariates)
        for fleet in range(FLEETS_A_BATCH):
            rows = (whole.system // systems == fleet) & (whole.time < last)
            yield _watch(whole.system[rows] % systems, whole.time[rows], loads, failures)


def _watch(system: np.ndarray, time: np.ndarray, loads: np.ndarray, failures: int) -> tuple[Events, int]:
    end = min(np.sort(time)[failures - 1], LONGEST_WATCH) if len(time) >= failures else LONGEST_WATCH
    seen, systems = time <= end, len(loads)
    rows = np.append(system[seen], np.arange(systems))
    table = {
        "system": rows,
        "time": np.append(time[seen], [end] * systems),
        "event": ["failure"] * seen.sum() + ["end"] * systems,
        "load": loads[rows],
    }
    return Events.from_table(table), int(np.sum(~seen & (time <= end + HORIZON)))


def intervals(methods: list[str], key: jax.Array, model: Any, events: Events) -> dict[str, tuple[Any, Any]]:
    """For each method, its intervals by name and whether the result behind them was `ok`."""
    found = {}
    if {"wald", "profile"} & set(methods):
        result = jaxrel.fit(model, events)
        if "wald" in methods:
            found["wald"] = result.intervals(LEVEL), result.ok
        if "profile" in methods:
            found["profile"] = result.profile_intervals(events, LEVEL), result.ok
    if {"laplace", "forecast"} & set(methods):
        belief = jaxrel.laplace(model, events)
        if "laplace" in methods:
            found["laplace"] = belief.intervals(LEVEL), belief.ok
        if "forecast" in methods:
            predicted = jaxrel.forecast(belief, events, HORIZON, LEVEL, key=key)
            found["forecast"] = {"failures": (predicted.lower, predicted.upper)}, belief.ok
    if "mcmc" in methods:
        draws = jaxrel.sample(key, model, events, chains=2, draws=600, warmup=200, method="nuts", progress=False)
        found["mcmc"] = draws.intervals(LEVEL), draws.ok
    return jax.device_get(found)


class Tally(NamedTuple):
    """Of so many replicates, those whose interval held the truth, lay wholly below it, and were not `ok`."""

    replicates: int
    held: int
    below: int
    flagged: int

    @property
    def coverage(self) -> float:
        return self.held / self.replicates

    @property
    def out_of_band(self) -> bool:
        """Whether the coverage is outside 92% to 98% by more than two Monte Carlo standard errors."""
        nearest = min(max(self.coverage, LOWEST), HIGHEST)
        return abs(self.coverage - nearest) > 2 * math.sqrt(nearest * (1 - nearest) / self.replicates)


def measure(
    name: str, size: str, replicates: dict[str, int], seed: int = 0
) -> tuple[dict[tuple[str, str], Tally], list[float]]:
    """The tally of each method and quantity, and how far each MCMC limit lay from Laplace's, in widths of the latter.

    The methods see the same logs, and a NaN limit counts as a miss.
    """
    case = CASES[name]
    cell = list(CASES).index(name) * len(SIZES) + list(SIZES).index(size)
    data_key, method_key = jax.random.split(jax.random.fold_in(jax.random.key(seed), cell))
    model, gaps = case.build(*[None] * len(case.truth)), []
    counts: dict[tuple[str, str], np.ndarray] = defaultdict(lambda: np.zeros(4, int))
    for index, (events, outcome) in enumerate(itertools.islice(fleets(data_key, case, size), max(replicates.values()))):
        truth, methods = case.truth | {"failures": outcome}, [m for m, wanted in replicates.items() if index < wanted]
        with warnings.catch_warnings(action="ignore", category=jaxrel.JaxrelWarning):
            found = intervals(methods, jax.random.fold_in(method_key, index), model, events)
        for method, (limits, ok) in found.items():
            for quantity, (low, high) in limits.items():
                counts[method, quantity] += [1, low <= truth[quantity] <= high, high < truth[quantity], not ok]
        if {"mcmc", "laplace"} <= found.keys():
            for quantity, limits in found["laplace"][0].items():
                gaps.extend(np.abs(np.subtract(found["mcmc"][0][quantity], limits)) / np.ptp(limits))
    return {entry: Tally(*map(int, count)) for entry, count in counts.items()}, gaps


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--sizes", nargs="+", choices=SIZES, default=list(SIZES))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--replicates", type=int, help="for every method; by default 50 to 500, by their cost")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    print("| Fleet | Model | Method | Quantity | Replicates | Held, % | Too low, % | Not ok, % | Outside 92-98% |")
    print("| --- " * 9 + "|")
    agreement = []
    for size, name in itertools.product(options.sizes, options.models):
        usual = dict(zip(METHODS, CASES[name].replicates, strict=True))
        tallies, gaps = measure(name, size, {m: options.replicates or usual[m] for m in options.methods}, options.seed)
        for (method, quantity), tally in tallies.items():
            shares = [f"{100 * count / tally.replicates:.1f}" for count in tally[1:]]
            cells = [size, name, method, quantity, str(tally.replicates), *shares, "yes" * tally.out_of_band]
            print(f"| {' | '.join(cells)} |", flush=True)
        if gaps:
            agreement.append(f"{size} {name}: median {np.median(gaps):.1%}, largest {max(gaps):.1%}")
        jax.clear_caches()
    if agreement:
        print("\nDistance from an MCMC limit to Laplace's, as a share of the interval's width:", *agreement, sep="\n")


if __name__ == "__main__":
    main()
