"""A plant's plan as a workbook, as JSON and as a page."""

import json
import os

import numpy as np
import polars as pl

from jaxrel.base.display import number
from jaxrel.base.errors import Wording, as_keyword, worded
from jaxrel.plans.sheets import totals
from jaxrel.plant import frames
from jaxrel.plant.planning import PlantFindings
from jaxrel.plant.timeline import DAY
from jaxrel.report.canvas import BLUE, Axes, axes, label
from jaxrel.report.document import plain
from jaxrel.report.plant_story import data_sentence, tell_plant
from jaxrel.report.story import for_a_reader
from jaxrel.tables.exporting import write_tables
from jaxrel.tables.log import Kind
from jaxrel.tables.questions import as_records

TABLES = ("jobs", "groups", "periods")  # of which each has a CSV file
_BARS = 12


def write_plant(found: PlantFindings, path: str | os.PathLike[str]) -> None:
    jobs = frames.jobs(found)
    periods = frames.periods(found)
    if not str(path).lower().endswith(".xlsx"):
        write_tables(
            path, dict(zip(TABLES, (jobs, frames.groups(found), periods), strict=True)), {}
        )
        return
    unit = found.events.source.unit or "time units"
    story = tell_plant(found)
    told = map(for_a_reader, (story.questions, story.lead, story.assumptions, story.warnings))
    notes = [("Log", f"{found.title}: {data_sentence(found)}")]
    notes += [(section.title, sentence) for section in told for sentence in section.sentences]
    sheets = {
        "jobs": _job_list(jobs, unit),
        "spares": _spares(found),
        "groups": _groups(frames.groups(found), unit),
        "assets": frames.assets(found).rename(str.capitalize),
        "totals": _totals(found, periods, unit),
        "notes": pl.DataFrame(notes, ["Topic", "Note"], orient="row"),
        "units": frames.units(found),
        "periods": periods,
    }
    write_tables(path, {}, sheets)


def _quarter(dates: pl.Expr) -> pl.Expr:
    return pl.format("{} Q{}", dates.dt.year(), dates.dt.quarter())


def _job_list(jobs: pl.DataFrame, unit: str) -> pl.DataFrame:
    columns = {f"Due in ({unit})": pl.col("due")}
    if "due_date" in jobs.columns:
        date = pl.col("due_date")
        columns = {"Quarter": _quarter(date), "Month": date.dt.strftime("%Y-%m"), "Due date": date}
    columns |= {
        "Unit": pl.col("system"),
        "Group": pl.col("group"),
        "Action": pl.col("action").str.to_titlecase(),
        "Cost of the job": pl.col("cost"),
        "Hours": pl.col("hours"),
        f"Age then ({unit})": pl.col("age"),
        "Cost of waiting one more period": pl.col("cost_of_waiting"),
        "Period": pl.col("period") + 1,
    }
    return jobs.select(**columns)


def _spares(found: PlantFindings) -> pl.DataFrame:
    quarters = found.quarters
    size = found.stock.size
    when = pl.DataFrame({"Period": np.arange(quarters.periods).repeat(size) + 1})
    if quarters.now is not None:
        middles = quarters.dates((quarters.edges[:-1] + quarters.edges[1:]) / 2).repeat(size)
        when = pl.select(Quarter=_quarter(pl.lit(pl.Series(middles))))
    covered = f"{(1 + found.level) / 2:.1%}"
    columns = {
        "Group": np.tile(found.stock.names, quarters.periods),
        "New units for planned jobs": found.planned(by=quarters).T.ravel(),
        "Expected failures": found.totals.spares_failures.T.ravel(),
        f"Repair spares to hold ({covered} cover)": found.totals.spares.T.ravel(),
    }
    return when.hstack(pl.DataFrame(columns))


def _groups(groups: pl.DataFrame, unit: str) -> pl.DataFrame:
    columns = {
        "Group": pl.col("name"),
        "Units": pl.col("units"),
        "Failures in the log": pl.col("failures"),
        "Spent in the log": pl.col("spent"),
        "Advice": pl.col("verdict"),
        f"Replace at ({unit})": pl.col("interval"),
        "Chance of wear-out (%)": 100 * pl.col("wear_out"),
        "Borrows from the others": pl.when("borrows").then(pl.lit("yes")).otherwise(pl.lit("no")),
        "Cost of a repair": pl.col("cost_repair"),
        "Cost of a replacement": pl.col("cost_replace"),
        "Planned jobs": pl.col("jobs"),
        "Saving": pl.col("saving"),
        "Expected cost": pl.col("forecast"),
        "Cost: low": pl.col("forecast_lower"),
        "Cost: high": pl.col("forecast_upper"),
    }
    return groups.select(**columns)


def _totals(found: PlantFindings, periods: pl.DataFrame, unit: str) -> pl.DataFrame:
    timeline = found.timeline
    last_day = None
    if timeline.now is not None:
        # That sheet's periods run from the day after one date to the next date.
        eves = timeline.working_days(timeline.edges[:-1]) - DAY
        periods = periods.with_columns(start_date=eves)
        last_day = timeline.dates(timeline.edges[-1:])[0].item()
    sheet = totals(periods, last_day, unit, found.level)
    return sheet.with_columns(periods["planned_hours"].alias("Planned hours"))


def plant_json(
    found: PlantFindings, wording: Wording = as_keyword, *, with_jobs: bool = True
) -> str:
    """The keys of a fleet's plan, with those on one model empty; and `groups` and `jobs`."""
    story = tell_plant(found, with_jobs=with_jobs)
    events = found.events
    savings = found.savings
    saving = savings.by_group.sum() - found.setups.sum()
    low, high = found.range_of(savings.draws)
    data = {
        "systems": events.n_units,
        "failures": events.n_failures,
        "pms": np.sum(events.kind == Kind.PM),
    }
    document = {
        "data": data | {"unit": events.source.unit, "layout": events.source.layout},
        "questions": as_records(events.questions),
        "summary": [worded(sentence, wording) for sentence in story.lead.sentences],
        "groups": frames.groups(found).to_dicts(),
        "saving": {
            "mean": saving,
            "lower": low,
            "upper": high,
            "chance": np.mean(savings.draws > 0),
        },
        "assumptions": [worded(sentence, wording) for sentence in story.assumptions.sentences],
        "warnings": [worded(sentence, wording) for sentence in story.warnings.sentences],
        "not_compared": {},
        **{key: [] for key in ("models", "tests", "checks", "modes")},
        **dict.fromkeys(("selected", "wear_out", "life", "policy", "policy_if_wearing")),
    }
    if with_jobs:
        budget = {
            "limit": found.limits.budget,
            "cost": savings.unlimited - saving,
            "shadow_prices": found.chosen.shadow_prices,
            "gap": found.chosen.gap,
        }
        document |= {
            "plan": {"ok": True, "message": "Planned every unit in service."},
            "jobs": frames.jobs(found).to_dicts(),
            "units": frames.units(found).to_dicts(),
            "periods": frames.periods(found).to_dicts(),
            "budget": None if found.limits.budget is None else budget,
        }
    return json.dumps(plain(document), allow_nan=False, indent=2)


def _plot_money(names: list[str], spent: list[float], *, ax: Axes) -> None:
    axes(ax, "Spent in the log", "")
    ax.barh(np.arange(len(names)), spent, color=BLUE, alpha=0.7)
    ax.set_yticks(np.arange(len(names)), [label(name, 13) for name in names], fontsize="small")
    ax.invert_yaxis()
    ax.locator_params(axis="x", nbins=4)
    ax.xaxis.set_major_formatter(lambda value, _: number(value))


def plant_page(found: PlantFindings, *, with_jobs: bool = True) -> str:
    from jaxrel.report.advice_plots import Spending, plot_spending
    from jaxrel.report.page import fill_page, picture

    story = tell_plant(found, with_jobs=with_jobs)
    money = []
    for caption, frame in (("groups", frames.groups(found)), ("assets", frames.assets(found))):
        top = frame.head(_BARS)
        if top.height > 1:
            bars = (top.to_series(0).to_list(), top["spent"].to_list())
            money.append(picture(f"The costliest {caption}.", _plot_money, *bars))
    periods = frames.periods(found)
    spending = Spending(
        found.timeline.edges,
        periods["cost"].to_numpy(),
        periods.select("cost_lower", "cost_upper").to_numpy().T,
        found.planned_spending,
        found.limits.budget,
    )
    unit = found.events.source.unit
    by_period = picture("The spending in each period.", plot_spending, spending, found.level, unit)
    body = [
        ("money", story.money, money),
        ("first", story.first, []),
        ("advice", story.advice, []),
        ("plan", story.periods, [by_period] if with_jobs else []),
        ("assumptions", story.assumptions, []),
        ("warnings", story.warnings, []),
    ]
    return fill_page(found.title, data_sentence(found), story.questions, story.lead, body)
