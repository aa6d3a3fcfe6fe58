"""The numerical example of Choi and Kim (1998).

Their paper is "Bayesian Computation for Superposition of MUSA-OKUMOTO and ERLANG(2) processes".
Here are the 70 failure times and true values of its section 5, and the estimates of its Table 5.2.
"""

import numpyro.distributions as dist

from jaxrel import Erlang2, Events, Intensity, MusaOkumoto

# fmt: off
TIMES = (
    5.08, 10.16, 15.26, 20.34, 25.46, 30.54, 35.65, 40.73, 45.85, 50.96,
    56.03, 61.12, 66.21, 71.29, 76.37, 81.44, 86.52, 91.59, 96.67, 101.75,
    106.83, 111.90, 117.02, 122.15, 127.21, 132.28, 137.35, 142.46, 147.56, 152.68,
    157.75, 162.83, 167.95, 173.02, 178.07, 183.16, 188.22, 193.13, 198.22, 203.30,
    208.41, 213.49, 218.60, 223.69, 228.79, 233.90, 238.96, 244.04, 249.13, 254.23,
    259.31, 264.38, 269.49, 274.57, 279.69, 284.79, 289.87, 294.96, 300.04, 305.15,
    310.23, 315.32, 320.38, 325.50, 330.57, 335.69, 340.81, 345.91, 351.00, 356.08,
)
# fmt: on
END = 360.0
STATED_TRUTH = MusaOkumoto(weight=15.0, offset=200.0) + Erlang2(rate=0.05)

# Posterior means, then ln C. The table also gives Erlang(2) a weight and an offset, which it lacks.
PRINTED = {
    "Musa-Okumoto": ((11.3992, 200.1673), -66.4567),
    "Erlang(2)": ((0.05412,), -65.7852),
    "Superposition": ((13.8934, 190.5672, 0.04652), -63.2391),
}


def paper_events() -> Events:
    return Events.from_times(TIMES, end=END)


def gamma_models(*means: float) -> dict[str, Intensity]:
    """The three models, under Gamma(1) priors with these means on `weight`, `offset` and `rate`."""
    weight, offset, rate = (dist.Gamma(1.0, 1 / mean) for mean in means)
    early = MusaOkumoto(weight, offset)
    late = Erlang2(rate)
    return {"Musa-Okumoto": early, "Erlang(2)": late, "Superposition": early + late}


def paper_models() -> dict[str, Intensity]:
    """The three models, with the paper's prior on `weight` standing in for its improper ones."""
    return gamma_models(1e4, 1e4, 1e4)
