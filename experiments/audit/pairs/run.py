"""Running the pairs or the transforms, and printing what they find."""

import collections
import warnings
import zlib
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import jax
import numpy as np

import jaxrel as jr
from experiments.audit.pairs.checks import Check
from experiments.audit.pairs.design import REFUSALS, ROWS, Refusal, Row
from experiments.audit.pairs.judging import judge, judge_refusal
from experiments.audit.pairs.problems import draw
from experiments.audit.pairs.transforms import CALLS, judge_call


class Finding(NamedTuple):
    group: str  # a row of the table
    case: str
    check: Check


def generator(row: Row, seed: int, number: int) -> np.random.Generator:
    return np.random.default_rng([seed, zlib.crc32(row.name.encode()), number])


def check_row(row: Row, seed: int, number: int) -> list[Finding]:
    rng = generator(row, seed, number)
    with warnings.catch_warnings():
        # A failed result is judged rather than announced.
        warnings.simplefilter("ignore", jr.JaxrelWarning)
        checks = list(judge(rng, draw(rng, row)))
    return [Finding(stage, f"{row.name} #{number}", check) for stage, check in checks]


def check_refusal(refusal: Refusal, seed: int) -> Finding:
    problem = draw(generator(refusal.row, seed, 0), refusal.row)
    return Finding("refusal", refusal.row.name, judge_refusal(refusal, problem))


def _optimise_code(wanted: bool) -> None:
    """Most of these problems take far longer to compile than to run."""
    jax.config.update("jax_disable_most_optimizations", not wanted)


def pairs(family: str, count: int, seed: int) -> Iterator[Finding]:
    """So many problems for each row whose name holds `family`."""
    for row in ROWS:
        if family in row.name:
            # These solve a renewal equation for each of hundreds of models, and each schedule.
            _optimise_code(row.policy == "age" and row.belief in ("laplace", "average"))
            for number in range(count):
                yield from check_row(row, seed, number)
    for refusal in REFUSALS:
        if family in refusal.row.name:
            yield check_refusal(refusal, seed)


def transforms(family: str) -> Iterator[Finding]:
    _optimise_code(False)
    for name in CALLS:
        if family in name:
            yield from (Finding(check.name, name, check) for check in judge_call(name))


def report(findings: Iterable[Finding]) -> int:
    """Print each fault, and then a table. Return the number of faults."""
    checks: collections.Counter[str] = collections.Counter()
    faults: collections.Counter[str] = collections.Counter()
    for group, case, check in findings:
        checks[group] += 1
        if check.fault:
            faults[group] += 1
            print(f"{case}: {group}: {check.name}: {check.fault}", flush=True)
    if not checks:
        raise SystemExit("Nothing matches --family and --count.")
    print("\n| Stage | Checks | Faults |\n| --- | ---: | ---: |")
    for group, count in checks.items():
        print(f"| {group.capitalize()} | {count:,} | {faults[group]:,} |")
    return faults.total()
