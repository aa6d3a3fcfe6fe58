"""The reference log-likelihoods, each for many parameter values at once."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from experiments.audit.curves import CURVES, Array, log_total
from experiments.audit.logs import Unit
from experiments.audit.peaks import Axis


class Model(NamedTuple):
    family: str
    repair: str | None = None
    covariate: bool = False


def _line(low: float, high: float, points: int, closed: tuple[bool, bool] = (False, False)) -> Axis:
    return Axis(np.linspace(low, high, points), closed)


def stretched(
    low: float, high: float, points: int, closed: tuple[bool, bool] = (False, False)
) -> Axis:
    """An axis that is dense near 0, and ever sparser away from it."""
    return Axis(np.sinh(np.linspace(np.arcsinh(low), np.arcsinh(high), points)), closed)


def share(u: Array) -> Array:
    """A logistic curve that reaches 0 and 1 at -16 and 16."""
    return np.clip((expit(u) - expit(-16)) / (expit(16) - expit(-16)), 0, 1)


def untied(age: Array, clock: Array, gap: Array, resolution: float) -> Array:
    """The virtual age at which a failure's intensity is evaluated, moved on if it is a tie.

    `age` is its virtual age, `clock` its age since new, and `gap` the time since the last failure.
    """
    return age + np.maximum(resolution / 2 - gap, 0.0) * (1 - age / clock)


class Likelihood:
    """The log-likelihood of a fleet, at an estimate or with the intensity's level profiled out.

    Only Brown-Proschan repair heeds the `resolution`. `RecordLikelihood` handles other tied logs.
    """

    def __init__(self, model: Model, fleet: list[Unit], resolution: float = 0.0) -> None:
        self.resolution = resolution
        self.model = model
        self.fleet = fleet
        self.curve = CURVES[model.family]
        self.oldest = max(unit.end for unit in fleet)
        self.count = sum(len(unit.failures) for unit in fleet)
        self.x = np.array([unit.x for unit in fleet])
        self.gaps = [np.diff(unit.failures, prepend=0, append=unit.end) for unit in fleet]
        self.failed = np.concatenate([np.arange(len(gaps)) < len(gaps) - 1 for gaps in self.gaps])
        self.owner = np.repeat(np.arange(len(fleet)), [len(gaps) for gaps in self.gaps])
        self.times = np.concatenate([unit.failures for unit in fleet])
        self.windows = np.array([(unit.start, unit.end) for unit in fleet]).T

    def axes(self) -> list[Axis]:
        dense = 8 if self.model.repair is None and not self.model.covariate else 1
        rate = _line(-12, 30, 40 * dense)
        axes = {
            "Constant": [],
            "PowerLaw": [stretched(-6, 7, 25 * dense)],
            "LogLinear": [_line(-14, 14, 30 * dense)],
            "InflectionS": [stretched(-12, 25, 36), _line(-5, 5, 31, (True, False))],
            "MusaOkumoto": [_line(-60, 14, 40 * dense)],
        }.get(self.model.family, [rate])
        if self.model.repair == "brown-proschan":
            return [stretched(-3, 5, 16), stretched(-6, 6, 21), stretched(-16, 16, 9, (True, True))]
        if self.model.repair is not None:
            axes.append(stretched(-16, 16, 41, (True, True)))
        if self.model.covariate:
            axes.append(stretched(-100, 100, 21))
        return axes

    def _parameters(self, u: list[Array]) -> dict[str, Array]:
        """The intensity's parameters at a point, at an arbitrary level."""
        time = self.oldest
        family = self.model.family
        if family == "Constant":
            return {"rate": 1 / time}
        if family == "PowerLaw":
            return {"shape": np.exp(u[0]), "scale": time}
        if family == "LogLinear":
            return {"intercept": 0.0, "slope": np.sinh(u[0]) / time}
        if family == "MusaOkumoto":
            return {"weight": 1.0, "offset": np.exp(u[0]) * time}
        parameters = {"rate": np.exp(u[0]) / time}
        if family != "Erlang2":
            parameters["total"] = 1.0
        if family == "InflectionS":
            parameters["inflection"] = np.exp((0.5 + 0.3 * np.sinh(u[1])) * (1 + np.exp(u[0])))
        return parameters

    def _virtual_ages(self, rho: Array) -> Array:
        """Kijima's age at the start of each gap, for a column of repair effects."""
        kept = 1 - rho
        parts = []
        for gaps in self.gaps:
            ages = kept * (np.cumsum(gaps) - gaps)
            if self.model.repair == "kijima-2":
                for k in range(1, len(gaps)):
                    ages[:, k] = kept[:, 0] * (ages[:, k - 1] + gaps[k - 1])
            parts.append(ages)
        return np.concatenate(parts, axis=1)

    def _parts(self, parameters: dict[str, Array], rho: Array, slope: Array) -> tuple[Array, Array]:
        """The sum of the log-intensities at the failures, and the log of the failures expected."""
        effect = slope * (self.x - self.x.mean())
        if self.model.repair is None:
            times = self.times
            masses = self.curve.log_mass(*self.windows, **parameters) + effect
        else:
            gaps = np.concatenate(self.gaps)
            distinct, which = np.unique(rho, return_inverse=True)
            ages = self._virtual_ages(distinct[:, None])[which.ravel()]
            times = (ages + gaps)[:, self.failed]
            masses = self.curve.log_mass(ages, ages + gaps, **parameters) + effect[..., self.owner]
            masses = masses[:, gaps > 0]
        rates = self.curve.log_rate(times, **parameters) + effect[..., self.owner[self.failed]]
        return rates.sum(axis=-1), log_total(masses)

    def _hidden(self, parameters: dict[str, Array], p: Array) -> Array:
        """The Brown-Proschan log-likelihood, summed over which repair was the last perfect one."""
        log_perfect = np.log(p)
        log_minimal = np.log1p(-p)
        total = 0.0
        for unit in self.fleet:
            births = np.append(0.0, unit.failures)
            state = np.zeros_like(p)  # a log-probability for each possible last perfect repair
            for k, stop in enumerate([*unit.failures, unit.end]):
                start_ages = births[k] - births[: k + 1]
                stop_ages = stop - births[: k + 1]
                if stop > births[k]:
                    state = state - np.exp(self.curve.log_mass(start_ages, stop_ages, **parameters))
                if k < len(unit.failures):
                    gap = stop - births[k] if k else np.inf
                    failing = untied(stop_ages, stop, gap, self.resolution)
                    state = state + self.curve.log_rate(failing, **parameters)
                    renewed = log_total(state)[:, None] + log_perfect
                    state = np.concatenate([state + log_minimal, renewed], axis=1)
            total += log_total(state)
        return total

    def profile(self, points: Array) -> Array:
        """The log-likelihood at each point, whose coordinates are those of `axes`."""
        u = list(points.T[:, :, None])
        parameters = self._parameters(u)
        if self.model.repair == "brown-proschan":
            typical = np.sum(self.windows[1]) / self.count
            return self._hidden(parameters | {"scale": typical * np.exp(u[1])}, share(u[2]))
        slope = u.pop() / self.x.std() if self.model.covariate else np.zeros((len(points), 1))
        rates, mass = self._parts(parameters, share(u[-1]) if self.model.repair else None, slope)
        if self.model.family == "Erlang2":
            return rates - np.exp(mass)
        return rates + self.count * (np.log(self.count) - mass - 1)

    def at(self, parameters: dict[str, float], effect: float, slope: float, origin: float) -> float:
        """The log-likelihood at an estimate.

        `effect` is rho or p, and the intensity holds where the covariate equals `origin`.
        """
        if self.model.repair == "brown-proschan":
            return float(self._hidden(parameters, np.full((1, 1), effect))[0])
        rates, mass = self._parts(parameters, np.full((1, 1), effect), np.full((1, 1), slope))
        level = slope * (self.x.mean() - origin)
        return float((rates + self.count * level - np.exp(mass + level))[0])
