"""Work beside the first release, which is taken from the repository's history and run in a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

import jaxrel as jr
from experiments.benchmarks.harness import Row, once, output

RELEASE = "e4a0496"
ROOT = Path(__file__).parents[2]
_TRUTH = jr.Process(jr.PowerLaw(3.0, 1.0), repair=jr.BrownProschan(0.5))
_MODEL = jr.Process(jr.PowerLaw(), repair=jr.BrownProschan())


def _long_history(folder: str) -> Callable[[], Any]:
    events = jr.read_events(f"{folder}/long.csv")
    return lambda: jr.fit(_MODEL, events).log_likelihood


def _posterior_optimum(folder: str) -> Callable[[], Any]:
    belief = jr.laplace(_MODEL, jr.read_events(f"{folder}/short.csv"))
    return lambda: jr.optimize(jr.PeriodicReplacement(1.0, 0.3), belief).cost


def _timed(name: str, folder: str) -> tuple[float, float, float]:
    """The answer, the first call's time and the second's."""
    call = globals()[name](folder)
    answer, first = once(call)
    return float(answer), first, once(call)[1]


def _beside_release(name: str, work: str, target: str, tolerance: float) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        for file, systems, failures in (("long", 1, 5000), ("short", 5, 12)):
            jr.simulate(jax.random.key(0), _TRUTH, systems, n_failures=failures).to_frame().write_csv(
                f"{folder}/{file}.csv"
            )
        archive = subprocess.run(
            ["git", "-C", ROOT, "archive", RELEASE, "jaxrel"], capture_output=True, check=True
        ).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        answer, first, ours = _timed(name, folder)
        path = os.pathsep.join([folder, str(ROOT)])
        old_answer, _, theirs = json.loads(output(sys.executable, "-P", "-m", __name__, name, folder, PYTHONPATH=path))
    error = abs(answer / old_answer - 1)
    return Row(work, RELEASE, first, ours, theirs, target, f"answers agree to {error:.0e}", error < tolerance)


def long_history() -> Row:
    return _beside_release("_long_history", "One Brown-Proschan history of 5,000 failures", ">= 10", 1e-9)


def posterior_optimum() -> Row:
    """Each release averages over its own hundred nodes, so their costs differ by that quadrature's error."""
    return _beside_release("_posterior_optimum", "`optimize` under a Brown-Proschan posterior", ">= 30", 1e-2)


if __name__ == "__main__":
    print(json.dumps(_timed(*sys.argv[1:])))
