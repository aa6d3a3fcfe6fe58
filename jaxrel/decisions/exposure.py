"""The risks that limits on the reliability and the intensity constrain."""

import functools
from collections.abc import Callable
from typing import TypeAlias

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.base.arrays import Real
from jaxrel.beliefs.belief import Belief, coarsened, log_survival, weighted_sum
from jaxrel.compute.compiling import prepared, to_host
from jaxrel.compute.driving import host_drives
from jaxrel.decisions.cost_model import CostModel
from jaxrel.decisions.pricing import Limits
from jaxrel.models.parameters import Model

_HOPELESS_RISK = 100.0  # minus the log of a reliability below any floor that a float can hold

Exposure: TypeAlias = Callable[[dict[str, Array]], Float[Array, " limits"]]


def exposure_under(policy: CostModel, belief: Belief, limits: Limits) -> Exposure:
    """From a decision to each risk that has a limit, over that limit."""
    fixed = (policy, getattr(belief, "original", None) or belief, limits)
    if not host_drives():
        return functools.partial(_ratios, *fixed)
    example = {name: np.ones(()) for name in policy.decisions()}
    kernel = prepared(_ratios, fixed, (example,))
    return lambda decision: to_host(kernel(decision))


def _ratios(
    policy: CostModel, belief: Belief, limits: Limits, decision: dict[str, Array]
) -> Float[Array, " limits"]:
    failing, intensity = _risks(policy, belief, decision)
    ratios = []
    if limits.min_reliability is not None:
        ratios.append(failing / -jnp.log(limits.min_reliability))
    if limits.max_intensity is not None:
        ratios.append(intensity / limits.max_intensity)
    return jnp.concatenate([jnp.ravel(ratio) for ratio in ratios])


def _risks(policy: CostModel, belief: Belief, decision: dict[str, Array]) -> tuple[Array, Array]:
    """Minus the log of the reliability, and the intensity."""

    def of_model(model: Model) -> tuple[Array, Array, Real]:
        spent, intensity = policy.exposure(model, **decision)
        risk = -log_survival(model, spent)
        beyond = jnp.maximum(risk - _HOPELESS_RISK, 0.0)
        risk = jnp.where(risk < _HOPELESS_RISK, risk, _HOPELESS_RISK + jnp.log1p(beyond))
        return jnp.exp(-risk), -jnp.expm1(-risk), intensity

    def expected(part: Belief) -> tuple[Array, Array, Array]:
        return (coarsened(part) if policy._approximate(part) else part).expect(of_model)

    terms = ((share, expected(part)) for share, part in belief.by_kind())
    survives, fails, intensity = weighted_sum(terms)
    log_reliability = jnp.where(fails < 0.5, jnp.log1p(-jnp.minimum(fails, 0.5)), jnp.log(survives))
    return -log_reliability, intensity
