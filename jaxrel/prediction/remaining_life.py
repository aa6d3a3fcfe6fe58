"""How long each unit has until its wear reaches a limit."""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.base.arrays import Real, as_float, require
from jaxrel.base.display import Tabular, number
from jaxrel.base.errors import InputError, option
from jaxrel.beliefs.averaging import drop_negligible
from jaxrel.beliefs.belief import AnyBelief, Mixture, as_belief, plausible
from jaxrel.compute.batching import batch_map
from jaxrel.compute.compiling import compiled, to_host
from jaxrel.compute.derivatives import on_host
from jaxrel.compute.driving import driven_by_host
from jaxrel.compute.trees import AnyArray
from jaxrel.models.wear.binding import bind_wear, terms_of
from jaxrel.models.wear.wear import Increments, Seen, Wear
from jaxrel.numerics.quadrature import gauss_legendre
from jaxrel.numerics.roots import bisected
from jaxrel.tables.readings import Readings

_LOG_REACH = 20.0  # a quantile is sought within so many e-folds of the greatest age
_HALVINGS = 30
_NEVER = 1e-4  # with a greater chance of never failing, the mean is infinite
_PIECES = np.array([1e-6, 0.05, 0.5, 0.95, 1 - _NEVER])  # the mean is summed between these chances
_NODES_A_PIECE = 12


class _Units(NamedTuple):
    """Each unit at its last reading."""

    age: Float[AnyArray, " systems"]
    left: Float[AnyArray, " systems"]  # of wear; 0 if it has reached the limit
    terms: tuple[dict[str, AnyArray], ...]  # for each kind of model
    seen: tuple[Seen, ...]  # likewise, by system and then by model


class RemainingLife(Tabular, eqx.Module):
    """The time from each unit's last reading until it reaches the limit.

    `mean`, `quantile` and `cdf` have a first axis of `systems`. One that has failed has none.

    >>> readings = jr.read_readings("example:liners")
    >>> life = jr.remaining_life(jr.fit(jr.GammaWear(), readings), readings, limit=20.0)
    >>> isinstance(life, jr.RemainingLife), life.quantile(0.05).shape
    (True, (12,))
    """

    strata: list[Mixture]
    units: _Units
    oldest: Real
    systems: tuple[str, ...] = eqx.field(static=True)

    @on_host
    def cdf(self, t: Real) -> Array:
        """The chance of reaching the limit within this time."""
        require("t", t)
        times = np.asarray(as_float(t), float)
        every = np.broadcast_to(times.ravel(), (len(self.systems), times.size))
        return _cdf(self.strata, self.units, every).reshape(-1, *times.shape)

    @on_host
    def quantile(self, q: Real) -> Array:
        """The time within which the limit is reached with this probability."""
        require("q", q, 0, 1, strict=True)
        chances = np.asarray(as_float(q), float)

        def is_early(factors: np.ndarray) -> np.ndarray:
            reached = np.asarray(_cdf(self.strata, self.units, self.oldest * factors))
            return reached < chances.ravel()

        factors = bisected(is_early, _LOG_REACH, (len(self.systems), chances.size), _HALVINGS)
        return jnp.asarray((self.oldest * factors).reshape(-1, *chances.shape))

    @property
    def mean(self) -> Array:
        """Infinite if there is a real chance that the limit is never reached."""
        edges = np.asarray(self.quantile(_PIECES))
        is_endless = np.isinf(edges[:, -1])
        edges = np.where(is_endless[:, None], 0.0, edges)
        places, widths = gauss_legendre(_NODES_A_PIECE)
        lengths = np.diff(edges)[..., None]
        times = (edges[:, :-1, None] + lengths * places).reshape(len(edges), -1)
        lasting = 1 - _cdf(self.strata, self.units, times)
        mean = edges[:, 0] + jnp.sum((lengths * widths).reshape(times.shape) * lasting, axis=1)
        return jnp.where(is_endless, jnp.inf, mean)

    def table_title(self) -> str:
        return "The time left after each unit's last reading."

    def table_columns(self) -> dict[str, Any]:
        low, median, high = self.quantile(np.array([0.05, 0.5, 0.95])).T
        names = np.array(self.systems, object)
        return {"system": names, "mean": self.mean, "5%": low, "median": median, "95%": high}


@on_host
def remaining_life(belief: AnyBelief, readings: Readings, limit: float) -> RemainingLife:
    """Each unit's time until its wear first reaches `limit`, which is a value as it is read.

    It allows for chance and for the doubt in the `belief`. Under a model with a frailty, each
    unit's own readings tell its rate, with the doubt about that too.

    >>> readings = jr.read_readings("example:liners")
    >>> life = jr.remaining_life(jr.fit(jr.GammaWear(), readings), readings, limit=20.0)
    >>> bool((life.cdf(1e5) > 0.99).all())
    True
    """
    require("limit", limit, -math.inf)
    known = drop_negligible(as_belief(belief))
    if not known.is_usable():
        raise InputError("`belief` is a fit or a posterior that failed. See its `message`.")
    draws = to_host(known.weighted_draws("coarse"))
    with driven_by_host():
        strata = [plausible(stratum) for stratum in draws]
        typical = [stratum.typical_model() for stratum in strata]
    bound = [bind_wear(model, readings) for model in typical]
    sign = -1.0 if bound[0][0].falling else 1.0
    gaps = sign * (limit - readings.value)
    if (gaps[readings.is_first] <= 0).all():
        raise InputError(
            f"The readings {'fall' if sign < 0 else 'rise'}, and every unit begins at or past the "
            f"{option('limit')} of {number(limit)}. Give the value at which a unit has failed."
        )
    has_failed = np.bincount(readings.system, gaps <= 0) > 0
    last = readings.is_last
    terms = [{t: v[last] for t, v in terms_of(model, readings).items()} for model, _ in bound]
    seen = [
        _seen(stratum.models, increments, sign, readings.n_systems)
        for stratum, (_, increments) in zip(strata, bound, strict=True)
    ]
    left = np.where(has_failed, 0.0, gaps[last])
    units = _Units(readings.time[last], left, tuple(terms), tuple(seen))
    return RemainingLife(strata, units, bound[0][1].scales.oldest, readings.systems)


@compiled
def _seen(models: Wear, increments: Increments, sign: float, systems: int) -> Seen:
    def of_model(model: Wear) -> Seen:
        clock = increments.by_system(model.steps_of(increments).clock)
        return Seen(clock[:systems], sign * increments.by_system(increments.change)[:systems])

    return jax.tree.map(jnp.transpose, batch_map(of_model, models))


@compiled
def _cdf(
    strata: list[Mixture], units: _Units, times: Float[AnyArray, "systems times"]
) -> Float[Array, "systems times"]:
    def of_unit(task: tuple[_Units, Array]) -> Array:
        unit, times = task
        left = jnp.where(unit.left > 0, unit.left, 1.0)
        ahead = jnp.where(times > 0, times, 1.0)

        def chance(model: Wear, terms: dict[str, Real], seen: Seen) -> Array:
            clock = model.clock(unit.age + ahead, terms) - model.clock(unit.age, terms)
            return model.crossing(left, jnp.maximum(clock, jnp.finfo(float).tiny), seen)

        total = jnp.zeros_like(times)
        for stratum, terms, seen in zip(strata, unit.terms, unit.seen, strict=True):
            total += stratum.weights @ jax.vmap(chance, (0, None, 0))(stratum.models, terms, seen)
        return jnp.where(unit.left > 0, jnp.clip(total, 0.0, 1.0) * (times > 0), 1.0)

    return batch_map(of_unit, (units, times))
