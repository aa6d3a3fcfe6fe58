"""Simulation-based calibration of the samplers on a superposition.

If parameters come from the prior and data from those parameters, the truth's rank among posterior draws is uniform.
"""

import warnings

import jax
import numpy as np
import numpyro.distributions as dist
from scipy import stats

import jaxrel
from experiments.common import print_table
from jaxrel import Erlang2, MusaOkumoto

QUANTITIES = ("weight", "offset", "rate", "log-likelihood")
GAMMA_SHAPE, PRIOR_MEANS = 3.0, np.array([5.0, 5.0, 0.2])
FAILURES = 30
# Every 20th draw is nearly independent of the last. Nineteen of them give twenty ranks, two to a bin.
THINNING, KEPT, BINS = 20, 19, 10


def _quantities(parameters: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The parameters and their log-likelihood. The last would expose a sampler that ignored the data."""
    weight, offset, rate = parameters.T[:, :, None]
    intensity = weight / (offset + times) + rate**2 * times / (1 + rate * times)
    cumulative = weight * np.log1p(times / offset) + rate * times - np.log1p(rate * times)
    return np.column_stack([parameters, np.log(intensity).sum(axis=1) - cumulative[:, -1]])


def ranks(method: str, replicates: int, seed: int = 0) -> np.ndarray:
    """The truth's rank, by replicate and quantity."""
    rng, found = np.random.default_rng(seed), []
    weight, offset, rate = (dist.Gamma(GAMMA_SHAPE, float(GAMMA_SHAPE / mean)) for mean in PRIOR_MEANS)
    model = MusaOkumoto(weight, offset) + Erlang2(rate)
    for data_key, key in jax.random.split(jax.random.key(seed), (replicates, 2)):
        truth = rng.gamma(GAMMA_SHAPE, PRIOR_MEANS / GAMMA_SHAPE)
        events = jaxrel.simulate(data_key, MusaOkumoto(*truth[:2]) + Erlang2(truth[2]), n_failures=FAILURES)
        # One short chain seldom has the effective size that `ok` asks for, and here that does not matter.
        with warnings.catch_warnings(action="ignore", category=jaxrel.JaxrelWarning):
            options = {"chains": 1, "draws": THINNING * KEPT, "warmup": 200, "progress": False}
            draws = jaxrel.sample(key, model, events, method=method, **options)
        kept = np.column_stack([np.asarray(draws.samples[name])[0, ::THINNING] for name in draws.names])
        values = _quantities(np.vstack([truth, kept]), np.asarray(events.time)[:FAILURES])
        found.append(np.sum(values[1:] < values[0], axis=0))
    return np.array(found)


def print_calibration(replicates: int) -> None:
    rows = []
    for method in ("nuts", "gibbs"):
        for quantity, column in zip(QUANTITIES, ranks(method, replicates).T, strict=True):
            counts = np.bincount(column * BINS // (KEPT + 1), minlength=BINS)
            rows.append([method, quantity, " ".join(map(str, counts)), f"{stats.chisquare(counts).pvalue:.2f}"])
    title = f"Simulation-based calibration, {replicates} simulated logs of {FAILURES} failures"
    print_table(title, ["Sampler", "Quantity", "Ranks, low to high", "Chi-square p"], rows)
