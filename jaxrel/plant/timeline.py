"""The periods of a plant's plan, and the times at which jobs may be done."""

import dataclasses
import datetime
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from jaxrel.base.display import number
from jaxrel.base.errors import InputError, listing, option
from jaxrel.plans.planning import plan_edges
from jaxrel.tables.log import as_date
from jaxrel.tables.options import Moment, Options
from jaxrel.tables.times import read_moment
from jaxrel.tables.vocabulary import SECONDS

CALENDAR_PERIODS = {"month": 1, "quarter": 3, "year": 12}  # in months
DAY = np.timedelta64(1, "D")
_SLIVER_DAYS = 2  # no more than this, before the first of a month, make a period of their own
_JUST_BEFORE = 1e-6  # of a period: its end belongs to the next one


@dataclasses.dataclass(frozen=True)
class Timeline:
    edges: Float[np.ndarray, " edges"]  # from now, in the log's unit
    now: float | None  # in seconds since 1970, if the log has dates
    unit_seconds: float
    shutdowns: Float[np.ndarray, " shutdowns"] | None = None

    @property
    def horizon(self) -> float:
        return float(self.edges[-1])

    @property
    def periods(self) -> int:
        return len(self.edges) - 1

    def period_of(self, times: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.edges, times, "right") - 1

    @property
    def slots(self) -> tuple[Float[np.ndarray, " slots"], Float[np.ndarray, " slots"]]:
        """The earliest and the latest time of each span in which a job may be done."""
        if self.shutdowns is not None:
            return self.shutdowns, self.shutdowns
        return self.edges[:-1], self.edges[1:] - _JUST_BEFORE * np.diff(self.edges)

    def dates(self, times: np.ndarray) -> np.ndarray:
        assert self.now is not None
        seconds = self.now + np.asarray(times) * self.unit_seconds
        return np.floor(seconds / SECONDS["day"] + 1e-9).astype(int).astype("M8[D]")

    def working_days(self, times: np.ndarray) -> np.ndarray:
        """The dates, of which the first is the day after the records end."""
        return np.maximum(self.dates(times), self.dates(np.zeros(1)) + DAY)

    def name_of(self, period: int) -> str:
        start = self.edges[period]
        when = number(start) if self.now is None else self.working_days(start)[0]
        return f"period {period} (from {when})"

    def by_calendar(self, months: int) -> "Timeline":
        """The same span, cut at the first day of every so many months."""
        assert self.now is not None
        first, last = self.dates(self.edges[[0, -1]]).astype("M8[M]").astype(int)
        firsts: Int[np.ndarray, " months"] = np.arange(first, last + 1)
        seconds = firsts[firsts % months == 0].astype("M8[M]").astype("M8[s]").astype(float)
        cuts = (seconds - self.now) / self.unit_seconds
        sliver = _SLIVER_DAYS * SECONDS["day"] / self.unit_seconds
        inside = cuts[(cuts > sliver) & (cuts < self.horizon - sliver)]
        return dataclasses.replace(self, edges=np.concatenate([[0.0], inside, [self.horizon]]))


def timeline_of(
    now: float | None,
    unit_seconds: float,
    horizon: float,
    period: float | str,
    shutdowns: Sequence[Moment] | Moment,
    notes: list[str],
) -> Timeline:
    if not isinstance(period, str):
        timeline = Timeline(plan_edges(horizon, period), now, unit_seconds)
    elif period in CALENDAR_PERIODS and now is not None:
        plan_edges(horizon, SECONDS["month"] * CALENDAR_PERIODS[period] / unit_seconds)
        whole = Timeline(np.array([0.0, horizon]), now, unit_seconds)
        timeline = whole.by_calendar(CALENDAR_PERIODS[period])
    else:
        raise InputError(
            f"{option('period')} must be a number; or, for a log with dates, one of "
            f"{listing(CALENDAR_PERIODS)}."
        )
    if shutdowns is None:
        return timeline
    given = [shutdowns] if isinstance(shutdowns, str | float | int | datetime.date) else shutdowns
    times = np.array([_from_now(timeline, each) for each in given])
    inside = (times >= 0) & (times < timeline.horizon)
    span = f"0 to {number(horizon)}"
    if now is not None:
        span = f"{as_date(now)} to {timeline.dates(timeline.edges[-1:])[0]}"
    if not inside.any():
        raise InputError(f"No date of {option('shutdowns')} falls in a period of the plan, {span}.")
    if not inside.all():
        outside = listing(each for each, kept in zip(given, inside, strict=True) if not kept)
        notes.append(f"The shutdown at {outside} lies outside the plan, {span}, and was not used.")
    return dataclasses.replace(timeline, shutdowns=np.unique(times[inside]))


def _from_now(timeline: Timeline, moment: Moment) -> float:
    """A number is a time from now, in the log's unit. Anything else is a date."""
    try:
        return float(moment)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        if timeline.now is None:
            raise InputError(
                f"The log has no dates, so {option('shutdowns')} must be times from now."
            ) from None
    seconds = read_moment("shutdowns", moment, Options(), dated=True)
    return (seconds - timeline.now) / timeline.unit_seconds
