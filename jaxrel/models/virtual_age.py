"""Age and intensity reduction along a recorded history. `wear` takes the same rules one step at a time."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxrel.base.arrays import Real
from jaxrel.models.history import History
from jaxrel.models.intensity import from_zero
from jaxrel.models.process import Process
from jaxrel.numerics.special import linear_recurrence


class Ages(NamedTuple):
    """Where the intensity is evaluated."""

    failure: Array
    start: Array
    stop: Array
    relief: Real | None  # what intensity reduction subtracts throughout each stretch


def wear_scale(process: Process, age: Real, safe: Real) -> Real:
    """The quantity of which an action removes a share: the age itself, or the intensity at that age."""
    return from_zero(process.intensity, age, safe) if process._reduces_intensity else age


def remembered(process: Process, history: History) -> tuple[Array, list[Array]]:
    """The wear left by the last action before each row, and what remains of each recent stretch's gain."""
    chain = history.chain
    assert chain is not None
    actions = list(zip(chain.acting, process._reductions, strict=True))

    def share(lag: float) -> Real:
        return sum((jnp.where(rows, effect.rho, 0.0) for rows, effect in actions if lag <= effect.memory), 0.0)

    gain = wear_scale(process, history.exposure.stop, history.safe_age)
    gain = jnp.where(sum(chain.acting) > 0, gain - wear_scale(process, chain.since, history.safe_age), 0.0)
    kept = 1 - share(math.inf)
    added, recent, piece = kept * gain, [], gain
    for lag in range(1, process._memory + 1):
        added -= (share(lag) - share(math.inf)) * piece
        piece = jnp.where(chain.previous >= 0, (piece * (1 - share(lag)))[chain.previous], 0.0)
        recent.append(piece)
    new = chain.position == 0
    return jnp.where(new, 0.0, linear_recurrence(jnp.where(new, 0.0, kept), added)), recent


def untied(age: Real, clock: Real, nudge: Real | None) -> Real:
    """The age at which to evaluate a failure that ties with the one before.

    A tie means "within the clock's resolution". Taken literally it would make the likelihood unbounded as repair
    nears perfect. The shift fades to nothing under minimal repair, which keeps the models nested.
    """
    return age if nudge is None else age + nudge * (1 - age / jnp.where(clock > 0, clock, 1.0))


def effective_ages(process: Process, history: History) -> Ages:
    rows, chain = history.exposure, history.chain
    failure, start, stop, relief = history.failures.stop, rows.start, rows.stop, None
    if chain is not None:
        level, _ = remembered(process, history)
        if process._reduces_intensity:
            relief = wear_scale(process, chain.since, history.safe_age) - level
        else:
            start, stop = level + (start - chain.since), level + (stop - chain.since)
            failure = untied(stop, rows.stop, chain.nudge)
    return Ages(jnp.where(history.failures.active, failure, history.safe_age), start, stop, relief)
