"""A fleet's futures, event by event. A failure or an action stops a unit, and its ageing."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from experiments.audit.pairs.reference import Floats, Models, Terms

FAILURE, REPLACEMENT, SERVICE = range(3)
FUTURES = 40_000
# An action at the very end of a period belongs to the next, whichever way its time was rounded.
_JUST_BEFORE = 1 - 1e-9


class Schedule(NamedTuple):
    """One value for each unit, in running time."""

    age: Floats
    due: Floats
    interval: Floats


class Futures(NamedTuple):
    """One entry for each event of every future."""

    future: NDArray[np.intp]
    model: NDArray[np.intp]
    unit: NDArray[np.intp]
    kind: NDArray[np.intp]
    time: Floats  # on the calendar, when the stop begins
    running_time: Floats

    def totals(self, amounts: Floats, times: Floats) -> tuple[Floats, Floats]:
        """The mean sum of the events' amounts before each time, and its standard error."""
        slots = len(times) + 1
        cells = self.future * slots + np.searchsorted(times * _JUST_BEFORE, self.time, "right")
        sums = np.bincount(cells, amounts, FUTURES * slots).reshape(FUTURES, slots)
        totals = np.cumsum(sums[:, :-1], axis=1)
        return totals.mean(axis=0), totals.std(axis=0) / np.sqrt(FUTURES)


def simulate(
    rng: np.random.Generator, models: Models, terms: Terms, schedule: Schedule, end: float
) -> Futures:
    """Each future draws one model, which all its units share."""
    future, unit = np.divmod(np.arange(FUTURES * len(schedule.age)), len(schedule.age))
    model = rng.choice(len(models.weights), FUTURES, p=models.weights)[future]
    stops = np.array([terms.failure.stop, terms.replacement.stop, terms.service.stop])
    age = schedule.age[unit]
    wait = schedule.due[unit]
    time, running_time, actions = np.zeros((3, len(unit)))
    events = []
    while len(unit):
        shape = models.shapes[model]
        scale = models.scales[model]
        spent = (age / scale) ** shape + rng.exponential(size=len(unit))
        to_failure = scale * spent ** (1 / shape) - age
        fails = to_failure < wait
        gap = np.minimum(to_failure, wait)
        actions = actions + ~fails
        action = np.where(actions % terms.periods == 0, REPLACEMENT, SERVICE)
        kind = np.where(fails, FAILURE, action)
        running_time = running_time + gap
        events.append((future, model, unit, kind, time + gap, running_time))

        renewed = ~fails | terms.failure_renews
        time = time + gap + stops[kind]
        age = np.where(renewed, 0.0, age + gap)
        wait = np.where(renewed, schedule.interval[unit], wait - gap)
        state = (future, model, unit, age, wait, time, running_time, actions)
        going = time < end
        future, model, unit, age, wait, time, running_time, actions = (x[going] for x in state)
    return Futures(*map(np.concatenate, zip(*events, strict=True)))
