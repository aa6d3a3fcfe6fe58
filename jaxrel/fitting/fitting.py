"""Maximum likelihood."""

import dataclasses
import functools
from typing import Literal, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jaxtyping import Float

from jaxrel.base.arrays import is_concrete, namespace
from jaxrel.base.errors import InputError, listing, option, warn
from jaxrel.compute.batching import batch_map, map_all
from jaxrel.compute.compiling import (
    compiled,
    host_may_drive,
    is_small_work,
    one_kernel_loops,
    to_host,
)
from jaxrel.compute.derivatives import no_derivative
from jaxrel.compute.driving import driven_by_host, host_drives, xp
from jaxrel.compute.status import Status, is_ok, warn_if_failed
from jaxrel.compute.tracing import traced
from jaxrel.compute.trees import changed, first_match, floats_to_arrays, frozen, is_traced, take
from jaxrel.data.events import Events
from jaxrel.data.regrouping import by_system
from jaxrel.fitting.climbing import best_minimum, warm_up_on
from jaxrel.fitting.diagnosis import Diagnosis, diagnose
from jaxrel.fitting.em import MOST_EM_STEPS, run_em, warm_up_by_em
from jaxrel.fitting.estimate import Fit
from jaxrel.fitting.loss import loss_in, space_and_loss
from jaxrel.fitting.space import Space
from jaxrel.fitting.starts import starting_points
from jaxrel.models.binding import bind, build_history, in_full, require_one_log
from jaxrel.models.blocks import is_small
from jaxrel.models.history import History
from jaxrel.models.likelihood import (
    compiled_log_likelihood,
    system_log_likelihoods,
    system_weights,
)
from jaxrel.models.networks import Network
from jaxrel.models.parameters import (
    Model,
    Parameter,
    Slot,
    estimated_slots,
    free_slots,
    map_parameters,
    slots,
)
from jaxrel.models.process import as_process, hides_repairs
from jaxrel.numerics.distributions import is_distribution
from jaxrel.numerics.implicit import implicit, value_and_hessian
from jaxrel.numerics.linear import solve
from jaxrel.numerics.minimize import (
    NEWTON,
    Minimum,
    Optimizer,
    Solver,
    check_minimum,
    descend_by,
    minimize,
)
from jaxrel.numerics.newton import held_fixed
from jaxrel.numerics.objectives import Objective, coarse_form
from jaxrel.tables.readings import Readings

# On a long log, the starts are first improved on so many of its rows.
_LONG_LOG = 16_384
_PILOT_ROWS = 1024
_FIRST_WINDOW = 48
_UNSEEN_GAIN = 1e-9  # in log-likelihood, from beyond the window
_FITS_A_CHUNK = 64
_NETWORK_OPTIMIZER = optax.adam(1e-2)
# A network has too many weights for a Hessian. At its optimum no weight has a steeper slope.
_LEVEL_SLOPE = 1e-2
_VANISHED = -1e4  # a coordinate whose exponential is exactly 0
# A fit depends on the clock if so much finer a resolution moves its log-likelihood by so much.
_FINER_CLOCK = 10.0
_NOTABLE_CHANGE = 2.0


class Method(eqx.Module):
    """The options of `fit`."""

    solver: Solver = NEWTON
    start: Model | None = None
    em: bool = eqx.field(static=True, default=False)
    robust: bool = eqx.field(static=True, default=False)


DEFAULT_METHOD = Method()


def fit(
    model: Model,
    events: Events | Readings,
    *,
    optimizer: Optimizer = None,
    method: Literal["newton", "em"] = "newton",
    start: Model | Fit | None = None,
    steps: int | None = None,
    polish: bool = True,
    robust: bool = False,
) -> Fit:
    """Estimate the parameters that `model` leaves out, by maximum likelihood.

    By default it takes trust-region Newton steps from several starts, and keeps the highest peak.
    Under Brown-Proschan repair each start first takes two EM steps. The result has derivatives in
    the failure times and fixed parameters.

    Args:
        optimizer: an Optax optimiser, to descend first; with `method="em"`, to take every M-step.
        method: `"em"` runs EM to convergence, for Brown-Proschan repair.
        start: a model with numbers in it, or a fit, from which alone to start.
        steps: the most steps of EM; or else of the optimiser; or else of Newton's method.
        polish: whether Newton steps finish what EM or the optimiser began.
        robust: sandwich standard errors, clustered by system, which hold even if systems differ.

    >>> result = jr.fit(jr.PowerLaw(), jr.read_events("example:pump", unit="years"))
    >>> bool(result.ok), round(float(result.model.shape), 3)
    (True, 2.067)
    """
    model, history = bind(_without_priors(model), events, by_system=robust)
    if method not in ("newton", "em"):
        raise InputError(f"`method` must be 'newton' or 'em', not {method!r}.")
    if method == "em" and not hides_repairs(model):
        raise InputError(
            "`method='em'` needs BrownProschan repair: "
            "no other model has anything hidden to expect."
        )
    if robust and events.n_systems < 2:
        raise InputError(
            "`robust` errors come from the differences between systems, and the log has only one."
        )
    solver = Solver(optimizer, steps, polish)
    options = Method(solver, _checked_start(start, model, events), em=method == "em", robust=robust)
    result = _windowed_fit(model, history, options)
    if is_concrete(result):
        result = jax.device_put(floats_to_arrays(result))
    if is_concrete(result) and options.em:
        result = changed(result, trace=np.asarray(result.trace)[~np.isnan(result.trace)])
    if is_concrete(result) and depends_on_clock(result, model, history, options):
        warn(clock_caution(cast(Events, events)))
    return warn_if_failed(result)


def fit_each(model: Model, events: Events, *, optimizer: Optimizer = None) -> Fit:
    """One fit a system, batched. Every number gains a leading axis, in `events.systems` order.

    >>> log = jr.Events.from_table({"system": list("aabb"), "time": [1, 2, 1, 4]})
    >>> jr.fit_each(jr.Constant(), log).model.rate.round(6).tolist()
    [1.0, 0.5]
    """
    require_one_log(events)
    model, _ = bind(_without_priors(model), events)
    one = jax.tree_util.Partial(_fit_system, model, Method(Solver(optimizer)))
    order, parts = [], []
    with one_kernel_loops(hides_repairs(model), model, events):
        for systems, logs in by_system(events):
            parts.append(map_all(one, logs, longest=min(_FITS_A_CHUNK, len(systems)), uneven=True))
            order.append(systems)
    joined = jax.tree.map(lambda *leaves: namespace(leaves).concatenate(leaves), *parts)
    return warn_if_failed(take(joined, np.argsort(np.concatenate(order))))


def _fit_system(model: Model, method: Method, events: Events) -> Fit:
    history = build_history(as_process(model), events)
    return jax.tree.map(jnp.asarray, fit_history(model, history, method))


def quiet_fit(model: Model, events: Events) -> Fit:
    """The default fit, on the host and with no warning."""
    return jax.device_get(_windowed_fit(*bind(_without_priors(model), events), DEFAULT_METHOD))


def _without_priors(model: Model) -> Model:
    free = free_slots(in_full(model))
    if priors := [slot.name for slot in free if is_distribution(slot.value)]:
        raise InputError(
            f"`fit` takes no priors, but {listing(priors)} has one. Use `laplace` or `sample`."
        )
    return model


def _checked_start(
    start: Model | Fit | None, model: Model, events: Events | Readings
) -> Model | None:
    """The model with the start's numbers in place of those that it leaves out."""
    if start is None:
        return None
    guess = start.model if isinstance(start, Fit) else start
    if not isinstance(guess, Model):
        raise InputError(
            f"`start` must be a model with numbers in it, or a fit, not {type(start).__name__}."
        )
    given = slots(bind(guess, events)[0])
    known = {slot.name: slot.value for slot in given if not is_distribution(slot.value)}
    wanted = {slot.name: known.get(slot.name) for slot in estimated_slots(model)}
    if missing := [name for name, value in wanted.items() if value is None]:
        raise InputError(f"`start` has no number for {listing(missing)}.")
    return map_parameters(lambda slot: wanted.get(slot.name, slot.value), model)


def depends_on_clock(
    result: Fit, model: Model, history: History, method: Method = DEFAULT_METHOD
) -> bool:
    """Whether tied failures make the fit of a bound model depend on the clock's resolution."""
    if history.chain is None or not result.ok or not np.any(history.chain.tie_delay):
        return False
    finer = history.chain._replace(tie_delay=history.chain.tie_delay / _FINER_CLOCK)
    refit = _windowed_fit(model, changed(history, chain=finer), method)
    change = np.asarray(refit.log_likelihood) - np.asarray(result.log_likelihood)
    return bool(abs(change) > _NOTABLE_CHANGE)


def clock_caution(events: Events) -> str:
    return (
        "The fit depends on how close tied failures are taken to be: "
        f"within half of {float(events.resolution):.3g}, the step of the log's clock. "
        f"If that step is wrong, read the log with {option('resolution')}. "
        f"If one breakdown raises several work orders, read it with {option('merge_within')}."
    )


def fit_history(model: Model, history: History, method: Method = DEFAULT_METHOD) -> Fit:
    """The maximum-likelihood fit of a bound model, with its standard errors."""
    space, loss = space_and_loss(model, history)
    if not space.size or space.has_network:
        return _without_errors(space, history, loss, method)
    found, trace = _climb(space, history, loss, method)
    diagnosis = diagnose(space, history, found)
    known = ~(diagnosis.on_bound | diagnosis.unidentified)
    z = implicit(loss, found.point, known & is_ok(diagnosis.status))
    value, hessian = value_and_hessian(loss, z, (found.value, found.hessian))
    covariance = _covariance(space, history, z, hessian, known, method.robust)
    estimate = space.model(_exactly_on_bounds(space, z, diagnosis))
    variances = xp.diagonal(covariance)
    errors = xp.where(variances > 0, xp.sqrt(xp.where(variances > 0, variances, 1.0)), xp.nan)
    return Fit(
        model=estimate,
        stderr=_in_models_shape(space, estimate, errors),
        covariance=covariance,
        log_likelihood=-value,
        n_failures=history.n_failures,
        watched_time=history.watched_time,
        trace=trace if method.em and not method.solver.polish else xp.append(trace, -value),
        at_bound=(diagnosis.on_bound & ~diagnosis.unidentified) | diagnosis.ran_off,
        unidentified=diagnosis.unidentified,
        status=diagnosis.status,
        names=space.names,
    )


_compiled_fit = compiled(fit_history)


def _driven_fit(model: Model, history: History, method: Method) -> Fit:
    """The host drives a plain fit, unless the log is not small and its kernel may be reused."""
    free = estimated_slots(model)
    plain_model = free and not any(isinstance(slot.value, Network) for slot in free)
    default_search = method.solver.optimizer is None and method.start is None
    plain = plain_model and default_search and not (method.em or method.robust)
    if plain and host_may_drive(model, history) and (is_small_work() or is_small(history)):
        with driven_by_host():
            return fit_history(to_host(model), to_host(history), method)
    with one_kernel_loops(hides_repairs(model), model, history, method):
        return _compiled_fit(model, history, method)


def _windowed_fit(model: Model, history: History, method: Method) -> Fit:
    """The fit; on a long history of hidden repairs, first with minimal runs held to a window.

    That makes the work linear. The answer stands if the whole likelihood is no different there.
    """
    window = _FIRST_WINDOW
    while 4 * window <= history.width and not method.em and not is_traced(model, history):
        result = _driven_fit(model, changed(history, width=window), method)
        if result.ok:
            whole = compiled_log_likelihood(result.model, history)
            if whole - result.log_likelihood < _UNSEEN_GAIN:
                return result
        window *= 8
    return _driven_fit(model, history, method)


def _climb(
    space: Space, history: History, loss: Objective, method: Method
) -> tuple[Minimum, Float[Array, " steps"]]:
    history = frozen(history)
    frozen_space = space if host_drives() else Space.of(frozen(space.template), history)
    start = None if method.start is None else frozen_space.coordinates(method.start)
    if method.em:
        frozen_loss = frozen(traced(loss, xp.zeros(space.size)))
        return _by_em(frozen_space, history, frozen_loss, start, method.solver)
    warm_up = None
    # With coarse derivatives a round of searches with the effect held is cheaper than compiling EM.
    if hides_repairs(space.template) and coarse_form(loss) is None:
        warm_up = warm_up_by_em(frozen_space, history)
    elif space.effects.any() and history.rows > _LONG_LOG:
        pilot = jax.tree.map(lambda leaf: leaf[:_PILOT_ROWS] if leaf.ndim else leaf, history)
        warm_up = warm_up_on(loss_in(frozen_space, pilot), frozen_space, loss)
    return best_minimum(space, loss, method.solver, warm_up, start)


def _by_em(
    space: Space, history: History, loss: Objective, start: Array | None, solver: Solver
) -> tuple[Minimum, Array]:
    starts = starting_points(space, loss) if start is None else start[None]
    steps = MOST_EM_STEPS if solver.steps is None else solver.steps
    climb = functools.partial(run_em, space, history, optimizer=solver.optimizer, most_steps=steps)
    climbs = batch_map(climb, starts, uneven=True)
    best = take(climbs, xp.argmax(climbs.value))
    finish = minimize if solver.polish else check_minimum
    return finish(loss, best.point, space.lower, space.upper), best.trace


def _covariance(
    space: Space, history: History, z: Array, hessian: Array, known: Array, robust: bool
) -> Array:
    """The covariance of the parameters; NaN for those that are not `known`."""
    inverse = solve(held_fixed(hessian, known), xp.eye(len(z)))
    inverse = xp.where(known[:, None] & known, inverse, 0.0)
    if robust:
        scores = jax.jacfwd(lambda z: system_log_likelihoods(space.model(z), history))(z)
        scores /= xp.sqrt(xp.maximum(xp.reshape(system_weights(history), (-1, 1)), 1.0))
        inverse = inverse @ scores.T @ scores @ inverse
    slopes = space.slopes(z)
    covariance = slopes @ inverse @ slopes.T
    usable = known & (xp.diagonal(covariance) > 0)
    return xp.where(usable[:, None] & usable, covariance, xp.nan)


def _exactly_on_bounds(space: Space, z: Array, diagnosis: Diagnosis) -> Array:
    """An estimate on a bound is reported there, not at the search's margin."""
    bound = xp.where(z <= space.lower, np.round(space.lower), np.round(space.upper))
    may_be_zero = space.where(lambda slot: slot.domain.zero)
    vanishes = may_be_zero & diagnosis.ran_off & (z < 0) & is_ok(diagnosis.status)
    return xp.where(diagnosis.on_bound, bound, xp.where(vanishes, _VANISHED, z))


def _in_models_shape(space: Space, estimate: Model, errors: Float[Array, " size"]) -> Model:
    """The standard errors in place of the estimates, and 0 for each fixed parameter."""
    by_path = dict(zip((slot.path for slot in space.slots), space.split(errors), strict=True))

    def error_of(slot: Slot) -> Parameter:
        return slot.with_numbers(by_path.get(slot.path, xp.zeros(slot.shape)))

    return map_parameters(error_of, estimate)


def _without_errors(space: Space, history: History, loss: Objective, method: Method) -> Fit:
    """The fit of a model with nothing to estimate, or with a network."""
    z = jnp.zeros(0)
    is_level = jnp.asarray(True)
    if space.size:
        if method.em or method.robust:
            raise InputError(
                "A model with `weights()` is trained by an optimiser alone, "
                "and has no standard errors."
            )
        reason = "through the weights of a network, which no single optimum fixes"
        loss = no_derivative("fit", reason, traced(loss, jnp.zeros(space.size)))
        if method.start is None:
            start = starting_points(space, loss)[0]
        else:
            start = space.coordinates(method.start)
        optimizer = method.solver.optimizer or _NETWORK_OPTIMIZER
        solver = dataclasses.replace(method.solver, optimizer=optimizer)
        z = descend_by(solver, loss, start, space.lower, space.upper).point
        projected_step = jnp.clip(z - jax.grad(loss)(z), space.lower, space.upper) - z
        is_level = jnp.max(jnp.abs(projected_step)) < _LEVEL_SLOPE
    value = -loss(z)
    estimate = space.model(z)
    none = jnp.zeros(space.size, bool)
    cases = [(~jnp.isfinite(value), Status.INVALID), (is_level, Status.CONVERGED)]
    return Fit(
        model=estimate,
        stderr=_in_models_shape(space, estimate, jnp.full(space.size, jnp.nan)),
        covariance=jnp.full((space.size, space.size), jnp.nan),
        log_likelihood=value,
        n_failures=history.n_failures,
        watched_time=history.watched_time,
        trace=value[None],
        at_bound=none,
        unidentified=none,
        status=first_match(cases, Status.NOT_CONVERGED),
        names=space.names,
    )
