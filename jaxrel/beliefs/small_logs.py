"""Two aids to the posterior of a power law on a small log, where it is far from Gaussian.

One is an orthogonal parameterisation, in the sense of Cox and Reid. The other is a defensive
mixture, in the sense of Hesterberg: a second, wide proposal beside the one that fits the peak.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.beliefs.target import Target
from jaxrel.compute.batching import batch_map
from jaxrel.compute.trees import frozen
from jaxrel.fitting.space import Space
from jaxrel.models.intensities.families import PowerLaw
from jaxrel.models.likelihood import expected_by_row
from jaxrel.models.process import as_process
from jaxrel.numerics.mesh import Mesh

_SHAPE, _LEVEL = 0, 1  # the places of a power law's coordinates
_SMALL_LOG = 256  # rows
_TINY_LOG = 32
_DEFENSIVE_SPREAD = 1.3
# The sizes of the wide lattice: with a repair or PM effect, and without.
_NODES_WITH_EFFECTS = 4093
_NODES_WITHOUT = 1597
_LOG_HEADROOM = 30.0  # that derivatives need, below the logarithm of the largest float

Reparameterization = Callable[[Float[Array, " size"]], Float[Array, " size"]]


def _applies(target: Target, space: Space) -> bool:
    """Whether a power law's shape and level are free, on a log that says little of them."""
    if space.names[:2] != ("shape", "scale") or type(space.process.intensity) is not PowerLaw:
        return False
    small = target.history.rows <= _SMALL_LOG and target.priors == "weak"
    return small and space.axes[_LEVEL].coupled and not space.process.dynamics.hides_repairs


def orthogonal_level(target: Target, space: Space) -> Reparameterization | None:
    """A map from coordinates in which the level is the number of failures expected in this log.

    That is independent of the other parameters. Otherwise late entry or repairs bend the posterior.
    The map is a shear, so its Jacobian is 1.
    """
    if not _applies(target, space):
        return None
    history = target.history

    def reparameterize(point: Array) -> Array:
        expected = expected_by_row(as_process(space.model(point.at[_LEVEL].set(0.0))), history)
        total = jnp.sum(history.exposure.weighted(expected))
        excess = jnp.log(total / jnp.maximum(history.n_failures, 0.5))
        return point.at[_LEVEL].add(jnp.where(jnp.isfinite(excess), excess, 0.0))

    return reparameterize


def defensive_nodes(target: Target, space: Space) -> int:
    """The size of the wide proposal; 0 unless the posterior may have a low ridge beside its peak.

    Near a steady rate, repairs of any depth fit alike. With late entry and few failures, so do all
    shapes near 0.
    """
    if not _applies(target, space):
        return 0
    if space.effects.any():
        return _NODES_WITH_EFFECTS
    tiny = target.history.rows <= _TINY_LOG
    return _NODES_WITHOUT if tiny and space.size == 2 else 0


def with_defensive_nodes(
    target: Target, space: Space, mesh: Mesh, points: Float[Array, "points size"], size: int
) -> tuple[Float[Array, "more size"], Float[Array, " more"]]:
    """The wide proposal's nodes before those of a `mesh` of this `size`; and the mixture's density.

    A node whose scale would overflow becomes NaN, and so gets no weight.
    """
    count = defensive_nodes(target, space)
    wide = mesh.widened(space.effects | (np.arange(space.size) == _SHAPE), _DEFENSIVE_SPREAD)
    points = jnp.concatenate([wide.nodes(count)[0], points])
    log_density = jnp.logaddexp(mesh.log_density(points, size), wide.log_density(points, count))
    reparameterize = orthogonal_level(target, space)
    assert reparameterize is not None

    def scales_at(point: Array) -> Float[Array, "2"]:
        """The reparameterisation passes through the model of level 0, so its scale counts too."""
        passed = (reparameterize(point), point.at[_LEVEL].set(0.0))
        return jnp.stack([space.values(each)[_LEVEL] for each in passed])

    log_scales = jnp.log(frozen(batch_map(scales_at, frozen(points))))
    in_range = jnp.abs(log_scales) < np.log(np.finfo(float).max) - _LOG_HEADROOM
    return jnp.where(in_range.all(axis=1, keepdims=True), points, jnp.nan), log_density
