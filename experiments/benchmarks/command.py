"""Whole processes, beside a SurPyval script on the same log."""

import json
import statistics
import sys
import tempfile
from pathlib import Path

import jax

import jaxrel as jr
from experiments.benchmarks.harness import Row, once, output
from experiments.common import PUBLIC_DATA

_PEER_SCRIPT = """
import sys, pandas
from surpyval.recurrent import HPP, CoxLewis, CrowAMSAA, GeneralizedRenewal, GoelOkumoto, MusaOkumoto
log = pandas.read_csv(sys.argv[1])
data = log["time"].to_numpy(float), log["system"].to_numpy(), (log["event"] == "end").to_numpy(int)
print(CrowAMSAA.fit(*data).log_likelihood)
for family, options in [(f, {}) for f in (HPP, CoxLewis, GoelOkumoto, MusaOkumoto)] + [
    (GeneralizedRenewal, {"kijima": kind}) for kind in ("i", "ii")
]:
    try:
        family.fit(*data, **options)
    except ValueError:
        pass
"""


_FIRST_FIT = "import sys, jaxrel as jr; print(jr.fit(jr.PowerLaw(), jr.read_events(sys.argv[1])).log_likelihood)"
_ROUNDS = 3


def _rows(name: str, label: str, pm_interval: float | None) -> list[Row]:
    """The later runs use a cache that another, simulated log has filled. They must add nothing to it."""
    with tempfile.TemporaryDirectory() as folder:
        log, other, cache = PUBLIC_DATA / f"{name}.csv", Path(folder) / "other.csv", Path(folder) / "cache"
        simulated = jr.simulate(jax.random.key(0), jr.PowerLaw(2.0, 450.0), 250, end=900.0, pm_interval=pm_interval)
        simulated.to_frame().write_csv(other)
        if not log.exists():
            log, label = other, "a simulated log"

        def analyze(path: Path, *more: str, cache: Path = cache) -> str:
            arguments = ("-m", "jaxrel", "analyze", path, "--cost-repair", "5", "--cost-replace", "3", "--json", *more)
            return output(sys.executable, *arguments, JAXREL_CACHE_DIR=str(cache))

        text, cold = once(lambda: analyze(log, cache=Path(folder) / "empty"))
        analyze(other, "--report", f"{folder}/report.html")
        programs = set(cache.iterdir())
        runs = {
            "peer": lambda: output(sys.executable, "-c", _PEER_SCRIPT, log),
            "warm": lambda: analyze(log),
            "report": lambda: analyze(log, "--report", f"{folder}/report.html"),
            "fit": lambda: output(sys.executable, "-c", _FIRST_FIT, log),
        }
        rounds = [{key: once(run)[1] for key, run in runs.items()} for _ in range(_ROUNDS)]
        seconds = {key: statistics.median(each[key] for each in rounds) for key in runs}
        large = once(lambda: analyze(other))[1]
        compiled = len(set(cache.iterdir()) - programs)
        theirs = float(runs["peer"]())
    value = next(model["log_likelihood"] for model in json.loads(text)["models"] if model["name"] == "power-law")
    # The script takes a PM for a failure, so only a log with none gives the same likelihood.
    agrees = compiled == 0 and (pm_interval is not None or abs(value - theirs) < 1e-4)
    note = f"compiled {compiled}; the other log, of {simulated.to_frame().height:,} rows, takes {large:.1f} s"
    works = [
        ("`jaxrel analyze`, empty cache", cold, 4),
        ("After one earlier run", seconds["warm"], 1.5),
        ("The same with `--report`", seconds["report"], 2.5),
        ("`import jaxrel` and a first fit", seconds["fit"], 1),
    ]
    return [
        Row(f"{work}: {label}", "SurPyval script", ours, ours, seconds["peer"], f"<= {most}", note, agrees)
        for work, ours, most in works
    ]


def valve_seats() -> list[Row]:
    return _rows("valve_seats", "valve seats", None)


def engines() -> list[Row]:
    return _rows("offroad_engines", "engines", 500.0)
