"""Whether a model fits: time-rescaled residuals, and the Cramér-von Mises test."""

import dataclasses
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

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
from jaxrel.models.intensities.intensity import Intensity
from jaxrel.models.likelihood import expected_by_row
from jaxrel.models.parameters import Model, free_slots
from jaxrel.models.process import Process, as_process
from jaxrel.models.state import Wear
from jaxrel.numerics.special import logrel
from jaxrel.prediction.outlook import BoundBelief, bind_belief
from jaxrel.tables.log import Kind

_PIECES = 16
_AGES_AT_ONCE = 4096
_MOST_ROWS_IN_PIECES = 100_000


@dataclasses.dataclass(frozen=True, repr=False)
class Residuals(Tabular):
    """The failures expected between one failure and the next.

    Under the right model they are unit exponentials. Each system's last one runs to the end of its
    observation, and is `censored`.
    """

    system: np.ndarray
    time: np.ndarray
    values: np.ndarray
    censored: np.ndarray

    def table_columns(self) -> dict[str, Any]:
        return dict(vars(self))


def _predicted(process: Process, history: History) -> Float[Array, " rows"]:
    """The failures expected in each row's stretch. Only its past counts, for the frailty too."""
    expected = expected_by_row(process, history)
    if process.frailty is None:
        return expected
    system = history.exposure.system

    def earlier(values: Array) -> Array:
        """The sum over the same system's earlier rows."""
        before = jnp.cumsum(values) - values
        return before - jax.lax.cummax(jnp.where(system != shifted(system, -1), before, 0))

    variance = process.frailty.variance
    expected /= 1 + variance * earlier(expected)
    return (1 + variance * earlier(history.observed)) * expected * logrel(variance * expected)


def _piece_shares(process: Process, history: History, pieces: int) -> Float[Array, "rows pieces"]:
    """How each row's expected failures spread over equal pieces of its stretch."""
    rows = history.exposure
    dynamics = process.dynamics
    index = np.arange(len(rows.stop))
    wear, log_chances = dynamics.final_wear(history, process.log_factor, jnp.arange(len(index)))
    likeliest = jnp.argmax(log_chances, axis=1)
    wear = jax.tree.map(lambda leaf: jnp.asarray(leaf)[index, likeliest], wear)

    def of_row(at_end: Wear, length: Array) -> Array:
        edges = length * np.linspace(0, 1, pieces + 1)
        expected = jnp.diff(dynamics.hazard(at_end.aged(-length), edges))
        return jnp.where(jnp.sum(expected) > 0, expected / jnp.sum(expected), 1 / pieces)

    return jax.vmap(of_row)(wear, rows.stop - rows.start)


@compiled
def _predicted_under(belief: Belief, history: History, pieces: int) -> Float[Array, "rows pieces"]:
    totals = belief.expect_coarsely(lambda model: _predicted(as_process(model), history))
    if belief.typical_model() is None:
        return totals[:, None]
    return totals[:, None] * _piece_shares(as_process(belief.typical_model()), history, pieces)


def _predicted_by_curves(
    belief: Laplace, rows: Stretches, pieces: int
) -> Float[np.ndarray, "rows pieces"]:
    """The prediction for a Poisson process of like units, from its cumulative intensity alone."""
    nodes = belief.few_nodes
    # Most stretches start where another stops.
    ages, places = np.unique(np.append(rows.start, rows.stop), return_inverse=True)
    chunks = np.array_split(ages, math.ceil(len(ages) / _AGES_AT_ONCE))
    means = [np.asarray(nodes.weights) @ rates_and_counts(nodes.models, each)[1] for each in chunks]
    at_start, at_stop = np.concatenate(means)[places].reshape(2, -1)
    totals = np.where(rows.active, at_stop - at_start, 0.0)

    mode = jax.tree.map(lambda leaf: np.asarray(leaf)[None], belief.mode)
    edges = piece_edges(rows.start, rows.stop, pieces)
    _, at_edges = rates_and_counts(mode, edges.ravel())
    expected = np.diff(at_edges.reshape(edges.shape))
    with np.errstate(all="ignore"):
        shares = np.nan_to_num(expected / expected.sum(axis=1, keepdims=True), nan=1 / pieces)
    return totals[:, None] * shares


def piece_edges(
    start: Float[np.ndarray, " rows"], stop: Float[np.ndarray, " rows"], pieces: int
) -> Float[np.ndarray, "rows edges"]:
    """The ages that cut each stretch into equal pieces."""
    return start[:, None] + (stop - start)[:, None] * np.linspace(0, 1, pieces + 1)


def _predicted_under_part(part: BoundBelief) -> Float[np.ndarray, "rows pieces"]:
    rows = len(part.history.exposure.stop)
    pieces = _PIECES if rows <= _MOST_ROWS_IN_PIECES else 2
    process = as_process(part.belief.example_model())
    alike = process.frailty is None and not process.coefficients
    if alike and not part.dynamics.remembers and isinstance(part.belief, Laplace):
        return _predicted_by_curves(part.belief, part.history.exposure, pieces)
    blocks = blocks_of(part.history)
    with small_work(not is_large(part.history)):
        padded = [_predicted_under(part.belief, block.history, pieces) for block in blocks]
    unpadded = [
        np.asarray(values)[: block.rows.stop - block.rows.start]
        for values, block in zip(padded, blocks, strict=True)
    ]
    predicted = np.concatenate(unpadded)
    return np.pad(predicted, ((0, rows - len(predicted)), (0, 0)))


def predicted_in_pieces(belief: AnyBelief, events: Events) -> Float[np.ndarray, "rows pieces"]:
    """The failures expected of one unit in equal pieces of each row's stretch, given its past."""
    parts = bind_belief(belief, events)
    predictions = zip(parts, in_threads(_predicted_under_part, parts), strict=True)
    terms = [float(part.share) * predicted for part, predicted in predictions if part.share > 0]
    return np.sum(terms, axis=0)


@on_host
def residuals(belief: AnyBelief, events: Events) -> Residuals:
    """The time-rescaled gaps between failures, under a fit or any other belief.

    >>> jr.residuals(jr.Constant(2.0), jr.Events.from_times([1.0, 3.0])).values.tolist()
    [2.0, 4.0]
    """
    if events.count is not None:
        raise InputError(
            "Residuals need the time of each failure, but the log holds grouped counts."
        )
    require_single_times(events, "A residual")
    failed = np.asarray(events.kind == Kind.FAILURE)
    ends = np.union1d(np.flatnonzero(failed), events.closing_rows())
    expected = predicted_in_pieces(belief, events).sum(axis=1)
    values = np.diff(np.cumsum(expected)[ends], prepend=0.0)
    kept = failed[ends] | (values > 0)
    ends = ends[kept]
    systems = np.array(events.systems)[events.system[ends]]
    return Residuals(systems, events.time[ends], values[kept], ~failed[ends])


class _Bootstrap(eqx.Module):
    """The Cramér-von Mises statistic of a log, and of replicates of it."""

    model: Model
    fitted: Intensity
    history: History
    rows: Int[np.ndarray, " failures"]
    start: Float[np.ndarray, " failures"]  # of the window that holds each
    stop: Float[np.ndarray, " failures"]
    handbook: bool = eqx.field(static=True)  # whether the statistic is MIL-HDBK-189's

    def _uniforms(self, ages: Float[Array, " failures"]) -> Float[Array, " failures"]:
        """Each age as a share of the failures expected in its window, by a fit to these ages."""
        if self.handbook:
            unbiased_shape = (len(ages) - 1) / jnp.sum(jnp.log(self.stop / ages))
            return (ages / self.stop) ** unbiased_shape
        stop = jnp.asarray(self.history.failures.stop).at[self.rows].set(ages)
        history = changed(self.history, failures=self.history.failures._replace(stop=stop))
        refitted = as_process(fit_history(self.model, history).model).intensity
        low, at_ages, high = (refitted.cumulative(t) for t in (self.start, ages, self.stop))
        return (at_ages - low) / (high - low)

    def statistic(self, ages: Float[Array, " failures"]) -> Float[Array, ""]:
        size = len(ages)
        midpoints = (np.arange(size) + 0.5) / size
        return 1 / (12 * size) + jnp.sum((jnp.sort(self._uniforms(ages)) - midpoints) ** 2)

    def __call__(self, task: tuple[PRNGKeyArray, Array]) -> Array:
        """The statistic of the log itself, or with its failures redrawn within their windows."""
        key, is_observed = task
        low = self.fitted.cumulative(self.start)
        high = self.fitted.cumulative(self.stop)
        uniforms = jax.random.uniform(key, self.rows.shape, minval=1e-12)
        drawn = self.fitted.inverse(low + (high - low) * uniforms)
        observed = jnp.asarray(self.history.failures.stop)[self.rows]
        return self.statistic(jnp.where(is_observed, observed, drawn))


@on_host
def cramer_von_mises(
    key: PRNGKeyArray, model: Model, events: Events, *, replicates: int = 999
) -> Significance:
    """Test whether a minimal-repair model fits, by a bootstrap that refits every replicate.

    For `PowerLaw()` on systems watched from new, the statistic is MIL-HDBK-189's, with the unbiased
    shape.

    >>> log = jr.Events.from_times([2.0, 3.0, 5.0, 7.0, 9.0], end=10.0)
    >>> jr.cramer_von_mises(jax.random.key(0), jr.PowerLaw(), log, replicates=99).p_value > 0.05
    True
    """
    require_count("replicates", replicates)
    if as_process(model).dynamics.remembers:
        raise InputError(
            "The Cramér-von Mises test needs minimal repair. For other models look at `residuals`."
        )
    windows = watched_windows(events)
    require_failures(windows, 2, "The Cramér-von Mises test")
    result = fit(model, events)
    if not result.ok:
        raise InputError(f"The test needs a fit. {result.message}")
    model, history = bind(model, events, by_row=True)
    # The windows count age from any PM, but the model's PM may not renew the unit.
    offset = history.failures.stop[windows.rows] - windows.ages
    start = offset + windows.start[windows.window]
    stop = offset + windows.stop[windows.window]
    handbook = isinstance(model, PowerLaw) and len(free_slots(model)) == 2 and not start.any()
    fitted = as_process(result.model).intensity
    bootstrap = _Bootstrap(model, fitted, history, windows.rows, start, stop, handbook)
    keys = jax.random.split(key, replicates + 1)
    is_observed = np.arange(replicates + 1) == 0
    statistics = map_all(bootstrap, (keys, is_observed), longest=250, uneven=not handbook)
    p_value = float(np.mean(~(statistics < statistics[0])))
    return Significance("Cramér-von Mises", float(statistics[0]), p_value, "the model does not fit")
