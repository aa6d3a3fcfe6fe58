"""One step of training: an actor and a critic look a step ahead through the model.

No reward is sampled. For each part, the expectation over its actions and its readings is exact,
with the other parts held as they were drawn.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from jaxrel.base.arrays import Real
from jaxrel.compute.trees import changed, frozen
from jaxrel.models.networks import Network
from jaxrel.numerics.training import Lesson, Task
from jaxrel.systems.costing import drawn_outcomes
from jaxrel.systems.parts import INSPECT, WAIT, System
from jaxrel.systems.rules import (
    LOOKAHEADS,
    POOLING_GAIN,
    SUMMARY,
    WIDTH,
    Encoder,
    NeuralSystemRule,
    applied,
    failing_by,
    outlook_of,
    perceptron,
    pooled,
)

# The reward for doubt falls from the first to the last share of a part's typical cost a step.
_TEMPERATURES = (5.0, 0.02)
_RESTART = 0.5  # a path starts again with this share of the chance that the discount implies


class _Critic(eqx.Module):
    """The cost from now on, less that of being down now, in units of the thresholds' cost."""

    encoder: Encoder
    net: Network

    def value(
        self, whole: Float[Array, "... summary"], down: Float[Array, "... lookaheads"], stakes: Real
    ) -> Float[Array, "..."]:
        exposure = stakes * jnp.maximum(down, 0.0)
        seen = jnp.concatenate([whole, jnp.log1p(exposure), down], axis=-1)
        return 1 + applied(self.net, seen)[..., 0]


class Lessons(Task):
    """Its parameters are the arrays of an actor and a critic. It carries the states on."""

    actor: NeuralSystemRule
    critic: _Critic

    def parameters(self) -> dict[str, PyTree]:
        return {"encoder": self.actor.encoder, "net": self.actor.net, "critic": self.critic}

    def actor_at(self, z: dict[str, PyTree]) -> NeuralSystemRule:
        return changed(self.actor, encoder=z["encoder"], net=z["net"])

    def lesson(self, key: PRNGKeyArray, z: PyTree, carried: Array, done: Array) -> Lesson:
        actor = self.actor_at(z)
        system = actor.system
        keys = jax.random.split(key, len(carried))
        step = jax.vmap(lambda key, chances: _step(key, actor, z["critic"], chances))(keys, carried)
        first, last = _TEMPERATURES
        temperature = (first * (last / first) ** done).astype(carried.dtype)
        part_cost = actor.typical_cost / len(system.start)
        regrets = step.costs / part_cost + temperature * step.log_chances
        actor_loss = jnp.mean(jnp.sum(jnp.exp(step.log_chances) * regrets, axis=2))
        critic_loss = jnp.mean(step.error**2)
        return Lesson(actor_loss + critic_loss, step.after, step.value.mean())


class _Step(NamedTuple):
    log_chances: Float[Array, "parts 3"]  # of the actor's actions
    costs: Float[Array, "parts 3"]  # of each action, over the mean
    error: Array  # the critic's
    value: Array
    after: Float[Array, "parts grades"]


def _step(key: PRNGKeyArray, actor: NeuralSystemRule, critic: _Critic, chances: Array) -> _Step:
    system = actor.system
    unit = jnp.asarray(actor.typical_cost / (1 - system.discount))
    stakes = system.cost_down / actor.typical_cost
    action_key, reading_key, restart_key = jax.random.split(key, 3)
    log_chances = jax.nn.log_softmax(actor.logits(chances))
    actions = jax.random.categorical(action_key, frozen(log_chances))
    outcomes, odds = system.outcomes(chances)
    happened = drawn_outcomes(reading_key, actions, odds)
    after = jnp.sum(happened[..., None] * outcomes, axis=1)

    later = _values_after(frozen(critic), system, outcomes, happened, stakes, unit)
    costs = _action_costs(system, actions, odds * later)
    expected = jnp.sum(jnp.exp(frozen(log_chances)) * costs, axis=1)
    # The critic aims at the step as it was drawn, less each part's own luck.
    paid = jnp.take_along_axis(system.action_costs, actions[:, None], 1)[:, 0]
    shared = system.cost_setup * jnp.any(actions != WAIT)
    shared += system.discount * jnp.sum(happened[0] * later[0])
    luck = paid + shared - expected
    target = shared + paid.sum() - luck.sum()

    down = outlook_of(system, chances).down
    whole = pooled(critic.encoder(system, chances[:, None])[:, 0])
    value = critic.value(whole, down, stakes)
    restarts = jax.random.uniform(restart_key) < _RESTART * (1 - system.discount)
    after = jnp.where(restarts, system.start, after)
    # Rare and costly states would otherwise take all the critic's attention.
    error = (value - target / unit) / jnp.sqrt(jnp.maximum(frozen(value), 1.0))
    return _Step(log_chances, costs - expected[:, None], error, unit * value, after)


def _action_costs(
    system: System, actions: Int[Array, " parts"], weighted: Float[Array, "parts outcomes"]
) -> Float[Array, "parts 3"]:
    """What each action on a part would cost from now on, given the others' `actions`."""
    later = jnp.column_stack([weighted[:, :INSPECT], weighted[:, INSPECT:].sum(axis=1)])
    acts = actions != WAIT
    others_act = (acts.sum() > acts)[:, None]
    needs_setup = others_act | (np.arange(3) != WAIT)
    return system.action_costs + system.cost_setup * needs_setup + system.discount * later


def _values_after(
    critic: _Critic,
    system: System,
    outcomes: Float[Array, "parts outcomes grades"],
    happened: Float[Array, "parts outcomes"],
    stakes: Real,
    unit: Real,
) -> Float[Array, "parts outcomes"]:
    """The cost from the next step on, were one part to have each outcome and the rest their own."""
    outlook = outlook_of(system, jnp.sum(happened[..., None] * outcomes, axis=1))
    failed = jnp.sum(outcomes[..., None] * failing_by(system)[:, None], axis=2)
    down = outlook.down + outlook.criticality[:, None] * (failed - outlook.failed[:, None])
    summaries = critic.encoder(system, outcomes)
    own = jnp.sum(happened[..., None] * summaries, axis=1)
    wholes = pooled(own) + POOLING_GAIN * (summaries - own[:, None]) / len(own)
    return unit * critic.value(wholes, down, stakes) + system.cost_down * down[..., 0]


def first_lessons(rng: np.random.Generator, system: System, typical_cost: Real) -> Lessons:
    net = perceptron(rng, SUMMARY + 2 * len(LOOKAHEADS), 1, WIDTH, 2)
    critic = _Critic(Encoder.drawn(rng, system), net)
    return Lessons(NeuralSystemRule.drawn(rng, system, typical_cost), critic)
