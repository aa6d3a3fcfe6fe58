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

from experiments.benchmarks import command, decisions, fits, fleets, released
from experiments.benchmarks.harness import Row

ROWS = {
    function.__name__: function
    for function in (
        *(command.valve_seats, command.engines, command.first_plan),
        *(fits.power_law, fits.covariates, fits.kijima_fleet, fits.kijima_each, fits.brown_proschan_each),
        *(fits.fleet_growth, fits.bayesian_kijima, released.long_history, released.posterior_optimum),
        *(decisions.periodic_replacement, decisions.age_replacement, decisions.periodic_pm, decisions.gradient),
        *(decisions.million, decisions.cores, fleets.plan_growth, fleets.plan_counts, fleets.neural_rule),
    )
}
# The rows that are wide enough to suit an accelerator.
ON_A_GPU = (
    "kijima_fleet",
    "kijima_each",
    "brown_proschan_each",
    "periodic_pm",
    "million",
    "plan_growth",
    "neural_rule",
)


def _seconds(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.3g} s" if value >= 1 else f"{1000 * value:.3g} ms"


def _measure(name: str) -> None:
    warnings.simplefilter("ignore")
    rows = ROWS[name]()
    usage = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    peak = {"peak_mb": usage / (2**20 if sys.platform == "darwin" else 2**10)}
    print(json.dumps([dataclasses.asdict(row) | peak for row in (rows if isinstance(rows, list) else [rows])]))


def _run(name: str, platform: str) -> list[Row]:
    """Nothing, if the benchmark failed."""
    environment = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    environment |= {"XLA_PYTHON_CLIENT_PREALLOCATE": "false", "JAX_PLATFORMS": platform}
    line = [sys.executable, "-m", "experiments.benchmarks", "--measure", name]
    run = subprocess.run(line, capture_output=True, text=True, env=environment)
    if run.returncode:
        print(f"| {name} failed: {run.stderr[-600:]} |", flush=True)
    return [] if run.returncode else [Row(**row) for row in json.loads(run.stdout.splitlines()[-1])]


def _gpu_table(on_cpu: dict[str, list[Row]]) -> None:
    device = jax.devices()[0]
    present = device.platform == "gpu"
    print(f"\nOn {device.device_kind}:" if present else "\nNo GPU was found. With one, this table fills itself.")
    print("\n| Work | CPU | GPU, first call | GPU | Times faster |\n" + "| --- " * 5 + "|")
    for name in (name for name in ON_A_GPU if on_cpu.get(name)):
        cpu, cells = on_cpu[name][0], [""] * 3
        for gpu in _run(name, "cuda") if present else []:
            cells = [
                _seconds(gpu.first),
                _seconds(gpu.ours),
                f"{cpu.ours / gpu.ours:.3g}" + " (DISAGREE)" * (not gpu.agrees),
            ]
        print("| " + " | ".join([cpu.work, _seconds(cpu.ours), *cells]) + " |", flush=True)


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
    print(f"{platform.machine()}, {os.cpu_count()} cores, JAX {jax.__version__} on the CPU\n")
    print("| Work | Beside | First call | Compiled | Theirs | Ratio | Target | Peak memory | Agreement |")
    print("| --- " * 9 + "|", flush=True)
    results = {}
    for name in (name for name in names or ROWS if name in ROWS):
        results[name] = _run(name, "cpu")
        print(*map(_line, results[name]), sep="\n", flush=True)
    _gpu_table(results)
    sound = all(rows and all(row.agrees for row in rows) for rows in results.values())
    if not names or "samplers" in names:
        warnings.simplefilter("ignore")
        print("\n| Sampler | Chains | First call | Compiled | Effective samples a second |\n" + "| --- " * 5 + "|")
        for method, chains, first, seconds, rate in fits.sampler_rates():
            print(f"| {method} | {chains} | {_seconds(first)} | {_seconds(seconds)} | {rate:,.0f} |")
    return int(not sound)


if __name__ == "__main__":
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    sys.exit(main(sys.argv[1:]))
