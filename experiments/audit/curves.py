"""The eight intensities, in logarithms. Parameters have jaxrel's names, and broadcast over ages."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import expm1, log, log1p, logaddexp
from numpy.typing import NDArray

Array = NDArray[np.float64]


class Curve(NamedTuple):
    log_rate: Callable[..., Array]  # (t, **parameters)
    log_mass: Callable[..., Array]  # (a, b, **parameters): the failures expected between two ages


def _log_gap(x: Array) -> Array:
    """log(1 - exp(-x))"""
    return log(-expm1(-x))


def _shortfall(x: Array) -> Array:
    """x - log(1 + x), by its series where the difference would cancel."""
    return np.where(x < 1e-3, x * x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x / 5))), x - log1p(x))


def _erlang_mass(a: Array, b: Array, rate: Array) -> Array:
    step = rate * (b - a) / (1 + rate * a)
    return rate * a * step + _shortfall(step)


def _power_law_mass(a: Array, b: Array, shape: Array, scale: Array) -> Array:
    return shape * log(b / scale) + _log_gap(shape * log1p((b - a) / a))


def _delayed_mass(a: Array, b: Array, total: Array, rate: Array) -> Array:
    return log(total) + log1p(rate * a) - rate * a + _log_gap(_erlang_mass(a, b, rate))


def _log_linear_mass(a: Array, b: Array, intercept: Array, slope: Array) -> Array:
    size = np.maximum(np.abs(slope), 1e-100)
    return intercept + np.maximum(slope * a, slope * b) + _log_gap(size * (b - a)) - log(size)


def _inflection_rate(t: Array, total: Array, rate: Array, inflection: Array) -> Array:
    log_denominator = 2 * logaddexp(0, log(inflection) - rate * t)
    return log(total * rate) + log1p(inflection) - rate * t - log_denominator


def _inflection_mass(a: Array, b: Array, total: Array, rate: Array, inflection: Array) -> Array:
    ends = logaddexp(0, log(inflection) - rate * a) + logaddexp(0, log(inflection) - rate * b)
    return log(total) + log1p(inflection) - rate * a + _log_gap(rate * (b - a)) - ends


CURVES = {
    "Constant": Curve(lambda t, rate: log(rate) + 0 * t, lambda a, b, rate: log(rate) + log(b - a)),
    "PowerLaw": Curve(
        lambda t, shape, scale: log(shape / scale) + (shape - 1) * log(t / scale),
        _power_law_mass,
    ),
    "LogLinear": Curve(lambda t, intercept, slope: intercept + slope * t, _log_linear_mass),
    "GoelOkumoto": Curve(
        lambda t, total, rate: log(total * rate) - rate * t,
        lambda a, b, total, rate: log(total) - rate * a + _log_gap(rate * (b - a)),
    ),
    "DelayedS": Curve(
        lambda t, total, rate: log(total * rate) + log(rate * t) - rate * t,
        _delayed_mass,
    ),
    "InflectionS": Curve(_inflection_rate, _inflection_mass),
    "MusaOkumoto": Curve(
        lambda t, weight, offset: log(weight) - log(offset + t),
        lambda a, b, weight, offset: log(weight) + log(log1p((b - a) / (offset + a))),
    ),
    "Erlang2": Curve(
        lambda t, rate: log(rate) + log(rate * t) - log1p(rate * t),
        lambda a, b, rate: log(_erlang_mass(a, b, rate)),
    ),
}


def log_total(values: Array) -> Array:
    """The logarithm of the sum of exponentials along the last axis."""
    peak = np.nan_to_num(np.max(values, axis=-1, keepdims=True))
    return peak[..., 0] + log(np.sum(np.exp(values - peak), axis=-1))


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(log(low), log(high))))


def random_parameters(rng: np.random.Generator, family: str, unit: float) -> dict[str, float]:
    """An intensity that does most of its changing around the age `unit`."""
    rate = log_uniform(rng, 0.1, 20) / unit
    total = log_uniform(rng, 0.3, 1000)
    slope = -rate if total < 5 else rate
    return {
        "Constant": {"rate": rate},
        "PowerLaw": {"shape": log_uniform(rng, 0.2, 20), "scale": unit},
        "LogLinear": {"intercept": float(log(log_uniform(rng, 1e-3, 100) / unit)), "slope": slope},
        "GoelOkumoto": {"total": total, "rate": rate},
        "DelayedS": {"total": total, "rate": rate},
        "InflectionS": {"total": total, "rate": rate, "inflection": log_uniform(rng, 0.1, 1e4)},
        "MusaOkumoto": {"weight": total, "offset": unit * log_uniform(rng, 1e-3, 10)},
        "Erlang2": {"rate": rate},
    }[family]
