"""A plant's plan in a manager's words: where the money goes, what is saved, what to do first."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from jaxrel.base.errors import counted, listing, option, quoted
from jaxrel.base.text import Grid, Section
from jaxrel.plant import frames
from jaxrel.plant.advising import Verdict, naming
from jaxrel.plant.planning import PlantFindings
from jaxrel.plant.timeline import DAY
from jaxrel.report.phrases import percent, rounded, span
from jaxrel.report.plan_story import period_grid
from jaxrel.tables.log import Kind
from jaxrel.tables.questions import questions_section

_GROUPS_SHOWN = 20
_ASSETS_SHOWN = 5
_JOBS_SHOWN = 15
_PERIODS_SHOWN = 40
_NOTABLE_DRIFT = 0.1  # a year
_NOTABLE_LOSS = 0.005  # of the saving


class PlantStory(NamedTuple):
    questions: Section
    lead: Section
    money: Section
    first: Section
    advice: Section
    periods: Section
    assumptions: Section
    warnings: Section


def data_sentence(found: PlantFindings) -> str:
    stock = found.stock
    noun = "component" if stock.log.source.has_components else "group"
    failures = counted(int(stock.orders.is_failure.sum()), "failure")
    return f"{counted(len(set(stock.assets)), 'asset')}, {counted(stock.size, noun)}, {failures}."


def tell_plant(found: PlantFindings, *, with_jobs: bool = True) -> PlantStory:
    groups = frames.groups(found)
    jobs = frames.jobs(found)
    first = jobs.filter(pl.col("due") < found.quarters.edges[1])
    lead = [*_headline(found, jobs), _where(found, groups), *_forecast(found), *_limits(found)]
    notes = [note for note in found.notes if note not in found.cautions]
    if with_jobs and jobs.height:
        lead.append(_first_sentence(found, first))
    return PlantStory(
        questions_section(found.events.questions),
        Section("Summary", lead),
        _money(found, groups),
        _first_jobs(found, first) if with_jobs else Section("What to do first"),
        _advice(found, groups),
        _periods(found) if with_jobs else Section("Periods"),
        Section("Assumptions", [*_assumptions(found), *notes]),
        Section("Warnings", [*found.cautions, *_cautions(found)]),
    )


def _horizon(found: PlantFindings) -> str:
    return span(found.timeline.horizon, found.events.source.unit)


def _headline(found: PlantFindings, jobs: pl.DataFrame) -> list[str]:
    if not jobs.height:
        if found.savings.unlimited > 0:
            return [f"No replacement is planned in the next {_horizon(found)}."]
        if np.isnan(found.entries.cost_replace).all():
            return ["No replacement can be weighed, since none has a cost. This is a forecast."]
        return [f"No planned replacement pays in the next {_horizon(found)}."]
    draws = found.savings.draws
    saving = found.savings.by_group.sum() - found.setups.sum()
    low, high = (rounded(each, 2) for each in found.range_of(draws))
    outcome = f"save about {rounded(saving, 2)}"
    if saving < 0:
        outcome = f"cost about {rounded(-saving, 2)} more than they save"
    outcome += ", after the set-ups" if found.setups.any() else ""
    spending = found.planned_spending.sum()
    avoided = found.savings.repairs_without - found.totals.repairs.sum()
    lines = [
        f"{counted(jobs.height, 'planned replacement')} in the next {_horizon(found)} should "
        f"{outcome}.",
        f"The {found.level:.0%} range of the saving is {low} to {high}, and the chance that there "
        f"is one is {percent(float(np.mean(draws > 0)))}.",
        f"The jobs cost {rounded(spending)}, and avoid about {rounded(avoided, 2)} of repairs in "
        f"that time. They also leave the plant younger, which is worth about "
        f"{rounded(saving + spending - avoided, 2)} in later repairs and replacements.",
    ]
    return lines


def _where(found: PlantFindings, groups: pl.DataFrame) -> str:
    total = float(groups["spent"].sum())
    if not total > 0:
        return "The log shows no spending."
    top = groups.head(3)
    assets = frames.assets(found)
    line = f"The log's repairs and planned work cost {rounded(total)}"
    line += "." if found.stock.has_costs else ", at the costs that were given."
    if groups["spent"][top.height :].sum() > 0:
        line += f" {listing(top['name'])} took {float(top['spent'].sum()) / total:.0%} of that."
    if assets.height > 1:
        share = assets["spent"][0] / total
        line += f" The costliest asset is {quoted(assets['asset'][0])}, with {share:.0%}."
    return line


def _forecast(found: PlantFindings) -> list[str]:
    totals = found.totals
    spending = found.planned_spending.sum()
    low, high = (
        rounded(each, 2) for each in found.range_of(totals.simulated_repairs.sum(axis=1)) + spending
    )
    fewest, most = found.range_of(totals.simulated_failures.sum(axis=1))
    lines = [
        f"Expect {rounded(totals.failures.sum())} failures ({fewest:,.0f} to {most:,.0f}) in the "
        f"next {_horizon(found)}, and a cost of {rounded(totals.repairs.sum() + spending)} in all "
        f"({low} to {high})."
    ]
    if (year := first_year(found)) is not None:
        mean, least, greatest = year
        lines.append(
            f"Of that, the first year takes {rounded(mean)} ({rounded(least, 2)} to "
            f"{rounded(greatest, 2)})."
        )
    return lines


def first_year(found: PlantFindings) -> tuple[float, float, float] | None:
    """The cost of the periods that make up a year, and its range; `None` if none do, or all."""
    timeline = found.timeline
    if timeline.now is None:
        return None
    days = (timeline.dates(timeline.edges) - timeline.dates(timeline.edges[:1])).astype(int)
    ends = np.flatnonzero((days[:-1] >= 360) & (days[:-1] <= 371))
    if not len(ends):
        return None
    year = slice(0, ends[0])
    spending = found.planned_spending[year].sum()
    low, high = found.range_of(found.totals.simulated_repairs[:, year].sum(axis=1)) + spending
    return found.totals.repairs[:, year].sum() + spending, low, high


def _limits(found: PlantFindings) -> list[str]:
    limits = found.limits
    in_force = {
        "the budget": limits.budget is not None,
        "the crew's hours": limits.capacity is not None,
        "the set-up cost": bool(limits.cost_setup),
        "the shutdown dates": found.timeline.shutdowns is not None,
    }
    names = [name for name, is_set in in_force.items() if is_set]
    unlimited = found.savings.unlimited
    if not names or not unlimited > 0:
        return []
    which = " and ".join([", ".join(names[:-1]), names[-1]] if names[1:] else names)
    lost = unlimited - found.savings.by_group.sum() + found.setups.sum()
    if lost < _NOTABLE_LOSS * unlimited:
        return [f"Keeping to {which} costs next to nothing."]
    return [f"Without {which}, the saving would be about {rounded(lost, 2)} more."]


def _first_span(found: PlantFindings) -> str:
    quarters = found.quarters
    if quarters.now is None:
        return "in the first period"
    return f"by {quarters.dates(quarters.edges[1:2])[0] - DAY}"


def _first_sentence(found: PlantFindings, first: pl.DataFrame) -> str:
    if not first.height:
        return f"Nothing is to be replaced {_first_span(found)}."
    cost, hours = (rounded(float(first[name].sum())) for name in ("cost", "hours"))
    labour = "" if first["hours"].null_count() else f" and {hours} hours"
    units = counted(first.height, "unit")
    return f"First, replace {units} {_first_span(found)}, for {cost}{labour}."


def _cut_short(shown: int, total: int, what: str) -> list[str]:
    if total <= shown:
        return []
    return [f"The table shows {shown} of {total:,} {what}. For all of them pass {option('out')}."]


def _money(found: PlantFindings, groups: pl.DataFrame) -> Section:
    total = groups["spent"].sum() or 1.0
    by_group = [
        [
            row["name"],
            f"{row['units']:,}",
            f"{row['failures']:,}",
            rounded(row["spent"]),
            f"{row['spent'] / total:.0%}",
            f"{rounded(row['forecast'], 2)} ({rounded(row['forecast_lower'], 2)} to "
            f"{rounded(row['forecast_upper'], 2)})",
        ]
        for row in groups.head(_GROUPS_SHOWN).to_dicts()
    ]
    by_asset = [
        [name, f"{failures:,}", rounded(spent), f"{spent / total:.0%}"]
        for name, failures, spent in frames.assets(found).head(_ASSETS_SHOWN).rows()
    ]
    grids = [
        Grid(
            [_noun(found), "Units", "Failures", "Spent", "Share", f"Next {_horizon(found)}"],
            by_group,
        ),
        Grid(["Costliest assets", "Failures", "Spent", "Share"], by_asset),
    ]
    return Section(
        "Where the money goes", _cut_short(_GROUPS_SHOWN, groups.height, "groups"), grids
    )


def _noun(found: PlantFindings) -> str:
    return "Component" if found.stock.log.source.has_components else "Group"


def _first_jobs(found: PlantFindings, first: pl.DataFrame) -> Section:
    unit = found.events.source.unit
    rows = [
        [
            str(row.get("due_date") or f"in {span(row['due'], unit)}"),
            row["system"],
            row["group"],
            rounded(row["age"]),
            rounded(row["cost"]),
            "" if row["hours"] is None else rounded(row["hours"]),
            rounded(row["cost_of_waiting"], 2),
        ]
        for row in first.head(_JOBS_SHOWN).to_dicts()
    ]
    age = f"Age ({unit})" if unit else "Age"
    header = ["When", "Replace", _noun(found), age, "Cost", "Hours", "Cost of a period's wait"]
    grids = [Grid(header, rows)] if rows else []
    return Section(
        f"What to do {_first_span(found)}", _cut_short(_JOBS_SHOWN, first.height, "jobs"), grids
    )


def _advice(found: PlantFindings, groups: pl.DataFrame) -> Section:
    unit = found.events.source.unit

    def advice(row: dict[str, Any]) -> str:
        if row["verdict"] not in (Verdict.REPLACE, Verdict.BEYOND, Verdict.AT_MAX_AGE):
            return row["verdict"].capitalize()
        reason = {
            Verdict.BEYOND: ", an age that none has reached",
            Verdict.AT_MAX_AGE: ", the limit",
        }
        return f"Replace at {span(row['interval'], unit)}{reason.get(row['verdict'], '')}"

    rows = [
        [
            row["name"],
            advice(row),
            percent(row["wear_out"]),
            *("" if row[c] is None else rounded(row[c]) for c in ("cost_repair", "cost_replace")),
            rounded(row["saving"], 2) if row["jobs"] else "",
            "borrows from the others" if row["borrows"] else "its own",
        ]
        for row in groups.head(_GROUPS_SHOWN).to_dicts()
    ]
    lines = []
    if borrowing := groups["borrows"].sum():
        lines.append(
            f"{borrowing:,} of the {groups.height:,} had under {frames.FEW_FAILURES} failures. "
            f"Such a {_noun(found).lower()} borrows from the others how fast failures come with "
            "age, and its own failures count too."
        )
    header = [
        _noun(found),
        "Advice",
        "Chance of wear-out",
        "Repair",
        "Replacement",
        "Saving",
        "Evidence",
    ]
    return Section(f"Advice by {_noun(found).lower()}", lines, [Grid(header, rows)])


def _periods(found: PlantFindings) -> Section:
    periods = frames.periods(found)
    if found.timeline.now is not None:
        starts = found.timeline.working_days(found.timeline.edges[:-1])
        periods = periods.with_columns(start_date=starts)
    actions = ["replacements"] if periods["replacements"].sum() else []
    grid = period_grid(periods.head(_PERIODS_SHOWN).to_dicts(), actions)
    return Section("Periods", _cut_short(_PERIODS_SHOWN, periods.height, "periods"), [grid])


def _assumptions(found: PlantFindings) -> list[str]:
    lines = [
        "In each group the failure rate follows a power of age. A repair leaves a unit as worn as "
        "it was, and a replacement makes it new.",
        "The saving is against replacing nothing until the plan ends, and on time after that.",
        f"Each range holds with probability {found.level:.0%}. It allows for chance, and for doubt "
        "about the failure rates.",
    ]
    logged = found.logged
    if logged is None or not found.entries.is_logged.all():
        lines.append(
            "A cost that was given is taken as certain, so for those repairs the ranges leave out "
            "costly ones and price rises."
        )
    if logged is not None:
        lines.append(
            "A cost of repair from the log is the mean of the group's orders, at the last year's "
            "prices. With under five orders, the plant's mean counts as one more. The ranges allow "
            "for its error, for costly repairs and for a drift in prices."
        )
    if Kind.PM in found.stock.log.kind:
        lines.append(
            f"A PM is taken to undo no wear. If it renews a unit, name it with {option('replace')}."
        )
    if found.stock.log.source.has_components and (found.stock.group < 0).any():
        lines.append(
            "A kind of asset is taken to lack a component for which it never had an order."
        )
    if found.chosen.gap > _NOTABLE_LOSS * abs(found.savings.unlimited) > 0:
        lines.append(f"A better schedule may exist, by at most {rounded(found.chosen.gap, 2)}.")
    return lines


def _too_large(found: PlantFindings) -> list[str]:
    """The jobs that fall due, but fit no period even alone."""
    entries = found.entries
    limits = found.limits
    is_due = entries.interval - found.stock.age < found.timeline.horizon
    demands = (
        ("budget", limits.budget, entries.cost_replace + limits.cost_setup),
        ("hours", limits.capacity, entries.hours),
    )
    return [
        f"One job exceeds every period's {name}, so none is planned for {naming(entries, big)}."
        for name, caps, needs in demands
        if caps is not None and (big := is_due & (needs > caps.max())).any()
    ]


def _cautions(found: PlantFindings) -> list[str]:
    lines = _too_large(found)
    if (bursts := found.clustering > 1).any():
        names = listing(np.array(found.stock.names)[bursts], 5)
        lines.append(
            f"The failures of {names} come in bursts, so each burst was given less weight. "
            f"If one breakdown raises several work orders, pass {option('merge_within')}."
        )
    if found.variation:
        lines.append(
            f"The yearly number of failures swings by about {np.sqrt(found.variation):.0%} more "
            "than age and chance explain. The ranges allow for that, and the advice does not."
        )
    if found.logged is not None and found.logged.drift.step > _NOTABLE_DRIFT:
        lines.append(
            f"The mean cost of a repair has moved by about {found.logged.drift.step:.0%} a year, "
            "so a forecast of cost is rough."
        )
    return lines
