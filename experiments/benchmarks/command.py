"""Whole processes, beside a SurPyval script or an earlier release on the same log."""

import compileall
import json
import shutil
import statistics
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import jax

import jaxrel as jr
from experiments.benchmarks.harness import Row, once, output
from experiments.benchmarks.released import SECOND_RELEASE, extract_release
from experiments.common import PUBLIC_DATA
from experiments.reference.systems import PUBLISHED

_PEER_SCRIPT = """
import sys, pandas
from surpyval.recurrent import HPP, CoxLewis, CrowAMSAA, GeneralizedRenewal
from surpyval.recurrent import GoelOkumoto, MusaOkumoto
log = pandas.read_csv(sys.argv[1])
ended = (log["event"] == "end").to_numpy(int)
data = log["time"].to_numpy(float), log["system"].to_numpy(), ended
print(CrowAMSAA.fit(*data).log_likelihood)
for family, options in [(f, {}) for f in (HPP, CoxLewis, GoelOkumoto, MusaOkumoto)] + [
    (GeneralizedRenewal, {"kijima": kind}) for kind in ("i", "ii")
]:
    try:
        family.fit(*data, **options)
    except ValueError:
        pass
"""

_LEARN = """
import sys, time
start = time.perf_counter()
import jax, jaxrel as jr
from experiments.systems import FRESH_PATHS, benchmark
system = benchmark(int(sys.argv[1]))
rule = jr.learn_system_rule(jax.random.key(0), system).rule
taken = time.perf_counter() - start
print(taken, jr.system_cost(jax.random.key(1000), rule, system, paths=FRESH_PATHS).mean)
"""
_FIRST_FIT = """
import sys, jaxrel as jr
print(jr.fit(jr.PowerLaw(), jr.read_events(sys.argv[1])).log_likelihood)
"""
_COSTS = ("--cost-repair", "5", "--cost-replace", "3", "--json")
_PLAN = (
    "example:fleet",
    "--cost-repair=4000",
    "--cost-replace=15000",
    "--horizon=728",
    "--period=91",
)
_PEER = "SurPyval script"
_ROUNDS = 5


def _command(cache: Path, *arguments: str | Path) -> str:
    return output(sys.executable, "-m", "jaxrel", *arguments, JAXREL_CACHE_DIR=str(cache))


def _with_empty_cache(*arguments: str | Path) -> str:
    with tempfile.TemporaryDirectory() as cache:
        return _command(Path(cache), *arguments)


def _with_copy_of(cache: Path, *arguments: str | Path) -> str:
    """Each run pays again for whatever the earlier log did not compile."""
    with tempfile.TemporaryDirectory() as folder:
        return _command(shutil.copytree(cache, Path(folder) / "cache"), *arguments)


def _peer(log: Path) -> str:
    return output(sys.executable, "-c", _PEER_SCRIPT, log)


def _in_turn(runs: dict[str, Callable[[], str]], rounds: int = _ROUNDS) -> dict[str, float]:
    """The median seconds of each. Our bytecode is written first, as pip wrote the peer's."""
    compileall.compile_dir(Path(jr.__file__).parent, quiet=1)
    seconds = [{name: once(run)[1] for name, run in runs.items()} for _ in range(rounds)]
    return {name: statistics.median(each[name] for each in seconds) for name in runs}


def _simulated_log(path: Path, systems: int, pm_interval: float | None = None) -> Path:
    events = jr.simulate(
        jax.random.key(0), jr.PowerLaw(2.0, 450.0), systems, end=900.0, pm_interval=pm_interval
    )
    events.to_frame().write_csv(path)
    return path


def _public_log(name: str, folder: Path, pm_interval: float | None = None) -> Path:
    """A simulated log stands in where the public data are absent."""
    path = PUBLIC_DATA / f"{name}.csv"
    return path if path.exists() else _simulated_log(folder / "simulated.csv", 15, pm_interval)


def _rows(name: str, pm_interval: float | None) -> list[Row]:
    """The later runs use a cache that another, simulated log filled."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        cache = folder / "cache"
        report = ("--report", folder / "report.html")
        log = _public_log(name, folder, pm_interval)
        other = _simulated_log(folder / "other.csv", 250, pm_interval)
        _command(cache, "analyze", other, *_COSTS, *report)
        programs = set(cache.iterdir())
        seconds = _in_turn(
            {
                "peer": lambda: _peer(log),
                "cold": lambda: _with_empty_cache("analyze", log, *_COSTS),
                "warm": lambda: _with_copy_of(cache, "analyze", log, *_COSTS),
                "report": lambda: _with_copy_of(cache, "analyze", log, *_COSTS, *report),
                "fit": lambda: output(sys.executable, "-c", _FIRST_FIT, log),
            }
        )
        models = json.loads(_command(cache, "analyze", log, *_COSTS))["models"]
        compiled = len(set(cache.iterdir()) - programs)
        theirs = float(_peer(log))
    ours = next(model["log_likelihood"] for model in models if model["name"] == "power-law")
    # The script takes a PM for a failure, so only a log with none gives the same likelihood.
    agrees = pm_interval is not None or abs(ours - theirs) < 1e-4
    note = f"a later run compiles {compiled} more"
    peer = seconds["peer"]
    works = [
        ("`jaxrel analyze`, empty cache", seconds["cold"], 4),
        ("After one earlier run", seconds["warm"], 1.5),
        ("The same with `--report`", seconds["report"], 2.5),
        ("`import jaxrel` and a first fit", seconds["fit"], 1),
    ]
    return [
        Row(f"{work}: {log.stem}", _PEER, taken, taken, peer, f"<= {most}", note, agrees)
        for work, taken, most in works
    ]


def system_rules() -> list[Row]:
    """Each case in a new process, so that compiling counts. The rule is priced on fresh paths."""
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        log = _public_log("valve_seats", Path(scratch))
        for working, (_, _, best) in PUBLISHED.items():
            peer = once(lambda: _peer(log))[1]
            taken, cost = map(float, output(sys.executable, "-c", _LEARN, str(working)).split())
            work = f"`learn_system_rule`, {working} of 4 parts"
            note = f"costs {cost:.2f}, {cost / best - 1:+.1%} on SARSOP"
            rows.append(Row(work, _PEER, taken, taken, peer, "<= 15", note, cost < 1.02 * best))
    return rows


def valve_seats() -> list[Row]:
    return _rows("valve_seats", None)


def engines() -> list[Row]:
    return _rows("offroad_engines", 500.0)


def first_plan() -> Row:
    """The script cannot read the fleet's dates, so it fits the valve seats."""
    with tempfile.TemporaryDirectory() as folder:
        log = _public_log("valve_seats", Path(folder))
        seconds = _in_turn(
            {"peer": lambda: _peer(log), "plan": lambda: _with_empty_cache("plan", *_PLAN)}
        )
    plan = json.loads(_with_empty_cache("plan", *_PLAN, "--json"))["plan"]
    times = (seconds["plan"], seconds["plan"], seconds["peer"])
    return Row("`jaxrel plan`, empty cache", _PEER, *times, "<= 6", plan["message"], plan["ok"])


def large_log() -> list[Row]:
    """50,000 failures, beside the second release: once with an empty cache, then again."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        log = folder / "large.csv"
        events = jr.simulate(jax.random.key(0), jr.PowerLaw(2.0, 450.0), 1000, n_failures=50)
        events.to_frame().write_csv(log)
        extract_release(SECOND_RELEASE, folder)
        compileall.compile_dir(folder / "jaxrel", quiet=1)
        line = (sys.executable, "-P", "-m", "jaxrel", "analyze", log, *_COSTS)
        settings = {"JAXREL_CACHE_DIR": str(folder / "theirs"), "PYTHONPATH": scratch}
        runs = {
            "ours": lambda: _command(folder / "ours", "analyze", log, *_COSTS),
            "theirs": lambda: output(*line, **settings),
        }
        works = {"empty cache": _in_turn(runs, 1), "a later run": _in_turn(runs)}
        ours, theirs = (json.loads(run())["policy"]["cost"] for run in runs.values())
    error = abs(ours / theirs - 1)
    agreement = (f"costs agree to {error:.0e}", error < 1e-3)
    return [
        Row(
            f"`jaxrel analyze` on 50,000 failures, {work}",
            SECOND_RELEASE,
            *(seconds["ours"], seconds["ours"], seconds["theirs"]),
            "<= 1",
            *agreement,
        )
        for work, seconds in works.items()
    ]
