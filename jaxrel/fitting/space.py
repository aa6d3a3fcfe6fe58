"""Standard coordinates: a model's free parameters as one vector, of order 1 in any units."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Literal, Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, PRNGKeyArray

from jaxrel.base.arrays import Real, Scalar
from jaxrel.compute.batching import batch_map
from jaxrel.compute.driving import xp
from jaxrel.compute.trees import AnyArray, changed, frozen
from jaxrel.fitting.scales import scales_of
from jaxrel.models.binding import link_quantiles
from jaxrel.models.history import History
from jaxrel.models.links import LinearLink
from jaxrel.models.networks import Network
from jaxrel.models.parameters import (
    Model,
    Normal,
    Place,
    Scales,
    Slot,
    assign,
    estimated_slots,
    free_slots,
    owner,
    slots,
)
from jaxrel.models.process import Process, as_process
from jaxrel.models.wear.wear import Increments
from jaxrel.numerics.axis import Axis
from jaxrel.numerics.distributions import is_distribution, support
from jaxrel.numerics.linear import solve
from jaxrel.numerics.special import log_sigmoid

# A search stays this far inside a closed range, where logarithms and their derivatives are finite.
MARGIN = 1e-13
_LOGIT_REACH = 30.0
_LOG_REACH = 200.0
# A covariate whose mean lies beyond so many standard deviations from 0 gets an origin of its own.
_FAR_FROM_ZERO = 10.0
_UNCOUPLING_STEPS = 12

# No prior, for maximum likelihood; the weak one; or the narrower one for comparing models.
Priors: TypeAlias = Literal[None, "weak", "default"]


class Space:
    """The coordinates of one model on one log. Build it inside the search that uses it.

    For maximum likelihood a closed range such as a probability is a box. With `priors` every
    coordinate is unbounded.
    """

    def __init__(
        self, template: Model, scales: Scales, priors: Priors = None, *, couple_priors: bool = True
    ) -> None:
        self.template = template
        self.scales = scales
        self.priors = priors
        self.slots = estimated_slots(self.template)
        self.axes = [self._axis(slot, couple_priors) for slot in self.slots]
        self.names = tuple(label for slot in self.slots for label in slot.labels)
        self.size = len(self.names)
        self._sizes = [math.prod(slot.shape) for slot in self.slots]
        self.lower = self.each([axis.lower for axis in self.axes])
        self.upper = self.each([axis.upper for axis in self.axes])

    @classmethod
    def of(
        cls, model: Model, history: History, priors: Priors = None, *, couple_priors: bool = True
    ) -> Self:
        if isinstance(history, Increments):
            return cls(model, history.scales, priors, couple_priors=couple_priors)
        scales = scales_of(as_process(model), history)
        # The weak prior and the range of a linear link move with the data. Otherwise the units are
        # arbitrary.
        units = scales if priors else frozen(scales)._replace(columns=scales.columns)
        return cls(_centred(model, history, scales), units, priors, couple_priors=couple_priors)

    @functools.cached_property
    def process(self) -> Process:
        return as_process(self.template)

    def each(self, by_slot: Sequence[Real]) -> np.ndarray:
        """One value for each coordinate, from one for each parameter."""
        return np.repeat(np.array(by_slot), self._sizes)

    def where(self, test: Callable[[Slot], object]) -> Bool[np.ndarray, " size"]:
        return self.each([bool(test(slot)) for slot in self.slots]).astype(bool)

    def split(self, vectors: Float[AnyArray, "*batch size"]) -> list[Array]:
        """The entries of each parameter, in its shape."""
        batch, ends = vectors.shape[:-1], np.cumsum(self._sizes)
        return [
            vectors[..., end - size : end].reshape(batch + slot.shape)
            for slot, size, end in zip(self.slots, self._sizes, ends, strict=True)
        ]

    @property
    def effects(self) -> Bool[np.ndarray, " size"]:
        """The coordinates of the repair and PM effects."""
        return self.where(lambda slot: slot.part in ("repair", "pm"))

    @property
    def has_network(self) -> bool:
        return any(isinstance(slot.value, Network) for slot in self.slots)

    def _axis(self, slot: Slot, couple_priors: bool) -> Axis:
        domain = slot.domain
        holder = owner(self.template, slot.path)
        time_unit = self.scales.time ** (domain.time or 0)
        unit = holder.natural_unit(*slot.path[-1], self.scales) * time_unit
        unit *= self.scales.count**domain.count
        bounded = math.isfinite(domain.high) or isinstance(holder, LinearLink)
        if is_distribution(slot.value):
            return _axis_under_prior(slot, unit, bounded, couple_priors)
        if domain.closed and not self.priors:
            margin = max(MARGIN, float(jnp.finfo(jnp.result_type(float)).eps))
            lower = margin if math.isfinite(domain.low) else -domain.reach
            return Axis("line", 0.0, unit, lower, 1 - margin if bounded else domain.reach)
        if bounded and math.isfinite(domain.low):
            return Axis("sigmoid", 0.0, unit, -_LOGIT_REACH, _LOGIT_REACH)
        if bounded:
            return Axis("exp", domain.high, -unit, -_LOGIT_REACH, math.log(domain.reach))
        if math.isfinite(domain.low):
            return Axis("exp", domain.low, unit, -domain.reach, domain.reach, coupled=True)
        return Axis("line", 0.0, unit, -domain.reach, domain.reach, coupled=True)

    def model(
        self, z: Float[Array, " size"], uncoupled: Bool[AnyArray, " size"] | None = None
    ) -> Model:
        """The model at a point. An `uncoupled` parameter depends on its own coordinate alone."""
        plain = [axis.value(part) for axis, part in zip(self.axes, self.split(z), strict=True)]
        model = raw = self.with_numbers(plain)
        masks = [None] * len(plain) if uncoupled is None else self.split(jnp.asarray(uncoupled))
        adjusted: dict[Place, dict[str, Real]] = {}
        for slot, axis, own, mask in zip(self.slots, self.axes, plain, masks, strict=True):
            if not axis.coupled:
                continue
            holder = slot.path[:-1]
            if holder not in adjusted:
                blank = self._left_out(holder) if mask is None else ()
                adjusted[holder] = owner(raw, slot.path).coupled_values(self.scales, blank)
            field = slot.path[-1][0]
            if (value := adjusted[holder].get(field)) is not None:
                value = value if mask is None else jnp.where(mask, own, value)
                model = assign(model, slot.path, value)
        return model

    def _left_out(self, holder: Place) -> list[str]:
        """The fields of one part of the model that have neither a number nor a prior."""
        own = [slot for slot in self.slots if slot.path[:-1] == holder]
        return [slot.path[-1][0] for slot in own if slot.value is None]

    def with_numbers(self, values: Sequence[Array]) -> Model:
        """The template with these values for its free parameters."""
        model = self.template
        for slot, value in zip(self.slots, values, strict=True):
            model = assign(model, slot.path, slot.with_numbers(value))
        return model

    def _numbers(self, model: Model) -> list[Array]:
        by_path = {slot.path: slot.numbers for slot in slots(model)}
        return [jnp.asarray(by_path[slot.path], float) for slot in self.slots]

    def values(self, z: Float[Array, " size"]) -> Float[Array, " size"]:
        return self.values_of(self.model(z))

    def values_of(self, model: Model) -> Float[Array, " size"]:
        return jnp.concatenate([jnp.ravel(value) for value in self._numbers(model)])

    def models(self, points: Float[Array, "points size"]) -> Model:
        """The models at some points, stacked."""
        return batch_map(self.model, points)

    def slopes(self, z: Float[Array, " size"]) -> Float[Array, "size size"]:
        """The derivative of each parameter in each coordinate."""
        return jax.jacfwd(self.values)(z)

    def point_of(
        self, other: "Space", z: Float[Array, "*batch size"]
    ) -> Float[Array, "*batch size"]:
        """Points of the space of the same model under other priors, in these coordinates."""
        parts = [
            part if own.kind == theirs.kind else own.coordinate(theirs.value(part))
            for own, theirs, part in zip(self.axes, other.axes, self.split(z), strict=True)
        ]
        return xp.concatenate([part.reshape(*z.shape[:-1], -1) for part in parts], axis=-1)

    def plain_coordinates(self, model: Model) -> Float[Array, " size"]:
        """The coordinates that a model would have if no parameter were coupled to another."""
        pairs = zip(self.axes, self._numbers(model), strict=True)
        return jnp.concatenate([jnp.ravel(axis.coordinate(value)) for axis, value in pairs])

    def coordinates(
        self, model: Model, uncoupled: Bool[AnyArray, " size"] | None = None
    ) -> Float[Array, " size"]:
        """The point at which `self.model` gives this one."""
        wanted = jnp.clip(frozen(self.plain_coordinates(model)), self.lower, self.upper)
        if self.has_network:
            return wanted

        def miss(z: Array) -> Array:
            return self.plain_coordinates(self.model(z, uncoupled)) - wanted

        def newton_step(_: int, z: Array) -> Array:
            return z - jnp.nan_to_num(solve(jax.jacfwd(miss)(z), miss(z)))

        return frozen(jax.lax.fori_loop(0, _UNCOUPLING_STEPS, newton_step, wanted))

    def _normal(self, slot: Slot, axis: Axis) -> Normal | None:
        """The prior of a left-out parameter's coordinate; `None` if the parameter is uniform."""
        if self.priors == "default" and slot.domain.default_prior is not None:
            return slot.domain.default_prior
        return None if axis.kind == "sigmoid" else Normal(0.0, slot.domain.spread)

    def log_prior(self, z: Float[Array, "*batch size"]) -> Float[Array, "*batch"]:
        """The log prior density of the coordinates. Under a NumPyro prior, one point at a time."""
        total = xp.zeros(z.shape[:-1])
        if any(is_distribution(slot.value) for slot in self.slots):
            # A parameter with a prior is coupled only to uncoupled ones, so its part of the
            # Jacobian is triangular.
            values = self.split(self.values(z))
            slopes = self.split(jnp.diagonal(self.slopes(z)))
        parts = zip(self.slots, self.axes, self.split(z), strict=True)
        for index, (slot, axis, own) in enumerate(parts):
            if is_distribution(slot.value):
                density = slot.value.log_prob(values[index]) + jnp.log(jnp.abs(slopes[index]))
            elif normal := self._normal(slot, axis):
                standard = (own - normal.mean) / normal.sd
                density = -(standard**2) / 2 - math.log(normal.sd * math.sqrt(2 * math.pi))
            else:
                density = log_sigmoid(own) + log_sigmoid(-own)
            total += xp.sum(density.reshape(*z.shape[:-1], -1), axis=-1)
        return total

    def draw_prior(self, key: PRNGKeyArray, size: int) -> Float[Array, "draws size"]:
        """Coordinates drawn from the prior. It needs `couple_priors=False`."""
        columns = []
        keys = jax.random.split(key, len(self.slots))
        for slot, axis, own_key in zip(self.slots, self.axes, keys, strict=True):
            shape = (size, *slot.shape)
            if is_distribution(slot.value):
                sample_shape = (size,) if slot.value.batch_shape else shape
                draws = axis.coordinate(slot.value.sample(own_key, sample_shape))
            elif normal := self._normal(slot, axis):
                draws = normal.mean + normal.sd * jax.random.normal(own_key, shape)
            else:
                draws = jax.random.logistic(own_key, shape)
            columns.append(draws.reshape(size, -1))
        points = jnp.nan_to_num(jnp.concatenate(columns, axis=1), nan=_LOGIT_REACH)
        return jnp.clip(points, self.lower, self.upper)


def _axis_under_prior(slot: Slot, unit: Scalar, bounded: bool, couple: bool) -> Axis:
    low, high = support(slot.value)
    if bounded:
        high = unit if high is None else xp.minimum(high, unit)
    if high is not None and low is not None:
        return Axis("sigmoid", low, high - low, -_LOGIT_REACH, _LOGIT_REACH)
    if high is not None:
        return Axis("exp", high, -unit, -slot.domain.reach, slot.domain.reach)
    if low is not None:
        from_zero = isinstance(low, int | float) and low == 0 and slot.domain.low == 0
        return Axis("exp", low, unit, -_LOG_REACH, _LOG_REACH, couple and from_zero)
    return Axis("line", 0.0, unit, -np.inf, np.inf, couple)


def _centred(model: Model, history: History, scales: Scales) -> Model:
    """Set a process at the fleet's average covariates, with an origin for any far from 0."""
    if not isinstance(model, Process):
        return model
    origin = dict(model.origin)
    setting = {}
    for term in model.coefficients:
        mean, sd, _ = scales.columns[term]
        setting[term] = mean
        if term in model.covariates and term not in origin and free_slots(model.intensity):
            origin[term] = frozen(xp.where(xp.abs(mean) > _FAR_FROM_ZERO * sd, mean, 0.0))
    return changed(model, origin=origin, setting=setting | link_quantiles(history) | model.setting)
