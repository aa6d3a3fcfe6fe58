"""The tables of Jung, "A Bayesian Approach to PM Model with Random Maintenance Quality"."""

import numpy as np
from numpyro.distributions import Uniform

import jaxrel as jr
from experiments.common import new_figure, print_table, save_figure

# The upper limit of the quality: periods, interval and cost.
TABLE_4_1 = {
    1.1: "14, 0.923, 3.590",
    1.3: "7, 1.015, 4.499",
    1.5: "5, 1.093, 5.075",
    1.7: "4, 1.165, 5.501",
    1.9: "3, 1.329, 5.856",
}
# Each cycle's PM interval, the oldest age listed for it, and the printed optimum after it.
TABLE_4_2 = [
    (1.093, 1.41457, "6, 0.690, 6.117"),
    (0.690, 1.36499, "6, 0.762, 5.476"),
    (0.762, 1.45469, "7, 0.570, 6.403"),
]
# A made-up cycle that keeps to the first schedule.
PMS = [1.093, 2.186, 3.279, 4.372]
END = 5.465
FAILURES = [0.61, 0.92, 1.803, 2.586, 3.006, 3.246, 4.269, 4.722, 5.092, 5.452]


def policy(upper: float, once: bool = False) -> jr.PeriodicPM:
    quality = Uniform(1.0, upper)
    return jr.PeriodicPM(
        cost_repair=2.0, cost_pm=1.0, cost_replace=10.0, quality=quality, draw_once=once
    )


def optimum(policy: jr.PeriodicPM, belief: jr.GammaBetaGrid) -> str:
    best = jr.optimize(policy, belief)
    return f"{best.decision['periods']:.0f}, {best.decision['interval']:.6f}, {best.cost:.6f}"


def draw(prior: jr.GammaBetaGrid, posterior: jr.GammaBetaGrid) -> None:
    figure = new_figure(1, 3)
    curves, schedule, shapes = figure.axes
    intervals = np.linspace(0.5, 2.5, 100)
    for periods in (2, 3, 5, 8):
        costs = policy(1.5).cost(prior, interval=intervals, periods=periods)
        curves.plot(intervals, costs, label=f"{periods} periods")
    curves.set_title("Quality uniform on [1, 1.5]")
    curves.set(xlabel="Interval", ylabel="Cost rate", ylim=(4.8, 8))
    uppers = np.linspace(1.05, 2, 100).tolist()
    for name, belief in {"prior": prior, "after the made-up cycle": posterior}.items():
        periods = [jr.optimize(policy(upper), belief).decision["periods"] for upper in uppers]
        schedule.step(uppers, periods, where="mid", label=name)
        shapes.plot(belief.shapes, belief.weights, "o-", label=name)
    printed_periods = [int(row.split(",")[0]) for row in TABLE_4_1.values()]
    schedule.plot(list(TABLE_4_1), printed_periods, "ko", label="printed")
    schedule.set_title("The best number of periods")
    schedule.set(xlabel="Upper limit of the quality", ylabel="Periods")
    shapes.set(title="The belief about the shape", xlabel="Shape", ylabel="Probability")
    for panel in figure.axes:
        panel.legend(frameon=False)
    save_figure(figure, "periodic-pm")


def main() -> None:
    prior = jr.GammaBetaGrid(a=2.1, b=3.0, c=2.0, d=2.0, low=1.0, high=3.0, points=20)
    rows = [
        [upper, printed, optimum(policy(upper), prior), optimum(policy(upper, once=True), prior)]
        for upper, printed in TABLE_4_1.items()
    ]
    header = ["u", "Printed", "Ours", "Ours, one quality for all PMs"]
    print_table("Table 4.1: periods, interval, cost", header, rows)
    print_table(
        "Table 4.2 cannot be reproduced: "
        "it lists ages beyond the PM interval, and does not give the quality used",
        ["Cycle", "PM interval", "Oldest age listed", "Printed"],
        [[cycle, *row] for cycle, row in enumerate(TABLE_4_2, 1)],
    )
    kinds = ["failure"] * len(FAILURES) + ["pm"] * len(PMS) + ["end"]
    events = jr.Events.from_table({"time": [*FAILURES, *PMS, END], "event": kinds})
    posterior = prior.update(events, pm_factor=1.25)
    rows = [[0, optimum(policy(1.5), prior)], [1, optimum(policy(1.5), posterior)]]
    header = ["Cycle", "Periods, interval, cost"]
    print_table("In its place, a made-up cycle with quality 1.25", header, rows)
    draw(prior, posterior)


if __name__ == "__main__":
    main()
