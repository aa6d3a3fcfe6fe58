"""The state in which a log leaves each system."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxrel.data.events import Events
from jaxrel.inference.belief import Belief, as_belief
from jaxrel.models.binding import bind
from jaxrel.models.hidden import run_filter, state_ages
from jaxrel.models.history import History
from jaxrel.models.likelihood import compensator, system_totals
from jaxrel.models.process import Process, as_process
from jaxrel.models.virtual_age import effective_ages, remembered
from jaxrel.models.wear import Wear, hazard
from jaxrel.numerics.special import logrel


class Outlook(NamedTuple):
    """Arrays over the systems. `wear` has a second axis, over the states that a system may be in."""

    wear: Wear
    log_chances: Array
    multiplier: Array  # from the covariates and the mean frailty
    dispersion: Array  # the squared coefficient of variation of what is still unknown of the frailty


def bind_belief(belief: Any, events: Events) -> tuple[Belief, Process, History]:
    """The belief, a process with its structure, and the log laid out row by row."""
    belief = as_belief(belief)
    model, history = bind(belief._example(), events, by_row=True)
    return belief, as_process(model), history


def outlook(model: Any, history: History, closing: Array) -> Outlook:
    process, rows = as_process(model), jax.tree.map(lambda leaf: jnp.asarray(leaf)[closing], history.exposure)
    size = len(closing)
    age, since, level = rows.stop[:, None], jnp.zeros((size, 1)), jnp.zeros((size, 1))
    recent, log_chances = jnp.zeros((size, 1, 0)), jnp.zeros((size, 1))
    if process._hidden:
        age, log_chances = state_ages(history, closing), run_filter(process, history)[1][closing]
        since, level, recent = jnp.zeros_like(age), jnp.zeros_like(age), jnp.zeros((*age.shape, 0))
    elif history.chain is not None:
        levels, pieces = remembered(process, history)
        since, level = jnp.asarray(history.chain.since)[closing, None], levels[closing, None]
        recent = jnp.stack(pieces, axis=-1)[closing, None] if pieces else recent
    multiplier, dispersion = jnp.exp(process._log_multiplier(rows.terms)) * jnp.ones(size), jnp.zeros(size)
    if process.frailty is not None:
        observed, expected = system_totals(history, compensator(process, history, effective_ages(process, history)))
        variance = process.frailty.variance
        multiplier *= (1 + variance * observed[:size]) / (1 + variance * expected[:size])
        dispersion = variance / (1 + variance * observed[:size])
    return Outlook(Wear(age, since, level, recent), log_chances, multiplier, dispersion)


def spent_within(model: Any, state: Outlook, gap: Array) -> Array:
    """The mean cumulative intensity of each system and state over the next `gap`, if it does not fail."""
    return state.multiplier[:, None] * hazard(as_process(model), state.wear, gap)


def log_survival_within(model: Any, state: Outlook, gap: Array) -> Array:
    """For each system, the log-probability of no failure in the next `gap`."""
    spent = jnp.minimum(spent_within(model, state, gap), 1e100)
    return jax.nn.logsumexp(state.log_chances - spent * logrel(state.dispersion[:, None] * spent), axis=1)
