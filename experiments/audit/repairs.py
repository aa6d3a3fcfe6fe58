"""The reference's expected failures under imperfect repair, for the power law t ** shape.

Each method is of second order, and runs on two meshes. Richardson's rule removes the leading error.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import expm, solve_triangular

from experiments.audit.curves import Array

_TIME_CELLS = 300
_AGE_CELLS = 100
_KIJIMA_1_FAILURES = 40.0  # roughly how many the table reaches
_RARE = 11.0  # the virtual age exceeds its mesh with a chance of about exp(-11)
_OCTAVES = 7
_PER_OCTAVE = 20  # so many that the spline's slope follows the waves of a nearly perfect repair
_DENORMAL_GUARD = 1e-40  # smaller chances are dropped, since their products would be slow


class Repair(NamedTuple):
    kind: str  # kijima-1, kijima-2 or brown-proschan
    shape: float
    effect: float


class Service(NamedTuple):
    """PM that takes a share off the virtual age. With no `periods` it goes on for ever."""

    effect: float = 1.0
    periods: int | None = 1


def _extrapolated(coarse: Array, fine: Array) -> Array:
    return fine + (fine - coarse) / 3


def _kijima_1(repair: Repair, times: Array) -> Array:
    """The mean count M, which solves P(a failure by t) = ∫ P(no failure from s to t) dM(s)."""
    middles = (times[1:] + times[:-1]) / 2
    ages = (1 - repair.effect) * middles
    waits = np.maximum(times[1:, None] - middles, 0.0)
    survives = np.exp(ages**repair.shape - (ages + waits) ** repair.shape)
    any_failure = -np.expm1(-(times[1:] ** repair.shape))
    return np.cumsum(solve_triangular(survives, any_failure, lower=True))


def _kijima_1_table(repair: Repair, cells: int) -> tuple[Array, Array]:
    kept = 1 - repair.effect
    horizon = (_KIJIMA_1_FAILURES * kept) ** (1 / repair.shape) / kept
    times = horizon * np.linspace(0, 1, 2 * cells + 1) ** 1.5
    coarse = _kijima_1(repair, times[::2])
    fine = _kijima_1(repair, times)[1::2]
    return times[2::2], _extrapolated(coarse, fine)


def _moves(nodes: Array, targets: Array) -> Array:
    """The matrix that takes a function's values at the nodes to its values at the targets."""
    return CubicSpline(nodes, np.eye(len(nodes)))(targets)


def _step(repair: Repair, edges: Array) -> Array:
    """The transitions of a time step one cell long. A last, constant state counts the failures."""
    middles = (edges[1:] + edges[:-1]) / 2
    size = len(middles)
    if repair.kind == "kijima-2":
        repaired = _moves(middles, (1 - repair.effect) * middles)
    else:
        renewed = _moves(middles, 0 * middles)
        repaired = repair.effect * renewed + (1 - repair.effect) * np.eye(size)
    hazards = np.diff(np.maximum(edges, 0.0) ** repair.shape)
    generator = np.zeros((size + 1, size + 1))
    generator[:size, :size] = hazards[:, None] * (repaired - np.eye(size))
    generator[:size, size] = hazards
    older = np.append(np.minimum(np.arange(size) + 1, size - 1), size)
    return expm(generator) @ np.eye(size + 1)[older]


def _product(first: Array, second: Array) -> Array:
    product = first @ second
    return np.where(np.abs(product) < _DENORMAL_GUARD, 0.0, product)


def _cycle_failures(period: Array, serviced: Array, periods: int | None) -> float:
    """The failures in all the periods; with none given, in one period of the steady state."""
    moves = period[:-1, :-1]
    failures = period[:-1, -1]
    size = len(failures)
    if periods is None:
        # The stationary chances solve p (I - P) = 0, and add up to 1.
        return np.linalg.solve((np.eye(size) - moves @ serviced + 1).T, np.ones(size)) @ failures
    chances = np.eye(size)[1]
    total = 0.0
    for _ in range(periods):
        total += chances @ failures
        chances = chances @ moves @ serviced
    return total


def _age_chain(
    repair: Repair, service: Service, oldest: float, cells: int, steps: int
) -> tuple[Array, Array]:
    """Intervals that are multiples of so many time steps, and their failures, on a mesh of ages."""
    width = oldest / cells
    # A cell below age 0, where nothing fails, lets a repair land between the middles of two cells.
    edges = width * np.arange(-1, cells + 1)
    serviced = _moves(edges[:-1], (1 - service.effect) * edges[:-1])
    stride = np.linalg.matrix_power(_step(repair, edges), steps)
    period = np.eye(len(stride))
    elapsed = 0
    table = []
    for octave in range(_OCTAVES):
        for _ in range(_PER_OCTAVE if octave else 2 * _PER_OCTAVE):
            period = _product(period, stride)
            elapsed += steps * 2**octave
            table.append((width * elapsed, _cycle_failures(period, serviced, service.periods)))
        stride = _product(stride, stride)
    return tuple(np.array(table).T)


def _age_chain_table(repair: Repair, service: Service, cells: int) -> tuple[Array, Array]:
    if repair.kind == "kijima-2":
        most_hazard = 1 / (1 - (1 - repair.effect) ** repair.shape) + _RARE
    else:
        most_hazard = _RARE / repair.effect
    oldest = most_hazard ** (1 / repair.shape)
    times, coarse = _age_chain(repair, service, oldest, cells, 1)
    _, fine = _age_chain(repair, service, oldest, 2 * cells, 2)
    return times, _extrapolated(coarse, fine)


class Tabulated:
    """The failures of a cycle as a function of its interval.

    Below the table they grow as the power law does, and beyond it in a straight line. That is exact
    in the limit for Kijima II and Brown-Proschan repair. For Kijima I, which takes only the default
    `service`, it is a lower bound, far beyond any optimum that is drawn.
    """

    def __init__(self, repair: Repair, service: Service, scale: float, fineness: int = 1) -> None:
        if repair.kind == "kijima-1":
            times, failures = _kijima_1_table(repair, fineness * _TIME_CELLS)
        else:
            times, failures = _age_chain_table(repair, service, fineness * _AGE_CELLS)
        self.shape = repair.shape
        self.scale = scale
        self.times = scale * times
        self.spline = CubicSpline(np.log(self.times), np.log(failures))
        self.last_rate = (failures[-1] - failures[-2]) / (self.times[-1] - self.times[-2])

    def log_failures(self, t: Array) -> Array:
        inside = np.clip(t, self.times[0], self.times[-1])
        beyond = np.maximum(t - inside, 0.0)
        failures = np.exp(self.spline(np.log(inside))) + self.last_rate * beyond
        return np.log(failures) + self.shape * np.log(np.minimum(t / inside, 1.0))

    def intensity(self, t: Array) -> Array:
        power = np.where(t < self.times[0], self.shape, self.spline(np.log(t), 1))
        rate = power * np.exp(self.log_failures(t)) / t
        return np.where(t > self.times[-1], self.last_rate, rate)

    def risk(self, t: Array) -> Array:
        """Minus the logarithm of the chance that a new unit does not fail."""
        return (t / self.scale) ** self.shape


class MinimalService(NamedTuple):
    """The failures of a cycle under minimal repair, for which there is a closed form."""

    shape: float
    service: Service
    scale: float

    def log_failures(self, t: Array) -> Array:
        kept = 1 - self.service.effect
        periods = np.inf if self.service.periods is None else np.arange(self.service.periods)
        starts = kept * (1 - kept**periods) / self.service.effect
        at_unit_interval = np.sum((starts + 1) ** self.shape - starts**self.shape)
        return np.log(at_unit_interval) + self.shape * np.log(t / self.scale)
