"""What is done today, as far as the log shows it, and what that has cost."""

import math
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from jaxrel.data.events import Events
from jaxrel.decisions.policy import Policy
from jaxrel.models.history import first_rows, latest
from jaxrel.tables.log import Kind

# A usual life below this share of the longest is more likely a part's than a whole unit's.
_ERRATIC = 0.1

Basis: TypeAlias = Literal["given", "log", "run to failure", "oldest"]


class Practice(NamedTuple):
    """Today's value of the decision, and its cost."""

    interval: float
    cost: float
    basis: Basis


def ages_by_row(events: Events, *, since_pm: bool) -> Float[np.ndarray, " rows"]:
    """The time since the unit was new, or since its last PM."""
    births = latest(first_rows(events, [None] if since_pm else []))
    return events.time - events.previous_times()[births]


def median_interval(events: Events, *, of_pm: bool) -> float | None:
    """The median time to a PM, or to a replacement; `None` if the log has none."""
    actions = np.asarray(events.kind == (Kind.PM if of_pm else Kind.REPLACE))
    if not actions.any():
        return None
    return float(np.median(ages_by_row(events, since_pm=of_pm)[actions]))


def doubtful_life(events: Events) -> float | None:
    """The usual time to a replacement, if that is too short to be the life of a whole unit."""
    usual = median_interval(events, of_pm=False)
    longest = np.max(ages_by_row(events, since_pm=False))
    return usual if usual is not None and usual < _ERRATIC * longest else None


def spending_rate(policy: Policy, events: Events) -> float:
    """What the log's events cost at the policy's prices, for each unit of time watched."""
    costs = policy.event_costs()
    lengths = events.time - events.previous_times()
    watched = np.sum(lengths * events.watched * events.row_weights())
    if costs is None or not watched > 0:
        return math.inf
    by_row = (
        costs.failure * events.failures_by_row()
        + costs.replacement * (events.kind == Kind.REPLACE)
        + costs.service * (events.kind == Kind.PM)
    )
    return float(np.sum(by_row * events.row_weights()) / watched)
