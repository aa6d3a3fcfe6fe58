"""A power law for each group, partly pooled, under minimal repair.

A group's cumulative intensity is level · (age / span)^shape. Given the shape, the level has a gamma
posterior, so each group needs only a grid of shapes. Most groups draw their log shape from one
normal distribution, whose mean and spread are inferred. Some are unlike the rest, and some have a
steady rate: that is what lets a group's own failures overrule the others'.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import special

from jaxrel.base.errors import InputError
from jaxrel.plant.stock import Stock

_LOG_SHAPES = np.arange(-60, 91) * 0.025
SHAPES = np.exp(_LOG_SHAPES)
_STEADY = _LOG_SHAPES == 0
# The prior of a log shape about which nothing is known, as in the default candidates.
_USUAL_MEAN = 0.4
_USUAL_SPREAD = 0.55
_MEANS = np.linspace(-1.0, 1.8, 29)
_SPREADS = np.array([0.1, 0.2, 0.3, 0.45])
_STEADY_SHARES = np.array([0.03, 0.2, 0.7])
_UNLIKE_SHARE = 0.05
# The gamma distribution of the groups' rates. It is never taken to be narrower than the last.
_RATE_SHAPES = np.array([0.25, 0.5, 1.0, 2.0, 4.0])
_RATE_FACTORS = np.geomspace(0.01, 10.0, 61)
_LONE_RATE_SHAPE = 0.5  # Jeffreys'
_LIKELY = 0.5
_SHOWN = 0.975
_EXCLUDED = 0.01
_ENOUGH_FAILURES = 10  # for a group's own trend to decide; with 5 the regret is half as much again


class Draws(NamedTuple):
    shape: np.ndarray  # (draws, groups), each an index into `SHAPES`
    level: Float[np.ndarray, "draws groups"]


@dataclasses.dataclass(frozen=True)
class Pool:
    span: Float[np.ndarray, " groups"]  # a typical age
    failures: Float[np.ndarray, " groups"]
    likelihood: Float[np.ndarray, "groups shapes"]  # relative to the group's best shape
    priors: Float[np.ndarray, "plants shapes"]  # of a shape, in each kind of plant
    plants: Float[np.ndarray, " plants"]  # the posterior of those kinds
    weights: Float[np.ndarray, "groups shapes"]  # the posterior of the shapes
    # The gamma posterior of the level.
    count: Float[np.ndarray, " groups"]
    exposure: Float[np.ndarray, "groups shapes"]

    @property
    def coefficients(self) -> Float[np.ndarray, "groups shapes"]:
        """Of the terms (age / span)^shape, in the expected cumulative intensity."""
        return self.weights * self.count[:, None] / self.exposure

    def terms(self, group: int, ages: Float[np.ndarray, "*ages"]) -> np.ndarray:
        """(age / span)^shape, with a last axis of shapes."""
        return (np.asarray(ages)[..., None] / self.span[group]) ** SHAPES

    def cumulative(self, group: int, ages: Float[np.ndarray, "*ages"]) -> np.ndarray:
        return self.terms(group, ages) @ self.coefficients[group]

    @property
    def wear_out(self) -> Float[np.ndarray, " groups"]:
        """The probability that failures come faster with age."""
        return self.weights[:, SHAPES > 1].sum(axis=1)

    @property
    def shape(self) -> Float[np.ndarray, " groups"]:
        return np.exp(self.weights @ _LOG_SHAPES)

    @property
    def wears(self) -> Bool[np.ndarray, " groups"]:
        """Whether wear-out is likelier than not, and the group's own failures do not deny it."""
        own = self.likelihood / self.likelihood.sum(axis=1, keepdims=True)
        typical = self.plants @ self.priors @ _LOG_SHAPES
        is_shown = own[:, SHAPES > 1].sum(axis=1) >= _SHOWN
        is_unlike = own[:, typical < _LOG_SHAPES].sum(axis=1) < _EXCLUDED
        has_no_trend = SHAPES[self.likelihood.argmax(axis=1)] <= 1
        denies = (self.failures >= _ENOUGH_FAILURES) & ~is_shown & (is_unlike | has_no_trend)
        return (self.wear_out > _LIKELY) & ~denies

    def draws(self, rng: np.random.Generator, size: int) -> Draws:
        """Plants drawn from the posterior. The groups of one share what they borrow."""
        priors = self.priors[rng.choice(len(self.plants), size, p=self.plants)]
        shapes = []
        for likelihood in self.likelihood:
            totals = np.cumsum(priors * likelihood, axis=1)
            shapes.append((totals < rng.random((size, 1)) * totals[:, -1:]).sum(axis=1))
        shape = np.column_stack(shapes)
        exposure = self.exposure[np.arange(len(self.count)), shape]
        return Draws(shape, rng.gamma(self.count, 1 / exposure))


def pool(stock: Stock, clustering: Float[np.ndarray, " groups"]) -> Pool:
    """So many failures of each group, by its `clustering`, hold the information of one."""
    spells = stock.spells
    failed = stock.orders.system[stock.orders.is_failure]
    ages = stock.orders.age[stock.orders.is_failure]
    failures = stock.tally(failed)
    if not failures.any():
        raise InputError("The log has no failure, so no group has anything to borrow.")
    watched = stock.tally(spells.system, spells.stop - spells.start)
    squares = stock.tally(spells.system, spells.stop**2 - spells.start**2)
    span = np.full(stock.size, squares.sum() / watched.sum())
    np.divide(squares, watched, out=span, where=watched > 0)

    def exposure_of(group: int, own: np.ndarray) -> np.ndarray:
        start, stop = (edge[own, None] / span[group] for edge in (spells.start, spells.stop))
        return np.sum(stop**SHAPES - start**SHAPES, axis=0)

    by_group = enumerate(stock.rows_by_group(spells.system))
    exposure = np.array([exposure_of(group, own) for group, own in by_group])
    # A failure at the instant of a replacement is of the old unit, so no age is 0.
    log_ages = stock.tally(failed, np.log(ages)) - failures * np.log(span)
    weight = 1 / clustering
    prior_count, prior_time = _rate_prior(failures * weight, watched * weight)
    count = prior_count + failures * weight
    exposure = (prior_time / span)[:, None] + exposure * weight[:, None]
    log_rates = failures[:, None] * _LOG_SHAPES + log_ages[:, None] * SHAPES
    log_likelihood = weight[:, None] * log_rates - count[:, None] * np.log(exposure)
    likelihood = np.exp(log_likelihood - log_likelihood.max(axis=1, keepdims=True))

    priors, plants = _shape_priors()
    evidence = priors @ likelihood.T
    plants = special.softmax(np.log(plants) + np.log(evidence).sum(axis=1))
    weights = likelihood * ((plants[:, None] / evidence).T @ priors)
    return Pool(span, failures, likelihood, priors, plants, weights, count, exposure)


def _normal(mean: np.ndarray | float, spread: np.ndarray | float) -> np.ndarray:
    return special.softmax(-0.5 * ((_LOG_SHAPES - mean) / spread) ** 2, axis=-1)


def _shape_priors() -> tuple[Float[np.ndarray, "plants shapes"], Float[np.ndarray, " plants"]]:
    """The distribution of shapes in each kind of plant, and how likely each kind is beforehand."""
    grids = np.meshgrid(_MEANS, _SPREADS, _STEADY_SHARES, indexing="ij")
    mean, spread, steady = (grid.reshape(-1, 1) for grid in grids)
    priors = (1 - steady - _UNLIKE_SHARE) * _normal(mean, spread) + steady * _STEADY
    priors += _UNLIKE_SHARE * _normal(_USUAL_MEAN, _USUAL_SPREAD)
    return priors, special.softmax(-0.5 * ((mean[:, 0] - _USUAL_MEAN) / _USUAL_SPREAD) ** 2)


def _rate_prior(failures: np.ndarray, watched: np.ndarray) -> tuple[float, float]:
    """The likeliest gamma law of the groups' rates, as so many failures in so much time."""
    if len(failures) == 1:
        return _LONE_RATE_SHAPE, 0.0
    count = _RATE_SHAPES[:, None, None]
    time = count / (_RATE_FACTORS[:, None] * failures.sum() / watched.sum())
    terms = special.gammaln(count + failures) - special.gammaln(count) + count * np.log(time)
    fit = np.sum(terms - (count + failures) * np.log(time + watched), axis=2)
    best = np.unravel_index(fit.argmax(), fit.shape)
    return float(_RATE_SHAPES[best[0]]), float(time[best][0])
