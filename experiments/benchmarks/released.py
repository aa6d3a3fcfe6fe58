"""Work beside an earlier release, which is taken from git's history and run in its own process."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import jax
from jax.typing import ArrayLike

import jaxrel as jr
from experiments.benchmarks.harness import Row, once, output

FIRST_RELEASE = "e4a0496"
SECOND_RELEASE = "ee5cd1d"
ROOT = Path(__file__).parents[2]
_TRUTH = jr.Process(jr.PowerLaw(3.0, 1.0), repair=jr.BrownProschan(0.5))
_MODEL = jr.Process(jr.PowerLaw(), repair=jr.BrownProschan())


def _long_history(folder: str) -> Callable[[], ArrayLike]:
    events = jr.read_events(f"{folder}/long.csv")
    return lambda: jr.fit(_MODEL, events).log_likelihood


def _posterior_optimum(folder: str) -> Callable[[], ArrayLike]:
    belief = jr.laplace(_MODEL, jr.read_events(f"{folder}/short.csv"))
    return lambda: jr.optimize(jr.PeriodicReplacement(1.0, 0.3), belief).cost


def _timed(name: str, folder: str) -> tuple[float, float, float]:
    """The answer, the first call's time and the second's."""
    call = globals()[name](folder)
    answer, first = once(call)
    return float(answer), first, once(call)[1]


def extract_release(release: str, folder: str | Path) -> None:
    command = ["git", "-C", str(ROOT), "archive", release, "jaxrel"]
    archive = subprocess.run(command, capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)


def _beside_release(name: str, work: str, target: str, tolerance: float) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        for file, systems, failures in (("long", 1, 5000), ("short", 5, 12)):
            events = jr.simulate(jax.random.key(0), _TRUTH, systems, n_failures=failures)
            events.to_frame().write_csv(f"{folder}/{file}.csv")
        extract_release(FIRST_RELEASE, folder)
        answer, first, ours = _timed(name, folder)
        path = os.pathsep.join([folder, str(ROOT)])
        printed = output(sys.executable, "-P", "-m", __name__, name, folder, PYTHONPATH=path)
    old_answer, _, theirs = json.loads(printed)
    error = abs(answer / old_answer - 1)
    agreement = f"answers agree to {error:.0e}"
    return Row(work, FIRST_RELEASE, first, ours, theirs, target, agreement, error < tolerance)


def long_history() -> Row:
    work = "One Brown-Proschan history of 5,000 failures"
    return _beside_release("_long_history", work, ">= 10", 1e-9)


def posterior_optimum() -> Row:
    """Each release averages over its own hundred nodes, so costs differ by a quadrature error."""
    work = "`optimize` under a Brown-Proschan posterior"
    return _beside_release("_posterior_optimum", work, ">= 30", 1e-2)


if __name__ == "__main__":
    print(json.dumps(_timed(*sys.argv[1:])))
