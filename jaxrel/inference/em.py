"""Expectation-maximisation for hidden repair types."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxrel.inference.space import Space
from jaxrel.models.hidden import Terms, complete_terms, forward
from jaxrel.models.history import History
from jaxrel.numerics.minimize import Optimizer, minimize
from jaxrel.numerics.trees import frozen

# EM finds the right hill in a few steps and then crawls, so Newton steps on the marginal likelihood finish.
EM_STEPS = 2
# EM holds a weight for every row and state. Longer lives lend it only their beginning.
LONGEST_LIFE = 256


def e_step(space: Space, history: History, z: Array) -> tuple[Array, Terms]:
    """The log-likelihood, and the posterior probability of each term: the filter's derivative with respect to it."""
    assert history.chain is not None
    new = history.chain.position == 0
    return jax.value_and_grad(lambda terms: forward(terms, new)[0])(complete_terms(space.model(z), history))


def m_step(space: Space, history: History, z: Array, weights: Terms, optimizer: Optimizer) -> Array:
    """Raise the expected complete-data log-likelihood. Its link and intensity parts share no parameter."""

    def loss(z: Array) -> Array:
        terms = complete_terms(space.model(z), history)
        return -sum(jnp.sum(weight * term) for weight, term in zip(weights, terms, strict=True))  # type: ignore[return-value]

    return minimize(loss, z, space.lower, space.upper, optimizer=optimizer, tolerance=0.0, max_steps=2).point


def run_em(space: Space, history: History, start: Array, optimizer: Optimizer) -> tuple[Array, Array, Array]:
    """Where EM leads, the last loss that it saw, and the log-likelihood before each step if it saw the whole log."""
    whole = history.width <= LONGEST_LIFE
    history = frozen(history if whole else _beginnings(history))

    def step(z: Array, _: Any) -> tuple[Array, Array]:
        value, weights = e_step(space, history, z)
        return m_step(space, history, z, weights, optimizer), value

    end, trace = frozen(jax.lax.scan(step, start, length=EM_STEPS))
    return end, -trace[-1], trace if whole else trace[:0]


def _beginnings(history: History) -> History:
    assert history.chain is not None
    early = history.chain.position < LONGEST_LIFE - 1
    kept = history.chain.position < LONGEST_LIFE
    return History(
        history.failures._replace(active=history.failures.active & early),
        history.exposure._replace(active=history.exposure.active & early),
        None,
        history.chain._replace(position=jnp.where(kept, history.chain.position, 0)),
        history.safe_age,
        history.systems,
        LONGEST_LIFE,
    )
