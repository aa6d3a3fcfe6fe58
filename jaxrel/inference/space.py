"""Standard coordinates: a model's free parameters as one vector whose entries are of order 1 in any units."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxrel.base.arrays import Real
from jaxrel.models.history import History, link_setting, scales_of
from jaxrel.models.links import LinearLink
from jaxrel.models.parameters import (
    Slot,
    assign,
    changed,
    free_slots,
    is_distribution,
    owner,
    parameter_values,
    support,
)
from jaxrel.models.process import Process, as_process
from jaxrel.numerics.trees import frozen

# A search stays this far inside a closed range, where logarithms and their derivatives are finite.
MARGIN = 1e-13


class Axis(NamedTuple):
    """value = low + unit * shape(z), where `kind` names the shape: line, exp or sigmoid."""

    kind: str
    low: Real
    unit: Real
    lower: float
    upper: float
    coupled: bool

    def value(self, z: Array) -> Array:
        shaped = z if self.kind == "line" else jnp.exp(z) if self.kind == "exp" else jax.nn.sigmoid(z)
        return self.low + self.unit * shaped

    def coordinate(self, value: Array) -> Array:
        shaped = (value - self.low) / self.unit
        return shaped if self.kind == "line" else jnp.log(shaped if self.kind == "exp" else shaped / (1 - shaped))


class Space:
    """The coordinates of one model on one log. Build it inside compiled code.

    For maximum likelihood a closed range such as a probability is a box. With `bayesian` every coordinate is
    unbounded, and there is a prior density.
    """

    def __init__(self, model: Any, history: History, *, bayesian: bool = False, couple_priors: bool = True) -> None:
        self.process, self.bayesian = as_process(model), bayesian
        scales = scales_of(self.process, history)
        # The weak prior and the range of a linear link move with the data. Otherwise the units are arbitrary.
        self.scales = scales if bayesian else frozen(scales)._replace(columns=scales.columns)
        self.template = _centred(model, history, scales)
        self.slots = free_slots(self.template)
        self.axes = [self._axis(slot, bayesian, couple_priors) for slot in self.slots]
        self.names = tuple(slot.name for slot in self.slots)
        self.lower = np.array([axis.lower for axis in self.axes])
        self.upper = np.array([axis.upper for axis in self.axes])

    def _axis(self, slot: Slot, bayesian: bool, couple_priors: bool) -> Axis:
        domain, holder = slot.domain, owner(self.template, slot.path)
        unit = holder._unit(*slot.path[-1], self.scales) * self.scales.time ** (domain.time or 0)
        unit *= self.scales.count**domain.count
        bounded = math.isfinite(domain.high) or isinstance(holder, LinearLink)
        reach = (-domain.reach, domain.reach)
        if is_distribution(slot.value):
            low, high = support(slot.value)
            if bounded:
                high = unit if high is None else jnp.minimum(high, unit)
            if high is not None and low is not None:
                return Axis("sigmoid", low, high - low, -30.0, 30.0, False)
            if high is not None:
                return Axis("exp", high, -unit, *reach, False)
            if low is not None:
                plain = isinstance(low, int | float) and low == 0 and domain.low == 0
                return Axis("exp", low, unit, -200.0, 200.0, couple_priors and plain)
            return Axis("line", 0.0, unit, -np.inf, np.inf, couple_priors)
        if domain.closed and not bayesian:
            margin = max(MARGIN, float(jnp.finfo(jnp.result_type(float)).eps))
            return Axis("line", 0.0, unit, margin, 1 - margin if bounded else domain.reach, False)
        if bounded:
            return Axis("sigmoid", 0.0, unit, -30.0, 30.0, False)
        return Axis("exp" if domain.low == 0 else "line", 0.0, unit, *reach, True)

    def model(self, z: Array, uncoupled: Real | None = None) -> Any:
        """The model at a point. Parameters marked `uncoupled` depend on their own coordinate alone."""
        model, plain = self.template, [axis.value(z[index]) for index, axis in enumerate(self.axes)]
        for slot, value in zip(self.slots, plain, strict=True):
            model = assign(model, slot.path, value)
        for index, (slot, axis) in enumerate(zip(self.slots, self.axes, strict=True)):
            if axis.coupled and (value := owner(model, slot.path)._coupled(slot.path[-1][0], self.scales)) is not None:
                value = value if uncoupled is None else jnp.where(uncoupled[index], plain[index], value)
                model = assign(model, slot.path, value)
        return model

    def values(self, z: Array) -> Array:
        return jnp.stack(list(parameter_values(self.model(z), self.names).values()))

    def log_prior(self, z: Array) -> Array:
        """The prior density of the coordinates. A parameter left out is normal here, or uniform on a closed range."""
        total = jnp.zeros(())
        if any(is_distribution(slot.value) for slot in self.slots):
            # Each parameter is coupled only to uncoupled ones, so the Jacobian is triangular.
            values, slopes = self.values(z), jnp.diagonal(jax.jacfwd(self.values)(z))
        for index, (slot, axis) in enumerate(zip(self.slots, self.axes, strict=True)):
            if is_distribution(slot.value):
                total += slot.value.log_prob(values[index]) + jnp.log(jnp.abs(slopes[index]))
            elif axis.kind == "sigmoid":
                total += jax.nn.log_sigmoid(z[index]) + jax.nn.log_sigmoid(-z[index])
            else:
                spread = slot.domain.spread
                total -= (z[index] / spread) ** 2 / 2 + math.log(spread * math.sqrt(2 * math.pi))
        return total

    def draw_prior(self, key: PRNGKeyArray, size: int) -> Array:
        """Coordinates drawn from the prior. It needs `couple_priors=False`."""
        columns = []
        for slot, axis, each in zip(self.slots, self.axes, jax.random.split(key, len(self.slots)), strict=True):
            if is_distribution(slot.value):
                columns.append(axis.coordinate(slot.value.sample(each, (size,))))
            elif axis.kind == "sigmoid":
                columns.append(jax.random.logistic(each, (size,)))
            else:
                columns.append(slot.domain.spread * jax.random.normal(each, (size,)))
        return jnp.clip(jnp.nan_to_num(jnp.stack(columns, axis=1), nan=30.0), self.lower, self.upper)


def _centred(model: Any, history: History, scales: Any) -> Any:
    """Give a process the fleet's average covariates to be priced at, and an origin for any that lie far from 0."""
    if not isinstance(model, Process):
        return model
    origin, setting = dict(model.origin), {}
    for term in model.coefficients:
        mean, sd, _ = scales.columns[term]
        setting[term] = mean
        if term in model.covariates and term not in origin and free_slots(model.intensity):
            origin[term] = frozen(jnp.where(jnp.abs(mean) > 10 * sd, mean, 0.0))
    return changed(model, origin=origin, setting=setting | link_setting(history) | model.setting)
