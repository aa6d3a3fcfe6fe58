"""Patterns between columns, and how unlikely each is to be an accident.

Evidence is minus the logarithm of the chance that shuffled rows would show the same pattern.
"""

import functools

import numpy as np
from jaxtyping import Bool, Float, Int

PROOF = 5.0  # evidence: a chance of 1 in 150
HINT = 3.0  # a chance of 1 in 20
NEARLY_ALL = 0.8
_REGULAR_SPREAD = 0.15  # of a step
_MOSTLY = 0.75
_FEWEST_STEPS = 4


class Groups:
    """Rows that belong together, such as those of one unit."""

    def __init__(self, codes: Int[np.ndarray, " rows"]) -> None:
        self.codes = codes
        self.sizes = np.bincount(codes)
        self.count = int(np.count_nonzero(self.sizes))

    @property
    def are_single_rows(self) -> bool:
        return self.count == len(self.codes)

    def split_by(self, codes: Int[np.ndarray, " rows"]) -> "Groups":
        return Groups(np.unique(self.codes * (codes.max() + 1) + codes, return_inverse=True)[1])

    def tally(self, rows: Bool[np.ndarray, " rows"]) -> Int[np.ndarray, " groups"]:
        """How many of these rows each group has."""
        return np.bincount(self.codes[rows], minlength=len(self.sizes))

    def greatest(self, values: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " rows"]:
        """For each row, the greatest value in its group."""
        greatest = np.full(len(self.sizes), -np.inf)
        np.fmax.at(greatest, self.codes, values)
        return greatest[self.codes]

    def share_one(self, values: Float[np.ndarray, " rows"]) -> bool:
        """Whether the rows of each group agree, blanks aside."""
        return not (values < self.greatest(values)).any()

    def close_with(self, marked: Bool[np.ndarray, " rows"], times: np.ndarray) -> bool:
        """Whether no group has a marked row anywhere but at its very end."""
        early = times[marked] < self.greatest(times)[marked]
        return not early.any() and self.tally(marked).max(initial=0) <= 1

    def _neighbours(self, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        linked = self.codes[order[1:]] == self.codes[order[:-1]]
        return order[:-1][linked], order[1:][linked]

    @functools.cached_property
    def neighbours(self) -> tuple[Int[np.ndarray, " pairs"], Int[np.ndarray, " pairs"]]:
        """Each row that has a next one in its group, and that next one, in the file's order."""
        return self._neighbours(np.argsort(self.codes, kind="stable"))

    def neighbours_by(
        self, times: Float[np.ndarray, " rows"]
    ) -> tuple[Int[np.ndarray, " pairs"], Int[np.ndarray, " pairs"]]:
        """The same, in the order of these times."""
        return self._neighbours(np.lexsort((times, self.codes)))

    def steps(self, values: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " pairs"]:
        """The change from each row to the next of its group, in the file's order."""
        earlier, later = self.neighbours
        return values[later] - values[earlier]

    def are_in_order(self, times: Float[np.ndarray, " rows"], *, strictly: bool = False) -> bool:
        """Whether each group's rows come oldest first, or else newest first."""
        steps = self.steps(np.nan_to_num(times, posinf=0.0, neginf=0.0))
        if strictly and (steps == 0).any():
            return False
        return not steps.min(initial=0) < 0 < steps.max(initial=0)


def one_group(rows: int) -> Groups:
    return Groups(np.zeros(rows, int))


def closing_evidence(
    groups: Groups, marked: Bool[np.ndarray, " rows"], times: Float[np.ndarray, " rows"]
) -> float:
    """For the marked rows being the last of their groups; 0 if any is not."""
    if np.isnan(times[marked]).any() or not groups.close_with(marked, times):
        return 0.0
    closed = groups.codes[marked]
    at_the_end = groups.tally(times == groups.greatest(times))
    return float(np.log(groups.sizes[closed] / at_the_end[closed]).sum())


def trend_evidence(steps: Float[np.ndarray, " pairs"]) -> float:
    """For the steps going one way more often than a coin's tosses would."""
    tallies = np.array([(steps > 0).sum(), (steps < 0).sum()])
    seen = tallies[tallies > 0]
    return float(np.sum(seen * np.log(2 * seen / seen.sum())))


def mostly_rise(steps: Float[np.ndarray, " pairs"]) -> bool:
    return len(steps) >= _FEWEST_STEPS and bool(np.mean(steps >= 0) >= _MOSTLY)


def grows_with(
    groups: Groups, ages: Float[np.ndarray, " rows"], dates: Float[np.ndarray, " rows"]
) -> bool:
    """Whether nothing shows that these numbers fail to grow as the dates pass."""
    earlier, later = groups.neighbours_by(dates)
    steps = (ages[later] - ages[earlier])[dates[later] > dates[earlier]]
    steps = steps[~np.isnan(steps)]
    return len(steps) < _FEWEST_STEPS or mostly_rise(steps)


def below_evidence(low: Float[np.ndarray, " rows"], high: Float[np.ndarray, " rows"]) -> float:
    """For one column never passing another; 0 if it does, or if their sizes alone ensure it."""
    both = ~np.isnan(low + high)
    low = low[both]
    high = high[both]
    if not both.any() or (low > high).any():
        return 0.0
    share_not_below = 1 - np.searchsorted(np.sort(high), low) / len(high)
    return float(-np.log(share_not_below).sum())


def chain_evidence(
    groups: Groups, start: Float[np.ndarray, " rows"], stop: Float[np.ndarray, " rows"]
) -> float:
    """For each group's stretches taking up where the last left off; 0 if any overlap."""
    if not np.all(start <= stop) or np.mean(start < stop) < _MOSTLY:
        return 0.0
    earlier, later = groups.neighbours_by(start + stop)
    joined = start[later] == stop[earlier]
    if (start[later] < stop[earlier]).any() or 2 * joined.sum() < len(joined):
        return 0.0
    return float(joined.sum() * np.log(len(np.unique(start))))


def are_brief(
    groups: Groups, start: Float[np.ndarray, " rows"], stop: Float[np.ndarray, " rows"]
) -> bool:
    """Whether the stretches are much shorter than the time between them, as outages are."""
    earlier, later = groups.neighbours_by(start)
    if len(earlier) < 2 or not np.all(start <= stop):
        return False
    between = start[later] - stop[earlier]
    return bool(np.median(between) > 2 * np.median(stop - start) and np.mean(between > 0) > _MOSTLY)


def are_regular(
    groups: Groups, times: Float[np.ndarray, " rows"], rows: Bool[np.ndarray, " rows"]
) -> bool:
    """Whether these rows come at even steps, or at the same few times in every group."""
    if rows.sum() <= _FEWEST_STEPS:
        return False
    chosen = times[rows]
    earlier, later = Groups(groups.codes[rows]).neighbours_by(chosen)
    steps = chosen[later] - chosen[earlier]
    if len(steps) < _FEWEST_STEPS or not np.median(steps) > 0:
        return False
    even = np.abs(steps / np.median(steps) - 1) <= _REGULAR_SPREAD
    units = np.count_nonzero(groups.tally(rows))
    on_a_grid = units > 2 and len(np.unique(chosen)) == groups.tally(rows).max()
    return bool(np.mean(even) >= _MOSTLY or on_a_grid)
