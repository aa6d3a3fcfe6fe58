"""python -m experiments.audit [--pairs | --transforms] [--count N] [--seed S] [--family TEXT]"""

import argparse
import collections
import sys
import time

from experiments.audit.pairs.run import pairs, report, transforms
from experiments.audit.run import SHARES, audit
from experiments.audit.verdict import FAULTS, Outcome

_PROBLEMS = 5_000
_PROBLEMS_A_ROW = 1


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description="Check random problems against brute force.")
    kind = parser.add_mutually_exclusive_group()
    kind.add_argument("--pairs", action="store_true", help="every pair of a decision's features")
    kind.add_argument("--transforms", action="store_true", help="calls under jit, vmap and grad")
    parser.add_argument("--count", type=int, help="problems in all; with --pairs, for each row")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--family", default="", help="only cases whose name holds this, such as fit"
    )
    return parser.parse_args()


def _random_problems(family: str, count: int, seed: int) -> int:
    """Print each fault, and then a table. Return the number of results that were ok but wrong."""
    tallies: dict[str, collections.Counter[Outcome]] = collections.defaultdict(collections.Counter)
    chosen = {case: share for case, share in SHARES.items() if family in case.name.lower()}
    for case, number, verdict in audit(chosen, count, seed):
        tallies[case.group][verdict.outcome] += 1
        if verdict.outcome in FAULTS:
            print(f"{verdict.outcome.value}: {case.name} #{number}: {verdict.detail}", flush=True)
    if not tallies:
        raise SystemExit("Nothing matches --family and --count.")

    total = sum(tallies.values(), collections.Counter())
    headings = " | ".join(outcome.value.capitalize() for outcome in Outcome)
    print(f"\n| Case | Problems | {headings} |")
    print("| --- |" + " ---: |" * (1 + len(Outcome)))
    for group, tally in (tallies | {"All": total}).items():
        counts = " | ".join(f"{tally[outcome]:,}" for outcome in Outcome)
        print(f"| {group} | {tally.total():,} | {counts} |")
    return total[Outcome.MISS] + total[Outcome.MISREPORTED]


def main() -> int:
    options = _options()
    family = options.family.lower()
    if options.pairs:
        faults = report(pairs(family, options.count or _PROBLEMS_A_ROW, options.seed))
    elif options.transforms:
        faults = report(transforms(family))
    else:
        faults = _random_problems(family, options.count or _PROBLEMS, options.seed)
    print(f"\n{time.process_time():.0f} CPU-seconds")
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main())
