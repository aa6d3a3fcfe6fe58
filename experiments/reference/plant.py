"""Simulated plants of power laws under minimal repair, and their true costs. No JAX is used."""

import datetime
from typing import NamedTuple

import numpy as np
import polars as pl

FIRST_DAY = datetime.date(2019, 1, 1)
RECORDED_DAYS = 2191
LAST_DAY = FIRST_DAY + datetime.timedelta(RECORDED_DAYS)
_OLDEST_DAYS = 4000  # at the last day


class Plant(NamedTuple):
    register: pl.DataFrame
    orders: pl.DataFrame
    shape: np.ndarray  # by type
    scale: np.ndarray  # in days
    oldest: np.ndarray

    @property
    def options(self) -> dict[str, object]:
        """Those of `Events.from_table`."""
        return {"register": self.register, "since": str(FIRST_DAY), "until": str(LAST_DAY)}

    def cost_rate(self, interval: np.ndarray, cost_ratio: float) -> np.ndarray:
        """Each type's, in repairs a day."""
        return ((interval / self.scale) ** self.shape + cost_ratio) / interval

    def best_interval(self, cost_ratio: float) -> np.ndarray:
        with np.errstate(divide="ignore"):
            cycle = cost_ratio / np.maximum(self.shape - 1, 0.0)
        return self.scale * cycle ** (1 / self.shape)


def type_name(kind: int) -> str:
    return f"T{kind:03}"


def simulate_plant(
    rng: np.random.Generator, shapes: np.ndarray, assets_a_type: int, failures_a_type: float
) -> Plant:
    """A type for each shape, whose scale makes so many failures expected within the records."""
    kind = np.arange(len(shapes)).repeat(assets_a_type)
    stop = rng.integers(200, _OLDEST_DAYS, len(kind))
    start = np.maximum(stop - RECORDED_DAYS, 0)
    shape = shapes[kind]
    exposure = stop**shape - start**shape
    level = failures_a_type / np.bincount(kind, exposure)
    asset = np.arange(len(kind)).repeat(rng.poisson(level[kind] * exposure))
    reached = start[asset] ** shape[asset] + rng.random(len(asset)) * exposure[asset]
    age = np.ceil(reached ** (1 / shape[asset])).astype(int)
    tags = np.array([f"A{index:05}" for index in range(len(kind))])
    installed = np.datetime64(LAST_DAY) - stop.astype("timedelta64[D]")
    register = {"Asset": tags, "Type": list(map(type_name, kind)), "Installed": installed}
    orders = {
        "Order": [f"WO{number:06}" for number in range(len(asset))],
        "Asset": tags[asset],
        "Date": installed[asset] + age.astype("timedelta64[D]"),
    }
    oldest = stop.reshape(len(shapes), -1).max(axis=1)
    scale = level ** (-1 / shapes)
    return Plant(pl.DataFrame(register), pl.DataFrame(orders).sort("Date"), shapes, scale, oldest)
