"""The mean cumulative function (Nelson), with the robust variance of Lawless and Nadeau."""

import dataclasses
import math
from statistics import NormalDist
from typing import Any

import numpy as np

from jaxrel.base.arrays import shifted, tails
from jaxrel.base.display import Tabular
from jaxrel.base.errors import InputError
from jaxrel.beliefs.belief import AnyBelief
from jaxrel.compute.derivatives import on_host
from jaxrel.data.events import Events
from jaxrel.diagnostics.goodness import predicted_in_pieces
from jaxrel.diagnostics.significance import Significance, normal_p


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
        index, known = np.searchsorted(self.time, time, "right"), np.asarray(time) <= self.end
        steps = {
            name: np.where(known, np.append(0, values)[index], np.nan)[()]
            for name, values in self.table_columns().items()
        }
        steps |= {"time": np.asarray(time), "at_risk": np.append(0, self.at_risk)[index] * known}
        return MeanCumulative(**steps, end=self.end)

    def table_columns(self) -> dict[str, Any]:
        return {name: values for name, values in vars(self).items() if name != "end"}


class _Counting:
    """A fleet's failures and systems at risk, on a grid of ages that holds all of its rows."""

    def __init__(self, events: Events, cost: str | None, grid: np.ndarray) -> None:
        if events.found is not None:
            raise InputError(
                "A mean cumulative function needs the time of each failure, but some were found at inspections."
            )
        self.events, self.size = events, len(grid)
        self.stop, self.start = (np.searchsorted(grid, ages) for ages in (events.time, events.previous_times()))
        self.failed = np.asarray(events.failures_by_row()) > 0
        self.amount = np.asarray(events.failures_by_row(), float)
        if cost is not None:
            values = np.asarray(events.column(cost))
            if cost in events.source.levels:
                raise InputError(f"Column `{cost}` holds text, not costs.")
            if (blank := self.failed & np.isnan(values)).any():
                raise InputError(f"{events.place_of_row(int(blank.argmax()))}: `{cost}` is missing.")
            self.amount = np.where(self.failed, values, 0.0)
        watched = events.watched * events.row_weights()
        entering, leaving = (np.bincount(ages + 1, watched, self.size + 1) for ages in (self.start, self.stop))
        self.at_risk = np.cumsum(entering - leaving)[:-1]
        self.share = 1 / np.maximum(self.at_risk, 1)
        self.steps = self.total(self.amount) * self.share

    def total(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.stop, values * self.events.row_weights(), self.size)

    def scores(self, weight: Any) -> tuple[np.ndarray, np.ndarray]:
        """Each row's weighted failures less those expected of its stretch; and the running total expected."""
        expected = np.cumsum(weight * self.share * self.steps)
        own = self.amount * (weight * self.share)[self.stop]
        return own - self.events.watched * (expected[self.stop] - expected[self.start]), expected


@on_host
def mcf(events: Events, cost: str | None = None, level: float = 0.95) -> MeanCumulative:
    """The mean number of failures of a system by each age; or with `cost`, the mean total of that column.

    The standard error allows systems to differ. One system cannot show that, so it gets the Poisson variance.

    >>> jr.mcf(jr.Events.from_times([1.0, 3.0], end=4.0)).mean.tolist()
    [1.0, 2.0]
    """
    grid = np.unique(np.append(events.time, 0.0))
    fleet = _Counting(events, cost, grid)
    if events.n_units == 1:
        variance = np.cumsum(fleet.total(fleet.amount**2 if cost else fleet.amount))
    else:
        # A system's running score is `offset - expected` while it is at risk, and `offset` otherwise. So the sum of
        # squares changes only at a system's own rows, and the work is linear in the rows.
        scores, expected = fleet.scores(1.0)
        first = events.system != shifted(events.system, -1)
        running = np.cumsum(scores)
        running -= (running - scores)[first][events.system]
        risk = np.append(events.watched[1:] & ~first[1:], False)
        offset = running + risk * expected[fleet.stop]

        def level_of(values: np.ndarray) -> np.ndarray:
            return np.cumsum(fleet.total(values - np.where(first, 0.0, shifted(values, 0.0))))

        count = (
            level_of(1.0 * risk)
            + np.sum((events.watched * events.row_weights())[first])
            - np.cumsum(fleet.total(first & events.watched))
        )
        variance = level_of(offset**2) - 2 * expected * level_of(risk * offset) + count * expected**2
    end = float(events.time[events.watched].max())
    shown = fleet.total(fleet.failed) > 0
    mean, stderr = np.cumsum(fleet.steps)[shown], np.sqrt(np.maximum(variance[shown], 0.0))
    half = NormalDist().inv_cdf(tails(level)[1]) * stderr
    ratio = np.exp(np.minimum(half / np.where(mean > 0, mean, np.inf), 700))
    lower, upper = np.where(mean > 0, [mean / ratio, mean * ratio], [mean - half, mean + half])
    return MeanCumulative(grid[shown], mean, stderr, lower, upper, fleet.at_risk[shown].astype(int), end)


@on_host
def mcf_test(first: Events, second: Events, cost: str | None = None) -> Significance:
    """Lawless and Nadeau's robust test that two groups have the same mean cumulative function. See `Events.groups`.

    >>> log = jr.Events.from_table({"system": list("aabbbccddd"), "time": [1, 5, 2, 3, 5, 2, 5, 1, 4, 5]})
    >>> jr.mcf_test(log.select(["a", "b"]), log.select(["c", "d"])).p_value > 0.05
    True
    """
    grid = np.unique(np.concatenate([first.time, second.time, [0.0]]))
    a, b = (_Counting(events, cost, grid) for events in (first, second))
    weight = a.at_risk * b.at_risk / np.maximum(a.at_risk + b.at_risk, 1)
    variance = sum(
        np.bincount(group.events.system, group.scores(weight)[0]) ** 2 @ group.events.units_by_system()
        for group in (a, b)
    )
    if min(first.n_systems, second.n_systems) < 2 or not variance > 0:
        raise InputError("The test needs two systems or more in each group, and failures at ages that both groups saw.")
    statistic = float(np.sum(weight * (a.steps - b.steps)) / np.sqrt(variance))
    return Significance("Lawless-Nadeau", statistic, normal_p(statistic), "the two groups differ")


def fitted_mcf(belief: AnyBelief, events: Events) -> tuple[np.ndarray, np.ndarray]:
    """Ages, and what a model expects the mean cumulative function of this very fleet to be at them."""
    expected = predicted_in_pieces(belief, events) * np.reshape(events.row_weights(), (-1, 1))
    watched = np.asarray(events.watched & (events.time > events.previous_times()))
    start, stop = events.previous_times()[watched], events.time[watched]
    edges = start[:, None] + (stop - start)[:, None] * np.linspace(0, 1, expected.shape[1] + 1)
    edges[:, -1] = stop
    grid = np.unique(np.concatenate([[0.0], np.asarray(events.time), edges.ravel()]))
    fleet = _Counting(events, None, grid)
    widths = np.diff(edges)
    rates = (expected[watched] / np.where(widths > 0, widths, np.inf)).ravel()
    entering, leaving = (
        np.bincount(np.searchsorted(grid, ages.ravel()) + 1, rates, fleet.size + 1)
        for ages in (edges[:, :-1], edges[:, 1:])
    )
    return grid, np.cumsum(np.cumsum(entering - leaving)[:-1] * fleet.share * np.diff(grid, prepend=0.0))
