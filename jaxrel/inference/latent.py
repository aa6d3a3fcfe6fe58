"""What the log does not record: which repairs were perfect, what caused each failure, which systems are frail."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.base.arrays import Real
from jaxrel.base.display import Tabular
from jaxrel.base.errors import InputError
from jaxrel.data.events import Events, Kind
from jaxrel.inference.belief import Belief
from jaxrel.inference.outlook import bind_belief
from jaxrel.models.hidden import perfect_probabilities
from jaxrel.models.history import History
from jaxrel.models.likelihood import cause_log_probabilities, compensator, system_totals
from jaxrel.models.process import Process, as_process
from jaxrel.models.virtual_age import effective_ages
from jaxrel.numerics.trees import compiled


@compiled
def _expect(belief: Belief, history: History, function: Any) -> Any:
    return belief.expect(lambda model: function(as_process(model), history))


def repair_probabilities(belief: Any, events: Events) -> Array:
    """For each failure, by system and then age, the probability that its repair was perfect, given the whole log."""
    belief, process, history = bind_belief(belief, events)
    if not process._hidden:
        raise InputError(f"This needs BrownProschan repair, but the model has {type(process.repair).__name__}.")
    return _expect(belief, history, perfect_probabilities)[np.flatnonzero(events.kind == Kind.FAILURE)]


def _causes(process: Process, history: History) -> Array:
    return jnp.exp(cause_log_probabilities(process, history))


def cause_probabilities(belief: Any, events: Events) -> Array:
    """For each failure, by system and then age, the probability that it came from each component."""
    belief, process, history = bind_belief(belief, events)
    if process._hidden or process._reduces_intensity or history.count is not None:
        raise InputError("Causes need failure times, and cannot be had under BrownProschan or IntensityReduction.")
    return _expect(belief, history, _causes)[np.flatnonzero(events.kind == Kind.FAILURE)]


class Frailties(Tabular, eqx.Module):
    """Each system's `frailty`: its rate over that of an average system, shrunk towards 1; and its uncertainty."""

    failures: Real
    expected: Real
    frailty: Real
    sd: Real
    systems: tuple[str, ...] = eqx.field(static=True)

    def _columns(self) -> dict[str, Any]:
        table = {"system": self.systems, "failures": self.failures, "expected": self.expected}
        worst_first = np.argsort(-np.asarray(self.frailty), kind="stable")
        return {k: np.asarray(v)[worst_first] for k, v in (table | {"frailty": self.frailty, "sd": self.sd}).items()}


def _frailty_moments(process: Process, history: History) -> Array:
    observed, expected = system_totals(history, compensator(process, history, effective_ages(process, history)))
    variance = process.frailty.variance  # type: ignore[union-attr]
    mean = (1 + variance * observed) / (1 + variance * expected)
    return jnp.stack([observed, expected, mean, mean**2 + mean * variance / (1 + variance * expected)])


def frailties(belief: Any, events: Events) -> Frailties:
    """Each system's shrunken rate, in the order of `events.systems`. It prints the bad actors first."""
    belief, process, history = bind_belief(belief, events)
    if process.frailty is None:
        raise InputError("The model has no frailty. Use `Process(..., frailty=GammaFrailty())`.")
    observed, expected, mean, square = _expect(belief, history, _frailty_moments)[:, : events.n_systems]
    return Frailties(jnp.round(observed), expected, mean, jnp.sqrt(jnp.maximum(square - mean**2, 0)), events.systems)
