"""The result of `plan_fleet`."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrel.base.arrays import Real
from jaxrel.compute.driving import driven_by_host
from jaxrel.compute.status import Result, Status
from jaxrel.compute.trees import AnyArray
from jaxrel.decisions.optimum import Optimum
from jaxrel.plans.expectation import QUANTITIES
from jaxrel.plans.sheets import job_list, totals
from jaxrel.prediction.paths import period_of
from jaxrel.tables.exporting import write_tables

if TYPE_CHECKING:
    import polars as pl

_DAY = 86400.0
_LAST_DATE = 253_402_000_000.0  # seconds: the end of the year 9999


class Labels(NamedTuple):
    """What no computation reads."""

    systems: tuple[str, ...]
    unit: str | None
    now: float | None  # in seconds since 1970, if the log has dates
    unit_seconds: float = 1.0
    reviews: bool = False  # whether the advice is to keep running, so only reviews fall due


class Budget(eqx.Module):
    """What a limit on planned spending does."""

    limit: Float[AnyArray, " periods"]
    spending: Float[AnyArray, " periods"]
    cost: Real  # what it adds to the expected cost
    shadow_prices: Float[AnyArray, " periods"]  # the saving from each further 1 of budget
    gap: Real  # the most by which another plan could cost less
    moved_by: Float[AnyArray, " entries"]
    stretched: Bool[AnyArray, " entries"]  # whether its later intervals were lengthened


class Plan(Result):
    """What is due, and what each period will bring. `units` and `periods` are Polars frames.

    The arrays `failures`, `replacements`, `services` and `cost` are the expected totals of each
    period, and have derivatives. `budget` says what a limit on planned spending costs: see the
    manual.

    >>> log = jr.Events.from_times([0.7], end=1.5)
    >>> policy = jr.PeriodicReplacement(1.0, 4.0)
    >>> plan = jr.plan_fleet(policy, jr.PowerLaw(2.0, 1.0), log, horizon=2.0, period=1.0)
    >>> isinstance(plan, jr.Plan), plan.replacements.tolist()
    (True, [1.0, 0.0])
    """

    edges: Float[AnyArray, " edges"]
    failures: Float[AnyArray, " periods"]
    replacements: Float[AnyArray, " periods"]
    services: Float[AnyArray, " periods"]
    cost: Float[AnyArray, " periods"]
    # The last quantity is the spares. `None` where the plan was traced.
    limits: Float[AnyArray, "2 periods quantities"] | None
    system: Int[AnyArray, " entries"]
    count: Float[AnyArray, " entries"]
    age: Float[AnyArray, " entries"]
    due: Float[AnyArray, " entries"]
    interval: Float[AnyArray, " entries"]
    risk: Float[AnyArray, " entries"]
    cost_of_waiting: Float[AnyArray, " entries"]
    present_value: Float[AnyArray, " entries"]
    # Whether the next action is a replacement, under service with `periods`.
    replaces: Bool[AnyArray, " entries"] | None
    budget: Budget | None
    status: Int[AnyArray, ""]
    level: float = eqx.field(static=True)
    action: str = eqx.field(static=True)
    labels: Labels = eqx.field(static=True)
    price: Float[AnyArray, " entries"] | None = None  # of the next action

    status_messages = Optimum.status_messages | {
        Status.CONVERGED: "Planned every unit in service.",
        Status.INFINITE: "Some units fail too often to be followed to the horizon. Shorten it.",
    }

    @property
    def units(self) -> "pl.DataFrame":
        """The most urgent first. `present_value` needs discounted costs."""
        return self._by_urgency(self._unit_columns())

    def _unit_columns(self) -> dict[str, np.ndarray]:
        columns = {"system": np.array(self.labels.systems)[np.asarray(self.system)]}
        for name in ("age", "due", "risk", "cost_of_waiting", "present_value", "interval"):
            columns[name] = np.asarray(getattr(self, name))
        if np.any(np.asarray(self.count) != 1):
            columns["count"] = np.asarray(self.count).astype(int)
        if self.labels.reviews or self.replaces is not None:
            columns["action"] = self._actions()
        if self.budget is not None:
            columns["moved_by"] = np.asarray(self.budget.moved_by)
        return columns | self._dated("due_date", self.due)

    def _actions(self) -> np.ndarray:
        if self.labels.reviews:
            return np.full(len(self.system), "review")
        replaces = self.action != "service" if self.replaces is None else self.replaces
        return np.where(np.broadcast_to(replaces, len(self.system)), "replace", "service")

    @staticmethod
    def _by_urgency(columns: dict[str, np.ndarray]) -> "pl.DataFrame":
        import polars as pl

        order = np.lexsort((-columns["risk"], -columns["cost_of_waiting"], columns["due"]))
        return pl.DataFrame({name: values[order] for name, values in columns.items()})

    @property
    def periods(self) -> "pl.DataFrame":
        """Each period's totals. `spares` is the upper limit of its failures plus replacements."""
        return self.to_frame()

    def write(self, path: str | os.PathLike[str], *, notes: Sequence[tuple[str, str]] = ()) -> None:
        """Write an xlsx workbook; or a CSV file of the units, and beside it one of the periods.

        A workbook also has a job list, the totals, and any `notes`: pairs of a topic and a
        sentence.
        """
        import polars as pl

        periods = self.periods
        unit = self.labels.unit or "time units"
        with driven_by_host():
            period = np.asarray(period_of(np.asarray(self.due), np.asarray(self.edges)))
        job = {"action": self._actions(), "price": np.asarray(self.price), "period": period}
        jobs = self._by_urgency(self._unit_columns() | job).filter(pl.col("period") < len(periods))
        end = self._dated("end", np.asarray(self.edges)[-1]).get("end")
        last_day = None if end is None else end.item()
        sheets = {
            "jobs": job_list(jobs, periods, unit),
            "totals": totals(periods, last_day, unit, self.level),
        }
        if notes:
            sheets["notes"] = pl.DataFrame(list(notes), ["Topic", "Note"], orient="row")
        write_tables(path, {"units": self.units, "periods": periods}, sheets)

    def _dated(self, name: str, times: Real) -> dict[str, np.ndarray]:
        if self.labels.now is None:
            return {}
        seconds = self.labels.now + np.asarray(times) * self.labels.unit_seconds
        known = seconds < _LAST_DATE
        days = np.floor(np.where(known, seconds, 0.0) / _DAY + 1e-9).astype(int).astype("M8[D]")
        return {name: np.where(known, days, np.datetime64("NaT", "D"))}

    def table_columns(self) -> dict[str, Any]:
        table = {"start": self.edges[:-1]} | self._dated("start_date", self.edges[:-1])
        for index, name in enumerate(QUANTITIES):
            table[name] = getattr(self, name)
            if self.limits is not None:
                table[f"{name}_lower"] = self.limits[0, :, index]
                table[f"{name}_upper"] = self.limits[1, :, index]
        if self.limits is not None:
            table["spares"] = self.limits[1, :, -1]
        if self.budget is not None:
            table["planned_spending"] = self.budget.spending
            table["shadow_price"] = self.budget.shadow_prices
        return table
