"""Parameters: each is a number, left out (`None`), or a NumPyro prior. Their constraints live here alone."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any, Literal, NamedTuple, TypeAlias, TypeVar

import equinox as eqx
import numpy as np

from jaxrel.base.arrays import Real, as_float, is_concrete, require
from jaxrel.base.errors import InputError, listing
from jaxrel.numerics.distributions import is_distribution, support

T = TypeVar("T")
Parameter: TypeAlias = Any
Path: TypeAlias = tuple[tuple[str, Any], ...]  # (field, key within it or None) from the model down


@dataclasses.dataclass(frozen=True)
class Domain:
    """The values that a parameter may take, and how its natural size follows from the data."""

    low: float = 0.0
    high: float = math.inf
    closed: bool = False  # an estimate may lie on `low` or `high`
    zero: bool = False  # a user may fix it at 0
    time: int | None = 0  # it scales as time ** this; None if undeclared
    count: int = 0  # and as the number of failures ** this
    spread: float = 3.0  # standard deviation of the weak prior, in standard coordinates
    reach: float = 40.0  # how far a search goes, in standard coordinates
    linear: bool = False  # the intensity is proportional to it
    limit_is_bound: bool = False  # running to 0 or infinity is an estimate, not a failure


UNDECLARED = Domain(time=None, spread=20.0, reach=200.0)
PROBABILITY = Domain(high=1.0, closed=True)
COEFFICIENT = Domain(low=-math.inf, reach=200.0)


def declare(domain: Domain) -> Any:
    return eqx.field(default=None, converter=as_float, metadata={"domain": domain})


def parameter(domain: Literal["positive", "real", "unit"] = "positive", *, time_power: int = 0) -> Any:
    """Declare a parameter of your own intensity or link.

    `time_power` is its dimension: 1 for a scale, -1 for a rate, 0 for a pure number. A field declared with a plain
    `= None` is taken to be positive, and its size is searched for.
    """
    domains = {"positive": Domain(), "real": COEFFICIENT, "unit": PROBABILITY}
    if domain not in domains:
        raise InputError(f"`domain` must be one of {listing(domains)}, not {domain!r}.")
    return declare(dataclasses.replace(domains[domain], time=time_power))


def given() -> Any:
    """Declare a field that holds numbers which are never estimated."""
    return eqx.field(metadata={"domain": None})


class Summary(NamedTuple):
    mean: Real
    sd: Real
    largest: Real


class Scales(NamedTuple):
    """The natural units of a log."""

    time: Real
    count: Real  # failures of one system in that time
    columns: dict[str, Summary]
    oldest: Real


class Slot(NamedTuple):
    """One scalar parameter of a model."""

    path: Path
    domain: Domain
    value: Parameter

    @property
    def name(self) -> str:
        steps = [field if key is None else f"{field}[{key}]" for field, key in self.path]
        return ".".join(steps).removeprefix("intensity.")


class Component(eqx.Module):
    """A part of a model that may hold parameters."""

    def __check_init__(self) -> None:
        for slot in slots(self):
            if len(slot.path) == 1:
                _check(slot, type(self).__name__)

    def _unit(self, field: str, key: Any, scales: Scales) -> Real:
        """A further factor in a parameter's natural size, for those that multiply a covariate."""
        return 1.0

    def _coupled(self, field: str, scales: Scales) -> Real:
        """A parameter's value once adjusted for the others, so that their estimates are nearly independent."""
        return None


class Model(Component):
    """An intensity or a process. With numbers in it, it is also a belief: a certain one."""

    def expect(self, function: Callable[[Any], Any]) -> Any:
        require_numbers(self)
        return function(self)


def slots(component: Component, path: Path = ()) -> Iterator[Slot]:
    """Every parameter of a model, in a fixed order."""
    for field in dataclasses.fields(component):
        domain = field.metadata.get("domain", UNDECLARED)
        if domain is None or field.metadata.get("static"):
            continue
        held = getattr(component, field.name)
        entries: Any = [(None, held)]
        if isinstance(held, dict | tuple):
            entries = sorted(held.items()) if isinstance(held, dict) else enumerate(held)
        for key, value in entries:
            here = (*path, (field.name, key))
            if isinstance(value, Component):
                yield from slots(value, here)
            elif not (field.metadata.get("optional") and value is None):
                yield Slot(here, domain, value)


def owner(component: Any, path: Path) -> Any:
    """The component that holds the parameter at `path`."""
    for field, key in path[:-1]:
        component = getattr(component, field) if key is None else getattr(component, field)[key]
    return component


def changed(module: T, **fields: Any) -> T:
    """A copy with some fields replaced. It skips the checks, since it also holds standard errors and tracers."""
    copy = object.__new__(type(module))
    vars(copy).update(vars(module), **fields)
    return copy


def assign(component: T, path: Path, value: Any) -> T:
    field, key = path[0]
    held = getattr(component, field)
    if len(path) > 1:
        value = assign(held if key is None else held[key], path[1:], value)
    if key is not None:
        value = {**held, key: value} if isinstance(held, dict) else (*held[:key], value, *held[key + 1 :])
    return changed(component, **{field: value})


def map_parameters(function: Callable[[Slot], Any], model: Any) -> Any:
    for slot in list(slots(model)):
        model = assign(model, slot.path, function(slot))
    return model


def parameter_values(model: Component, names: tuple[str, ...] | None = None) -> dict[str, Real]:
    return {slot.name: slot.value for slot in slots(model) if names is None or slot.name in names}


def free_slots(model: Component) -> list[Slot]:
    return [slot for slot in slots(model) if slot.value is None or is_distribution(slot.value)]


def require_numbers(model: Component) -> None:
    if names := [slot.name for slot in free_slots(model)]:
        raise InputError(
            f"This needs a model with numbers in it, but {listing(names)} has none. "
            "Give values, or use the result of `fit`, `laplace` or `sample`."
        )


def _check(slot: Slot, family: str) -> None:
    domain, value = slot.domain, slot.value
    if value is None:
        return
    if not is_distribution(value):
        require(slot.name, value, domain.low, domain.high, strict=not (domain.closed or domain.zero))
        return
    prior = f"The {type(value).__name__} prior on `{slot.name}` of {family}"
    flat = (
        type(value).__name__ in ("Uniform", "LogUniform")
        and is_concrete(value)
        and math.isinf(np.max(value.high - value.low))
    )
    if flat or type(value).__name__ in ("ImproperUniform", "Unit", "MaskedDistribution"):
        raise InputError(f"{prior} is improper, so the posterior may not exist. Use a wide proper prior.")
    if value.batch_shape or value.event_shape or value.support.is_discrete:
        raise InputError(f"{prior} must be a continuous distribution of one number.")
    for name, constraint in value.arg_constraints.items():
        if getattr(constraint, "lower_bound", None) == 0 and name in vars(value):
            try:
                require(name, getattr(value, name), strict=True)
            except InputError as error:
                raise InputError(f"{prior} is improper: {error}") from None
    try:
        for limit, missing in zip(support(value), (-math.inf, math.inf), strict=True):
            require("its support", missing if limit is None else limit, domain.low, domain.high, finite=False)
    except InputError:
        raise InputError(
            f"{prior} gives weight to values outside the parameter's domain, {domain.low:g} to {domain.high:g}. "
            "Choose a prior whose support lies within it, or truncate this one."
        ) from None
