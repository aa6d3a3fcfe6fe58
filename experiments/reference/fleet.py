"""A fleet of power-law units, simulated event by event under a calendar of planned actions.

Every number of a `Model`, a `State` or a `Calendar` may be an array that broadcasts to (replicates,
units). So a column gives each replicate its own draw of a parameter, and a row gives each unit its
own value.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeVar, get_args

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Values = float | Floats
Repair = Literal["minimal", "kijima-1", "kijima-2", "intensity", "brown-proschan"]
Action = Literal["nothing", "periodic-replacement", "age-replacement", "service"]

# An event this close to the start of a period, in periods, falls in it however it was rounded.
EDGE_TOLERANCE = 1e-9
NEWTON_TOLERANCE = 1e-10
NEWTON_STEPS = 200


@dataclass(frozen=True)
class Model:
    """A cumulative intensity of (age / scale)^shape, times a gamma frailty of mean 1.

    | `repair`         | What a repair does                                                  |
    | ---------------- | ------------------------------------------------------------------- |
    | "minimal"        | Nothing                                                             |
    | "kijima-1"       | Removes the share `rho` of the age gained since the last action     |
    | "kijima-2"       | Removes the share `rho` of the virtual age                          |
    | "intensity"      | Removes the share `rho` of the intensity gained since the last one  |
    | "brown-proschan" | Makes the unit as good as new with probability `p`, and else nothing |
    """

    shape: Values
    scale: Values = 1.0
    repair: Repair = "minimal"
    rho: Values = 0.0
    p: Values = 0.0
    frailty_variance: Values = 0.0

    def __post_init__(self) -> None:
        if self.repair not in get_args(Repair):
            raise ValueError(f"`repair` must be one of {get_args(Repair)}, not {self.repair!r}.")
        if self.repair == "brown-proschan" and np.any(self.frailty_variance):
            raise ValueError("Brown-Proschan repair takes no frailty.")
        if self.repair == "intensity" and np.any(np.less(self.shape, 1)):
            raise ValueError("Intensity reduction needs a shape of at least 1.")

    def cumulative(self, age: Values) -> Floats:
        return np.power(age / self.scale, self.shape)

    def intensity(self, age: Values) -> Floats:
        with np.errstate(divide="ignore"):  # a falling intensity is infinite at age 0
            return self.shape / self.scale * np.power(age / self.scale, self.shape - 1)

    def age_at(self, cumulative: Values) -> Floats:
        return self.scale * np.power(cumulative, 1 / self.shape)


@dataclass(frozen=True)
class State:
    """Where a unit stands. The default is a new one.

    The intensity is a function of `virtual_age` under every repair, so an old unit needs it even
    under minimal repair. Under Brown-Proschan repair it is the true time since the last renewal.
    """

    age: Values = 0.0
    virtual_age: Values = 0.0
    since_action: Values = 0.0  # since the last repair or PM; only Kijima I needs it
    relief: Values = 0.0  # what intensity reduction has taken off the intensity
    failures: Values = 0.0  # with `exposure`, all that a history says of the frailty
    exposure: Values = 0.0  # the intensity integrated over the history, at a frailty of 1


@dataclass(frozen=True)
class Calendar:
    """An `action` every `interval`. The first comes after `first`, by default a whole interval.

    A service is a PM that removes the share `pm_rho` of the virtual age, so 1 is perfect. It leaves
    the frailty alone. Under age replacement a failure replaces the unit too, and restarts its
    clock.
    """

    action: Action = "nothing"
    interval: Values = math.inf
    first: Values | None = None
    pm_rho: Values = 1.0

    def __post_init__(self) -> None:
        if self.action not in get_args(Action):
            raise ValueError(f"`action` must be one of {get_args(Action)}, not {self.action!r}.")
        if not np.all(np.greater(self.interval, 0)):
            raise ValueError("`interval` must be positive.")

    @property
    def first_due(self) -> Values:
        if self.action == "nothing":
            return math.inf
        return self.interval if self.first is None else np.maximum(self.first, 0.0)


class Counts(NamedTuple):
    """Arrays of shape (replicates, periods), or (replicates, units, periods)."""

    failures: NDArray[np.int64]
    planned: NDArray[np.int64]


Record = TypeVar("Record", Model, State, Calendar)
NEW = State()
NOTHING = Calendar()


def _map_arrays(function: Callable[[NDArray], NDArray], record: Record) -> Record:
    arrays = {name: function(value) for name, value in vars(record).items() if np.ndim(value)}
    return dataclasses.replace(record, **arrays)


def select(record: Record, chosen: NDArray) -> Record:
    """The entries `chosen` of each array in a record."""
    return _map_arrays(lambda value: value[chosen], record)


def _flattened(record: Record, shape: tuple[int, int]) -> Record:
    return _map_arrays(lambda value: np.broadcast_to(value, shape).ravel(), record)


def _either(condition: NDArray[np.bool_], if_true: State, if_false: State) -> State:
    pairs = zip(vars(if_true).values(), vars(if_false).values(), strict=True)
    return State(*(np.where(condition, *pair) for pair in pairs))


def hazard(model: Model, state: State, gap: Values) -> Floats:
    """The intensity integrated over the next `gap`, at a frailty of 1."""
    age = state.virtual_age
    return model.cumulative(age + gap) - model.cumulative(age) - state.relief * gap


def time_to_failure(model: Model, state: State, amount: Floats) -> Floats:
    """The gap over which `hazard` reaches `amount`."""
    failing_age = model.age_at(model.cumulative(state.virtual_age) + amount)
    gap = np.maximum(failing_age - state.virtual_age, 0.0)
    if model.repair != "intensity":
        return gap
    # The hazard is convex in the gap, so Newton's method converges from any start.
    for _ in range(NEWTON_STEPS):
        slope = model.intensity(state.virtual_age + gap) - state.relief
        step = (hazard(model, state, gap) - amount) / slope
        gap = gap - step
        if np.all(np.abs(step) <= NEWTON_TOLERANCE * (state.virtual_age + gap)):
            return gap
    raise RuntimeError("The time to the next failure was not found.")


def aged(model: Model, state: State, gap: Values) -> State:
    """The state after `gap` with no event."""
    return dataclasses.replace(
        state,
        age=state.age + gap,
        virtual_age=state.virtual_age + gap,
        since_action=state.since_action + gap,
        exposure=state.exposure + hazard(model, state, gap),
    )


def repaired(model: Model, state: State, uniform: Values) -> State:
    """The state after a failure. A Brown-Proschan repair is perfect if `uniform` is below `p`."""
    virtual_age = state.virtual_age
    relief = state.relief
    if model.repair == "kijima-1":
        virtual_age = virtual_age - model.rho * state.since_action
    elif model.repair == "kijima-2":
        virtual_age = (1 - model.rho) * virtual_age
    elif model.repair == "intensity":
        relief = model.rho * model.intensity(virtual_age)
    elif model.repair == "brown-proschan":
        virtual_age = np.where(uniform < model.p, 0.0, virtual_age)
    return dataclasses.replace(
        state,
        virtual_age=np.maximum(virtual_age, 0.0),
        since_action=0.0,
        relief=relief,
        failures=state.failures + 1,
    )


def serviced(state: State, pm_rho: Values) -> State:
    """The state after a PM. Under intensity reduction the PM must be perfect."""
    virtual_age = (1 - pm_rho) * state.virtual_age
    return dataclasses.replace(state, virtual_age=virtual_age, since_action=0.0, relief=0.0)


class Renewals(NamedTuple):
    """The possible virtual ages of a Brown-Proschan unit, on the first axis, and their chances."""

    virtual_ages: Floats
    weights: Floats

    @classmethod
    def of_new(cls, units: int) -> "Renewals":
        return cls(np.zeros((1, units)), np.ones((1, units)))

    def survived(self, model: Model, gap: Values) -> "Renewals":
        later = self.virtual_ages + gap
        with np.errstate(divide="ignore"):  # a weight may be 0
            log_prior = np.log(self.weights)
        log_weights = log_prior + model.cumulative(self.virtual_ages) - model.cumulative(later)
        weights = np.exp(log_weights - log_weights.max(axis=0))
        return Renewals(later, weights / weights.sum(axis=0))

    def repaired(self, model: Model) -> "Renewals":
        failed = self.weights * model.intensity(self.virtual_ages)
        minimal = (1 - model.p) * failed / failed.sum(axis=0)
        units = failed.shape[1]
        virtual_ages = np.vstack([self.virtual_ages, np.zeros(units)])
        weights = np.vstack([minimal, np.full(units, model.p)])
        return Renewals(virtual_ages, weights)


def state_after(
    model: Model,
    failures: Sequence[Sequence[float]],
    ages: Sequence[float],
    *,
    replicates: int = 1,
    seed: int = 0,
) -> State:
    """The states of units watched from new to `ages`, with no PM, that failed at the given ages.

    The model's parameters must be plain numbers. Each array has shape (replicates, units), and only
    under Brown-Proschan repair do the replicates differ: each draws the last perfect repair from
    its posterior.
    """
    rng = np.random.default_rng([seed, 1])  # apart from the stream of `simulate_fleet`
    histories = zip(failures, ages, strict=True)
    units = [_replay(rng, model, times, age, replicates) for times, age in histories]

    def by_unit(name: str) -> Floats:
        return np.column_stack([np.broadcast_to(getattr(unit, name), replicates) for unit in units])

    return State(**{name: by_unit(name) for name in vars(NEW)})


def _replay(
    rng: np.random.Generator, model: Model, failures: Sequence[float], age: float, replicates: int
) -> State:
    gaps = np.diff([0.0, *failures, age])
    state = NEW
    for gap in gaps[:-1]:
        state = repaired(model, aged(model, state, gap), uniform=1.0)
    state = aged(model, state, gaps[-1])
    if model.repair != "brown-proschan":
        return state
    belief = Renewals.of_new(1)
    for gap in gaps[:-1]:
        belief = belief.survived(model, gap).repaired(model)
    belief = belief.survived(model, gaps[-1])
    drawn = rng.choice(belief.virtual_ages[:, 0], size=replicates, p=belief.weights[:, 0])
    return dataclasses.replace(state, virtual_age=drawn)


def _draw_frailty(rng: np.random.Generator, model: Model, state: State, size: int) -> Floats:
    """Frailties from their gamma posterior, which for a new unit is the prior."""
    varies = np.greater(model.frailty_variance, 0)
    if not np.any(varies):
        return np.ones(size)
    precision = 1 / np.where(varies, model.frailty_variance, 1.0)
    drawn = rng.gamma(precision + state.failures, size=size) / (precision + state.exposure)
    return np.where(varies, drawn, 1.0)


def _after_event(
    rng: np.random.Generator,
    model: Model,
    calendar: Calendar,
    state: State,
    failed: NDArray[np.bool_],
) -> tuple[State, NDArray[np.bool_]]:
    """The state after each unit's failure or planned action, and which units that has replaced."""
    if calendar.action == "age-replacement":
        return NEW, np.ones_like(failed)
    after_repair = repaired(model, state, rng.random(failed.size))
    if calendar.action == "service":
        after_pm = serviced(state, calendar.pm_rho)
        return _either(failed, after_repair, after_pm), np.zeros_like(failed)
    return _either(failed, after_repair, NEW), ~failed


def simulate_fleet(
    model: Model,
    calendar: Calendar = NOTHING,
    start: State = NEW,
    *,
    units: int,
    periods: int,
    period: float = 1.0,
    replicates: int = 1000,
    seed: int = 0,
    by_unit: bool = False,
) -> Counts:
    """The failures and planned actions in each period of each replicate.

    They are summed over the units unless `by_unit`. A period includes its start and not its end. A
    replaced unit is new, and has a fresh frailty. Under age replacement a replacement at failure
    counts as a failure alone.
    """
    imperfect_pm = calendar.action == "service" and np.any(np.not_equal(calendar.pm_rho, 1))
    if model.repair == "intensity" and imperfect_pm:
        raise ValueError("Intensity reduction takes only perfect PM.")
    rng = np.random.default_rng(seed)
    shape = (replicates, units)
    model = _flattened(model, shape)
    calendar = _flattened(calendar, shape)
    state = _flattened(start, shape)

    paths = replicates * units
    row = np.arange(paths) if by_unit else np.arange(paths) // units
    failures = np.zeros((paths if by_unit else replicates, periods), dtype=np.int64)
    planned = np.zeros_like(failures)
    now = np.zeros(paths)
    due = np.broadcast_to(calendar.first_due, paths)
    frailty = _draw_frailty(rng, model, state, paths)

    while row.size:
        gap = time_to_failure(model, state, rng.exponential(size=row.size) / frailty)
        failed = now + gap < due
        then = np.where(failed, now + gap, due)
        column = np.floor(then / period + EDGE_TOLERANCE)

        inside = column < periods
        model = select(model, inside)
        calendar = select(calendar, inside)
        state = aged(model, select(state, inside), (then - now)[inside])
        row = row[inside]
        column = column[inside].astype(int)
        failed = failed[inside]
        now = then[inside]

        np.add.at(failures, (row[failed], column[failed]), 1)
        np.add.at(planned, (row[~failed], column[~failed]), 1)
        state, replaced = _after_event(rng, model, calendar, state, failed)
        frailty = np.where(replaced, _draw_frailty(rng, model, NEW, row.size), frailty[inside])
        due = np.where(replaced | ~failed, now + calendar.interval, due[inside])

    if by_unit:
        return Counts(failures.reshape(*shape, periods), planned.reshape(*shape, periods))
    return Counts(failures, planned)
