"""What the command does with its arguments: it builds the policy and the prior, runs `analyze`, and writes files."""

import dataclasses
import io
import os
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from jaxrel.analysis import analyze
from jaxrel.base.errors import InputError, JaxrelWarning, listing
from jaxrel.base.files import write_atomically
from jaxrel.data.events import Kind
from jaxrel.data.options import Options
from jaxrel.data.reading import read_events
from jaxrel.inference.conjugate import PowerLawConjugate
from jaxrel.inference.grid import GammaBetaGrid
from jaxrel.inference.storage import load, save
from jaxrel.models.parameters import changed
from jaxrel.numerics.executables import keep_in
from jaxrel.numerics.sweep import sweep
from jaxrel.policies.age_replacement import AgeReplacement
from jaxrel.policies.optimizing import optimize
from jaxrel.policies.periodic_pm import PeriodicPM
from jaxrel.policies.periodic_replacement import PeriodicReplacement
from jaxrel.policies.periodic_service import PeriodicService
from jaxrel.policies.policy import Policy
from jaxrel.policies.post_warranty import PostWarranty
from jaxrel.policies.repair_depth import RepairDepth
from jaxrel.policies.sequential_pm import SequentialPM
from jaxrel.report.decision_plots import plot_sweep
from jaxrel.report.findings import Advice

_POLICIES: dict[str, type[Policy]] = {
    "periodic-replacement": PeriodicReplacement,
    "age-replacement": AgeReplacement,
    "periodic-service": PeriodicService,
    "periodic-pm": PeriodicPM,
    "sequential-pm": SequentialPM,
    "post-warranty": PostWarranty,
    "repair-depth": RepairDepth,
}
# A policy's field is set by the argument of the same name, except for these.
_ARGUMENTS = {"cost_failure": "cost_repair", "length": "warranty_length", "kind": "warranty_kind"}
_POLICY_ARGUMENTS = {_ARGUMENTS.get(f.name, f.name) for kind in _POLICIES.values() for f in dataclasses.fields(kind)}
_OUTPUTS = {
    "report": None,
    "save_belief": None,
    "heat_map": (".png", ".svg", ".pdf"),
    "sweep_table": (".csv", ".parquet"),
}


def _flag(name: str) -> str:
    return "--" + _ARGUMENTS.get(name, name).replace("_", "-")


def run(arguments: dict[str, Any]) -> int:
    """Return the exit status."""
    _check_outputs(arguments)
    notes: list[str] = []
    axes = _sweep_axes(arguments, notes)
    if not (arguments["no_cache"] or os.environ.get("JAXREL_NO_CACHE")):
        home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "jaxrel"
        keep_in(Path(os.environ.get("JAXREL_CACHE_DIR") or home))
    reading = {field.name: arguments[field.name] for field in dataclasses.fields(Options)}
    events = read_events(arguments["file"], **reading)
    policy = _policy(arguments, bool(np.any(events.kind == Kind.PM)), notes)
    limits = {name: arguments[name] for name in ("min_reliability", "max_intensity") if arguments[name] is not None}
    if policy is None and (needy := [*limits, *["current_interval"] * (arguments["current_interval"] is not None)]):
        raise InputError(f"{_flag(needy[0])} needs --cost-repair and --cost-replace.")
    analysis = analyze(
        events,
        policy,
        models=arguments["model"] or (),
        covariates=arguments["covariate"] or (),
        prior=_prior(arguments, events.source.unit),
        pm_factor=arguments["pm_factor"],
        current=arguments["current_interval"],
        title=os.path.basename(arguments["file"]),
        **limits,
    )
    analysis.assumptions.extend(notes)
    if arguments["report"]:
        analysis.write_report(arguments["report"])
    if axes and analysis.advice is not None:
        _write_sweep(analysis.advice, axes, arguments)
    # Last, so that a run which fails can be repeated without counting its log twice.
    if arguments["save_belief"] and analysis.belief is not None:
        save(analysis.belief, arguments["save_belief"], unit=events.source.unit)
    print(analysis.to_json() if arguments["as_json"] else analysis)
    return int(analysis.belief is None)


def _check_outputs(arguments: dict[str, Any]) -> None:
    """Refuse, before any work, an output that cannot be written or that would overwrite another file of the run."""
    taken = {"the log": arguments["file"], "--prior": arguments["prior"]}
    for name, suffixes in _OUTPUTS.items():
        if (path := arguments[name]) is None:
            continue
        for other, used in taken.items():
            both_exist = used is not None and os.path.exists(used) and path.exists()
            same = used is not None and (
                os.path.realpath(used) == os.path.realpath(path) or both_exist and path.samefile(used)
            )
            if same:
                raise InputError(f"{_flag(name)} {path} would overwrite {other}. Choose another name.")
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"{_flag(name)} {path} must be a file in a folder that exists.")
        if suffixes and path.suffix.lower() not in suffixes:
            raise InputError(f"{_flag(name)} {path} must end in one of {listing(suffixes)}.")
        taken[_flag(name)] = path


def _numbers(arguments: dict[str, Any], name: str, *sizes: int) -> list[float]:
    try:
        values = [float(part) for part in re.split("[,:]", arguments[name])]
    except ValueError:
        values = []
    if len(values) not in sizes or not np.isfinite(values).all():
        wanted = " or ".join(map(str, sizes))
        raise InputError(f"{_flag(name)} needs {wanted} numbers, separated by , or : but got `{arguments[name]}`.")
    return values


def _policy(arguments: dict[str, Any], has_pm: bool, notes: list[str]) -> Policy | None:
    given = {name: arguments[name] for name in _POLICY_ARGUMENTS if arguments.get(name) is not None}
    if not given and arguments["policy"] is None:
        return None
    servicing = "cost_pm" in given or (has_pm and "discount_rate" not in given)
    name = arguments["policy"] or ("periodic-service" if servicing else "periodic-replacement")
    if name not in _POLICIES:
        raise InputError(f"--policy must be one of {listing(_POLICIES)}, not `{name}`.")
    if name == "periodic-service" and "periods" not in given and "cost_replace" in given:
        cost = given.pop("cost_replace")
        if cost < 0:
            raise InputError(f"--cost-replace must be at least 0, not {cost:g}.")
        if "cost_pm" in given:
            notes.append("Units are serviced for ever, so --cost-replace plays no part. To use it, pass --periods.")
        else:
            notes.append("The advice is on PM, and --cost-replace was taken as a PM's cost. Otherwise pass --cost-pm.")
        given.setdefault("cost_pm", cost)
    if name == "post-warranty":
        given = {"cost_failure_in_warranty": 0.0, "cost_failure_after": 0.0} | given
    if "warranty_kind" in given:
        given["warranty_kind"] = given["warranty_kind"].replace("-", "_")
    if "quality" in given:
        given["quality"] = _quality(_numbers(arguments, "quality", 1, 2))
    fields = {_ARGUMENTS.get(field.name, field.name): field for field in dataclasses.fields(_POLICIES[name])}
    if missing := [key for key, field in fields.items() if field.default is dataclasses.MISSING and key not in given]:
        raise InputError(f"The {name} policy needs {' and '.join(map(_flag, missing))}.")
    if unused := sorted(set(given) - set(fields)):
        raise InputError(f"The {name} policy does not use {' or '.join(map(_flag, unused))}. See --policy.")
    try:
        return _POLICIES[name](**{fields[key].name: value for key, value in given.items()})
    except InputError as error:
        raise InputError(re.sub(r"`(\w+)`", lambda match: _flag(match[1]), str(error))) from None


def _quality(values: list[float]) -> Any:
    if values[0] == values[-1]:
        return values[0]
    if values[0] > values[1]:
        raise InputError("--quality must give its lower limit first.")
    from numpyro.distributions import Uniform

    return Uniform(*values)


def _prior(arguments: dict[str, Any], unit: str | None) -> Any:
    given = [name for name in ("prior", "prior_moments", "prior_grid") if arguments[name] is not None]
    if len(given) > 1:
        raise InputError(f"Pass only one of {' and '.join(map(_flag, given))}.")
    if given and arguments["covariate"]:
        raise InputError(f"{_flag(given[0])} settles the model, so --covariate cannot change it.")
    if given == ["prior_moments"]:
        return PowerLawConjugate.from_moments(*_numbers(arguments, "prior_moments", 3))
    if given == ["prior_grid"]:
        a, b, c, d, low, high, points = (_numbers(arguments, "prior_grid", 6, 7) + [20])[:7]
        return GammaBetaGrid(a, b, c, d, low, high, int(points))
    return load(arguments["prior"], unit=unit) if given else None


def _sweep_axes(arguments: dict[str, Any], notes: list[str]) -> list[np.ndarray]:
    """The two axes of costs. A cost that is swept and not otherwise given is analysed at its middle value."""
    swept = [name for name in ("sweep_repair", "sweep_replace") if arguments[name] is not None]
    outputs = [name for name in ("heat_map", "sweep_table") if arguments[name] is not None]
    if not swept and not outputs:
        return []
    if len(swept) < 2 or not outputs:
        raise InputError("A sweep needs --sweep-repair, --sweep-replace, and --heat-map or --sweep-table.")
    axes = []
    for name in swept:
        low, high, points = _numbers(arguments, name, 3)
        if not (0 <= low < high and 2 <= points <= 10_000):
            raise InputError(f"{_flag(name)} needs 0 <= LOW < HIGH, and 2 to 10,000 POINTS.")
        axes.append(np.linspace(low, high, int(points)))
        cost = name.replace("sweep", "cost")
        if arguments[cost] is None:
            arguments[cost] = (low + high) / 2
            notes.append(f"The advice takes {_flag(cost)} as {arguments[cost]:g}, the middle of its sweep.")
    return axes


def _write_sweep(advice: Advice, axes: list[np.ndarray], arguments: dict[str, Any]) -> None:
    policy = advice.policy
    repair = "cost_repair" if hasattr(policy, "cost_repair") else "cost_failure"
    planned = "cost_pm" if getattr(policy, "cost_replace", None) is None else "cost_replace"
    named: dict[str, Any] = {repair: axes[0], planned: axes[1]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", JaxrelWarning)  # each scenario's status is in the output
        grid = sweep(lambda **costs: optimize(changed(policy, **costs), advice.belief, **advice.constraints), **named)
    if table := arguments["sweep_table"]:
        if table.suffix.lower() == ".parquet":
            grid.to_parquet(table)
        else:
            write_atomically(table, grid.to_frame().write_csv().encode())
    if picture := arguments["heat_map"]:
        from matplotlib.figure import Figure

        figure, buffer = Figure(layout="constrained"), io.BytesIO()
        plot_sweep(grid, ax=figure.add_subplot())
        figure.savefig(buffer, format=picture.suffix[1:].lower(), dpi=150)
        write_atomically(picture, buffer.getvalue())
