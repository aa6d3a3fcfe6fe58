"""Expected failures where the virtual age is a Markov process: perfect, Brown-Proschan and Kijima II repair.

Let u(v, t) be the expected failures within time t from virtual age v, and J v the age that a repair leaves. Then
∂u/∂t = ∂u/∂v + λ(v) (1 + u(J v) - u(v)). A polynomial in v makes that a small linear system, which a matrix
exponential solves for any t at one cost.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.base.arrays import Real
from jaxrel.models.effects import Effect, Perfect, Reduction
from jaxrel.models.links import AGE, StepLink
from jaxrel.models.process import Process
from jaxrel.numerics.linear import solve
from jaxrel.numerics.quadrature import gauss_legendre
from jaxrel.numerics.roots import positive_root
from jaxrel.numerics.trees import frozen

# Ages are reach * y ** _POWER for y in (0, 1), which smooths the power of the age that an intensity has at 0.
_POWER = 2
_HALVINGS = 26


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
            return (pair[1], 2 * x * pair[1] - pair[0]), pair[0]

        return jax.lax.scan(step, (jnp.ones_like(x), x), length=len(self.nodes))[1].T @ self.to_chebyshev


@functools.cache
def _basis(rough: bool) -> Basis:
    size = 32 if rough else 44
    chebyshev = np.polynomial.chebyshev
    x = np.polynomial.legendre.legroots([0] * (size - 1) + [-1, 1]).real
    inverse = np.linalg.inv(chebyshev.chebvander(x, size - 1))
    derivative = 2 * chebyshev.chebvander(x, size - 2) @ chebyshev.chebder(inverse)
    return Basis((x + 1) / 2, inverse, derivative, (-1.0) ** np.arange(size) @ inverse)


def _jump(basis: Basis, effect: Effect) -> Real:
    """The matrix that gives a polynomial's values after an action of certain effect."""
    if isinstance(effect, Reduction):
        # It must be exactly the identity at rho = 0, where a high rate would magnify any rounding.
        moved = basis.at(basis.nodes * jnp.maximum(1 - effect.rho, 1e-12) ** (1 / _POWER))
        return jnp.where(effect.rho == 0, moved - frozen(moved) + np.eye(len(moved)), moved)
    size = len(basis.nodes)
    return np.tile(basis.at_zero, (size, 1)) if isinstance(effect, Perfect) else np.eye(size)


def _reach(process: Process, oldest: Real) -> Array:
    """An age that the unit cannot pass, or almost surely does not."""
    process = frozen(process)

    def escapes(age: Array) -> Array:
        # To reach a great age a unit must outrun its repairs; the chance of that falls as exp(-this).
        if process._hidden:
            nodes, weights = gauss_legendre(12)
            ages = age[..., None] * nodes**2
            return age * jnp.sum(2 * nodes * weights * process._chance_perfect(ages) * process(ages), axis=-1)
        if process._minimal:
            return jnp.zeros_like(age)
        kept = 1 - getattr(process.repair, "rho", 1.0)
        return process.cumulative(age) - process.cumulative(jnp.maximum(kept, 1e-30) * age)

    return jnp.minimum(oldest, frozen(positive_root(escapes, 18.0, jnp.clip(frozen(oldest), 1e-100, 1e100))))


def _generator(process: Process, basis: Basis, reach: Array, discount: Real) -> Array:
    """The matrix of the linear system. Its last state is the constant 1, through which failures are counted."""
    y, identity = basis.nodes, np.eye(len(basis.nodes))
    ages = reach * y**_POWER
    if process._hidden:
        # A step between two nodes would be misplaced, so it is averaged over the ages that each node stands for.
        edges = np.concatenate([[0.0], (y[1:] + y[:-1]) / 2, [1.0]])
        cells = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(256) + 0.5) / 256
        stepped = isinstance(process._link, StepLink) and process._link_names == (AGE,)
        chance = process._chance_perfect(reach * (cells if stepped else y[:, None]) ** _POWER).mean(1, keepdims=True)
        repair = chance * basis.at_zero + (1 - chance) * identity
    else:
        repair = _jump(basis, process.repair)
    # A unit that does reach the edge ages no further, which closes the system and keeps it stable.
    speed = np.append(y[:-1] ** (1 - _POWER), 0.0)[:, None] / (reach * _POWER)
    rate = process(ages)[:, None]
    change = speed * basis.derivative + rate * (repair - identity) - discount * identity
    return jnp.vstack([jnp.hstack([change, rate]), jnp.zeros(len(y) + 1)])


def _squared(excess: Array, times: int) -> Array:
    """(I + excess) ** (2 ** times) - I. Carrying the excess keeps the digits of a matrix near the identity."""
    return jax.lax.scan(lambda x, _: (2 * x + x @ x, None), excess, length=times)[0]


def _evolution(generator: Array, time: Real) -> Array:
    """exp(generator * time) - I, by a Padé step that is stable however stiff the system, and squaring."""
    step, identity = generator * (time / 2**_HALVINGS), jnp.eye(len(generator))
    return _squared(solve(identity - step / 2 + step @ step / 12, step), _HALVINGS)


def _stretch(process: Process, basis: Basis, reach: Array, time: Real, discount: Real) -> Array:
    """The matrix, less the identity, that carries the system over a stretch of time."""
    generator = _generator(process, basis, reach, discount)
    # Long after the age has settled to its steady state, failures go on at a steady rate.
    settled = jnp.minimum(time, frozen(200 * reach))
    moved = _evolution(generator, settled)
    rate = (generator + moved @ generator)[:, -1]
    return moved.at[:, -1].add((time - settled) * jnp.where(discount > 0, 0.0, rate))


def _trusted(count: Array) -> Array:
    return jnp.where(count >= 0, count, jnp.inf)


def failures(process: Process, age: Real, discount: Real, rough: bool) -> Array:
    basis = _basis(rough)
    return _trusted(basis.at_zero @ _stretch(process, basis, _reach(process, 1.3 * age), age, discount)[:-1, -1])


def serviced_failures(process: Process, interval: Real, periods: int | None, rough: bool) -> Array:
    """With a PM of infinite memory every `interval`: the failures in so many periods, or a period in the long run."""
    basis = _basis(rough)
    identity = jnp.eye(len(basis.nodes) + 1)
    reach = _reach(process, 1.3 * interval / jnp.maximum(process.pm.rho, 1e-6 if periods is None else 1 / periods))
    service = identity.at[:-1, :-1].set(_jump(basis, process.pm))
    period = (identity + _stretch(process, basis, reach, interval, 0.0)) @ service
    if periods is not None:
        return _trusted(basis.at_zero @ jnp.linalg.matrix_power(period, periods)[:-1, -1])
    # The steady distribution of the age after a PM is the one that a period leaves unchanged, and that sums to 1.
    mixing = period[:-1, :-1] - identity[:-1, :-1] + basis.at_zero
    return _trusted(basis.at_zero @ solve(mixing, period[:-1, -1]))
