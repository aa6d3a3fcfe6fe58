"""Expected failures where the virtual age is Markov: perfect, Brown-Proschan and Kijima II repair.

Let u(v, t) be the expected failures within time t from virtual age v, and J v the age that a repair
leaves. Then ∂u/∂t = ∂u/∂v + λ(v) (1 + u(J v) - u(v)). A polynomial in v makes that a small linear
system, which a matrix exponential solves for any t at one cost.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.base.arrays import Real, Scalar
from jaxrel.compute.batching import batch_map
from jaxrel.compute.tracing import traced
from jaxrel.compute.trees import frozen
from jaxrel.models.dynamics.questions import GRID_FRACTIONS, GRID_POINTS, GRID_STEPS, Times
from jaxrel.models.effects import Effect
from jaxrel.models.intensities.intensity import from_zero
from jaxrel.numerics.interpolation import hermite
from jaxrel.numerics.linear import solve
from jaxrel.numerics.roots import positive_root

# The reach is the greatest age that the polynomials cover. Ages are reach * y ** _POWER for y in
# (0, 1), which smooths the power of the age that an intensity has at 0.
_POWER = 2
_HALVINGS = 26
_GRID_HALVINGS = 12  # of a grid's step: enough for the coarse basis's stiffest mode to die away
_OUT_OF_REACH = 18.0  # a unit passes the reach with a chance of about exp(-this)
_HEADROOM = 1.3  # the reach over the greatest age that is possible at all
_SETTLED = 200.0  # reaches: after so long, failures go on at a steady rate
_STEPS_AHEAD = 256
_PLAUSIBLE = -14.0  # the log-chance below which a unit's age does not stretch the reach


class Basis(NamedTuple):
    """Polynomials in y, each held as its values at the Radau nodes, the last of which is 1."""

    nodes: np.ndarray
    to_chebyshev: np.ndarray
    derivative: np.ndarray
    at_zero: np.ndarray

    def at(self, y: Real) -> Array:
        """The rows that evaluate a polynomial at the points `y`."""
        x = 2 * jnp.asarray(y, float) - 1

        def step(pair: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
            lower, higher = pair
            return (higher, 2 * x * higher - lower), lower

        _, chebyshev = jax.lax.scan(step, (jnp.ones_like(x), x), length=len(self.nodes))
        return chebyshev.T @ self.to_chebyshev

    def cells(self, points: int) -> Float[np.ndarray, "nodes points"]:
        """Even points across the stretch of y that each node stands for."""
        edges = np.concatenate([[0.0], (self.nodes[1:] + self.nodes[:-1]) / 2, [1.0]])
        return edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(points) + 0.5) / points


# The matrix that gives a polynomial's values after an action, for ages up to some reach.
Jump: TypeAlias = Callable[[Basis, Array], Real]


class AgeChain(NamedTuple):
    rate: Callable[[Array], Array]
    # The chance that a unit outruns its repairs and reaches a great age falls as exp(-escapes).
    escapes: Callable[[Array], Array]
    repair: Jump


class Service(NamedTuple):
    jump: Jump
    oldest: Real  # the virtual age that no serviced unit passes
    periods: int | None


def ages_at(y: Real, reach: Array) -> Array:
    return reach * y**_POWER


@functools.cache
def _basis(coarse: bool) -> Basis:
    size = 32 if coarse else 44
    chebyshev = np.polynomial.chebyshev
    x = np.polynomial.legendre.legroots([0] * (size - 1) + [-1, 1]).real
    inverse = np.linalg.inv(chebyshev.chebvander(x, size - 1))
    derivative = 2 * chebyshev.chebvander(x, size - 2) @ chebyshev.chebder(inverse)
    return Basis((x + 1) / 2, inverse, derivative, (-1.0) ** np.arange(size) @ inverse)


def jump_of(effect: Effect) -> Jump:
    """What an effect does to a function of the virtual age, as a matrix."""

    def jump(basis: Basis, reach: Array) -> Real:
        size = len(basis.nodes)
        if effect.renews_unit:
            return np.tile(basis.at_zero, (size, 1))
        ages = ages_at(basis.nodes, reach)
        kept = effect.age_after(ages, ages) / ages
        moved = basis.at(jnp.minimum(basis.nodes * jnp.maximum(kept, 1e-12) ** (1 / _POWER), 1.0))
        # Exactly the identity where nothing is removed, since a high rate would magnify rounding.
        return jnp.where(kept[:, None] == 1, moved - frozen(moved) + np.eye(size), moved)

    return jump


def _reach(chain: AgeChain, oldest: Real, start: Real | None = None) -> Array:
    """An age that a unit cannot pass, or almost surely does not."""
    escapes = frozen(traced(chain.escapes, jnp.ones(())))
    level = _OUT_OF_REACH if start is None else _OUT_OF_REACH + from_zero(escapes, start, 1.0)
    oldest = _HEADROOM * oldest
    guess = jnp.clip(frozen(oldest), 1e-100, 1e100)
    return jnp.minimum(oldest, positive_root(escapes, level, guess, implicit=False))


def _generator(chain: AgeChain, basis: Basis, reach: Array, discount: Scalar) -> Array:
    """The matrix of the linear system. Its last state is the constant 1, which counts failures."""
    y = basis.nodes
    identity = np.eye(len(y))
    # A unit that does reach the edge ages no further, which closes the system and keeps it stable.
    speed = np.append(y[:-1] ** (1 - _POWER), 0.0)[:, None] / (reach * _POWER)
    rate = chain.rate(ages_at(y, reach))[:, None]
    repairs = rate * (chain.repair(basis, reach) - identity)
    change = speed * basis.derivative + repairs - discount * identity
    return jnp.vstack([jnp.hstack([change, rate]), jnp.zeros(len(y) + 1)])


def _squared(excess: Array, times: int) -> Array:
    """(I + excess) ** (2 ** times) - I, keeping the digits of a matrix near the identity."""
    return jax.lax.scan(lambda x, _: (2 * x + x @ x, None), excess, length=times)[0]


def _evolution(generator: Array, time: Real, halvings: int = _HALVINGS) -> Array:
    """exp(generator * time) - I, by squaring a Padé step, which is stable for stiff systems."""
    step = generator * (time / 2**halvings)
    denominator = jnp.eye(len(generator)) - step / 2 + step @ step / 12
    return _squared(solve(denominator, step), halvings)


def _stretch(chain: AgeChain, basis: Basis, reach: Array, time: Real, discount: Scalar) -> Array:
    """The matrix, less the identity, that carries the system over a stretch of time."""
    generator = _generator(chain, basis, reach, discount)
    settled = jnp.minimum(time, frozen(_SETTLED * reach))
    moved = _evolution(generator, settled)
    rate = (generator + moved @ generator)[:, -1]
    return moved.at[:, -1].add((time - settled) * jnp.where(discount > 0, 0.0, rate))


def _on_grid(
    chain: AgeChain, basis: Basis, reach: Array, time: Real, first: Float[Array, "states columns"]
) -> Float[Array, "fractions states columns"]:
    """Some columns, carried over the `GRID_FRACTIONS` of a time. The last is the constant state."""
    generator = _generator(chain, basis, reach, 0.0)
    settled = jnp.minimum(time, frozen(_SETTLED * reach))
    step = jnp.eye(len(generator)) + _evolution(generator, settled / GRID_STEPS, _GRID_HALVINGS)
    strides = np.diff(GRID_POINTS, prepend=0).tolist()
    over = {stride: jnp.linalg.matrix_power(step, stride) for stride in sorted(set(strides))}
    moved = [first]
    for stride in strides:
        moved.append(over[stride] @ moved[-1])
    rate = generator @ moved[-1][:, -1]
    once_settled = (time - settled) * GRID_FRACTIONS[:, None] * rate
    return jnp.stack(moved[1:]).at[:, :, -1].add(once_settled)


def _infinite_if_invalid(count: Array) -> Array:
    return jnp.where(count >= 0, count, jnp.inf)


def of_new(chain: AgeChain, times: Times) -> Array:
    basis = _basis(times.coarse)
    reach = _reach(chain, times.ends)
    if times.on_grid:
        constant = jnp.eye(len(basis.nodes) + 1)[:, -1:]
        counts = _on_grid(chain, basis, reach, times.ends, constant)[:, :-1, 0]
    else:
        counts = _stretch(chain, basis, reach, times.ends, times.discount_rate)[:-1, -1]
    return _infinite_if_invalid(counts @ basis.at_zero)


def _serviced(basis: Basis, periods: int | None, period: Float[Array, "states states"]) -> Array:
    """The failures in so many periods, or in one of the steady state, from a period's matrix."""
    if periods is not None:
        counts = jnp.linalg.matrix_power(period, periods)[:-1, -1]
        return _infinite_if_invalid(basis.at_zero @ counts)
    # The steady distribution of the age after a PM sums to 1, and a period leaves it unchanged.
    mixing = period[:-1, :-1] + (basis.at_zero - np.eye(len(basis.nodes)))
    return _infinite_if_invalid(basis.at_zero @ solve(mixing, period[:-1, -1]))


def serviced_failures(chain: AgeChain, service: Service, intervals: Times) -> Array:
    basis = _basis(intervals.coarse)
    reach = _reach(chain, service.oldest)
    count = functools.partial(_serviced, basis, service.periods)
    pm = jnp.eye(len(basis.nodes) + 1).at[:-1, :-1].set(service.jump(basis, reach))
    if intervals.on_grid:
        return jax.vmap(count)(_on_grid(chain, basis, reach, intervals.ends, pm))
    return count(pm + _stretch(chain, basis, reach, intervals.ends, 0.0) @ pm)


def in_service(
    chain: AgeChain,
    ages: Float[Array, "units possibilities"],
    log_chances: Float[Array, "units possibilities"],
    gaps: Float[Array, "units gaps"],
) -> Float[Array, "units gaps"]:
    """The failures within each gap, of units that may have each of some ages."""
    basis = _basis(coarse=False)
    longest = frozen(jnp.where(jnp.max(gaps) > 0, jnp.max(gaps), 1.0))
    oldest = frozen(jnp.max(jnp.where(log_chances > _PLAUSIBLE, ages, 0.0)))
    reach = _reach(chain, oldest + longest, oldest)
    generator = _generator(chain, basis, reach, 0.0)
    times = longest * np.linspace(0, 1, _STEPS_AHEAD + 1)
    step = _evolution(generator, times[1], _HALVINGS - 4)
    first = jnp.eye(len(step))[-1]
    _, values = jax.lax.scan(lambda x, _: (x + step @ x, x), first, length=len(times))
    slopes = values @ generator.T

    def of_unit(unit: tuple[Array, Array, Array]) -> Array:
        own_ages, chances, own_gaps = unit
        y = from_zero(lambda age: jnp.minimum(age / reach, 1.0) ** (1 / _POWER), own_ages, reach)
        row = chances @ basis.at(y)
        return hermite(times, values[:, :-1] @ row, slopes[:, :-1] @ row, own_gaps)

    return batch_map(of_unit, (ages, jnp.exp(log_chances), gaps))
