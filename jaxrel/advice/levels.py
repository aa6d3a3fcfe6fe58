"""The best decision at each level of each covariate."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxrel.advice.deciding import Advice
from jaxrel.base.display import number
from jaxrel.beliefs.belief import as_belief
from jaxrel.data.events import Events
from jaxrel.decisions.optimizing import optimize
from jaxrel.models.process import Process, as_process
from jaxrel.plans.optima import set_to

_MOST_LEVELS = 6  # a number with more values is shown at some quantiles
_QUANTILES = (0.1, 0.5, 0.9)


class Level(NamedTuple):
    """The best decision at one level of a covariate, with any others at the fleet's average."""

    covariate: str
    value: str
    decision: float


def decisions_by_level(advice: Advice, events: Events) -> tuple[Level, ...]:
    belief = as_belief(advice.belief)
    process = as_process(belief.example_model())
    levels = []
    for covariate in process.covariates:
        for value, setting in _settings(process, covariate, events).items():
            best = optimize(advice.policy, set_to(belief, setting), **advice.constraints)
            if best.ok:
                levels.append(Level(covariate, value, float(np.max(best.decision[advice.main]))))
    return tuple(levels)


def _settings(process: Process, covariate: str, events: Events) -> Mapping[str, dict[str, float]]:
    """By the label of each level, the values of the covariate's terms."""
    if names := dict(process.levels).get(covariate):
        terms = {f"{covariate}={name}": name for name in names[1:]}
        return {name: {term: float(own == name) for term, own in terms.items()} for name in names}
    by_system = np.asarray(events.column(covariate))[events.closing_rows()]
    by_system = by_system[np.asarray(events.units_by_system()) > 0]
    values = np.unique(by_system)
    if len(values) > _MOST_LEVELS:
        values = np.quantile(by_system, _QUANTILES, method="inverted_cdf")
    return {number(value): {covariate: float(value)} for value in values}
