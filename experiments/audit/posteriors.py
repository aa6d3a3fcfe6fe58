"""Reference posteriors of the power law, by the trapezoid rule on dense grids."""

import numpy as np
from scipy.special import expit, gammainc, gammaln, log_expit, logsumexp

from experiments.audit.curves import Array, log_total
from experiments.audit.record_likelihood import RecordLikelihood

# The standard deviations of the weak priors in docs/models.md.
_LOG_SHAPE_SD = 1.5
_LOG_LEVEL_SD = 10.0
_LOG_FLOAT_RANGE = 708.0  # they hold only models whose scale is a float
# A model with less weight than this cannot move the mean of a bounded function.
_LOG_NEGLIGIBLE = -28.0
# A short life has a high cost rate, so a model of far less weight can still count in the mean rate.
_LOG_LIGHTEST = -600.0
_MOST_EXCESS_FAILURES = 500.0  # the levels reach this far above their mean, for the same reason
# Below either, the incomplete gamma function loses its digits, and one term of its series is exact.
_FEW_FAILURES = 1e-8
_UNDERFLOW = 1e-250


class PowerLaws:
    """Weighted power laws, cumulative(t) = level * (t / age) ** shape, in a row for each shape."""

    def __init__(self, age: float, shapes: Array, log_levels: Array, log_weights: Array) -> None:
        log_weights = np.where(np.isnan(log_weights), -np.inf, log_weights)
        log_weights = log_weights - logsumexp(log_weights)
        self.age = age
        # Expected failures are unbounded in the shape, so for them no model is left out.
        self._all_shapes = shapes
        self._log_mean_levels = log_total(log_weights + log_levels)
        powers = 1 / shapes[:, None]
        log_mean_lives = gammaln(1 + powers) - powers * log_levels
        log_rates = np.where(log_weights > _LOG_LIGHTEST, log_weights - log_mean_lives, -np.inf)
        counts_in_rate = log_rates - logsumexp(log_rates) > _LOG_NEGLIGIBLE
        self.rows, columns = np.nonzero((log_weights > _LOG_NEGLIGIBLE) | counts_in_rate)
        self.shapes = shapes[self.rows]
        self.log_levels = log_levels[self.rows, columns]
        self.weights = np.exp(log_weights[self.rows, columns])

    def _log_failures_by_shape(self, t: Array) -> Array:
        return self._log_mean_levels + self._all_shapes * np.log(t / self.age)[..., None]

    def log_failures(self, t: Array) -> Array:
        return log_total(self._log_failures_by_shape(t))

    def intensity(self, t: Array) -> Array:
        return np.exp(log_total(self._log_failures_by_shape(t) + np.log(self._all_shapes))) / t

    def risk(self, t: Array) -> Array:
        """Minus the logarithm of the chance of no failure."""
        fails = self.weights @ -np.expm1(-np.exp(self.each_log_failures(t)))
        return -np.log1p(-np.minimum(fails, 1.0))

    def each_log_failures(self, t: Array) -> Array:
        """The logarithm of each model's expected failures, along a leading axis."""
        return (self.log_levels + self.shapes * np.log(t / self.age).T[..., None]).T

    def each_time_alive(self, t: Array) -> Array:
        """Each model's survival function, integrated from 0."""
        log_failures = self.each_log_failures(t)
        failures = np.exp(log_failures)
        power = 1 / self.shapes[:, None]
        reached = gammainc(power, failures)
        log_mean_life = np.log(t) + gammaln(1 + power) - power * log_failures
        closed_form = np.exp(log_mean_life + np.log(reached))
        series = t * np.exp(-failures) / (1 - failures / (1 + power))
        return np.where((failures < _FEW_FAILURES) | (reached < _UNDERFLOW), series, closed_form)


def log_gamma_nodes(count: float) -> tuple[Array, Array]:
    """Even nodes in the log of a Gamma(count, 1) variable, and their unnormalised log-density."""
    step = min(0.3, 0.6 / np.sqrt(count))
    offsets = np.arange(-80, np.log1p(_MOST_EXCESS_FAILURES / count), step)
    log_density = count * (offsets - np.expm1(offsets))
    kept = (log_density > _LOG_NEGLIGIBLE) | (offsets > 0)
    return np.log(count) + offsets[kept], log_density[kept]


def _log_shapes(count: float) -> Array:
    """About four nodes to a posterior standard deviation, which is near 1 / sqrt(count)."""
    return np.arange(-9, 7, min(0.08, 0.25 / np.sqrt(count)))


def weak_posterior(likelihood: RecordLikelihood) -> tuple[PowerLaws, Array]:
    """The posterior under the weak priors, and each model's repair effect if one is fitted."""
    count = likelihood.count
    logits = np.arange(-12, 12, 0.25) if likelihood.effects else np.zeros(1)
    log_shapes, logits = (grid.ravel() for grid in np.meshgrid(_log_shapes(count), logits))
    terms = likelihood.terms(np.exp(log_shapes), {"repair": expit(logits)})
    log_expected = log_total(terms.log_expected)
    log_marginal = terms.observed - count * log_expected
    log_shape_prior = -((log_shapes / _LOG_SHAPE_SD) ** 2) / 2
    log_marginal += log_shape_prior + log_expit(logits) + log_expit(-logits)
    nodes, log_density = log_gamma_nodes(count)
    log_levels = nodes - log_expected[:, None]
    prior_level = np.log(likelihood.typical_age / likelihood.mean_gap)
    log_level_prior = -(((log_levels - prior_level) / _LOG_LEVEL_SD) ** 2) / 2
    log_weights = log_marginal[:, None] + log_density + log_level_prior
    log_scales = np.log(likelihood.typical_age) - log_levels / np.exp(log_shapes)[:, None]
    log_weights = np.where(np.abs(log_scales) < _LOG_FLOAT_RANGE, log_weights, -np.inf)
    posterior = PowerLaws(likelihood.typical_age, np.exp(log_shapes), log_levels, log_weights)
    return posterior, expit(logits)[posterior.rows]


def conjugate_posterior(
    likelihood: RecordLikelihood, count: float, log_product: float, log_last: float
) -> PowerLaws:
    """The posterior of c * t ** shape under the conjugate prior.

    That has the density (c * shape) ** count * product ** shape * exp(-c * last ** shape).
    """
    total = count + 1 + likelihood.count
    shapes = np.exp(_log_shapes(total))
    log_age = np.log(likelihood.typical_age)
    terms = likelihood.terms(shapes, {})
    # In terms of log(shape) and the logarithm of the level, c * age ** shape.
    log_prior = (count + 1) * (np.log(shapes) - shapes * log_age) + shapes * log_product
    log_rates = np.logaddexp(log_total(terms.log_expected), shapes * (log_last - log_age))
    log_marginal = log_prior + terms.observed - total * log_rates
    nodes, log_density = log_gamma_nodes(total)
    log_levels = nodes - log_rates[:, None]
    log_weights = log_marginal[:, None] + log_density
    return PowerLaws(likelihood.typical_age, shapes, log_levels, log_weights)
