"""Logs that come with the package, read as `example:NAME`."""

import datetime
import math
import random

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
        cumulative = -math.log(rng.random())
        while (day := math.ceil(900 * cumulative ** (1 / 2.6))) < age:
            rows.append((name, installed + datetime.timedelta(day), "failure"))
            cumulative -= math.log(rng.random())
        rows.append((name, today, "end"))
    headers = ("system", "date", "event")
    columns = {header: [str(row[place]) for row in rows] for place, header in enumerate(headers)}
    credit = "The data are simulated: 40 compressors that wear out, and whose repairs undo no wear."
    return columns, credit


_EXAMPLES = {"fleet": _fleet, "pump": _pump}


def example(name: str) -> tuple[dict[str, list[str]], str]:
    """An example's columns, and its credit."""
    if name not in _EXAMPLES:
        raise InputError(f"There is no example `{name}`. The examples are {listing(_EXAMPLES)}.")
    return _EXAMPLES[name]()
