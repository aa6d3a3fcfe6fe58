"""Minimal repair, with PM that renews or does nothing: a Poisson process in the log's own ages."""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln
from jaxtyping import Bool, Float, Int

from jaxrel.base.arrays import Real, is_concrete, padded_rows, shifted
from jaxrel.compute.trees import AnyArray, changed, take
from jaxrel.data.events import Events
from jaxrel.models.dynamics.dynamics import Dynamics, RowTerms, expected_between
from jaxrel.models.effects import Effect
from jaxrel.models.history import History, Stretches
from jaxrel.models.state import Wear


class Poisson(Dynamics):
    remembers = False
    has_causes = True

    @classmethod
    def suits(cls, effects: Sequence[Effect]) -> bool:
        return not effects

    def lay_out(
        self, events: Events, rows: History, first: Bool[Array, " rows"], by_row: bool
    ) -> History:
        if by_row or not is_concrete(rows) or rows.count is not None or rows.found is not None:
            return rows
        failures = _select(rows.failures, rows.failures.active)
        return changed(rows, failures=failures, exposure=_windows(rows.exposure, first))

    def failure_ages(self, history: History) -> Float[Array, " rows"]:
        return jnp.where(history.failures.active, history.failures.stop, history.safe_age)

    def row_terms(self, history: History, log_factor: Callable[[Stretches], Real]) -> RowTerms:
        expected = self.expected_by_row(history, log_factor)
        if history.count is not None:
            log_mean = jnp.log(jnp.where(history.count > 0, expected, 1.0))
            return RowTerms(history.count * log_mean - gammaln(history.count + 1), expected)
        ages = self.failure_ages(history)
        log_rates = self.intensity.log_intensity(ages) + log_factor(history.failures)
        observed = jnp.where(history.failures.active, log_rates, 0.0)
        if history.found is None:
            return RowTerms(observed, expected)
        # A unit that was found failed did not survive its stretch: that is all that is known.
        log_chance = jnp.log(-jnp.expm1(-jnp.where(history.found, expected, 1.0)))
        observed = jnp.where(history.found, log_chance, observed)
        return RowTerms(observed, jnp.where(history.found, 0.0, expected))

    def expected_by_row(
        self, history: History, log_factor: Callable[[Stretches], Real]
    ) -> Float[Array, " rows"]:
        rows = history.exposure
        return expected_between(self.intensity, history, log_factor, rows.start, rows.stop)

    def final_wear(
        self,
        history: History,
        log_factor: Callable[[Stretches], Real],
        closing: Int[Array, " systems"],
    ) -> tuple[Wear, Float[Array, "systems possibilities"]]:
        ages = jnp.asarray(history.exposure.stop)[closing, None]
        return Wear.at(ages), jnp.zeros((len(closing), 1))


def _select(stretches: Stretches, mask: Real) -> Stretches:
    rows = np.flatnonzero(mask)
    filled = np.pad(rows, (0, padded_rows(len(rows)) - len(rows)))
    return take(stretches, filled)._replace(active=np.arange(len(filled)) < len(rows))


def _windows(rows: Stretches, first: Bool[AnyArray, " rows"]) -> Stretches:
    """Join neighbouring watched stretches: the cumulative intensity cancels where they meet."""
    joined = rows.active & shifted(rows.active, False) & ~first
    for values in rows.terms.values():
        joined &= values == shifted(values, 0.0)
    closes = rows.active & ~np.append(joined[1:], False)
    return _select(rows, rows.active & ~joined)._replace(stop=_select(rows, closes).stop)
