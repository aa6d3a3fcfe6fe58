"""From readings of wear to each unit's outlook, and when to read or replace it."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np
import polars as pl
from jaxtyping import Float

from jaxrel.advice.weighing import wear_shortlist, weighed
from jaxrel.base.errors import InputError
from jaxrel.base.waiting import now_doing
from jaxrel.beliefs.averaging import ModelAverage
from jaxrel.compute.threads import together
from jaxrel.decisions.optimizing import optimize
from jaxrel.decisions.optimum import Optimum
from jaxrel.models.wear.binding import terms_of
from jaxrel.models.wear.wear import Wear
from jaxrel.policies.inspect_and_replace import InspectAndReplace
from jaxrel.prediction.remaining_life import RemainingLife, remaining_life
from jaxrel.tables.readings import Readings
from jaxrel.tables.vocabulary import SECONDS

CHANCES = np.array([0.05, 0.5, 0.95])
_FEWEST_STEPS = 3
_TIMES = np.linspace(0.0, 1.0, 101)  # shares of an interval, at which a replacement is weighed
_NEARLY_ALL = 0.99
_ONE_READING = 1.5  # a life that is under so many intervals long ends at its first reading


class WearCosts(NamedTuple):
    inspect: float
    replace: float
    failure: float


class WearPolicy(NamedTuple):
    optimum: Optimum
    new_value: float  # what a new unit reads
    without_readings: float  # the cost rate of running to the limit
    is_by_age: bool  # whether nearly every unit that is read at all goes at its first reading
    costs: WearCosts

    @property
    def interval(self) -> float:
        """Infinite too if it is so long that hardly any unit lives to be read."""
        is_idle = self.optimum.failures > _NEARLY_ALL
        return np.inf if is_idle else float(self.optimum.decision["interval"])

    @property
    def share_on_one_reading(self) -> float:
        """The share of the cost that goes on readings, if a unit is read only once."""
        failing = float(self.optimum.failures)
        inspect, replace, failure = self.costs
        return (1 - failing) * inspect / ((1 - failing) * (inspect + replace) + failing * failure)

    @property
    def threshold(self) -> float:
        return self.new_value + float(self.optimum.decision["threshold"])


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class WearFindings:
    title: str
    readings: Readings
    limit: float
    belief: ModelAverage
    policy: WearPolicy | None
    units: pl.DataFrame  # the most urgent first

    @property
    def model(self) -> Wear:
        return cast(Wear, self.belief.typical_model())


def examine_wear(
    title: str,
    readings: Readings,
    limit: float,
    costs: WearCosts | None,
    covariates: Sequence[str] = (),
    power: float | None = 1.0,
) -> WearFindings:
    steps = ~readings.is_first
    if steps.sum() < _FEWEST_STEPS or not np.diff(readings.value)[steps[1:]].any():
        raise InputError(
            f"To see how wear grows takes {_FEWEST_STEPS} readings besides each unit's first, and "
            "values that change."
        )
    now_doing("Fitting the models")
    belief = weighed(wear_shortlist(readings, covariates, power), readings)
    now_doing("Working out each unit's outlook" if costs is None else "Finding the best policy")
    life = remaining_life(belief, readings, limit)
    units, policy = together(
        lambda: _outlook(readings, life),
        lambda: None if costs is None else _best_policy(belief, readings, limit, costs),
    )
    if policy is not None and policy.optimum.ok:
        units = _with_actions(units, life, policy, falling=readings.falling)
    return WearFindings(title, readings, limit, belief, policy, _by_urgency(units, readings))


def _new_value(model: Wear, readings: Readings) -> float:
    """The typical value at age 0, from the first readings that are nearest to it."""
    ages = readings.time[readings.is_first]
    terms = {name: each[readings.is_first] for name, each in terms_of(model, readings).items()}
    risen = np.asarray(model.speed * model.clock(ages, terms))
    values = readings.value[readings.is_first] + (risen if model.falling else -risen)
    return float(np.median(values[ages == ages.min()]))


def _best_policy(
    belief: ModelAverage, readings: Readings, limit: float, costs: WearCosts
) -> WearPolicy:
    """Under the weightiest model, since each further one would double the wait."""
    posterior = belief.parts[0]
    model = cast(Wear, posterior.typical_model())
    new_value = _new_value(model, readings)
    optimum = optimize(InspectAndReplace(*costs, limit - new_value), posterior)
    life = float(model.inverse(abs(limit - new_value)))
    by_threshold = float(model.inverse(abs(optimum.decision["threshold"])))
    is_by_age = _ONE_READING * by_threshold < optimum.decision["interval"]
    return WearPolicy(optimum, new_value, costs.failure / life, bool(is_by_age), costs)


def _outlook(readings: Readings, life: RemainingLife) -> pl.DataFrame:
    """With no costs, a unit is due when its chance of having failed reaches the first of these."""
    soonest, median, latest = np.asarray(life.quantile(CHANCES)).T
    columns = {
        "system": readings.systems,
        "age": readings.time[readings.is_last],
        "value": readings.value[readings.is_last],
        "life_lower": soonest,
        "life_median": median,
        "life_upper": latest,
        "action": np.where(latest == 0, "failed", "read"),
        "due": soonest,
    }
    return pl.DataFrame(columns)


def _with_actions(
    units: pl.DataFrame, life: RemainingLife, policy: WearPolicy, *, falling: bool
) -> pl.DataFrame:
    """A unit is due after one interval, or sooner if running on would cost more than it saves."""
    if np.isinf(policy.interval):
        never = pl.col("action").replace("read", "run")
        return units.with_columns(action=never, due=pl.col("life_median"))
    times = policy.interval * _TIMES
    failed: Float[np.ndarray, "systems times"] = np.asarray(life.cdf(times))
    served = np.cumsum(1 - failed, axis=1) * times[1]
    extra_if_failed = policy.costs.failure - policy.costs.replace
    net = extra_if_failed * failed - float(policy.optimum.cost) * served
    values = units["value"].to_numpy()
    is_worn = (values <= policy.threshold) if falling else (values >= policy.threshold)
    has_failed = (units["action"] == "failed").to_numpy()
    action = np.select([has_failed, is_worn | policy.is_by_age], ["failed", "replace"], "read")
    return units.with_columns(action=action, due=times[net.argmin(axis=1)])


def _by_urgency(units: pl.DataFrame, readings: Readings) -> pl.DataFrame:
    """With dates, the units gain those on which each is due, and is as likely as not to be worn."""
    is_running = pl.col("action") != "failed"
    if readings.dates is None:
        return units.sort(is_running, "due", "life_median", maintain_order=True)
    seconds = SECONDS[str(readings.unit).lower().removesuffix("s")]
    last_read = readings.dates[readings.is_last]

    def dates_after(column: str) -> np.ndarray:
        waits = np.nan_to_num(units[column].to_numpy() * seconds, posinf=np.nan).astype("m8[s]")
        return (last_read + waits).astype("M8[D]")

    dated = units.with_columns(due_date=dates_after("due"), limit_date=dates_after("life_median"))
    return dated.sort(is_running, "due_date", "due", nulls_last=True)
