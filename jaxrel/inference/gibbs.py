"""Choi and Kim's sampler for superposed processes, as a NumPyro kernel."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, PRNGKeyArray
from numpyro.infer.mcmc import MCMCKernel

from jaxrel.inference.space import Space
from jaxrel.inference.target import Target
from jaxrel.models.intensity import components_of
from jaxrel.models.likelihood import cause_log_probabilities, compensator
from jaxrel.models.parameters import changed, owner
from jaxrel.models.process import as_process
from jaxrel.models.virtual_age import effective_ages
from jaxrel.numerics.proposals import Cloud, student_noise
from jaxrel.numerics.trees import choose

# Which of a sweep's joint steps are drawn afresh. The others are a random walk.
_AFRESH = np.array([True, False, True, True, False, True])


class GibbsState(NamedTuple):
    z: Array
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
        plain = not (process._hidden or process._reduces_intensity or target.history.count is not None)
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
        self.others = jnp.array([k for k in range(len(space.slots)) if k not in self.conjugate], int)

    def init(self, rng_key: PRNGKeyArray, num_warmup: int, init_params: Array, *_: Any) -> GibbsState:
        log_steps, covariance = jnp.full(len(init_params) + 1, -0.5), self.root @ self.root.T
        return GibbsState(
            init_params, log_steps, init_params, covariance, jnp.zeros((), int), jnp.asarray(False), rng_key
        )

    def sample(self, state: GibbsState, *_: Any) -> GibbsState:
        return jax.lax.fori_loop(0, self.sweeps, lambda _, state: self._sweep(state), state)

    def _cause_table(self, z: Array) -> Array:
        return cause_log_probabilities(as_process(self.space.model(z)), self.history)

    def _gamma_step(self, key: PRNGKeyArray, z: Array, index: int, causes: Array | None) -> Array:
        slot, axis, model = self.space.slots[index], self.space.axes[index], self.space.model(z)
        alone = changed(as_process(model), intensity=owner(model, slot.path))
        exposure = jnp.sum(compensator(alone, self.history, effective_ages(alone, self.history))) / axis.value(z[index])
        own = self.history.failures.active & (True if causes is None else causes == slot.path[-2][1])
        log_draw = jax.random.loggamma(key, getattr(slot.value, "concentration", 1.0) + jnp.sum(own))
        return z.at[index].set(log_draw - jnp.log((slot.value.rate + exposure) * axis.unit))

    def _sweep(self, state: GibbsState) -> GibbsState:
        key, cause_key, noise_key, luck_key, *gamma_keys = jax.random.split(state.rng_key, 4 + len(self.conjugate))
        z, size = state.z, len(state.z)
        causes = jax.random.categorical(cause_key, self._cause_table(z)) if self.has_causes else None
        for index, gamma_key in zip(self.conjugate, gamma_keys, strict=True):
            z = self._gamma_step(gamma_key, z, index, causes)

        def given_causes(z: Array) -> Array:
            if causes is None:
                return self.loss(z)
            chosen = jnp.take_along_axis(self._cause_table(z), causes[:, None], axis=1)[:, 0]
            return self.loss(z) - jnp.sum(jnp.where(self.history.failures.active, chosen, 0.0))

        singles = len(self.others)
        noise = student_noise(noise_key, (singles + len(_AFRESH), size))
        luck = jax.random.uniform(luck_key, (len(noise),))
        steps = noise[:singles] * jnp.eye(size)[self.others] * jnp.exp(state.log_steps[:-1])
        z, single_rates = _metropolis(given_causes, lambda z, step: (z + step, 0.0), z, luck[:singles], steps)
        joint = functools.partial(Cloud.of(state.mean, state.covariance).propose, stride=jnp.exp(state.log_steps[-1]))
        z, joint_rates = _metropolis(self.loss, joint, z, luck[singles:], noise[singles:], _AFRESH)

        # Proposals are tuned during warm-up only, so the chain that is kept is Markov.
        tuning = state.i < self.warmup * self.sweeps
        gain, weight = tuning / (state.i + 10.0) ** 0.6, tuning * 2 / (state.i + 100.0)
        log_steps = state.log_steps.at[self.others].add(gain * (single_rates - 0.44))
        log_steps = log_steps.at[-1].add(gain * (jnp.mean(joint_rates[~_AFRESH]) - 0.25))
        offset = z - state.mean
        covariance = state.covariance + weight * (jnp.outer(offset, offset) - state.covariance)
        return GibbsState(z, log_steps, state.mean + weight * offset, covariance, state.i + 1, state.diverging, key)


def _metropolis(loss: Any, propose: Any, z: Array, luck: Array, *draws: Any) -> tuple[Array, Array]:
    """One step for each row of `draws`; the point reached, and each step's chance of acceptance."""

    def move(current: tuple[Array, Array], step: Any) -> tuple[tuple[Array, Array], Array]:
        proposed, handicap = propose(current[0], *step[1])
        value = loss(proposed)
        chance = jnp.nan_to_num(jnp.exp(jnp.minimum(current[1] - value + handicap, 0.0)))
        return choose(step[0] < chance, (proposed, value), current), chance

    (z, _), chances = jax.lax.scan(move, (z, loss(z)), (luck, draws))
    return z, chances
