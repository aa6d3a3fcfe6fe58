"""The time to the next failure."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.base.arrays import Real, as_float, require
from jaxrel.base.display import Tabular
from jaxrel.base.errors import InputError, listing
from jaxrel.beliefs.belief import AnyBelief
from jaxrel.compute.compiling import compiled
from jaxrel.compute.trees import frozen
from jaxrel.data.events import Events
from jaxrel.models.history import History
from jaxrel.models.process import Process
from jaxrel.numerics.quadrature import integrate
from jaxrel.numerics.roots import positive_root
from jaxrel.prediction.outlook import (
    BoundBelief,
    Fleet,
    bind_belief,
    expect_over,
    final_states,
    fleet_of,
)

_NEVER = 1e-10  # a chance of no failure, ever, that makes the mean wait infinite


class NextFailure(Tabular, eqx.Module):
    """The distribution of the time from the end of the log to the next failure.

    >>> wait = jr.next_failure(jr.Constant(0.5), jr.Events.from_times([1.0], end=2.0))
    >>> isinstance(wait, jr.NextFailure), round(float(wait.mean), 6)
    (True, 2.0)
    """

    parts: tuple[BoundBelief, ...]
    fleet: Fleet

    def survival(self, gap: Real) -> Array:
        """The probability of no failure within `gap`."""
        require("gap", gap)
        return _survival(self, jnp.asarray(as_float(gap), float))

    def quantile(self, probability: Real) -> Array:
        """The gap within which a failure comes with this probability."""
        require("probability", probability, 0, 1, strict=True)
        return _quantile(self, jnp.asarray(probability, float))

    @property
    def mean(self) -> Array:
        """Infinite if there is a real chance that no failure ever comes."""
        last = self.quantile(1 - _NEVER)
        mean = integrate(lambda gap: _survival(self, gap), jnp.nan_to_num(last), 128)
        return jnp.where(jnp.isinf(last), jnp.inf, mean)

    def table_columns(self) -> dict[str, Any]:
        chances = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
        return {"probability of a failure": chances, "within": self.quantile(chances)}


@compiled
def _survival(wait: NextFailure, gaps: Array) -> Array:
    in_service = wait.fleet.units

    def survives(process: Process, history: History) -> Array:
        units = final_states(process, history, wait.fleet)
        by_unit = jax.vmap(process.dynamics.log_survival, (0, None))
        each = jax.vmap(by_unit, (None, 0))(units, gaps.ravel())
        return jnp.exp(jnp.where(in_service > 0, each, 0.0) @ in_service).reshape(gaps.shape)

    return expect_over(wait.parts, survives)


@compiled
def _quantile(wait: NextFailure, probability: Array) -> Array:
    history = wait.parts[0].history
    mean_gap = history.watched_time / jnp.maximum(history.n_failures, 1)
    guess = frozen(mean_gap / jnp.maximum(jnp.sum(wait.fleet.units), 1))
    hazard = -jnp.log1p(-probability)
    return positive_root(lambda gap: -jnp.log(_survival(wait, gap)), hazard, guess)


def next_failure(belief: AnyBelief, events: Events, system: object = None) -> NextFailure:
    """When the named `system` next fails, given its history; by default, when any in service does.

    >>> wait = jr.next_failure(jr.Constant(0.5), jr.Events.from_times([1.0], end=2.0))
    >>> round(float(wait.survival(2.0)), 4)
    0.3679
    """
    parts = bind_belief(belief, events)
    fleet = fleet_of(events)
    if system is None:
        return NextFailure(parts, fleet)
    if str(system) not in events.systems:
        raise InputError(
            f"`system`: the log has no system `{system}`. It has {listing(events.systems)}."
        )
    named = np.array(events.systems) == str(system)
    return NextFailure(parts, fleet._replace(units=fleet.units * named))
