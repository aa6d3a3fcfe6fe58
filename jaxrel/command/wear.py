"""`jaxrel wear`: from readings to a due list."""

import math
import os
import warnings

from jaxrel.advice.wear import WearCosts, examine_wear
from jaxrel.base.arrays import require
from jaxrel.base.errors import InputError, JaxrelWarning, option
from jaxrel.base.files import write_atomically
from jaxrel.command.flags import Arguments, as_flag
from jaxrel.command.running import check_outputs, use_cache
from jaxrel.report.wear_story import wear_json, wear_page, wear_text
from jaxrel.tables.readings import TABLE_OPTIONS, read_readings

_COSTS = ("cost_inspect", "cost_replace", "cost_of_failure")


def run(arguments: Arguments) -> str:
    check_outputs(arguments)
    if arguments.limit is None:
        raise InputError(f"Pass {option('limit')}: the reading at which a unit has failed.")
    require("limit", arguments.limit, -math.inf)
    costs = arguments.given(*_COSTS)
    if missing := [name for name in _COSTS if costs and name not in costs]:
        raise InputError(f"{option(next(iter(costs)))} needs {option(missing[0])}.")
    for name, cost in costs.items():
        require(name, cost, strict=name == "cost_inspect")
    columns = {"system": arguments.unit_column, "time": arguments.time_column}
    options = arguments.given("value", *TABLE_OPTIONS)
    readings = read_readings(arguments.file, **columns, **options)
    use_cache(arguments, for_later_logs=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", JaxrelWarning)  # what matters of them is told
        found = examine_wear(
            os.path.basename(arguments.file),
            readings,
            arguments.limit,
            WearCosts(*costs.values()) if costs else None,
            arguments.covariate or (),
            None if arguments.curved else 1.0,
        )
    if arguments.report:
        write_atomically(arguments.report, wear_page(found).encode("utf-8", "replace"))
    return (wear_json if arguments.as_json else wear_text)(found, as_flag)
