"""Run the benchmarks and print one table: `python -m experiments.benchmarks [NAME]...`.

Each row runs in its own process, so that its first call and peak memory owe nothing to another.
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

from experiments.benchmarks import command, decisions, fits, fleets, plants, released, sensitivity
from experiments.benchmarks.harness import Row
from experiments.common import markdown_row, print_header

ROWS = {
    function.__name__: function
    for function in (
        command.valve_seats,
        command.engines,
        command.first_plan,
        command.large_log,
        command.system_rules,
        fits.power_law,
        fits.covariates,
        fits.kijima_fleet,
        fits.kijima_each,
        fits.brown_proschan_each,
        fits.fleet_growth,
        fits.bayesian_kijima,
        released.long_history,
        released.posterior_optimum,
        decisions.periodic_replacement,
        decisions.age_replacement,
        decisions.periodic_pm,
        sensitivity.sobol_indices,
        decisions.gradient,
        decisions.million,
        decisions.cores,
        fleets.plan_growth,
        fleets.budget_growth,
        fleets.plan_counts,
        fleets.neural_rule,
        plants.sixteen_types,
        plants.large_plant,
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
    if math.isnan(value):
        return ""
    return f"{value:.3g} s" if value >= 1 else f"{1000 * value:.3g} ms"


def _peak_megabytes() -> float:
    processes = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    peak = max(resource.getrusage(who).ru_maxrss for who in processes)
    return peak / (2**20 if sys.platform == "darwin" else 2**10)  # from bytes, or from kilobytes


def _measure(name: str) -> None:
    """Run a benchmark in this process, and print its rows as JSON."""
    warnings.simplefilter("ignore")
    result = ROWS[name]()
    rows = result if isinstance(result, list) else [result]
    peak = {"peak_mb": _peak_megabytes()}
    print(json.dumps([dataclasses.asdict(row) | peak for row in rows]))


def _run(name: str, backend: str) -> list[Row]:
    """The rows of a benchmark, from a new process. There are none if it failed."""
    environment = os.environ | {"XLA_PYTHON_CLIENT_PREALLOCATE": "false", "JAX_PLATFORMS": backend}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    line = [sys.executable, "-m", "experiments.benchmarks", "--measure", name]
    run = subprocess.run(line, capture_output=True, text=True, env=environment)
    if run.returncode:
        print(f"| {name} failed: {run.stderr[-600:]} |", flush=True)
        return []
    return [Row(**row) for row in json.loads(run.stdout.splitlines()[-1])]


def _flagged(text: str, row: Row) -> str:
    return text if row.agrees else f"{text} (DISAGREE)"


def _line(row: Row) -> str:
    ratio = verdict = ""
    if not math.isnan(row.ratio):
        ratio = f"{row.ratio:.3g}× {'its time' if row.target_is_ceiling else 'faster'}"
    if row.target:
        verdict = f"{row.target} {'met' if row.met else 'MISSED'}"
    times = map(_seconds, (row.first, row.ours, row.theirs))
    memory = f"{row.peak_mb:,.0f} MB"
    agreement = _flagged(row.agreement, row)
    return markdown_row([row.work, row.beside, *times, ratio, verdict, memory, agreement])


def _cpu_table(names: list[str]) -> dict[str, list[Row]]:
    print(f"{platform.machine()}, {os.cpu_count()} cores, JAX {jax.__version__} on the CPU\n")
    times = ("First call", "Compiled", "Theirs")
    print_header("Work", "Beside", *times, "Ratio", "Target", "Peak memory", "Agreement")
    results = {}
    for name in names:
        results[name] = _run(name, "cpu")
        print(*map(_line, results[name]), sep="\n", flush=True)
    return results


def _gpu_table(on_cpu: dict[str, list[Row]]) -> None:
    device = jax.devices()[0]
    present = device.platform == "gpu"
    if present:
        print(f"\nOn {device.device_kind}:\n")
    else:
        print("\nNo GPU was found. With one, this table fills itself.\n")
    print_header("Work", "CPU", "GPU, first call", "GPU", "Times faster")
    for name in ON_A_GPU:
        if not on_cpu.get(name):
            continue
        cpu = on_cpu[name][0]
        cells = ["", "", ""]
        if present and (on_gpu := _run(name, "cuda")):
            gpu = on_gpu[0]
            speedup = _flagged(f"{cpu.ours / gpu.ours:.3g}", gpu)
            cells = [_seconds(gpu.first), _seconds(gpu.ours), speedup]
        print(markdown_row([cpu.work, _seconds(cpu.ours), *cells]), flush=True)


def _sampler_table() -> None:
    warnings.simplefilter("ignore")
    print()
    print_header("Sampler", "Chains", "First call", "Compiled", "Effective samples a second")
    for method, chains, first, seconds, rate in fits.sampler_rates():
        print(f"| {method} | {chains} | {_seconds(first)} | {_seconds(seconds)} | {rate:,.0f} |")


def main(names: list[str]) -> int:
    if names[:1] == ["--measure"]:
        _measure(names[1])
        return 0
    choices = [*ROWS, "samplers"]
    if unknown := set(names) - set(choices):
        sys.exit(f"Unknown benchmark {sorted(unknown)}. Choose from {choices}.")
    names = names or choices
    results = _cpu_table([name for name in names if name in ROWS])
    _gpu_table(results)
    if "samplers" in names:
        _sampler_table()
    sound = all(rows and all(row.agrees for row in rows) for rows in results.values())
    return 0 if sound else 1


if __name__ == "__main__":
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    sys.exit(main(sys.argv[1:]))
