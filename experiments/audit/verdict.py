"""How one problem came out, and how close is close enough."""

import enum
from typing import NamedTuple


class Tolerance(NamedTuple):
    """The relative errors that an answer may have."""

    regret: float  # how much worse than the reference's it may be, by the reference's own measure
    figure: float  # in a reported cost or log-likelihood, or in a limit that it must meet


# Closed forms, and rules that converge geometrically, leave only the search's stopping error.
EXACT = Tolerance(regret=1e-6, figure=1e-6)
# A lattice of about 600 nodes errs by about one node's weight, 2e-3. A constant error moves no
# decision, so the regret is held to that. The figure gets five times as much, since the weights are
# uneven.
LATTICE = Tolerance(regret=2e-3, figure=1e-2)
# Failures under imperfect repair are documented to 1e-3, and a cost within e everywhere has a
# regret of at most 2e. The figure gets as much: 1e-3 for jaxrel, and 1e-3 for the reference.
IMPERFECT_REPAIR = Tolerance(regret=2e-3, figure=2e-3)
# In posterior standard deviations: 600 nodes must do as well as 600 independent draws typically do.
POSTERIOR_MEAN = 0.04


class Outcome(enum.Enum):
    AGREES = "agrees"  # ok, and as good as the reference
    BETTER = "better"  # ok, and better than the reference by the reference's own measure
    DECLINED = "declined"  # not ok, and the reference has no clear optimum either
    GAVE_UP = "gave up"  # not ok, though the reference has a clear optimum
    MISREPORTED = "misreported"  # ok, but its figure is not the reference's at the same answer
    MISS = "miss"  # ok, yet worse than the reference or outside a constraint


FAULTS = (Outcome.GAVE_UP, Outcome.MISREPORTED, Outcome.MISS)


class Verdict(NamedTuple):
    outcome: Outcome
    detail: str


def judge(shortfall: float, discrepancy: float, tolerance: Tolerance = EXACT) -> Outcome:
    """The outcome of an ok result. Both numbers are relative, and a NaN counts against it."""
    if not shortfall <= tolerance.regret:
        return Outcome.MISS
    if not abs(discrepancy) <= tolerance.figure:
        return Outcome.MISREPORTED
    return Outcome.BETTER if shortfall < -tolerance.regret else Outcome.AGREES
