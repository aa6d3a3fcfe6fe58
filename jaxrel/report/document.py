"""An analysis as JSON."""

import datetime
import json
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxrel.advice.deciding import Advice
from jaxrel.advice.findings import Findings
from jaxrel.base.errors import Wording, as_keyword, worded
from jaxrel.fitting.estimate import Fit
from jaxrel.models.parameters import parameter_values
from jaxrel.plans.plan import Plan
from jaxrel.report.recommendation import lead
from jaxrel.tables.log import Kind
from jaxrel.tables.questions import as_records


def render_json(found: Findings, wording: Wording = as_keyword) -> str:
    def sentences(messages: Iterable[str]) -> list[str]:
        return [worded(message, wording) for message in messages]

    events = found.events
    counts = {
        "systems": events.n_units,
        "failures": events.n_failures,
        "pms": np.sum(events.kind == Kind.PM),
    }
    life = found.life and {name: each._asdict() for name, each in found.life._asdict().items()}
    document = {
        "data": counts | {"unit": events.source.unit, "layout": events.source.layout},
        "questions": as_records(events.questions),
        "assumptions": sentences(found.notes),
        "models": _models(found),
        "not_compared": dict(zip(found.skipped, sentences(found.skipped.values()), strict=True)),
        "selected": found.selected,
        "wear_out": {"shown": found.shows_wear_out, "probability": found.wear_out},
        "tests": [_fields(test, "name", "statistic", "p_value") for test in found.tests],
        "checks": [_fields(c, "name", "p_value") | {"ok": not c.failed} for c in found.checks],
        "life": life,
        "modes": [_fields(mode, "name", "failures") | _fit(mode.fit) for mode in found.modes],
        "policy": found.advice and _advice(found.advice, found),
        "policy_if_wearing": None,
        "summary": sentences(lead(found)),
        "warnings": sentences(found.cautions),
    }
    plan = _plan(found.plan) if found.plan else {}
    return json.dumps(plain(document | plan), allow_nan=False, indent=2)


def _fields(record: object, *names: str) -> dict[str, object]:
    return {name: getattr(record, name) for name in names}


def _models(found: Findings) -> list[dict[str, object]]:
    fits = found.comparison.fits
    no_weight = 0.0 if found.weights else None
    return [
        {"name": name, "weight": found.weights.get(name, no_weight)} | _fit(fits[name])
        for name in sorted(fits, key=lambda name: -found.weights.get(name, 0.0))
    ]


def _fit(fit: Fit) -> dict[str, object]:
    estimates = {"parameters": fit.parameters, "stderr": parameter_values(fit.stderr, fit.names)}
    return estimates | _fields(fit, "log_likelihood", "aic", "bic", "ok", "message")


def _advice(advice: Advice, found: Findings) -> dict[str, object]:
    document = _fields(advice, "name", "model", "current", "current_cost", "saving")
    document |= _fields(advice, "review_at", "range", "limited_by")
    document |= _fields(advice.optimum, "decision", "cost", "failures", "near_optimal")
    document |= _fields(advice.optimum, "error", "ok", "message", "left_out")
    if not found.verdict.models_fit:
        document |= {"saving": None, "limited_by": None}
    return document | {
        "today": advice.today and advice.today._asdict(),
        "by_model": [opinion._asdict() for opinion in advice.opinions],
        "by_level": [level._asdict() for level in found.levels],
    }


def _plan(plan: Plan) -> dict[str, object]:
    return {
        "plan": _fields(plan, "ok", "message"),
        "units": plan.units.to_dicts(),
        "periods": plan.periods.to_dicts(),
        "budget": plan.budget and _fields(plan.budget, "limit", "cost", "shadow_prices", "gap"),
    }


def plain(value: Any) -> object:
    """A value as JSON holds it."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, datetime.date):
        return value.isoformat()
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
