"""Covariates that multiply a rate, whether of failures or of wear."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Self, TypeAlias

from jaxrel.base.arrays import Real, as_float, require
from jaxrel.base.errors import InputError, listing
from jaxrel.compute.trees import changed
from jaxrel.models.parameters import Parameter

Covariates: TypeAlias = Sequence[str] | Mapping[str, Parameter]
_MOST_LEVELS = 100


class HasCovariates:
    """These are not fields here, so that each model places them in its own order."""

    covariates: tuple[str, ...]
    coefficients: dict[str, Parameter]
    levels: tuple[tuple[str, tuple[str, ...]], ...]
    setting: dict[str, Real]

    @property
    def link_names(self) -> tuple[str, ...]:
        """The covariates that have no coefficient."""
        return ()

    def at(self, **values: Any) -> Self:
        """The model of a unit with these covariate values, for policies and simulation."""
        setting = dict(self.setting)
        link_names = self.link_names
        for name, value in values.items():
            if name not in self.covariates and name not in link_names:
                known = listing([*self.covariates, *link_names]) or "none"
                raise InputError(f"The model has no covariate `{name}`. It has {known}.")
            if name in self.coefficients or name in link_names:
                require(name, value, -math.inf)
                setting[name] = as_float(value)
                continue
            levels = dict(self.levels).get(name)
            if levels and str(value) not in levels:
                raise InputError(f"`{name}` has no level `{value}`. It has {listing(levels)}.")
            for term in self.coefficients:
                if term.startswith(f"{name}="):
                    setting[term] = float(term == f"{name}={value}")
        return changed(self, setting=setting)

    def with_levels(self, in_log: Mapping[str, tuple[str, ...]]) -> Self:
        """The model with a coefficient for each level of a text covariate, except the first."""
        coefficients = dict(self.coefficients)
        known = dict(self.levels)
        for name in self.covariates:
            levels = in_log.get(name)
            if levels is None:
                if name not in coefficients:
                    raise InputError(
                        f"Covariate `{name}` has coefficients by level, "
                        "but the log holds numbers for it."
                    )
            elif name in coefficients:
                if not 1 < len(levels) <= _MOST_LEVELS:
                    raise InputError(
                        f"Covariate `{name}` needs 2 to {_MOST_LEVELS} levels, not {len(levels):,}."
                    )
                shared = coefficients.pop(name)
                coefficients |= {f"{name}={level}": shared for level in levels[1:]}
                known[name] = levels
            elif name in known:
                unknown = [level for level in levels if level not in known[name]]
                if unknown:
                    raise InputError(
                        f"Covariate `{name}` has levels that the model has not seen: "
                        f"{listing(unknown)}."
                    )
        return changed(self, coefficients=coefficients, levels=tuple(sorted(known.items())))


def declared(covariates: Covariates) -> tuple[tuple[str, ...], dict[str, Parameter]]:
    """The covariates' names; and the coefficients by term: a column's name, or "column=level"."""
    if isinstance(covariates, str):
        covariates = (covariates,)
    if not isinstance(covariates, Mapping):
        covariates = dict.fromkeys(covariates)
    coefficients: dict[str, Parameter] = {}
    for name, value in covariates.items():
        if isinstance(value, Mapping):
            coefficients |= {f"{name}={level}": as_float(each) for level, each in value.items()}
        else:
            coefficients[name] = as_float(value)
    return tuple(covariates), coefficients


def term_values(
    model: HasCovariates, columns: dict[str, Real], levels: dict[str, tuple[str, ...]]
) -> dict[str, Real]:
    """What each coefficient multiplies: a column of numbers, or the indicator of a level."""
    values = {}
    for term in model.coefficients:
        if term in model.covariates:
            values[term] = columns[term]
            continue
        name = next(name for name in model.covariates if term.startswith(f"{name}="))
        level = term[len(name) + 1 :]
        code = levels[name].index(level) if level in levels[name] else -1
        values[term] = 1.0 * (columns[name] == code)
    return values
