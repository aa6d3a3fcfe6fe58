"""`jaxrel analyze` and `jaxrel plan`: from arguments to an analysis, and from that to files."""

import dataclasses
import os
import warnings
from pathlib import Path

import jax
import numpy as np
import platformdirs

from jaxrel.advice.deciding import Advice
from jaxrel.analysis import Analysis, analyze
from jaxrel.base.arrays import tails
from jaxrel.base.errors import InputError, JaxrelWarning, listing, option
from jaxrel.base.waiting import now_doing
from jaxrel.command.choices import cost_ranges_of, policy_of, prior_of
from jaxrel.command.flags import Arguments, as_flag
from jaxrel.command.plants import is_plant, run_plant
from jaxrel.command.sweeping import sweep_axes, write_sweep
from jaxrel.compute.cache import keep_in
from jaxrel.compute.compiling import small_work
from jaxrel.compute.trees import changed
from jaxrel.data.events import Events, from_log
from jaxrel.models.blocks import SMALL_LOG
from jaxrel.plans.planning import period_limits, plan_edges, plan_fleet
from jaxrel.plans.roster import in_service
from jaxrel.report.document import render_json
from jaxrel.report.story import notes_for_a_plan, render_text
from jaxrel.tables.exporting import SUFFIXES, companions
from jaxrel.tables.options import make_options
from jaxrel.tables.reading import read_file

_LIMITS = ("min_reliability", "max_intensity", "max_age")
_OUTPUTS = {
    "report": None,
    "save_belief": None,
    "heat_map": (".png", ".svg", ".pdf"),
    "sweep_table": (".csv", ".parquet"),
    "out": SUFFIXES,
}


def run(arguments: Arguments, *, planning: bool) -> tuple[str, int]:
    """What to print, and the exit status."""
    check_outputs(arguments)
    notes: list[str] = []
    axes = sweep_axes(arguments, notes)
    now_doing("Reading the log")
    events = from_log(read_file(arguments.file, make_options(arguments.table_options)))
    if planning and (arguments.plan_horizon is None or arguments.period is None):
        raise InputError(f"A plan needs {option('horizon')} and {option('period')}.")
    if is_plant(arguments, events):
        return run_plant(arguments, events, os.path.basename(arguments.file), planning=planning), 0
    policy = policy_of(arguments, events, notes)
    needing_costs = list(arguments.given(*_LIMITS, "current_interval", "period"))
    if policy is None and needing_costs:
        costs = f"{option('cost_repair')} and {option('cost_replace')}"
        raise InputError(f"{option(needing_costs[0])} needs {costs}.")
    if planning:
        _check_plan(arguments, events)
    # A plan or a large log compiles for its own size, so it can spare a later log little.
    use_cache(arguments, for_later_logs=not planning and len(events.kind) <= SMALL_LOG)
    with small_work(), warnings.catch_warnings():
        warnings.simplefilter("ignore", JaxrelWarning)  # what matters of them is among the cautions
        found = analyze(
            events,
            policy,
            models=arguments.model or (),
            covariates=arguments.covariate or (),
            prior=prior_of(arguments, events.source.unit),
            pm_factor=arguments.pm_factor,
            current=arguments.current_interval,
            cost_ranges=cost_ranges_of(arguments, policy),
            title=os.path.basename(arguments.file),
            **arguments.given(*_LIMITS),
        )
        found.notes.extend(notes)
        if planning and found.advice is not None:
            found = _with_plan(found, found.advice, arguments)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", JaxrelWarning)
            _write_files(found, axes, arguments)
        ours = [each for each in caught if each.category is JaxrelWarning]
        found.cautions.extend(str(each.message) for each in ours)
    failed = found.belief is None or (found.plan is not None and not found.plan.ok)
    render = render_json if arguments.as_json else render_text
    return render(found, as_flag), int(failed)


def use_cache(arguments: Arguments, *, for_later_logs: bool) -> None:
    if arguments.no_cache or os.environ.get("JAXREL_NO_CACHE"):
        return
    folder = os.environ.get("JAXREL_CACHE_DIR")
    folder = folder or platformdirs.user_cache_dir("jaxrel", appauthor=False)
    outlines = not (arguments.covariate or arguments.prior)
    keep_in(Path(folder), outlines=outlines, for_later_logs=for_later_logs)


def _check_plan(arguments: Arguments, events: Events) -> None:
    """Refuse what is wrong with a plan before the wait for the analysis."""
    periods = len(plan_edges(arguments.plan_horizon, arguments.period)) - 1
    tails(arguments.level)
    if arguments.budget is not None:
        period_limits("budget", arguments.budget, periods)
    in_service(events)


def _with_plan(found: Analysis, advice: Advice, arguments: Arguments) -> Analysis:
    now_doing("Planning")
    shape = (arguments.plan_horizon, arguments.period, arguments.budget)
    constraints = advice.constraints
    if advice.review_at is not None and advice.decision < advice.review_at:
        # The advice is to keep running, so nothing falls due before the next look.
        constraints = {"bounds": {advice.main: (advice.review_at, None)}}
    plan = plan_fleet(
        advice.policy, advice.belief, found.events, *shape, level=arguments.level, **constraints
    )
    if advice.review_at is not None:
        plan = changed(plan, labels=plan.labels._replace(reviews=True))
    if advice.review_at is not None and np.any(np.asarray(plan.due) < plan.edges[-1]):
        found.cautions.append(
            "The plan allows for a schedule that the log does not confirm. "
            "Look again before the first action."
        )
    if np.any(in_service(found.events)[1] > 0):
        found.notes.append(
            "The plan starts at the last date in the log. "
            "Units last seen earlier are taken to have run on."
        )
    return dataclasses.replace(found, plan=jax.device_get(plan))


def _write_files(found: Analysis, axes: list[np.ndarray], arguments: Arguments) -> None:
    now_doing("Writing")
    if arguments.report:
        found.write_report(arguments.report)
    if arguments.out and found.plan is not None and found.plan.ok:
        found.plan.write(arguments.out, notes=notes_for_a_plan(found))
    if axes and found.advice is not None:
        write_sweep(found.advice, axes, arguments)
    # Last, so that a run which fails can be repeated without counting its log twice.
    if arguments.save_belief and found.belief is not None:
        from jaxrel.storage import save

        save(found.belief, arguments.save_belief, unit=found.events.source.unit)


def check_outputs(arguments: Arguments) -> None:
    """Refuse an output that cannot be written, or that would overwrite another file of the run."""
    taken = [("the log", arguments.file)]
    inputs = arguments.given("prior", "reading", "register", "costs")
    taken += [(option(name), path) for name, path in inputs.items()]
    taken += [(option("keywords"), path) for path in arguments.keywords or ()]
    for name, given in arguments.given(*_OUTPUTS).items():
        if (suffixes := _OUTPUTS[name]) and given.suffix.lower() not in suffixes:
            raise InputError(f"{option(name)} {given} must end in one of {listing(suffixes)}.")
        paths = companions(given, ("units", "periods", "groups")) if name == "out" else [given]
        for path in paths:
            for other, used in taken:
                if _same_file(path, used):
                    raise InputError(
                        f"{option(name)} {path} would overwrite {other}. Choose another name."
                    )
            if path.is_dir() or not path.parent.is_dir():
                raise InputError(f"{option(name)} {path} must be a file in a folder that exists.")
            taken.append((option(name), path))


def _same_file(path: Path, other: str | Path) -> bool:
    if path.exists() and os.path.exists(other):
        return path.samefile(other)
    return os.path.realpath(path) == os.path.realpath(other)
