"""Each model's expected failures as a table, so that a costly count is worked out only once."""

import numpy as np
from jax import Array
from jaxtyping import Float

from jaxrel.base.arrays import Real
from jaxrel.compute.driving import xp
from jaxrel.compute.trees import AnyArray
from jaxrel.models.dynamics.questions import GRID_FRACTIONS, GRID_POINTS
from jaxrel.models.intensities.flexible import Tabulated
from jaxrel.numerics.interpolation import rising_slopes
from jaxrel.numerics.special import exprel

_SOLUTIONS = 7
_STEEPEST = 60.0
_STEADY = 1e-3  # a power this near 1 is a steady rate, blurred by the error of the solution
_LOG_LIMIT = 300.0  # counts are held within exp(±this), so that sums of them stay finite


def table_ends(low: Real, high: Real) -> Float[AnyArray, " solutions"]:
    """The ages to which a model is solved. Each solution gives the `GRID_FRACTIONS` of its age."""
    return low * (high / low) ** np.linspace(0, 1, _SOLUTIONS)


def table_ages(low: Real, high: Real) -> Float[Array, " knots"]:
    return (table_ends(low, high)[:, None] * GRID_FRACTIONS).ravel()


def tabulated(
    ages: Float[Array, " knots"],
    counts: Float[Array, "models knots"],
    kind: type[Tabulated] = Tabulated,
) -> Tabulated:
    """A stack of intensities, whose cumulatives take these values."""
    limit = min(_LOG_LIMIT, 0.4 * np.log(float(xp.finfo(xp.result_type(float)).max)))
    log_ages = xp.log(ages)
    too_many = ~(counts < np.exp(limit))
    logs = xp.log(xp.where(too_many, np.exp(limit), xp.maximum(counts, np.exp(-limit))))
    # Beyond the limit a count goes on rising, or it would pass for one that had stopped.
    logs += xp.where(too_many, 2 * (log_ages - log_ages[0]), 0.0)
    power, slope = _ending(xp.exp(logs[:, -len(GRID_POINTS) :] - logs[:, -1:]))
    slopes = xp.column_stack([rising_slopes(log_ages, logs)[:, :-1], slope])
    return kind(xp.broadcast_to(log_ages, logs.shape), logs, slopes, power)


def _ending(shares: Float[Array, "models fractions"]) -> tuple[Array, Array]:
    """The power of age that the last counts follow, up to a constant; and their final log slope."""
    at = dict(zip(GRID_POINTS, shares.T, strict=True))
    early = xp.maximum(at[8] - at[6], 1e-30)
    late = xp.maximum(at[16] - at[12], 1e-30)
    power = xp.clip(xp.log2(late / early), -_STEEPEST, _STEEPEST)
    power = xp.where(xp.abs(power - 1) < _STEADY, 1.0, power)
    return power, late / (np.log(4 / 3) * exprel(-np.log(4 / 3) * power))
