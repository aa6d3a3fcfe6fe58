"""Intensities that follow the data rather than a formula."""

import dataclasses
import functools
import math
from collections.abc import Callable, Collection, Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxrel.base.arrays import Real
from jaxrel.base.errors import InputError, counted
from jaxrel.models.intensities.families import FromLog, as_ages
from jaxrel.models.intensities.intensity import Intensity, from_zero
from jaxrel.models.parameters import Domain, Parameter, Scales, declare, given
from jaxrel.numerics.interpolation import hermite
from jaxrel.numerics.quadrature import gauss_legendre
from jaxrel.numerics.special import exprel

_NODES_A_PIECE = 12
_MOST_GROWTH = 0.25  # as a power of the largest float
_BELOW_ZERO = -np.finfo(float).tiny  # so that a knot may lie at age 0


def _rising(name: str, low: float, fewest: int) -> Callable[[Sequence[float]], tuple[float, ...]]:
    """A converter that accepts `fewest` or more finite ages, rising from above `low`."""

    def checked(ages: Sequence[float]) -> tuple[float, ...]:
        values = np.asarray(ages, float)
        enough = values.ndim == 1 and len(values) >= fewest
        if not (enough and (np.isfinite(values) & (np.diff(values, prepend=low) > 0)).all()):
            wanted = counted(fewest, "finite, rising age")
            raise InputError(f"`{name}` must be at least {wanted}, not {values.tolist()}.")
        return tuple(values.tolist())

    return checked


class Piecewise(Intensity):
    """A constant intensity between `edges`: `rates[j]` holds on (edges[j - 1], edges[j]].

    There is one more rate than edges.

    >>> float(jr.Piecewise(edges=[2.0], rates=[1.0, 3.0]).cumulative(4.0))
    8.0
    """

    edges: tuple[float, ...] = eqx.field(static=True, converter=_rising("edges", 0.0, 1))
    rates: Parameter = declare(Domain(time=-1, count=1, zero=True, limit_is_bound=True))

    is_unimodal = True

    def _domain(self, declared: Domain) -> Domain:
        return dataclasses.replace(declared, shape=(len(self.edges) + 1,))

    def cumulative(self, t: Real) -> Array:
        t = as_ages(t)[..., None]
        starts = np.append(0.0, self.edges)
        stops = np.append(self.edges, np.inf)
        widths = np.append(np.diff(starts), 0.0)  # no age is beyond the last piece
        spans = jnp.where(t > stops, widths, t - starts)
        return jnp.sum(jnp.where(t > starts, self.rates * spans, 0.0), axis=-1)

    def __call__(self, t: Real) -> Array:
        piece = jnp.sum(as_ages(t)[..., None] > np.array(self.edges), axis=-1)
        return jnp.asarray(self.rates)[piece]


@functools.cache
def _slopes(knots: tuple[float, ...]) -> Float[np.ndarray, "knots knots"]:
    """The matrix from a natural cubic spline's values at the knots to its slopes there."""
    from scipy.interpolate import CubicSpline

    return CubicSpline(knots, np.eye(len(knots)), bc_type="natural")(knots, 1)


class Spline(FromLog):
    """A smooth intensity, whose logarithm is a natural cubic spline.

    The spline takes the `coefficients` at the `knots`, and goes on straight beyond both ends.

    >>> flat = jr.Spline(knots=[0.0, 1.0, 2.0], coefficients=[0.0, 0.0, 0.0])
    >>> round(float(flat.cumulative(3.0)), 6)
    3.0
    """

    knots: tuple[float, ...] = eqx.field(static=True, converter=_rising("knots", _BELOW_ZERO, 2))
    coefficients: Parameter = declare(Domain(low=-math.inf, reach=200.0))

    is_unimodal = True

    def _domain(self, declared: Domain) -> Domain:
        return dataclasses.replace(declared, shape=(len(self.knots),))

    def coupled_values(self, scales: Scales, blank: Collection[str]) -> dict[str, Real]:
        return {"coefficients": self.coefficients + jnp.log(scales.count / scales.time)}

    def log_intensity(self, t: Real) -> Array:
        values = jnp.asarray(self.coefficients)
        return hermite(jnp.asarray(self.knots), values, _slopes(self.knots) @ values, as_ages(t))

    def cumulative(self, t: Real) -> Array:
        t = as_ages(t)
        edges = jnp.asarray((0.0, *self.knots))
        nodes, weights = gauss_legendre(_NODES_A_PIECE)

        def between(low: Array, high: Array) -> Array:
            width = high - low
            return width * (self(low[..., None] + width[..., None] * nodes) @ weights)

        totals = jnp.append(0.0, jnp.cumsum(between(edges[:-1], edges[1:])))
        inside = jnp.where(t > edges[-1], edges[-1], t)
        piece = jnp.sum(inside[..., None] > edges[1:-1], axis=-1)
        slope = _slopes(self.knots)[-1] @ self.coefficients
        beyond = (t - inside) * self(edges[-1]) * exprel(slope * (t - inside))
        return totals[piece] + between(edges[piece], inside) + beyond


class Tabulated(Intensity):
    """A cumulative intensity known at some ages. It is cubic between them in the logarithms.

    Beyond the last, the intensity goes on as a power law: so a rate that has settled stays there.
    """

    log_ages: Float[Array, " knots"] = given()
    log_counts: Float[Array, " knots"] = given()
    slopes: Float[Array, " knots"] = given()
    final_power: Float[Array, ""] = given()  # of the age, in the failures still to come

    is_smooth = True

    def cumulative(self, t: Real) -> Array:
        def count(age: Array) -> Array:
            log_age = jnp.log(age)
            last = self.log_ages[-1]
            beyond = jnp.where(log_age > last, log_age - last, 0.0)
            known = jnp.exp(hermite(self.log_ages, self.log_counts, self.slopes, log_age - beyond))
            return known * (1 + self.slopes[-1] * beyond * exprel(self._growth(beyond)))

        return from_zero(count, as_ages(t), 1.0)

    def _growth(self, beyond: Array) -> Array:
        """The logarithm of the power law's rise, so far beyond the last knot."""
        return self.final_power * beyond


class TabulatedLife(Tabulated):
    """A table of which only the first failure matters.

    Long after that is certain it stops growing as a power, so that no derivative overflows.
    """

    def _growth(self, beyond: Array) -> Array:
        most = _MOST_GROWTH * math.log(jnp.finfo(beyond.dtype).max)
        return jnp.minimum(super()._growth(beyond), most)
