"""Whether a model fits: time-rescaled residuals, and the Cramér-von Mises test."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxrel.base.arrays import require_count
from jaxrel.base.display import Tabular
from jaxrel.base.errors import InputError
from jaxrel.data.events import Events, shifted
from jaxrel.diagnostics.significance import Significance
from jaxrel.diagnostics.windows import require_failures, watched_windows
from jaxrel.inference.belief import Belief
from jaxrel.inference.fitting import fit, fit_history
from jaxrel.inference.outlook import bind_belief
from jaxrel.models.binding import bind
from jaxrel.models.families import PowerLaw
from jaxrel.models.hidden import complete_terms, run_filter
from jaxrel.models.history import History
from jaxrel.models.likelihood import compensator
from jaxrel.models.parameters import changed, free_slots
from jaxrel.models.process import as_process
from jaxrel.models.virtual_age import effective_ages
from jaxrel.numerics.batching import map_all
from jaxrel.numerics.special import logrel
from jaxrel.numerics.trees import compiled


@dataclasses.dataclass(frozen=True, repr=False)
class Residuals(Tabular):
    """The failures expected between one failure and the next. Under the right model they are unit exponentials.

    Each system's last one runs to the end of its observation, and is `censored`.
    """

    system: np.ndarray
    time: np.ndarray
    values: np.ndarray
    censored: np.ndarray

    def _columns(self) -> dict[str, Any]:
        return dict(vars(self))


@compiled
def expected_by_row(belief: Belief, history: History) -> Array:
    """The failures expected in each row's stretch, given only what came before it."""
    rows = history.exposure

    def earlier(values: Array) -> Array:
        before = jnp.cumsum(values) - values
        return before - jax.lax.cummax(jnp.where(rows.system != shifted(rows.system, -1), before, 0))

    def expected(model: Any) -> Array:
        process = as_process(model)
        if process._hidden:
            quiet = changed(history, failures=rows._replace(active=jnp.zeros_like(rows.active)))
            before = jax.nn.log_softmax(run_filter(process, history)[1] - complete_terms(process, history).stretch)
            return -jax.nn.logsumexp(before + complete_terms(process, quiet).stretch, axis=1)
        spent = compensator(process, history, effective_ages(process, history))
        if process.frailty is None:
            return spent
        variance = process.frailty.variance
        spent /= 1 + variance * earlier(spent)
        return (1 + variance * earlier(1.0 * history.failures.active)) * spent * logrel(variance * spent)

    return belief.expect(expected)


def residuals(belief: Any, events: Events) -> Residuals:
    """The time-rescaled gaps between failures, under a fit or any other belief."""
    belief, _, history = bind_belief(belief, events)
    if history.count is not None:
        raise InputError("Residuals need the time of each failure, but the log holds grouped counts.")
    failed = np.asarray(history.failures.active)
    ends = np.union1d(np.flatnonzero(failed), events._closing_rows())
    values = np.diff(np.cumsum(np.asarray(expected_by_row(belief, history)))[ends], prepend=0.0)
    kept = failed[ends] | (values > 0)
    ends = ends[kept]
    return Residuals(np.array(events.systems)[events.system[ends]], events.time[ends], values[kept], ~failed[ends])


class _Bootstrap(eqx.Module):
    model: Any
    fitted: Any
    history: History
    rows: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    handbook: bool = eqx.field(static=True)

    def statistic(self, ages: Array) -> Array:
        size = len(ages)
        if self.handbook:
            shares = (ages / self.stop) ** ((size - 1) / jnp.sum(jnp.log(self.stop / ages)))
        else:
            failures = self.history.failures._replace(
                stop=jnp.asarray(self.history.failures.stop).at[self.rows].set(ages)
            )
            refitted = fit_history(self.model, changed(self.history, failures=failures)).model
            low, at, high = (as_process(refitted).intensity.cumulative(t) for t in (self.start, ages, self.stop))
            shares = (at - low) / (high - low)
        return 1 / (12 * size) + jnp.sum((jnp.sort(shares) - (np.arange(size) + 0.5) / size) ** 2)

    def __call__(self, task: tuple[PRNGKeyArray, Array]) -> Array:
        """The statistic of the log itself, or of one whose failures are drawn afresh within their windows."""
        key, observed = task
        low, high = self.fitted.cumulative(self.start), self.fitted.cumulative(self.stop)
        ages = self.fitted.inverse(low + (high - low) * jax.random.uniform(key, self.rows.shape, minval=1e-12))
        return self.statistic(jnp.where(observed, jnp.asarray(self.history.failures.stop)[self.rows], ages))


def cramer_von_mises(key: PRNGKeyArray, model: Any, events: Events, *, replicates: int = 999) -> Significance:
    """Test whether a minimal-repair model fits. The p-value is from a bootstrap that refits every replicate.

    For `PowerLaw()` on systems watched from new, the statistic is MIL-HDBK-189's, with the unbiased shape.
    """
    require_count("replicates", replicates)
    if not as_process(model)._poisson:
        raise InputError("The Cramér-von Mises test needs minimal repair. For other models look at `residuals`.")
    windows = watched_windows(events)
    require_failures(windows, 2, "The Cramér-von Mises test")
    if not (result := fit(model, events)).ok:
        raise InputError(f"The test needs a fit. {result.message}")
    model, history = bind(model, events, by_row=True)
    start, stop = (history.failures.stop[windows.rows] - windows.ages + ends[windows.window] for ends in windows[:2])
    handbook = isinstance(model, PowerLaw) and len(free_slots(model)) == 2 and not start.any()
    run = _Bootstrap(model, as_process(result.model).intensity, history, windows.rows, start, stop, handbook)
    tasks = (jax.random.split(key, replicates + 1), np.arange(replicates + 1) == 0)
    statistics = map_all(run, tasks, longest=250, uneven=not handbook)
    p_value = float(np.mean(~(statistics < statistics[0])))
    return Significance("Cramér-von Mises", float(statistics[0]), p_value, "the model does not fit")
