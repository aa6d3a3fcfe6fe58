"""Logs that come with the package, read as `example:NAME`."""

import datetime
import math
import random
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from jaxrel.base.errors import InputError, listing

_PUMP_FAILURES = [
    *["1980-11-18", "1982-05-13", "1982-12-07", "1983-02-06", "1983-03-14"],
    *["1983-03-21", "1983-09-27", "1983-10-13", "1984-03-30", "1985-08-19"],
]


def _pump() -> tuple[dict[str, list[str]], str]:
    columns = {
        "system": ["pump"] * 13,
        "date": ["1973-05-01", "1977-08-24", *_PUMP_FAILURES, "1987-10-01"],
        "event": ["install", "start", *["failure"] * 10, "end"],
    }
    credit = (
        "The data are a turbine-driven pump's failures, from Wolford, Atwood "
        "and Roesener (1992) as quoted by Kim and Ahn."
    )
    return columns, credit


def _fleet() -> tuple[dict[str, list[str]], str]:
    """Minimally repaired compressors, whose cumulative intensity is (days / 900) ** 2.6."""
    rng = random.Random(1)  # unlike NumPy's, its uniform numbers are the same in every release
    today = datetime.date(2026, 6, 30)
    rows = []
    for number in range(1, 41):
        name = f"C-{number:02}"
        age = 150 + int(2250 * rng.random())
        installed = today - datetime.timedelta(age)
        rows.append((name, installed, "install"))
        for day in _failure_days(rng, 2.6, 900, age):
            rows.append((name, installed + datetime.timedelta(day), "failure"))
        rows.append((name, today, "end"))
    columns = _columns(("system", "date", "event"), rows)
    credit = "The data are simulated: 40 compressors that wear out, and whose repairs undo no wear."
    return columns, credit


class _Type(NamedTuple):
    name: str
    assets: int
    shape: float
    scale: float  # in days
    cost_repair: int
    cost_replace: int
    hours: int


_TYPES = (
    _Type("Pump", 24, 2.4, 1100, 3200, 9000, 8),
    _Type("Conveyor", 14, 2.1, 900, 5400, 19000, 16),
    _Type("Compressor", 8, 2.8, 1300, 8800, 30000, 24),
    _Type("Fan", 18, 1.9, 2000, 1500, 4200, 6),
    _Type("Gearbox", 12, 2.5, 2300, 7600, 16000, 20),
    _Type("Mixer", 6, 2.2, 1700, 4100, 14000, 12),
    _Type("Drive", 16, 1.0, 520, 1900, 6500, 4),
    _Type("Hoist", 5, 2.3, 9000, 2600, 11000, 10),
)
_PLANT_CREDIT = (
    "The data are simulated: a plant of eight types, of which the drives do not wear out."
)


def _plant_rows() -> tuple[list[tuple[object, ...]], list[tuple[object, ...]]]:
    """The register, and the breakdowns from 2020 to 2025. Each type follows a power law."""
    rng = random.Random(2)
    since = datetime.date(2020, 1, 1)
    until = datetime.date(2025, 12, 31)
    assets: list[tuple[object, ...]] = []
    orders: list[tuple[object, ...]] = []
    for kind in _TYPES:
        for number in range(1, kind.assets + 1):
            tag = f"{kind.name[:4].upper()}-{number:02}"
            age = 200 + int(3200 * rng.random())
            installed = until - datetime.timedelta(age)
            assets.append((tag, kind.name, installed))
            for day in _failure_days(rng, kind.shape, kind.scale, age):
                # A sum of uniform numbers stands for a normal one, and gives a lognormal cost.
                spread = sum(rng.random() for _ in range(12)) - 6
                cost = round(kind.cost_repair * math.exp(0.8 * spread - 0.32))
                if (date := installed + datetime.timedelta(day)) >= since:
                    orders.append((date, tag, "breakdown", cost))
    return assets, [(f"WO-{n}", *order) for n, order in enumerate(sorted(orders), 1001)]


def _plant() -> tuple[dict[str, list[str]], str]:
    return _columns(("Order", "Date", "Asset", "Event", "Cost"), _plant_rows()[1]), _PLANT_CREDIT


def _plant_assets() -> tuple[dict[str, list[str]], str]:
    return _columns(("Asset", "Type", "Installed"), _plant_rows()[0]), "The assets are simulated."


def _plant_costs() -> tuple[dict[str, list[str]], str]:
    # No hoist has failed, so the log cannot say what that costs.
    rows = [
        (kind.name, kind.cost_repair if kind.name == "Hoist" else "", kind.cost_replace, kind.hours)
        for kind in _TYPES
    ]
    return _columns(("Type", "cost_repair", "cost_replace", "hours"), rows), "They are made up."


def _liners() -> tuple[dict[str, list[str]], str]:
    """The thickness of twelve liners, in mm. Each wears as a gamma process, at its own rate."""
    rng = random.Random(3)
    rows = []
    for number in range(1, 13):
        scale = 0.12 * (0.75 + 0.5 * rng.random())
        thickness = 40.0
        for visit in range(5 + int(11 * rng.random())):
            rows.append((f"L{number:02}", 500 * visit, round(thickness, 2)))
            thickness += scale * sum(math.log(rng.random()) for _ in range(10))
    credit = "The data are simulated: liners that are new at 40 mm, and worn out at 20."
    return _columns(("Liner", "Hours", "Thickness"), rows), credit


def _failure_days(rng: random.Random, shape: float, scale: float, age: int) -> Iterator[int]:
    cumulative = -math.log(rng.random())
    while (day := math.ceil(scale * cumulative ** (1 / shape))) < age:
        yield day
        cumulative -= math.log(rng.random())


def _columns(headers: Sequence[str], rows: Sequence[Sequence[object]]) -> dict[str, list[str]]:
    return {header: [str(row[place]) for row in rows] for place, header in enumerate(headers)}


_EXAMPLES = {
    "fleet": _fleet,
    "liners": _liners,
    "pump": _pump,
    "plant": _plant,
    "plant-assets": _plant_assets,
    "plant-costs": _plant_costs,
}


def example(name: str) -> tuple[dict[str, list[str]], str]:
    """An example's columns, and its credit."""
    if name not in _EXAMPLES:
        raise InputError(f"There is no example `{name}`. The examples are {listing(_EXAMPLES)}.")
    return _EXAMPLES[name]()
