"""The command's options, by topic. This imports no JAX."""

import ast
import contextlib
import re
import shlex
import sys
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from jaxrel.base.errors import InputError, as_keyword, option


class Flag(NamedTuple):
    name: str
    kind: Any
    help: str
    spelling: str | None = None  # if it is not the name with hyphens
    default: object = None
    shown_as: str | None = None  # in the help, if not as its kind


class Topic(NamedTuple):
    title: str
    flags: tuple[Flag, ...]


_JSON = Flag("as_json", bool, "Print one JSON object and nothing else.", "--json", default=False)
COSTS = Topic(
    "Costs and limits",
    (
        Flag(
            "cost_repair",
            str,
            "The cost of a failure and its repair; or a range, LOW:HIGH.",
            shown_as="COST",
        ),
        Flag(
            "cost_replace", str, "The cost of a planned replacement; or a range.", shown_as="COST"
        ),
        Flag("cost_pm", str, "The cost of a PM; or a range.", shown_as="COST"),
        Flag("discount_rate", float, "A continuous discount rate, per unit of age."),
        Flag(
            "policy",
            str,
            "Such as periodic-replacement, age-replacement or periodic-service. By default the "
            "one that suits the log. An unknown name lists them.",
        ),
        Flag("periods", int, "The periods between replacements."),
        Flag("current_interval", float, "Today's interval, to show what the advice saves."),
        Flag("max_age", float, "The age at which a unit goes anyway."),
        Flag("min_reliability", float, "A floor on the chance of no failure between actions."),
        Flag("max_intensity", float, "A cap on the failure intensity."),
    ),
)
OUTPUT = Topic(
    "Output",
    (
        _JSON,
        Flag("report", Path, "Write a self-contained HTML page."),
        Flag("no_cache", bool, "Keep no compiled code on disk.", "--no-cache", default=False),
    ),
)
_REPEAT = "; repeat for more."
READING = Topic(
    "Reading the log",
    (
        Flag("reading", Path, "Read it as a saved reading says."),
        Flag("strict", bool, "Refuse a table that raises a question.", "--strict", default=False),
        Flag(
            "layout",
            str,
            "events, lifetimes, intervals, counts, totals, snapshots, wide or nevada, "
            "if it is not recognised.",
        ),
        Flag("since", str, "The date or age at which the records begin."),
        Flag("until", str, "The date or age at which the records end."),
        Flag("unit", str, "The unit of age. Dates are converted to it; by default to days."),
        Flag("resolution", float, "The step of the log's clock, within which failures are tied."),
        Flag(
            "day_first", bool, "The order of dates such as 01/02/2020.", "--day-first/--month-first"
        ),
        Flag("dates", bool, "Whether numbers such as 43831 are dates.", "--dates/--no-dates"),
        Flag("decimal", str, "The decimal mark: . or ,"),
        Flag("gaps", bool, "Whether times count from the previous row.", "--gaps/--ages"),
        Flag(
            "restart",
            bool,
            "Whether times count from the last replacement.",
            "--restart/--no-restart",
        ),
        Flag("merge_within", float, "Count as one the failures within so long of the first."),
        Flag(
            "drop_duplicates",
            bool,
            "Keep one of each set of identical rows.",
            "--drop-duplicates",
            default=False,
        ),
        Flag("encoding", str, "The text encoding, if it is detected wrongly."),
        Flag("separator", str, "The character between cells, if it is detected wrongly."),
        Flag("sheet", str, "The sheet of a workbook."),
    ),
)
COLUMNS = Topic(
    "Naming the columns",
    (
        Flag(
            "system", list[str], "The column that names the system; repeat if several do together."
        ),
        Flag("time", list[str], "The column of ages or dates; repeat for a wide table."),
        Flag("event", str, "The column that says what happened."),
        Flag("count", str, "The column that counts like units, or failures."),
        Flag("total", str, "The column with a running total of failures."),
        Flag("install", str, "The column of install dates or years."),
        Flag("entry", str, "The column of times at which watching began."),
        Flag("exit", str, "The column of times at which watching ended."),
        Flag("retire", str, "The column of times at which units left service."),
        Flag("start", str, "The column at which each stretch starts."),
        Flag("stop", str, "The column at which each stretch stops."),
        Flag("lower", str, "The column of times at which units were last sound."),
        Flag("upper", str, "The column of times by which units had failed."),
        Flag("order", str, "The column of work orders, whose lines are one event."),
        Flag("mode", str, "The column of failure modes."),
        Flag("repair", str, "The column that says whether a repair was perfect or minimal."),
        Flag("pm_type", str, "The column of kinds of PM."),
        Flag("ignore", list[str], f"A column that does not change what the rows mean{_REPEAT}"),
    ),
)
EVENTS = Topic(
    "Naming the events",
    (
        Flag("failure", list[str], f"An event value that means a failure{_REPEAT}"),
        Flag("pm", list[str], f"An event value that means PM{_REPEAT}"),
        Flag("replace", list[str], f"An event value that means replacement{_REPEAT}"),
        Flag("end", list[str], f'A value that means "still running"{_REPEAT}'),
        Flag("installation", list[str], f"An event value that means installation{_REPEAT}"),
        Flag("skip", list[str], f"COLUMN=VALUE, which marks a repair as no failure{_REPEAT}"),
        Flag("planned", list[str], f"COLUMN=VALUE, which marks a repair as PM{_REPEAT}"),
    ),
)
REGISTER = Topic(
    "A plant's tables",
    (
        Flag("register", str, "The list of all assets: a file, or a sheet of the same workbook."),
        Flag("cost", str, "The column of what each order cost."),
        Flag("component", str, "The column that names a part. Each part is then a unit."),
        Flag("keywords", list[str], f"A table of each part's keywords; or PART=WORD{_REPEAT}"),
    ),
)
TABLE = (READING, COLUMNS, EVENTS, REGISTER)
_BY = Flag("by", list[str], f"A column whose values make the groups{_REPEAT}")
PLANT = Topic(
    "A plant's groups",
    (
        _BY,
        Flag("costs", str, "A table of cost_repair, cost_replace and hours, by group or asset."),
    ),
)
CHECK = Topic(
    "Output",
    (
        _JSON,
        _BY,
        Flag("save_reading", Path, "Save the reading as a .toml file, for later exports."),
    ),
)
MODELS = Topic(
    "Models and priors",
    (
        Flag(
            "model",
            list[str],
            "A model to consider, such as constant, power-law, bathtub, kijima-2 or lognormal; "
            "repeat for more. By default all that suit the log. An unknown name lists them.",
        ),
        Flag("covariate", list[str], "A column that scales the intensity; repeat for more."),
        Flag("prior", Path, "A saved belief, to be updated by this log."),
        Flag("prior_moments", str, "A conjugate prior: MEAN_COEFFICIENT,MEAN_SHAPE,SD_SHAPE."),
        Flag("prior_grid", str, "A gamma-beta prior: A,B,C,D,LOW,HIGH and optionally POINTS."),
        Flag(
            "pm_factor", float, "What each PM in the log multiplied the intensity by.", default=1.0
        ),
        Flag("save_belief", Path, "Save the updated belief, to be next time's --prior."),
    ),
)
PAPERS = Topic(
    "PM quality, warranties and repair depth",
    (
        Flag("quality", str, "What a PM multiplies the intensity by: 1.2, or a range 1:1.5."),
        Flag("warranty_length", float, "The length of the warranty."),
        Flag("warranty_kind", str, "free (the default), pro-rata or combined."),
        Flag("free_length", float, "The free part of a combined warranty."),
        Flag("renewing", bool, "Whether a claim renews the warranty.", "--renewing/--non-renewing"),
        Flag("cost_failure_in_warranty", float, "The owner's loss from a failure under warranty."),
        Flag("cost_failure_after", float, "The owner's loss from a later failure."),
        Flag("age", float, "The present age, for repair-depth."),
        Flag("horizon", float, "The age at the end of service, for repair-depth."),
        Flag("exponent", float, "A repair costs cost-replace times its depth to this power."),
    ),
)
SWEEPS = Topic(
    "Sweeps of costs",
    (
        Flag("sweep_repair", str, "Sweep the cost of repair over LOW:HIGH:POINTS."),
        Flag("sweep_replace", str, "Sweep the cost of the planned action over LOW:HIGH:POINTS."),
        Flag("heat_map", Path, "Draw the sweep, as .png, .svg or .pdf."),
        Flag("sweep_table", Path, "Write the sweep, as .csv or .parquet."),
    ),
)
PLAN = Topic(
    "The plan",
    (
        Flag(
            "plan_horizon", float, "How far ahead to plan, in the log's unit of age.", "--horizon"
        ),
        Flag("period", str, "The length of each period. For a plant, also month, quarter or year."),
        Flag("budget", float, "The most to spend on planned actions in a period."),
        Flag("capacity", float, "For a plant: the most hours of planned jobs in a period."),
        Flag("cost_setup", float, "For a plant: a cost paid once in each period that has a job."),
        Flag(
            "shutdowns",
            list[str],
            f"For a plant: a date on which jobs may be done{_REPEAT}",
            "--shutdown",
        ),
        Flag("level", float, "The probability of each range; by default 0.95.", default=0.95),
        Flag("out", Path, "Write the plan, as .xlsx or .csv."),
    ),
)

WEAR = Topic(
    "Wear",
    (
        Flag("limit", float, "The reading at which a unit has failed."),
        Flag("cost_inspect", float, "The cost of one reading."),
        Flag("cost_replace", float, "The cost of a planned replacement."),
        Flag("cost_of_failure", float, "The whole cost of reaching the limit.", "--cost-failure"),
        Flag("curved", bool, "Let wear speed up or slow with age.", "--curved", default=False),
        Flag("covariate", list[str], f"A column that may change the rate of wear{_REPEAT}"),
    ),
)
_OF_ANY_TABLE = ("unit", "day_first", "dates", "decimal", "encoding", "separator", "sheet")
READINGS = Topic(
    "Reading the table",
    (
        Flag("unit_column", str, "The column that names the unit.", "--system"),
        Flag("time_column", str, "The column of ages or dates.", "--time"),
        Flag("value", str, "The column of readings."),
        *(flag for flag in READING.flags if flag.name in _OF_ANY_TABLE),
    ),
)
_TOPICS = (WEAR, READINGS, COSTS, OUTPUT, *TABLE, PLANT, CHECK, MODELS, PAPERS, SWEEPS, PLAN)
_FLAGS = {flag.name: flag for topic in _TOPICS for flag in topic.flags}
_COSTS = ("cost_repair", "cost_replace", "cost_pm")  # each may be typed as a range
_PAIRS = ("skip", "planned")  # these are typed as NAME=VALUE, and are a dict to the library
# The library's names for options that the command calls otherwise.
_RENAMED = {
    "cost_failure": "cost_repair",
    "length": "warranty_length",
    "kind": "warranty_kind",
    "models": "model",
    "current": "current_interval",
}


def as_flag(name: str, value: str | None = None) -> str:
    """An option as one would type it. `value` is the `repr` of a suggested value."""
    flag = _FLAGS.get(_RENAMED.get(name, name))
    if flag is None:
        return as_keyword(name, value)
    spellings = (flag.spelling or "--" + flag.name.replace("_", "-")).split("/")
    if value is None or flag.kind is bool:
        return spellings[-1 if value == "False" else 0]
    words = _words(ast.literal_eval(value))
    return " ".join(spellings[0] + ("=" if w.startswith("-") else " ") + _quoted(w) for w in words)


def _words(value: object) -> list[str]:
    """What to type after each repeat of a flag."""
    if isinstance(value, dict):
        return [f"{name}={word}" for name, values in value.items() for word in _words(values)]
    if isinstance(value, list | tuple):
        return [str(each) for each in value]
    return [str(value).removesuffix(".0") if isinstance(value, float) else str(value)]


def _pairs(name: str, typed: list[str]) -> dict[str, list[str]]:
    pairs: dict[str, list[str]] = {}
    for each in typed:
        key, equals, value = each.partition("=")
        if not equals:
            raise InputError(f"{option(name)} needs NAME=VALUE, not `{each}`.")
        pairs.setdefault(key, []).append(value)
    return pairs


def _cost(name: str, typed: object) -> tuple[float, ...]:
    """One number, or the two ends of a range."""
    try:
        ends = tuple(map(float, str(typed).split(":")))
    except ValueError:
        ends = ()
    if len(ends) != 1 and not (len(ends) == 2 and ends[0] < ends[1]):
        raise InputError(f"{option(name)} needs a number, or a range LOW:HIGH, not `{typed}`.")
    return ends


def _quoted(text: str) -> str:
    """As one word for the user's shell. Windows' `cmd` knows only double quotation marks."""
    if sys.platform != "win32":
        return shlex.quote(text)
    return text if re.fullmatch(r"[\w.:/+-]+", text) else '"' + text.replace('"', '""') + '"'


class Arguments(types.SimpleNamespace):
    """What was typed: `command`, `file` and each flag. Other commands' flags have defaults.

    A cost that was typed as a range holds its middle, and has its ends in `cost_ranges`.
    """

    def __init__(self, **given: object) -> None:
        values = {name: flag.default for name, flag in _FLAGS.items()} | given
        with contextlib.suppress(ValueError):  # a period may be a word, such as "month"
            values["period"] = float(str(values["period"]))
        typed = {name: _cost(name, values[name]) for name in _COSTS if values[name] is not None}
        middles = {name: sum(ends) / len(ends) for name, ends in typed.items()}
        ranges = {name: ends for name, ends in typed.items() if len(ends) == 2}
        super().__init__(**values | middles, cost_ranges=ranges)

    def given(self, *names: str) -> dict[str, Any]:
        values = {name: getattr(self, name, None) for name in names}
        return {name: value for name, value in values.items() if value is not None}

    @property
    def table_options(self) -> dict[str, Any]:
        """The options of `read_events`."""
        options = self.given(*(flag.name for topic in TABLE for flag in topic.flags))
        if keywords := options.get("keywords"):
            is_table = len(keywords) == 1 and "=" not in keywords[0]
            options["keywords"] = keywords[0] if is_table else _pairs("keywords", keywords)
        return options | {name: _pairs(name, options[name]) for name in _PAIRS if options.get(name)}

    def line_with(self, options: Mapping[str, Any]) -> str:
        """The command that was typed, with these options for the table in place of its own."""
        of_table = {flag.name for topic in TABLE for flag in topic.flags} - {"strict"}
        typed = {name: getattr(self, name) for name in _FLAGS if name not in of_table}
        typed |= {name: "{:.15g}:{:.15g}".format(*ends) for name, ends in self.cost_ranges.items()}
        others = {name: value for name, value in typed.items() if value != _FLAGS[name].default}
        plain = {n: str(v) if isinstance(v, Path) else v for n, v in {**others, **options}.items()}
        flags = [as_flag(name, repr(value)) for name, value in plain.items()]
        return " ".join(["jaxrel", self.command, _quoted(self.file), *flags])
