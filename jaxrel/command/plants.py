"""`jaxrel analyze` and `jaxrel plan` for a plant of several groups."""

from jaxrel.base.errors import InputError, listing, option
from jaxrel.base.waiting import now_doing
from jaxrel.command import flags
from jaxrel.command.flags import Arguments, as_flag
from jaxrel.data.events import Events
from jaxrel.plant.timeline import CALENDAR_PERIODS

_OWN_FLAGS = ("by", "component", "costs", "capacity", "cost_setup", "shutdowns")
_DEFAULTS = ("cost_repair", "cost_replace", "max_age")
_OF_ONE_FLEET = (flags.COSTS, flags.MODELS, flags.PAPERS, flags.SWEEPS)


def is_plant(arguments: Arguments, events: Events) -> bool:
    """Whether there are groups, limits that only a plant has, or repair costs only in the log."""
    if arguments.given(*_OWN_FLAGS) or arguments.period in CALENDAR_PERIODS:
        return True
    if isinstance(arguments.period, str):
        raise InputError(
            f"{option('period')} must be a number, or one of {listing(CALENDAR_PERIODS)}."
        )
    from_log = events.source.cost is not None and arguments.cost_repair is None
    return events.source.has_components or (from_log and bool(arguments.given("cost", *_DEFAULTS)))


def run_plant(arguments: Arguments, events: Events, title: str, *, planning: bool) -> str:
    from jaxrel.plant.planning import examine_plant, yearly_brief
    from jaxrel.plant_plan import PlantPlan, plant_text
    from jaxrel.report.plant_files import plant_json, write_plant

    for flag in (flag for topic in _OF_ONE_FLEET for flag in topic.flags):
        if flag.name not in _DEFAULTS and getattr(arguments, flag.name) != flag.default:
            raise InputError(
                f"{option(flag.name)} is for one fleet, and does not go with a plant's groups."
            )
    if ranged := list(arguments.cost_ranges):
        raise InputError(f"For a plant {option(ranged[0])} must be one number, not a range.")
    brief = yearly_brief(events, arguments.by, arguments.costs, arguments.given(*_DEFAULTS))
    if planning:
        limits = arguments.given("budget", "capacity", "cost_setup", "shutdowns", "level")
        brief = brief._replace(horizon=arguments.plan_horizon, period=arguments.period, **limits)
    found = examine_plant(events, brief, title)
    now_doing("Writing")
    if arguments.report:
        PlantPlan(found, planning).write_report(arguments.report)
    if arguments.out:
        write_plant(found, arguments.out)
    render = plant_json if arguments.as_json else plant_text
    return render(found, as_flag, with_jobs=planning)
