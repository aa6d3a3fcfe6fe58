"""Rules for a system: from the chances of each part's grades to an action on each part."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from jaxrel.base.arrays import Real
from jaxrel.base.errors import InputError
from jaxrel.compute.compiling import compiled
from jaxrel.compute.trees import AnyArray
from jaxrel.models.networks import Network
from jaxrel.systems.parts import INSPECT, REPLACE, WAIT, System

LOOKAHEADS = (0, 1, 2, 4)  # the steps ahead at which a network sees the chances of failure
SUMMARY = 32  # numbers in which a network sums a part up
WIDTH = 64
POOLING_GAIN = 2.0
TAG = 6  # learned numbers that tell one part from another
_STATIC_FEATURES = 4
_FIRST_WEIGHTS = 0.8  # their standard deviation, times the root of the inputs


class SystemRule(eqx.Module):
    """A rule for a system. A subclass writes `act`, in JAX.

    >>> class Never(jr.SystemRule):
    ...     def act(self, chances):
    ...         return jnp.zeros(len(chances), int)
    >>> Never().act(jnp.ones((2, 3)) / 3).tolist()
    [0, 0]
    """

    @abc.abstractmethod
    def act(self, chances: Float[AnyArray, "parts grades"]) -> Int[Array, " parts"]:
        """For each part: 0 to wait, 1 to replace, or 2 to inspect."""


def _checked(chances: Any, shape: tuple[int, ...]) -> Float[Array, "parts grades"]:
    if np.shape(chances) != shape:
        raise InputError(f"`chances` must have the shape {shape}, not {np.shape(chances)}.")
    return jnp.asarray(chances, float)


class ThresholdRule(SystemRule):
    """Replace a part whose risk is at least `replace`; or else inspect it, from `inspect` on.

    Its risk is the sum of its chances, each times that grade's entry in `risk`.

    >>> rule = jr.ThresholdRule(risk=jnp.array([[0.0, 1.0]] * 2), inspect=0.1, replace=0.5)
    >>> rule.act([[0.8, 0.2], [0.3, 0.7]]).tolist()
    [2, 1]
    """

    risk: Float[AnyArray, "parts grades"]
    inspect: Real
    replace: Real

    def act(self, chances: Float[AnyArray, "parts grades"]) -> Int[Array, " parts"]:
        risk = jnp.sum(_checked(chances, np.shape(self.risk)) * self.risk, axis=1)
        return jnp.select([risk >= self.replace, risk >= self.inspect], [REPLACE, INSPECT], WAIT)


class Outlook(NamedTuple):
    """What would come of doing nothing, at each of the `LOOKAHEADS`."""

    failed: Float[Array, "parts lookaheads"]
    down: Float[Array, " lookaheads"]
    # The chance of being down is linear in each part's chance of having failed, with this slope.
    criticality: Float[Array, "parts lookaheads"]


def failing_by(system: System) -> Float[Array, "parts grades lookaheads"]:
    """From each grade, the chance of having failed so many steps later."""
    chances = [jnp.zeros_like(system.start).at[:, -1].set(1.0)]
    for _ in range(max(LOOKAHEADS)):
        chances.append(jnp.sum(system.transition * chances[-1][:, None], axis=2))
    return jnp.stack([chances[steps] for steps in LOOKAHEADS], axis=2)


def outlook_of(system: System, chances: Float[Array, "parts grades"]) -> Outlook:
    failed = jnp.sum(chances[..., None] * failing_by(system), axis=1)
    down, slopes = jax.vjp(system.chance_down, failed)
    return Outlook(failed, jnp.maximum(down, 0.0), jnp.maximum(slopes(jnp.ones_like(down))[0], 0.0))


class Encoder(eqx.Module):
    """One network that sums up any part, so the work grows in step with their number."""

    net: Network
    tags: Float[AnyArray, "parts tag"]

    @staticmethod
    def drawn(rng: np.random.Generator, system: System) -> "Encoder":
        parts, grades = system.start.shape
        inputs = 2 * grades + len(LOOKAHEADS) + _STATIC_FEATURES + TAG
        net = perceptron(rng, inputs, SUMMARY, SUMMARY, 1)
        return Encoder(net, rng.normal(0.0, 0.5, (parts, TAG)))

    def __call__(
        self, system: System, chances: Float[Array, "parts cases grades"]
    ) -> Float[Array, "parts cases summary"]:
        ahead = failing_by(system)
        failed = jnp.sum(chances[..., None] * ahead[:, None], axis=2)
        usual = jnp.mean(system.cost_replace + system.cost_inspect) + jnp.finfo(chances.dtype).tiny
        costs = jnp.log(system.action_costs[:, 1:] / usual + 0.01) + 1
        fixed = jnp.column_stack([costs, system.success, ahead[:, 0, -1], self.tags])
        fixed = jnp.broadcast_to(fixed[:, None], (*chances.shape[:2], fixed.shape[1]))
        varying = jnp.concatenate([chances, jnp.sqrt(jnp.maximum(chances, 0.0)), failed], axis=2)
        return applied(self.net, jnp.concatenate([4 * varying - 1.5, fixed], axis=2))


def perceptron(
    rng: np.random.Generator, inputs: int, outputs: int, width: int, depth: int
) -> Network:
    """Its weights are drawn in NumPy, which spares seconds of compiling."""

    def drawn(leaf: PyTree) -> PyTree:
        if not isinstance(leaf, jax.ShapeDtypeStruct):
            return leaf
        if leaf.ndim == 1:
            return np.zeros(leaf.shape)
        return rng.normal(0.0, _FIRST_WEIGHTS / np.sqrt(leaf.shape[1]), leaf.shape)

    sizes = (inputs, outputs, width, depth)
    blank = eqx.filter_eval_shape(eqx.nn.MLP, *sizes, jax.nn.silu, key=jax.random.key(0))
    return Network.of(jax.tree.map(drawn, blank))


def applied(net: Network, inputs: Float[Array, "... inputs"]) -> Float[Array, "... outputs"]:
    """A `perceptron` along the last axis. Its own call under `vmap` would transpose every layer."""
    *hidden, last = net.module.layers
    for layer in hidden:
        inputs = jax.nn.silu(inputs @ layer.weight.T + layer.bias)
    return inputs @ last.weight.T + last.bias


def pooled(summaries: Float[Array, "parts ..."]) -> Array:
    """A mean, so that a network meets inputs of one size however many parts there are."""
    return POOLING_GAIN * summaries.mean(axis=0)


class NeuralSystemRule(SystemRule):
    """A network that weighs each part's actions, from that part and a summary of them all.

    It also sees what would come of doing nothing, under the `system` that it was trained on.
    """

    encoder: Encoder
    net: Network
    system: System
    typical_cost: Real  # of a step

    @staticmethod
    def drawn(rng: np.random.Generator, system: System, typical_cost: Real) -> "NeuralSystemRule":
        net = perceptron(rng, 2 * SUMMARY + 3 * len(LOOKAHEADS), 3, WIDTH, 2)
        return NeuralSystemRule(Encoder.drawn(rng, system), net, system, typical_cost)

    def logits(self, chances: Float[Array, "parts grades"]) -> Float[Array, "parts 3"]:
        system = self.system
        outlook = outlook_of(system, chances)
        summaries = self.encoder(system, chances[:, None])[:, 0]
        stakes = system.cost_down / self.typical_cost
        whole = jnp.append(pooled(summaries), jnp.log1p(stakes * outlook.down))
        at_stake = len(chances) * stakes * outlook.criticality
        own = [summaries, jnp.log1p(at_stake), jnp.log1p(at_stake * outlook.failed)]
        shared = jnp.broadcast_to(whole, (len(chances), len(whole)))
        return applied(self.net, jnp.concatenate([shared, *own], axis=1))

    def act(self, chances: Float[AnyArray, "parts grades"]) -> Int[Array, " parts"]:
        return _best_actions(self, _checked(chances, self.system.start.shape))


@compiled
def _best_actions(rule: NeuralSystemRule, chances: Array) -> Int[Array, " parts"]:
    return jnp.argmax(rule.logits(chances), axis=1)
