"""The optimum of `InspectAndReplace`, beside a search of simulated costs."""

import itertools

import numpy as np

import jaxrel as jr
from experiments.common import markdown_row, print_header
from experiments.reference.wear import Paths, simulated_rate

COSTS = (0.3, 20.0, 100.0)
LIMIT = 10.0
CASES = {
    "Gamma": (jr.GammaWear(1.5, 0.6), Paths(1.5, 0.6)),
    "Wiener": (jr.WienerWear(1.0, 0.7), Paths(1.0, volatility=0.7)),
}
_INTERVAL_FACTORS = (0.6, 0.8, 1.0, 1.25, 1.6)
_THRESHOLD_FACTORS = (0.9, 0.95, 1.0, 1.05, 1.1)


def main() -> None:
    print_header("Wear", "Interval", "Threshold", "Our cost", "Simulated", "Least of 25 simulated")
    for name, (model, paths) in CASES.items():
        best = jr.optimize(jr.InspectAndReplace(*COSTS, limit=LIMIT), model)
        ours = np.array([best.decision["interval"], best.decision["threshold"]])
        rates = {
            factors: simulated_rate(paths, COSTS, LIMIT, ours * factors, splits=8)
            for factors in itertools.product(_INTERVAL_FACTORS, _THRESHOLD_FACTORS)
        }
        here, least = (
            "{:.4f} ± {:.4f}".format(*each) for each in (rates[1, 1], min(rates.values()))
        )
        print(markdown_row([name, *(f"{x:.3f}" for x in ours), f"{best.cost:.4f}", here, least]))


if __name__ == "__main__":
    main()
