"""Fits of the public data sets.

Every figure is from the catalogue that comes with the data, `data/README.md`. It gives either the
printed source, named here, or marks the figure as recomputed independently of jaxrel.
"""

import math
from decimal import Decimal

import numpy as np
import polars as pl
import pytest

from jaxrel import (
    AgeReduction,
    Events,
    GoelOkumoto,
    LogLinear,
    MusaOkumoto,
    Perfect,
    PowerLaw,
    Process,
    fit,
    fit_each,
)


def printed(text):
    """Equal to a printed figure, to half a unit of its last digit."""
    return pytest.approx(float(text), abs=0.5 * 10.0 ** Decimal(text).as_tuple().exponent)


def check(result, figures):
    assert result.ok, result.message
    found = result.parameters | {"L": result.log_likelihood}
    if "coefficient" in figures:
        found["coefficient"] = result.model.coefficient
    expected = {name: printed(text) for name, text in figures.items()}
    assert {name: float(found[name]) for name in figures} == expected


def kijima(memory):
    return Process(PowerLaw(), repair=AgeReduction(memory=memory))


def of_kijima(*figures):
    return dict(zip(["shape", "scale", "repair.rho", "L"], figures, strict=True))


FITS = [
    (
        "valve_seats",
        "recomputed",
        PowerLaw(),
        {"shape": "1.39958", "scale": "553.643", "L": "-346.49"},
    ),
    ("cylinders", "SMRD", PowerLaw(), {"shape": "4.059", "scale": "1419.233", "L": "-1481.5"}),
    ("halfbeak", "SMRD", PowerLaw(), {"shape": "2.760", "scale": "5.447", "L": "28.465"}),
    ("halfbeak", "SMRD", LogLinear(), {"intercept": "-1.4275", "slope": "0.1493", "L": "33.356"}),
    ("grampus", "SMRD", PowerLaw(), {"shape": "1.1351", "scale": "0.4613", "L": "14.586"}),
    ("grampus", "SMRD", LogLinear(), {"intercept": "1.1593", "slope": "0.0115"}),
    (
        "proschan_aircon",
        "recomputed",
        PowerLaw(),
        {"shape": "1.20495", "scale": "152.452", "L": "-1174.72"},
    ),
    ("crow_three_systems", "Crow", PowerLaw(), {"shape": "0.615", "coefficient": "0.461"}),
    ("mil_hdbk_189", "MIL-HDBK-189", PowerLaw(), {"shape": "0.716", "coefficient": "0.454"}),
    ("nist_growth", "recomputed", PowerLaw(), {"shape": "0.537229"}),
    (
        "ntds",
        "Goel-and-Okumoto",
        GoelOkumoto(),
        {"total": "33.99", "rate": "0.00579", "L": "-82.69015"},
    ),
    ("ntds", "recomputed", MusaOkumoto(), {"L": "-83.08738"}),
    (
        "musa_sys1",
        "recomputed",
        GoelOkumoto(),
        {"total": "141.933", "rate": "3.48084e-5", "L": "-975.364"},
    ),
    ("musa_sys1", "recomputed", MusaOkumoto(), {"L": "-968.951"}),
    (
        "tohma_grouped",
        "Rsrat",
        GoelOkumoto(),
        {"total": "497.29", "rate": "0.0308", "L": "-359.8777"},
    ),
    (
        "offroad_engines",
        "recomputed",
        PowerLaw(),
        {"shape": "2.15133", "scale": "16777.7", "L": "-2124.6"},
    ),
    ("halfbeak", "recomputed", kijima(1), of_kijima("3.11574", "3.64887", "0.591027", "29.6357")),
    (
        "amc_ambassador",
        "recomputed",
        kijima(1),
        of_kijima("3.10186", "165.793", "0.898122", "-91.9959"),
    ),
    (
        "amc_ambassador",
        "recomputed",
        kijima(math.inf),
        of_kijima("3.58288", "263.532", "0.245793", "-92.6778"),
    ),
    (
        "offroad_engines",
        "recomputed",
        Process(PowerLaw(), repair=AgeReduction(), pm=AgeReduction()),
        of_kijima("2.64968", "16240.2", "0.476248", "-2112.41") | {"pm.rho": "0.830216"},
    ),
]


@pytest.mark.parametrize(
    ("name", "source", "model", "figures"),
    FITS,
    ids=[f"{n}-{s}-{type(m).__name__}" for n, s, m, _ in FITS],
)
def test_estimates(public, name, source, model, figures):
    check(fit(model, public(name)), figures)


def test_pump(pump):
    # Kim and Ahn's Table 3 over the whole watch, recomputed with SciPy.
    check(fit(PowerLaw(), pump), {"shape": "2.066783", "scale": "4.538615", "L": "-9.538472"})


@pytest.mark.parametrize(
    ("name", "shape", "scale"), [("cylinders", 0.2787, 27.772), ("halfbeak", 0.3276, 1.0254)]
)
def test_standard_errors_of_smrd(public, name, shape, scale):
    errors = fit(PowerLaw(), public(name)).stderr
    assert (errors.shape, errors.scale) == (printed(str(shape)), printed(str(scale)))


@pytest.mark.parametrize(
    ("batch", "shape", "scale"), [(1, "1.46", "514.63"), (2, "0.903", "299.943")]
)
def test_braking_grids_of_smrd(shared, batch, shape, scale):
    table = pl.read_csv(shared / "data" / "braking_grids.csv").filter(pl.col("batch") == batch)
    check(fit(PowerLaw(), Events.from_table(table)), {"shape": shape, "scale": scale})


def test_moller_shapes_for_single_aircraft(public):
    events = public("proschan_aircon")
    result = fit_each(PowerLaw(), events)
    unbiased = result.model.shape * (result.n_failures - 1) / result.n_failures
    shapes = dict(zip(events.systems, unbiased, strict=True))
    assert [shapes[name] for name in "3678"] == [
        printed(text) for text in ("0.8697", "1.456", "0.9512", "1.043")
    ]


def test_mtbf_of_mil_hdbk_189(public):
    assert 1 / fit(PowerLaw(), public("mil_hdbk_189")).model(300.0) == printed("15.5")


def test_unbiased_shape_and_mtbf_of_the_nist_handbook(public):
    events = public("nist_growth")
    shape = float(fit(PowerLaw(), events).model.shape)
    unbiased = shape * (events.n_failures - 1) / events.n_failures
    assert unbiased == printed("0.483506")
    assert 1 / fit(PowerLaw(shape=unbiased), events).model(1500.0) == printed("310.234")


@pytest.mark.parametrize(
    ("model", "figures"),
    [
        (PowerLaw(), {"L": "-319.60"}),
        (Process(PowerLaw(), repair=Perfect()), {"L": "-321.29"}),
        (kijima(1), of_kijima("0.5333", "3.717", "0.9759", "-316.11")),
        (kijima(math.inf), of_kijima("0.59", "6.48", "0.71", "-317.48")),
    ],
    ids=["power law", "renewal", "Kijima I", "Kijima II"],
)
def test_offshore_compressor_of_wgrp(shared, model, figures):
    table = pl.read_csv(shared / "data" / "offshore_compressor.csv").filter(
        pl.col("event") == "failure"
    )
    check(fit(model, Events.from_times(np.array(table["time"][1:]) - 220.0)), figures)


def test_treatment_effect_in_cgd(public):
    result = fit(Process(PowerLaw(), covariates=["treat"]), public("cgd"))
    check(
        result,
        {
            "shape": "1.25885",
            "scale": "323.357",
            "coefficients[treat=rIFN-g]": "-1.06253",
            "L": "-535.977",
        },
    )
