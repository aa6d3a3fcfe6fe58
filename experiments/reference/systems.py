"""Bhustali and Andriotis's benchmark of four parts, and a simulator of true grades in NumPy."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# By the number of parts that must work: their figures for doing nothing, their tuned heuristic and
# SARSOP.
PUBLISHED = {
    1: (222.24, 70.19, 50.41),
    2: (640.79, 159.32, 138.59),
    3: (1231.83, 358.51, 303.93),
    4: (2039.28, 913.03, 747.54),
}
COSTS = {"cost_down": 750.0, "cost_setup": 4.0, "discount": 0.8}
START = (0.6, 0.4, 0.0)


class Kind(NamedTuple):
    stays_good: float
    stays_worn: float
    cost_replace: float
    cost_inspect: float
    reads_right: float
    finds_failure: float
    success: float

    @property
    def transition(self) -> np.ndarray:
        good, worn = self.stays_good, self.stays_worn
        return np.array([[good, 1 - good, 0], [0, worn, 1 - worn], [0, 0, 1]])

    @property
    def reading(self) -> np.ndarray:
        p, f = self.reads_right, self.finds_failure
        return np.array([[p, 1 - p, 0], [(1 - p) / 2, p, (1 - p) / 2], [0, 1 - f, f]])


KINDS = (
    Kind(0.82, 0.87, 50.0, 5.0, 0.80, 0.95, 0.95),
    Kind(0.72, 0.78, 30.0, 3.0, 0.85, 0.90, 0.90),
    Kind(0.79, 0.85, 80.0, 8.0, 0.90, 0.98, 0.98),
    Kind(0.72, 0.78, 90.0, 4.0, 0.90, 1.0, 1.0),
)


def _drawn(rng: np.random.Generator, chances: np.ndarray) -> np.ndarray:
    totals = chances.cumsum(axis=-1)[..., :-1]
    return np.sum(totals <= rng.random((*chances.shape[:-1], 1)), axis=-1)


def simulated_cost(
    act: Callable[[np.ndarray], np.ndarray], working: int, paths: int, steps: int = 20
) -> tuple[float, float]:
    """The mean and its standard error. `act` takes the chances of every path at once."""
    rng = np.random.default_rng(0)
    transition, reading = (
        np.array([getattr(k, n) for k in KINDS]) for n in ("transition", "reading")
    )
    success = np.array([kind.success for kind in KINDS])
    prices = np.array([[0.0, kind.cost_replace, kind.cost_inspect] for kind in KINDS])
    part = np.arange(len(KINDS))
    chances = np.broadcast_to(START, (paths, len(KINDS), 3))
    grade = _drawn(rng, chances)
    total = np.zeros(paths)
    for step in range(steps):
        actions = np.asarray(act(chances))
        cost = COSTS["cost_down"] * ((grade < 2).sum(axis=1) < working)
        cost += prices[part, actions].sum(axis=1) + COSTS["cost_setup"] * actions.any(axis=1)
        total += COSTS["discount"] ** step * cost
        renewal = (actions == 1) * success
        grade = _drawn(rng, transition[part, grade * (rng.random(grade.shape) >= renewal)])
        chances = chances + renewal[..., None] * (np.eye(3)[0] - chances)
        chances = np.einsum("npi,pij->npj", chances, transition)
        likelihood = reading[part, :, _drawn(rng, reading[part, grade])]
        chances = chances * np.where((actions == 2)[..., None], likelihood, 1.0)
        chances /= chances.sum(axis=2, keepdims=True)
    return total.mean(), total.std() / np.sqrt(paths)
