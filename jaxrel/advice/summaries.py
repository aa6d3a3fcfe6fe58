"""What a belief says of ageing: the chance of wear-out, and how long a unit lives."""

from typing import NamedTuple

import numpy as np

from jaxrel.base.arrays import tails
from jaxrel.beliefs.belief import Belief
from jaxrel.beliefs.curves import CURVE_POINTS, Curves, curves_of

_YOUNGEST, _OLDEST = 1e-5, 1e3  # of the greatest age seen: the span of the curves
_EARLIER = (0.05, 0.8)  # and the span of the ages with which that one is compared
LEVEL = 0.9  # of every range in the advice


class Estimate(NamedTuple):
    """A posterior median and its 90% interval. Whatever lies far beyond the log is infinite."""

    estimate: float
    lower: float
    upper: float


class Life(NamedTuple):
    b10: Estimate  # the age by which a tenth have failed
    mean: Estimate


def ageing_curves(belief: Belief, oldest: float) -> Curves:
    ages = oldest * np.geomspace(_YOUNGEST, _OLDEST, CURVE_POINTS)
    return curves_of(belief, ages * oldest / ages[np.searchsorted(ages, oldest)])


def wear_out(curves: Curves, oldest: float) -> float:
    """The probability that the intensity is higher at the oldest age seen than at a younger one."""
    earlier = (curves.ages > _EARLIER[0] * oldest) & (curves.ages < _EARLIER[1] * oldest)
    last = curves.rates[:, np.argmin(np.abs(curves.ages - oldest))]
    has_risen = last > curves.rates[:, earlier].min(axis=1) * (1 + 1e-9)
    return min(float(curves.mean(has_risen)), 1.0)


def life_of(curves: Curves) -> Life:
    def summary(values: np.ndarray) -> Estimate:
        return Estimate(*map(float, curves.quantiles(values, (0.5, *tails(LEVEL)))))

    log_ages = np.log(curves.ages)
    log_hazards = np.log(np.clip(-curves.log_survivals, 1e-300, 1e300))
    tenth = np.log(-np.log(0.9))
    b10 = np.exp([np.interp(tenth, row, log_ages, right=np.inf) for row in log_hazards])
    lived = np.exp(curves.log_survivals) * curves.ages
    mean = curves.ages[0] + np.trapezoid(lived, log_ages)
    return Life(summary(b10), summary(np.where(lived[:, -1] < 0.01 * mean, mean, np.inf)))
