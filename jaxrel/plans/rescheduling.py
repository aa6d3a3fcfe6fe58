"""The schedules open to each unit under a budget, and what each would add to its cost.

A unit's first action may move by whole periods, and its later intervals may stretch.
"""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from jaxrel.base.errors import InputError, option
from jaxrel.compute.trees import take
from jaxrel.plans.budget import Choices, allocate
from jaxrel.plans.expectation import Sizing, planned_spending
from jaxrel.plans.plan import Budget
from jaxrel.plans.setup import Setup
from jaxrel.plans.values import unit_values
from jaxrel.prediction.paths import REPLACEMENTS, period_of

_MOST_CHOICES = 3_000_000
_STRETCHES = np.array([1.0, 1.25, 1.5, 2.0, 3.0])
_RENEWAL_WORK = 8  # pricing a schedule that renews twice takes about so many times as long
# A move that would save is not made unless the budget calls for it, so each costs at least this share of its action.
_LEAST_COST_OF_MOVING = 1e-6
_ROUNDING = 1 + 1e-9


class _Moves(NamedTuple):
    """A target is a period, or the time beyond the horizon."""

    inside: Bool[np.ndarray, " entries"]  # whether its first action is due within the horizon
    own_target: Int[np.ndarray, " entries"]
    shifts: Int[np.ndarray, "entries targets"]  # in periods
    waits: Float[np.ndarray, "entries targets"]
    cycles: Float[np.ndarray, "entries stretches"]


def work_an_entry(setup: Setup) -> int:
    periods = len(setup.regime.edges) - 1
    return periods * len(_STRETCHES) * _RENEWAL_WORK if setup.renews_twice else periods


def within_budget(
    key: PRNGKeyArray, setup: Setup, sizing: Sizing, limit: Float[np.ndarray, " periods"]
) -> tuple[Setup, Budget]:
    setup = setup._replace(roster=jax.device_get(setup.roster))
    roster, regime = setup.roster, setup.regime
    moves = _moves(setup)
    added = _added_costs(key, setup, sizing, moves)
    entry, target, stretch = np.nonzero(_allowed(setup, moves) & np.isfinite(added))
    due = np.where(moves.inside[entry], moves.waits[entry, target], roster.due[entry])
    options = take(roster, entry)._replace(due=due, interval=moves.cycles[entry, stretch])
    spending = np.asarray(setup.mean(lambda part: planned_spending(part, regime, options, sizing)))
    found = allocate(Choices(entry, added[entry, target, stretch], np.maximum(spending, 0.0)), roster.units, limit)

    chosen = np.flatnonzero(found.units > 0)
    effects = Budget(
        limit=limit,
        spending=found.units @ spending,
        cost=found.cost,
        shadow_prices=found.shadow_prices,
        gap=found.gap,
        moved_by=moves.shifts[entry, target][chosen] * regime.edges[1],
        stretched=stretch[chosen] > 0,
    )
    rescheduled = take(options, chosen)._replace(units=found.units[chosen])
    return setup._replace(roster=rescheduled, one_schedule=False, rescheduled=True), effects


def _moves(setup: Setup) -> _Moves:
    roster, edges = setup.roster, setup.regime.edges
    horizon, periods = edges[-1], len(edges) - 1
    stretches = len(_STRETCHES) + 1 if setup.renews_twice else 1
    if len(roster.units) * (periods + 1) * stretches > _MOST_CHOICES:
        raise InputError(f"The fleet has too many units and periods for a {option('budget')}. Plan in longer periods.")
    inside = roster.due < horizon
    own_target = np.minimum(np.asarray(period_of(np.where(inside, roster.due, 0.0), edges)), periods - 1)
    shifts = (np.arange(periods + 1) - own_target[:, None]) * inside[:, None]
    waits = np.maximum(np.minimum(roster.due, 2 * horizon)[:, None] + shifts * edges[1], 0.0)
    # The last stretch puts every later action beyond the horizon.
    cycles = np.column_stack([roster.interval[:, None] * _STRETCHES, np.maximum(roster.interval, horizon)])
    return _Moves(inside, own_target, shifts, waits, cycles[:, :stretches])


def _added_costs(
    key: PRNGKeyArray, setup: Setup, sizing: Sizing, moves: _Moves
) -> Float[np.ndarray, "entries targets stretches"]:
    regime, roster = setup.regime, setup.roster
    horizon = regime.edges[-1]
    cycles = np.minimum(moves.cycles, 4 * horizon)
    values = setup.mean(lambda part: unit_values(key, part, regime, roster, sizing, moves.waits, cycles))
    values = jax.device_get(values)

    by_moving = values.now - np.take_along_axis(values.now, moves.own_target[:, None], axis=1)
    by_stretching = values.new - values.new[:, :1]
    later_cycles = np.ceil((horizon - moves.waits[..., None]) / cycles[:, None])
    # Under age replacement a failure can start a later cycle at any time.
    later_cycles = np.maximum(later_cycles, 1 if regime.action == "age" else 0)
    added = by_moving[..., None] + later_cycles * by_stretching[:, None]

    steps = np.abs(moves.shifts)[..., None] + np.arange(cycles.shape[1])
    price_of_action = roster.prices[:, REPLACEMENTS:].max(axis=1)
    return np.maximum(added, _LEAST_COST_OF_MOVING * price_of_action[:, None, None] * steps)


def _allowed(setup: Setup, moves: _Moves) -> Bool[np.ndarray, "entries targets stretches"]:
    """The schedules that differ from each other, and keep to the constraints."""
    longest = np.broadcast_to(setup.longest, len(moves.inside))[:, None] * _ROUNDING
    distinct = moves.inside[:, None] | (np.arange(moves.waits.shape[1]) == 0)
    in_time = (moves.shifts <= 0) | (np.reshape(setup.clock, (-1, 1)) + moves.waits <= longest)
    return (distinct & in_time)[..., None] & (moves.cycles <= longest)[:, None]
