"""Cut logs in two: do the intervals of a plan from the first part hold the failures that follow?"""

import argparse
import warnings
from collections.abc import Iterator

import numpy as np
import polars as pl

import jaxrel as jr
from experiments.common import PUBLIC_DATA, print_table
from experiments.reference.fleet import Calendar, Model, simulate_fleet, state_after
from experiments.regret_truths import ImperfectRepair, MinimalRepair, as_table, power

CUT = 2.0
HORIZON = 1.5
UNITS = 20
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
    counts = simulate_fleet(
        truth, calendar, start, units=UNITS, periods=1, period=HORIZON, replicates=1, seed=seed
    )
    period = plan.periods.row(0, named=True)
    return bool(period["failures_lower"] <= counts.failures.item() <= period["failures_upper"])


def real_rows(name: str, cuts: list[float], horizon: float) -> Iterator[list[object]]:
    """For each cut of a public log, the failures forecast beside those seen.

    The plan has no planned action. It is for the units that were then watched for the whole horizon
    with no PM.
    """
    table = pl.read_csv(PUBLIC_DATA / f"{name}.csv", infer_schema_length=None)
    time, event, system = pl.col("time"), pl.col("event"), pl.col("system")
    ends = table.group_by("system", maintain_order=True).agg(time.max())
    for cut in cuts:
        stop = cut + horizon
        closing = ends.select("system", time.clip(upper_bound=cut), event=pl.lit("end"))
        past = table.filter((time < cut) & (event != "end")).select(closing.columns)
        events = jr.Events.from_table(pl.concat([past, closing], how="vertical_relaxed"))
        later = table.filter(time.is_between(cut, stop, closed="left"))
        serviced = later.filter(event="pm")["system"].implode()
        kept = ends.filter((time >= stop) & ~system.is_in(serviced))["system"]
        seen = later.filter((event == "failure") & system.is_in(kept.implode())).height

        fleet = events.select(kept.to_list())
        belief = jr.average_models(events)
        beyond_horizon = {"interval": (1.01 * stop, 1.02 * stop)}
        plan = jr.plan_fleet(POLICY, belief, fleet, horizon, horizon, bounds=beyond_horizon)
        period = plan.periods.row(0, named=True)
        expected = f"{period['failures']:.1f}"
        interval = f"{period['failures_lower']:.0f} to {period['failures_upper']:.0f}"
        yield [name, f"{cut:,.0f}", f"{horizon:,.0f}", len(kept), expected, interval, seen]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--fleets", type=int, default=200, help="simulated fleets for each model (default: 200)"
    )
    parser.add_argument(
        "--real", action="store_true", help="the valve seats and the engines instead"
    )
    options = parser.parse_args()
    warnings.simplefilter("ignore", jr.JaxrelWarning)
    if options.real:
        rows = [
            *real_rows("valve_seats", [300.0, 400.0], 180.0),
            *real_rows("offroad_engines", [15_000.0, 20_000.0], 3000.0),
        ]
        header = ["Log", "Cut at", "Horizon", "Units", "Expected", "95% interval", "Seen"]
        print_table("Real logs", header, rows)
        return
    rows = []
    for name in CASES:
        share = np.mean([holds(name, seed) for seed in range(options.fleets)])
        rows.append([name, f"{share:.1%}"])
    print_table(f"{options.fleets} simulated fleets", ["Model", "Held"], rows)


if __name__ == "__main__":
    main()
