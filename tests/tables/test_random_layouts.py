"""Known histories, written in random layouts under meaningless headers, with spare columns."""

import datetime
import functools
import string

import numpy as np
import pytest

from jaxrel import Events
from tests.tables.answering import answers_needed, attempt, log_likelihood_of

SHAPE, SCALE = 2.0, 600.0  # at which readings are compared
TABLES_A_LAYOUT = 12


def density(age):
    return np.log(SHAPE / SCALE * (age / SCALE) ** (SHAPE - 1))


def count(age):
    return (age / SCALE) ** SHAPE


def fleet(rng):
    """By name, each system's failure ages and its end; and their log-likelihood."""
    systems = {}
    for number in range(rng.integers(4, 9)):
        end = int(rng.integers(1100, 1800))
        ages = SCALE * np.cumsum(rng.exponential(size=40)) ** (1 / rng.uniform(1.8, 2.2))
        systems[f"M{number + 11}"] = (np.unique(np.ceil(ages[ages < end - 1])).astype(int), end)
    likelihood = sum(density(ages).sum() - count(end) for ages, end in systems.values())
    return systems, likelihood


def lives(rng):
    """Each unit's age, and whether it failed then; and their log-likelihood."""
    size = rng.integers(15, 40)
    life, watch = np.ceil(SCALE * rng.weibull(2.0, size)), rng.integers(400, 1000, size)
    ages, failed = np.minimum(life, watch).astype(int), life < watch
    return ages, failed, density(ages[failed]).sum() - count(ages).sum()


def gibberish(rng):
    return "".join(rng.choice(list("bdgjkqvxz"), 6))


def words(rng, *usual):
    """The usual words, or some that nobody knows."""
    return usual if rng.random() < 0.6 else tuple(gibberish(rng) for _ in usual)


def day(number):
    return str(datetime.date(2015, 1, 1) + datetime.timedelta(int(number)))


def events_by_age(rng):
    systems, likelihood = fleet(rng)
    failure, end = words(rng, "failure", "end")
    rows = [(name, age, failure) for name, (ages, _) in systems.items() for age in ages]
    rows += [(name, last, end) for name, (_, last) in systems.items()]
    key = rng.integers(2)  # by system, or by age
    return sorted(rows, key=lambda row: row[key:2]), likelihood


def events_by_date(rng):
    systems, likelihood = fleet(rng)
    failure, end, install = words(rng, "breakdown", "end", "installed")
    as_column = rng.random() < 0.5
    rows = []
    for name, (ages, last) in systems.items():
        born = rng.integers(300)
        history = [*((age, failure) for age in ages), (last, end)]
        history = history if as_column else [(0, install), *history]
        rows += [(day(born + age), name, word, *[day(born)] * as_column) for age, word in history]
    return sorted(rows), likelihood


def stretches(rng):
    systems, likelihood = fleet(rng)
    rows = [
        (name, start, stop, int(stop != end))
        for name, (ages, end) in systems.items()
        for start, stop in zip([0, *ages], [*ages, end], strict=True)
    ]
    return rows, likelihood


def times_across(rng):
    systems, likelihood = fleet(rng)
    width = max(len(ages) for ages, _ in systems.values())
    rows = [(n, *ages, *[""] * (width - len(ages)), end) for n, (ages, end) in systems.items()]
    return rows, likelihood


def lives_with_status(rng):
    ages, failed, likelihood = lives(rng)
    marks = words(rng, "running", "failed") if rng.random() < 0.7 else (0, 1)
    return [(age, marks[int(flag)]) for age, flag in zip(ages, failed, strict=True)], likelihood


def lives_beside_their_end(rng):
    ages, failed, likelihood = lives(rng)
    rows = [(f"S{k}", ages[k] if failed[k] else "", ages[k]) for k in range(len(ages))]
    return rows, likelihood


def lives_between_inspections(rng):
    ages, failed, _ = lives(rng)
    lower = ages // 150 * 150.0
    marker = rng.choice(["", "-1", "9999", "open"])
    chances = np.exp(-count(lower)) - failed * np.exp(-count(lower + 150))
    rows = [(int(a), int(a) + 150 if f else marker) for a, f in zip(lower, failed, strict=True)]
    return rows, np.log(chances).sum()


LAYOUTS = [
    events_by_age,
    events_by_date,
    stretches,
    times_across,
    lives_with_status,
    lives_beside_their_end,
    lives_between_inspections,
]
SPARES = [
    lambda rng, rows: np.round(rng.lognormal(6, 1, rows), 2),  # a cost
    lambda rng, rows: rng.choice(["Ada", "Bo", "Cy", "Di", "Ed"], rows),  # who did it
    lambda rng, rows: [f"WO-{n}" for n in rng.choice(9000, rows, replace=False)],
    lambda rng, rows: rng.choice(["", "", "", "see photo", "night call", "part on order"], rows),
    lambda rng, rows: ["North works"] * rows,
]


def disguised(rng, rows):
    columns = [list(map(str, column)) for column in zip(*rows, strict=True)]
    for spare in rng.choice(SPARES, rng.integers(3), replace=False):
        columns.append(list(map(str, spare(rng, len(rows)))))
    headers = [gibberish(rng) for _ in columns]
    if rng.random() < 0.3:
        headers = [f"Field {letter}" for letter in string.ascii_uppercase[: len(columns)]]
    return dict(zip(headers, map(columns.__getitem__, rng.permutation(len(columns))), strict=True))


@functools.cache
def outcomes(layout):
    """For each table, whether it was refused at first. One that is misread is an error."""
    refused = []
    for seed in range(TABLES_A_LAYOUT):
        rng = np.random.default_rng([seed, LAYOUTS.index(layout)])
        rows, likelihood = layout(rng)
        table = disguised(rng, rows)
        read = functools.partial(Events.from_table, table)

        def is_right(events, likelihood=likelihood):
            return np.isclose(log_likelihood_of(events)(SHAPE, SCALE), likelihood, rtol=1e-9)

        try:
            answers_needed(read, is_right)
        except AssertionError as error:
            raise AssertionError(f"Seed {seed}: {error}\n{table}") from None
        refused.append(attempt(read).events is None)
    return refused


@pytest.mark.parametrize("layout", LAYOUTS)
def test_none_is_misread_without_a_question(layout):
    assert len(outcomes(layout)) == TABLES_A_LAYOUT


def test_most_are_read_with_no_answer():
    assert np.mean([outcomes(layout) for layout in LAYOUTS]) <= 1 / 3
