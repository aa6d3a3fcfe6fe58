"""Units in which every parameter is of order 1, whatever units a log uses."""

from jax import Array
from jaxtyping import Float

from jaxrel.compute.driving import xp
from jaxrel.models.history import History
from jaxrel.models.parameters import Scales, Summary
from jaxrel.models.process import Process

_CONSTANT = 1e-12  # a column whose spread is less than this share of its size does not vary


def _summary(values: Float[Array, " rows"], weights: Float[Array, " rows"]) -> Summary:
    total = xp.maximum(xp.sum(weights), xp.finfo(float).tiny)
    mean = xp.sum(weights * values) / total
    variance = xp.sum(weights * (values - mean) ** 2) / total
    largest = xp.max(xp.where(weights > 0, xp.abs(values), 0.0))
    largest = xp.where(largest > 0, largest, 1.0)
    varies = variance > (_CONSTANT * largest) ** 2
    spread = xp.where(varies, xp.sqrt(xp.where(varies, variance, 1.0)), largest)
    return Summary(mean, spread, largest)


def scales_of(process: Process, history: History) -> Scales:
    """The typical sizes in a log, which make the coordinates free of its units."""
    exposure = history.exposure
    dynamics = process.dynamics
    watched = xp.maximum(history.watched_time, history.safe_age)
    failures = xp.maximum(history.n_failures, 0.5)
    oldest = xp.maximum(xp.max(xp.where(exposure.active, exposure.stop, 0.0)), history.safe_age)
    time = oldest if dynamics.minimal_repair else xp.minimum(oldest, 2 * watched / failures)
    columns = {term: _summary(values, exposure.lengths) for term, values in exposure.terms.items()}
    for name in dynamics.link_names:
        if name in history.required_chain.link:
            columns[name] = _summary(history.required_chain.link[name], history.observed)
        else:
            columns[name] = Summary(time / 2, time / 4, oldest)
    return Scales(time, failures * time / watched, columns, oldest)
