"""What a policy tells a plan: the next planned action on a unit."""

from typing import Literal, NamedTuple

from jaxrel.base.arrays import Real


class Ages(NamedTuple):
    """How long a unit has run."""

    age: Real  # since it was last as good as new
    since_pm: Real


class Action(NamedTuple):
    """The next planned action on a unit: its `kind`, and the running time to `wait` for it.

    A wait of 0 or less means now. Failures until then are repaired, unless `failure_replaces`. A
    `"service"` is a PM with the model's own effect, or that of its `pm_type`; with `periods`, every
    so many of them is a replacement.

    >>> jr.Action(wait=2.0).kind
    'replace'
    """

    wait: Real
    kind: Literal["replace", "service"] = "replace"
    failure_replaces: bool = False
    periods: int | None = None
    pm_type: str | None = None


class EventCosts(NamedTuple):
    failure: Real
    replacement: Real
    service: Real = 0.0
