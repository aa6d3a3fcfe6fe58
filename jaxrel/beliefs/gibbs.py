"""Choi and Kim's sampler for superposed processes, as a NumPyro kernel."""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, PRNGKeyArray, PyTree
from numpyro.infer.mcmc import MCMCKernel

from jaxrel.base.arrays import Real
from jaxrel.beliefs.target import Target
from jaxrel.compute.trees import changed, choose
from jaxrel.fitting.space import Space
from jaxrel.models.intensities.intensity import components_of
from jaxrel.models.likelihood import cause_log_probabilities, expected_by_row
from jaxrel.models.parameters import Slot, owner
from jaxrel.models.process import as_process
from jaxrel.numerics.proposals import Cloud, student_noise

# Which of a sweep's joint steps are drawn afresh. The others are a random walk.
_AFRESH = np.array([True, False, True, True, False, True])
# The acceptance rates to which the steps of one coordinate, and the joint random walk, are tuned.
_SINGLE_ACCEPTANCE = 0.44
_JOINT_ACCEPTANCE = 0.25

Position: TypeAlias = tuple[Array, Array]  # a point, and the loss there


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

    A parameter that multiplies its intensity and has a gamma prior is drawn exactly; the rest take
    Metropolis steps. Causes and parameters hold each other back, so a sweep ends with joint steps
    that sum the causes out.
    """

    sample_field = "z"

    def __init__(self, target: Target, space: Space, root: Array, warmup: int) -> None:
        self.history = history = target.history
        self.space = space
        self.root = root
        self.warmup = warmup
        self.loss = target.loss(space)
        process = space.process
        exact_times = history.count is None and history.found is None
        unweighted = history.exposure.weight is None
        all_scalars = space.size == len(space.slots)
        plain = process.dynamics.has_causes and exact_times and unweighted and all_scalars
        self.has_causes = plain and len(components_of(process.intensity)) > 1
        self.sweeps = 6 if self.has_causes else 2
        self.conjugate = []
        if plain and process.frailty is None:
            self.conjugate = [k for k, slot in enumerate(space.slots) if _is_conjugate(slot)]
        self.others = jnp.array([k for k in range(space.size) if k not in self.conjugate], int)

    def init(
        self, rng_key: PRNGKeyArray, num_warmup: int, init_params: Array, *_: object
    ) -> GibbsState:
        return GibbsState(
            z=init_params,
            loss=self.loss(init_params),
            log_steps=jnp.full(len(init_params) + 1, -0.5),
            mean=init_params,
            covariance=self.root @ self.root.T,
            i=jnp.zeros((), int),
            diverging=jnp.asarray(False),
            rng_key=rng_key,
        )

    def sample(self, state: GibbsState, *_: object) -> GibbsState:
        # On a short log, random numbers and the cloud cost as much as the likelihood, so the sweeps
        # share that work.
        keys = jax.random.split(state.rng_key, 3 + self.sweeps)
        steps = (self.sweeps, len(self.others) + len(_AFRESH))
        noise = student_noise(keys[1], (*steps, len(state.z)))
        uniforms = jax.random.uniform(keys[2], steps)
        cloud = Cloud.of(state.mean, state.covariance)

        def sweep(state: GibbsState, draws: tuple[Array, Array, Array]) -> tuple[GibbsState, None]:
            return self._sweep(state, cloud, *draws), None

        return jax.lax.scan(sweep, state._replace(rng_key=keys[0]), (keys[3:], noise, uniforms))[0]

    def _cause_table(self, z: Array) -> Array:
        return cause_log_probabilities(as_process(self.space.model(z)), self.history)

    def _gamma_step(self, key: PRNGKeyArray, z: Array, index: int, causes: Array | None) -> Array:
        """The point with one coordinate drawn from its gamma distribution, given the rest."""
        slot = self.space.slots[index]
        axis = self.space.axes[index]
        model = self.space.model(z)
        alone = changed(as_process(model), intensity=owner(model, slot.path))
        exposure = jnp.sum(expected_by_row(alone, self.history)) / axis.value(z[index])
        own_failures = self.history.failures.active
        if causes is not None:
            own_failures = own_failures & (causes == slot.path[-2][1])
        concentration = getattr(slot.value, "concentration", 1.0) + jnp.sum(own_failures)
        log_draw = jax.random.loggamma(key, concentration)
        return z.at[index].set(log_draw - jnp.log((slot.value.rate + exposure) * axis.unit))

    def _sweep(
        self, state: GibbsState, cloud: Cloud, key: PRNGKeyArray, noise: Array, uniforms: Array
    ) -> GibbsState:
        cause_key, *gamma_keys = jax.random.split(key, 1 + len(self.conjugate))
        z = state.z
        causes = None
        if self.has_causes:
            causes = jax.random.categorical(cause_key, self._cause_table(z))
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
        steps = noise[:singles] * jnp.eye(len(z))[self.others] * jnp.exp(state.log_steps[:-1])
        (z, loss), single_rates = _metropolis(
            lambda z: self.loss(z) + surprise(z),
            lambda z, step: (z + step, 0.0),
            (z, loss + surprise(z)),
            uniforms[:singles],
            steps,
        )
        joint = functools.partial(cloud.propose, stride=jnp.exp(state.log_steps[-1]))
        current = z, loss - surprise(z)
        (z, loss), joint_rates = _metropolis(
            self.loss, joint, current, uniforms[singles:], noise[singles:], _AFRESH
        )
        return self._tuned(state._replace(z=z, loss=loss), single_rates, joint_rates)

    def _tuned(self, state: GibbsState, single_rates: Array, joint_rates: Array) -> GibbsState:
        """Adapt the proposals, during warm-up only, so that the chain that is kept is Markov."""
        tuning = state.i < self.warmup * self.sweeps
        gain = tuning / (state.i + 10.0) ** 0.6
        weight = tuning * 2 / (state.i + 100.0)
        walk_rate = jnp.mean(joint_rates[~_AFRESH])
        log_steps = state.log_steps.at[self.others].add(gain * (single_rates - _SINGLE_ACCEPTANCE))
        log_steps = log_steps.at[-1].add(gain * (walk_rate - _JOINT_ACCEPTANCE))
        offset = state.z - state.mean
        covariance = state.covariance + weight * (jnp.outer(offset, offset) - state.covariance)
        mean = state.mean + weight * offset
        return state._replace(log_steps=log_steps, mean=mean, covariance=covariance, i=state.i + 1)


def _is_conjugate(slot: Slot) -> bool:
    return slot.domain.linear and isinstance(slot.value, dist.Gamma | dist.Exponential)


def _metropolis(
    loss: Callable[[Array], Array],
    propose: Callable[..., tuple[Array, Real]],
    current: Position,
    uniforms: Array,
    *draws: Real,
) -> tuple[Position, Array]:
    """One step for each row of `draws`. Return where they end, and the chances of acceptance."""

    def move(current: Position, step: PyTree) -> tuple[Position, Array]:
        point, old_value = current
        uniform, draw = step
        proposed, correction = propose(point, *draw)
        value = loss(proposed)
        chance = jnp.nan_to_num(jnp.exp(jnp.minimum(old_value - value + correction, 0.0)))
        return choose(uniform < chance, (proposed, value), current), chance

    return jax.lax.scan(move, current, (uniforms, draws))
