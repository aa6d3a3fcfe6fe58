"""The reliability-growth handbook's summaries of the power law."""

import dataclasses
from statistics import NormalDist
from typing import Any

import numpy as np

from jaxrel.base.arrays import require, tails
from jaxrel.base.display import Tabular
from jaxrel.base.errors import InputError
from jaxrel.data.events import Events
from jaxrel.diagnostics.windows import require_failures, watched_windows
from jaxrel.inference.fitting import fit
from jaxrel.models.families import PowerLaw


@dataclasses.dataclass(frozen=True, repr=False)
class Mtbf(Tabular):
    age: float
    estimate: float
    lower: float
    upper: float

    def _columns(self) -> dict[str, Any]:
        return dict(vars(self))


def unbiased_shape(events: Events) -> float:
    """Crow's unbiased estimate of the power law's shape, for systems watched from new."""
    windows = watched_windows(events)
    require_failures(windows, 2, "The unbiased shape")
    if windows.start.any():
        raise InputError("The unbiased shape needs systems watched from new, with no gaps. Use `fit` instead.")
    spread = np.sum(np.log(windows.stop[windows.window] / windows.ages))
    if not spread > 0:
        raise InputError("The shape has no finite estimate: every failure falls at the end of its observation.")
    return float((len(windows.ages) - 1) / spread)


def mtbf(events: Events, age: float | None = None, level: float = 0.95, *, unbiased: bool = False) -> Mtbf:
    """The mean time between failures at `age` under the power law; by default at the greatest age seen.

    The bounds are Wald's, on the log scale. With `unbiased` the estimate uses `unbiased_shape`.
    """
    windows, result = watched_windows(events), fit(PowerLaw(), events)
    if not result.ok:
        raise InputError(f"The MTBF needs a power-law fit. {result.message}")
    age = float(windows.stop.max() if age is None else age)
    require("age", age, strict=True)
    shape, scale = float(result.model.shape), float(result.model.scale)
    slopes = np.array([1 / shape + np.log(age / scale), -shape / scale])
    ratio = np.exp(NormalDist().inv_cdf(tails(level)[1]) * np.sqrt(slopes @ np.asarray(result.covariance) @ slopes))
    shape = unbiased_shape(events) if unbiased else shape
    exposure = np.sum((windows.stop / age) ** shape - (windows.start / age) ** shape)
    estimate = float(age * exposure / (events.n_failures * shape))
    return Mtbf(age, estimate, float(estimate / ratio), float(estimate * ratio))
