"""A log as plain columns, in a layout that the reader takes back."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxrel.base.arrays import shifted
from jaxrel.tables.log import REPAIR, Kind, Log


def as_columns(log: Log, systems: Sequence[str]) -> dict[str, np.ndarray]:
    """A log as named columns, which read back as the same log."""
    before = np.where(log.system == shifted(log.system, -1), shifted(log.time, 0.0), 0.0)
    table = {"system": np.array(systems)[log.system]}
    if log.count is not None:
        rows = log.kind == Kind.COUNT
        table |= {"start": before, "stop": log.time, "count": log.count}
    elif log.lifetimes:
        rows = log.closing
        table |= _lives(log, before)
    else:
        rows = np.ones(len(log.kind), bool)
        words = np.array([kind.name.lower() for kind in Kind])[log.kind]
        if log.retired is not None:
            words = np.where(log.retired, "retire", words)
        table |= {"time": log.time, "event": words}
    for name, values in log.columns.items():
        levels = ("minimal", "perfect") if name == REPAIR else log.source.levels.get(name)
        table.setdefault(name, _labels_of(values, levels))
    return {name: values[rows] for name, values in table.items()}


def first_systems(log: Log, count: int) -> Log:
    """The log of so many systems, or of all if it has fewer."""
    rows = slice(0, int(np.searchsorted(log.system, count)))
    arrays: dict[str, Any] = {n: v[rows] for n, v in vars(log).items() if isinstance(v, np.ndarray)}
    columns = {name: values[rows] for name, values in log.columns.items()}
    return dataclasses.replace(log, **arrays, columns=columns)


def _labels_of(codes: np.ndarray, levels: Sequence[str] | None) -> np.ndarray:
    """The level that each code stands for, and a blank for NaN. Numbers have no levels."""
    if not levels:
        return codes
    return np.array([*levels, ""])[np.nan_to_num(codes, nan=-1).astype(int)]


def _lives(log: Log, before: np.ndarray) -> dict[str, np.ndarray]:
    """Columns in which each system's last row describes its whole life."""

    def of_system(values: np.ndarray) -> np.ndarray:
        """The total over each row's system."""
        return np.bincount(log.system, values)[log.system]

    failed = of_system(log.kind == Kind.FAILURE) > 0
    table = {"time": log.time, "event": np.where(failed, "failure", "end")}
    if log.found is not None:
        lower = np.where(of_system(log.found) > 0, of_system(log.found * before), log.time)
        table = {"lower": lower, "upper": np.where(failed, log.time, np.inf)}
    if (log.kind == Kind.START).any():
        table["entry"] = of_system((log.kind == Kind.START) * log.time)
    return table if log.weight is None else table | {"count": log.weight}
