"""Links: the probability that a repair is perfect, as a function of covariates."""

import abc
import dataclasses
from collections.abc import Collection, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.base.arrays import Real, as_float, is_concrete
from jaxrel.base.errors import InputError
from jaxrel.models.parameters import (
    COEFFICIENT,
    PROBABILITY,
    Component,
    Domain,
    Parameter,
    Scales,
    declare,
    free_slots,
)
from jaxrel.numerics.distributions import is_distribution
from jaxrel.numerics.special import safe_log

AGE = "age"
_ODDS = Domain(zero=True, limit_is_bound=True)
_LOGIT = dataclasses.replace(COEFFICIENT, limit_is_bound=True, reach=1e3, spread=2.0)


def _as_names(names: str | Sequence[str]) -> str | tuple[str, ...]:
    return names if isinstance(names, str) else tuple(names)


class Link(Component):
    """The probability that a repair is perfect, as a function of covariates.

    A subclass declares its parameters and writes `probability`. `covariate` names a column of the
    log, or several. The name `"age"` means the time since the unit was last as good as new, unless
    the log has a column of that name.

    >>> class Saturating(jr.Link):
    ...     half: float | None = jr.parameter()
    ...
    ...     def probability(self, x):
    ...         return x / (x + self.half)
    >>> Saturating("hours", 2.0).probability(6.0)
    0.75
    """

    covariate: Any = eqx.field(static=True, converter=_as_names)

    @abc.abstractmethod
    def probability(self, *x: Real) -> Array:
        """The probability of a perfect repair, elementwise, given one argument a covariate."""

    @property
    def _names(self) -> tuple[str, ...]:
        return (self.covariate,) if isinstance(self.covariate, str) else self.covariate

    def _log_probabilities(self, *x: Real) -> tuple[Array, Array]:
        """The log-probabilities of a perfect repair and of a minimal one."""
        p = self.probability(*x)
        return safe_log(p), safe_log(1 - p)

    def _outside(self, *x: np.ndarray) -> tuple[Real, str]:
        """Which covariate values the link cannot take, and why."""
        if free_slots(self) or not is_concrete(self):
            return False, ""
        p = self.probability(*x)
        return ~((p >= 0) & (p <= 1)), "it gives a probability outside 0 to 1"


class _NonNegative(Link):
    """A link whose covariate must be at least 0."""

    def _outside(self, *x: np.ndarray) -> tuple[Real, str]:
        negative = x[0] < 0
        if negative.any():
            return negative, "it must not be negative"
        return super()._outside(*x)


def _several(values: Parameter, size: int, name: str) -> tuple[Parameter, ...]:
    """So many parameters, from a sequence of them or from one that they all take."""
    if not _is_sequence(values):
        return (as_float(values),) * size
    if len(values) != size:
        raise InputError(f"`{name}` needs {size} values, not {len(values)}.")
    return tuple(as_float(value) for value in values)


def _is_sequence(values: Parameter) -> bool:
    if values is None or is_distribution(values):
        return False
    return isinstance(values, list | tuple) or np.ndim(values) > 0


class ConstantLink(Link):
    """Every repair is perfect with probability `p`.

    >>> float(jr.ConstantLink(p=0.25).probability())
    0.25
    """

    covariate: Any = eqx.field(static=True, default=(), kw_only=True)
    p: Parameter = declare(PROBABILITY)

    def probability(self, *x: Real) -> Array:
        return jnp.asarray(self.p)


class StepLink(Link):
    """Probability `p[j]` for x in (edges[j - 1], edges[j]]. There is one more `p` than edges.

    >>> float(jr.StepLink("effort", edges=[0.5], p=[0.25, 0.75]).probability(0.9))
    0.75
    """

    edges: tuple[float, ...] = eqx.field(static=True)
    p: tuple[Parameter, ...] = eqx.field(metadata={"domain": PROBABILITY})

    def __init__(self, covariate: str, edges: Sequence[float], p: Parameter = None) -> None:
        self.covariate = covariate
        self.edges = tuple(float(edge) for edge in edges)
        if not (np.isfinite(self.edges).all() and (np.diff(self.edges) > 0).all()):
            raise InputError(f"`edges` must be finite and rising, not {list(self.edges)}.")
        self.p = _several(p, len(self.edges) + 1, "p")

    def probability(self, *x: Real) -> Array:
        chance = jnp.asarray(self.p[0])
        for edge, p in zip(self.edges, self.p[1:], strict=True):
            chance = jnp.where(x[0] > edge, p, chance)
        return chance


class LinearLink(_NonNegative):
    """Probability gamma * x, so that 0 <= gamma <= 1 / max(x).

    >>> float(jr.LinearLink("effort", gamma=0.5).probability(0.5))
    0.25
    """

    gamma: Parameter = declare(Domain(closed=True))

    def probability(self, *x: Real) -> Array:
        return self.gamma * jnp.asarray(x[0])

    def natural_unit(self, field: str, key: Any, scales: Scales) -> Real:
        return 1 / scales.columns[self.covariate].largest


class LogitLink(Link):
    """Probability 1 / (1 + exp(-intercept - gamma . x)).

    With one name the intercept is 0, as in Lim and Lee, unless you pass a number, a prior or
    `None`. With a list of names it is estimated, and `gamma` has one entry a name.

    >>> float(jr.LogitLink("effort", gamma=2.0).probability(0.0))
    0.5
    """

    gamma: Parameter = eqx.field(metadata={"domain": _LOGIT})
    intercept: Parameter = declare(_LOGIT)

    def __init__(
        self, covariate: str | Sequence[str], gamma: Parameter = None, intercept: Parameter = ...
    ) -> None:
        single = isinstance(covariate, str)
        self.covariate = covariate
        self.gamma = as_float(gamma) if single else _several(gamma, len(covariate), "gamma")
        if intercept is ...:
            intercept = 0.0 if single else None
        self.intercept = intercept

    def _logit(self, x: Sequence[Real]) -> Array:
        slopes = self.gamma if isinstance(self.gamma, tuple) else (self.gamma,)
        terms = (slope * jnp.asarray(value) for slope, value in zip(slopes, x, strict=True))
        return self.intercept + sum(terms)

    def probability(self, *x: Real) -> Array:
        return jax.nn.sigmoid(self._logit(x))

    def _log_probabilities(self, *x: Real) -> tuple[Array, Array]:
        return jax.nn.log_sigmoid(self._logit(x)), jax.nn.log_sigmoid(-self._logit(x))

    def natural_unit(self, field: str, key: Any, scales: Scales) -> Real:
        return 1 / scales.columns[self._names[key or 0]].sd if field == "gamma" else 1.0

    def coupled_values(self, scales: Scales, blank: Collection[str]) -> dict[str, Real]:
        means = [scales.columns[name].mean for name in self._names]
        return {"intercept": 2 * self.intercept - self._logit(means)}


class _Odds(_NonNegative):
    gamma: Parameter = declare(_ODDS)

    def natural_unit(self, field: str, key: Any, scales: Scales) -> Real:
        return 2 / scales.columns[self.covariate].largest


class ConvexLink(_Odds):
    """Probability 1 / (1 + gamma * x), for gamma and x of at least 0.

    >>> float(jr.ConvexLink("delay", gamma=1.0).probability(3.0))
    0.25
    """

    def probability(self, *x: Real) -> Array:
        return 1 / (1 + self.gamma * jnp.asarray(x[0]))


class ConcaveLink(_Odds):
    """Probability r / (1 + r) with r = sqrt(gamma * x), for gamma and x of at least 0.

    >>> float(jr.ConcaveLink("effort", gamma=1.0).probability(9.0))
    0.75
    """

    def probability(self, *x: Real) -> Array:
        positive = jnp.asarray(x[0]) > 0
        root = jnp.where(positive, jnp.sqrt(self.gamma * jnp.where(positive, x[0], 1.0)), 0.0)
        return root / (1 + root)
