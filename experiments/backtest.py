"""Cut logs in two: do the intervals of a plan made from the first part hold the failures of the second?"""

import argparse
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

import jaxrel as jr
from experiments.common import PUBLIC_DATA, print_table
from experiments.reference.fleet import Calendar, Model, simulate_fleet, state_after
from experiments.regret_truths import ImperfectRepair, MinimalRepair, as_table, power

CUT, HORIZON, UNITS = 2.0, 1.5, 20
POLICY = jr.PeriodicReplacement(1.0, 3.0)
# The model that is fitted, the source of the first part, and the same truth for the second.
CASES = {
    "Power law": (jr.PowerLaw(), MinimalRepair([power(2.0)], CUT, UNITS), Model(2.0)),
    "Frailty": (
        jr.Process(jr.PowerLaw(), frailty=jr.GammaFrailty()),
        MinimalRepair([power(2.0)], CUT, UNITS, frailty_variance=0.5),
        Model(2.0, frailty_variance=0.5),
    ),
    "Kijima II": (
        jr.Process(jr.PowerLaw(), jr.AgeReduction()),
        ImperfectRepair(2.5, 0.2, 2, CUT, UNITS),
        Model(2.5, repair="kijima-2", rho=0.2),
    ),
}


def holds(name: str, seed: int) -> bool:
    """Whether the interval holds the failures of a fleet that then follows the plan."""
    model, source, truth = CASES[name]
    log = source.draw(np.random.default_rng([seed, 16]))
    events = jr.Events.from_table(as_table(log))
    plan = jr.plan_fleet(POLICY, jr.laplace(model, events), events, HORIZON, HORIZON)
    start = state_after(truth, [history.failures for history in log], [CUT] * UNITS, seed=seed)
    calendar = Calendar("periodic-replacement", float(plan.interval[0]), np.asarray(plan.due))
    seen = simulate_fleet(
        truth, calendar, start, units=UNITS, periods=1, period=HORIZON, replicates=1, seed=seed
    ).failures
    return bool(plan.periods["failures_lower"][0] <= seen.item() <= plan.periods["failures_upper"][0])


def real_rows(name: str, cuts: list[float], horizon: float) -> Iterator[list[Any]]:
    """The plan is for the units that were then watched for the whole horizon with no PM, and has no planned action."""
    table = pl.read_csv(PUBLIC_DATA / f"{name}.csv", infer_schema_length=None)
    ends = table.group_by("system", maintain_order=True).agg(pl.col("time").max())
    for cut in cuts:
        closing = ends.select("system", pl.col("time").clip(upper_bound=cut), event=pl.lit("end"))
        past = table.filter((pl.col("time") < cut) & (pl.col("event") != "end")).select(closing.columns)
        events = jr.Events.from_table(pl.concat([past, closing], how="vertical_relaxed"))
        later = table.filter(pl.col("time").is_between(cut, cut + horizon, closed="left"))
        serviced = later.filter(event="pm")["system"].implode()
        kept = ends.filter((pl.col("time") >= cut + horizon) & ~pl.col("system").is_in(serviced))["system"]
        never = {"bounds": {"interval": (1.01 * (cut + horizon), 1.02 * (cut + horizon))}}
        fleet = events.select(kept.to_list())
        plan = jr.plan_fleet(POLICY, jr.average_models(events), fleet, horizon, horizon, **never)
        period = plan.periods.row(0, named=True)
        seen = later.filter((pl.col("event") == "failure") & pl.col("system").is_in(kept.implode())).height
        low, high = period["failures_lower"], period["failures_upper"]
        yield [
            name,
            f"{cut:,.0f}",
            f"{horizon:,.0f}",
            len(kept),
            f"{period['failures']:.1f}",
            f"{low:.0f} to {high:.0f}",
            seen,
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", type=int, default=200, help="simulated fleets for each model (default: 200)")
    parser.add_argument("--real", action="store_true", help="the valve seats and the engines instead")
    options = parser.parse_args()
    warnings.simplefilter("ignore", jr.JaxrelWarning)
    if options.real:
        rows = [
            *real_rows("valve_seats", [300.0, 400.0], 180.0),
            *real_rows("offroad_engines", [15_000.0, 20_000.0], 3000.0),
        ]
        print_table("Real logs", ["Log", "Cut at", "Horizon", "Units", "Expected", "95% interval", "Seen"], rows)
        return
    shares = {name: np.mean([holds(name, seed) for seed in range(options.fleets)]) for name in CASES}
    print_table(
        f"{options.fleets} simulated fleets",
        ["Model", "Held"],
        [[name, f"{share:.1%}"] for name, share in shares.items()],
    )


if __name__ == "__main__":
    main()
