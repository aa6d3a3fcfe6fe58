"""Simulation-based calibration of the samplers on a superposition.

If parameters come from the prior and data from those parameters, the truth's rank among posterior
draws is uniform.
"""

import warnings

import jax
import numpy as np
import numpyro.distributions as dist
from scipy import stats

import jaxrel
from experiments.common import print_table
from jaxrel import Erlang2, MusaOkumoto

Parameter = float | dist.Distribution  # a value, or its prior

QUANTITIES = ("weight", "offset", "rate", "log-likelihood")
GAMMA_SHAPE = 3.0
PRIOR_MEANS = np.array([5.0, 5.0, 0.2])
FAILURES = 30
THINNING = 20  # draws so far apart are nearly independent
KEPT = 19  # so there are twenty ranks, two to a bin
BINS = 10


def _superposition(weight: Parameter, offset: Parameter, rate: Parameter) -> jaxrel.Intensity:
    return MusaOkumoto(weight, offset) + Erlang2(rate)


def _quantities(parameters: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The parameters, and their log-likelihood to expose a sampler that ignores the data."""
    weight, offset, rate = parameters.T[:, :, None]
    intensity = weight / (offset + times) + rate**2 * times / (1 + rate * times)
    cumulative = weight * np.log1p(times / offset) + rate * times - np.log1p(rate * times)
    return np.column_stack([parameters, np.log(intensity).sum(axis=1) - cumulative[:, -1]])


def ranks(method: str, replicates: int, seed: int = 0) -> np.ndarray:
    """The truth's rank, by replicate and quantity."""
    rng = np.random.default_rng(seed)
    priors = [dist.Gamma(GAMMA_SHAPE, float(GAMMA_SHAPE / mean)) for mean in PRIOR_MEANS]
    model = _superposition(*priors)
    options = {"chains": 1, "draws": THINNING * KEPT, "warmup": 200, "progress": False}
    found = []
    for data_key, key in jax.random.split(jax.random.key(seed), (replicates, 2)):
        truth = rng.gamma(GAMMA_SHAPE, PRIOR_MEANS / GAMMA_SHAPE)
        events = jaxrel.simulate(data_key, _superposition(*truth), n_failures=FAILURES)
        # One short chain seldom has the effective size that `ok` asks for, which is harmless here.
        with warnings.catch_warnings(action="ignore", category=jaxrel.JaxrelWarning):
            draws = jaxrel.sample(key, model, events, method=method, **options)
        chain = np.column_stack([np.asarray(draws.samples[name])[0] for name in draws.names])
        parameters = np.vstack([truth, chain[::THINNING]])
        values = _quantities(parameters, np.asarray(events.time)[:FAILURES])
        found.append(np.sum(values[1:] < values[0], axis=0))
    return np.array(found)


def print_calibration(replicates: int) -> None:
    rows = []
    for method in ("nuts", "gibbs"):
        for quantity, column in zip(QUANTITIES, ranks(method, replicates).T, strict=True):
            counts = np.bincount(column * BINS // (KEPT + 1), minlength=BINS)
            p_value = stats.chisquare(counts).pvalue
            rows.append([method, quantity, " ".join(map(str, counts)), f"{p_value:.2f}"])
    title = f"Simulation-based calibration, {replicates} simulated logs of {FAILURES} failures"
    print_table(title, ["Sampler", "Quantity", "Ranks, low to high", "Chi-square p"], rows)
