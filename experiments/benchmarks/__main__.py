"""Run the benchmarks and print one table: `python -m experiments.benchmarks [NAME]...`.

Each row runs in a process of its own, so that its first call and its peak memory owe nothing to another.
"""

import dataclasses
import json
import math
import os
import platform
import resource
import subprocess
import sys
import warnings

import jax

from experiments.benchmarks import decisions, fits
from experiments.benchmarks.harness import Row

ROWS = {
    function.__name__: function
    for function in (
        *(fits.power_law, fits.covariates, fits.kijima_fleet, fits.kijima_each, fits.brown_proschan_each),
        *(fits.brown_proschan_restarts, fits.long_history, fits.fleet_growth),
        *(fits.bayesian_kijima, fits.bayesian_kijima_nuts),
        *(decisions.periodic_replacement, decisions.age_replacement, decisions.periodic_pm, decisions.gradient),
        *(decisions.million, decisions.cores, decisions.command),
    )
}


def _seconds(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.3g} s" if value >= 1 else f"{1000 * value:.3g} ms"


def _measure(name: str) -> None:
    warnings.simplefilter("ignore")
    row = ROWS[name]()
    usage = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    row.peak_mb = usage / (2**20 if sys.platform == "darwin" else 2**10)
    print(json.dumps(dataclasses.asdict(row)))


def _line(row: Row) -> str:
    ratio = (
        "" if math.isnan(row.ratio) else f"{row.ratio:.3g}× {'its time' if row.target.startswith('<') else 'faster'}"
    )
    verdict = f"{row.target} {'met' if row.met else 'MISSED'}" if row.target else ""
    times = map(_seconds, (row.first, row.ours, row.theirs))
    agreement = row.agreement + ("" if row.agrees else " (DISAGREE)")
    return "| " + " | ".join([row.work, row.beside, *times, ratio, verdict, f"{row.peak_mb:,.0f} MB", agreement]) + " |"


def main(names: list[str]) -> int:
    if names[:1] == ["--measure"]:
        _measure(names[1])
        return 0
    if unknown := set(names) - {*ROWS, "samplers"}:
        sys.exit(f"Unknown benchmark {sorted(unknown)}. Choose from {[*ROWS, 'samplers']}.")
    print(f"{platform.machine()}, {os.cpu_count()} cores, JAX {jax.__version__} on {jax.default_backend()}\n")
    print("| Work | Beside | First call | Compiled | Theirs | Ratio | Target | Peak memory | Agreement |")
    print("| --- " * 9 + "|", flush=True)
    environment = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    environment["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
    sound = True
    for name in (name for name in names or ROWS if name in ROWS):
        command = [sys.executable, "-m", "experiments.benchmarks", "--measure", name]
        run = subprocess.run(command, capture_output=True, text=True, env=environment)
        row = None if run.returncode else Row(**json.loads(run.stdout.splitlines()[-1]))
        print(_line(row) if row else f"| {name} failed: {run.stderr[-600:]} |", flush=True)
        sound &= row is not None and row.agrees
    if not names or "samplers" in names:
        warnings.simplefilter("ignore")
        print("\n| Sampler | Chains | First call | Compiled | Effective samples a second |\n" + "| --- " * 5 + "|")
        for method, chains, first, seconds, rate in fits.sampler_rates():
            print(f"| {method} | {chains} | {_seconds(first)} | {_seconds(seconds)} | {rate:,.0f} |")
    return int(not sound)


if __name__ == "__main__":
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    sys.exit(main(sys.argv[1:]))
