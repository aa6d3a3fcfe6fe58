"""Brown-Proschan repair as a hidden Markov chain: the state is the number of rows since the last perfect repair."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.base.arrays import Real
from jaxrel.models.history import History
from jaxrel.models.intensity import from_zero
from jaxrel.models.process import Process
from jaxrel.models.virtual_age import untied
from jaxrel.numerics.special import LOG_ZERO

# Above so many cells of (row, state), the filter works in blocks that it recomputes for derivatives.
_CELLS_AT_ONCE = 2**19


class Terms(NamedTuple):
    """The complete-data log-likelihood, by row and state."""

    stretch: Array  # of the stretch and its failure
    perfect: Array  # of a perfect repair after it
    minimal: Array


def state_ages(history: History, rows: Real) -> Array:
    """The age at the end of each row, in each state; 0 for states that would reach back before the unit was new."""
    assert history.chain is not None
    stretches, lag = history.exposure, np.arange(history.width)
    origin = jnp.asarray(stretches.start)[jnp.maximum(rows[:, None] - lag, 0)]
    possible = lag <= jnp.asarray(history.chain.position)[rows][:, None]
    return jnp.where(possible, jnp.asarray(stretches.stop)[rows][:, None] - origin, 0.0)


def complete_terms(process: Process, history: History, rows: Real | None = None) -> Terms:
    """The terms of some consecutive rows, or of all."""
    assert history.chain is not None
    whole = rows is None
    rows = np.arange(len(history.exposure.stop)) if rows is None else rows
    parts = (history.exposure, history.failures.active, history.chain)
    stretch, failed, chain = jax.tree.map(lambda leaf: (leaf if whole else jnp.asarray(leaf)[rows])[:, None], parts)
    ages = state_ages(history, jnp.concatenate([jnp.maximum(rows[:1] - 1, 0), rows]))
    cumulative = from_zero(process.intensity.cumulative, ages, history.safe_age)
    # A stretch begins at the age at which the row before ended, one state earlier.
    at_start = jnp.where(chain.position > 0, jnp.pad(cumulative[:-1, :-1], ((0, 0), (1, 0))), 0.0)
    age = untied(ages[1:], stretch.stop, chain.nudge)
    age = jnp.where(age > 0, age, history.safe_age)
    log_multiplier = process._log_multiplier(stretch.terms)
    value = jnp.where(failed, process.intensity.log_intensity(age) + log_multiplier, 0.0)
    value -= jnp.where(stretch.active, jnp.exp(log_multiplier) * (cumulative[1:] - at_start), 0.0)
    value = jnp.where(np.arange(history.width) <= chain.position, jnp.maximum(value, LOG_ZERO), 0.0)

    perfect, minimal = process._link._log_probabilities(*(chain.link.get(name, age) for name in process._link_names))
    if chain.repair is not None:
        perfect = jnp.where(chain.repair == 0, LOG_ZERO, perfect)
        minimal = jnp.where(chain.repair == 1, LOG_ZERO, minimal)
    return Terms(value, jnp.where(failed, perfect, LOG_ZERO), jnp.where(failed, minimal, 0.0))


def _log_total(values: Array) -> Array:
    peak = jax.lax.stop_gradient(jnp.max(values))
    return peak + jnp.log(jnp.sum(jnp.exp(values - peak)))


def forward(terms: Terms, new: Real, state: Array | None = None) -> tuple[Array, Array, Array]:
    """The forward filter: the log-likelihood, the next state, and each row's filtered log-probabilities."""
    fresh = jnp.where(np.arange(terms.stretch.shape[1]) == 0, 0.0, LOG_ZERO)

    def step(state: Array, row: Any) -> tuple[Array, Any]:
        (stretch, perfect, minimal), new = row
        joint = jnp.where(new, fresh, state) + stretch
        evidence = _log_total(joint)
        filtered = joint - evidence
        renewed = perfect if len(perfect) == 1 else _log_total(filtered + perfect)[None]
        return jnp.concatenate([renewed, (filtered + minimal)[:-1]]), (evidence, filtered)

    last, rows = jax.lax.scan(step, fresh if state is None else state, (terms, new))
    return jnp.sum(rows[0]), last, rows[1]


def run_filter(process: Process, history: History, tilt: Real = 0.0) -> tuple[Array, Array]:
    """The log-likelihood and the filtered log-probabilities. `tilt` is added to each row's log-chance of renewal."""
    assert history.chain is not None
    new = jnp.asarray(history.chain.position == 0)
    size = len(new)
    tilt = jnp.broadcast_to(tilt, size)

    def block(state: Array | None, rows: Real | None) -> tuple[Array, tuple[Array, Array]]:
        terms, pick = complete_terms(process, history, rows), slice(None) if rows is None else rows
        value, state, filtered = forward(terms._replace(perfect=terms.perfect + tilt[pick, None]), new[pick], state)
        return state, (value, filtered)

    if size * history.width <= _CELLS_AT_ONCE:
        return block(None, None)[1]
    length = max(n for n in range(1, max(_CELLS_AT_ONCE // 4 // history.width, 16) + 1) if size % n == 0)
    blocks = np.arange(size).reshape(-1, length)
    _, (values, filtered) = jax.lax.scan(jax.checkpoint(block), jnp.zeros(history.width), blocks)
    return jnp.sum(values), filtered.reshape(size, -1)


def perfect_probabilities(process: Process, history: History) -> Array:
    """For each row, the probability that its repair was perfect, given the whole history.

    This is the backward smoother: the reverse pass of the forward filter.
    """
    return jax.grad(lambda tilt: run_filter(process, history, tilt)[0])(jnp.zeros(len(history.exposure.stop)))
