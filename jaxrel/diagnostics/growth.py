"""The reliability-growth handbook's summaries of the power law."""

import dataclasses
from statistics import NormalDist
from typing import Any

import numpy as np

from jaxrel.base.arrays import require, tails
from jaxrel.base.display import Tabular
from jaxrel.base.errors import InputError
from jaxrel.compute.derivatives import on_host
from jaxrel.data.events import Events
from jaxrel.diagnostics.windows import Windows, require_failures, watched_windows
from jaxrel.fitting.estimate import Fit
from jaxrel.fitting.fitting import fit
from jaxrel.models.intensities.families import PowerLaw
from jaxrel.numerics.quadrature import tanh_sinh


@dataclasses.dataclass(frozen=True, repr=False)
class Mtbf(Tabular):
    """The mean time between failures at an age, with its confidence bounds."""

    age: float
    estimate: float
    lower: float
    upper: float

    def table_columns(self) -> dict[str, Any]:
        return dict(vars(self))


@on_host
def unbiased_shape(events: Events) -> float:
    """Crow's unbiased estimate of the power law's shape: (n - 1) / Σ ln(end / t).

    It needs systems watched from new.

    >>> round(jr.unbiased_shape(jr.Events.from_times([1.0, 2.0, 4.0], end=8.0)), 4)
    0.4809
    """
    windows = watched_windows(events)
    require_failures(windows, 2, "The unbiased shape")
    if windows.start.any():
        raise InputError(
            "The unbiased shape needs systems watched from new, with no gaps. Use `fit` instead."
        )
    spread = np.sum(np.log(windows.stop[windows.window] / windows.ages))
    if not spread > 0:
        raise InputError(
            "The shape has no finite estimate: every failure falls at the end of its observation."
        )
    return float((len(windows.ages) - 1) / spread)


@on_host
def mtbf(
    events: Events,
    age: float | None = None,
    level: float = 0.95,
    *,
    unbiased: bool = False,
    exact: bool = False,
) -> Mtbf:
    """The mean time between failures under the power law, at `age` or else the greatest age seen.

    The bounds are Wald's, on the log scale; or if `exact`, Crow's, which hold at the end of a test
    from new. With `unbiased` the estimate uses `unbiased_shape`.

    >>> round(jr.mtbf(jr.Events.from_times([1.0, 2.0, 4.0], end=8.0), exact=True).estimate, 3)
    3.697
    """
    windows = watched_windows(events)
    result = fit(PowerLaw(), events)
    if not result.ok:
        raise InputError(f"The MTBF needs a power-law fit. {result.message}")
    age = float(windows.stop.max() if age is None else age)
    require("age", age, strict=True)
    ratio = _wald_ratio(result, age, level)
    if exact:
        factors = _crow_factors(windows, events.n_failures, age, level)
        lower, upper = factors / float(result.model(age))
    shape = unbiased_shape(events) if unbiased else float(result.model.shape)
    exposure = np.sum((windows.stop / age) ** shape - (windows.start / age) ** shape)
    estimate = float(age * exposure / (events.n_failures * shape))
    if not exact:
        lower = estimate / ratio
        upper = estimate * ratio
    return Mtbf(age, estimate, float(lower), float(upper))


def _wald_ratio(result: Fit, age: float, level: float) -> np.floating:
    """The ratio of the MTBF's upper bound to its estimate, by the delta method on its logarithm."""
    shape = float(result.model.shape)
    scale = float(result.model.scale)
    slopes = np.array([1 / shape + np.log(age / scale), -shape / scale])
    stderr = np.sqrt(slopes @ np.asarray(result.covariance) @ slopes)
    return np.exp(NormalDist().inv_cdf(tails(level)[1]) * stderr)


def _crow_factors(windows: Windows, failures: int, age: float, level: float) -> np.ndarray:
    """What the estimated MTBF is multiplied by to give its exact bounds (Crow, 1977 and 1982)."""
    from scipy import optimize, special

    ends_at_failure = len(windows.ages) < failures
    watched_alike = not windows.start.any() and (windows.stop == age).all()
    if not watched_alike or (ends_at_failure and len(windows.stop) > 1):
        raise InputError(
            "Exact bounds hold at the end of the watch, "
            "for one system or for several watched alike from new."
        )
    require_failures(windows, 1 if ends_at_failure else 2, "An exact bound")

    def time_terminated(log_mean: float, most: int) -> float:
        """The chance of at most so many failures, given the shape's sufficient statistic."""
        j = np.arange(1, most + 1)
        x = 2 * np.exp(log_mean / 2)
        logs = (2 * j - 1) * log_mean / 2 - special.gammaln(j) - special.gammaln(j + 1)
        return float(np.sum(np.exp(logs - x)) / special.i1e(x))

    def failure_terminated(log_mean: float, _: int) -> float:
        """The chance that a product of gamma variables, of shapes n - 1 and n, exceeds the mean."""
        nodes, weights = tanh_sinh(201)
        quantiles = special.gammaincinv(failures - 1, nodes)
        return float(weights @ special.gammaincc(failures, np.exp(log_mean) / quantiles))

    chance = failure_terminated if ends_at_failure else time_terminated

    def log_mean_at(probability: float, most: int) -> float:
        highest = 2 * np.log(failures) + 12
        return optimize.brentq(lambda log_mean: chance(log_mean, most) - probability, -60, highest)

    low, high = tails(level)
    log_means = np.array([log_mean_at(low, failures), log_mean_at(high, failures - 1)])
    return failures**2 * np.exp(-log_means)
