"""Whether the log looks like those that the belief would give, by predictive simulation."""

from typing import NamedTuple

import numpy as np

from jaxrel.advice.weighing import clustering
from jaxrel.beliefs.belief import Belief
from jaxrel.data.events import Events
from jaxrel.diagnostics.goodness import predicted_in_pieces

_REPLICATES = 4000
_AGE_BANDS = 8
_SURPRISING = 0.003  # for each check
_MOST_GROUPS = 200  # of systems
_SHORT_GAP = 0.05  # of the gap expected
# On a long log even a trifling misfit is surprising. One that misplaces less than this share of the
# failures passes.
_TRIFLING = 0.05


class Check(NamedTuple):
    name: str
    p_value: float
    misplaced: float  # the share of the failures
    symptom: str

    @property
    def failed(self) -> bool:
        return self.p_value < _SURPRISING and self.misplaced > _TRIFLING


def predictive_checks(belief: Belief, events: Events) -> list[Check]:
    """Compare failures by age, system and gap with those simulated at the predicted rates."""
    if events.found is not None or events.n_failures < 2:
        return []
    weights = np.broadcast_to(events.row_weights(), len(events.kind))
    pieces = np.nan_to_num(predicted_in_pieces(belief, events), posinf=0.0) * weights[:, None]
    observed = events.failures_by_row() * weights
    rng = np.random.default_rng(0)
    tempering = 1 / clustering(events)

    def compared(name: str, seen: np.ndarray, expected: np.ndarray, symptom: str) -> Check:
        expected = expected * seen.sum() / expected.sum()
        means = tempering * expected
        simulated = rng.poisson(means, (_REPLICATES, len(seen)))
        worse = _deviance(simulated, means) >= _deviance(tempering * seen, means)
        misplaced = np.abs(seen - expected).sum() / seen.sum() / 2
        return Check(name, float(worse.mean()), float(misplaced), symptom)

    seen, expected = _by_age(events, observed, pieces)
    checks = [compared("ages", seen, expected, "failures come at other ages than predicted")]
    if events.lifetimes:
        return checks
    if events.n_systems > 1:
        groups = events.system % _MOST_GROUPS
        seen, expected = (np.bincount(groups, values) for values in (observed, pieces.sum(axis=1)))
        checks.append(compared("systems", seen, expected, "the systems differ more than predicted"))
    if events.count is None and not events.ties:
        gaps = np.diff(np.cumsum(pieces.sum(axis=1))[observed > 0], prepend=0.0)
        short = np.mean(gaps < _SHORT_GAP)
        chance = -np.expm1(-_SHORT_GAP)
        worse = rng.binomial(len(gaps), chance, _REPLICATES) >= short * len(gaps) - 0.5
        excess = float(short - chance)
        checks.append(Check("gaps", float(worse.mean()), excess, "failures come in bursts"))
    return checks


def _by_age(
    events: Events, observed: np.ndarray, pieces: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The failures seen and expected in bands of age that each expect about as many."""
    start = events.previous_times()[:, None]
    stop = events.time[:, None]
    per_row = pieces.shape[1]
    middles = start + (stop - start) * (np.arange(per_row) + 0.5) / per_row
    if events.count is not None:
        middles = np.broadcast_to(stop, pieces.shape)
    chances = np.arange(1, _AGE_BANDS) / _AGE_BANDS
    weights = np.maximum(pieces.ravel(), 0)
    edges = np.quantile(middles.ravel(), chances, weights=weights, method="inverted_cdf")
    seen = np.bincount(np.searchsorted(edges, middles[:, -1]), observed, _AGE_BANDS)
    return seen, np.bincount(np.searchsorted(edges, middles.ravel()), pieces.ravel(), _AGE_BANDS)


def _deviance(counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    ratio = np.where(counts > 0, counts, 1.0) / np.maximum(expected, 1e-9)
    return np.sum(counts * np.log(ratio) - counts + expected, axis=-1)
