"""Following a table's questions, and a power law by SciPy to judge where they lead."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from jaxrel import InputError, JaxrelWarning
from jaxrel.tables.log import Kind

MOST_ANSWERS = 3


class Attempt(NamedTuple):
    events: object
    choices: tuple

    @property
    def is_settled(self):
        return self.events is not None and not self.choices


def attempt(read, **options):
    try:
        with warnings.catch_warnings(action="ignore", category=JaxrelWarning):
            events = read(**options)
    except InputError as error:
        return Attempt(None, error.choices)
    return Attempt(events, events.questions[0].choices if events.questions else ())


def answers_needed(read, is_right):
    """The fewest answers that give the right reading. A wrong one with no question is an error."""
    level = [attempt(read)]
    if level[0].is_settled:
        assert is_right(level[0].events), f"Misread: {level[0].events.source.roles}"
        return 0
    for answers in range(1, MOST_ANSWERS + 1):
        choices = [choice for each in level for choice in each.choices]
        assert all(len(each.choices) <= 6 for each in level)
        level = []
        for choice in choices:
            level.append(attempt(read, **choice.options))
            if level[-1].is_settled and is_right(level[-1].events):
                return answers
    raise AssertionError("No three answers give the right reading.")


def log_likelihood_of(events):
    """A function of shape and scale. Repair is minimal, and a replacement or a PM renews."""
    spans = []
    system = birth = before = None
    for row, (kind, time) in enumerate(zip(events.kind, events.time, strict=True)):
        if events.system[row] != system:
            system, birth, before = events.system[row], 0.0, 0.0
        spans.append((before - birth, time - birth))
        before = time
        birth = time if kind in (Kind.REPLACE, Kind.PM) else birth

    def watched(values):
        return np.broadcast_to(0 if values is None else values, events.time.shape)[events.watched]

    start, end = map(watched, np.transpose(spans))
    count, found, kinds = map(watched, (events.count, events.found, events.kind))
    weights = watched(events.row_weights())

    @np.errstate(all="ignore")  # of the terms that a row does not take
    def log_likelihood(shape, scale):
        expected = (end / scale) ** shape - (start / scale) ** shape
        intensity = shape / scale * (end / scale) ** (shape - 1)
        terms = [
            (count != 0, count * np.log(expected) - expected),
            (found != 0, np.log(-np.expm1(-expected))),
            (
                kinds == Kind.FAILURE,
                np.log(intensity) - expected,
            ),
        ]
        return np.sum(weights * np.select(*zip(*terms, strict=True), -expected))

    return log_likelihood


def power_law(events):
    log_likelihood = log_likelihood_of(events)
    with np.errstate(all="ignore"):
        found = minimize(
            lambda z: -log_likelihood(*np.exp(z)),
            np.log([1.5, events.time.max() / 2]),
            method="Nelder-Mead",
            options={"xatol": 1e-5, "fatol": 1e-8},
        )
    return np.exp(found.x)
