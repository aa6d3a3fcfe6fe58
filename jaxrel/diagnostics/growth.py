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
from jaxrel.fitting.fitting import fit
from jaxrel.models.intensities.families import PowerLaw
from jaxrel.numerics.quadrature import tanh_sinh


@dataclasses.dataclass(frozen=True, repr=False)
class Mtbf(Tabular):
    age: float
    estimate: float
    lower: float
    upper: float

    def table_columns(self) -> dict[str, Any]:
        return dict(vars(self))


@on_host
def unbiased_shape(events: Events) -> float:
    """Crow's unbiased estimate of the power law's shape, for systems watched from new: (n - 1) / Σ ln(end / t).

    >>> round(jr.unbiased_shape(jr.Events.from_times([1.0, 2.0, 4.0], end=8.0)), 4)
    0.4809
    """
    windows = watched_windows(events)
    require_failures(windows, 2, "The unbiased shape")
    if windows.start.any():
        raise InputError("The unbiased shape needs systems watched from new, with no gaps. Use `fit` instead.")
    spread = np.sum(np.log(windows.stop[windows.window] / windows.ages))
    if not spread > 0:
        raise InputError("The shape has no finite estimate: every failure falls at the end of its observation.")
    return float((len(windows.ages) - 1) / spread)


@on_host
def mtbf(
    events: Events, age: float | None = None, level: float = 0.95, *, unbiased: bool = False, exact: bool = False
) -> Mtbf:
    """The mean time between failures at `age` under the power law; by default at the greatest age seen.

    The bounds are Wald's, on the log scale; or if `exact`, Crow's, which hold at the end of a test from new. With
    `unbiased` the estimate uses `unbiased_shape`.

    >>> round(jr.mtbf(jr.Events.from_times([1.0, 2.0, 4.0], end=8.0), exact=True).estimate, 3)
    3.697
    """
    windows, result = watched_windows(events), fit(PowerLaw(), events)
    if not result.ok:
        raise InputError(f"The MTBF needs a power-law fit. {result.message}")
    age = float(windows.stop.max() if age is None else age)
    require("age", age, strict=True)
    shape, scale = float(result.model.shape), float(result.model.scale)
    slopes = np.array([1 / shape + np.log(age / scale), -shape / scale])
    ratio = np.exp(NormalDist().inv_cdf(tails(level)[1]) * np.sqrt(slopes @ np.asarray(result.covariance) @ slopes))
    if exact:
        bounds = _crow_factors(windows, events.n_failures, age, level) / float(result.model(age))
    shape = unbiased_shape(events) if unbiased else shape
    exposure = np.sum((windows.stop / age) ** shape - (windows.start / age) ** shape)
    estimate = float(age * exposure / (events.n_failures * shape))
    lower, upper = bounds if exact else (estimate / ratio, estimate * ratio)
    return Mtbf(age, estimate, float(lower), float(upper))


def _crow_factors(windows: Windows, failures: int, age: float, level: float) -> np.ndarray:
    """What the estimated MTBF is multiplied by to give its exact bounds (Crow, 1977 and 1982)."""
    from scipy import optimize, special

    by_failure = len(windows.ages) < failures
    if windows.start.any() or (windows.stop != age).any() or (by_failure and len(windows.stop) > 1):
        raise InputError(
            "Exact bounds hold at the end of the watch, for one system or for several watched alike from new."
        )
    require_failures(windows, 1 if by_failure else 2, "An exact bound")

    def timed(log_mean: float, most: int) -> float:
        """The chance of at most so many failures, given the statistic that is sufficient for the shape."""
        j, x = np.arange(1, most + 1), 2 * np.exp(log_mean / 2)
        logs = (2 * j - 1) * log_mean / 2 - special.gammaln(j) - special.gammaln(j + 1)
        return float(np.sum(np.exp(logs - x)) / special.i1e(x))

    def stopped(log_mean: float, _: int) -> float:
        """The chance that the product of two gamma variables, of shapes n - 1 and n, exceeds a number."""
        nodes, weights = tanh_sinh(201)
        return float(weights @ special.gammaincc(failures, np.exp(log_mean) / special.gammaincinv(failures - 1, nodes)))

    chance = stopped if by_failure else timed
    low, high = tails(level)
    roots = [
        optimize.brentq(lambda x, p=p, most=most: chance(x, most) - p, -60, 2 * np.log(failures) + 12)
        for p, most in ((low, failures), (high, failures - 1))
    ]
    return failures**2 * np.exp(-np.array(roots))
