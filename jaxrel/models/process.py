"""A process: an intensity together with what repairs, PMs and covariates do to it."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.base.arrays import Real, Scalar
from jaxrel.base.errors import InputError
from jaxrel.compute.trees import changed
from jaxrel.models.covariates import Covariates, HasCovariates, declared
from jaxrel.models.dynamics.dynamics import Dynamics
from jaxrel.models.dynamics.hidden_renewal import HiddenRenewal, covariate
from jaxrel.models.dynamics.poisson import Poisson
from jaxrel.models.dynamics.reduced_intensity import ReducedIntensity
from jaxrel.models.dynamics.virtual_age import VirtualAge
from jaxrel.models.effects import BrownProschan, Effect, GammaFrailty, Minimal, Perfect
from jaxrel.models.history import Stretches
from jaxrel.models.intensities.intensity import Intensity
from jaxrel.models.parameters import (
    COEFFICIENT,
    Component,
    Model,
    Parameter,
    Place,
    Scales,
    Slot,
    given,
    map_parameters,
    owner,
    slots,
)
from jaxrel.models.state import UnitState
from jaxrel.numerics.distributions import is_distribution

# A process has the first of these that suits its effects.
_DYNAMICS: tuple[type[Dynamics], ...] = (Poisson, HiddenRenewal, ReducedIntensity, VirtualAge)


class Process(HasCovariates, Model):
    """An intensity with `repair` and `pm` effects, proportional `covariates` and a `frailty`.

    `pm` may be a dict from the log's PM types to effects. `covariates` lists columns of the log, or
    maps each to its coefficient; a text column maps to a dict by level. They multiply the intensity
    by exp(coefficient * x). The coefficients are in `coefficients`, under the column's name or
    `"column=level"`.

    >>> model = jr.Process(jr.PowerLaw(2.0, 10.0), covariates={"load": math.log(3)})
    >>> round(float(model.at(load=1.0).cumulative(10.0)), 6)
    3.0
    """

    intensity: Intensity
    repair: Effect
    pm: Effect | dict[str, Effect]
    coefficients: dict[str, Parameter] = eqx.field(metadata={"domain": COEFFICIENT})
    frailty: GammaFrailty | None = eqx.field(metadata={"optional": True})
    origin: dict[str, Real] = given()  # the covariate values at which the intensity holds, if not 0
    setting: dict[str, Real] = given()  # the covariate values at which policies price it
    factor: Scalar = given()
    covariates: tuple[str, ...] = eqx.field(static=True, default=())
    # Each text covariate and its levels, the base first.
    levels: tuple[tuple[str, tuple[str, ...]], ...] = eqx.field(static=True, default=())

    def __init__(
        self,
        intensity: Intensity,
        repair: Effect | None = None,
        pm: Effect | Mapping[str, Effect] | None = None,
        covariates: Covariates = (),
        frailty: GammaFrailty | None = None,
    ) -> None:
        self.intensity = intensity
        self.repair = Minimal() if repair is None else repair
        if isinstance(pm, Mapping):
            self.pm = {str(pm_type): effect for pm_type, effect in pm.items()}
        else:
            self.pm = Perfect() if pm is None else pm
        self.frailty = frailty
        self.covariates, self.coefficients = declared(covariates)
        self.origin = {}
        self.setting = {}
        self.factor = 1.0
        self.levels = ()
        _check_parts(self)

    def __getattr__(self, name: str) -> Any:
        intensity = vars(self).get("intensity")
        if not name.startswith("_") and hasattr(intensity, name):
            value = getattr(intensity, name)
            if not callable(value):
                return value
        raise AttributeError(f"Process has no attribute {name!r}")

    @property
    def link_names(self) -> tuple[str, ...]:
        return tuple(self.dynamics.link_names)

    def cumulative(self, t: Real) -> Array:
        """The cumulative intensity of a new unit under minimal repair. See `expected_failures`."""
        return self.mean_multiplier() * self.intensity.cumulative(t)

    def __call__(self, t: Real) -> Array:
        return self.mean_multiplier() * self.intensity(t)

    def inverse(self, failures: Real) -> Array:
        return self.intensity.inverse(failures / self.mean_multiplier())

    def log_multiplier(self, terms: Mapping[str, Real]) -> Real:
        """The logarithm of the factor on the intensity, at these values of the covariate terms."""
        effects = (
            coefficient * (terms[term] - self.origin.get(term, 0.0))
            for term, coefficient in self.coefficients.items()
        )
        return sum(effects, 0.0)

    def log_factor(self, rows: Stretches) -> Real:
        """The logarithm of the factor on the intensity in each row."""
        return self.log_multiplier(rows.terms)

    def mean_multiplier(self) -> Scalar:
        """The factor on the intensity of a unit with the covariates of the `setting`."""
        if not self.coefficients:
            return self.factor
        terms = {term: covariate(self.setting, term) for term in self.coefficients}
        terms |= {term: jnp.mean(terms[term]) for term in self.dynamics.link_names if term in terms}
        return self.factor * jnp.exp(self.log_multiplier(terms))

    def natural_unit(self, field: str, key: Any, scales: Scales) -> Real:
        return 1 / scales.columns[key].sd

    @property
    def pm_effects(self) -> tuple[tuple[str | None, Effect], ...]:
        """Each PM type and its effect. The type is `None` if one effect serves them all."""
        if isinstance(self.pm, dict):
            return tuple(sorted(self.pm.items()))
        return ((None, self.pm),)

    @property
    def dynamics(self) -> Dynamics:
        effects = Dynamics.partial_effects(self.repair, self.pm_effects)
        kind = next(kind for kind in _DYNAMICS if kind.suits(effects))
        has_covariates = bool(self.coefficients)
        return kind(self.intensity, self.repair, self.pm_effects, self.setting, has_covariates)

    @property
    def frailty_variance(self) -> Real | None:
        return None if self.frailty is None else self.frailty.variance

    def new_unit(self, *, as_seen: bool = False) -> UnitState:
        multiplier = self.mean_multiplier()
        return self.dynamics.new_unit(multiplier, self.frailty_variance, as_seen=as_seen)


def _check_parts(process: Process) -> None:
    if not isinstance(process.intensity, Intensity):
        raise InputError(
            f"`intensity` must be an intensity such as `PowerLaw()`, not {process.intensity!r}."
        )
    effects = [("repair", process.repair)] + [("pm", effect) for _, effect in process.pm_effects]
    for name, effect in effects:
        if not isinstance(effect, Effect) or (name == "pm" and isinstance(effect, BrownProschan)):
            raise InputError(
                f"`{name}` cannot be {effect!r}. "
                "Use an effect such as `Minimal()` or `AgeReduction()`."
            )
    if not isinstance(process.frailty, GammaFrailty | None):
        raise InputError(f"`frailty` must be `GammaFrailty()` or None, not {process.frailty!r}.")
    process.dynamics.check(process.frailty is not None)


def as_process(model: Component) -> Process:
    """The model as a process. A bare intensity has minimal repair and perfect PM."""
    if isinstance(model, Process):
        return model
    if not isinstance(model, Intensity):
        raise InputError(
            f"`model` must be an intensity such as `PowerLaw()`, or a `Process`, not {model!r}."
        )
    # This skips the constructor's checks, which a bare intensity always passes.
    return changed(
        object.__new__(Process),
        intensity=model,
        factor=1.0,
        covariates=(),
        levels=(),
        repair=Minimal(),
        pm=Perfect(),
        coefficients={},
        frailty=None,
        origin={},
        setting={},
    )


def hides_repairs(model: Model) -> bool:
    """Whether it is a process of Brown-Proschan repair."""
    return isinstance(model, Process) and model.dynamics.hides_repairs


def extra_axes(model: Model) -> dict[Place, tuple[int, ...]]:
    """The shape of each parameter beyond what one model needs.

    An array that a user's intensity turns into one number does not count, declared or not.
    """
    extra = {}
    for slot in slots(model):
        shape = np.shape(slot.numbers) if eqx.is_array(slot.numbers) else ()
        if len(shape) > len(slot.shape):
            extra[slot.path] = shape[: len(shape) - len(slot.shape)]
    for path in list(extra):
        holder = owner(model, path)
        if isinstance(holder, Intensity) and _gives_one_number(holder):
            del extra[path]
    return extra


def _gives_one_number(intensity: Intensity) -> bool:
    def filled(slot: Slot) -> Parameter:
        if slot.value is None or is_distribution(slot.value):
            return jnp.ones(slot.shape)
        return slot.value

    def at_one() -> Array:
        return map_parameters(filled, intensity).cumulative(jnp.ones(()))

    try:
        return jax.eval_shape(at_one).shape == ()
    except (TypeError, ValueError):
        return False


def require_one_model(model: Model) -> None:
    if extra := extra_axes(model):
        name = next(slot.name for slot in slots(model) if slot.path in extra)
        raise InputError(
            f"`{name}` holds an array where this takes one number. For one value a system wrap it "
            "in `per_system`; for several models use `jax.vmap`, `sweep` or `belief_from_draws`."
        )
