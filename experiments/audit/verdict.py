"""How one problem came out."""

import enum
from typing import NamedTuple

TOLERANCE = 1e-6


class Outcome(enum.Enum):
    AGREES = "agrees"  # ok, and as good as the reference
    BETTER = "better"  # ok, and better than the reference by the reference's own measure
    DECLINED = "declined"  # not ok, and the reference has no clear optimum either
    GAVE_UP = "gave up"  # not ok, though the reference has a clear optimum
    MISREPORTED = "misreported"  # ok, but the figure reported is not the reference's at the same answer
    MISS = "miss"  # ok, yet worse than the reference


FAULTS = (Outcome.GAVE_UP, Outcome.MISREPORTED, Outcome.MISS)


class Verdict(NamedTuple):
    outcome: Outcome
    detail: str


def judge(shortfall: float, discrepancy: float) -> Outcome:
    """For a result that is ok. Both arguments are relative, and a NaN counts against the result."""
    if not shortfall <= TOLERANCE:
        return Outcome.MISS
    if not abs(discrepancy) <= TOLERANCE:
        return Outcome.MISREPORTED
    return Outcome.BETTER if shortfall < -TOLERANCE else Outcome.AGREES
