"""The expected counts under age replacement, from the renewal equation.

Until something fails, a unit and its successors are replaced on a fixed calendar. Each failure
starts that calendar afresh. So the counts are those before the first failure, convolved with the
renewal measure of a new unit's.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxrel.models.dynamics.dynamics import Dynamics
from jaxrel.models.intensities.intensity import from_zero
from jaxrel.models.state import UnitState
from jaxrel.numerics.special import exprel

_PADDING = 4  # times the grid, in the transforms
_WRAPPED = 1e-10  # the share of the weight that wraps round them
_SAME_INSTANT = 1e-9  # of the horizon


class Succession(NamedTuple):
    """The replacements of one unit and its successors, while none of them fails."""

    due: Array
    interval: Array
    log_first: Array  # the log-chance that the unit lasts until it is due
    log_later: Array  # and that a successor lasts an interval

    @staticmethod
    def of(
        dynamics: Dynamics,
        unit: UnitState,
        successor: UnitState,
        due: Array,
        interval: Array,
        horizon: Array,
    ) -> "Succession":
        due = jnp.minimum(due, 2 * horizon)
        interval = jnp.minimum(interval, 2 * horizon)
        log_first = from_zero(lambda gap: dynamics.log_survival(unit, gap), due, horizon)
        return Succession(due, interval, log_first, dynamics.log_survival(successor, interval))

    def passed(self, times: Float[Array, " times"]) -> Float[Array, " times"]:
        """How many replacements fall before each time."""
        since_due = times - _SAME_INSTANT * times[-1] - self.due
        return jnp.maximum(jnp.ceil(since_due / self.interval), 0.0)

    def planned(self, times: Float[Array, " times"]) -> Float[Array, " times"]:
        """How many replacements are expected before each time and before any failure."""
        count = self.passed(times)
        lasts = jnp.exp(self.log_first)
        # A geometric series, in a form that holds as its ratio nears 1.
        return lasts * count * exprel(count * self.log_later) / exprel(self.log_later)

    def failed(
        self,
        dynamics: Dynamics,
        unit: UnitState,
        successor: UnitState,
        times: Float[Array, " times"],
    ) -> Array:
        """The chance of a failure by each time."""
        count = self.passed(times)
        gaps = jnp.where(count > 0, times - self.due - (count - 1) * self.interval, times)

        def log_survivals(state: UnitState) -> Array:
            log_survival = functools.partial(dynamics.log_survival, state)
            return jax.vmap(lambda gap: from_zero(log_survival, gap, times[-1]))(gaps)

        later = self.log_first + (count - 1) * self.log_later + log_survivals(successor)
        return -jnp.expm1(jnp.where(count > 0, later, log_survivals(unit)))


def after_failures(
    dynamics: Dynamics,
    successor: UnitState,
    interval: Array,
    first_failure: Float[Array, " grid"],
    grid: Float[Array, " grid"],
) -> Float[Array, "2 grid"]:
    """The failures by each time of an even grid, and the planned replacements that follow any.

    It is linear in the distribution of the `first_failure`, which may therefore be the sum of those
    of many units.
    """
    new = Succession.of(dynamics, successor, successor, interval, interval, grid[-1])
    cells = len(grid) - 1
    step = grid[1]
    size = _PADDING * cells
    damping = _WRAPPED ** (np.arange(cells + 1) / size)

    def transform(masses: Array) -> Array:
        return jnp.fft.rfft(masses * damping[: len(masses)], size)

    # A mass within a cell is shared between the cell's two ends, so that its mean stays in place.
    failing = jnp.diff(new.failed(dynamics, successor, successor, grid))
    lives = (jnp.append(failing, 0.0) + jnp.append(0.0, failing)) / 2
    count = new.passed(grid)
    reached = jnp.diff(new.planned(grid))
    middles = new.interval * (count[:-1] + 1 + count[1:]) / 2
    late = jnp.clip((middles - grid[:-1]) / step, 0.0, 1.0) * reached
    replacements = jnp.append(reached - late, 0.0) + jnp.append(0.0, late)

    failures = transform(jnp.diff(first_failure)) / (1 - transform(lives))
    transforms = jnp.stack([failures, failures * transform(replacements)])
    masses = jnp.fft.irfft(transforms, size)[:, :cells] / damping[:-1]
    # Rounding in the transforms must not put a replacement where none can be.
    possible = jnp.stack([grid[1:] > 0, grid[1:] > new.interval])
    counts = jnp.cumsum(jnp.where(possible, masses, 0.0), axis=1)
    return jnp.pad(counts, ((0, 0), (1, 0)))
