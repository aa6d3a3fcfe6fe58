"""Checking the goal and the constraints of a decision."""

import difflib
import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from jaxrel.base.arrays import Real, as_float, require
from jaxrel.base.errors import InputError, listing
from jaxrel.compute.trees import changed
from jaxrel.decisions.cost_model import Downtime
from jaxrel.decisions.policy import Policy
from jaxrel.decisions.pricing import NO_LIMITS, Bounds, Limits
from jaxrel.decisions.risk import CVaR


def require_policy(policy: object) -> None:
    if not isinstance(policy, Policy):
        given = type(policy).__name__
        raise InputError(f"`policy` must be a Policy, not {given}. The belief comes second.")


def require_known(
    caller: Callable[..., object], keywords: Iterable[str], callee: Callable[..., object]
) -> None:
    """Refuse, in the name of the `caller`, a keyword that it would pass on in vain."""
    passed_on = list(inspect.signature(callee).parameters)
    for keyword in keywords:
        if keyword not in passed_on:
            own = inspect.signature(caller).parameters.values()
            known = [each.name for each in own if each.kind != each.VAR_KEYWORD] + passed_on
            close = difflib.get_close_matches(keyword, known, n=1)
            hint = f" Did you mean `{close[0]}`?" if close else ""
            raise InputError(f"`{caller.__name__}` has no argument `{keyword}`.{hint}")


def make_limits(
    policy: Policy,
    bounds: Mapping[str, Any] | None = None,
    min_reliability: Real | None = None,
    max_intensity: Real | None = None,
    min_availability: Real | None = None,
    downtime: Downtime | None = None,
    objective: str = "cost",
    criterion: str | None = None,
    risk: CVaR | None = None,
) -> Limits:
    """The checked goal and constraints, from the keyword arguments of `optimize`."""
    require_policy(policy)
    if objective not in ("cost", "availability"):
        raise InputError(f"`objective` must be 'cost' or 'availability', not {objective!r}.")
    if criterion not in (None, "rate", "pooled"):
        raise InputError(f"`criterion` must be 'rate' or 'pooled', not {criterion!r}.")
    other_goal = criterion == "pooled" or objective != "cost"
    if risk is not None and (other_goal or not isinstance(risk, CVaR)):
        raise InputError(
            "`risk` must be a `CVaR(level)`. "
            "It is of each model's cost rate, so it goes with no other goal."
        )
    needs_downtime = min_availability is not None or objective != "cost"
    if (needs_downtime or downtime is not None) and not isinstance(downtime, Downtime):
        raise InputError("Availability needs `downtime=Downtime(repair=..., replace=...)`.")
    if min_reliability is not None:
        require("min_reliability", min_reliability, 0, 1, strict=True)
    if min_availability is not None:
        require("min_availability", min_availability, 0, 1, strict=True)
    if max_intensity is not None:
        require("max_intensity", max_intensity, strict=True)
    return changed(
        NO_LIMITS,
        bounds=_checked_bounds(policy, bounds),
        min_reliability=as_float(min_reliability),
        max_intensity=as_float(max_intensity),
        min_availability=as_float(min_availability),
        downtime=downtime,
        risk=risk,
        objective=objective,
        criterion=criterion,
    )


def _checked_bounds(policy: Policy, bounds: Mapping[str, Any] | None) -> Bounds:
    if not isinstance(bounds, Mapping | None):
        raise InputError(
            "`bounds` must map a decision to its limits, as in `{'interval': (low, high)}`."
        )
    pairs = {}
    for name, pair in (bounds or {}).items():
        if name not in policy.decisions():
            decided = listing(policy.decisions())
            raise InputError(f"`bounds`: {type(policy).__name__} decides {decided}, not `{name}`.")
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(
                f"`bounds` for `{name}` must be a pair (low, high), in which either may be None."
            )
        pairs[name] = (as_float(pair[0]), as_float(pair[1]))
        for value in pairs[name]:
            if value is not None:
                require(f"bounds[{name!r}]", value, -math.inf, finite=False)
    return pairs
