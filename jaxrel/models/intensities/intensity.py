"""The interface of a failure intensity, and sums of intensities."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.base.arrays import Real
from jaxrel.base.errors import InputError
from jaxrel.compute.trees import frozen
from jaxrel.models.parameters import Model, require_numbers
from jaxrel.numerics.quadrature import integral_from_zero
from jaxrel.numerics.roots import positive_root


def _naming_blanks(method: Callable[..., Array]) -> Callable[..., Array]:
    """Make a method say which parameter has no number, in place of a bare TypeError."""

    @functools.wraps(method)
    def checked(self: Model, *args: Any, **options: Any) -> Array:
        try:
            return method(self, *args, **options)
        except TypeError:
            require_numbers(self)
            raise

    return checked


class Intensity(Model):
    """The rate of failures at each age.

    A subclass declares its parameters and writes one method, elementwise in age. From `cumulative`,
    the intensity comes by differentiation. From `log_intensity`, the cumulative comes by
    quadrature.

    >>> class Hump(jr.Intensity):
    ...     peak: float | None = jr.parameter(time_power=1)
    ...
    ...     def log_intensity(self, t):
    ...         return jnp.log(t / self.peak**2) - t / self.peak
    >>> round(float(Hump(2.0).cumulative(100.0)), 6)
    1.0
    """

    # Whether it is known to have no step or kink.
    is_smooth: ClassVar[bool] = False
    # Whether, at fixed ages, its likelihood has one maximum near the usual start.
    is_unimodal: ClassVar[bool] = False

    def __check_init__(self) -> None:
        if self._by_quadrature and type(self).log_intensity is Intensity.log_intensity:
            raise InputError(
                f"{type(self).__name__} needs a method `cumulative` or `log_intensity`."
            )

    @property
    def _by_quadrature(self) -> bool:
        return type(self).cumulative is Intensity.cumulative

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for name in ("cumulative", "log_intensity", "inverse", "_log_cumulative"):
            if inspect.isfunction(method := vars(cls).get(name)):
                setattr(cls, name, _naming_blanks(method))

    def cumulative(self, t: Real) -> Array:
        """The expected failures by each age `t` under minimal repair. It is 0 at age 0."""
        integral = functools.partial(integral_from_zero, self.log_intensity)
        return from_zero(integral, jnp.asarray(t, float), 1.0)

    def __call__(self, t: Real) -> Array:
        t = jnp.asarray(t, float)
        if self._by_quadrature:
            return jnp.exp(self.log_intensity(t))
        return jax.jvp(self.cumulative, (t,), (jnp.ones_like(t),))[1]

    def log_intensity(self, t: Real) -> Array:
        return jnp.log(self(t))

    def inverse(self, failures: Real) -> Array:
        """The age by which so many failures are expected; infinite if they never are."""

        def cumulative(t: Array) -> Array:
            return self.cumulative(t)

        failures = jnp.asarray(failures, float)
        failures = jnp.broadcast_to(failures, jax.eval_shape(cumulative, failures).shape)
        if not self._by_quadrature:
            return positive_root(cumulative, failures)
        # Quadrature loses sight of a hump from far beyond it, so the search starts below the root.
        ladder = np.exp(np.arange(-30.0, 60.0, 2.0))
        reached = jax.lax.cummax(jnp.nan_to_num(frozen(self.cumulative(ladder)), nan=jnp.inf))
        below = jnp.sum(reached < failures[..., None], axis=-1)
        never = below == len(ladder)
        start = jnp.asarray(ladder)[jnp.clip(below - 1, 0, len(ladder) - 1)]
        root = positive_root(cumulative, jnp.where(never, 0.0, failures), start, within=np.exp(2.5))
        return jnp.where(never, jnp.inf, root)

    def __add__(self, other: "Intensity") -> "Superposition":
        return Superposition(components_of(self) + components_of(other))


class Superposition(Intensity):
    """Independent causes of failure, whose intensities add. Write it as `a + b`."""

    components: tuple[Intensity, ...]

    def __check_init__(self) -> None:
        for component in self.components:
            if not isinstance(component, Intensity):
                raise InputError(f"Only intensities can be added, not {type(component).__name__}.")

    @property
    def is_smooth(self) -> bool:  # type: ignore[override]
        return all(component.is_smooth for component in self.components)

    def cumulative(self, t: Real) -> Array:
        return functools.reduce(jnp.add, (part.cumulative(t) for part in self.components))

    def __call__(self, t: Real) -> Array:
        return functools.reduce(jnp.add, (part(t) for part in self.components))

    def log_intensity(self, t: Real) -> Array:
        return functools.reduce(jnp.logaddexp, (part.log_intensity(t) for part in self.components))


def components_of(intensity: Intensity) -> tuple[Intensity, ...]:
    return intensity.components if isinstance(intensity, Superposition) else (intensity,)


def from_zero(function: Callable[[Array], Array], age: Real, safe: Real) -> Array:
    """`function(age)`, taken as 0 at age 0, where a power of the age has no derivative.

    `safe` is any usable age.
    """
    return jnp.where(age > 0, function(jnp.where(age > 0, age, safe)), 0.0)
