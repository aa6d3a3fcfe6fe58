"""The tables of Jung and Han, and the cost curves.

Their paper is "A Bayesian Approach to Optimal Replacement Policy for a Repairable System with
Warranty Period".
"""

import numpy as np

import jaxrel as jr
from experiments.common import new_figure, print_table, save_figure

KINDS = ("free", "pro_rata")
# Warranty length and replacement cost: the period and the cost, for each kind.
TABLE_1 = {
    (0.3, 3): ("2.221, 2.08598", "2.407, 2.28655"),
    (0.3, 5): ("2.842, 2.77808", "3.070, 3.04751"),
    (0.3, 10): ("3.912, 4.11413", "4.211, 4.51805"),
    (0.3, 15): ("4.687, 5.18752", "5.037, 5.70043"),
    (0.3, 20): ("5.316, 6.12075", "5.707, 6.72888"),
    (0.5, 3): ("2.042, 2.03546", "2.170, 2.16907"),
    (0.5, 5): ("2.671, 2.72018", "2.827, 2.89954"),
    (0.5, 10): ("3.753, 4.04168", "3.957, 4.31056"),
    (0.5, 15): ("4.535, 5.10359", "4.774, 5.44508"),
    (0.5, 20): ("5.169, 6.02706", "5.436, 6.43202"),
    (0.7, 3): ("1.905, 1.95522", "2.014, 2.06309"),
    (0.7, 5): ("2.555, 2.62103", "2.689, 2.76567"),
    (0.7, 10): ("3.671, 3.90495", "3.846, 4.12164"),
    (0.7, 15): ("4.476, 4.93639", "4.680, 5.21158"),
    (0.7, 20): ("5.129, 5.83336", "5.357, 6.15969"),
}
# The paper's simulated failure ages.
FIRST = [0.72126, 0.81027, 0.82646, 0.94030, 0.95923, 0.99640, 1.16608, 2.02939, 2.45501]
SECOND = [0.65234, 0.66810, 0.94490, 0.94637, 1.10077, 1.16993, 1.53093, 1.90703]
THIRD = [0.80873, 1.07749, 1.18030, 1.24215, 1.24850, 1.39663, 1.63564]
# Each cycle's failures, its end, and the printed optimum after it.
TABLE_2 = [
    (FIRST, 2.542, "1.786, 2.38613"),
    (SECOND, 2.286, "1.630, 2.46122"),
    (THIRD, 2.130, "1.440, 2.54425"),
]
TABLE_3 = [
    (FIRST, 2.670, "2.174, 2.45630"),
    ([*SECOND, 2.50951], 2.674, "2.102, 2.47389"),
    ([*THIRD, 2.46256], 2.602, "1.938, 2.47484"),
]


def policy(kind: str, length: float = 0.5, cost_replace: float = 3.0) -> jr.PostWarranty:
    return jr.PostWarranty(
        length, 0.3, cost_replace, cost_failure_in_warranty=0.2, cost_failure_after=0.2, kind=kind
    )


def optimum(policy: jr.PostWarranty, belief: jr.GammaBetaGrid) -> str:
    best = jr.optimize(policy, belief)
    return f"{best.decision['period']:.5f}, {best.cost:.6f}"


def adaptive(
    title: str, kind: str, cycles: list[tuple[list[float], float, str]], prior: jr.GammaBetaGrid
) -> None:
    belief = prior
    rows = []
    for number, (failures, end, printed) in enumerate(cycles, 1):
        events = jr.Events.from_times(failures, end=end)
        belief = belief.update(events)
        alone = optimum(policy(kind), prior.update(events))
        so_far = optimum(policy(kind), belief)
        rows.append([number, printed, alone, so_far])
    header = ["Cycle", "Printed", "Ours, this cycle alone", "Ours, all cycles so far"]
    print_table(f"{title}: period, cost", header, rows)


def draw(prior: jr.GammaBetaGrid) -> None:
    figure = new_figure(1, 3)
    curves, best_period, least_cost = figure.axes
    periods = np.linspace(0.8, 5, 100)
    lengths = np.linspace(0.2, 0.8, 31)
    printed_lengths = [0.3, 0.5, 0.7]
    for column, kind in enumerate(KINDS):
        name = kind.replace("_", " ")
        colour = f"C{column}"
        curves.plot(periods, policy(kind).cost(prior, period=periods), label=name)
        optima = [jr.optimize(policy(kind, length), prior) for length in lengths.tolist()]
        ours = np.array([(best.decision["period"], best.cost) for best in optima])
        cells = [TABLE_1[length, 3][column] for length in printed_lengths]
        printed = np.array([cell.split(",") for cell in cells], float)
        printed_name = f"{name}, printed"
        for index, panel in enumerate((best_period, least_cost)):
            panel.plot(lengths, ours[:, index], color=colour, label=name)
            panel.plot(printed_lengths, printed[:, index], "o", color=colour, label=printed_name)
    curves.set_title("Warranty 0.5, replacement cost 3")
    curves.set(xlabel="Period after the warranty", ylabel="Cost rate")
    best_period.set(title="The best period", xlabel="Warranty length", ylabel="Period")
    least_cost.set(title="The least cost", xlabel="Warranty length", ylabel="Cost rate")
    for panel in figure.axes:
        panel.legend(frameon=False)
    save_figure(figure, "warranty")


def main() -> None:
    prior = jr.GammaBetaGrid(a=2.1, b=3.0, c=2.0, d=2.0, low=1.0, high=3.0, points=20)
    rows = []
    for case, (printed_free, printed_pro_rata) in TABLE_1.items():
        free = optimum(policy("free", *case), prior)
        pro_rata = optimum(policy("pro_rata", *case), prior)
        rows.append([*case, printed_free, free, printed_pro_rata, pro_rata])
    header = ["w", "c_r", "Free, printed", "Free, ours", "Pro rata, printed", "Pro rata, ours"]
    print_table("Table 1: period, cost", header, rows)
    adaptive("Table 2, free", "free", TABLE_2, prior)
    adaptive("Table 3, pro rata", "pro_rata", TABLE_3, prior)
    draw(prior)


if __name__ == "__main__":
    main()
