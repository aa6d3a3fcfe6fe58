"""Brown-Proschan repair as a hidden Markov chain, whose state is the rows since a renewal."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxrel.base.arrays import Real
from jaxrel.compute.loops import scan_in_one_kernel
from jaxrel.compute.trees import take
from jaxrel.models.history import History, Stretches, age_after_tie
from jaxrel.models.intensities.intensity import Intensity, from_zero
from jaxrel.models.links import Link
from jaxrel.numerics.special import LOG_ZERO, logsumexp

# Above so many cells of (row, state), the filter works in blocks that it recomputes for
# derivatives, and skips those that are only padding.
_CELLS_AT_ONCE = 2**15
_ROWS_A_BLOCK = 64


class Terms(NamedTuple):
    """The complete-data log-likelihood."""

    stretch: Float[Array, "rows states"]  # of the stretch and its failure
    perfect: Float[Array, "rows states_or_1"]  # of a perfect repair after it
    minimal: Float[Array, "rows states_or_1"]


class Filtered(NamedTuple):
    evidence: Float[Array, " rows"]  # the log-likelihood of each row, given those before it
    log_chances: Float[Array, "rows states"]  # given the rows so far


class Scorer(NamedTuple):
    """One model on one log."""

    intensity: Intensity
    link: Link
    history: History
    log_factor: Callable[[Stretches], Real]

    def state_ages(self, rows: Int[Array, " rows"]) -> Float[Array, "rows states"]:
        """The age at each row's end, by state; 0 for states from before the unit was new."""
        stretches = self.history.exposure
        lag = np.arange(self.history.width)
        origin = jnp.asarray(stretches.start)[jnp.maximum(rows[:, None] - lag, 0)]
        possible = lag <= jnp.asarray(self.history.required_chain.position)[rows][:, None]
        return jnp.where(possible, jnp.asarray(stretches.stop)[rows][:, None] - origin, 0.0)

    def terms(self, rows: Int[Array, " rows"] | None = None) -> Terms:
        """The terms of some consecutive rows, or of all."""
        history = self.history
        parts = (history.exposure, history.failures.active, history.required_chain)
        if rows is None:
            rows = jnp.arange(len(history.exposure.stop))
        else:
            parts = take(jax.tree.map(jnp.asarray, parts), rows)
        stretch, failed, chain = jax.tree.map(lambda leaf: leaf[:, None], parts)
        ages = self.state_ages(jnp.concatenate([jnp.maximum(rows[:1] - 1, 0), rows]))
        # A stretch begins at the age at which the row before ended, one state earlier. The ages are
        # padded and not their cumulative, which XLA would then fail to vectorise.
        after_zero = jnp.pad(ages, ((0, 0), (1, 0)))
        cumulative = from_zero(self.intensity.cumulative, after_zero, history.safe_age)
        at_start = jnp.where(chain.position > 0, cumulative[:-1, :-1], 0.0)
        expected = cumulative[1:, 1:] - at_start
        age = age_after_tie(ages[1:], stretch.stop, chain.tie_delay)
        age = jnp.where(age > 0, age, history.safe_age)
        log_factor = self.log_factor(stretch)
        value = jnp.where(failed, self.intensity.log_intensity(age) + log_factor, 0.0)
        value -= jnp.where(stretch.active, jnp.exp(log_factor) * expected, 0.0)
        possible = np.arange(history.width) <= chain.position
        value = jnp.where(possible, jnp.maximum(value, LOG_ZERO), 0.0)

        covariates = [chain.link.get(name, age) for name in self.link._names]
        perfect, minimal = self.link._log_probabilities(*covariates)
        if chain.repair is not None:
            perfect = jnp.where(chain.repair == 0, LOG_ZERO, perfect)
            minimal = jnp.where(chain.repair == 1, LOG_ZERO, minimal)
        return Terms(value, jnp.where(failed, perfect, LOG_ZERO), jnp.where(failed, minimal, 0.0))

    def run(self, tilt: Real = 0.0) -> Filtered:
        """The forward filter over the log. `tilt` is added to each row's log-chance of renewal."""
        new = jnp.asarray(self.history.required_chain.position == 0)
        size = len(new)
        width = self.history.width
        tilt = jnp.broadcast_to(tilt, size)

        def block(state: Array | None, rows: Array | None) -> tuple[Array, Filtered]:
            terms = self.terms(rows)
            chosen = slice(None) if rows is None else rows
            tilted = terms._replace(perfect=terms.perfect + tilt[chosen, None])
            return forward(tilted, new[chosen], state)

        if size * width <= _CELLS_AT_ONCE:
            return block(None, None)[1]

        def skipped(state: Array, rows: Array) -> tuple[Array, Filtered]:
            return state, Filtered(jnp.zeros(len(rows)), jnp.zeros((len(rows), width)))

        def unless_padding(state: Array, rows: Array) -> tuple[Array, Filtered]:
            return jax.lax.cond(rows[0] <= last_real_row, block, skipped, state, rows)

        last_real_row = jnp.max(jnp.where(self.history.exposure.active | ~new, np.arange(size), 0))
        length = max(n for n in range(1, _ROWS_A_BLOCK + 1) if size % n == 0)
        blocks = np.arange(size).reshape(-1, length)
        filtered = jax.lax.scan(jax.checkpoint(unless_padding), jnp.zeros(width), blocks)[1]
        return Filtered(filtered.evidence.ravel(), filtered.log_chances.reshape(size, width))

    def perfect_probabilities(self) -> Float[Array, " rows"]:
        """The chance that each row's repair was perfect, given the whole history.

        This is the backward smoother: the reverse pass of the forward filter.
        """
        no_tilt = jnp.zeros(len(self.history.exposure.stop))
        return jax.grad(lambda tilt: jnp.sum(self.run(tilt).evidence))(no_tilt)


def forward(
    terms: Terms, new: Bool[Array, " rows"], state: Array | None = None
) -> tuple[Array, Filtered]:
    """Filter some rows from a `state`, and return the next one too."""
    fresh = jnp.where(np.arange(terms.stretch.shape[1]) == 0, 0.0, LOG_ZERO)

    def step(state: Array, row: tuple[Terms, Array]) -> tuple[Array, Filtered]:
        terms, new = row
        joint = jnp.where(new, fresh, state) + terms.stretch
        evidence = logsumexp(joint)
        filtered = joint - evidence
        renewed = terms.perfect
        if len(renewed) > 1:
            renewed = logsumexp(filtered + terms.perfect)[None]
        not_renewed = (filtered + terms.minimal)[:-1]
        return jnp.concatenate([renewed, not_renewed]), Filtered(evidence, filtered)

    return scan_in_one_kernel(step, fresh if state is None else state, (terms, new))
