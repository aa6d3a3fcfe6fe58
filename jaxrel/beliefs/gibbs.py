"""Choi and Kim's sampler for superposed processes, as a NumPyro kernel."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, PRNGKeyArray
from numpyro.infer.mcmc import MCMCKernel

from jaxrel.base.arrays import Real
from jaxrel.beliefs.target import Target
from jaxrel.compute.trees import changed, choose
from jaxrel.fitting.space import Space
from jaxrel.models.intensities.intensity import components_of
from jaxrel.models.likelihood import cause_log_probabilities, expected_by_row
from jaxrel.models.parameters import owner
from jaxrel.models.process import as_process
from jaxrel.numerics.proposals import Cloud, student_noise

# Which of a sweep's joint steps are drawn afresh. The others are a random walk.
_AFRESH = np.array([True, False, True, True, False, True])


class GibbsState(NamedTuple):
    z: Array
    loss: Array
    log_steps: Array  # of each coordinate's proposal, then of the joint one
    mean: Array
    covariance: Array
    i: Array
    diverging: Array
    rng_key: PRNGKeyArray


class Gibbs(MCMCKernel):
    """Each sweep draws the cause of every failure, then each parameter given the causes.

    A parameter that multiplies its intensity and has a gamma prior is drawn exactly; the rest take Metropolis steps.
    Causes and parameters hold each other back, so a sweep ends with joint steps that sum the causes out.
    """

    sample_field = "z"

    def __init__(self, target: Target, space: Space, root: Array, warmup: int) -> None:
        self.history, self.space, self.root, self.warmup = target.history, space, root, warmup
        self.loss, process = target.loss(space), space.process
        plain = process.dynamics.has_causes and target.history.count is None and target.history.found is None
        plain &= target.history.exposure.weight is None and space.size == len(space.slots)
        self.has_causes = plain and len(components_of(process.intensity)) > 1
        self.sweeps = 6 if self.has_causes else 2
        self.conjugate = [
            index
            for index, slot in enumerate(space.slots)
            if plain
            and process.frailty is None
            and slot.domain.linear
            and isinstance(slot.value, dist.Gamma | dist.Exponential)
        ]
        self.others = jnp.array([k for k in range(space.size) if k not in self.conjugate], int)

    def init(self, rng_key: PRNGKeyArray, num_warmup: int, init_params: Array, *_: Any) -> GibbsState:
        log_steps, covariance = jnp.full(len(init_params) + 1, -0.5), self.root @ self.root.T
        z, none = init_params, jnp.zeros((), int)
        return GibbsState(z, self.loss(z), log_steps, z, covariance, none, jnp.asarray(False), rng_key)

    def sample(self, state: GibbsState, *_: Any) -> GibbsState:
        # On a short log, random numbers and the cloud cost as much as the likelihood, so the sweeps share that work.
        keys, steps = jax.random.split(state.rng_key, 3 + self.sweeps), (self.sweeps, len(self.others) + len(_AFRESH))
        draws = keys[3:], student_noise(keys[1], (*steps, len(state.z))), jax.random.uniform(keys[2], steps)
        cloud, state = Cloud.of(state.mean, state.covariance), state._replace(rng_key=keys[0])
        return jax.lax.scan(lambda state, draw: (self._sweep(state, cloud, *draw), None), state, draws)[0]

    def _cause_table(self, z: Array) -> Array:
        return cause_log_probabilities(as_process(self.space.model(z)), self.history)

    def _gamma_step(self, key: PRNGKeyArray, z: Array, index: int, causes: Array | None) -> Array:
        slot, axis, model = self.space.slots[index], self.space.axes[index], self.space.model(z)
        alone = changed(as_process(model), intensity=owner(model, slot.path))
        exposure = jnp.sum(expected_by_row(alone, self.history)) / axis.value(z[index])
        own = self.history.failures.active & (True if causes is None else causes == slot.path[-2][1])
        log_draw = jax.random.loggamma(key, getattr(slot.value, "concentration", 1.0) + jnp.sum(own))
        return z.at[index].set(log_draw - jnp.log((slot.value.rate + exposure) * axis.unit))

    def _sweep(self, state: GibbsState, cloud: Cloud, key: PRNGKeyArray, noise: Array, uniforms: Array) -> GibbsState:
        cause_key, *gamma_keys = jax.random.split(key, 1 + len(self.conjugate))
        z, size = state.z, len(state.z)
        causes = jax.random.categorical(cause_key, self._cause_table(z)) if self.has_causes else None
        for index, gamma_key in zip(self.conjugate, gamma_keys, strict=True):
            z = self._gamma_step(gamma_key, z, index, causes)

        loss = self.loss(z) if self.conjugate else state.loss

        def surprise(z: Array) -> Real:
            """What knowing the causes adds to the loss."""
            if causes is None:
                return 0.0
            chosen = jnp.take_along_axis(self._cause_table(z), causes[:, None], axis=1)[:, 0]
            return -jnp.sum(jnp.where(self.history.failures.active, chosen, 0.0))

        singles = len(self.others)
        steps = noise[:singles] * jnp.eye(size)[self.others] * jnp.exp(state.log_steps[:-1])
        (z, loss), single_rates = _metropolis(
            lambda z: self.loss(z) + surprise(z),
            lambda z, step: (z + step, 0.0),
            (z, loss + surprise(z)),
            uniforms[:singles],
            steps,
        )
        joint = functools.partial(cloud.propose, stride=jnp.exp(state.log_steps[-1]))
        current = z, loss - surprise(z)
        (z, loss), joint_rates = _metropolis(self.loss, joint, current, uniforms[singles:], noise[singles:], _AFRESH)

        # Proposals are tuned during warm-up only, so the chain that is kept is Markov.
        tuning = state.i < self.warmup * self.sweeps
        gain, weight = tuning / (state.i + 10.0) ** 0.6, tuning * 2 / (state.i + 100.0)
        log_steps = state.log_steps.at[self.others].add(gain * (single_rates - 0.44))
        log_steps = log_steps.at[-1].add(gain * (jnp.mean(joint_rates[~_AFRESH]) - 0.25))
        offset = z - state.mean
        covariance = state.covariance + weight * (jnp.outer(offset, offset) - state.covariance)
        mean = state.mean + weight * offset
        return GibbsState(z, loss, log_steps, mean, covariance, state.i + 1, state.diverging, state.rng_key)


def _metropolis(
    loss: Any, propose: Any, current: tuple[Array, Array], uniforms: Array, *draws: Any
) -> tuple[Any, Array]:
    """One step for each row of `draws`, from a point and its loss; the pair reached, and the chances of acceptance."""

    def move(current: tuple[Array, Array], step: Any) -> tuple[tuple[Array, Array], Array]:
        point, old_value = current
        uniform, draw = step
        proposed, correction = propose(point, *draw)
        value = loss(proposed)
        chance = jnp.nan_to_num(jnp.exp(jnp.minimum(old_value - value + correction, 0.0)))
        return choose(uniform < chance, (proposed, value), current), chance

    return jax.lax.scan(move, current, (uniforms, draws))
