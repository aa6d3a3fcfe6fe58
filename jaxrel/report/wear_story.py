"""Readings of wear, and what follows from them: in words, as JSON and as a page."""

import json
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxrel.advice.wear import WearFindings, WearPolicy
from jaxrel.base.display import number
from jaxrel.base.errors import Wording, counted, listing, option, quoted, worded
from jaxrel.base.text import Grid, Section, render_sections
from jaxrel.models.parameters import parameter_values
from jaxrel.report.document import plain
from jaxrel.report.phrases import between, per, percent, rounded, span

_UNITS_SHOWN = 40
_PANELS = 24
_FAMILIES = {"gamma": "Wear that only grows", "wiener": "Wear that drifts, and may go back"}
_ACTIONS = {"failed": "At the limit", "read": "Read again", "replace": "Replace", "run": "Run on"}


class WearStory(NamedTuple):
    lead: Section
    due: Section
    evidence: Section
    assumptions: Section
    warnings: Section


def tell_wear(found: WearFindings) -> WearStory:
    return WearStory(
        Section("Summary", [*_urgent(found), *_policy(found)]),
        _due_list(found),
        _evidence(found),
        Section("Assumptions", _assumptions(found)),
        Section("Warnings", _warnings(found)),
    )


def _urgent(found: WearFindings) -> list[str]:
    unit = found.readings.unit
    failed = found.units.filter(action="failed")
    running = found.units.filter(pl.col("action") != "failed")
    limit = f"the limit of {number(found.limit, 6)}"
    lines = []
    if failed.height:
        verb = "has" if failed.height == 1 else "have"
        lines.append(f"{counted(failed.height, 'unit')} {verb} reached {limit}: ")
        lines[0] += f"{listing(failed['system'])}."
    if running.height:
        by_time = "life_median" if found.readings.dates is None else "limit_date"
        first = running.sort(by_time, nulls_last=True).row(0, named=True)
        within = between(first["life_lower"], first["life_upper"], unit)
        lines.append(
            f"The next to reach {'it' if failed.height else limit} is {quoted(first['system'])}, "
            f"about {span(first['life_median'], unit)} after its last reading "
            f"(90% range: {within})."
        )
    return lines


def _policy(found: WearFindings) -> list[str]:
    policy = found.policy
    unit = found.readings.unit
    if policy is None:
        costs = (
            f"{option('cost_inspect')}, {option('cost_replace')} and {option('cost_of_failure')}"
        )
        return [f"For the best interval between readings, pass {costs}."]
    if not policy.optimum.ok:
        return []
    cost = f"{rounded(policy.optimum.cost)} {per(unit)}"
    if np.isinf(policy.interval):
        return [f"At these costs readings do not pay. Run each unit to its limit, for {cost}."]
    advice = (
        f"Read each unit every {span(policy.interval, unit)}, and replace it once it reads "
        f"{rounded(policy.threshold)} or {'less' if found.model.falling else 'more'}."
    )
    if policy.is_by_age:
        saved = percent(policy.share_on_one_reading)
        advice = (
            f"Replace each new unit at an age of {span(policy.interval, unit)}: readings along the "
            "way do not pay. Those in service are due by what they have read so far. The cost "
            "below allows for one reading at that age, which would seldom spare a unit: leaving "
            f"it out saves about {saved}."
        )
    return [advice, *_how_good(policy, cost, unit)]


def _how_good(policy: WearPolicy, cost: str, unit: str | None) -> list[str]:
    low, high = map(float, policy.optimum.near_optimal["interval"])
    failing = percent(float(policy.optimum.failures))
    return [
        f"That costs {cost} for each unit, against about {rounded(policy.without_readings, 2)} for "
        f"running to the limit. The share that still reach it is {failing}.",
        f"An interval of {between(low, high, unit)} costs within 1% of the best.",
    ]


def _due_list(found: WearFindings) -> Section:
    unit = found.readings.unit or "time units"
    dates = found.readings.dates
    latest = "" if dates is None else str(dates.max().astype("M8[D]"))

    def cells(row: dict[str, float]) -> list[str]:
        known = [str(row["system"]), rounded(row["age"], 4), number(row["value"], 5)]
        if str(row["action"]) == "failed":
            return [*known, "", _ACTIONS["failed"], "now"]
        low, median, high = (rounded(row[f"life_{end}"]) for end in ("lower", "median", "upper"))
        due = str(row.get("due_date") or f"in {rounded(row['due'], 2)}")
        if row.get("due_date") and due < latest:
            due += ", overdue"
        return [*known, f"{median} ({low} to {high})", _ACTIONS[str(row["action"])], due]

    header = ["Unit", "Age", "Last reading", "Time left (90% range)", "Next", "Due"]
    lines = [f"Times are in {unit}, and count from each unit's last reading."]
    if latest:
        lines.append(f"Whatever fell due before the latest reading, on {latest}, is overdue.")
    if found.policy is None:
        lines.append("A reading is due when the chance of having reached the limit is 5%.")
    if found.units.height > _UNITS_SHOWN:
        lines.append(f"These are the {_UNITS_SHOWN} most urgent of {found.units.height:,} units.")
        lines.append(f"For all of them pass {option('as_json')}.")
    rows = list(map(cells, found.units.head(_UNITS_SHOWN).to_dicts()))
    return Section("What is due", lines, [Grid(header, rows)])


def _described(name: str) -> str:
    family, _, frailty = name.partition("-")
    rate = "its own rate in each unit" if frailty else "one rate"
    return f"{_FAMILIES[family]} ({family}), at {rate}"


def _evidence(found: WearFindings) -> Section:
    rows = [[_described(name), percent(float(w))] for name, w in found.belief.weights.items()]
    speed = "" if not found.model.is_steady else f"{rounded(found.model.cumulative(1.0))}"
    change = "loses" if found.model.falling else "gains"
    lines = [f"A typical unit {change} {speed} {per(found.readings.unit)}."] if speed else []
    if not found.model.is_steady:
        lines.append(f"Wear grows as age to the power {rounded(found.model.power)}.")
    return Section("The evidence", lines, [Grid(["Model", "Weight"], rows)])


def _assumptions(found: WearFindings) -> list[str]:
    lines = ["The readings are exact, and each unit goes on being used as it has been."]
    if found.model.is_steady:
        lines.append(f"Wear is steady with age. If it speeds up or slows, pass {option('curved')}.")
    if found.policy is not None:
        lines.append(
            f"A new unit reads {number(round(found.policy.new_value, 9), 4)}. Reaching the limit "
            "is seen at once. The interval and the threshold rest on the model of greatest weight."
        )
    return lines + list(found.readings.assumptions)


def _warnings(found: WearFindings) -> list[str]:
    reasons = dict.fromkeys(reason for _, reason in found.belief.refusals)
    lines = [f"A model was left out. {reason.partition(' Use `')[0]}" for reason in reasons]
    readings = found.readings
    covered = np.abs(readings.value[readings.is_last] - readings.value[readings.is_first]).max()
    if 2 * covered < np.abs(found.limit - readings.value[readings.is_first]).min():
        lines.append(
            "No unit is yet halfway to the limit, so the outlook reaches far past the data."
        )
    if not found.belief.ok:
        lines.append(found.belief.message)
    if found.policy is not None and not found.policy.optimum.ok:
        lines.append(f"No interval is advised. {found.policy.optimum.message}")
    return lines


def wear_text(found: WearFindings, wording: Wording) -> str:
    heading = f"{found.title}: {found.readings.table_title()}"
    return render_sections(heading, tell_wear(found), wording)


def wear_json(found: WearFindings, wording: Wording) -> str:
    story = tell_wear(found)
    readings = found.readings
    policy = found.policy
    models = [
        {"name": name, "weight": weight, "parameters": parameter_values(part.typical_model())}
        for name, (weight, part) in zip(found.belief.names, found.belief.by_kind(), strict=True)
    ]
    sentences = {
        "summary": story.lead,
        "assumptions": story.assumptions,
        "warnings": story.warnings,
    }
    document = {
        "data": {
            "systems": readings.n_systems,
            "readings": len(readings.time),
            "unit": readings.unit,
        },
        "limit": found.limit,
        "selected": found.belief.names[0],
        "models": models,
        "not_compared": {name: worded(why, wording) for name, why in found.belief.refusals},
        "units": found.units.to_dicts(),
        "policy": policy and _policy_record(policy),
        **{key: [worded(s, wording) for s in each.sentences] for key, each in sentences.items()},
    }
    return json.dumps(plain(document), allow_nan=False, indent=2)


def _policy_record(policy: WearPolicy) -> dict[str, object]:
    optimum = policy.optimum
    return {
        "name": "inspect-and-replace",
        "decision": {"interval": policy.interval, "threshold": policy.threshold},
        "cost": optimum.cost,
        "failures": optimum.failures,
        "near_optimal": optimum.near_optimal,
        "ok": optimum.ok,
        "message": optimum.message,
    }


def wear_page(found: WearFindings) -> str:
    from jaxrel.report.page import fill_page, picture
    from jaxrel.report.wear_plots import plot_paths

    story = tell_wear(found)
    names = found.units["system"].to_list()
    caption = "Every unit's readings, with its likeliest way to the limit."
    outlooks = [picture(f"Unit {name}.", plot_paths, found, [name]) for name in names[:_PANELS]]
    shown = ["Each shaded wedge meets the limit over the 90% range of that unit's life."]
    shown += [f"The {_PANELS} most urgent units are shown."] if names[_PANELS:] else []
    body = [
        ("due", story.due, [picture(caption, plot_paths, found, names)]),
        ("outlook", Section("Each unit's path and outlook", shown), outlooks),
        ("evidence", story.evidence, []),
        ("assumptions", story.assumptions, []),
        ("warnings", story.warnings, []),
    ]
    return fill_page(
        found.title, found.readings.table_title().replace("`", ""), Section(""), story.lead, body
    )
