"""Learned rules beside SARSOP on four parts, and beside tuned thresholds on many."""

import argparse
import time

import jax

import jaxrel as jr
from experiments.common import markdown_row, print_header
from experiments.reference.systems import COSTS, KINDS, PUBLISHED, START

FRESH_PATHS = 30_000


def benchmark(working: int, copies: int = 1, **costs: float) -> jr.System:
    """With copies of the four parts, being down costs so many times as much."""
    parts = [
        jr.Part(
            jr.Grades(k.transition, START), k.cost_replace, k.cost_inspect, k.reading, k.success
        )
        for k in KINDS
    ]
    costs = COSTS | {"cost_down": copies * COSTS["cost_down"]} | costs
    return jr.System(parts * copies, working, **costs)


def row(system: jr.System, seed: int, paths: int, best: float | None = None) -> str:
    start = time.perf_counter()
    learned = jr.learn_system_rule(jax.random.key(seed), system)
    seconds = time.perf_counter() - start
    ours, simple = (
        jr.system_cost(jax.random.key(1000), rule, system, paths=paths)
        for rule in (learned.rule, learned.thresholds)
    )
    cells = [f"{system.working} of {len(system.start)}", str(seed), f"{simple.mean:.1f}"]
    cells += [f"{ours.mean:.2f} ± {ours.stderr:.2f}", f"{1 - ours.mean / simple.mean:.1%}"]
    cells += ["" if best is None else f"{ours.mean / best - 1:+.1%}", f"{seconds:.0f} s"]
    return markdown_row(cells)


def lasers(path: str) -> None:
    """From the lasers' readings to a rule for a bank of four, of which three must work."""
    readings = jr.read_readings(path, system="unit", time="hours", value="increase")
    grades = jr.Grades.from_wear(jr.average_models(readings), [4.0, 8.0, 10.0], step=500.0)
    laser = jr.Part(grades, cost_replace=20.0, cost_inspect=1.0)
    bank = jr.System([laser] * 4, working=3, cost_down=300.0, cost_setup=4.0, discount=0.9)
    print(grades.transition.round(3), jr.learn_system_rule(jax.random.key(0), bank), sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--lasers", help="the file of the lasers' readings, to use in their place")
    arguments = parser.parse_args()
    if arguments.lasers:
        lasers(arguments.lasers)
        return
    seeds = range(arguments.seeds)
    print_header("Working", "Seed", "Thresholds", "Learned", "Saving", "Over SARSOP", "Time")
    for working, (_, _, best) in PUBLISHED.items():
        for seed in seeds:
            print(row(benchmark(working), seed, FRESH_PATHS, best), flush=True)
    for copies in (3, 12):
        print(row(benchmark(3 * copies, copies), 0, FRESH_PATHS // 6), flush=True)


if __name__ == "__main__":
    main()
