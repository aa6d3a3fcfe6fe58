"""What a log leaves hidden: which repairs were perfect, each failure's cause, and frailties."""

from collections.abc import Callable
from typing import Any, cast

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.base.arrays import Real
from jaxrel.base.display import Tabular
from jaxrel.base.errors import InputError
from jaxrel.beliefs.averaging import ModelAverage
from jaxrel.beliefs.belief import AnyBelief
from jaxrel.compute.compiling import compiled
from jaxrel.data.events import Events
from jaxrel.models.dynamics.hidden_renewal import HiddenRenewal
from jaxrel.models.effects import GammaFrailty
from jaxrel.models.history import History
from jaxrel.models.likelihood import cause_log_probabilities, expected_by_row, system_totals
from jaxrel.models.process import Process, as_process
from jaxrel.prediction.outlook import BoundBelief, bind_belief, expect_over
from jaxrel.tables.log import Kind

_expect = compiled(expect_over)


def _parts_with(
    belief: AnyBelief, events: Events, has: Callable[[Process], bool], refusal: str
) -> tuple[BoundBelief, ...]:
    """The parts of a belief whose models have some feature, with shares that again sum to 1."""
    bound = bind_belief(belief, events)
    parts = [part for part in bound if has(as_process(part.belief.example_model()))]
    if not parts:
        raise InputError(refusal)
    total = sum(part.share for part in parts)
    return tuple(part._replace(share=part.share / total) for part in parts)


def _perfect(process: Process, history: History) -> Array:
    dynamics = cast(HiddenRenewal, process.dynamics)
    return dynamics.scorer(history, process.log_factor).perfect_probabilities()


def repair_probabilities(belief: AnyBelief, events: Events) -> Float[Array, " failures"]:
    """The probability that each repair was perfect, given the whole log; by system and then age.

    >>> model = jr.Process(jr.Constant(1.0), repair=jr.BrownProschan(0.25))
    >>> jr.repair_probabilities(model, jr.Events.from_times([1.0], end=2.0)).round(6).tolist()
    [0.25]
    """
    refusal = "This needs BrownProschan repair, but the model has another effect."
    parts = _parts_with(belief, events, lambda process: process.dynamics.hides_repairs, refusal)
    return _expect(parts, _perfect)[np.flatnonzero(events.kind == Kind.FAILURE)]


def _causes(process: Process, history: History) -> Array:
    return jnp.exp(cause_log_probabilities(process, history))


def cause_probabilities(belief: AnyBelief, events: Events) -> Float[Array, "failures components"]:
    """The probability that each failure came from each component; by system and then age.

    >>> model = jr.Constant(1.0) + jr.Constant(3.0)
    >>> jr.cause_probabilities(model, jr.Events.from_times([1.0])).round(6).tolist()
    [[0.25, 0.75]]
    """
    refusal = (
        "Causes need failure times and one kind of model, which is not BrownProschan or "
        "IntensityReduction."
    )
    parts = _parts_with(belief, events, lambda process: process.dynamics.has_causes, refusal)
    if isinstance(belief, ModelAverage) or events.count is not None or events.found is not None:
        raise InputError(refusal)
    return _expect(parts, _causes)[np.flatnonzero(events.kind == Kind.FAILURE)]


class Frailties(Tabular, eqx.Module):
    """Each system's `frailty` and its `sd`: its rate over the average rate, shrunk towards 1."""

    failures: Real
    expected: Real
    frailty: Real
    sd: Real
    systems: tuple[str, ...] = eqx.field(static=True)

    def table_columns(self) -> dict[str, Any]:
        table = {"system": self.systems, "failures": self.failures, "expected": self.expected}
        table |= {"frailty": self.frailty, "sd": self.sd}
        worst_first = np.argsort(-np.asarray(self.frailty), kind="stable")
        return {name: np.asarray(column)[worst_first] for name, column in table.items()}


def _frailty_moments(process: Process, history: History) -> Array:
    observed, expected = system_totals(history, expected_by_row(process, history))
    variance = cast(GammaFrailty, process.frailty).variance
    mean = (1 + variance * observed) / (1 + variance * expected)
    square = mean**2 + mean * variance / (1 + variance * expected)
    return jnp.stack([observed, expected, mean, square])


def frailties(belief: AnyBelief, events: Events) -> Frailties:
    """Each system's shrunken rate, in the order of `events.systems`. It prints the worst first.

    >>> model = jr.Process(jr.Constant(1.0), frailty=jr.GammaFrailty(1.0))
    >>> jr.frailties(model, jr.Events.from_times([0.2, 0.5, 1.0])).frailty.tolist()
    [2.0]
    """
    refusal = "The model has no frailty. Use `Process(..., frailty=GammaFrailty())`."
    parts = _parts_with(belief, events, lambda process: process.frailty is not None, refusal)
    observed, expected, mean, square = _expect(parts, _frailty_moments)[:, : events.n_systems]
    sd = jnp.sqrt(jnp.maximum(square - mean**2, 0))
    return Frailties(jnp.round(observed), expected, mean, sd, events.systems)
