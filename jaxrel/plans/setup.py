"""A fleet with its schedules, and the size of the work of following them."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

import numpy as np
from jaxtyping import Float, Int, PyTree

from jaxrel.base.arrays import Real, is_concrete
from jaxrel.beliefs.belief import weighted_sum
from jaxrel.compute.threads import in_threads
from jaxrel.compute.trees import AnyArray
from jaxrel.data.events import Events
from jaxrel.decisions.risk import CVaR
from jaxrel.plans.expectation import Sizing, most_nodes
from jaxrel.plans.prices import Terms, surcharges
from jaxrel.plans.roster import Regime, Roster
from jaxrel.prediction.outlook import BoundBelief
from jaxrel.tables.log import Kind

# Of the grid on which the renewal equation is solved.
_FEWEST_CELLS = 120
_MOST_CELLS = 8192
_CELLS_A_LIFE = 48


class Setup(NamedTuple):
    parts: tuple[BoundBelief, ...]
    regime: Regime
    roster: Roster
    status: Int[AnyArray, ""]
    one_schedule: bool = False  # whether one interval and one set of prices serve all
    longest: Real = np.inf  # the longest interval that the constraints allow each entry
    clock: Real = 0.0  # how much of an interval each has used
    rescheduled: bool = False  # whether a budget may have moved some actions
    later_surcharge: Real = 0.0  # in the prices of actions whose intervals it stretched
    terms: Terms | None = None  # `None` under a rule
    risk: CVaR | None = None
    rate_by_model: bool = False  # whether values need each model's own long-run rate

    @property
    def renews_twice(self) -> bool:
        if not is_concrete(self.roster):
            return True
        return bool(np.min(self.roster.interval) < self.regime.edges[-1])

    def surcharges(self, ages: Float[AnyArray, "entries ages"]) -> Float[AnyArray, "entries ages"]:
        """How much more each entry's action costs at each of these ages than at the best one."""
        stated = self.terms is None or self.terms.policy.event_costs() is not None
        if stated or self.regime.periods is not None or not np.size(ages):
            return np.zeros(np.shape(ages))
        return surcharges(cast(Terms, self.terms), ages)

    def under_each(
        self, function: Callable[..., PyTree], *by_part: Sequence[PyTree]
    ) -> list[PyTree]:
        """A function of each part of the belief, and of its own item in each further list."""
        # A part's share is left out of the compiled call, which then serves it in any average.
        whole_parts = [part._replace(share=1.0) for part in self.parts]
        tasks = zip(whole_parts, *by_part, strict=True)
        return list(in_threads(lambda task: function(*task), tasks))

    def mean(self, function: Callable[..., PyTree], *by_part: Sequence[PyTree]) -> PyTree:
        shares = [part.share for part in self.parts]
        return weighted_sum(zip(shares, self.under_each(function, *by_part), strict=True))


def sizing_of(setup: Setup, events: Events, choices: int = 1) -> Sizing:
    """The size of the work, with `choices` schedules to be priced for each entry."""
    roster = setup.roster
    horizon = setup.regime.edges[-1]
    periods = len(setup.regime.edges) - 1
    wanted = 0.0
    if setup.regime.action == "age":
        wanted = _CELLS_A_LIFE * horizon / events.time_per_failure()
    nodes = most_nodes(len(roster.units) * choices, periods)
    # Powers of two, so that like logs share their compiled code.
    doublings = math.ceil(math.log2(np.clip(wanted / _FEWEST_CELLS, 1, _MOST_CELLS)))
    cells = min(_FEWEST_CELLS * 2**doublings, _MOST_CELLS)
    alike = setup.one_schedule or _has_one_schedule(roster, horizon)
    return Sizing(
        cells=periods * math.ceil(cells / periods),
        alike=alike and not setup.parts[0].history.exposure.terms,
        due_by_age=not setup.rescheduled and not np.any(events.kind == Kind.PM),
        renews_twice=setup.renews_twice,
        nodes=2 ** int(math.log2(nodes)),
    )


def _has_one_schedule(roster: Roster, horizon: float) -> bool:
    if not is_concrete(roster):
        return False
    intervals = np.minimum(roster.interval, 2 * horizon)
    return not np.ptp(np.column_stack([intervals, roster.prices, roster.pace]), axis=0).any()
