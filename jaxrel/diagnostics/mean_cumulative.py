"""The mean cumulative function (Nelson), with the robust variance of Lawless and Nadeau."""

import dataclasses
import math
from statistics import NormalDist
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxrel.base.arrays import Real, shifted, tails
from jaxrel.base.display import Tabular
from jaxrel.base.errors import InputError
from jaxrel.beliefs.belief import AnyBelief
from jaxrel.compute.derivatives import on_host
from jaxrel.data.events import Events
from jaxrel.diagnostics.goodness import piece_edges, predicted_in_pieces
from jaxrel.diagnostics.significance import Significance, normal_p

_LARGEST_EXPONENT = 700  # its exponential is still a float


@dataclasses.dataclass(frozen=True, repr=False)
class MeanCumulative(Tabular):
    """The `mean` failures, or cost, of a system by each `time`. The band is on the log scale.

    >>> curve = jr.mcf(jr.Events.from_times([1.0, 3.0], end=4.0))
    >>> isinstance(curve, jr.MeanCumulative), curve.at([2.0, 9.0]).mean.tolist()
    (True, [1.0, nan])
    """

    time: np.ndarray
    mean: np.ndarray
    stderr: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    at_risk: np.ndarray
    end: float = math.inf  # the greatest age watched

    def at(self, time: Any) -> "MeanCumulative":
        """The function at other ages. `at_risk` is then that of the last failure before each.

        Beyond the greatest age watched, nothing is known: the values are NaN.
        """
        index = np.searchsorted(self.time, time, "right")
        known = np.asarray(time) <= self.end
        steps = {}
        for name in ("mean", "stderr", "lower", "upper"):
            values = np.append(0, getattr(self, name))[index]
            steps[name] = np.where(known, values, np.nan)[()]
        at_risk = np.append(0, self.at_risk)[index] * known
        return MeanCumulative(time=np.asarray(time), at_risk=at_risk, end=self.end, **steps)

    def table_columns(self) -> dict[str, Any]:
        return {name: values for name, values in vars(self).items() if name != "end"}


class _Counting:
    """A fleet's failures and systems at risk, on a grid of ages that holds all of its rows."""

    def __init__(self, events: Events, cost: str | None, grid: np.ndarray) -> None:
        if events.found is not None:
            raise InputError(
                "A mean cumulative function needs the time of each failure, "
                "but some were found at inspections."
            )
        self.events = events
        self.size = len(grid)
        # Where on the grid each row's stretch starts and stops.
        self.start = np.searchsorted(grid, np.asarray(events.previous_times()))
        self.stop = np.searchsorted(grid, np.asarray(events.time))
        self.failed = np.asarray(events.failures_by_row()) > 0
        self.amount = np.asarray(events.failures_by_row(), float)
        if cost is not None:
            self.amount = _costs(events, cost, self.failed)
        watched = events.watched * events.row_weights()
        self.at_risk = self.covering(self.start, self.stop, watched)
        self.share = 1 / np.maximum(self.at_risk, 1)
        self.steps = self.total(self.amount) * self.share

    def covering(
        self, start: np.ndarray, stop: np.ndarray, values: np.ndarray
    ) -> Float[np.ndarray, " grid"]:
        """At each place on the grid, the sum of the values whose (start, stop] holds it."""
        entering = np.bincount(start + 1, values, self.size + 1)
        leaving = np.bincount(stop + 1, values, self.size + 1)
        return np.cumsum(entering - leaving)[:-1]

    def total(self, values: np.ndarray) -> Float[np.ndarray, " grid"]:
        """At each age, the weighted sum of the values of the rows that stop there."""
        return np.bincount(self.stop, values * self.events.row_weights(), self.size)

    def scores(self, weight: Real) -> tuple[Float[np.ndarray, " rows"], Float[np.ndarray, " grid"]]:
        """Each row's weighted failures less those expected; and the running total expected."""
        expected = np.cumsum(weight * self.share * self.steps)
        own = self.amount * (weight * self.share)[self.stop]
        return own - self.events.watched * (expected[self.stop] - expected[self.start]), expected

    def score_variance(self, weight: Real) -> Real:
        """The sum of the squares of the units' total scores."""
        scores, _ = self.scores(weight)
        return np.bincount(self.events.system, scores) ** 2 @ self.events.units_by_system()


def _costs(events: Events, cost: str, failed: np.ndarray) -> Float[np.ndarray, " rows"]:
    """The column `cost` in the rows that failed, and 0 in the rest."""
    values = np.asarray(events.column(cost))
    if cost in events.source.levels:
        raise InputError(f"Column `{cost}` holds text, not costs.")
    blank = failed & np.isnan(values)
    if blank.any():
        raise InputError(f"{events.place_of_row(int(blank.argmax()))}: `{cost}` is missing.")
    return np.where(failed, values, 0.0)


def _robust_variance(fleet: _Counting) -> Float[np.ndarray, " grid"]:
    """Lawless and Nadeau's variance: the sum of the squares of the systems' running scores.

    A system's running score is `offset - expected` while it is at risk, and `offset` otherwise. The
    offset changes only at the system's own rows, so the work is linear in the rows.
    """
    events = fleet.events
    scores, expected = fleet.scores(1.0)
    first = events.system != shifted(events.system, -1)
    running = np.cumsum(scores)
    running -= (running - scores)[first][events.system]
    at_risk_after = np.append(events.watched[1:] & ~first[1:], False)
    offset = running + at_risk_after * expected[fleet.stop]

    def sum_of_latest(values: np.ndarray) -> Float[np.ndarray, " grid"]:
        """At each age, the sum over the systems of the value in each one's latest row."""
        return np.cumsum(fleet.total(values - np.where(first, 0.0, shifted(values, 0.0))))

    from_new = np.sum((events.watched * events.row_weights())[first])
    past_first_row = np.cumsum(fleet.total(first & events.watched))
    at_risk = sum_of_latest(1.0 * at_risk_after) + from_new - past_first_row
    cross_term = 2 * expected * sum_of_latest(at_risk_after * offset)
    return sum_of_latest(offset**2) - cross_term + at_risk * expected**2


@on_host
def mcf(events: Events, cost: str | None = None, level: float = 0.95) -> MeanCumulative:
    """The mean failures of a system by each age; or with `cost`, the mean total of that column.

    The standard error allows systems to differ. One system cannot show that, so it gets the Poisson
    variance.

    >>> jr.mcf(jr.Events.from_times([1.0, 3.0], end=4.0)).mean.tolist()
    [1.0, 2.0]
    """
    grid = np.unique(np.append(events.time, 0.0))
    fleet = _Counting(events, cost, grid)
    if events.n_units == 1:
        variance = np.cumsum(fleet.total(fleet.amount**2 if cost else fleet.amount))
    else:
        variance = _robust_variance(fleet)
    end = float(events.time[events.watched].max())
    shown = fleet.total(fleet.failed) > 0
    mean = np.cumsum(fleet.steps)[shown]
    stderr = np.sqrt(np.maximum(variance[shown], 0.0))
    margin = NormalDist().inv_cdf(tails(level)[1]) * stderr
    positive = mean > 0
    ratio = np.exp(np.minimum(margin / np.where(positive, mean, np.inf), _LARGEST_EXPONENT))
    lower = np.where(positive, mean / ratio, mean - margin)
    upper = np.where(positive, mean * ratio, mean + margin)
    at_risk = fleet.at_risk[shown].astype(int)
    return MeanCumulative(grid[shown], mean, stderr, lower, upper, at_risk, end)


@on_host
def mcf_test(first: Events, second: Events, cost: str | None = None) -> Significance:
    """Lawless and Nadeau's robust test that two groups have the same mean cumulative function.

    See `Events.groups`.

    >>> table = {"system": list("aabbbccddd"), "time": [1, 5, 2, 3, 5, 2, 5, 1, 4, 5]}
    >>> log = jr.Events.from_table(table)
    >>> jr.mcf_test(log.select(["a", "b"]), log.select(["c", "d"])).p_value > 0.05
    True
    """
    grid = np.unique(np.concatenate([first.time, second.time, [0.0]]))
    a = _Counting(first, cost, grid)
    b = _Counting(second, cost, grid)
    weight = a.at_risk * b.at_risk / np.maximum(a.at_risk + b.at_risk, 1)
    variance = a.score_variance(weight) + b.score_variance(weight)
    if min(first.n_systems, second.n_systems) < 2 or not variance > 0:
        raise InputError(
            "The test needs two systems or more in each group, "
            "and failures at ages that both groups saw."
        )
    statistic = float(np.sum(weight * (a.steps - b.steps)) / np.sqrt(variance))
    return Significance("Lawless-Nadeau", statistic, normal_p(statistic), "the two groups differ")


def fitted_mcf(belief: AnyBelief, events: Events) -> tuple[np.ndarray, np.ndarray]:
    """Ages, and the mean cumulative function that a model expects of this very fleet at them."""
    expected = predicted_in_pieces(belief, events) * np.reshape(events.row_weights(), (-1, 1))
    watched = np.asarray(events.watched & (events.time > events.previous_times()))
    stop = events.time[watched]
    edges = piece_edges(events.previous_times()[watched], stop, expected.shape[1])
    edges[:, -1] = stop
    grid = np.unique(np.concatenate([[0.0], np.asarray(events.time), edges.ravel()]))
    fleet = _Counting(events, None, grid)
    widths = np.diff(edges)
    rates = (expected[watched] / np.where(widths > 0, widths, np.inf)).ravel()
    starts = np.searchsorted(grid, edges[:, :-1].ravel())
    stops = np.searchsorted(grid, edges[:, 1:].ravel())
    mean_rates = fleet.covering(starts, stops, rates) * fleet.share
    return grid, np.cumsum(mean_rates * np.diff(grid, prepend=0.0))
