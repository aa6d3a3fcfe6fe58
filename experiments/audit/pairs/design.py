"""Which features are tried together, and which must be refused."""

from typing import NamedTuple

POLICIES = ("periodic", "age", "service", "service+replace", "subclass")
BELIEFS = ("known", "draws", "laplace", "average")


class Row(NamedTuple):
    """Each row is judged three times: with no plan, with a plan, and under a binding budget."""

    policy: str
    belief: str
    downtime: bool = False
    discounting: bool = False
    risk: bool = False

    @property
    def name(self) -> str:
        switches = [name for name in ("downtime", "discounting", "risk") if getattr(self, name)]
        return "/".join([self.policy, self.belief, *switches])


# CVaR changes nothing under a known model, so its other pairs all meet under a belief as well.
ROWS = (
    Row("periodic", "known", downtime=True),
    Row("periodic", "draws", risk=True),
    Row("periodic", "laplace", downtime=True, discounting=True),
    Row("periodic", "average", discounting=True, risk=True),
    Row("age", "known", discounting=True, risk=True),
    Row("age", "draws", discounting=True),
    Row("age", "laplace", downtime=True, risk=True),
    Row("age", "average", downtime=True),
    Row("service", "known"),
    Row("service", "draws", downtime=True),
    Row("service", "laplace", risk=True),
    Row("service", "average", downtime=True, risk=True),
    Row("service+replace", "known", downtime=True),
    Row("service+replace", "draws", downtime=True, risk=True),
    Row("service+replace", "laplace"),
    Row("service+replace", "average"),
    Row("subclass", "known", discounting=True),
    Row("subclass", "draws", downtime=True, discounting=True, risk=True),
    Row("subclass", "laplace"),
    Row("subclass", "average", downtime=True),
)


class Refusal(NamedTuple):
    """A pair that cannot work. Any other error, in any row, is a fault."""

    name: str
    row: Row
    call: str  # "optimize" or "plan_fleet"
    words: tuple[str, ...]  # that the error must hold


REFUSALS = (
    Refusal(
        "service with discounting",
        Row("service", "known", discounting=True),
        "optimize",
        ("PeriodicService", "discount"),
    ),
    Refusal(
        "service and replacement with discounting",
        Row("service+replace", "known", discounting=True),
        "optimize",
        ("PeriodicService", "discount"),
    ),
    Refusal(
        "a plan for a subclass with a running cost",
        Row("running-cost", "known"),
        "plan_fleet",
        ("WithRunningCost",),
    ),
)
