"""The cost of assuming minimal repair, and of ignoring uncertainty, on simulated fleets.

Two analysts see the same fleet, and each chooses a replacement interval. The loss is the true cost
of that interval over the least true cost, less 1.
"""

import warnings
from collections.abc import Callable

import jax
import numpy as np

import jaxrel as jr
from experiments.common import print_table
from jaxrel.models.parameters import Model

POLICY = jr.PeriodicReplacement(cost_repair=1.0, cost_replace=5.0)
# Without a longest service life, one "never" would make the mean loss infinite.
BOUNDS = {"interval": (None, 20.0)}

Analyst = Callable[[jr.Events], jr.Fit | jr.Laplace]


def minimal(events: jr.Events) -> jr.Fit:
    return jr.fit(jr.PowerLaw(), events)


def kijima(events: jr.Events) -> jr.Fit:
    return jr.fit(jr.Process(jr.PowerLaw(), repair=jr.AgeReduction(memory=1)), events)


def posterior(events: jr.Events) -> jr.Laplace:
    return jr.laplace(jr.PowerLaw(), events)


def losses(
    seed: int, truth: Model, analysts: list[Analyst], systems: int, end: float, fleets: int
) -> np.ndarray:
    """The per cent lost, by fleet and analyst; NaN where an analyst reached no decision."""
    least = float(jr.optimize(POLICY, truth, bounds=BOUNDS).cost)
    lost = np.full((fleets, len(analysts)), np.nan)
    for row, key in enumerate(jax.random.split(jax.random.key(seed), fleets)):
        events = jr.simulate(key, truth, systems, end=end)
        for column, analyst in enumerate(analysts):
            with warnings.catch_warnings(action="ignore", category=jr.JaxrelWarning):
                belief = analyst(events)
                best = jr.optimize(POLICY, belief, bounds=BOUNDS)
            if belief.ok and best.ok:
                cost = POLICY.cost(truth, interval=float(best.decision["interval"]))
                lost[row, column] = 100 * (cost / least - 1)
    return lost


def mean_with_error(values: np.ndarray) -> str:
    stderr = values.std(ddof=1) / len(values) ** 0.5
    return f"{values.mean():.2f} ± {stderr:.2f}"


def summary(lost: np.ndarray) -> list[str]:
    """Each mean, the paired difference, the medians, and the fleets that both could decide."""
    lost = lost[np.isfinite(lost).all(axis=1)]
    first, second = lost.T
    means = [mean_with_error(values) for values in (first, second, first - second)]
    medians = ", ".join(f"{median:.2f}" for median in np.median(lost, axis=0))
    return [*means, medians, str(len(lost))]


def main() -> None:
    ending = ["Difference", "Medians", "Fleets"]
    rows = []
    for rho in (0.0, 0.5, 0.8):
        truth = jr.Process(jr.PowerLaw(3.0, 1.0), repair=jr.AgeReduction(rho, memory=1))
        for systems in (5, 20):
            lost = losses(len(rows), truth, [minimal, kijima], systems, 2.0, 60)
            rows.append([rho, systems, *summary(lost)])
    title = "Per cent lost. The truth is Kijima I with shape 3 and scale 1, watched to age 2."
    print_table(title, ["True rho", "Systems", "Minimal repair", "Kijima I", *ending], rows)

    rows = []
    truth = jr.PowerLaw(2.0, 1.0)
    for end in (1.0, 3.0):
        for systems in (5, 20):
            lost = losses(100 + len(rows), truth, [minimal, posterior], systems, end, 300)
            rows.append([end, systems, *summary(lost)])
    title = "Per cent lost. The truth is minimal repair with shape 2 and scale 1."
    print_table(title, ["Watched to", "Systems", "Point estimate", "Posterior", *ending], rows)


if __name__ == "__main__":
    main()
