"""Whether a model fits: time-rescaled residuals, and the Cramér-von Mises test."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxrel.base.arrays import require_count, shifted
from jaxrel.base.display import Tabular
from jaxrel.base.errors import InputError
from jaxrel.beliefs.belief import AnyBelief, Belief
from jaxrel.beliefs.curves import rates_and_counts
from jaxrel.beliefs.laplace import Laplace
from jaxrel.compute.batching import map_all
from jaxrel.compute.compiling import compiled, small_work
from jaxrel.compute.derivatives import on_host
from jaxrel.compute.threads import in_threads
from jaxrel.compute.trees import changed
from jaxrel.data.events import Events
from jaxrel.diagnostics.significance import Significance
from jaxrel.diagnostics.windows import require_failures, watched_windows
from jaxrel.fitting.fitting import fit, fit_history
from jaxrel.models.binding import bind, require_single_times
from jaxrel.models.blocks import blocks_of, is_large
from jaxrel.models.history import History, Stretches
from jaxrel.models.intensities.families import PowerLaw
from jaxrel.models.likelihood import expected_by_row
from jaxrel.models.parameters import Model, free_slots
from jaxrel.models.process import Process, as_process
from jaxrel.models.state import Wear
from jaxrel.numerics.special import logrel
from jaxrel.prediction.outlook import Bound, bind_belief
from jaxrel.tables.log import Kind

_PIECES = 16
_MOST_ROWS_IN_PIECES = 100_000


@dataclasses.dataclass(frozen=True, repr=False)
class Residuals(Tabular):
    """The failures expected between one failure and the next. Under the right model they are unit exponentials.

    Each system's last one runs to the end of its observation, and is `censored`.
    """

    system: np.ndarray
    time: np.ndarray
    values: np.ndarray
    censored: np.ndarray

    def table_columns(self) -> dict[str, Any]:
        return dict(vars(self))


def _predicted(process: Process, history: History) -> Float[Array, " rows"]:
    """The failures expected in each row's stretch, given only what came before it: of the frailty too."""
    rows, spent = history.exposure, expected_by_row(process, history)
    if process.frailty is None:
        return spent

    def earlier(values: Array) -> Array:
        before = jnp.cumsum(values) - values
        return before - jax.lax.cummax(jnp.where(rows.system != shifted(rows.system, -1), before, 0))

    variance = process.frailty.variance
    spent /= 1 + variance * earlier(spent)
    return (1 + variance * earlier(history.observed)) * spent * logrel(variance * spent)


def _piece_shares(process: Process, history: History, pieces: int) -> Float[Array, "rows pieces"]:
    """How each row's expected failures spread over equal pieces of its stretch."""
    rows = history.exposure
    wear, log_chances = process.dynamics.final_wear(history, process.log_factor, jnp.arange(len(rows.stop)))
    likeliest = jnp.argmax(log_chances, axis=1)
    wear = jax.tree.map(lambda leaf: jnp.asarray(leaf)[np.arange(len(likeliest)), likeliest], wear)

    def of_row(at_end: Wear, length: Array) -> Array:
        spent = jnp.diff(process.dynamics.hazard(at_end.aged(-length), length * np.linspace(0, 1, pieces + 1)))
        return jnp.where(jnp.sum(spent) > 0, spent / jnp.sum(spent), 1 / pieces)

    return jax.vmap(of_row)(wear, rows.stop - rows.start)


@compiled
def _predicted_under(belief: Belief, history: History, pieces: int) -> Float[Array, "rows pieces"]:
    totals = belief.coarsened().expect(lambda model: _predicted(as_process(model), history))
    if belief.typical_model() is None:
        return totals[:, None]
    return totals[:, None] * _piece_shares(as_process(belief.typical_model()), history, pieces)


def _predicted_by_curves(belief: Laplace, rows: Stretches, pieces: int) -> Float[np.ndarray, "rows pieces"]:
    """For a Poisson process of like units, the cumulative intensity says it all."""
    edges = rows.start[:, None] + (rows.stop - rows.start)[:, None] * np.linspace(0, 1, pieces + 1)
    nodes, mode = belief.few_nodes, jax.tree.map(lambda leaf: np.asarray(leaf)[None], belief.mode)
    at_ends = np.asarray(nodes.weights) @ rates_and_counts(nodes.models, np.append(rows.start, rows.stop))[1]
    totals = np.where(rows.active, np.diff(at_ends.reshape(2, -1), axis=0)[0], 0.0)
    spent = np.diff(rates_and_counts(mode, edges.ravel())[1].reshape(edges.shape))
    with np.errstate(all="ignore"):
        shares = np.nan_to_num(spent / spent.sum(axis=1, keepdims=True), nan=1 / pieces)
    return totals[:, None] * shares


def _predicted_under_part(part: Bound) -> Float[np.ndarray, "rows pieces"]:
    rows = len(part.history.exposure.stop)
    pieces = _PIECES if rows <= _MOST_ROWS_IN_PIECES else 2
    process = as_process(part.belief.example_model())
    alike = process.frailty is None and not process.coefficients
    if alike and not part.dynamics.remembers and isinstance(part.belief, Laplace):
        return _predicted_by_curves(part.belief, part.history.exposure, pieces)
    with small_work(not is_large(part.history)):
        blocks = [(_predicted_under(part.belief, block, pieces), own) for block, own in blocks_of(part.history)]
    predicted = np.concatenate([np.asarray(values)[: own.stop - own.start] for values, own in blocks])
    return np.pad(predicted, ((0, rows - len(predicted)), (0, 0)))


def predicted_in_pieces(belief: AnyBelief, events: Events) -> Float[np.ndarray, "rows pieces"]:
    """The failures expected of one unit in equal pieces of each row's stretch, given only what came before it."""
    parts = bind_belief(belief, events)
    each = in_threads(_predicted_under_part, parts)
    terms = [float(part.share) * rows for part, rows in zip(parts, each, strict=True) if part.share > 0]
    return np.sum(terms, axis=0)


@on_host
def residuals(belief: AnyBelief, events: Events) -> Residuals:
    """The time-rescaled gaps between failures, under a fit or any other belief.

    >>> jr.residuals(jr.Constant(2.0), jr.Events.from_times([1.0, 3.0])).values.tolist()
    [2.0, 4.0]
    """
    if events.count is not None:
        raise InputError("Residuals need the time of each failure, but the log holds grouped counts.")
    require_single_times(events, "A residual")
    failed = np.asarray(events.kind == Kind.FAILURE)
    ends = np.union1d(np.flatnonzero(failed), events.closing_rows())
    values = np.diff(np.cumsum(predicted_in_pieces(belief, events).sum(axis=1))[ends], prepend=0.0)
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


@on_host
def cramer_von_mises(key: PRNGKeyArray, model: Model, events: Events, *, replicates: int = 999) -> Significance:
    """Test whether a minimal-repair model fits. The p-value is from a bootstrap that refits every replicate.

    For `PowerLaw()` on systems watched from new, the statistic is MIL-HDBK-189's, with the unbiased shape.

    >>> log = jr.Events.from_times([2.0, 3.0, 5.0, 7.0, 9.0], end=10.0)
    >>> jr.cramer_von_mises(jax.random.key(0), jr.PowerLaw(), log, replicates=99).p_value > 0.05
    True
    """
    require_count("replicates", replicates)
    if as_process(model).dynamics.remembers:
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
