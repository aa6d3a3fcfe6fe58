"""The paper's EM, run to convergence from one start, beside the default search of `fit`. The data are simulated."""

import warnings

import jax
import numpy as np

import jaxrel as jr

HEADER = ["Method", "Mean shape", "Mean scale", "Mean p", "Median EM steps", "Below the best by over 0.001"]
_MODEL = jr.Process(jr.PowerLaw(), jr.BrownProschan())
_TRUTH = jr.Process(jr.PowerLaw(3.0, 1.0), jr.BrownProschan(0.5))
_START = jr.Process(jr.PowerLaw(2.0, 1.0), jr.BrownProschan(0.5))


def em_rows(samples: int, seed: int) -> list[list[str]]:
    logs = [jr.simulate(key, _TRUTH, n_failures=20) for key in jax.random.split(jax.random.key(seed), samples)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jr.JaxrelWarning)
        fits = {
            "EM from one start": [jr.fit(_MODEL, log, method="em", start=_START, polish=False) for log in logs],
            "The default search": [jr.fit(_MODEL, log) for log in logs],
        }
    values = {name: np.array([fit.log_likelihood for fit in each]) for name, each in fits.items()}
    best = np.maximum(*values.values())
    rows = []
    for name, each in fits.items():
        means = np.mean([[fit.model.shape, fit.model.scale, fit.model.repair.link.p] for fit in each], axis=0)
        steps = np.median([len(fit.trace) - 1 for fit in each])
        rows.append(
            [name, *(f"{mean:.2f}" for mean in means), f"{steps:.0f}", f"{np.mean(values[name] < best - 1e-3):.1%}"]
        )
    return rows
