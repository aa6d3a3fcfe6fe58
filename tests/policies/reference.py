"""The papers' examples, and their formulas in NumPy and SciPy, written apart from the library."""

import functools

import jax
import numpy as np
from scipy import integrate, optimize, stats

import jaxrel

GRID = {"a": 2.1, "b": 3.0, "c": 2.0, "d": 2.0, "low": 1.0, "high": 3.0, "points": 20}
# Kim and Ahn's prior, with their m = 133.
PUMP_PRIOR = {"mean_coefficient": 0.1, "mean_shape": 1.62, "sd_shape": 1.62 / np.sqrt(134)}
# Kim and Ahn's Table 3, in years of 365.25 days since installation.
_DATES = (
    "1977-08-24 1980-11-18 1982-05-13 1982-12-07 1983-02-06 1983-03-14 "
    "1983-03-21 1983-09-27 1983-10-13 1984-03-30 1985-08-19 1987-10-01"
)
_AGES = (np.array(_DATES.split(), "datetime64[D]") - np.datetime64("1973-05-01")).astype(
    float
) / 365.25
PUMP_START, PUMP_FAILURES, PUMP_END = _AGES[0], _AGES[1:-1], _AGES[-1]


def grid_prior(**changes):
    return jaxrel.GammaBetaGrid(**GRID | changes)


def pump_prior():
    return jaxrel.PowerLawConjugate.from_moments(**PUMP_PRIOR)


def grid_cells(c=2.0, d=2.0):
    """The shapes of the gamma-beta prior, and their masses."""
    edges = np.linspace(0, 1, 21)
    return 1 + (edges[1:] + edges[:-1]), np.diff(stats.beta(c, d).cdf(edges))


def grid_cumulative(age):
    shapes, masses = grid_cells()
    return 2.1 / 3 * masses @ age**shapes


def log(**rows):
    """One system's log, from the ages of each kind of event."""
    ordered = sorted(
        ((age, kind) for kind, ages in rows.items() for age in np.atleast_1d(ages)),
        key=lambda r: r[0],
    )
    return jaxrel.Events.from_table(
        {"time": [float(r[0]) for r in ordered], "event": [r[1] for r in ordered]}
    )


def quad(function, low, high):
    return integrate.quad(function, low, high, epsabs=0, epsrel=1e-11, limit=200)[0]


def argmin(function, low, high):
    found = optimize.minimize_scalar(
        function, bounds=(low, high), method="bounded", options={"xatol": 1e-11 * high}
    )
    return found.x, found.fun


def assert_digits(value, printed):
    """`value` rounds to the `printed` string."""
    assert f"{float(value):.{len(printed.partition('.')[2])}f}" == printed


def finite_differences(function, point, step=1e-3):
    """The Jacobian by five-point central differences, with steps relative to each input."""
    columns = []
    for shift in np.diag(step * np.asarray(point)):
        a, b, c, d = (np.asarray(function((point + k * shift).tolist())) for k in (-2, -1, 1, 2))
        columns.append((a - 8 * b + 8 * c - d) / (12 * shift.sum()))
    return np.stack(columns, axis=-1)


@functools.cache
def _compiled(mode, function):
    return jax.jit(mode(function))


def assert_gradients(function, point, modes=(jax.jacrev,)):
    """Autodiff matches finite differences to 1e-6; a derivative of 0, to 1e-8 in elasticity."""
    point = np.asarray(point, float)
    to_elasticity = point / np.abs(np.asarray(function(point.tolist())))[:, None]
    expected = finite_differences(function, point) * to_elasticity
    assert np.isfinite(expected).all()
    for mode in modes:
        np.testing.assert_allclose(
            _compiled(mode, function)(point) * to_elasticity, expected, rtol=1e-6, atol=1e-8
        )
