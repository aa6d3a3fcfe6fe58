"""A plant's plan, from its files to its workbook, beside that of a plant of one type."""

import resource
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from experiments.benchmarks.harness import Row, output, race
from experiments.reference.plant import FIRST_DAY, LAST_DAY, simulate_plant

_COMMAND = Path(sys.executable).with_name("jaxrel")
_ASSETS_A_TYPE = 50
_ORDERS_A_TYPE = 1000


def _planner(folder: Path, types: int, *limits: str) -> Callable[[], str]:
    """The command, in a new process."""
    rng = np.random.default_rng(0)
    shapes = rng.lognormal(np.log(2.1), 0.2, types)
    plant = simulate_plant(rng, shapes, _ASSETS_A_TYPE, _ORDERS_A_TYPE)
    orders, register, workbook = (folder / f"{types}{end}" for end in (".csv", "a.csv", ".xlsx"))
    plant.orders.write_csv(orders)
    plant.register.write_csv(register)
    records = (f"--since={FIRST_DAY}", f"--until={LAST_DAY}", "--by=Type")
    question = ("--cost-repair=1000", "--cost-replace=20000", "--horizon=728", "--period=91")
    files = (orders, "--register", register, "--out", workbook)
    return lambda: output(_COMMAND, "plan", *files, *records, *question, *limits)


def _beside_one_type(work: str, target: str, types: int, *limits: str) -> Row:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        told, _, times = race(_planner(folder, types, *limits), _planner(folder, 1), 3)
    peak_gb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20
    agrees = f"{types} groups" in told and peak_gb < 2
    return Row(work, "One type", *times, target, f"{peak_gb:.1f} GB", agrees)


def sixteen_types() -> Row:
    return _beside_one_type("`jaxrel plan` for 16 types of 50 assets", "<= 3", 16)


def large_plant() -> list[Row]:
    work = "`jaxrel plan` for 5,000 assets of 100 types, with 100,000 orders"
    limits = ("--budget", "5000000", "--cost-setup", "20000")
    return [
        _beside_one_type(work, "<= 40", 100),
        _beside_one_type("The same, within a budget and with a set-up cost", "<= 40", 100, *limits),
    ]
