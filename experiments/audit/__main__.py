"""python -m experiments.audit [--count N] [--seed S] [--family TEXT]"""

import argparse
import collections
import sys
import time

from experiments.audit.run import SHARES, audit
from experiments.audit.verdict import FAULTS, Outcome


def main() -> int:
    parser = argparse.ArgumentParser(description="Check random fits, posteriors and optima against brute force.")
    parser.add_argument("--count", type=int, default=5_000, help="the number of problems in all")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--family", default="", help="only cases whose name holds this: fit, kijima, PeriodicPM, ...")
    options = parser.parse_args()

    tallies: dict[str, collections.Counter[Outcome]] = collections.defaultdict(collections.Counter)
    chosen = {case: share for case, share in SHARES.items() if options.family.lower() in case.name.lower()}
    for case, number, verdict in audit(chosen, options.count, options.seed):
        tallies[case.group][verdict.outcome] += 1
        if verdict.outcome in FAULTS:
            print(f"{verdict.outcome.value}: {case.name} #{number}: {verdict.detail}", flush=True)
    if not tallies:
        parser.error("no problem matches --family and --count")

    total = sum(tallies.values(), collections.Counter())
    print("\n| Case | Problems | " + " | ".join(outcome.value.capitalize() for outcome in Outcome) + " |")
    print("| --- |" + " ---: |" * (1 + len(Outcome)))
    for group, tally in (tallies | {"All": total}).items():
        print(f"| {group} | {tally.total():,} | " + " | ".join(f"{tally[outcome]:,}" for outcome in Outcome) + " |")
    print(f"\n{time.process_time():.0f} CPU-seconds")
    return int(total[Outcome.MISS] + total[Outcome.MISREPORTED] > 0)


if __name__ == "__main__":
    sys.exit(main())
