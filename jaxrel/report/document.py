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


def render_json(found: Findings, wording: Wording = as_keyword) -> str:
    def sentences(messages: Iterable[str]) -> list[str]:
        return [worded(message, wording) for message in messages]

    events = found.events
    ranked = sorted(
        found.comparison.fits.items(), key=lambda item: -found.weights.get(item[0], 0.0)
    )
    counts = {
        "systems": events.n_units,
        "failures": events.n_failures,
        "pms": np.sum(events.kind == Kind.PM),
    }
    document = {
        "data": counts | {"unit": events.source.unit, "layout": events.source.layout},
        "assumptions": sentences(found.notes),
        "models": [
            {"name": name, "weight": found.weights.get(name, 0.0 if found.weights else None)}
            | _fit(fit)
            for name, fit in ranked
        ],
        "not_compared": dict(zip(found.skipped, sentences(found.skipped.values()), strict=True)),
        "selected": found.selected,
        "wear_out": {"shown": found.shows_wear_out, "probability": found.wear_out},
        "tests": [
            {"name": t.name, "statistic": t.statistic, "p_value": t.p_value} for t in found.tests
        ],
        "checks": [
            {"name": check.name, "p_value": check.p_value, "ok": not check.failed}
            for check in found.checks
        ],
        "life": found.life
        and {name: life._asdict() for name, life in found.life._asdict().items()},
        "modes": [
            {"name": mode.name, "failures": mode.failures} | _fit(mode.fit) for mode in found.modes
        ],
        "policy": found.advice and _advice(found.advice, found),
        "policy_if_wearing": None,
        "summary": sentences(lead(found)),
        "warnings": sentences(found.cautions),
    }
    return json.dumps(
        _plain(document | (_plan(found.plan) if found.plan else {})), allow_nan=False, indent=2
    )


def _fit(fit: Fit) -> dict[str, object]:
    figures = {key: getattr(fit, key) for key in ("log_likelihood", "aic", "bic", "ok", "message")}
    return {
        "parameters": fit.parameters,
        "stderr": parameter_values(fit.stderr, fit.names),
    } | figures


def _advice(advice: Advice, found: Findings) -> dict[str, object]:
    of_optimum = (
        "decision",
        "cost",
        "failures",
        "near_optimal",
        "error",
        "ok",
        "message",
        "left_out",
    )
    own = ("name", "model", "current", "current_cost", "saving", "review_at", "range")
    document = {key: getattr(advice, key) for key in own}
    document |= {key: getattr(advice.optimum, key) for key in of_optimum}
    if not found.verdict.models_fit:
        document["saving"] = None
    return document | {
        "today": advice.today and advice.today._asdict(),
        "by_model": [opinion._asdict() for opinion in advice.opinions],
        "by_level": [level._asdict() for level in found.levels],
    }


def _plan(plan: Plan) -> dict[str, object]:
    budget = plan.budget and {
        key: getattr(plan.budget, key) for key in ("limit", "cost", "shadow_prices", "gap")
    }
    tables = {"units": plan.units.to_dicts(), "periods": plan.periods.to_dicts()}
    return {"plan": {"ok": plan.ok, "message": plan.message}} | tables | {"budget": budget}


def _plain(value: Any) -> object:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, datetime.date):
        return value.isoformat()
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
