"""The log-likelihood of every process."""

from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array

from jaxrel.data.events import Events
from jaxrel.models.binding import bind
from jaxrel.models.hidden import run_filter
from jaxrel.models.history import History
from jaxrel.models.intensity import components_of, from_zero
from jaxrel.models.parameters import require_numbers
from jaxrel.models.process import Process, as_process
from jaxrel.models.virtual_age import Ages, effective_ages
from jaxrel.numerics.special import LOG_ZERO, log_rising, logrel
from jaxrel.numerics.trees import compiled


def log_likelihood(model: Any, events: Events) -> Array:
    """The log-likelihood of a model with numbers in it. Hidden repair types and frailties are summed out."""
    model, history = bind(model, events)
    require_numbers(model)
    return _compiled(model, history)


def history_log_likelihood(model: Any, history: History) -> Array:
    process = as_process(model)
    if process._hidden:
        value = run_filter(process, history)[0]
        return jnp.where(value < LOG_ZERO / 2, -jnp.inf, value)
    ages = effective_ages(process, history)
    expected = compensator(process, history, ages)
    if history.count is None:
        observed = jnp.sum(_log_rates(process, history, ages))
    else:
        count = history.count
        observed = jnp.sum(count * jnp.log(jnp.where(count > 0, expected, 1.0)) - gammaln(count + 1))
    if process.frailty is None:
        return observed - jnp.sum(expected)
    failures, exposure = system_totals(history, expected)
    variance = process.frailty.variance
    excess = variance * exposure
    return observed + jnp.sum(log_rising(failures, variance) - failures * jnp.log1p(excess) - exposure * logrel(excess))


_compiled = compiled(history_log_likelihood)


def _log_rates(process: Process, history: History, ages: Ages) -> Array:
    failed = history.failures.active
    log_multiplier = process._log_multiplier(history.failures.terms)
    if ages.relief is None:
        return jnp.where(failed, process.intensity.log_intensity(ages.failure) + log_multiplier, 0.0)
    # Reducing an intensity that falls with age can drive it below zero, and then the model cannot hold.
    rate = jnp.where(failed, process.intensity(ages.failure) - ages.relief, 1.0)
    at_stop = from_zero(process.intensity, ages.stop, history.safe_age) - ages.relief
    possible = (rate > 0) & ~(history.exposure.active & (at_stop < -1e-12 * jnp.abs(ages.relief)))
    return jnp.where(possible, failed * (jnp.log(jnp.where(possible, rate, 1.0)) + log_multiplier), -jnp.inf)


def compensator(process: Process, history: History, ages: Ages) -> Array:
    """The failures expected in each watched stretch, given what came before it."""
    rows = history.exposure
    start, stop = (
        from_zero(process.intensity.cumulative, jnp.where(rows.active, age, 0.0), history.safe_age)
        for age in (ages.start, ages.stop)
    )
    expected = stop - start
    if ages.relief is not None:
        expected -= jnp.where(rows.active, ages.relief * (rows.stop - rows.start), 0.0)
    return expected * jnp.exp(jnp.where(rows.active, process._log_multiplier(rows.terms), 0.0))


def system_totals(history: History, expected: Array) -> tuple[Array, Array]:
    """Each system's failures, observed and expected. Zeros follow the last system."""
    observed = 1.0 * history.failures.active if history.count is None else history.count
    return (
        jax.ops.segment_sum(observed, history.failures.system, history.systems),
        jax.ops.segment_sum(expected, history.exposure.system, history.systems),
    )


def cause_log_probabilities(process: Process, history: History) -> Array:
    """For each failure row and each component of a superposition, the log-probability that it was the cause."""
    age = effective_ages(process, history).failure
    rates = [component.log_intensity(age) for component in components_of(process.intensity)]
    return jax.nn.log_softmax(jnp.stack(rates, axis=-1))
