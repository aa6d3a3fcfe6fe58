"""The schedules open to each unit under a budget, and what each would add to its cost.

A unit's first action may move by whole periods, and its later intervals may stretch.
"""

from typing import NamedTuple, cast

import jax
import numpy as np
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from jaxrel.base.errors import InputError, option
from jaxrel.compute.driving import driven_by_host
from jaxrel.compute.trees import changed, take
from jaxrel.plans.budget import Choices, Infeasible, allocate
from jaxrel.plans.expectation import Sizing, at_first_action, commitment
from jaxrel.plans.plan import Budget
from jaxrel.plans.prices import Terms
from jaxrel.plans.setup import Setup
from jaxrel.plans.values import Values, Waits, unit_values, waits_of
from jaxrel.prediction.paths import REPLACEMENTS, period_of

_MOST_CHOICES = 3_000_000
_STRETCHES = np.array([1.0, 1.25, 1.5, 2.0, 3.0])
_LONGEST_CYCLE = 4.0  # horizons
_RENEWAL_WORK = 8  # pricing a schedule that renews twice takes about so many times as long
# Each move costs at least this share of its action, so none is made unless the budget calls for it.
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
    """The cheapest schedules that keep within the limit, and what it costs to keep to it."""
    setup = setup._replace(roster=jax.device_get(setup.roster))
    roster = setup.roster
    regime = setup.regime
    moves = _moves(setup)
    with driven_by_host():
        now = waits_of(setup, moves.waits)
    cycles = np.minimum(moves.cycles, _LONGEST_CYCLE * regime.edges[-1])
    new = Waits(cycles, setup.surcharges(cycles))
    values, now, new = jax.device_get((unit_values(key, setup, sizing, now, new), now, new))
    is_priced = np.isfinite(values.now[:, :, None] + values.new[:, None, :])
    picks = np.nonzero(_allowed(setup, moves) & is_priced)
    entry, target, stretch = picks

    options = take(roster, entry)._replace(
        due=np.where(moves.inside[entry], moves.waits[entry, target], roster.due[entry]),
        interval=moves.cycles[entry, stretch],
    )
    later_surcharge = new.surcharges[entry, stretch]
    options.prices[:, regime.planned_column] += later_surcharge
    committed = setup.mean(lambda part: commitment(part, regime, options, sizing))
    spending, later_cycles = jax.device_get(committed)
    added = _added_costs(setup, moves, values, picks, later_cycles)
    reached = values.reached[entry, target]
    first_surcharge = (now.surcharges[entry, target] - later_surcharge) * reached
    with driven_by_host():
        spending = spending + at_first_action(first_surcharge, options, regime.edges)
    choices = Choices(entry, added, np.maximum(spending, 0.0))
    try:
        found = allocate(choices, roster.units, limit)
    except Infeasible:
        raise InputError(
            f"{option('budget')} cannot pay for the actions that your limits on age, reliability "
            "or intensity demand. Raise it, or relax a limit."
        ) from None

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
    rescheduled = setup._replace(
        roster=take(options, chosen)._replace(units=found.units[chosen]),
        clock=np.asarray(setup.clock)[entry[chosen]],
        terms=_terms_of(setup, entry[chosen]),
        one_schedule=False,
        rescheduled=True,
        later_surcharge=later_surcharge[chosen],
    )
    return rescheduled, effects


def _terms_of(setup: Setup, entries: Int[np.ndarray, " chosen"]) -> Terms:
    terms = cast(Terms, setup.terms)
    chosen = jax.tree.map(lambda leaf: leaf[entries] if len(leaf) > 1 else leaf, terms.by_entry)
    return changed(chosen, policy=terms.policy)


def _moves(setup: Setup) -> _Moves:
    roster = setup.roster
    edges = setup.regime.edges
    horizon = edges[-1]
    periods = len(edges) - 1
    stretches = len(_STRETCHES) + 1 if setup.renews_twice else 1
    if len(roster.units) * (periods + 1) * stretches > _MOST_CHOICES:
        raise InputError(
            f"The fleet has too many units and periods for a {option('budget')}. Plan in longer "
            "periods."
        )
    falls_due = roster.due / roster.pace
    inside = falls_due < horizon
    with driven_by_host():
        own_target = np.minimum(period_of(np.where(inside, falls_due, 0.0), edges), periods - 1)
    shifts = (np.arange(periods + 1) - own_target[:, None]) * inside[:, None]
    waits = np.maximum(np.minimum(roster.due, 2 * horizon)[:, None] + shifts * edges[1], 0.0)
    # The last stretch puts every later action beyond the horizon.
    beyond = np.maximum(roster.interval, horizon)
    cycles = np.column_stack([roster.interval[:, None] * _STRETCHES, beyond])
    return _Moves(inside, own_target, shifts, waits, cycles[:, :stretches])


def _added_costs(
    setup: Setup,
    moves: _Moves,
    values: Values,
    picks: tuple[Int[np.ndarray, " choices"], ...],
    later_cycles: Float[np.ndarray, " choices"],
) -> Float[np.ndarray, " choices"]:
    """What each choice of an entry, a target and a stretch adds to the cost."""
    entry, target, stretch = picks
    by_moving = values.now[entry, target] - values.now[entry, moves.own_target[entry]]
    by_stretching = values.new[entry, stretch] - values.new[entry, 0]
    steps = np.abs(moves.shifts[entry, target]) + stretch
    least = _LEAST_COST_OF_MOVING * setup.roster.prices[entry, REPLACEMENTS:].max(axis=1) * steps
    return np.maximum(by_moving + later_cycles * by_stretching, least)


def _allowed(setup: Setup, moves: _Moves) -> Bool[np.ndarray, "entries targets stretches"]:
    """The schedules that differ from each other, and keep to the constraints."""
    longest = np.broadcast_to(setup.longest, len(moves.inside))[:, None] * _ROUNDING
    distinct = moves.inside[:, None] | (np.arange(moves.waits.shape[1]) == 0)
    in_time = (moves.shifts <= 0) | (np.reshape(setup.clock, (-1, 1)) + moves.waits <= longest)
    return (distinct & in_time)[..., None] & (moves.cycles <= longest)[:, None]
