"""The long-run cost rate of each model of a belief, and how much each counts in a decision."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxrel.beliefs.belief import Certain
from jaxrel.compute.batching import batch_map
from jaxrel.compute.compiling import compiled
from jaxrel.compute.trees import AnyArray, changed, frozen
from jaxrel.decisions.pricing import Limits, pricing
from jaxrel.decisions.risk import CVaR
from jaxrel.models.parameters import Model
from jaxrel.plans.expectation import Sizing, plan_nodes
from jaxrel.plans.prices import Terms
from jaxrel.plans.roster import Regime, Roster
from jaxrel.plans.setup import Setup
from jaxrel.prediction.outlook import BoundBelief, in_setting


class Rates(NamedTuple):
    """Each model's long-run cost rate. The last axis has one value if all entries are alike."""

    rate: Float[Array, "*nodes entries"]
    emphasis: Float[AnyArray, "*nodes entries"]  # a model's weight in the criterion over its chance


def rates_by_part(setup: Setup, sizing: Sizing) -> list[Rates | None]:
    """The rates of each part; `None` where the mean rate gives the same values."""
    terms = setup.terms
    if terms is None or not setup.rate_by_model:
        return [None] * len(setup.parts)
    found = setup.under_each(lambda part: _rates(part, setup.regime, setup.roster, sizing, terms))
    rates = [rate for rate, _ in found]
    if setup.risk is None:
        return [Rates(rate, np.ones(rate.shape)) for rate in rates]
    weights = [part.share * own for part, (_, own) in zip(setup.parts, found, strict=True)]
    return list(map(Rates, rates, _tail_emphasis(setup.risk, rates, weights)))


@compiled
def _rates(
    part: BoundBelief, regime: Regime, roster: Roster, sizing: Sizing, terms: Terms
) -> tuple[Float[Array, "nodes entries"], Float[Array, " nodes"]]:
    """Each model's rate, and its weight."""
    nodes = plan_nodes(part, regime, sizing)
    last_rows = jnp.asarray(regime.fleet.closing)[roster.system]
    covariates = {term: values[last_rows] for term, values in part.history.exposure.terms.items()}

    def under(model: Model) -> Array:
        process = in_setting(model, part.history)

        def of_entry(task: tuple[Terms, dict[str, Array]]) -> Array:
            entry, setting = task
            known = Certain(changed(process, setting=process.setting | setting))
            limits = Limits(downtime=entry.downtime)
            return pricing(terms.policy_of(entry), known, limits, may_overflow=False)(
                entry.decision
            ).cost

        return batch_map(of_entry, (terms.by_entry, covariates))

    return batch_map(under, nodes.models), nodes.weights


@compiled
def _tail_emphasis(risk: CVaR, rates: list[Array], weights: list[Array]) -> list[Array]:
    chances = jnp.concatenate(weights)
    in_tail = jax.vmap(risk.tail_weights, (1, None), 1)(frozen(jnp.concatenate(rates)), chances)
    emphasis = in_tail / jnp.where(chances > 0, chances, 1.0)[:, None]
    return jnp.split(emphasis, np.cumsum([len(own) for own in weights[:-1]], dtype=int))
