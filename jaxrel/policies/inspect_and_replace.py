"""Reading a unit's wear at intervals, and replacing it at a threshold."""

import functools
import math
from typing import Any, ClassVar, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.base.arrays import Real, Scalar, is_concrete, namespace
from jaxrel.base.errors import InputError, option
from jaxrel.beliefs.belief import Belief, Certain
from jaxrel.beliefs.sigma_points import condensed_wear
from jaxrel.compute.compiling import compiled
from jaxrel.compute.driving import xp
from jaxrel.compute.trees import AnyArray
from jaxrel.decisions.cost_model import Cycle, Decision, Pricer, amount
from jaxrel.decisions.policy import Policy
from jaxrel.models.parameters import Model
from jaxrel.models.wear.wear import Wear
from jaxrel.numerics.quadrature import gauss_legendre

_TIME_NODES = 10
_ROUGH_SHARE = 5 / 6  # of the nodes, to estimate the error
# The inspections in a life that are tried first: closely where they are few, and dips are narrow.
_INSPECTIONS = np.append(np.geomspace(1.02, 6.0, 51)[:-1], np.geomspace(6.0, 80.0, 14))
_THRESHOLDS = 1 - np.geomspace(0.03, 0.7, 10)  # as shares of the limit
_HARDLY = 3.5  # standard deviations
_EDGE = 1e-9  # of the limit: a threshold is priced no nearer to either end


class InspectAndReplace(Policy):
    """Read the wear every `interval`, and replace at the first reading at or past a `threshold`.

    A new unit starts at 0. One that reaches the `limit` first is seen at once, and costs
    `cost_failure` in all. For wear that falls, the limit and the threshold may be negative.

    >>> policy = jr.InspectAndReplace(1.0, cost_replace=20.0, cost_failure=100.0, limit=10.0)
    >>> round(float(policy.cost(jr.GammaWear(2.0, 0.5), interval=2.0, threshold=6.0)), 1)
    3.4
    """

    cost_inspect: Real = amount(strict=True)
    cost_replace: Real = amount()
    cost_failure: Real = amount()
    limit: Real = amount(-math.inf)

    is_smooth: ClassVar[bool] = True
    is_slow_to_compile: ClassVar[bool] = True
    has_fixed_length: ClassVar[bool | None] = False

    def __check_init__(self) -> None:
        if is_concrete(self.limit) and np.any(np.asarray(self.limit) == 0):
            raise InputError(f"{option('limit')} cannot be 0, which is the wear of a new unit.")

    def decisions(self) -> dict[str, Decision]:
        lib = namespace(self.limit)
        threshold = Decision("level", lib.minimum(self.limit, 0.0), lib.maximum(self.limit, 0.0))
        return {"interval": Decision(), "threshold": threshold}

    def cycle(self, model: Wear, interval: Real, threshold: Real, rough: bool = False) -> Cycle:
        limit = jnp.abs(self.limit)
        threshold = jnp.clip(jnp.abs(threshold), _EDGE * limit, (1 - _EDGE) * limit)
        nodes = round(model.wear_nodes * (_ROUGH_SHARE if rough else 1))

        life = functools.partial(_life, interval, threshold, limit, nodes)
        inspections, failed, length = model.over_units(life)
        cost = self.cost_inspect * inspections + self.cost_failure * failed
        cost += self.cost_replace * (1 - failed)
        return Cycle(cost, length, failures=failed, pms=inspections, replacements=1 - failed)

    def cycle_pricer(self, belief: Belief, rough: bool = False) -> Pricer:
        def price(**decision: Scalar) -> Cycle:
            def one(model: Wear) -> Cycle:
                self.require_suited(model)
                return self._full_cycle(model, decision, rough)

            return Cycle(*belief.expect_coarsely(one))

        return price

    def first_trials(self, belief: Belief) -> dict[str, Array]:
        """The cost has a dip for each number of inspections that a life may have."""
        model = cast(Wear, belief.example_model())
        self.require_suited(model)
        trials = (_INSPECTIONS, _THRESHOLDS)
        # Units that differ smooth the dips out, and so does doubt about the model.
        if model.frailty is not None:
            trials = (_INSPECTIONS[::5], _THRESHOLDS[1::2])
        elif not isinstance(belief, Certain):
            trials = (_INSPECTIONS[::2], _THRESHOLDS[1::2])
        inspections, shares = (grid.ravel() for grid in np.meshgrid(*trials))
        life = _typical_life(model, self.limit)
        return {"interval": life / inspections, "threshold": xp.asarray(self.limit * shares)}

    def condensed(self, belief: Belief) -> Belief:
        self.require_suited(belief.example_model())
        return condensed_wear(belief)

    def require_suited(self, model: Model) -> None:
        if not isinstance(model, Wear):
            raise InputError(
                f"InspectAndReplace needs `GammaWear` or `WienerWear`, not {type(model).__name__}."
            )

    def exposure(self, model: Model, **decision: Any) -> tuple[Real, Real]:
        raise InputError("InspectAndReplace takes no limit on the reliability or the intensity.")

    def _approximate(self, belief: Belief) -> bool:
        return True


@compiled
def _typical_life(model: Wear, limit: Real) -> Array:
    return model.inverse(jnp.abs(limit))


def _life(interval: Real, threshold: Real, limit: Real, nodes: int, model: Wear) -> Array:
    """The inspections, the chance of a failure and the length of one unit's life."""
    # An interval that hardly any unit outlives is priced as never inspecting.
    hardly = model.age_at(model.passage_span(limit, _HARDLY)[1])
    surely = model.age_at(model.passage_span(limit)[1])
    interval = jnp.where(interval > hardly, surely, interval)
    steps = model.steps_until(threshold, interval)
    waiting = model.waiting(threshold, limit, steps, nodes)

    left = jnp.asarray(limit - waiting.wear)
    fails, run = _failing(model, left, steps.age[:, None], interval)
    failed = steps.weight @ jnp.sum(waiting.weights * fails, axis=1)
    inspections = steps.weight @ waiting.share - failed
    length = interval * inspections + steps.weight @ jnp.sum(waiting.weights * run, axis=1)
    return jnp.stack([inspections, failed, length])


def _failing(model: Wear, left: Array, age: AnyArray, interval: Real) -> tuple[Array, Array]:
    """The chance of failing in a step; and the expected time run, counting only those that fail."""
    began = model.clock(age)
    spans = (model.age_at(began + clock) - age for clock in model.passage_span(left))
    earliest, latest = (jnp.minimum(span, interval) for span in spans)
    places, widths = gauss_legendre(_TIME_NODES)
    # By the last of these times, all have failed that will in this step.
    times = earliest[..., None] + (latest - earliest)[..., None] * np.append(places, 1.0)
    clocks = model.clock(age[..., None] + times) - began[..., None]
    clocks = jnp.maximum(clocks, jnp.finfo(float).eps * model.clock(interval))
    failed = model.crossing(left[..., None], clocks)
    fails = failed[..., -1]
    return fails, latest * fails - (latest - earliest) * (failed[..., :-1] @ widths)
