"""The interface of a failure intensity, and sums of intensities."""

import abc
import functools
import inspect
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxrel.base.arrays import Real
from jaxrel.base.errors import InputError
from jaxrel.models.parameters import Model, require_numbers
from jaxrel.numerics.roots import positive_root


def _naming_blanks(method: Callable[..., Array]) -> Callable[..., Array]:
    """Make a method say which parameter has no number, where it would fail with a bare TypeError."""

    @functools.wraps(method)
    def checked(self: Model, *args: Any, **options: Any) -> Array:
        try:
            return method(self, *args, **options)
        except TypeError:
            require_numbers(self)
            raise

    return checked


class Intensity(Model):
    """The rate of failures at each age. A subclass declares its parameters and writes `cumulative`.

    ```python
    class Gompertz(Intensity):
        level: float | None = None
        scale: float | None = None

        def cumulative(self, t):
            return self.level * jnp.expm1(t / self.scale)
    ```
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for name in ("cumulative", "log_intensity", "inverse", "_log_cumulative"):
            if inspect.isfunction(method := vars(cls).get(name)):
                setattr(cls, name, _naming_blanks(method))

    @abc.abstractmethod
    def cumulative(self, t: Real) -> Array:
        """The expected number of failures by age `t` under minimal repair, elementwise. It is 0 at age 0."""

    def __call__(self, t: Real) -> Array:
        t = jnp.asarray(t, float)
        return jax.jvp(self.cumulative, (t,), (jnp.ones_like(t),))[1]

    def log_intensity(self, t: Real) -> Array:
        return jnp.log(self(t))

    def inverse(self, failures: Real) -> Array:
        """The age by which so many failures are expected; infinite if they never are."""
        failures = jnp.asarray(failures, float)
        shape = jax.eval_shape(lambda t: self.cumulative(t), failures).shape
        return positive_root(lambda t: self.cumulative(t), jnp.broadcast_to(failures, shape))

    def __add__(self, other: "Intensity") -> "Superposition":
        return Superposition(components_of(self) + components_of(other))


class Superposition(Intensity):
    """Independent causes of failure, whose intensities add. Write it as `a + b`."""

    components: tuple[Intensity, ...]

    def __check_init__(self) -> None:
        for component in self.components:
            if not isinstance(component, Intensity):
                raise InputError(f"Only intensities can be added, not {type(component).__name__}.")

    def cumulative(self, t: Real) -> Array:
        return functools.reduce(jnp.add, (component.cumulative(t) for component in self.components))

    def __call__(self, t: Real) -> Array:
        return functools.reduce(jnp.add, (component(t) for component in self.components))

    def log_intensity(self, t: Real) -> Array:
        return functools.reduce(jnp.logaddexp, (component.log_intensity(t) for component in self.components))


def components_of(intensity: Intensity) -> tuple[Intensity, ...]:
    return intensity.components if isinstance(intensity, Superposition) else (intensity,)


def from_zero(function: Real, age: Real, safe: Real) -> Array:
    """`function(age)`, taken as 0 at age 0, where a power of the age has no derivative. `safe` is any usable age."""
    return jnp.where(age > 0, function(jnp.where(age > 0, age, safe)), 0.0)
