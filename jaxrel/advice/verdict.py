"""The one verdict on a log. Every sentence on wear-out, savings and certainty follows from it."""

import enum
from collections.abc import Sequence
from typing import NamedTuple

from jaxrel.advice.checking import Check
from jaxrel.diagnostics.significance import Significance

LIKELY = 0.5  # likelier than not
CLEAR = 0.9  # the probability from which a log counts as showing wear-out
_SIGNIFICANT = 0.05


class Ageing(enum.Enum):
    SHOWN = enum.auto()
    LIKELY = enum.auto()
    NOT_SHOWN = enum.auto()
    LATE = enum.auto()  # failures thin out over the log as a whole, and likely rise at its end
    DISPUTED = enum.auto()  # as late, but by models that do not fit


class Verdict(NamedTuple):
    ageing: Ageing
    wear_out: float  # its probability under the models
    misfits: tuple[str, ...]  # the symptoms of the checks that failed

    @property
    def models_fit(self) -> bool:
        return not self.misfits

    @property
    def shows_wear_out(self) -> bool:
        return self.wear_out >= CLEAR and self.ageing is not Ageing.DISPUTED


def verdict_on(wear_out: float, checks: Sequence[Check], trends: Sequence[Significance]) -> Verdict:
    misfits = tuple(check.symptom for check in checks if check.failed)
    thins_out = any(test.p_value < _SIGNIFICANT and test.statistic < 0 for test in trends)
    if wear_out < LIKELY:
        ageing = Ageing.NOT_SHOWN
    elif thins_out:
        ageing = Ageing.DISPUTED if misfits else Ageing.LATE
    else:
        ageing = Ageing.SHOWN if wear_out >= CLEAR else Ageing.LIKELY
    return Verdict(ageing, wear_out, misfits)


def misfit_sentence(verdict: Verdict) -> str:
    return (
        f"No model fits this log well: {', and '.join(verdict.misfits)}. "
        "Look for a change in use, design or record-keeping before you act on the advice."
    )
