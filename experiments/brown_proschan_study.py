"""One cell of Lim and Lee's study: simulate histories, fit three models to each, predict gaps."""

import dataclasses
import warnings
import zlib
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import jaxrel as jr
from experiments.brown_proschan_printed import ERRORS
from jaxrel.tables.log import Kind

# A step link's lowest and highest probability, or the gamma of any other link.
Truth = tuple[float, float] | float

_RANGES = ((0.0, 1.0), (0.2, 0.8), (0.4, 0.6))
_SLOPES = (0.3, 0.5, 0.7)
# The true parameters of each case.
LINKS: dict[str, tuple[Truth, ...]] = {
    "2-step": _RANGES,
    "3-step": _RANGES,
    "4-step": _RANGES,
    "linear": _SLOPES,
    "logit": (0.5, 0.0, -0.5),
    "convex": _SLOPES,
    "concave": _SLOPES,
}
ORDERS = ("falling", "alternating")
_SMOOTH = {
    "linear": jr.LinearLink,
    "logit": jr.LogitLink,
    "convex": jr.ConvexLink,
    "concave": jr.ConcaveLink,
}


class Cell(NamedTuple):
    link: str
    failures: int
    case: int
    order: str = "falling"
    shape: float = 3.0

    @property
    def truth(self) -> Truth:
        return LINKS[self.link][self.case]

    @property
    def printed_errors(self) -> tuple[float, float, float]:
        return ERRORS[self.link, self.failures, self.order][self.case]

    def model(self, *, known: bool) -> jr.Process:
        if self.link in _SMOOTH:
            link = _SMOOTH[self.link]("x", self.truth if known else None)
        else:
            steps = int(self.link[0])
            chances = np.linspace(*self.truth, steps) if known else None
            link = jr.StepLink("x", np.arange(1, steps) / steps, chances)
        intensity = jr.PowerLaw(self.shape, 1.0) if known else jr.PowerLaw()
        return jr.Process(intensity, repair=jr.BrownProschan(link))

    @property
    def covariates(self) -> np.ndarray:
        u = np.arange(self.failures, 0, -1) / self.failures
        if self.order == "alternating":
            u = np.column_stack([u, u[::-1]]).ravel()[: self.failures]
        # For the logit, convex and concave links the paper gives only a range.
        if self.link == "logit":
            return 20 * u - 10
        if self.link in ("convex", "concave"):
            return 100 * u**4  # this power gives the paper's mean chance of renewal
        return u


class Outcome(NamedTuple):
    """Arrays with one entry a sample."""

    estimates: dict[str, np.ndarray]  # in the order of the paper's columns
    ok: np.ndarray
    in_sample: np.ndarray  # mean squared errors under renewal, a constant link, the covariate link
    out_of_sample: np.ndarray  # squared errors of the paper's predictor and the filtered forecast


def run_cell(cell: Cell, samples: int, seed: int) -> Outcome:
    cell_key = jax.random.fold_in(jax.random.key(seed), zlib.crc32(repr(cell).encode()))
    x = cell.covariates
    n = cell.failures
    log, new_log = (
        jr.simulate(key, cell.model(known=True), samples, n_failures=n, covariates={"x": x[None]})
        for key in jax.random.split(cell_key)
    )
    # Failed fits are counted, not announced.
    with warnings.catch_warnings(action="ignore", category=jr.JaxrelWarning):
        renewal = jr.fit_each(jr.Process(jr.PowerLaw(), repair=jr.Perfect()), log)
        constant = jr.fit_each(jr.Process(jr.PowerLaw(), repair=jr.BrownProschan()), log)
        full = jr.fit_each(cell.model(known=False), log)
    chances = np.asarray(_chances(full.model, x[:-1]))
    constant_chances = np.broadcast_to(constant.model.repair.link.p[:, None], chances.shape)

    predictions = [
        _predicted_gaps(renewal, np.ones(chances.shape)),
        _predicted_gaps(constant, constant_chances),
        _predicted_gaps(full, chances),
    ]
    gaps = np.diff(_times(log, n), prepend=0)
    in_sample = np.column_stack([np.mean((gaps - each) ** 2, axis=1) for each in predictions])

    # Each fit predicts one gap of a history that it has not seen. The samples cover all positions.
    rows = np.arange(samples)
    seen = 1 + rows * (n - 1) // samples
    new_times = _times(new_log, n)
    template = jr.Events.from_table({"time": new_times[0], "x": x})
    template = dataclasses.replace(template, source=log.source)
    filtered = _filtered_means(full.model, template, new_times, seen)
    forecasts = np.column_stack([predictions[2][rows, seen], filtered])
    coming = new_times[rows, seen] - new_times[rows, seen - 1]
    out_of_sample = (forecasts - coming[:, None]) ** 2

    estimates = _estimates(cell, renewal, full, chances)
    return Outcome(estimates, np.asarray(full.ok), in_sample, out_of_sample)


def _estimates(
    cell: Cell, renewal: jr.Fit, full: jr.Fit, chances: np.ndarray
) -> dict[str, np.ndarray]:
    estimates = {
        "renewal scale": renewal.model.scale,
        "renewal shape": renewal.model.shape,
        "scale": full.model.scale,
        "shape": full.model.shape,
    }
    for name in full.names[2:]:
        estimates[name.removeprefix("repair.link.")] = full.parameters[name]
    if cell.link in _SMOOTH:
        gamma = estimates["gamma"]
        infinite = full.at_bound[:, 2] & (gamma != 0) & (cell.link != "linear")
        estimates["gamma"] = np.where(infinite, np.copysign(np.inf, gamma), gamma)
        # The paper heads this column "p(BP)". In Table 5 it equals gamma times the mean covariate,
        # with the same CV.
        estimates["mean p"] = chances.mean(axis=1)
    return estimates


def _predicted_gaps(result: jr.Fit, chances: np.ndarray) -> np.ndarray:
    """The paper's predictor: the mode times the chance that the repair before a gap was perfect."""
    return _mode(result) * np.insert(chances, 0, 1.0, axis=1)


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
def _filtered_means(
    models: jr.Process, template: jr.Events, times: jax.Array, seen: jax.Array
) -> jax.Array:
    """The expected next gap of each history, given its first `seen` failures."""

    def one(task: tuple[jr.Process, jax.Array, jax.Array]) -> jax.Array:
        model, times, seen = task
        rows = jnp.arange(len(template.time))
        kind = jnp.where(rows < seen, Kind.FAILURE, jnp.where(rows == seen, Kind.END, Kind.PAD))
        time = times[jnp.minimum(rows, seen - 1)]
        log = dataclasses.replace(template, time=time, kind=kind, watched=rows <= seen)
        return jr.next_failure(model, log).mean

    return jax.lax.map(one, (models, times, seen))
