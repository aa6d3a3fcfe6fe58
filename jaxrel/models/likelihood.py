"""The log-likelihood of every process."""

from typing import TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from jaxrel.base.arrays import Real, namespace
from jaxrel.base.errors import InputError, counted
from jaxrel.compute.batching import batch_map
from jaxrel.compute.compiling import compiled
from jaxrel.compute.trees import AnyArray, changed
from jaxrel.data.events import Events
from jaxrel.data.regrouping import by_system
from jaxrel.models.binding import bind, build_history, in_full, require_one_log
from jaxrel.models.history import History
from jaxrel.models.intensities.intensity import components_of
from jaxrel.models.parameters import (
    Model,
    Parameter,
    Slot,
    is_per_system,
    map_parameters,
    require_numbers,
    slots,
)
from jaxrel.models.process import Process, as_process
from jaxrel.models.wear.wear import Increments, Wear
from jaxrel.numerics.special import log_rising, logrel

AModel = TypeVar("AModel", bound=Model)


def log_likelihood(model: Model, events: Events, *, per_system: bool = False) -> Array:
    """The log-likelihood of a model with numbers in it.

    It is Σ ln λ(t) over the failures, less ∫ λ over the time watched. Hidden repair types and
    frailties are summed out. With `per_system` it gives each system's part.

    >>> table = {"system": ["a", "a", "b"], "time": [1, 2, 3], "event": ["failure", "end", "end"]}
    >>> events = jr.Events.from_table(table)
    >>> jr.log_likelihood(jr.Constant(jr.per_system([1.0, 2.0])), events, per_system=True).tolist()
    [-2.0, -6.0]
    """
    require_numbers(in_full(model), shared=False)
    if any(is_per_system(slot.value) for slot in slots(model)):
        parts = _per_system_log_likelihoods(model, events)
        return parts if per_system else jnp.sum(parts)
    model, history = bind(model, events, by_system=per_system)
    if per_system:
        return _by_system(model, history)[: events.n_systems]
    return compiled_log_likelihood(model, history)


def of_systems(model: AModel, index: Real, n_systems: int) -> AModel:
    """The model with its `per_system` values narrowed to one system, or to an array of them."""

    def own(slot: Slot) -> Parameter:
        if not is_per_system(slot.value):
            return slot.value
        if slot.numbers.shape != (n_systems,):
            raise InputError(
                f"`{slot.name}` has values of shape {slot.numbers.shape}, "
                f"for {counted(n_systems, 'system')}."
            )
        return namespace(slot.numbers, index).asarray(slot.numbers)[index]

    return map_parameters(own, model)


def _per_system_log_likelihoods(model: Model, events: Events) -> Float[Array, " systems"]:
    """Each system's log-likelihood, under a model that has `per_system` values."""
    require_one_log(events)
    first, _ = bind(of_systems(model, 0, events.n_systems), events)
    if isinstance(first, Process):
        # Binding gives a text covariate one coefficient a level.
        given = cast(Process, model).coefficients
        coefficients = {term: given.get(term, bound) for term, bound in first.coefficients.items()}
        model = changed(model, coefficients=coefficients, levels=first.levels)
    parts = jnp.zeros(events.n_systems)
    for systems, logs in by_system(events):
        parts = parts.at[systems].set(_each_system(model, systems, logs, events.n_systems))
    return jnp.where(events.units_by_system() > 0, parts, 0.0)


@compiled
def _each_system(
    model: Model, systems: Int[AnyArray, " systems"], logs: Events, n_systems: int
) -> Array:
    def of_system(task: tuple[Array, Events]) -> Array:
        system, log = task
        own = of_systems(model, system, n_systems)
        return history_log_likelihood(own, build_history(as_process(own), log))

    return batch_map(of_system, (systems, logs))


def history_log_likelihood(model: Model, history: History) -> Array:
    if isinstance(model, Wear):
        return jnp.sum(system_log_likelihoods(model, history))
    process = as_process(model)
    if process.frailty is not None:
        return jnp.sum(system_log_likelihoods(process, history))
    observed, expected = process.dynamics.row_terms(history, process.log_factor)
    failures_term = jnp.sum(history.failures.weighted(observed))
    return failures_term - jnp.sum(history.exposure.weighted(expected))


def system_log_likelihoods(model: Model, history: History) -> Float[Array, " systems"]:
    """Each system's log-likelihood. Zeros follow the last system."""
    if isinstance(model, Wear):
        return model.system_log_likelihoods(cast(Increments, history))
    process = as_process(model)
    terms = process.dynamics.row_terms(history, process.log_factor)
    observed = jax.ops.segment_sum(terms.observed, history.failures.system, history.systems)
    failures, exposure = system_totals(history, terms.expected)
    if process.frailty is None:
        return system_weights(history) * (observed - exposure)
    variance = process.frailty.variance
    excess = variance * exposure
    # The gamma frailty is integrated out, in a form that holds as its variance nears 0.
    mixed = log_rising(failures, variance) - failures * jnp.log1p(excess)
    mixed -= exposure * logrel(excess)
    return system_weights(history) * (observed + mixed)


compiled_log_likelihood = compiled(history_log_likelihood)
_by_system = compiled(system_log_likelihoods)


def system_weights(history: History) -> Float[Array, " systems"] | float:
    """How many like units each system stands for."""
    if isinstance(history, Increments) or history.exposure.weight is None:
        return 1.0
    rows = history.exposure
    return jnp.zeros(history.systems).at[rows.system].max(rows.weight)


def system_totals(history: History, expected: Float[Array, " rows"]) -> tuple[Array, Array]:
    """The observed and expected failures of one unit of each system. Zeros follow the last."""
    return (
        jax.ops.segment_sum(history.observed, history.failures.system, history.systems),
        jax.ops.segment_sum(expected, history.exposure.system, history.systems),
    )


def expected_by_row(process: Process, history: History) -> Float[Array, " rows"]:
    """The failures expected in each watched stretch, given its past and a frailty of 1."""
    return process.dynamics.expected_by_row(history, process.log_factor)


def cause_log_probabilities(process: Process, history: History) -> Float[Array, "rows components"]:
    """The log-probability that each component of a superposition caused each row's failure."""
    age = process.dynamics.failure_ages(history)
    rates = [component.log_intensity(age) for component in components_of(process.intensity)]
    return jax.nn.log_softmax(jnp.stack(rates, axis=-1))
