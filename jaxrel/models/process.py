"""A process: an intensity together with what repairs, PMs and covariates do to it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from jaxrel.base.arrays import Real, as_float, require
from jaxrel.base.errors import InputError, listing
from jaxrel.models.effects import (
    AgeReduction,
    BrownProschan,
    Effect,
    GammaFrailty,
    IntensityReduction,
    Minimal,
    Perfect,
    Reduction,
)
from jaxrel.models.intensity import Intensity
from jaxrel.models.links import AGE, Link
from jaxrel.models.parameters import COEFFICIENT, Model, Parameter, Scales, changed, given


class Process(Model):
    """An intensity with a `repair` effect, a `pm` effect, proportional `covariates` and a `frailty`.

    `pm` may be a dict from the log's PM types to effects. `covariates` lists columns of the log, or maps each to
    its coefficient; a text column maps to a dict by level. They multiply the intensity by exp(coefficient * x).
    The coefficients are in `coefficients`, under the column's name or `"column=level"`.
    """

    intensity: Intensity
    repair: Effect
    pm: Any
    coefficients: dict[str, Parameter] = eqx.field(metadata={"domain": COEFFICIENT})
    frailty: GammaFrailty | None = eqx.field(metadata={"optional": True})
    origin: dict[str, Real] = given()  # the covariate values at which the intensity holds, where not 0
    setting: dict[str, Real] = given()  # the covariate values at which policies price it
    factor: Real = given()
    covariates: tuple[str, ...] = eqx.field(static=True, default=())
    levels: tuple[tuple[str, tuple[str, ...]], ...] = eqx.field(static=True, default=())  # the base first

    def __init__(
        self,
        intensity: Intensity,
        repair: Effect | None = None,
        pm: Effect | Mapping[str, Effect] | None = None,
        covariates: Sequence[str] | Mapping[str, Any] = (),
        frailty: GammaFrailty | None = None,
    ) -> None:
        self.intensity = intensity
        self.repair = Minimal() if repair is None else repair
        self.pm = Perfect() if pm is None else {str(k): v for k, v in pm.items()} if isinstance(pm, Mapping) else pm
        self.frailty = frailty
        self.covariates = (covariates,) if isinstance(covariates, str) else tuple(dict.fromkeys(covariates))
        coefficients: dict[str, Parameter] = {}
        for name in self.covariates:
            value = covariates[name] if isinstance(covariates, Mapping) else None
            entries = {f"{name}={k}": v for k, v in value.items()} if isinstance(value, Mapping) else {name: value}
            coefficients |= {term: as_float(entry) for term, entry in entries.items()}
        self.coefficients, self.origin, self.setting, self.factor, self.levels = coefficients, {}, {}, 1.0, ()
        _check_parts(self)

    def __getattr__(self, name: str) -> Any:
        intensity = vars(self).get("intensity")
        if name.startswith("_") or not hasattr(intensity, name) or callable(getattr(intensity, name)):
            raise AttributeError(f"Process has no attribute {name!r}")
        return getattr(intensity, name)

    def at(self, **values: Any) -> "Process":
        """The process of a unit with these covariate values, for policies and simulation."""
        setting = dict(self.setting)
        for name, value in values.items():
            if name not in self.covariates and name not in self._link_names:
                known = listing([*self.covariates, *self._link_names]) or "none"
                raise InputError(f"The model has no covariate `{name}`. It has {known}.")
            if name in self.coefficients or name in self._link_names:
                require(name, value, -math.inf)
                setting[name] = as_float(value)
                continue
            levels = dict(self.levels).get(name)
            if levels and str(value) not in levels:
                raise InputError(f"`{name}` has no level `{value}`. It has {listing(levels)}.")
            setting |= {t: float(t == f"{name}={value}") for t in self.coefficients if t.startswith(f"{name}=")}
        return changed(self, setting=setting)

    def cumulative(self, t: Real) -> Array:
        """The cumulative intensity of a new unit that is only minimally repaired. See also `expected_failures`."""
        return self._multiplier() * self.intensity.cumulative(t)

    def __call__(self, t: Real) -> Array:
        return self._multiplier() * self.intensity(t)

    def inverse(self, failures: Real) -> Array:
        return self.intensity.inverse(failures / self._multiplier())

    def _log_multiplier(self, terms: Mapping[str, Real]) -> Real:
        return sum((value * (terms[t] - self.origin.get(t, 0.0)) for t, value in self.coefficients.items()), 0.0)

    def _multiplier(self) -> Real:
        if not self.coefficients:
            return self.factor
        terms = {t: jnp.mean(self._set(t)) if t in self._link_names else self._set(t) for t in self.coefficients}
        return self.factor * jnp.exp(self._log_multiplier(terms))

    def _set(self, name: str) -> Real:
        if name not in self.setting:
            raise InputError(f"Say which unit is meant: covariate `{name}` needs a value, as in `model.at(...)`.")
        return self.setting[name]

    def _chance_perfect(self, age: Real) -> Array:
        """Under Brown-Proschan repair, the probability that a repair at this age is perfect."""
        age = jnp.asarray(age, float)[..., None]
        x = [age if name == AGE and AGE not in self.setting else self._set(name) for name in self._link_names]
        return jnp.mean(self._link.probability(*x) + jnp.zeros_like(age), axis=-1)

    def _unit(self, field: str, key: Any, scales: Scales) -> Real:
        return 1 / scales.columns[key].sd

    @property
    def _link(self) -> Link:
        assert isinstance(self.repair, BrownProschan)
        return self.repair.link

    @property
    def _link_names(self) -> tuple[str, ...]:
        return self._link._names if self._hidden else ()

    @property
    def _hidden(self) -> bool:
        return isinstance(self.repair, BrownProschan)

    @property
    def _pm_effects(self) -> list[tuple[str | None, Effect]]:
        return sorted(self.pm.items()) if isinstance(self.pm, dict) else [(None, self.pm)]

    @property
    def _reductions(self) -> list[Reduction]:
        """The effects that remove part of the wear: the repair's first, then the PMs'."""
        repair = AgeReduction(1.0) if isinstance(self.repair, Perfect) else self.repair
        return [effect for effect in [repair, *(e for _, e in self._pm_effects)] if isinstance(effect, Reduction)]

    @property
    def _reduces_intensity(self) -> bool:
        return any(isinstance(effect, IntensityReduction) for effect in self._reductions)

    @property
    def _memory(self) -> int:
        """The longest finite memory."""
        return max((int(effect.memory) for effect in self._reductions if effect.memory < math.inf), default=0)

    @property
    def _minimal(self) -> bool:
        return isinstance(self.repair, Minimal)

    @property
    def _poisson(self) -> bool:
        """Whether the ages at which the intensity is evaluated follow from the log alone."""
        return self._minimal and not self._reductions


def _check_parts(process: Process) -> None:
    if not isinstance(process.intensity, Intensity):
        raise InputError(f"`intensity` must be an intensity such as `PowerLaw()`, not {process.intensity!r}.")
    for name, effect in [("repair", process.repair), *(("pm", effect) for _, effect in process._pm_effects)]:
        if not isinstance(effect, Effect) or (name == "pm" and isinstance(effect, BrownProschan)):
            raise InputError(f"`{name}` cannot be {effect!r}. Use an effect such as `Minimal()` or `AgeReduction()`.")
    if not isinstance(process.frailty, GammaFrailty | None):
        raise InputError(f"`frailty` must be `GammaFrailty()` or None, not {process.frailty!r}.")
    if len({type(effect) for effect in process._reductions}) > 1:
        raise InputError("IntensityReduction cannot be mixed with AgeReduction or with perfect repair.")
    if process._hidden and (process._reductions or process.frailty is not None):
        raise InputError("BrownProschan repair goes with `Perfect()` or `Minimal()` PM only, and with no frailty.")


def as_process(model: Any) -> Process:
    """A bare intensity has minimal repair and perfect PM."""
    if isinstance(model, Process):
        return model
    if not isinstance(model, Intensity):
        raise InputError(f"`model` must be an intensity such as `PowerLaw()`, or a `Process`, not {model!r}.")
    parts = {"repair": Minimal(), "pm": Perfect(), "coefficients": {}, "frailty": None, "origin": {}, "setting": {}}
    return changed(object.__new__(Process), intensity=model, factor=1.0, covariates=(), levels=(), **parts)
