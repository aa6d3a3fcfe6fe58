"""Maximum likelihood."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.base.arrays import bucket, namespace
from jaxrel.base.errors import InputError, listing
from jaxrel.data.events import NO_SOURCE, Events, Kind
from jaxrel.inference.em import run_em
from jaxrel.inference.estimate import Fit
from jaxrel.inference.space import Space
from jaxrel.inference.starts import Prelude, best_minimum, effect_slots, pilot_prelude
from jaxrel.models.binding import bind
from jaxrel.models.families import Constant
from jaxrel.models.history import History, build_history
from jaxrel.models.likelihood import history_log_likelihood
from jaxrel.models.parameters import changed, free_slots, is_distribution, map_parameters
from jaxrel.models.process import as_process
from jaxrel.numerics.batching import batch_map, map_all
from jaxrel.numerics.implicit import implicit, value_and_hessian
from jaxrel.numerics.linear import eigen, solve
from jaxrel.numerics.minimize import Minimum, Optimizer
from jaxrel.numerics.newton import balanced, held_fixed
from jaxrel.numerics.status import Status, is_ok
from jaxrel.numerics.trees import compiled, first_match, frozen, take

# On a long log, the starts are first improved on so many of its rows.
_PILOT_ROWS = 4096
_CHI_SQUARE_95 = (3.84, 5.99, 7.81, 9.49, 11.07, 12.59)


def fit(model: Any, events: Events, *, optimizer: Optimizer = None) -> Fit:
    """Estimate the parameters that `model` leaves out, by maximum likelihood; by EM where repair types are hidden.

    `optimizer` is any Optax optimiser, to descend before the Newton steps. The result can be differentiated with
    respect to the failure times and the fixed parameters.
    """
    model, history = bind(_without_priors(model), events)
    return _compiled_fit(model, history, optimizer)._announced()


def fit_each(model: Any, events: Events, *, optimizer: Optimizer = None) -> Fit:
    """One fit a system, batched. Every number in the result gains a leading axis, in the order of `events.systems`."""
    model, _ = bind(_without_priors(model), events)
    xp = namespace(events.system, events.kind)
    last = events._closing_rows()
    first = xp.searchsorted(events.system, np.arange(events.n_systems))
    sizes = np.array([bucket(int(n)) for n in last - first + 1] if xp is np else [events.longest] * events.n_systems)
    levels = tuple(sorted(events.source.levels.items()))
    parts, order = [], []
    for size in map(int, np.unique(sizes)):
        systems = np.flatnonzero(sizes == size)
        rows = first[systems, None] + np.arange(size)
        real = rows <= last[systems, None]
        logs = take(events if xp is np else jax.tree.map(jnp.asarray, events), xp.minimum(rows, last[systems, None]))
        count = None if logs.count is None else logs.count * real
        logs = (logs.time, xp.where(real, logs.kind, Kind.PAD), logs.watched & real, count, logs.columns)
        one = jax.tree_util.Partial(_fit_system, model, optimizer, _Layout(events.ties, levels))
        parts.append(map_all(one, logs, longest=64 if len(systems) > 64 else len(systems), uneven=True))
        order.append(systems)
    joined = jax.tree.map(lambda *leaves: namespace(leaves).concatenate(leaves), *parts)
    return take(joined, np.argsort(np.concatenate(order)))._announced()


@jax.tree_util.register_static
class _Layout(tuple[Any, ...]):
    """What a system's rows need from their log, compared by value so that a new log compiles nothing."""

    def __new__(cls, ties: bool, levels: Any) -> "_Layout":
        return super().__new__(cls, (ties, levels))


def _fit_system(model: Any, optimizer: Optimizer, layout: _Layout, rows: Any) -> Fit:
    size, source = len(rows[0]), changed(NO_SOURCE, levels=dict(layout[1]))
    events = Events(jnp.zeros(size, jnp.int32), *rows, 1, size, layout[0], source)  # type: ignore[call-arg]
    return jax.tree.map(jnp.asarray, fit_history(model, build_history(as_process(model), events), optimizer))


def _without_priors(model: Any) -> Any:
    if priors := [slot.name for slot in free_slots(as_process(model)) if is_distribution(slot.value)]:
        raise InputError(f"`fit` takes no priors, but {listing(priors)} has one. Use `laplace` or `sample`.")
    return model


def fit_history(model: Any, history: History, optimizer: Optimizer = None) -> Fit:
    space = Space(model, history)
    totals = (history.n_failures, history.watched_time)
    if not space.slots:
        value, none = history_log_likelihood(space.template, history), jnp.zeros(0, bool)
        status = jnp.where(jnp.isfinite(value), Status.CONVERGED, Status.INVALID)
        stderr = map_parameters(lambda slot: jnp.zeros(()), space.template)
        return Fit(space.template, stderr, jnp.zeros((0, 0)), value, *totals, value[None], none, none, status, ())

    def loss(z: Array) -> Array:
        return -history_log_likelihood(space.model(z), history)

    still = Space(frozen(model), frozen(history))
    prelude: Prelude | None = None
    if space.process._hidden:
        prelude = functools.partial(batch_map, lambda start: run_em(still, history, start, optimizer), uneven=True)
    elif effect_slots(space).any() and len(history.failures.stop) > 4 * _PILOT_ROWS:
        pilot = jax.tree.map(lambda leaf: leaf[:_PILOT_ROWS] if leaf.ndim else leaf, frozen(history))
        prelude = pilot_prelude(still, lambda z: -history_log_likelihood(still.model(z), pilot), loss)
    found, trace = best_minimum(space, loss, optimizer, prelude)
    status, on_edge, lost, ran_off = _diagnose(space, history, found)

    free = ~(on_edge | lost) & is_ok(status)
    z = implicit(loss, found.point, free)
    value, hessian = value_and_hessian(loss, z, (found.value, found.hessian))
    known = ~(on_edge | lost)
    inverse = jnp.where(known[:, None] & known, solve(held_fixed(hessian, known), jnp.eye(len(z))), 0.0)
    slopes = jax.jacfwd(space.values)(z)
    covariance = slopes @ inverse @ slopes.T
    usable = known & (jnp.diagonal(covariance) > 0)
    errors = jnp.where(usable, jnp.sqrt(jnp.where(usable, jnp.diagonal(covariance), 1.0)), jnp.nan)
    by_name = dict(zip(space.names, errors, strict=True))

    # An estimate on a bound is reported exactly there, not at the search's margin.
    closed = np.array([slot.domain.closed for slot in space.slots])
    vanishes = np.array([slot.domain.zero for slot in space.slots]) & ran_off & (z < 0) & is_ok(status)
    exact = jnp.where(closed & on_edge, jnp.where(z < 0.5, 0.0, np.round(space.upper)), jnp.where(vanishes, -1e4, z))
    estimate = space.model(exact)
    stderr = map_parameters(lambda slot: by_name.get(slot.name, jnp.zeros(())), estimate)
    trace = -value[None] if trace is None else jnp.append(trace, -value)
    covariance = jnp.where(usable[:, None] & usable, covariance, jnp.nan)
    return Fit(
        estimate, stderr, covariance, -value, *totals, trace, (on_edge & ~lost) | ran_off, lost, status, space.names
    )


_compiled_fit = compiled(fit_history)


def _diagnose(space: Space, history: History, found: Minimum) -> tuple[Array, Array, Array, Array]:
    """The status; and which parameters lie on a bound, which the likelihood ignores, and which ran off to a limit."""
    z, scale = found.point, 1 + jnp.abs(found.value)
    closed = np.array([slot.domain.closed for slot in space.slots])
    at_limit = (z <= space.lower) | (z >= space.upper)
    pinned = at_limit & (jnp.abs(found.gradient) > 1e-9 * scale)
    curvature, axes = eigen(balanced(held_fixed(found.hessian, ~pinned), found.value)[0])
    rounding = jnp.finfo(z.dtype).eps
    flat = curvature < jnp.maximum(1e-9, 10 * rounding) * scale + 1e3 * rounding * jnp.max(curvature)
    lost = (jnp.sum(axes**2 * flat, axis=1) > 1e-4) | (pinned & ~closed)
    far = jnp.any(lost & ~closed & (jnp.abs(z) > 6) & (np.array([s.domain.time is not None for s in space.slots])))
    far |= jnp.any(pinned & ~closed) | jnp.any(closed & (z > 1e3))
    harmless = np.array([slot.domain.limit_is_bound for slot in space.slots])
    only_rate = isinstance(space.process.intensity, Constant) and len(z) == 1
    converged = found.status == Status.CONVERGED
    status = first_match(
        [
            ((history.n_failures == 0) & (not only_rate), Status.NO_FAILURES),
            (found.status == Status.INVALID, Status.INVALID),
            (far & jnp.any(lost & ~harmless), Status.DIVERGED),
            (~converged & jnp.any(~closed & (jnp.abs(z) > 8) & ~harmless), Status.DIVERGED),
            (~converged, Status.NOT_CONVERGED),
            (lost.any() & ~far, Status.UNIDENTIFIED),
            (_no_trend(space, history, -found.value), Status.WEAKLY_IDENTIFIED),
            (far | at_limit.any(), Status.AT_BOUND),
        ],
        Status.CONVERGED,
    )
    return status, at_limit & closed, lost, lost & far


def _no_trend(space: Space, history: History, log_likelihood: Array) -> Any:
    """Whether a constant rate fits as well. Repairs then leave no mark on the failures, whatever they do."""
    effects = int(effect_slots(space).sum())
    if not effects or (history.chain is not None and history.chain.repair is not None):
        return False
    failures = jnp.maximum(history.n_failures, 1)
    constant = failures * (jnp.log(failures / history.watched_time) - 1)
    gain = 2 * (log_likelihood - constant)
    return (gain > -1e-6) & (gain < _CHI_SQUARE_95[min(effects, 5)]) & bool(free_slots(space.process.intensity))
