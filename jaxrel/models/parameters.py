"""Parameters: each is a number, left out (`None`), or a NumPyro prior. Constraints live here."""

import abc
import dataclasses
import functools
import math
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any, Literal, NamedTuple, TypeAlias, TypeVar

import equinox as eqx
import numpy as np
from jax import Array
from jaxtyping import Float, PyTree

from jaxrel.base.arrays import Real, as_float, is_concrete, namespace, require, require_count
from jaxrel.base.errors import InputError, listing
from jaxrel.compute.trees import AnyArray, changed
from jaxrel.models.networks import Network
from jaxrel.numerics.distributions import is_distribution, support

T = TypeVar("T")
# A number or an array; `None`, to be estimated; a NumPyro prior; or `per_system` values.
Parameter: TypeAlias = Any
Key: TypeAlias = str | int | None  # within a field that holds a dict or a tuple; otherwise None
Place: TypeAlias = tuple[tuple[str, Key], ...]  # each field and key, from the model down


class Normal(NamedTuple):
    mean: float
    sd: float


@dataclasses.dataclass(frozen=True)
class Domain:
    """The values that a parameter may take, and how its natural size follows from the data."""

    low: float = 0.0
    high: float = math.inf
    closed: bool = False  # an estimate may lie on `low` or `high`
    zero: bool = False  # a user may fix it at `low`
    time: int | None = 0  # it scales as time ** this; None if undeclared
    count: int = 0  # and as the number of failures ** this
    spread: float = 3.0  # standard deviation of the weak prior, in standard coordinates
    default_prior: Normal | None = (
        None  # the prior for comparing models, if the weak one is too wide
    )
    reach: float = 40.0  # how far a search goes, in standard coordinates
    linear: bool = False  # the intensity is proportional to it
    limit_is_bound: bool = False  # running to 0 or infinity is an estimate, not a failure
    shape: tuple[int, ...] = ()


UNDECLARED = Domain(time=None, spread=20.0, reach=200.0)
PROBABILITY = Domain(high=1.0, closed=True)
COEFFICIENT = Domain(low=-math.inf, reach=200.0)


def declare(domain: Domain) -> Any:
    return eqx.field(default=None, converter=as_float, metadata={"domain": domain})


def parameter(
    domain: Literal["positive", "real", "unit"] = "positive",
    *,
    time_power: int = 0,
    shape: tuple[int, ...] = (),
) -> Any:
    """Declare a parameter of your own intensity, effect, link or rule.

    `time_power` is its dimension: 1 for a scale, -1 for a rate, 0 for a pure number. With a `shape`
    it is an array. A field declared with a plain `= None` is taken to be positive, and its size is
    searched for.

    >>> class Linear(jr.Intensity):
    ...     slope: float | None = jr.parameter(time_power=-2)
    ...
    ...     def cumulative(self, t):
    ...         return self.slope * t**2 / 2
    >>> float(Linear(4.0)(3.0))
    12.0
    """
    domains = {"positive": Domain(), "real": COEFFICIENT, "unit": PROBABILITY}
    if domain not in domains:
        raise InputError(f"`domain` must be one of {listing(domains)}, not {domain!r}.")
    sizes = (shape,) if isinstance(shape, int) else tuple(shape)
    for size in sizes:
        require_count("shape", size)
    return declare(dataclasses.replace(domains[domain], time=time_power, shape=sizes))


def weights() -> Any:
    """Declare a field that holds an Equinox network.

    Every array in it is estimated, starting from its present value.

    >>> import equinox as eqx
    >>> class Neural(jr.Intensity):
    ...     net: eqx.nn.MLP = jr.weights()
    ...
    ...     def log_intensity(self, t):
    ...         return jnp.vectorize(self.net)(t)
    >>> net = eqx.nn.MLP("scalar", "scalar", 4, 1, key=jax.random.key(0))
    >>> Neural(net).cumulative(jnp.ones(3)).shape
    (3,)
    """
    return eqx.field(converter=Network.of, metadata={"domain": COEFFICIENT})


def given() -> Any:
    """Declare a field that holds numbers which are never estimated."""
    return eqx.field(metadata={"domain": None})


class PerSystem(eqx.Module):
    values: Float[Array, "*draws systems"]


def per_system(values: Real) -> PerSystem:
    """A parameter's value for each system, in the order of `events.systems`, along the last axis.

    It serves in `log_likelihood` and `simulate`; and in `optimize`, which decides for each system.

    >>> model = jr.PowerLaw(2.0, jr.per_system([1.0, 2.0]))
    >>> optimum = jr.optimize(jr.PeriodicReplacement(1.0, 4.0), model)
    >>> optimum.decision["interval"].round(6).tolist()
    [2.0, 4.0]
    """
    values = as_float(values)
    if not np.ndim(values):
        raise InputError("`per_system` needs an array, with one value for each system.")
    return PerSystem(values)


class Summary(NamedTuple):
    """The size of one covariate in a log."""

    mean: Real
    sd: Real
    largest: Real


class Scales(NamedTuple):
    """The natural units of a log."""

    time: Real
    count: Real  # type: ignore[assignment]  # failures of one system in that time
    columns: dict[str, Summary]
    oldest: Real


class Slot(NamedTuple):
    """One parameter of a model: a number, or an array of its domain's shape."""

    path: Place
    domain: Domain
    value: Parameter

    @property
    def name(self) -> str:
        steps = [field if key is None else f"{field}[{key}]" for field, key in self.path]
        return ".".join(steps).removeprefix("intensity.")

    @property
    def part(self) -> str:
        """The field of the model under which it lies."""
        return self.path[0][0]

    @property
    def _is_wrapped(self) -> bool:
        return isinstance(self.value, Network | PerSystem)

    @property
    def numbers(self) -> Float[AnyArray, "..."]:
        return self.value.values if self._is_wrapped else self.value

    @property
    def shape(self) -> tuple[int, ...]:
        return self.numbers.shape[-1:] if self._is_wrapped else self.domain.shape

    @property
    def labels(self) -> list[str]:
        """A name for each of its numbers."""
        if not self.shape:
            return [self.name]
        return [f"{self.name}{list(index)}" for index in np.ndindex(self.shape)]

    def with_numbers(self, numbers: Real) -> Parameter:
        """A value like its own, with other numbers in it."""
        return changed(self.value, values=numbers) if self._is_wrapped else numbers


class Component(eqx.Module):
    """A part of a model that may hold parameters."""

    def __check_init__(self) -> None:
        for slot in slots(self):
            if len(slot.path) == 1:
                _check(slot, type(self).__name__)

    def _domain(self, declared: Domain) -> Domain:
        """A parameter's domain, for components whose other fields change it."""
        return declared

    def natural_unit(self, field: str, key: Any, scales: Scales) -> Real:
        """A further factor in a parameter's natural size, for those that multiply a covariate."""
        return 1.0

    def coupled_values(self, scales: Scales, blank: Collection[str]) -> dict[str, Real]:
        """Some parameters, adjusted for the others so that their estimates are nearly independent.

        Two may be adjusted for each other only if both are among the `blank` fields.
        """
        return {}


class Model(Component):
    """An intensity or a process. With numbers in it, it is also a belief: a certain one."""

    def expect(self, function: Callable[[Any], PyTree]) -> PyTree:
        require_numbers(self)
        return function(self)

    @abc.abstractmethod
    def cumulative(self, t: Real) -> Array: ...

    @abc.abstractmethod
    def __call__(self, t: Real) -> Array: ...

    @abc.abstractmethod
    def inverse(self, failures: Real) -> Array: ...


def slots(component: Component, path: Place = ()) -> Iterator[Slot]:
    """Every parameter of a model, in a fixed order."""
    kind = type(component)
    for name, domain, is_optional in _declared(kind):
        for key, value in _entries(getattr(component, name)):
            here = (*path, (name, key))
            if isinstance(value, Component):
                yield from slots(value, here)
            elif not (is_optional and value is None):
                # Through the class, since Equinox builds a pytree for every bound method.
                yield Slot(here, kind._domain(component, domain), value)


@functools.cache
def _declared(kind: type[Component]) -> list[tuple[str, Domain, bool]]:
    """The name and domain of each field that may hold parameters, and whether it is optional."""
    return [
        (field.name, domain, bool(field.metadata.get("optional")))
        for field in dataclasses.fields(kind)
        if (domain := field.metadata.get("domain", UNDECLARED)) and not field.metadata.get("static")
    ]


def _entries(held: object) -> Iterable[tuple[Key, Parameter]]:
    """The keys and values of what a field holds."""
    if isinstance(held, dict):
        return sorted(held.items())
    if isinstance(held, tuple):
        return enumerate(held)
    return [(None, held)]


def owner(component: Any, path: Place) -> Any:
    """The component that holds the parameter at `path`."""
    for field, key in path[:-1]:
        held = getattr(component, field)
        component = held if key is None else held[key]
    return component


def assign(component: T, path: Place, value: Parameter) -> T:
    """A copy of the component with the parameter at `path` replaced."""
    field, key = path[0]
    held = getattr(component, field)
    if len(path) > 1:
        value = assign(held if key is None else held[key], path[1:], value)
    if isinstance(held, dict) and key is not None:
        value = {**held, key: value}
    elif isinstance(key, int):
        value = (*held[:key], value, *held[key + 1 :])
    return changed(component, **{field: value})


def map_parameters(function: Callable[[Slot], Parameter], model: Any) -> Any:
    for slot in list(slots(model)):
        model = assign(model, slot.path, function(slot))
    return model


def parameter_values(model: Component, names: Collection[str] | None = None) -> dict[str, Real]:
    """Each number by its name. Those of an array are named one by one."""
    values: dict[str, Real] = {}
    for slot in slots(model):
        if slot.shape and (names is None or slot.labels[0] in names):
            numbers = namespace(slot.numbers).asarray(slot.numbers)
            for label, index in zip(slot.labels, np.ndindex(slot.shape), strict=True):
                values[label] = numbers[..., *index]
        elif names is None or slot.name in names:
            values[slot.name] = slot.value
    return values


def _is_free(slot: Slot) -> bool:
    return slot.value is None or is_distribution(slot.value)


def free_slots(model: Component) -> list[Slot]:
    """The parameters that have no number: those left out, and those with a prior."""
    return [slot for slot in slots(model) if _is_free(slot)]


def estimated_slots(model: Component) -> list[Slot]:
    """The parameters that a fit estimates: the free ones, and the weights of networks."""
    return [slot for slot in slots(model) if _is_free(slot) or isinstance(slot.value, Network)]


def is_per_system(value: object) -> bool:
    return isinstance(value, PerSystem)


def require_shared(model: Component) -> None:
    if names := [slot.name for slot in slots(model) if is_per_system(slot.value)]:
        raise InputError(
            f"{listing(names)} has one value a system, which only `log_likelihood`, `simulate`, "
            "`optimize` and a policy's `cost` take: the rest treat a fleet as alike. "
            "Select one system, or use a covariate or a frailty."
        )


def require_numbers(model: Component, *, shared: bool = True) -> None:
    if names := [slot.name for slot in free_slots(model)]:
        raise InputError(
            f"This needs a model with numbers in it, but {listing(names)} has none. "
            "Give values, or use the result of `fit`, `laplace` or `sample`."
        )
    if shared:
        require_shared(model)


def _check(slot: Slot, family: str) -> None:
    domain = slot.domain
    value = slot.value
    if value is None or isinstance(value, Network):
        return
    subject = f"`{slot.name}` of {family}"
    kind = type(value).__name__
    if is_distribution(value):
        _check_prior(value, domain, f"The {kind} prior on {subject}")
        return
    if isinstance(value, eqx.Module) and not is_per_system(value):
        raise InputError(f"{subject} holds a {kind}. Declare it with `weights()`.")
    strict = not (domain.closed or domain.zero)
    require(slot.name, slot.numbers, domain.low, domain.high, strict=strict)
    if not domain.shape:
        return
    shape = np.shape(slot.numbers)
    if is_per_system(value) or shape[-len(domain.shape) :] != domain.shape:
        raise InputError(f"{subject} must have shape {domain.shape}, not {shape}.")


def _is_improper(prior: Parameter) -> bool:
    family = type(prior).__name__
    if family in ("Uniform", "LogUniform"):
        return is_concrete(prior) and math.isinf(np.max(prior.high - prior.low))
    return family in ("ImproperUniform", "Unit", "MaskedDistribution")


def _check_prior(prior: Parameter, domain: Domain, subject: str) -> None:
    if _is_improper(prior):
        raise InputError(
            f"{subject} is improper, so the posterior may not exist. Use a wide proper prior."
        )
    univariate = prior.batch_shape in ((), domain.shape) and not prior.event_shape
    if not univariate or prior.support.is_discrete:
        raise InputError(f"{subject} must be a continuous distribution of one number.")
    for name, constraint in prior.arg_constraints.items():
        if getattr(constraint, "lower_bound", None) == 0 and name in vars(prior):
            try:
                require(name, getattr(prior, name), strict=True)
            except InputError as error:
                raise InputError(f"{subject} is improper: {error}") from None
    low, high = support(prior)
    try:
        for limit in (-math.inf if low is None else low, math.inf if high is None else high):
            require("its support", limit, domain.low, domain.high, finite=False)
    except InputError:
        raise InputError(
            f"{subject} gives weight to values outside the parameter's domain, "
            f"{domain.low:g} to {domain.high:g}. "
            "Choose a prior whose support lies within it, or truncate this one."
        ) from None
