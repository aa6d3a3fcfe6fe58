"""The one loop of stochastic training."""

import abc
import math
from typing import NamedTuple, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from jaxrel.base.display import progress_bar
from jaxrel.compute.compiling import compiled
from jaxrel.compute.trees import AnyArray, choose, strongly_typed
from jaxrel.numerics.minimize import Optimizer, Solver

_STEPS_A_CALL = 50  # the host hears from the device only this often, to show progress
# The result is the mean over this last share of the steps, which averages out their noise.
_AVERAGED_SHARE = 0.3


class Lesson(NamedTuple):
    loss: Float[Array, ""]
    carried: PyTree  # to the next step
    shown: Float[Array, ""]  # in the trace


class Task(eqx.Module):
    @abc.abstractmethod
    def lesson(self, key: PRNGKeyArray, z: PyTree, carried: PyTree, done: Array) -> Lesson:
        """One noisy loss at the parameters `z`, when this share of the steps is `done`."""


class _Training(NamedTuple):
    z: PyTree
    memory: optax.OptState
    mean: PyTree
    carried: PyTree


def trained(
    key: PRNGKeyArray,
    task: Task,
    z: PyTree,
    carried: PyTree,
    optimizer: Optimizer,
    steps: int,
    progress: bool | None,
) -> tuple[PyTree, Float[Array, " steps"]]:
    """The parameters after all the steps, and the trace."""
    solver = Solver(optimizer, steps)
    z = jax.tree.map(jnp.asarray, z)
    state = _Training(z, _optimizer_of(solver).init(z), z, carried)
    traces = []
    calls = math.ceil(steps / _STEPS_A_CALL)
    with progress_bar("Learning", calls, progress) as advance:
        for call in range(calls):
            state, trace = _train(key, task, solver, strongly_typed(state), np.asarray(call))
            traces.append(jax.block_until_ready(trace))
            advance()
    return state.mean, jnp.concatenate(traces)[:steps]


def _optimizer_of(solver: Solver) -> optax.GradientTransformationExtraArgs:
    return optax.with_extra_args_support(cast(optax.GradientTransformation, solver.optimizer))


@compiled
def _train(
    key: PRNGKeyArray, task: Task, solver: Solver, state: _Training, call: Int[AnyArray, ""]
) -> tuple[_Training, Array]:
    """The steps of one call. One that is not finite, or lies past the last, changes nothing."""
    optimizer = _optimizer_of(solver)
    steps = cast(int, solver.steps)

    def step(last: _Training, index: Array) -> tuple[_Training, Array]:
        def loss(z: PyTree) -> tuple[Array, Lesson]:
            lesson = task.lesson(jax.random.fold_in(key, index), z, last.carried, index / steps)
            return lesson.loss, lesson

        (value, lesson), gradient = jax.value_and_grad(loss, has_aux=True)(last.z)
        updates, memory = optimizer.update(
            gradient, last.memory, last.z, value=value, grad=gradient, value_fn=lambda z: loss(z)[0]
        )
        z = optax.apply_updates(last.z, updates)
        averaged = jnp.maximum(index + 1 - math.floor((1 - _AVERAGED_SHARE) * steps), 1)
        mean = jax.tree.map(lambda mean, new: mean + (new - mean) / averaged, last.mean, z)
        sound = jnp.isfinite(value + sum(map(jnp.sum, jax.tree.leaves(z)))) & (index < steps)
        moved = _Training(z, memory, mean, lesson.carried)
        return strongly_typed(choose(sound, moved, last)), lesson.shown

    return jax.lax.scan(step, state, call * _STEPS_A_CALL + jnp.arange(_STEPS_A_CALL))
