"""A policy, a belief and their constraints, as a function of standard coordinates."""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.base.arrays import Real
from jaxrel.inference.belief import Belief, log_survival
from jaxrel.inference.gamma_mixture import GammaMixture
from jaxrel.numerics.batching import batch_map
from jaxrel.numerics.trees import first_match, frozen, nan_to_inf
from jaxrel.policies.policy import Cycle, Decision, Downtime, Policy

# Logarithms of an age in lives: the least searched; then the greatest, and the three points that give the limit.
_NEAR = 60.0
_FAR = np.array([100.0, 110.0, 160.0, 210.0])
# A conjugate belief may give wear-out a weight of 1e-100, which puts its optimum very far out. It is safe there.
_FARTHEST = np.array([600.0, 602.0, 622.0, 642.0])
_MOST_COUNT = 1e12
_MARGIN = 1e-12


class Limits(eqx.Module):
    """The keyword arguments of `optimize` that change the problem."""

    bounds: dict[str, tuple[Real | None, Real | None]]
    min_reliability: Real | None
    max_intensity: Real | None
    min_availability: Real | None
    downtime: Downtime | None
    objective: str = eqx.field(static=True)


def _reach() -> float:
    return 1.0 if jnp.finfo(jnp.result_type(float)).bits == 64 else 0.15


def time_scale(belief: Belief) -> tuple[Array, Array]:
    """The age by which a failure is likely, and how steeply failures mount there (the power law's shape)."""

    def measure(model: Any) -> Array:
        ever = nan_to_inf(model.cumulative(jnp.finfo(jnp.result_type(float)).max ** 0.3))
        failures = jnp.minimum(1.0, ever / 2)
        life = model.inverse(failures)
        return jnp.stack([life, life * model(life) / failures])

    belief = frozen(belief)
    life, steepness = frozen(belief.expect(measure) if belief._typical() is None else measure(belief._typical()))
    known = (life > 0) & jnp.isfinite(life)
    return jnp.where(known, life, 1.0), jnp.where(known & (steepness > 1), jnp.minimum(steepness, 1e3), 1.0)


def limit_at_infinity(rate: Callable[[Array], Array], ages: Array) -> Array:
    """The limit of some rates, from three far points. Aitken's formula is exact where a rate settles as a power."""
    a, b, c = nan_to_inf(batch_map(rate, ages))
    slowing = (b - c > 1e-12 * jnp.abs(c)) & (a - b > b - c) & jnp.isfinite(a)
    a, b, settled = (jnp.where(slowing, value, spare) for value, spare in ((a, 4.0), (b, 2.0), (c, 1.0)))
    limit = settled - (b - settled) ** 2 / (a - 2 * b + settled)
    return jnp.where(slowing, jnp.where((c > 0) & ((limit < 1e-6 * c) | (c < 1e-6 * b)), 0.0, limit), c)


class Coordinate(NamedTuple):
    """One decision's place in the vector of coordinates, and its scale."""

    decision: Decision
    where: slice
    low: Real
    high: Real
    life: Array
    steepness: Array
    far: Real

    def value(self, z: Array) -> Array:
        if self.decision.kind == "level":
            return self.decision.low + (self.decision.high - self.decision.low) * z
        if self.decision.kind == "count":
            return jnp.exp(z)
        return self.life * (jnp.expm1 if self.decision.from_zero else jnp.exp)(z / self.steepness)

    def position(self, value: Real) -> Array:
        if self.decision.kind == "level":
            return (value - self.decision.low) / (self.decision.high - self.decision.low)
        if self.decision.kind == "count":
            return jnp.log(value)
        return self.steepness * (jnp.log1p if self.decision.from_zero else jnp.log)(value / self.life)

    def edges(self) -> tuple[Array, Array]:
        """The box of the search: the user's bounds, or else as far as is worth going."""
        kind, reach = self.decision.kind, _reach()
        if kind == "level":
            return self.position(self.low), self.position(self.high)
        if kind == "count":
            return jnp.log(jnp.ceil(jnp.maximum(self.low, 1))), jnp.log(jnp.floor(jnp.minimum(self.high, _MOST_COUNT)))
        open_low, open_high = (self.low <= 0) & (not self.decision.from_zero), jnp.isinf(self.high)
        upper = jnp.where(open_high, self.far, self.position(jnp.where(open_high, self.life, self.high)))
        floor = jnp.minimum(upper, 0.0) - _NEAR * reach * self.steepness**0.5
        return jnp.where(open_low, floor, self.position(jnp.where(open_low, self.life, self.low))), upper

    def grid(self, main: bool) -> Array:
        """Where to look first. Times are spaced closely near the life, and ever more widely away from it."""
        lower, upper = frozen(self.edges())
        if self.decision.kind == "level":
            return lower + (upper - lower) * np.linspace(0, 1, 33 if main else 5)
        if self.decision.kind == "count":
            return jnp.clip(np.log([1.0, 3.0, 10.0, 100.0, _MOST_COUNT]), lower, upper)
        steps = 1.5 * np.sinh(np.linspace(-3.7, 4.0, 32 if main else 9))
        steps = np.logaddexp(0, steps) * (steps > -30) if self.decision.from_zero else steps
        return jnp.clip(jnp.append(steps, self.far * np.array([0.15, 0.4, 1.0]) if main else np.zeros(0)), lower, upper)


class Problem:
    """Build it inside compiled code."""

    def __init__(self, policy: Policy, belief: Belief, limits: Limits) -> None:
        self.policy, self.belief, self.limits = policy, belief._prepared(), limits
        self.price = policy._pricer(self.belief)
        self.life, steepness = time_scale(self.belief)
        self.wide = wide = isinstance(self.belief, GammaMixture) and _reach() == 1
        ladder = _FARTHEST if wide else _FAR * _reach()
        far, self.far_ages = ladder[0] * (steepness if wide else 1.0), self.life * np.exp(ladder[1:])
        self.coordinates: dict[str, Coordinate] = {}
        used = 0
        for name, decision in policy.decisions().items():
            low, high = limits.bounds.get(name, (None, None))
            low = decision.low if low is None else jnp.maximum(low, decision.low)
            high = decision.high if high is None else jnp.minimum(high, decision.high)
            where, used = slice(used, used + (decision.size or 1)), used + (decision.size or 1)
            self.coordinates[name] = Coordinate(decision, where, low, high, self.life, steepness, far)
        self.main_name, self.main = next(iter(self.coordinates.items()))
        high = self.main.decision.high
        self.open_ended = self.main.decision.kind == "time" and not (isinstance(high, float) and math.isfinite(high))
        self.lower, self.upper = (self._joined([c.edges()[side] for c in self.coordinates.values()]) for side in (0, 1))
        self.counts, levels = (self._mask(kind) for kind in ("count", "level"))
        # A cost such as depth ** 0.5 has no slope at the very edge, so the search stays just inside.
        self.margin = _MARGIN * levels
        floors = (limits.min_reliability, limits.max_intensity, limits.min_availability)
        self.constrained = any(floor is not None for floor in floors)

    def _joined(self, parts: list[Any]) -> Array:
        sizes = [c.decision.size or 1 for c in self.coordinates.values()]
        return jnp.concatenate([jnp.full(size, part, float) for size, part in zip(sizes, parts, strict=True)])

    def _mask(self, kind: str) -> np.ndarray:
        return np.concatenate([[c.decision.kind == kind] * (c.decision.size or 1) for c in self.coordinates.values()])

    def grid(self) -> Array:
        """The product of the decisions' grids. A vector of times starts even."""
        grids = [c.grid(c is self.main) for c in self.coordinates.values()]
        index = np.array(list(itertools.product(*(range(len(grid)) for grid in grids))))
        columns = [grid[index[:, k]] for k, grid in enumerate(grids)]
        repeats = [c.decision.size or 1 for c in self.coordinates.values()]
        return jnp.stack([column for column, n in zip(columns, repeats, strict=True) for _ in range(n)], axis=1)

    @property
    def stride(self) -> int:
        """The rows of the grid from one value of the main decision to the next."""
        return math.prod(len(c.grid(False)) for c in self.coordinates.values() if c is not self.main)

    def decision(self, z: Array) -> dict[str, Array]:
        return {
            name: c.value(z[c.where] if c.decision.size else z[c.where.start]) for name, c in self.coordinates.items()
        }

    def rates(self, cycle: Cycle) -> tuple[Array, Array]:
        """The cost rate and the share of time spent down."""
        stops = self.limits.downtime
        # The derivative of a ratio squares its denominator, which far out would overflow.
        unit = frozen(1 / cycle.length) if self.wide else 1.0
        rate = cycle.cost * unit / (cycle.length * unit)
        if stops is None:
            return rate, jnp.zeros(())
        down = stops.repair * cycle.failures + stops.pm * cycle.pms + stops.replace * cycle.replacements
        share = down / (down + (cycle.length if cycle.duration is None else cycle.duration))
        return rate * (1 - share) + stops.cost * share, share

    def measure(self, decision: dict[str, Array]) -> tuple[Array, Array]:
        """The objective, and the constraints, which hold where they are at most 0."""
        cost, down = self.rates(self.price(**decision))
        limits, ratios = self.limits, []
        if limits.min_reliability is not None or limits.max_intensity is not None:
            failing, intensity = self._risks(decision)
            if limits.min_reliability is not None:
                ratios.append(failing / -jnp.log(limits.min_reliability))
            if limits.max_intensity is not None:
                ratios.append(intensity / limits.max_intensity)
        if limits.min_availability is not None:
            ratios.append(down / (1 - limits.min_availability))
        # The logarithm tames a ratio that spans many powers of ten; the 1 keeps it finite at 0.
        excess = 2 * jnp.log((1 + jnp.concatenate([jnp.ravel(r) for r in ratios])) / 2) if ratios else jnp.zeros(0)
        return cost if limits.objective == "cost" else down, excess

    def _risks(self, decision: dict[str, Array]) -> tuple[Array, Array]:
        """Minus the log of the reliability, and the intensity."""

        def risks(model: Any) -> tuple[Array, Array, Array]:
            spent, intensity = self.policy.exposure(model, **decision)
            # Beyond any floor that a float can hold, the risk need only keep rising.
            risk = -log_survival(model, spent)
            risk = jnp.where(risk < 100, risk, 100 + jnp.log1p(jnp.maximum(risk - 100, 0.0)))
            return jnp.exp(-risk), -jnp.expm1(-risk), intensity

        belief = self.belief._coarse() if self.policy._approximate(self.belief) else self.belief
        survives, fails, intensity = belief.expect(risks)
        return -jnp.where(fails < 0.5, jnp.log1p(-jnp.minimum(fails, 0.5)), jnp.log(survives)), intensity

    def reported(self, z: Array) -> dict[str, Array]:
        """The decision at a point, with the edges of the search given their true values: 0, infinity or the bound."""
        values = {}
        for (name, c), value in zip(self.coordinates.items(), self.decision(z).values(), strict=True):
            at = (z - self.lower <= self.margin)[c.where], (self.upper - z <= self.margin)[c.where]
            at_low, at_high = (edge.reshape(value.shape) for edge in at)
            if c.decision.kind == "count":
                values[name] = jnp.where(at_high & (c.high == math.inf), jnp.inf, jnp.round(frozen(value)))
            else:
                values[name] = first_match([(at_low, c.low), (at_high, c.high)], value)
        return values


NO_LIMITS = Limits({}, None, None, None, None, "cost")


def price_of(problem: Problem, decision: dict[str, Any]) -> Array:
    """The cost of a decision, which may be "never"."""
    name, main = problem.main_name, problem.main.decision

    def rate(value: Real) -> Array:
        value = jnp.broadcast_to(value, jnp.shape(decision[name]))
        return problem.rates(problem.price(**decision | {name: value}))[0]

    if main.kind != "time":
        return rate(decision[name])
    never = jnp.isinf(decision[name]).any()
    finite = jnp.where(never, problem.life, decision[name])
    return jax.lax.cond(never, lambda: limit_at_infinity(rate, problem.far_ages), lambda: rate(finite))
