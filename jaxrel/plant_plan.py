"""`plan_plant`: from a plant's work orders to advice for each group, and one list of jobs."""

import dataclasses
import os
from collections.abc import Sequence

import polars as pl

from jaxrel.base.errors import Wording, as_keyword, warn, worded
from jaxrel.base.files import write_atomically
from jaxrel.base.text import render_sections
from jaxrel.compute.derivatives import on_host
from jaxrel.data.events import Events
from jaxrel.models.binding import require_one_log
from jaxrel.plant import frames
from jaxrel.plant.planning import Brief, PlantFindings, examine_plant
from jaxrel.report.plant_files import plant_json, plant_page, write_plant
from jaxrel.report.plant_story import data_sentence, tell_plant
from jaxrel.tables.options import Moment


@dataclasses.dataclass(frozen=True, repr=False)
class PlantPlan:
    """A plant's advice and jobs. It prints as text; `groups`, `jobs` and `periods` are frames.

    >>> records = {"since": "2020-01-01", "until": "2025-12-31"}
    >>> events = jr.read_events("example:plant", register="example:plant-assets", **records)
    >>> plan = jr.plan_plant(events, "Type", "example:plant-costs", horizon=364.0, period=91.0)
    >>> isinstance(plan, jr.PlantPlan), plan.periods.height
    (True, 4)
    """

    _found: PlantFindings
    _with_jobs: bool = True
    ok = True

    @property
    def groups(self) -> pl.DataFrame:
        """Each group's advice, the costliest first. `interval` is infinite for "keep running"."""
        return frames.groups(self._found)

    @property
    def jobs(self) -> pl.DataFrame:
        return frames.jobs(self._found)

    @property
    def periods(self) -> pl.DataFrame:
        return frames.periods(self._found)

    @property
    def units(self) -> pl.DataFrame:
        return frames.units(self._found)

    @property
    def assumptions(self) -> list[str]:
        return list(map(worded, tell_plant(self._found).assumptions.sentences))

    @property
    def warnings(self) -> list[str]:
        return list(map(worded, tell_plant(self._found).warnings.sentences))

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write an xlsx workbook; or a CSV file of the jobs, beside the groups and the periods."""
        write_plant(self._found, path)

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page."""
        page = plant_page(self._found, with_jobs=self._with_jobs)
        write_atomically(path, page.encode("utf-8", "replace"))

    def to_json(self) -> str:
        return plant_json(self._found, with_jobs=self._with_jobs)

    def __repr__(self) -> str:
        return plant_text(self._found, with_jobs=self._with_jobs)


def plant_text(found: PlantFindings, wording: Wording = as_keyword, *, with_jobs: bool) -> str:
    heading = f"{found.title}: {data_sentence(found)}"
    return render_sections(heading, tell_plant(found, with_jobs=with_jobs), wording)


@on_host
def plan_plant(
    events: Events,
    by: str | Sequence[str] | None = None,
    costs: object = None,
    *,
    horizon: float,
    period: float | str,
    budget: float | Sequence[float] | None = None,
    capacity: float | Sequence[float] | None = None,
    cost_setup: float = 0.0,
    shutdowns: Sequence[Moment] | None = None,
    cost_repair: float | None = None,
    cost_replace: float | None = None,
    max_age: float | None = None,
    level: float = 0.95,
) -> PlantPlan:
    """Advise on each group of a plant, and schedule all their replacements together.

    Args:
        by: the columns whose values make a group. Components are always kept apart.
        costs: a file, a sheet of the log's workbook or a frame, with a row a group or an asset:
            `cost_repair`, `cost_replace`, `hours` and `max_age`. The register may hold the same
            columns. With no `cost_repair`, the log's costs give it.
        horizon, period: how far ahead, and in what steps. With dates, `period` may be `"month"`,
            `"quarter"` or `"year"`.
        budget, capacity: caps on a period's planned money and hours: one number, or one a period.
        cost_setup: paid in each period that has a job, out of its budget.
        shutdowns: the only dates, or times from now, at which jobs may be done.
        cost_repair, cost_replace, max_age: for the units that are given no other.
        level: the probability of each range.

    >>> records = {"since": "2020-01-01", "until": "2025-12-31"}
    >>> events = jr.read_events("example:plant", register="example:plant-assets", **records)
    >>> plan = jr.plan_plant(events, "Type", "example:plant-costs", horizon=364.0, period="quarter")
    >>> plan.jobs.columns[:6]
    ['system', 'group', 'period', 'action', 'cost', 'hours']
    """
    require_one_log(events)
    defaults = {"cost_repair": cost_repair, "cost_replace": cost_replace, "max_age": max_age}
    limits = (budget, capacity, cost_setup, shutdowns)
    return planned(events, Brief(by, costs, defaults, horizon, period, *limits, level))


def planned(
    events: Events, brief: Brief, title: str | None = None, *, with_jobs: bool = True
) -> PlantPlan:
    path = events.source.path
    found = examine_plant(
        events, brief, title or ("The plant" if path is None else os.path.basename(path))
    )
    for caution in found.cautions[len(events.source.cautions) :]:
        warn(caution)
    return PlantPlan(found, with_jobs)
