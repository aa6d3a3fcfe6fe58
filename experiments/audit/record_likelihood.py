"""The reference log-likelihood of a power law on a log of any design, at many points at once."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from experiments.audit.curves import CURVES, Array, log_total
from experiments.audit.likelihoods import share, stretched, untied
from experiments.audit.peaks import Axis
from experiments.audit.records import Design, Log

_POWER_LAW = CURVES["PowerLaw"]
_LEAST_VARIANCE = 1e-100  # stands for no frailty, without a division by 0


class Terms(NamedTuple):
    """What the likelihood needs of a power law whose scale is the log's typical age."""

    observed: Array  # the sum of the log-intensities at the failures, or its like for counts
    log_expected: Array  # the failures expected, by system


class RecordLikelihood:
    """The log-likelihood of a log under the power-law process of its design.

    Parameters are columns, with one row for each point. The level is the cumulative intensity at
    `typical_age`.
    """

    def __init__(self, design: Design, log: Log) -> None:
        self.design = design
        self.log = log
        self.count = log.failures
        actions = {"repair": design.repair, "pm": design.pm}
        self.effects = [name for name, kind in actions.items() if kind in ("kijima-1", "kijima-2")]
        self.failures = np.array([row.failures for row in log.rows])
        systems = np.array([row.system for row in log.rows])
        self.members = [systems == system for system in np.unique(systems)]
        self.first = np.diff(systems, prepend=-1) != 0
        times = np.array([row.time for row in log.rows])
        self.gaps = np.where(self.first, times, np.diff(times, prepend=0.0))
        self.watched = np.array([row.event != "start" for row in log.rows]) & (self.gaps > 0)
        self.follows_failure = ~self.first & (np.roll(self.failures, 1) > 0)
        no_effects = {"repair": np.zeros(1), "pm": np.zeros(1)}
        self.clock = self._starting_ages(no_effects)[0] + self.gaps
        self.mean_gap = self.gaps[self.watched].sum() / self.count
        oldest = self.clock.max()
        self.typical_age = min(oldest, 2 * self.mean_gap) if design.repair else oldest

    def _starting_ages(self, effects: dict[str, Array]) -> Array:
        """The virtual age at which the stretch before each row begins."""
        ages = np.zeros((max(map(len, effects.values()), default=1), len(self.gaps)))
        age = age_after_action = 0.0
        for index, row in enumerate(self.log.rows):
            if self.first[index]:
                age = age_after_action = 0.0
            ages[:, index] = age
            age = age + self.gaps[index]
            name = {"failure": "repair", "pm": "pm"}.get(row.event)
            action = name and getattr(self.design, name)
            if action == "perfect":
                age = 0.0
            elif action == "kijima-1":
                age = age_after_action + (1 - effects[name]) * (age - age_after_action)
            elif action == "kijima-2":
                age = (1 - effects[name]) * age
            if action:
                age_after_action = age
        return ages

    def terms(self, shape: Array, effects: dict[str, Array]) -> Terms:
        curve = {"shape": shape[:, None], "scale": self.typical_age}
        starts = self._starting_ages(effects)
        stops = starts + self.gaps
        log_masses = np.where(self.watched, _POWER_LAW.log_mass(starts, stops, **curve), -np.inf)
        failed = self.failures > 0
        if self.design.grouped:
            log_factorials = gammaln(self.failures + 1).sum()
            observed = log_masses[:, failed] @ self.failures[failed] - log_factorials
        else:
            gaps = np.where(self.follows_failure, self.gaps, np.inf)
            ages = untied(stops, self.clock, gaps, self.log.resolution)
            observed = _POWER_LAW.log_rate(ages[:, failed], **curve).sum(axis=1)
        by_system = [log_total(log_masses[:, rows]) for rows in self.members]
        return Terms(observed, np.stack(by_system, axis=1))

    def _value(self, terms: Terms, log_level: Array, variance: Array) -> Array:
        """The log-likelihood, with each system's gamma frailty integrated out."""
        variance = np.maximum(variance, _LEAST_VARIANCE)
        value = terms.observed + self.count * log_level
        for rows, log_expected in zip(self.members, terms.log_expected.T, strict=True):
            failures = self.failures[rows].sum()
            value = value + np.log1p(np.outer(variance, np.arange(failures))).sum(axis=1)
            expected = np.exp(log_level + log_expected)
            value = value - (failures + 1 / variance) * np.log1p(variance * expected)
        return value

    def axes(self) -> list[Axis]:
        """Log-shape; each effect; then the level and the log-variance, if there is a frailty."""
        points = {0: 1, 1: 41, 2: 17}[len(self.effects)]
        axes = [stretched(-6, 7, 25)]
        axes += [stretched(-16, 16, points, (True, True)) for _ in self.effects]
        if self.design.frailty:
            axes += [stretched(-20, 20, 9), stretched(-20, 9, 13, (True, False))]
        return axes

    def profile(self, points: Array) -> Array:
        effects = {name: share(points[:, 1 + k]) for k, name in enumerate(self.effects)}
        terms = self.terms(np.exp(points[:, 0]), effects)
        best_poisson_level = np.log(self.count) - log_total(terms.log_expected)
        if self.design.frailty:
            return self._value(terms, best_poisson_level + points[:, -2], np.exp(points[:, -1]))
        return terms.observed + self.count * (best_poisson_level - 1)

    def at(self, shape: float, scale: float, effects: dict[str, float], variance: float) -> float:
        columns = {name: np.array([effect]) for name, effect in effects.items()}
        terms = self.terms(np.array([shape]), columns)
        log_level = shape * np.log(self.typical_age / np.array([scale]))
        return float(self._value(terms, log_level, np.array([variance]))[0])
