"""The gamma and discretised beta prior of the periodic PM and warranty papers."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.base.arrays import Real, Scalar, as_float, is_concrete, require, require_count, shifted
from jaxrel.base.errors import InputError
from jaxrel.beliefs.gamma_mixture import Conjugate, GammaMixture
from jaxrel.compute.compiling import compiled
from jaxrel.compute.trees import AnyArray
from jaxrel.data.events import Events
from jaxrel.models.binding import bind, require_single_times
from jaxrel.models.history import History
from jaxrel.models.intensities.families import PowerLaw
from jaxrel.numerics.quadrature import tanh_sinh
from jaxrel.numerics.special import LOG_ZERO, log_power_gap
from jaxrel.tables.log import Kind


class GammaBetaGrid(Conjugate):
    """A belief about cumulative(t) = α * t ** β.

    Before any data α ~ Gamma(`a`, rate `b`), and β takes the midpoints of `points` equal cells of
    [`low`, `high`], each with the mass that a Beta(`c`, `d`) on that range gives its cell. These
    six keep their prior values through `update`; the posterior is in `shapes`, `weights`,
    `gamma_shape` and `gamma_rates`.

    >>> prior = jr.GammaBetaGrid(a=2.1, b=3.0, c=2.0, d=2.0, low=1.0, high=3.0)
    >>> round(prior.update(jr.Events.from_times([0.6, 0.9], end=1.0)).gamma_shape.item(), 6)
    4.1
    """

    a: Scalar = eqx.field(converter=as_float)
    b: Scalar = eqx.field(converter=as_float)
    c: Scalar = eqx.field(converter=as_float)
    d: Scalar = eqx.field(converter=as_float)
    low: Scalar = eqx.field(converter=as_float)
    high: Scalar = eqx.field(converter=as_float)
    points: int = eqx.field(static=True, default=20)
    # The data, as sufficient statistics: the failures, and for each shape the exposure and the rest
    # of the likelihood.
    n_failures: Real = eqx.field(default=0.0, kw_only=True)
    log_exposure: Float[AnyArray, " points"] = eqx.field(default=None, kw_only=True)
    log_support: Float[AnyArray, " points"] = eqx.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        require_count("points", self.points)
        if self.log_exposure is None:
            self.log_exposure = np.full(self.points, LOG_ZERO)
            self.log_support = np.zeros(self.points)

    def __check_init__(self) -> None:
        for name in "abcd":
            try:
                require(name, getattr(self, name), strict=True)
            except InputError as error:
                raise InputError(f"The prior is improper: {error}") from None
        require("low", self.low)
        least = float(np.min(self.low)) if is_concrete(self.low) else 0.0
        require("high", self.high, least, strict=True)

    @property
    def shapes(self) -> Array:
        return self.low + (self.high - self.low) * (jnp.arange(self.points) + 0.5) / self.points

    @property
    def gamma_shape(self) -> Real:
        return self.a + self.n_failures

    @property
    def gamma_rates(self) -> Array:
        return jnp.exp(self.evaluated().log_rates)

    @property
    def weights(self) -> Array:
        return self.evaluated().weights

    def update(self, events: Events, pm_factor: Real = 1.0) -> "GammaBetaGrid":
        """The posterior after `events`.

        Each PM resets the age and multiplies the intensity by `pm_factor`.
        """
        require("pm_factor", pm_factor, 1.0)
        _, history = bind(PowerLaw(), events, by_row=True)
        require_single_times(events, "GammaBetaGrid")
        return _update(self, history, events.kind, as_float(pm_factor))

    def _mixture(self) -> GammaMixture:
        # Quadrature, because the incomplete beta function has no derivative in c or d.
        nodes, weights = tanh_sinh(81, 5.0)
        cell = np.arange(self.points)[:, None]
        log_from_low = np.log(cell + nodes)
        log_to_high = np.log(cell[::-1] + nodes[::-1])
        log_density = (self.c - 1) * log_from_low + (self.d - 1) * log_to_high
        log_masses = jax.nn.logsumexp(log_density + np.log(weights), axis=1)
        log_rates = jnp.logaddexp(jnp.log(self.b), self.log_exposure)
        chances = jax.nn.softmax(log_masses + self.log_support - self.gamma_shape * log_rates)
        return GammaMixture(self.shapes, chances, jnp.asarray(self.gamma_shape), log_rates, False)

    def _shape_quantile(self, chance: Array) -> tuple[Array, Array]:
        mixture = self._mixture()
        cell = jnp.minimum(jnp.searchsorted(jnp.cumsum(mixture.weights), chance), self.points - 1)
        return mixture.shapes[cell], mixture.log_rates[cell]


@compiled
def _update(prior: GammaBetaGrid, history: History, kind: Array, pm_factor: Real) -> GammaBetaGrid:
    rows = history.exposure
    shapes = prior.shapes[:, None]
    # The PMs before each row, since its unit was new.
    pms = jnp.cumsum(shifted(kind == Kind.PM, False))
    new = (rows.system != shifted(rows.system, -1)) | shifted(kind == Kind.REPLACE, False)
    pms -= jax.lax.cummax(jnp.where(new, pms, 0))
    exposure = log_power_gap(rows.start, rows.stop, shapes, rows.active) + pms * jnp.log(pm_factor)
    if history.count is None:
        failed = history.failures.active
        log_ages = jnp.log(jnp.where(failed, rows.stop, 1.0))
        support = jnp.where(failed, jnp.log(shapes) + (shapes - 1) * log_ages, 0.0)
    else:
        support = history.count * exposure
    return dataclasses.replace(
        prior,
        n_failures=prior.n_failures + history.n_failures,
        log_exposure=jnp.logaddexp(prior.log_exposure, jax.nn.logsumexp(exposure, axis=1)),
        log_support=prior.log_support + jnp.sum(support, axis=1),
    )
