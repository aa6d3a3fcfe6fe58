"""Figures and units in words."""

import math

from jaxrel.base.arrays import Real
from jaxrel.base.display import number
from jaxrel.decisions.policy import Policy
from jaxrel.policies.registry import offer_for
from jaxrel.tables.vocabulary import SECONDS, UNIT_WORDS, folded


def rounded(value: Real, digits: int = 3) -> str:
    """To so many significant figures, since the rest are noise."""
    return number(float(f"{float(value):.{digits}g}"), digits)


def percent(share: float) -> str:
    if share > 0.99:
        return "over 99%"
    return "under 1%" if share < 0.01 else f"{share:.0%}"


def span(value: float, unit: str | None) -> str:
    return "never" if math.isinf(value) else f"{rounded(value)} {unit or 'time units'}"


def between(low: float, high: float, unit: str | None) -> str:
    if math.isinf(low) or rounded(low) == rounded(high):
        return span(low, unit)
    if math.isinf(high):
        return f"{span(low, unit)} or more"
    return f"{rounded(low)} to {span(high, unit)}"


def per(unit: str | None) -> str:
    return f"per {(unit or 'time unit').removesuffix('s')}"


def units_a_year(unit: str | None) -> float | None:
    """How many of the unit make a year; `None` unless it is one of time."""
    seconds = SECONDS.get(UNIT_WORDS.get(folded(unit or ""), "").removesuffix("s"))
    return None if seconds is None else SECONDS["year"] / seconds


def lower_first(sentence: str) -> str:
    return sentence if sentence[:2].isupper() else sentence[:1].lower() + sentence[1:]


def rate_of(policy: Policy, cost: Real, unit: str | None) -> str:
    """A policy's cost, which is a rate for most and a total for some."""
    return f"{rounded(cost)} {per(unit) if offer_for(policy).per_time else 'in all'}"
