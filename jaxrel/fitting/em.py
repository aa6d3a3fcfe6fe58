"""Expectation-maximisation for hidden repair types (Lim and Lee)."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, PyTree

from jaxrel.compute.batching import batch_map
from jaxrel.compute.driving import host_drives, scan, xp
from jaxrel.compute.trees import changed, frozen, nan_to_inf
from jaxrel.fitting.climbing import WarmedUp, WarmUp
from jaxrel.fitting.loss import Loss, Term, total_of
from jaxrel.fitting.space import Space
from jaxrel.models.dynamics.hidden_filter import Terms, forward
from jaxrel.models.dynamics.hidden_renewal import HiddenRenewal
from jaxrel.models.history import History
from jaxrel.models.process import as_process
from jaxrel.numerics.minimize import Optimizer, Solver, descend_by, minimize, one_step
from jaxrel.numerics.objectives import CompiledObjective, Expansion, Objective, expansion

# EM finds the right hill in a few steps and then crawls, so by default it only warms up the starts.
_WARM_UP_STEPS = 2
# EM holds a weight for every row and state, so the warm-up sees only the beginning of longer lives.
_LONGEST_LIFE = 256
MOST_EM_STEPS = 2000
_M_STEP_ITERATIONS = 300  # at most
_CONVERGED_GAIN = 1e-13  # relative
_STRETCH_GROWTH = 2.0


def _terms(space: Space, history: History, z: Array) -> Terms:
    process = as_process(space.model(z))
    return cast(HiddenRenewal, process.dynamics).scorer(history, process.log_factor).terms()


def _log_likelihood(terms: Terms, history: History) -> Array:
    _, filtered = forward(terms, history.required_chain.position == 0)
    return jnp.sum(history.exposure.weighted(filtered.evidence))


def e_step(space: Space, history: History, z: Array) -> tuple[Array, Objective]:
    """The log-likelihood at `z`, and minus the complete-data log-likelihood expected there.

    Each term's posterior probability is the derivative of the log-likelihood in that term.
    """
    value, weights = jax.value_and_grad(_log_likelihood)(_terms(space, history, z), history)

    def expected_loss(z: Array) -> Array:
        pairs = zip(weights, _terms(space, history, z), strict=True)
        return -jnp.sum(jnp.stack([jnp.sum(weight * term) for weight, term in pairs]))

    return value, expected_loss


def m_step(space: Space, loss: Objective, z: Array, optimizer: Optimizer) -> Array:
    """Lower the expected loss: by the optimiser, or else by Newton's Optax transformation."""
    if optimizer is None:
        return minimize(loss, z, space.lower, space.upper, max_steps=_M_STEP_ITERATIONS).point
    solver = Solver(optimizer, _M_STEP_ITERATIONS)
    reached = descend_by(solver, loss, z, space.lower, space.upper).point
    return jnp.where(loss(reached) <= loss(z), reached, z)


def _expected_around(
    term: Term, anchor: Float[Array, " size"], z: Float[Array, " size"]
) -> Expansion:
    return expansion(e_step(Space(term.template, term.scales), term.block, anchor)[1], z)


class _ExpectedLoss(CompiledObjective):
    """The expected loss of an E-step at the `anchor`, for a search that the host drives."""

    def __init__(
        self, kernels: Sequence[Callable[..., PyTree]], anchor: Float[Array, " size"]
    ) -> None:
        self._kernels = kernels
        self._anchor = anchor

    def expansion(self, point: Float[Array, " size"]) -> Expansion:
        return total_of([kernel(self._anchor, point) for kernel in self._kernels])


def _e_steps(space: Space, history: History) -> Callable[[Array], tuple[Array, Objective]]:
    """The E-step as a function of the point, for the driver in force."""
    if not host_drives():
        return lambda z: e_step(space, history, z)
    loss = Loss(space, history)
    kernels = loss.kernels(_expected_around, np.zeros(space.size), np.zeros(space.size))
    return lambda z: (-loss(z), _ExpectedLoss(kernels, z))


def warm_up_by_em(space: Space, history: History) -> WarmUp:
    """A few steps from each start. The trace is kept only if they saw the whole log."""
    whole = history.width <= _LONGEST_LIFE
    expect = _e_steps(space, frozen(history if whole else _beginnings(history)))

    def step(z: Array, _: Array) -> tuple[Array, Array]:
        value, expected_loss = expect(z)
        # A start need only find its hill, so its M-steps are not finished.
        return one_step(expected_loss, z, space.lower, space.upper), value

    def from_start(start: Array) -> WarmedUp:
        end, trace = frozen(scan(step, start, np.arange(_WARM_UP_STEPS)))
        return WarmedUp(end, -trace[-1], trace if whole else trace[:0])

    return lambda starts: batch_map(from_start, starts, uneven=True)


class Climb(NamedTuple):
    point: Float[Array, " size"]
    value: Array
    stretch: Array  # how many times as far as the M-step the next step tries to go
    trace: Float[Array, " steps"]  # NaN beyond the steps taken
    steps: Array
    done: Array


def run_em(
    space: Space, history: History, start: Array, optimizer: Optimizer, most_steps: int
) -> Climb:
    """EM until it gains no more. Each step goes beyond the M-step's, as long as that gains."""
    history = frozen(history)

    def value_at(z: Array) -> Array:
        return -nan_to_inf(-_log_likelihood(_terms(space, history, z), history))

    def step(last: Climb) -> Climb:
        plain = m_step(space, e_step(space, history, last.point)[1], last.point, optimizer)
        far = jnp.clip(last.point + last.stretch * (plain - last.point), space.lower, space.upper)
        points = jnp.stack([last.point, plain, far])
        values = jax.lax.map(value_at, points[1:])
        best = jnp.argmax(jnp.append(last.value, values))
        value = jnp.maximum(last.value, values.max())
        stretch = jnp.where(best == 2, last.stretch * _STRETCH_GROWTH, _STRETCH_GROWTH)
        done = ~(value - last.value > _CONVERGED_GAIN * (1 + jnp.abs(value)))
        steps = last.steps + 1
        return Climb(points[best], value, stretch, last.trace.at[steps].set(value), steps, done)

    start = jnp.clip(frozen(start), space.lower, space.upper)
    value = value_at(start)
    trace = jnp.full(most_steps + 1, jnp.nan).at[0].set(value)
    stretch = jnp.asarray(_STRETCH_GROWTH, float)
    first = Climb(start, value, stretch, trace, steps=jnp.zeros((), int), done=jnp.asarray(False))
    return jax.lax.while_loop(lambda last: ~last.done & (last.steps < most_steps), step, first)


def _beginnings(history: History) -> History:
    """The log with each life cut to its first rows."""
    position = history.required_chain.position
    early = position < _LONGEST_LIFE - 1
    cut_position = xp.where(position < _LONGEST_LIFE, position, 0)
    return changed(
        history,
        failures=history.failures._replace(active=history.failures.active & early),
        exposure=history.exposure._replace(active=history.exposure.active & early),
        chain=history.required_chain._replace(position=cut_position),
        width=_LONGEST_LIFE,
    )
