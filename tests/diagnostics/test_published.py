"""Values printed by others.

They are from R's survival, SMRD, MIL-HDBK-189A (as ReliaWiki quotes it), the NIST handbook and
Møller.
"""

import jax
import pytest

import jaxrel as jr


def test_the_mcf_of_the_valve_seats(public):
    curve = jr.mcf(public("valve_seats"))
    assert (curve.mean[-1], curve.stderr[-1]) == pytest.approx((1.543, 0.312), abs=5e-4)


def test_the_mcf_of_the_braking_grids(public):
    point = jr.mcf(public("braking_grids").groups("batch")[1]).at(650)
    assert (point.mean, point.stderr) == pytest.approx((1.6, 0.24585), abs=5e-6)
    assert (point.lower, point.upper) == pytest.approx((1.18393, 2.1623), abs=5e-5)


@pytest.mark.parametrize(
    ("name", "method", "value", "digits"),
    [
        ("halfbeak", "laplace", 7.5960, 4),
        ("halfbeak", "lewis-robinson", 4.7035, 4),
        ("halfbeak", "mil-hdbk-189", 51.444, 3),
        ("grampus", "laplace", 0.39738, 5),
        ("grampus", "lewis-robinson", 0.40453, 5),
        ("grampus", "mil-hdbk-189", 98.67226, 5),
    ],
)
def test_trends(public, name, method, value, digits):
    result = jr.trend_test(public(name), method)
    assert round(result.statistic, digits) == value
    assert (result.p_value < 0.05) == (name == "halfbeak")


def test_the_military_handbook(public):
    events = public("mil_hdbk_189")
    assert jr.mtbf(events).estimate == pytest.approx(15.5, abs=0.05)
    result = jr.cramer_von_mises(jax.random.key(0), jr.PowerLaw(), events)
    assert result.statistic == pytest.approx(0.091, abs=5e-4)
    assert result.p_value > 0.1


def test_the_nist_handbook(public):
    events = public("nist_growth")
    assert jr.unbiased_shape(events) == pytest.approx(0.483506, abs=5e-7)
    assert jr.mtbf(events, unbiased=True).estimate == pytest.approx(310.234, abs=5e-4)
