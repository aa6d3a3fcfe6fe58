"""Plain NumPy and SciPy likelihoods, written from their definitions. No code is jaxrel's.

A log is a list of systems, and a system is a list of rows: (time, event) or
(time, event, {column: value}).
"""

import itertools
import math

import jax
import numpy as np
import pytest
from scipy import optimize, special

from jaxrel import Events


def approx(expected, *args, **options):
    """`pytest.approx`, which cannot take JAX scalars as the expected values."""
    return pytest.approx(
        expected if isinstance(expected, np.ndarray) else jax.tree.map(float, expected),
        *args,
        **options,
    )


def events_of(log):
    rows = [
        {
            "system": f"unit {index:03}",
            "time": float(row[0]),
            "event": row[1],
            **(row[2] if len(row) > 2 else {}),
        }
        for index, system in enumerate(log)
        for row in system
    ]
    names = dict.fromkeys(name for row in rows for name in row)
    return Events.from_table({name: [row.get(name) for row in rows] for name in names})


def system_of(times, end, **columns):
    """Failures at these times, then an end row. Each column has one value a failure."""
    rows = [
        (t, "failure", {name: values[i] for name, values in columns.items()})
        for i, t in enumerate(times)
    ]
    return [*rows, (end, "end", {})]


def weibull(shape, scale):
    """The intensity and the cumulative intensity of a power law."""
    return (lambda t: shape / scale * (t / scale) ** (shape - 1)), (lambda t: (t / scale) ** shape)


def poisson(rate, cumulative, times, end, start=0.0):
    return np.sum(np.log(rate(np.asarray(times)))) - cumulative(end) + cumulative(start)


def reduction(rate, cumulative, log, effect, of_intensity=False, multiplier=lambda columns: 1.0):
    """The log-likelihood under age or intensity reduction.

    `effect(event, columns)` gives an action's (rho, memory), or None for no action.
    """
    total = 0.0
    for system in log:
        pieces, birth, last_action, last_row = [], 0.0, 0.0, 0.0
        for time, event, *rest in system:
            columns, age = (rest or [{}])[0], time - birth
            if of_intensity:
                base = rate(last_action) if last_action else 0.0
                relief, gain = base - sum(pieces), rate(age) - base
                spent = cumulative(age) - cumulative(last_row) - relief * (age - last_row)
                now = rate(age) - relief
            else:
                gain = age - last_action
                spent = cumulative(sum(pieces) + gain) - cumulative(
                    sum(pieces) + (last_row - last_action)
                )
                now = rate(sum(pieces) + gain)
            total -= multiplier(columns) * spent
            if event == "failure":
                total += math.log(multiplier(columns) * now)
            last_row = age
            if event == "replace":
                pieces, birth, last_action, last_row = [], time, 0.0, 0.0
            elif event != "end" and (action := effect(event, columns)):
                rho, memory = action
                pieces = [
                    piece * (1 - rho) if lag < memory else piece
                    for lag, piece in enumerate([gain, *pieces])
                ]
                last_action = age
    return total


def enumerate_repairs(
    rate, cumulative, log, chance, pm_renews=True, multiplier=lambda columns: 1.0
):
    """The Brown-Proschan log-likelihood and each repair's chance of being perfect.

    Both are summed over every history.
    """
    total, smoothed = 0.0, []
    for system in log:
        histories = np.array(
            list(itertools.product([0, 1], repeat=sum(row[1] == "failure" for row in system)))
        )
        weights = np.ones(len(histories))
        for index, history in enumerate(histories):
            birth, before, repairs = 0.0, 0.0, iter(history)
            for time, event, *rest in system:
                columns, age = (rest or [{}])[0], time - birth
                weights[index] *= math.exp(
                    -multiplier(columns) * (cumulative(age) - cumulative(before - birth))
                )
                renewed = event == "replace" or (event == "pm" and pm_renews)
                if event == "failure":
                    renewed, p = next(repairs), chance(columns, age)
                    weights[index] *= multiplier(columns) * rate(age) * (p if renewed else 1 - p)
                    weights[index] *= columns.get("repair") != ("minimal" if renewed else "perfect")
                birth, before = time if renewed else birth, time
        total += math.log(weights.sum())
        smoothed.extend(weights @ histories / weights.sum())
    return total, np.array(smoothed)


def filter_repairs(rate, cumulative, times, end, p):
    """One system's Brown-Proschan log-likelihood, by a forward filter over its last renewal."""
    births, chances, total, before = np.zeros(1), np.zeros(1), 0.0, 0.0
    for time, chance in zip(times, np.broadcast_to(p, len(times)), strict=True):
        chances = (
            chances
            + np.log(rate(time - births))
            - cumulative(time - births)
            + cumulative(before - births)
        )
        evidence = np.logaddexp.reduce(chances)
        with np.errstate(divide="ignore"):
            chances = np.append(chances - evidence + np.log1p(-chance), np.log(chance))
        births, total, before = np.append(births, time), total + evidence, time
    return total + special.logsumexp(
        chances - cumulative(end - births) + cumulative(before - births)
    )


def draw_repairs(seed, shape, p):
    """The failure times of one Brown-Proschan system of scale 1. `p` has a chance for each."""
    random, age, times = np.random.default_rng(seed), 0.0, [0.0]
    for chance in p:
        failed_at = (age**shape + random.exponential()) ** (1 / shape)
        times.append(times[-1] + failed_at - age)
        age = 0.0 if random.random() < chance else failed_at
    return np.array(times[1:])


def maximise(function, start, bounds=None):
    """The point and the value of a maximum, by a search that uses no derivative."""
    options = {"xatol": 1e-8, "fatol": 1e-11, "maxfev": 5000}
    found = optimize.minimize(
        lambda x: -function(x), start, method="Nelder-Mead", bounds=bounds, options=options
    )
    return found.x, -found.fun


def differences(function, point, step=1e-5):
    """Central differences, with the coordinates along the first axis."""
    point = np.asarray(point, float)
    return np.array(
        [
            (function(point + h) - function(point - h)) / (2 * step)
            for h in step * np.eye(len(point))
        ]
    )


def covariance_at(log_likelihood, point, step=1e-4):
    """The inverse of the observed information, by differences relative to each coordinate."""
    point = np.asarray(point, float)
    hessian = differences(
        lambda u: differences(lambda v: log_likelihood(point * v), u, step), point * 0 + 1, step
    )
    return np.linalg.inv(-hessian) * np.outer(point, point)
