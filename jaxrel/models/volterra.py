"""Expected failures where the time of the last failure decides the future: reductions of memory 1.

At any age there was a last failure or none, so 1 = S(t | 0) + ∫ S(t | s) dM(s), where S(t | s) is the chance of no
failure from s to t and M the expected count. With M' linear on each cell of a mesh, that is a triangular system.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.base.arrays import Real
from jaxrel.models.process import Process
from jaxrel.models.virtual_age import wear_scale
from jaxrel.models.wear import Wear, hazard, waiting_time
from jaxrel.numerics.linear import solve
from jaxrel.numerics.quadrature import gauss_legendre
from jaxrel.numerics.roots import positive_root
from jaxrel.numerics.trees import frozen

_GRADING = 2


def failures(process: Process, age: Real, discount: Real, rough: bool) -> Array:
    cells = 32 if rough else 64
    mesh = (np.arange(cells + 1) / cells) ** _GRADING
    width, middle = np.diff(mesh), (mesh[1:] + mesh[:-1]) / 2
    kept = 1 - process.repair.rho  # type: ignore[attr-defined]

    def repaired(at: Real) -> Wear:
        return Wear(at, at, kept * wear_scale(process, at, 1.0), jnp.zeros(0))

    # Past some 100,000 failures a gap is lost in the rounding of the age. The count then continues as a power law.
    far = positive_root(lambda t: process._multiplier() * hazard(process, repaired(t), t / 1e5), 1.0, frozen(age))
    wanted, age = age, jnp.minimum(age, frozen(far))

    def spent(since: Real, gap: Real) -> Array:
        return process._multiplier() * hazard(process, repaired(age * since), age * gap)

    # The integrals of S and of S * (s - middle), over earlier cells and then over the cell that ends at t.
    nodes, weights = gauss_legendre(2)
    row, cell = np.tril_indices(cells, -1)
    since = mesh[cell, None] + width[cell, None] * nodes
    mass = width[cell, None] * weights * jnp.exp(-spent(since, mesh[row + 1, None] - since))
    level = jnp.zeros((cells, cells)).at[row, cell].set(mass.sum(axis=1))
    tilt = jnp.zeros((cells, cells)).at[row, cell].set((mass * (since - middle[cell, None])).sum(axis=1))

    # When failures come faster than the mesh, S falls to nothing within the last cell, so the nodes stop there.
    nodes, weights = gauss_legendre(24)
    waits = waiting_time(process, repaired(age * np.stack([mesh[:-1], mesh[1:]])), 25 / process._multiplier())
    span = jnp.minimum(width, frozen(waits.max(axis=0) / age))[:, None]
    back = span * nodes**2
    mass = 2 * span * nodes * weights * jnp.exp(-spent(mesh[1:, None] - back, back))
    level += jnp.diag(mass.sum(axis=1))
    tilt += jnp.diag((mass * (width[:, None] / 2 - back)).sum(axis=1))

    # The slope on a cell is the backward difference of the cells' means.
    slope = tilt[:, 1:] / np.diff(middle)
    system = level + jnp.pad(slope, ((0, 0), (1, 0))) - jnp.pad(slope, ((0, 0), (0, 1)))
    density = solve(system, -jnp.expm1(-process.cumulative(age * mesh[1:])))
    decay, gradient = discount * age, jnp.diff(density, prepend=density[:1]) / np.diff(middle, prepend=0.0)
    nodes, weights = gauss_legendre(3)
    offset = width[:, None] * (nodes - 0.5)
    worth = width[:, None] * weights * jnp.exp(-decay * (middle[:, None] + offset))
    total = jnp.sum(worth * (density[:, None] + gradient[:, None] * offset))
    growth = (density[-1] + gradient[-1] * width[-1] / 2) * jnp.exp(-decay) / total
    return jnp.where(total >= 0, total * (wanted / age) ** growth, jnp.inf)
