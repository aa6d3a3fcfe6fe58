"""Choi and Kim's superposition of Musa-Okumoto and Erlang(2): their example, and simulated data."""

import argparse

import jax
import numpy as np
from matplotlib.axes import Axes

import jaxrel
from experiments.common import new_figure, print_table, save_figure
from experiments.superposition_calibration import print_calibration
from experiments.superposition_data import (
    END,
    PRINTED,
    STATED_TRUTH,
    TIMES,
    gamma_models,
    paper_events,
    paper_models,
)
from jaxrel import Draws, Erlang2, Events, Intensity, MusaOkumoto
from jaxrel.prediction.prequential import Prequential

KEY = jax.random.key(0)
SKIP = 5
LINES = {"Musa-Okumoto": ":", "Erlang(2)": "-", "Superposition": "--"}
MARKERS = {"Musa-Okumoto": "o", "Erlang(2)": "s", "Superposition": "."}


def posterior(model: Intensity, events: Events, method: str = "nuts") -> Draws:
    return jaxrel.sample(KEY, model, events, chains=10, method=method, progress=False)


def _means(draws: Draws) -> str:
    return ", ".join(f"{float(np.mean(draws.samples[name])):.5g}" for name in draws.names)


def _mean_and_interval(draws: Draws, name: str) -> str:
    low, high = draws.intervals()[name]
    return f"{np.mean(draws.samples[name]):.3g} ({low:.3g} to {high:.3g})"


def draw_survival(beliefs: dict[str, Draws]) -> None:
    figure = new_figure(1, 1)
    (panel,) = figure.axes
    gaps = np.linspace(0, 25, 101)
    for name, belief in beliefs.items():
        survival = jaxrel.next_failure(belief, paper_events()).survival(gaps)
        panel.plot(gaps, survival, LINES[name], label=name)
    panel.set_title("Figure 5.1: the next failure")
    panel.set(xlabel="Time after the watch ends", ylabel="Survival")
    panel.legend(frameon=False)
    save_figure(figure, "superposition-survival")


def draw_ordinates(scores: dict[str, Prequential]) -> None:
    figure = new_figure(1, 2)
    numbers = np.arange(len(TIMES)) + 1
    style = {"fillstyle": "none", "markersize": 4}
    for panel, first in zip(figure.axes, (0, SKIP), strict=True):
        for name, score in scores.items():
            ordinates = np.exp(score.log_ordinates)
            panel.plot(numbers[first:], ordinates[first:], MARKERS[name], label=name, **style)
        panel.set(xlabel="Failure", ylabel="Predictive density")
    figure.axes[0].set_title("Figure 5.2: prequential ordinates")
    figure.axes[1].set_title(f"The same, without the first {SKIP}")
    figure.axes[0].legend(frameon=False)
    save_figure(figure, "superposition-ordinates")


def draw_intensity(
    panel: Axes, belief: Draws, truth: Intensity, ages: np.ndarray, label: str
) -> None:
    low, high = belief.interval(lambda model: model(ages))
    panel.fill_between(ages, low, high, alpha=0.2, linewidth=0, label="95% band")
    panel.plot(ages, belief.expect(lambda model: model(ages)), "--", label="Posterior mean")
    panel.plot(ages, truth(ages), "k", linewidth=1, label=label)
    panel.set(xlabel="Age", ylabel="Intensity")
    panel.legend(frameon=False)


def print_table_5_2(beliefs: dict[str, Draws], scores: dict[str, Prequential]) -> None:
    rows = []
    for name, (means, evidence) in PRINTED.items():
        score = scores[name]
        printed_means = ", ".join(map(str, means))
        of_all = f"{score.log_ordinates.sum():.2f}"
        of_later = f"{score.total:.2f} ± {score.error:.2f}"
        rows.append([name, printed_means, _means(beliefs[name]), evidence, of_all, of_later])
    header = ["Model", "Printed means", "Our means"]
    header += ["Printed ln C", "Our ln C", f"Without the first {SKIP}"]
    print_table("Table 5.2, on the paper's 70 times", header, rows)


def the_papers_example() -> Draws:
    """Print Table 5.2, draw Figures 5.1 and 5.2, and return the superposition's posterior."""
    models = paper_models()
    events = paper_events()
    beliefs = {name: posterior(model, events, "gibbs") for name, model in models.items()}
    scores = {
        name: jaxrel.prequential(KEY, model, events, skip=SKIP, replicates=4)
        for name, model in models.items()
    }
    print_table_5_2(beliefs, scores)

    by_nuts = posterior(models["Superposition"], events)
    samplers = {"gibbs": beliefs["Superposition"], "nuts": by_nuts}
    rows = [[method, _means(draws), draws.message] for method, draws in samplers.items()]
    print_table("The superposition under both samplers", ["Sampler", "Means", "Diagnosis"], rows)
    gaps = np.diff(TIMES, prepend=0.0)
    expected = STATED_TRUTH.cumulative(END)
    print(f"\nThe gaps have mean {gaps.mean():.2f} and SD {gaps.std():.2f}.", end=" ")
    print(f"The stated true values expect {expected:.1f} failures, not {len(TIMES)}.")
    draw_survival(beliefs)
    draw_ordinates(scores)
    return beliefs["Superposition"]


def simulated_data() -> tuple[Draws, Intensity]:
    """Print the choice of subset and the recovery of parameters. Return the posterior and truth."""
    values = (8.0, 1.0, 0.05)
    truth = MusaOkumoto(*values[:2]) + Erlang2(values[2])
    events = jaxrel.simulate(KEY, truth, n_failures=90)
    models = gamma_models(10.0, 10.0, 1.0)
    both = models["Superposition"]
    names = {type(model): name for name, model in models.items()}
    ranking = jaxrel.rank_subsets(KEY, both, events, replicates=2, progress=False)
    ranked = zip(ranking.models, ranking.totals, strict=True)
    rows = [[names[type(model)], f"{total:.1f}"] for model, total in ranked]
    title = "Subsets, the best first, on 90 failures simulated from a superposition"
    print_table(title, ["Model", "ln C"], rows)

    beliefs = [posterior(both, events, method) for method in ("nuts", "gibbs")]
    rows = []
    for name, value in zip(beliefs[0].names, values, strict=True):
        found = [_mean_and_interval(belief, name) for belief in beliefs]
        rows.append([name.rpartition(".")[2], value, *found])
    header = ["Parameter", "Truth", "NUTS", "Gibbs"]
    print_table("Recovery: posterior mean and 95% interval", header, rows)
    return beliefs[0], truth


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--replicates", type=int, default=100, help="of the samplers' calibration; 0 leaves it out"
    )
    replicates = parser.parse_args().replicates
    figure = new_figure(1, 2)
    left, right = figure.axes
    belief = the_papers_example()
    draw_intensity(left, belief, STATED_TRUTH, np.linspace(0, END, 100), "Stated truth")
    belief, truth = simulated_data()
    draw_intensity(right, belief, truth, np.geomspace(0.1, 1000, 100), "Truth")
    left.set(title="Figure 5.3: the paper's 70 times", ylim=(0, None))
    right.set(title="90 simulated failures", xscale="log", yscale="log")
    save_figure(figure, "superposition-intensity")
    if replicates:
        print_calibration(replicates)


if __name__ == "__main__":
    main()
