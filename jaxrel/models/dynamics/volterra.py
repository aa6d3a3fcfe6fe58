"""Expected failures where the time of the last failure decides the future: reductions of memory 1.

At any age there was a last failure or none, so 1 = S(t | 0) + ∫ S(t | s) dM(s), where S(t | s) is
the chance of no failure from s to t and M the expected count. With M' linear on each cell of a
mesh, that is a triangular system.
"""

from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.base.arrays import Real, Scalar
from jaxrel.compute.trees import AnyArray, frozen
from jaxrel.models.dynamics.dynamics import Dynamics
from jaxrel.models.dynamics.questions import GRID_FRACTIONS, Times
from jaxrel.models.effects import Reduction
from jaxrel.models.state import Wear
from jaxrel.numerics.linear import solve
from jaxrel.numerics.quadrature import gauss_legendre
from jaxrel.numerics.roots import positive_root

_GRADING = 2
# Past so many failures a gap is lost in the age's rounding. The count continues as a power law.
_MOST_FAILURES = 1e5
_QUADRATURE_REACH = 25.0  # the cumulative intensity beyond which survival is not integrated


class _Density(NamedTuple):
    """M' on a mesh over (0, 1), where 1 stands for `age`."""

    age: Array
    mesh: Float[np.ndarray, " edges"]
    mean: Float[Array, " cells"]
    slope: Float[Array, " cells"]

    @property
    def at_end(self) -> Array:
        return self.mean[-1] + self.slope[-1] * (self.mesh[-1] - self.mesh[-2]) / 2


def of_new(dynamics: Dynamics, factor: Scalar, times: Times) -> Array:
    density = _solve(dynamics, factor, times.ends, cells=32 if times.coarse else 64)
    if times.on_grid:
        return _on_grid(density, times.ends)
    return _total(density, times.ends, times.discount_rate)


def _total(density: _Density, age: Scalar, discount: Scalar) -> Array:
    width = np.diff(density.mesh)[:, None]
    nodes, weights = gauss_legendre(3)
    decay = discount * density.age
    worth = width * weights * jnp.exp(-decay * (density.mesh[:-1, None] + width * nodes))
    at_nodes = density.mean[:, None] + density.slope[:, None] * width * (nodes - 0.5)
    total = jnp.sum(worth * at_nodes)
    growth = density.at_end * jnp.exp(-decay) / total
    return jnp.where(total >= 0, total * (age / density.age) ** growth, jnp.inf)


def _on_grid(density: _Density, age: Scalar) -> Float[Array, " fractions"]:
    width = np.diff(density.mesh)
    shares = GRID_FRACTIONS * age / density.age
    covered = jnp.clip(shares[:, None] - density.mesh[:-1], 0.0, width)
    counts = jnp.sum(covered * (density.mean + density.slope * (covered - width) / 2), axis=1)
    growth = density.at_end / jnp.sum(width * density.mean)
    return jnp.where(counts >= 0, counts * jnp.maximum(shares, 1.0) ** growth, jnp.inf)


def _solve(dynamics: Dynamics, factor: Scalar, age: Scalar, cells: int) -> _Density:
    mesh = (np.arange(cells + 1) / cells) ** _GRADING
    width = np.diff(mesh)
    middle = (mesh[1:] + mesh[:-1]) / 2
    kept = 1 - cast(Reduction, dynamics.repair).rho

    def repaired(at: Float[AnyArray, "..."]) -> Wear:
        return Wear(at, at, kept * dynamics.wear_scale(at), jnp.zeros(0))

    def spent_in_shortest_gap(at: Array) -> Array:
        return factor * dynamics.hazard(repaired(at), at / _MOST_FAILURES)

    far = positive_root(spent_in_shortest_gap, 1.0, frozen(age), implicit=False)
    age = jnp.minimum(age, frozen(far))

    def spent(since: Real, gap: Real) -> Array:
        return factor * dynamics.hazard(repaired(age * since), age * gap)

    # The integrals of S and of S * (s - middle): over earlier cells, then the one that ends at t.
    nodes, weights = gauss_legendre(2)
    row, cell = np.tril_indices(cells, -1)
    since = mesh[cell, None] + width[cell, None] * nodes
    mass = width[cell, None] * weights * jnp.exp(-spent(since, mesh[row + 1, None] - since))
    moment = mass * (since - middle[cell, None])

    # If failures outpace the mesh, S falls to nothing within the last cell: the nodes stop there.
    nodes, weights = gauss_legendre(24)
    at_edges = repaired(age * np.stack([mesh[:-1], mesh[1:]]))
    waits = dynamics.waiting_time(at_edges, _QUADRATURE_REACH / factor)
    span = jnp.minimum(width, frozen(waits.max(axis=0) / age))[:, None]
    back = span * nodes**2
    last_mass = 2 * span * nodes * weights * jnp.exp(-spent(mesh[1:, None] - back, back))
    last_moment = last_mass * (width[:, None] / 2 - back)
    level = _lower_triangle(mass.sum(axis=1), last_mass.sum(axis=1))
    tilt = _lower_triangle(moment.sum(axis=1), last_moment.sum(axis=1))

    # The slope on a cell is the backward difference of the cells' means.
    slope = tilt[:, 1:] / np.diff(middle)
    system = level + jnp.pad(slope, ((0, 0), (1, 0))) - jnp.pad(slope, ((0, 0), (0, 1)))
    mean = solve(system, -jnp.expm1(-factor * dynamics.intensity.cumulative(age * mesh[1:])))
    rise = jnp.diff(mean, prepend=mean[:1])
    return _Density(age, mesh, mean, rise / np.diff(middle, prepend=0.0))


def _lower_triangle(
    below: Float[Array, " entries"], diagonal: Float[Array, " size"]
) -> Float[Array, "size size"]:
    """A matrix from its rows' entries. They are gathered, since XLA scatters one at a time."""
    size = len(diagonal)
    source = np.diag(1 + np.arange(size))
    source[np.tril_indices(size, -1)] = 1 + size + np.arange(len(below))
    return jnp.concatenate([jnp.zeros(1), diagonal, below])[source]
