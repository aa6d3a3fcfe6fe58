"""The interval of each total in a plan, by simulating the whole fleet."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int, PRNGKeyArray

from jaxrel.base.arrays import Real, tails
from jaxrel.compute.compiling import compiled
from jaxrel.compute.driving import xp
from jaxrel.compute.trees import AnyArray, changed, take
from jaxrel.models.parameters import Model
from jaxrel.plans.expectation import COST, Sizing, plan_nodes, priced
from jaxrel.plans.roster import Regime, Roster
from jaxrel.plans.setup import Setup
from jaxrel.prediction.forecasting import nodes_of
from jaxrel.prediction.futures import (
    Simulator,
    central_limits,
    matched_totals,
    simulated_totals,
    unit_list,
)
from jaxrel.prediction.outlook import BoundBelief
from jaxrel.prediction.paths import FAILURES, REPLACEMENTS, Start

_LEAST_SHARE = 0.02  # of the weight: a lighter model adds to the means, but not to the intervals


def simulated_limits(
    key: PRNGKeyArray,
    setup: Setup,
    sizing: Sizing,
    means_by_part: list[tuple[Array, Array]],
    level: float,
) -> Float[Array, "2 periods quantities"]:
    """The lower and upper limits of the `QUANTITIES`, and then of the spares."""
    heavy = [index for index, part in enumerate(setup.parts) if part.share >= _LEAST_SHARE]
    kept = sorted({0, *heavy})
    total = sum(setup.parts[index].share for index in kept)
    parts = [setup.parts[index]._replace(share=setup.parts[index].share / total) for index in kept]
    means = xp.concatenate([means_by_part[index][0] for index in kept])
    listed = unit_list(setup.roster.units)
    chances = np.array(tails(level))
    return _limits(key, parts, setup.regime, setup.roster, sizing, means, listed, chances)


@compiled
def _limits(
    key: PRNGKeyArray,
    parts: list[BoundBelief],
    regime: Regime,
    roster: Roster,
    sizing: Sizing,
    means: Float[Array, "nodes periods quantities"],
    listed: Int[AnyArray, " listed"] | None,
    chances: Real,
) -> Float[Array, "2 periods quantities"]:
    def with_spares(totals: Array) -> Array:
        spares = totals[..., FAILURES, None] + totals[..., REPLACEMENTS, None]
        return jnp.concatenate([totals, spares], axis=-1)

    def simulator(part: BoundBelief) -> Simulator:
        def tallies(model: Model, chosen: Array, keys: PRNGKeyArray) -> Array:
            process = regime.process(model, part.history)
            entries = take(roster, chosen)

            def one(key: PRNGKeyArray, start: Start, entry: Roster) -> Array:
                counts = regime.tally(key, process, start, entry, expected=False)
                return with_spares(priced(counts, entry))

            return jax.vmap(one)(keys, regime.starts(process, part.history, entries), entries)

        return tallies

    simulators = [simulator(part) for part in parts]
    if listed is not None:
        strata = [nodes_of(part, costly=False) for part in parts]
        totals = simulated_totals(key, strata, simulators, listed, roster.units)
        return central_limits(totals, chances)
    strata = [plan_nodes(part, regime, sizing) for part in parts]
    strata = [
        changed(nodes, weights=part.share * nodes.weights)
        for part, nodes in zip(parts, strata, strict=True)
    ]
    totals = matched_totals(key, strata, simulators, roster.units, with_spares(means))
    limits = central_limits(totals, chances)
    return jnp.where(np.arange(limits.shape[-1]) == COST, limits, jnp.round(limits))
