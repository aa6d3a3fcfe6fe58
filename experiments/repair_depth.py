"""The example of Kim and Ahn, "A Bayesian Decision Model for a Deteriorating Repairable System"."""

import jax
import numpy as np

import jaxrel as jr
from experiments.common import new_figure, print_table, save_figure

AGE = 12.3
HORIZON = 20.0
COST_FAILURE = 10_000.0
COST_REPLACE = 75_000.0
PRINTED = {"prior": 5.79014, "posterior": 6.66188}
DEPTHS = np.linspace(0, 1, 201)
# The pump's watch and its failures, in days since installation, from the dates of Table 3.
START, END = 1576, 5266
FAILURES = np.array([2758, 3299, 3507, 3568, 3604, 3611, 3801, 3817, 3986, 4493])
YEAR = 365.25


def failures_ahead(model: jr.Intensity) -> jax.Array:
    return model.cumulative(HORIZON) - model.cumulative(AGE)


def policy(exponent: float, cost_failure: float = COST_FAILURE) -> jr.RepairDepth:
    return jr.RepairDepth(AGE, HORIZON, cost_failure, COST_REPLACE, exponent)


def expected_failures(prior: jr.PowerLawConjugate) -> None:
    rows = [["N1, prior", PRINTED["prior"], f"{prior.expect(failures_ahead):.6f}", ""]]
    for name, start, end in [
        ("N2, age 0 to the last failure (the paper's)", 0, FAILURES[-1]),
        ("N2, start of watch to the last failure", START, FAILURES[-1]),
        ("N2, the whole watch", START, END),
    ]:
        posterior = prior.update(jr.Events.from_times(FAILURES / YEAR, start / YEAR, end / YEAR))
        exact = posterior.expect(failures_ahead)
        approximate = jr.TierneyKadane(posterior).expect(failures_ahead)
        printed = PRINTED["posterior"] if start == 0 else ""
        rows.append([name, printed, f"{exact:.6f}", f"{approximate:.6f}"])
    header = ["Quantity", "Printed", "Exact", "Tierney-Kadane"]
    print_table("Failures expected from age 12.3 to 20", header, rows)


def printed_depth(stake: float, exponent: float) -> str:
    """What Tables 1 and 2 say. `stake` is the cost of the failures ahead over a replacement's."""
    if exponent > 1:
        return f"{min(1.0, stake / exponent) ** (1 / (exponent - 1)):.4f}"
    if exponent < stake < 1:
        return "1 and 0"
    return "1.0000" if stake > 1 else "0.0000"


def printed_optimum(belief_name: str, exponent: float) -> list[str]:
    """The paper's depth and loss for the pump, from the expected failures that it prints."""
    stake = COST_FAILURE * PRINTED[belief_name] / COST_REPLACE
    depth = (stake / exponent) ** (1 / (exponent - 1)) if exponent > 1 else 0.0
    loss = COST_REPLACE * (stake * (1 - depth) + depth**exponent)
    return [f"{depth:.6f}", f"{loss:,.1f}"]


def decision_rules(prior: jr.PowerLawConjugate) -> None:
    """Tables 1 and 2, and the loss curves of Figures 4 to 8."""
    failures = float(prior.expect(failures_ahead))
    figure = new_figure(1, 3)
    rows = []
    for panel, exponent in zip(figure.axes, (0.5, 1.0, 2.0), strict=True):
        for stake in (0.0, 0.3, 0.75, 1.5, 2.5):
            case = policy(exponent, stake * COST_REPLACE / failures)
            best = jr.optimize(case, prior)
            depth = best.decision["depth"]
            rows.append([exponent, stake, printed_depth(stake, exponent), f"{depth:.4f}"])
            (line,) = panel.plot(DEPTHS, case.cost(prior, depth=DEPTHS) / COST_REPLACE, label=stake)
            panel.plot(depth, best.cost / COST_REPLACE, "o", color=line.get_color())
        panel.set(title=f"Exponent {exponent:g}", xlabel="Depth", ylabel="Loss / replacement cost")
    figure.axes[0].legend(title="Failure costs / replacement cost", ncols=2, frameon=False)
    header = ["Exponent", "c_b N / c_o", "Printed rule", "Ours"]
    print_table("Tables 1 and 2: the best depth", header, rows)
    save_figure(figure, "repair-depth-rules")


def pump_decisions(beliefs: dict[str, jr.Belief]) -> None:
    """The example of section 4, and Figures 3 and 9 to 13."""
    figure = new_figure(2, 3)
    repair, concave, linear, convex, depth, loss = figure.axes
    rows = []
    for exponent, panel in [(0.5, concave), (1.0, linear), (2.0, convex)]:
        repair.plot(DEPTHS, COST_REPLACE * DEPTHS**exponent, label=f"exponent {exponent:g}")
        panel.set(title=f"Exponent {exponent:g}", xlabel="Depth", ylabel="Expected loss")
        for name, belief in beliefs.items():
            best = jr.optimize(policy(exponent), belief)
            ours = [f"{best.decision['depth']:.6f}", f"{best.cost:,.1f}"]
            rows.append([exponent, name, *printed_optimum(name, exponent), *ours])
            (line,) = panel.plot(DEPTHS, policy(exponent).cost(belief, depth=DEPTHS), label=name)
            panel.plot(best.decision["depth"], best.cost, "o", color=line.get_color())
    exponents = np.linspace(1.02, 10, 120)
    for name, belief in beliefs.items():
        optima = [jr.optimize(policy(exponent), belief) for exponent in exponents.tolist()]
        depth.plot(exponents, [best.decision["depth"] for best in optima], label=name)
        loss.plot(exponents, [best.cost for best in optima], label=name)
    repair.set(title="The cost of a repair", xlabel="Depth", ylabel="Cost")
    depth.set(title="The best depth", xlabel="Exponent", ylabel="Depth")
    loss.set(title="The least loss", xlabel="Exponent", ylabel="Expected loss")
    for panel in figure.axes:
        panel.legend(frameon=False)
    header = ["Exponent", "Belief", "Paper's depth", "Paper's loss", "Our depth", "Our loss"]
    print_table("The pump. Our posterior is exact, and uses the whole watch.", header, rows)
    save_figure(figure, "repair-depth-pump")


def main() -> None:
    # The paper rounds its m to 133.
    prior = jr.PowerLawConjugate.from_moments(0.1, 1.62, 1.62 / 134**0.5)
    expected_failures(prior)
    decision_rules(prior)
    posterior = prior.update(jr.read_events("example:pump", unit="years"))
    pump_decisions({"prior": prior, "posterior": posterior})


if __name__ == "__main__":
    main()
