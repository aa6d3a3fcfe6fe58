"""When each unit of a plant is replaced."""

import numpy as np

from jaxrel.base.errors import InputError, counted, listing, option
from jaxrel.plant.advising import Entries, naming
from jaxrel.plant.limits import Chosen, Demands, Limits, choose
from jaxrel.plant.schedules import Schedules, alternatives, joined, on_time
from jaxrel.plant.timeline import Timeline

# The schedules that are followed at each step, in all. A small plant has fewer, and loses none.
_BREADTH = 20_000
_MOST_CELLS = 30_000_000  # units, times slots, times periods


def schedule(entries: Entries, limits: Limits, timeline: Timeline) -> Chosen:
    """The times of every entry's jobs."""
    natural = on_time(entries.stock.age, entries.interval, timeline.horizon)
    unlimited = Chosen(natural, 0.0, np.zeros(timeline.periods))
    is_free = limits.budget is None and limits.capacity is None and not limits.cost_setup
    # A unit that is not due within the horizon can gain nothing from a job.
    due = np.flatnonzero(np.isfinite(natural[:, 0]))
    if not len(due) or (is_free and timeline.shutdowns is None):
        return unlimited
    if limits.capacity is not None and np.isnan(entries.hours[due]).any():
        lacking = np.isfinite(natural[:, 0]) & np.isnan(entries.hours)
        raise InputError(
            f"{option('capacity')} needs the `hours` of a job, and there are none for "
            f"{naming(entries, lacking)}. Give them in {option('costs')}."
        )
    schedules = _schedules(entries, due, timeline)
    _require_one_each(entries, due, schedules, timeline)
    demands = Demands(entries.names[due], entries.cost_replace[due], entries.hours[due])
    chosen = choose(schedules, demands, limits, timeline)
    times = np.full((len(natural), max(chosen.times.shape[1], 1)), np.inf)
    times[due, : chosen.times.shape[1]] = chosen.times
    return chosen._replace(times=times)


def _schedules(entries: Entries, due: np.ndarray, timeline: Timeline) -> Schedules:
    """Those open to the entries that fall due, which are numbered among themselves."""
    slots = len(timeline.slots[0])
    if len(due) * slots * max(slots, timeline.periods) > _MOST_CELLS:
        raise InputError(
            "The plant has too many units and periods for its limits. Plan in longer periods."
        )
    width = max(_BREADTH // (len(due) * slots), 1)
    parts = []
    for group, own in enumerate(entries.stock.rows_by_group(entries.stock.running[due])):
        if len(own):
            found = alternatives(entries.units(group, due[own]), timeline, width)
            parts.append(found._replace(unit=own[found.unit]))
    return joined(parts)


def _require_one_each(
    entries: Entries,
    due: np.ndarray,
    schedules: Schedules,
    timeline: Timeline,
) -> None:
    stranded = np.delete(due, schedules.unit)
    if not len(stranded):
        return
    # The last chance to renew the first of them, and when it would be too old after that.
    entry = stranded[0]
    deadline = max(entries.max_age[entry] - entries.stock.age[entry], 0.0)
    for time in timeline.slots[0]:
        if time <= deadline or (deadline == 0 and time < timeline.edges[1]):
            deadline = time + entries.max_age[entry]
    period = min(int(timeline.period_of(np.asarray(deadline))), timeline.periods - 1)
    raise InputError(
        f"{option('max_age')} cannot be met in {timeline.name_of(period)}: "
        f"{listing(entries.names[[entry]])} reaches it then, and no date of {option('shutdowns')} "
        f"comes in time. The same holds for {counted(len(stranded), 'unit')} in all."
    )
