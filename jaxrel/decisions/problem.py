"""A policy, a belief and their constraints, as a function of standard coordinates."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxrel.base.arrays import Real
from jaxrel.beliefs.averaging import time_scale
from jaxrel.beliefs.belief import Belief
from jaxrel.beliefs.gamma_mixture import GammaMixture
from jaxrel.compute.batching import batch_map
from jaxrel.compute.compiling import compiled, in_float32
from jaxrel.compute.driving import xp
from jaxrel.compute.tracing import traced
from jaxrel.compute.trees import AnyArray, first_match, frozen, gated, nan_to_inf
from jaxrel.decisions.cost_model import CostModel, Decision
from jaxrel.decisions.exposure import Exposure, exposure_under
from jaxrel.decisions.pricing import Limits, pricing
from jaxrel.decisions.reduction import Tables
from jaxrel.models.process import as_process
from jaxrel.numerics.axis import Axis

# The next three are logarithms of an age in lives. The search goes down to minus this one.
_NEAR = 60.0
# The greatest age searched, then the three that give the limit.
_FAR = np.array([100.0, 110.0, 160.0, 210.0])
# Likewise for a conjugate belief. It may give wear-out a weight of 1e-100, which puts its optimum
# very far out, and its sums are safe there.
_FARTHEST = np.array([600.0, 602.0, 622.0, 642.0])
_FLOAT32_REACH = 0.15  # the share of `_NEAR` and `_FAR` that float32 can hold
# The last points of a scan, as shares of the greatest searched.
_REMOTE = np.array([0.15, 0.4, 1.0])
_DENSE_REMOTE = np.geomspace(0.08, 1.0, 12)
_VANISHING = 1e-6  # a rate that falls to less than this share of its last value falls to nothing
_MOST_COUNT = 1e12
_MARGIN = 1e-12

_time_scale = compiled(time_scale)


def _reach() -> float:
    return _FLOAT32_REACH if in_float32() else 1.0


def limit_at_infinity(rate: Callable[[Array], Array], problem: "Problem") -> Array:
    """The limit of some rates, from three far points by Aitken's formula.

    It is exact where a rate settles as a power. Where it is the cycle's length that settles so, the
    formula is applied to the rate's reciprocal.
    """
    first, second, last = nan_to_inf(batch_map(rate, problem.far_ages))
    falling = second - last > 1e-12 * xp.abs(last)
    slowing = falling & (first - second > second - last) & xp.isfinite(first)
    # Harmless stand-ins keep the derivatives of the unused branch finite.
    a = xp.where(slowing, first, 4.0)
    b = xp.where(slowing, second, 2.0)
    c = xp.where(slowing, last, 1.0)
    if problem.policy.length_converges:
        # The rises of the reciprocal, as shares of its last value.
        earlier_rise = c / b - c / a
        later_rise = 1 - c / b
        settles = earlier_rise > later_rise
        rise_to_come = later_rise**2 / xp.where(settles, earlier_rise - later_rise, 1.0)
        limit = xp.where(settles, c / (1 + rise_to_come), 0.0)
    else:
        limit = c - (b - c) ** 2 / (a - 2 * b + c)
    vanishes = (last > 0) & ((limit < _VANISHING * last) | (last < _VANISHING * b))
    return xp.where(slowing, xp.where(vanishes, 0.0, limit), last)


class Variable(NamedTuple):
    """One decision, its place among the coordinates, and the bounds of the user and the policy."""

    decision: Decision
    where: slice
    low: Real
    high: Real
    axis: Axis

    @property
    def size(self) -> int:
        return self.decision.size or 1

    def value(self, z: Float[Array, " size"]) -> Array:
        return self.axis.value(z[self.where] if self.decision.size else z[self.where.start])

    def grid(self, main: bool, far: Float[AnyArray, " remote"]) -> Float[AnyArray, " scan"]:
        """The points to scan. Times are close together near the life, and sparser away from it."""
        lower, upper = frozen((self.axis.lower, self.axis.upper))
        if self.decision.kind == "level":
            return lower + (upper - lower) * np.linspace(0, 1, 33 if main else 5)
        if self.decision.kind == "count":
            return xp.clip(np.log([1.0, 3.0, 10.0, 100.0, _MOST_COUNT]), lower, upper)
        steps = 1.5 * np.sinh(np.linspace(-3.7, 4.0, 32 if main else 9))
        if self.decision.from_zero:
            steps = np.where(steps > -30, np.logaddexp(0, steps), 0.0)
        return xp.clip(xp.append(steps, far if main else far[:0]), lower, upper)


def _axis(
    decision: Decision, low: Real, high: Real, life: Array, steepness: Array, far: Real
) -> Axis:
    """A decision's coordinate. It ends at the bounds, or else as far out as is worth going."""
    if decision.kind == "level":
        axis = Axis("line", decision.low, decision.high - decision.low)
        return axis._replace(lower=axis.coordinate(low), upper=axis.coordinate(high))
    if decision.kind == "count":
        fewest = xp.ceil(xp.maximum(low, 1))
        most = xp.floor(xp.minimum(high, _MOST_COUNT))
        return Axis("exp", 0.0, 1.0, xp.log(fewest), xp.log(most))
    axis = Axis("expm1" if decision.from_zero else "exp", 0.0, life, steepness=steepness)
    open_low = (low <= 0) & (not decision.from_zero)
    open_high = xp.isinf(high)
    upper = xp.where(open_high, far, axis.coordinate(xp.where(open_high, life, high)))
    floor = xp.minimum(upper, 0.0) - _NEAR * _reach() * steepness**0.5
    lower = xp.where(open_low, floor, axis.coordinate(xp.where(open_low, life, low)))
    return axis._replace(lower=lower, upper=upper)


class Problem:
    """What a search needs: the price, the coordinates of the decisions, and their box.

    It is no pytree, so build it inside the search that uses it.
    """

    def __init__(self, policy: CostModel, belief: Belief, limits: Limits) -> None:
        self.policy = policy
        self.belief = belief.evaluated()
        self.limits = limits
        self.may_overflow = isinstance(self.belief, GammaMixture) and not in_float32()
        self.price = pricing(policy, self.belief, limits, self.may_overflow)
        if isinstance(belief, Tables):
            self.life, steepness = belief.time_scale()
        else:
            self.life, steepness = _time_scale(self.belief)
        ladder = _FARTHEST if self.may_overflow else _FAR * _reach()
        self.far = ladder[0] * (steepness if self.may_overflow else 1.0)
        self.far_ages = self.life * np.exp(ladder[1:])
        self.variables: dict[str, Variable] = {}
        used = 0
        for name, decision in policy.decisions().items():
            low, high = limits.bounds.get(name, (None, None))
            low = decision.low if low is None else xp.maximum(low, decision.low)
            high = decision.high if high is None else xp.minimum(high, decision.high)
            where = slice(used, used + (decision.size or 1))
            axis = _axis(decision, low, high, self.life, steepness, self.far)
            self.variables[name] = Variable(decision, where, low, high, axis)
            used = where.stop
        self.main_name, self.main = next(iter(self.variables.items()))
        self.lower = self._joined([variable.axis.lower for variable in self.variables.values()])
        self.upper = self._joined([variable.axis.upper for variable in self.variables.values()])
        self.counts = self._mask("count")
        # A cost such as depth ** 0.5 has no slope at the edge, so the search stays just inside.
        self.margin = _MARGIN * self._mask("level")

    @functools.cached_property
    def _exposure(self) -> Exposure:
        return exposure_under(self.policy, self.belief, self.limits)

    @property
    def open_ended(self) -> bool:
        """Whether the policy lets its main decision grow for ever."""
        decision = self.main.decision
        capped = isinstance(decision.high, float) and math.isfinite(decision.high)
        return decision.kind == "time" and not capped

    @property
    def approximate(self) -> bool:
        return isinstance(self.belief, Tables) or self.policy._approximate(self.belief)

    @property
    def smooth(self) -> bool:
        """Whether the cost is known to have no kink or jump.

        Imperfect repair rounds off those of an intensity.
        """
        models = [part.typical_model() for _, part in self.belief.by_kind()]
        smooth = (model is not None and as_process(model).intensity.is_smooth for model in models)
        return self.policy.is_smooth and (self.approximate or all(smooth))

    def _joined(self, parts: list[Real]) -> Array:
        """One value for each decision, as one for each coordinate."""
        pairs = zip(self.variables.values(), parts, strict=True)
        return xp.concatenate([xp.full(variable.size, part, float) for variable, part in pairs])

    def _mask(self, kind: str) -> np.ndarray:
        """Which coordinates belong to decisions of this kind."""
        variables = self.variables.values()
        return np.concatenate([np.full(v.size, v.decision.kind == kind) for v in variables])

    def grid(self) -> tuple[Float[Array, "points size"], int]:
        """The product of the decisions' grids, and its rows for each value of the main one.

        A vector of times starts even.
        """
        # A pooled ratio can dip very far out, and narrowly, where a shape of next to no weight
        # takes over.
        dense = self.may_overflow and self.policy.has_fixed_length is False
        remote = self.far * (_DENSE_REMOTE if dense else _REMOTE)
        variables = list(self.variables.values())
        grids = [variable.grid(variable is self.main, remote) for variable in variables]
        index = np.array(list(itertools.product(*(range(len(grid)) for grid in grids))))
        columns = []
        for k, variable in enumerate(variables):
            columns += [grids[k][index[:, k]]] * variable.size
        return xp.stack(columns, axis=1), len(index) // len(grids[0])

    def decision(self, z: Float[Array, " size"]) -> dict[str, Array]:
        return {name: variable.value(z) for name, variable in self.variables.items()}

    def measure(self, decision: dict[str, Array]) -> tuple[Array, Float[Array, " constraints"]]:
        """The objective, and the constraints, which hold where they are at most 0."""
        price = self.price(decision)
        limits = self.limits
        ratios = [self._exposure(decision)] if limits.limits_exposure else []
        if limits.min_availability is not None:
            ratios.append(price.down / (1 - limits.min_availability))
        if not ratios:
            return price.sought, xp.zeros(0)
        joined = xp.concatenate([xp.ravel(ratio) for ratio in ratios])
        # The logarithm tames a ratio that spans many powers of ten; the 1 keeps it finite at 0.
        return price.sought, 2 * xp.log((1 + joined) / 2)

    def reported(self, z: Float[Array, " size"]) -> dict[str, Array]:
        """The decision at a point, with an edge at its true value: 0, infinity or the bound."""
        values = {}
        for name, variable in self.variables.items():
            value = variable.value(z)
            at_low = (z - self.lower <= self.margin)[variable.where].reshape(value.shape)
            at_high = (self.upper - z <= self.margin)[variable.where].reshape(value.shape)
            if variable.decision.kind == "count":
                endless = at_high & (variable.high == math.inf)
                values[name] = xp.where(endless, xp.inf, xp.round(frozen(value)))
            else:
                edges = [(at_low, variable.low), (at_high, variable.high)]
                values[name] = first_match(edges, value)
        return values


def price_of(problem: Problem, decision: dict[str, Array]) -> Array:
    """The cost of a decision, which may be "never"."""
    name = problem.main_name

    def rate(value: Real) -> Array:
        main = xp.broadcast_to(value, xp.shape(decision[name]))
        return problem.price(decision | {name: main}).cost

    if problem.main.decision.kind != "time":
        return rate(decision[name])
    never = xp.isinf(decision[name]).any()
    finite = xp.where(never, problem.life, decision[name])
    far = traced(rate, problem.life)

    def limit() -> Array:
        return limit_at_infinity(gated(never, far), problem)

    return jax.lax.cond(never, limit, lambda: rate(finite))
