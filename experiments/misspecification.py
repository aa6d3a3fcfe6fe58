"""On simulated fleets with known truth: the cost of assuming minimal repair, and of ignoring uncertainty.

Two analysts see the same fleet, and each chooses a replacement interval. The loss is the true cost of that interval
over the least true cost, less 1.
"""

import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxrel as jr
from experiments.common import print_table

POLICY = jr.PeriodicReplacement(cost_repair=1.0, cost_replace=5.0)
# Without a longest service life, one "never" would make the mean loss infinite.
BOUNDS = {"interval": (None, 20.0)}

Analyst = Callable[[jr.Events], Any]


def minimal(events: jr.Events) -> Any:
    return jr.fit(jr.PowerLaw(), events)


def kijima(events: jr.Events) -> Any:
    return jr.fit(jr.Process(jr.PowerLaw(), repair=jr.AgeReduction(memory=1)), events)


def posterior(events: jr.Events) -> Any:
    return jr.laplace(jr.PowerLaw(), events)


def losses(seed: int, truth: Any, analysts: list[Analyst], systems: int, end: float, fleets: int) -> np.ndarray:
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
                lost[row, column] = 100 * (POLICY.cost(truth, interval=float(best.decision["interval"])) / least - 1)
    return lost


def summary(lost: np.ndarray) -> list[str]:
    """Means with their standard errors, the paired difference, medians, and the fleets that both could decide."""
    lost = lost[np.isfinite(lost).all(axis=1)]
    means = [f"{x.mean():.2f} ± {x.std(ddof=1) / len(x) ** 0.5:.2f}" for x in (*lost.T, lost[:, 0] - lost[:, 1])]
    return [*means, ", ".join(f"{x:.2f}" for x in np.median(lost, axis=0)), str(len(lost))]


def main() -> None:
    rows, ending = [], ["Difference", "Medians", "Fleets"]
    for rho in (0.0, 0.5, 0.8):
        truth = jr.Process(jr.PowerLaw(3.0, 1.0), repair=jr.AgeReduction(rho, memory=1))
        for systems in (5, 20):
            rows.append([rho, systems, *summary(losses(len(rows), truth, [minimal, kijima], systems, 2.0, 60))])
    title = "Per cent lost. The truth is Kijima I with shape 3 and scale 1, watched to age 2."
    print_table(title, ["True rho", "Systems", "Minimal repair", "Kijima I", *ending], rows)

    rows = []
    for end in (1.0, 3.0):
        for systems in (5, 20):
            lost = losses(100 + len(rows), jr.PowerLaw(2.0, 1.0), [minimal, posterior], systems, end, 300)
            rows.append([end, systems, *summary(lost)])
    title = "Per cent lost. The truth is minimal repair with shape 2 and scale 1."
    print_table(title, ["Watched to", "Systems", "Point estimate", "Posterior", *ending], rows)


if __name__ == "__main__":
    main()
