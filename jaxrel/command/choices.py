"""From flags to the policy and the prior."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxrel.advice.cost_ranges import CostRanges
from jaxrel.base.arrays import require
from jaxrel.base.errors import InputError, listing, option
from jaxrel.beliefs.belief import AnyBelief
from jaxrel.beliefs.conjugate import PowerLawConjugate
from jaxrel.beliefs.grid import GammaBetaGrid
from jaxrel.command.flags import Arguments
from jaxrel.data.events import Events
from jaxrel.decisions.policy import Policy
from jaxrel.models.parameters import Parameter
from jaxrel.policies.periodic_service import PeriodicService
from jaxrel.policies.registry import OFFERS, Offer, failure_cost_field, planned_cost_field
from jaxrel.tables.log import Kind


def _fields_by_flag(offer: Offer) -> dict[str, dataclasses.Field[Any]]:
    fields = dataclasses.fields(offer.kind)
    return {offer.renamed.get(field.name, field.name): field for field in fields}


_POLICY_FLAGS = sorted({flag for offer in OFFERS for flag in _fields_by_flag(offer)})


def numbers_in(arguments: Arguments, name: str, *sizes: int) -> list[float]:
    text = getattr(arguments, name)
    try:
        values = [float(part) for part in re.split("[,:]", text)]
    except ValueError:
        values = []
    if len(values) not in sizes or not np.isfinite(values).all():
        raise InputError(
            f"{option(name)} needs {' or '.join(map(str, sizes))} numbers, "
            f"separated by , or : but got `{text}`."
        )
    return values


def _default_policy(given: Mapping[str, Any], events: Events) -> str:
    if "cost_pm" in given or (np.any(events.kind == Kind.PM) and "discount_rate" not in given):
        return "periodic-service"
    return "age-replacement" if events.lifetimes else "periodic-replacement"


def policy_of(arguments: Arguments, events: Events, notes: list[str]) -> Policy | None:
    given = arguments.given(*_POLICY_FLAGS)
    if not given and arguments.policy is None:
        return None
    offers = {offer.name: offer for offer in OFFERS}
    name = arguments.policy or _default_policy(given, events)
    if name not in offers:
        raise InputError(f"{option('policy')} must be one of {listing(offers)}, not `{name}`.")
    offer = offers[name]
    if offer.kind is PeriodicService and "periods" not in given and "cost_replace" in given:
        _serve_for_ever(given, notes)
    if "warranty_kind" in given:
        given["warranty_kind"] = given["warranty_kind"].replace("-", "_")
    if "quality" in given:
        given["quality"] = _quality(numbers_in(arguments, "quality", 1, 2))
    given = {**offer.defaults, **given}
    fields = _fields_by_flag(offer)
    required = [flag for flag, field in fields.items() if field.default is dataclasses.MISSING]
    if missing := [flag for flag in required if flag not in given]:
        raise InputError(f"The {name} policy needs {' and '.join(map(option, missing))}.")
    if unused := sorted(set(given) - set(fields)):
        flags = " or ".join(map(option, unused))
        raise InputError(f"The {name} policy does not use {flags}. See {option('policy')}.")
    return offer.kind(**{fields[key].name: value for key, value in given.items()})


def cost_ranges_of(arguments: Arguments, policy: Policy | None) -> CostRanges:
    """The ranges of the costs that the policy uses, by its own names for them."""
    if policy is None:
        return {}
    fields = {"cost_repair": failure_cost_field(policy), "cost_pm": "cost_pm"}
    if arguments.cost_pm is None or planned_cost_field(policy) == "cost_replace":
        fields["cost_replace"] = planned_cost_field(policy)
    return {fields[flag]: ends for flag, ends in arguments.cost_ranges.items() if flag in fields}


def _serve_for_ever(given: dict[str, Any], notes: list[str]) -> None:
    """With no periods there is no replacement, so its cost can only stand for a PM's."""
    cost = given.pop("cost_replace")
    require("cost_replace", cost)
    if "cost_pm" in given:
        notes.append(
            "Units are serviced for ever, so the cost of replacement plays no part. To use it, "
            f"pass {option('periods')}."
        )
    else:
        notes.append(
            "The advice is on PM, and the cost given for replacement was taken as a PM's. "
            f"Otherwise pass {option('cost_pm')}."
        )
    given.setdefault("cost_pm", cost)


def _quality(values: list[float]) -> Parameter:
    if values[0] == values[-1]:
        return values[0]
    if values[0] > values[1]:
        raise InputError(f"{option('quality')} must give its lower limit first.")
    from numpyro.distributions import Uniform

    return Uniform(*values)


def prior_of(arguments: Arguments, unit: str | None) -> AnyBelief | None:
    given = list(arguments.given("prior", "prior_moments", "prior_grid"))
    if len(given) > 1:
        raise InputError(f"Pass only one of {' and '.join(map(option, given))}.")
    if given and arguments.covariate:
        raise InputError(
            f"{option(given[0])} settles the model, so {option('covariate')} cannot change it."
        )
    if given == ["prior_moments"]:
        return PowerLawConjugate.from_moments(*numbers_in(arguments, "prior_moments", 3))
    if given == ["prior_grid"]:
        a, b, c, d, low, high, points = (numbers_in(arguments, "prior_grid", 6, 7) + [20])[:7]
        return GammaBetaGrid(a, b, c, d, low, high, int(points))
    if not given:
        return None
    from jaxrel.storage import load

    return load(arguments.prior, unit=unit)
