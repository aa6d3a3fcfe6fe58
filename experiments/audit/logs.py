"""Random fleets, simulated without jaxrel."""

from typing import Any, NamedTuple

import numpy as np

from experiments.audit.curves import CURVES, Array, log_uniform, random_parameters

REPAIRS = ("kijima-1", "kijima-2", "brown-proschan")
SOURCES = (*CURVES, *REPAIRS, "mixture", "clusters")
# The failures in a log of each size. With the start and end rows, they pad to few array lengths.
SIZES = {"small": (3, 20), "medium": (49, 52), "large": (193, 240)}
_AGES = np.union1d(np.geomspace(1e-12, 1, 300), np.linspace(0, 1, 400))


class Unit(NamedTuple):
    start: float
    failures: Array
    end: float
    x: float


def as_table(fleet: list[Unit]) -> dict[str, list[Any]]:
    rows = []
    for system, unit in enumerate(fleet):
        events = [(unit.start, "start")] if unit.start > 0 else []
        events += [(time, "failure") for time in unit.failures.tolist()]
        events.append((unit.end, "end"))
        rows += [(str(system), time, event, unit.x) for time, event in events]
    columns = map(list, zip(*rows, strict=True))
    return dict(zip(("system", "time", "event", "x"), columns, strict=True))


def _poisson(
    rng: np.random.Generator, families: list[str], windows: Array, weights: Array, count: int
) -> list[Array]:
    """So many failures of a Poisson process, as independent draws from its intensity."""
    cumulative = np.zeros(len(_AGES))
    for family in families:
        parameters = random_parameters(rng, family, 1.0)
        part = np.exp(CURVES[family].log_mass(0 * _AGES[1:], _AGES[1:], **parameters))
        cumulative[1:] += part / part[-1] * rng.uniform(0.2, 1)
    limits = np.interp(windows, _AGES, cumulative)
    shares = weights * np.diff(limits)[:, 0]
    counts = rng.multinomial(count, shares / shares.sum())
    levels = [rng.uniform(*pair, n) for pair, n in zip(limits, counts, strict=True)]
    return [np.interp(drawn, cumulative, _AGES) for drawn in levels]


def _repaired(rng: np.random.Generator, source: str, counts: Array, weights: Array) -> list[Array]:
    """Power-law failures under imperfect repair, or lognormal gaps: one more than each count."""
    shape = log_uniform(rng, 0.4, 8)
    effect = float(np.clip(rng.uniform(-0.1, 1.1), 0, 1))
    fleet = []
    for count, weight in zip(counts, weights, strict=True):
        age = 0.0
        gaps = []
        for _ in range(count + 1):
            gap = (age**shape + rng.exponential() / weight) ** (1 / shape) - age
            gaps.append(rng.lognormal(0, 1 / shape) if source == "clusters" else gap)
            if source == "kijima-1":
                age += (1 - effect) * gap
            elif source == "kijima-2":
                age = (age + gap) * (1 - effect)
            else:
                age = age + gap if rng.random() > effect else 0.0
        fleet.append(np.cumsum(gaps))
    return fleet


def random_fleet(
    rng: np.random.Generator, source: str, size: str, *, late: bool, covariate: bool
) -> list[Unit]:
    """Up to six systems, some entering `late` if allowed. Some logs end at each last failure."""
    count = round(log_uniform(rng, *SIZES[size]))
    if covariate:
        systems = int(rng.integers(3, 7))
    elif rng.random() < 0.6:
        systems = int(rng.integers(1, 7))
    else:
        systems = 1
    z = rng.normal(size=systems)
    slope = rng.normal(0, 0.7)
    weights = np.exp(slope * z) if covariate else np.ones(systems)
    if source in CURVES or source == "mixture":
        ends = rng.uniform(0.3, 1, systems)
        starts = ends * rng.uniform(0, 0.9, systems)
        starts = np.where(late & (rng.random(systems) < 0.7), starts, 0.0)
        families = [source] if source in CURVES else list(rng.choice(list(CURVES), 2))
        failures = _poisson(rng, families, np.stack([starts, ends], axis=1), weights, count)
    else:
        counts = rng.multinomial(count, np.ones(systems) / systems)
        paths = _repaired(rng, source, counts, weights)
        failures = [path[:-1] for path in paths]
        ends = np.array([rng.uniform(path[-2] if len(path) > 1 else 0, path[-1]) for path in paths])
        starts = np.array([path[0] for path in paths]) * rng.random(systems)
        starts = np.where(late & (starts < ends), starts, 0.0)
    unit = log_uniform(rng, 1e-6, 1e9)
    truncated = rng.random() < 0.25
    x = z * log_uniform(rng, 1e-2, 1e2) + rng.choice([0, 2000])
    fleet = []
    for start, times, end, value in zip(starts, failures, ends, x, strict=True):
        # Ties have their own convention, so failures are kept apart.
        times = np.sort(times) * (1 + 1e-10 * np.arange(1, len(times) + 1))
        if len(times) and (truncated or times[-1] > end):
            end = times[-1]
        fleet.append(Unit(float(start * unit), times * unit, float(end * unit), float(value)))
    return fleet
