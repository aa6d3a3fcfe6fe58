"""One cell of Lim and Lee's Monte Carlo study: simulate histories, fit three models to each, and predict gaps."""

import dataclasses
import warnings
import zlib
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import jaxrel as jr
from jaxrel.tables.log import Kind

_RANGES = ((0.0, 1.0), (0.2, 0.8), (0.4, 0.6))
_SLOPES = (0.3, 0.5, 0.7)
# The true parameters of each case: a step link's lowest and highest probability, or gamma.
LINKS: dict[str, tuple[Any, ...]] = {
    "2-step": _RANGES,
    "3-step": _RANGES,
    "4-step": _RANGES,
    "linear": _SLOPES,
    "logit": (0.5, 0.0, -0.5),
    "convex": _SLOPES,
    "concave": _SLOPES,
}
ORDERS = ("falling", "alternating")
_SMOOTH = {"linear": jr.LinearLink, "logit": jr.LogitLink, "convex": jr.ConvexLink, "concave": jr.ConcaveLink}


class Cell(NamedTuple):
    link: str
    failures: int
    case: int
    order: str = "falling"
    shape: float = 3.0

    @property
    def truth(self) -> Any:
        return LINKS[self.link][self.case]

    def model(self, *, known: bool) -> jr.Process:
        if self.link in _SMOOTH:
            link = _SMOOTH[self.link]("x", self.truth if known else None)
        else:
            steps = int(self.link[0])
            link = jr.StepLink("x", np.arange(1, steps) / steps, np.linspace(*self.truth, steps) if known else None)
        return jr.Process(jr.PowerLaw(self.shape, 1.0) if known else jr.PowerLaw(), repair=jr.BrownProschan(link))

    @property
    def covariates(self) -> np.ndarray:
        u = np.arange(self.failures, 0, -1) / self.failures
        if self.order == "alternating":
            u = np.column_stack([u, u[::-1]]).ravel()[: self.failures]
        # For these three the paper gives only a range. The fourth power was chosen to give its mean chance of renewal.
        return {"logit": 20 * u - 10, "convex": 100 * u**4, "concave": 100 * u**4}.get(self.link, u)


class Outcome(NamedTuple):
    """Arrays with one entry a sample."""

    estimates: dict[str, np.ndarray]  # in the order of the paper's columns
    ok: np.ndarray
    in_sample: np.ndarray  # mean squared errors of the paper's predictor: renewal, constant link, covariate link
    out_of_sample: np.ndarray  # squared errors on a new history: the paper's predictor, the filtered forecast


def run_cell(cell: Cell, samples: int, seed: int) -> Outcome:
    keys = jax.random.split(jax.random.fold_in(jax.random.key(seed), zlib.crc32(repr(cell).encode())))
    x, n = cell.covariates, cell.failures
    log, new_log = (
        jr.simulate(key, cell.model(known=True), samples, n_failures=n, covariates={"x": x[None]}) for key in keys
    )
    simpler = [jr.Process(jr.PowerLaw(), repair=repair) for repair in (jr.Perfect(), jr.BrownProschan())]
    with warnings.catch_warnings(action="ignore", category=jr.JaxrelWarning):  # failed fits are counted instead
        renewal, constant, full = (jr.fit_each(model, log) for model in [*simpler, cell.model(known=False)])

    estimates = {"renewal scale": renewal.model.scale, "renewal shape": renewal.model.shape}
    estimates |= {"scale": full.model.scale, "shape": full.model.shape}
    estimates |= {name.removeprefix("repair.link."): full.parameters[name] for name in full.names[2:]}
    chances = np.asarray(_chances(full.model, x[:-1]))
    if cell.link in _SMOOTH:
        gamma = estimates["gamma"]
        ran_off = full.at_bound[:, 2] & (gamma != 0) & (cell.link != "linear")
        estimates |= {"gamma": np.where(ran_off, np.copysign(np.inf, gamma), gamma)}
        # The paper heads this column "p(BP)". In Table 5 it equals gamma times the mean covariate, with the same CV.
        estimates |= {"mean p": chances.mean(axis=1)}

    # The paper's predictor is the mode times the chance that the repair before the gap was perfect.
    pairs = ((renewal, 1.0), (constant, constant.model.repair.link.p[:, None]), (full, chances))
    predictions = [_mode(f) * np.insert(np.broadcast_to(p, chances.shape), 0, 1.0, axis=1) for f, p in pairs]
    gaps = np.diff(_times(log, n), prepend=0)
    in_sample = np.column_stack([np.mean((gaps - each) ** 2, axis=1) for each in predictions])

    # Each fit predicts one gap of a history that it has not seen. The gap's position goes round the samples.
    rows, seen = np.arange(samples), 1 + np.arange(samples) * (n - 1) // samples
    new_times = _times(new_log, n)
    template = jr.Events.from_table({"time": new_times[0], "x": x})
    filtered = _filtered_means(full.model, dataclasses.replace(template, source=log.source), new_times, seen)
    coming = new_times[rows, seen] - new_times[rows, seen - 1]
    out_of_sample = (np.column_stack([predictions[2][rows, seen], filtered]) - coming[:, None]) ** 2
    return Outcome(estimates, np.asarray(full.ok), in_sample, out_of_sample)


def _times(log: jr.Events, failures: int) -> np.ndarray:
    return log.to_frame().filter(event="failure")["time"].to_numpy().reshape(-1, failures)


def _mode(result: jr.Fit) -> np.ndarray:
    """The Weibull mode as a column. Where it is 0 the paper uses the scale."""
    shape, scale = result.model.shape, result.model.scale
    return (scale * np.where(shape > 1, 1 - 1 / shape, 1.0) ** (1 / shape))[:, None]


@eqx.filter_jit
def _chances(models: jr.Process, x: jax.Array) -> jax.Array:
    return jax.vmap(lambda model: model.repair.link.probability(x))(models)


@eqx.filter_jit
def _filtered_means(models: jr.Process, template: jr.Events, times: jax.Array, seen: jax.Array) -> jax.Array:
    """The expected next gap of each history, given its first `seen` failures."""

    def one(task: tuple[jr.Process, jax.Array, jax.Array]) -> jax.Array:
        model, times, seen = task
        rows = jnp.arange(len(template.time))
        kind = jnp.where(rows < seen, Kind.FAILURE, jnp.where(rows == seen, Kind.END, Kind.PAD))
        log = dataclasses.replace(template, time=times[jnp.minimum(rows, seen - 1)], kind=kind, watched=rows <= seen)
        return jr.next_failure(model, log).mean

    return jax.lax.map(one, (models, times, seen))
