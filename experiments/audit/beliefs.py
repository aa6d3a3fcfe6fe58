"""What the reference cost functions need to know of a belief."""

from typing import NamedTuple

import numpy as np
from scipy.special import betainc, softmax

from experiments.audit.curves import CURVES, Array, log_total
from experiments.audit.posteriors import PowerLaws, log_gamma_nodes
from experiments.audit.repairs import MinimalService, Tabulated

# A chance of never failing below exp(-36) is beyond a float. Taken literally, it would make every
# mean life infinite.
_NEGLIGIBLE = 36.0


class Known:
    """An intensity with known parameters."""

    def __init__(self, family: str, parameters: dict[str, float]) -> None:
        self.curve = CURVES[family]
        self.parameters = parameters
        all_failures = np.exp(self.log_failures(np.float64(1e200)))
        # Whether the failures are bounded, yet so many that a unit is taken as sure to fail.
        self.sure_to_fail = _NEGLIGIBLE < all_failures < np.inf and family != "MusaOkumoto"

    def log_failures(self, t: Array) -> Array:
        return self.curve.log_mass(0 * t, t, **self.parameters)

    def intensity(self, t: Array) -> Array:
        return np.exp(self.curve.log_rate(t, **self.parameters))

    def risk(self, t: Array) -> Array:
        """Minus the logarithm of the chance of no failure."""
        return np.exp(self.log_failures(t))

    def survival(self, t: Array) -> Array:
        failures = np.exp(self.log_failures(t))
        return np.where(self.sure_to_fail & (failures > _NEGLIGIBLE), 0.0, np.exp(-failures))

    def survivors_failures(self, age: Array, t: Array) -> Array:
        """E[R(age) * (cumulative(t) - cumulative(age))]"""
        log_later = self.curve.log_mass(age, t, **self.parameters)
        return np.exp(log_later - np.exp(self.log_failures(age)))


class Frail:
    """A known power law, which each new unit multiplies by a gamma factor of its own."""

    def __init__(self, parameters: dict[str, float], variance: float) -> None:
        self.log_failures = Known("PowerLaw", parameters).log_failures
        self.variance = variance

    def risk(self, t: Array) -> Array:
        return np.logaddexp(0, np.log(self.variance) + self.log_failures(t)) / self.variance

    def survival(self, t: Array) -> Array:
        return np.exp(-self.risk(t))


class Stepped(NamedTuple):
    """One rate before an age, and another after it."""

    before: float
    after: float
    edge: float

    def log_failures(self, t: Array) -> Array:
        if_later = self.before * self.edge + self.after * (t - self.edge)
        return np.log(np.where(t < self.edge, self.before * t, if_later))


class Mixture:
    """cumulative(t) = α * t ** β, with a gamma α and a discretised beta β.

    It is updated by one system's failures at `times`, watched to `end`.
    """

    def __init__(self, prior: dict[str, float], times: Array, end: float, points: int = 20) -> None:
        edges = np.linspace(0, 1, points + 1)
        self.shapes = prior["low"] + (prior["high"] - prior["low"]) * (edges[1:] + edges[:-1]) / 2
        count = len(times)
        self.a = prior["a"] + count
        self.log_b = np.log(prior["b"] + end**self.shapes)
        log_prior = np.log(np.diff(betainc(prior["c"], prior["d"], edges)))
        log_rates = count * np.log(self.shapes) + self.shapes * np.log(times).sum()
        log_evidence = log_rates - self.a * self.log_b
        self.weights = softmax(log_prior + log_evidence)

    def models(self) -> PowerLaws:
        nodes, log_density = log_gamma_nodes(self.a)
        log_levels = nodes - self.log_b[:, None]
        log_weights = np.log(self.weights)[:, None] + log_density
        return PowerLaws(1.0, self.shapes, log_levels, log_weights)

    def _log_ratio(self, t: Array) -> Array:
        return np.log(t)[..., None] * self.shapes - self.log_b

    def log_failures(self, t: Array) -> Array:
        return log_total(np.log(self.weights * self.a) + self._log_ratio(t))

    def survival(self, t: Array) -> Array:
        return np.exp(-self.a * np.logaddexp(0, self._log_ratio(t))) @ self.weights

    def survivors_failures(self, age: Array, t: Array) -> Array:
        spent = np.exp(self._log_ratio(age))
        later = np.exp(self._log_ratio(t)) - spent
        return (later * self.a * (1 + spent) ** (-self.a - 1)) @ self.weights


Belief = Known | Frail | Stepped | Mixture | PowerLaws | Tabulated | MinimalService
