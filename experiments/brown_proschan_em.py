"""The paper's EM, run to convergence from one start, beside `fit`'s default, on simulated data."""

import warnings

import jax
import numpy as np

import jaxrel as jr

HEADER = [
    "Method",
    "Mean shape",
    "Mean scale",
    "Mean p",
    "Median EM steps",
    "Below the best by over 0.001",
]
_MODEL = jr.Process(jr.PowerLaw(), jr.BrownProschan())
_TRUTH = jr.Process(jr.PowerLaw(3.0, 1.0), jr.BrownProschan(0.5))
_START = jr.Process(jr.PowerLaw(2.0, 1.0), jr.BrownProschan(0.5))


def em_rows(samples: int, seed: int) -> list[list[str]]:
    keys = jax.random.split(jax.random.key(seed), samples)
    logs = [jr.simulate(key, _TRUTH, n_failures=20) for key in keys]
    with warnings.catch_warnings(action="ignore", category=jr.JaxrelWarning):
        by_em = [jr.fit(_MODEL, log, method="em", start=_START, polish=False) for log in logs]
        by_default = [jr.fit(_MODEL, log) for log in logs]
    best = np.maximum(_log_likelihoods(by_em), _log_likelihoods(by_default))
    return [_row("EM from one start", by_em, best), _row("The default search", by_default, best)]


def _log_likelihoods(fits: list[jr.Fit]) -> np.ndarray:
    return np.array([fit.log_likelihood for fit in fits])


def _row(method: str, fits: list[jr.Fit], best: np.ndarray) -> list[str]:
    estimates = [[fit.model.shape, fit.model.scale, fit.model.repair.link.p] for fit in fits]
    means = [f"{mean:.2f}" for mean in np.mean(estimates, axis=0)]
    steps = np.median([len(fit.trace) - 1 for fit in fits])
    below_best = np.mean(_log_likelihoods(fits) < best - 1e-3)
    return [method, *means, f"{steps:.0f}", f"{below_best:.1%}"]
