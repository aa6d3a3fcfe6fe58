"""The policies that the command offers, and how advice under each is worded."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from jaxrel.decisions.policy import Policy
from jaxrel.policies.age_replacement import AgeReplacement
from jaxrel.policies.periodic_pm import PeriodicPM
from jaxrel.policies.periodic_replacement import PeriodicReplacement
from jaxrel.policies.periodic_service import PeriodicService
from jaxrel.policies.post_warranty import PostWarranty
from jaxrel.policies.repair_depth import RepairDepth
from jaxrel.policies.sequential_pm import SequentialPM


class Offer(NamedTuple):
    name: str
    kind: type[Policy]
    advice: str  # with each decision in braces
    verb: str = "replace"  # what "never" refers to
    per_time: bool = True  # whether its cost is a rate
    renamed: Mapping[str, str] = {}  # the options that set a field of another name
    defaults: Mapping[str, float] = {}


_FAILURE_COST = {"cost_failure": "cost_repair"}

OFFERS = (
    Offer(
        "periodic-replacement",
        PeriodicReplacement,
        "Replace every {interval}, and repair failures in between.",
    ),
    Offer(
        "age-replacement",
        AgeReplacement,
        "Replace at an age of {age}, or at failure if that comes first.",
        renamed=_FAILURE_COST,
    ),
    Offer("periodic-service", PeriodicService, "Service every {interval}.", "service"),
    Offer(
        "periodic-pm", PeriodicPM, "Do PM every {interval}, and replace after {periods} periods."
    ),
    Offer(
        "sequential-pm",
        SequentialPM,
        "Do PM after these intervals, and replace after the last: {intervals}.",
    ),
    Offer(
        "post-warranty",
        PostWarranty,
        "Keep each unit for {period} after its warranty ends, then replace it.",
        renamed={"length": "warranty_length", "kind": "warranty_kind"},
        defaults={"cost_failure_in_warranty": 0.0, "cost_failure_after": 0.0},
    ),
    Offer(
        "repair-depth",
        RepairDepth,
        "Repair to a depth of {depth}, where 0 is minimal and 1 is complete.",
        per_time=False,
        renamed=_FAILURE_COST,
    ),
)


def offer_for(policy: Policy) -> Offer:
    """A policy of the user's own is named after its class, and worded by its decisions."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", "-", type(policy).__name__).lower()
    choices = " and ".join(f"{key} {{{key}}}" for key in policy.decisions())
    own = Offer(name, type(policy), f"Choose {choices}.")
    return next((offer for offer in OFFERS if offer.kind is type(policy)), own)


def planned_cost_field(policy: Policy) -> str:
    never_replaces = isinstance(policy, PeriodicService) and policy.cost_replace is None
    return "cost_pm" if never_replaces else "cost_replace"


def failure_cost_field(policy: Policy) -> str:
    return "cost_repair" if hasattr(policy, "cost_repair") else "cost_failure"


def clock_origin(policy: Policy) -> float:
    """The age from which a policy's decision counts."""
    return float(policy.length) if isinstance(policy, PostWarranty) else 0.0
