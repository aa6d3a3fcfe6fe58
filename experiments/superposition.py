"""Choi and Kim's superposition of a Musa-Okumoto and an Erlang(2) process: their example, then simulated data."""

import argparse
from typing import Any

import jax
import numpy as np

import jaxrel
from experiments.common import new_figure, print_table, save_figure
from experiments.superposition_calibration import print_calibration
from experiments.superposition_data import END, PRINTED, STATED_TRUTH, TIMES, gamma_models, paper_events, paper_models
from jaxrel import Erlang2, Events, MusaOkumoto

KEY = jax.random.key(0)
SKIP = 5
STYLES = {"Musa-Okumoto": (":", "o"), "Erlang(2)": ("-", "s"), "Superposition": ("--", ".")}


def posterior(model: Any, events: Events, method: str = "nuts") -> Any:
    return jaxrel.sample(KEY, model, events, chains=10, method=method, progress=False)


def _numbers(values: Any) -> str:
    return ", ".join(f"{float(value):.5g}" for value in values)


def _means(draws: Any) -> str:
    return _numbers(np.mean(draws.samples[name]) for name in draws.names)


def draw_survival(beliefs: dict[str, Any]) -> None:
    figure, gaps = new_figure(1, 1), np.linspace(0, 25, 101)
    for name, belief in beliefs.items():
        survival = jaxrel.next_failure(belief, paper_events()).survival(gaps)
        figure.axes[0].plot(gaps, survival, STYLES[name][0], label=name)
    figure.axes[0].set(title="Figure 5.1: the next failure", xlabel="Time after the watch ends", ylabel="Survival")
    figure.axes[0].legend(frameon=False)
    save_figure(figure, "superposition-survival")


def draw_ordinates(scores: dict[str, Any]) -> None:
    figure, number = new_figure(1, 2), np.arange(len(TIMES)) + 1
    for panel, shown in zip(figure.axes, (slice(None), slice(SKIP, None)), strict=True):
        for name, score in scores.items():
            ordinates = np.exp(score.log_ordinates)
            panel.plot(number[shown], ordinates[shown], STYLES[name][1], fillstyle="none", markersize=4, label=name)
        panel.set(xlabel="Failure", ylabel="Predictive density")
    figure.axes[0].set_title("Figure 5.2: prequential ordinates")
    figure.axes[1].set_title(f"The same, without the first {SKIP}")
    figure.axes[0].legend(frameon=False)
    save_figure(figure, "superposition-ordinates")


def draw_intensity(panel: Any, belief: Any, truth: Any, ages: np.ndarray, label: str) -> None:
    panel.fill_between(ages, *belief.interval(lambda m: m(ages)), alpha=0.2, linewidth=0, label="95% band")
    panel.plot(ages, belief.expect(lambda m: m(ages)), "--", label="Posterior mean")
    panel.plot(ages, truth(ages), "k", linewidth=1, label=label)
    panel.set(xlabel="Age", ylabel="Intensity")
    panel.legend(frameon=False)


def the_papers_example() -> Any:
    """Print Table 5.2 beside ours, draw Figures 5.1 and 5.2, and return the superposition's posterior."""
    models, events = paper_models(), paper_events()
    beliefs = {name: posterior(model, events, "gibbs") for name, model in models.items()}
    scores = {name: jaxrel.prequential(KEY, model, events, skip=SKIP, replicates=4) for name, model in models.items()}
    rows = []
    for name, (means, evidence) in PRINTED.items():
        sums = f"{scores[name].log_ordinates.sum():.2f}", f"{scores[name].total:.2f} ± {scores[name].error:.2f}"
        rows.append([name, ", ".join(map(str, means)), _means(beliefs[name]), evidence, *sums])
    header = ["Model", "Printed means", "Our means", "Printed ln C", "Our ln C", f"Without the first {SKIP}"]
    print_table("Table 5.2, on the paper's 70 times", header, rows)

    samplers = {"gibbs": beliefs["Superposition"], "nuts": posterior(models["Superposition"], events)}
    rows = [[method, _means(draws), draws.message] for method, draws in samplers.items()]
    print_table("The superposition under both samplers", ["Sampler", "Means", "Diagnosis"], rows)
    gaps = np.diff(TIMES, prepend=0.0)
    print(f"\nThe gaps have mean {gaps.mean():.2f} and SD {gaps.std():.2f}.", end=" ")
    print(f"The stated true values expect {STATED_TRUTH.cumulative(END):.1f} failures, not {len(TIMES)}.")
    draw_survival(beliefs)
    draw_ordinates(scores)
    return beliefs["Superposition"]


def simulated_data() -> tuple[Any, Any]:
    """Print the choice of subset and the recovery of parameters. Return the superposition's posterior and truth."""
    values, models = (8.0, 1.0, 0.05), gamma_models(10.0, 10.0, 1.0)
    truth = MusaOkumoto(*values[:2]) + Erlang2(values[2])
    events, names = jaxrel.simulate(KEY, truth, n_failures=90), {type(model): name for name, model in models.items()}
    ranking = jaxrel.rank_subsets(KEY, models["Superposition"], events, replicates=2, progress=False)
    rows = [[names[type(model)], f"{total:.1f}"] for model, total in zip(ranking.models, ranking.totals, strict=True)]
    print_table("Subsets, the best first, on 90 failures simulated from a superposition", ["Model", "ln C"], rows)

    beliefs = [posterior(models["Superposition"], events, method) for method in ("nuts", "gibbs")]
    rows = []
    for name, value in zip(beliefs[0].names, values, strict=True):
        found = [(np.mean(belief.samples[name]), *belief.intervals()[name]) for belief in beliefs]
        rows.append([name.rpartition(".")[2], value, *("{:.3g} ({:.3g} to {:.3g})".format(*each) for each in found)])
    print_table("Recovery: posterior mean and 95% interval", ["Parameter", "Truth", "NUTS", "Gibbs"], rows)
    return beliefs[0], truth


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100, help="of the samplers' calibration; 0 leaves it out")
    replicates = parser.parse_args().replicates
    figure = new_figure(1, 2)
    draw_intensity(figure.axes[0], the_papers_example(), STATED_TRUTH, np.linspace(0, END, 100), "Stated truth")
    draw_intensity(figure.axes[1], *simulated_data(), np.geomspace(0.1, 1000, 100), "Truth")
    figure.axes[0].set(title="Figure 5.3: the paper's 70 times", ylim=(0, None))
    figure.axes[1].set(title="90 simulated failures", xscale="log", yscale="log")
    save_figure(figure, "superposition-intensity")
    if replicates:
        print_calibration(replicates)


if __name__ == "__main__":
    main()
