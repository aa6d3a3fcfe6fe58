"""Failure modes: a power law for each, and the belief about their sum."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxrel.beliefs.belief import Mixture
from jaxrel.beliefs.laplace import Laplace, posterior
from jaxrel.beliefs.target import bind_unknown
from jaxrel.compute.threads import in_threads
from jaxrel.compute.trees import changed, take
from jaxrel.data.events import Events
from jaxrel.fitting.estimate import Fit
from jaxrel.fitting.fitting import quiet_fit
from jaxrel.models.intensities.families import PowerLaw
from jaxrel.models.intensities.intensity import Superposition
from jaxrel.numerics.quadrature import lattice

_MOST_MODES = 12
_DRAWS = 2039


class Mode(NamedTuple):
    name: str
    failures: int
    fit: Fit
    belief: Laplace


def has_modes(events: Events) -> bool:
    return 1 < len(events.modes) <= _MOST_MODES


def fit_modes(events: Events) -> list[Mode]:
    """A power law for each failure mode, the commonest first."""

    def one(name: str) -> Mode:
        own = events.of_mode(name)
        belief = posterior(changed(bind_unknown(PowerLaw(), own), priors="default"))
        return Mode(name, own.n_failures, quiet_fit(PowerLaw(), own), jax.device_get(belief))

    return sorted(in_threads(one, events.modes), key=lambda mode: -mode.failures)


def sum_of(modes: Sequence[Mode]) -> Mixture:
    """The modes' posteriors are independent, so a lattice pairs their draws."""
    components = []
    for mode, chances in zip(modes, lattice(_DRAWS, len(modes)).T, strict=True):
        nodes = mode.belief.nodes
        order = np.argsort(nodes.models.shape)
        places = np.searchsorted(np.cumsum(nodes.weights[order]), chances)
        places = np.minimum(places, len(order) - 1)
        components.append(take(nodes.models, order[places]))
    return Mixture(Superposition(tuple(components)), np.full(_DRAWS, 1 / _DRAWS))
