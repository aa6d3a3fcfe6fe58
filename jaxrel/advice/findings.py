"""What an analysis finds."""

import dataclasses
from collections.abc import Mapping, Sequence

from jaxrel.advice.checking import Check
from jaxrel.advice.deciding import Advice
from jaxrel.advice.levels import Level
from jaxrel.advice.modes import Mode
from jaxrel.advice.summaries import Life
from jaxrel.advice.verdict import Verdict, verdict_on
from jaxrel.base.errors import worded
from jaxrel.beliefs.belief import AnyBelief
from jaxrel.data.events import Events
from jaxrel.diagnostics.comparison import Comparison
from jaxrel.diagnostics.significance import Significance
from jaxrel.plans.plan import Plan


@dataclasses.dataclass(frozen=True, repr=False)
class Findings:
    title: str
    events: Events
    comparison: Comparison
    tests: list[Significance]
    notes: list[str]  # what was assumed, and
    cautions: list[str]  # what should worry the reader; each with its options still to be worded
    selected: str | None = None
    weights: Mapping[str, float] = dataclasses.field(default_factory=dict)
    belief: AnyBelief | None = None
    from_prior: bool = False  # whether the belief is a prior that the log has updated
    wear_out: float | None = None
    advice: Advice | None = None
    life: Life | None = None
    modes: Sequence[Mode] = ()
    checks: Sequence[Check] = ()
    skipped: Mapping[str, str] = dataclasses.field(default_factory=dict)  # why, by model
    plan: Plan | None = None
    if_wearing: None = None  # one belief gives one advice
    levels: Sequence[Level] = ()  # the advice at each level of the covariates

    @property
    def verdict(self) -> Verdict:
        return verdict_on(self.wear_out or 0.0, self.checks, self.tests)

    @property
    def shows_wear_out(self) -> bool:
        return self.verdict.shows_wear_out

    @property
    def assumptions(self) -> list[str]:
        return list(map(worded, self.notes))

    @property
    def warnings(self) -> list[str]:
        return list(map(worded, self.cautions))
