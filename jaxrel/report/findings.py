"""What `analyze` finds."""

import dataclasses
import json
import math
import os
import re
from typing import Any

import numpy as np

from jaxrel.base.files import write_atomically
from jaxrel.data.events import Events, Kind
from jaxrel.diagnostics.comparison import Comparison
from jaxrel.diagnostics.significance import Significance
from jaxrel.models.parameters import parameter_values
from jaxrel.policies.optimum import Optimum
from jaxrel.policies.policy import Policy

# The posterior probability of a rising intensity from which the log counts as showing wear-out.
CLEAR_WEAR_OUT = 0.9


@dataclasses.dataclass(frozen=True)
class Advice:
    """A policy's best decision under the belief about one model."""

    model: str
    belief: Any
    policy: Policy
    optimum: Optimum
    constraints: dict[str, Any]
    current: float | None = None
    current_cost: float | None = None

    @property
    def name(self) -> str:
        return re.sub(r"(?<=[a-z])(?=[A-Z])", "-", type(self.policy).__name__).lower()

    @property
    def saving(self) -> float | None:
        """The share of today's cost that the best decision saves."""
        return 1 - float(self.optimum.cost) / self.current_cost if self.current_cost else None


@dataclasses.dataclass(frozen=True, repr=False)
class Analysis:
    """`selected` names the best model, and `belief` is its posterior, or the updated prior if one was given.

    `wear_out` is the probability that the intensity rises with age. `if_wearing` is the advice under the power law,
    where a constant rate was selected although wear-out is more likely than not.
    """

    title: str
    events: Events
    comparison: Comparison
    tests: list[Significance]
    assumptions: list[str]
    warnings: list[str]
    selected: str | None = None
    belief: Any = None
    wear_out: float | None = None
    advice: Advice | None = None
    if_wearing: Advice | None = None

    @property
    def shows_wear_out(self) -> bool:
        steady = self.selected == "constant" and hasattr(getattr(self.belief, "mode", None), "rate")
        return self.wear_out is not None and self.wear_out >= CLEAR_WEAR_OUT and not steady

    def to_json(self) -> str:
        """One strict JSON object. "Never", and any number that is not finite, is `null`."""
        events = self.events
        models = [
            {"name": name, "parameters": fit.parameters, "stderr": parameter_values(fit.stderr, fit.names)}
            | {key: getattr(fit, key) for key in ("log_likelihood", "aic", "bic", "ok", "message")}
            for name, fit in self.comparison.fits.items()
        ]
        counts = {"systems": events.n_systems, "failures": events.n_failures, "pms": np.sum(events.kind == Kind.PM)}
        document = {
            "data": counts | {"unit": events.source.unit},
            "assumptions": self.assumptions,
            "models": models,
            "not_compared": self.comparison.refused,
            "selected": self.selected,
            "wear_out": {"shown": self.shows_wear_out, "probability": self.wear_out},
            "tests": [{"name": t.name, "statistic": t.statistic, "p_value": t.p_value} for t in self.tests],
            "policy": _advice(self.advice),
            "policy_if_wearing": _advice(self.if_wearing),
            "summary": self._story().lead,
            "warnings": self.warnings,
        }
        return json.dumps(_plain(document), allow_nan=False, indent=2)

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page."""
        from jaxrel.report.page import render_page

        write_atomically(path, render_page(self).encode("utf-8", "replace"))

    def _story(self) -> Any:
        from jaxrel.report.story import tell

        return tell(self)

    def __repr__(self) -> str:
        from jaxrel.report.terminal import render_text

        return render_text(self)


def _advice(advice: Advice | None) -> Any:
    if advice is None:
        return None
    fields = ("decision", "cost", "failures", "near_optimal", "error", "ok", "message")
    today = {"current": advice.current, "current_cost": advice.current_cost, "saving": advice.saving}
    return {"name": advice.name, "model": advice.model} | {key: getattr(advice.optimum, key) for key in fields} | today


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
