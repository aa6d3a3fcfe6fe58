import io

import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxrel as jr

MODEL, POLICY = jr.PowerLaw(2.0, 4.0), jr.PeriodicReplacement(1.0, 4.0)


@pytest.fixture
def ax():
    figure = Figure()
    yield figure.add_subplot()
    figure.savefig(io.BytesIO())


def test_a_name_is_never_read_as_mathematics(ax):
    assert (
        jr.plot_events(jr.Events.from_table({"system": [r"$\bad{$"], "time": [3.0]}), ax=ax) is ax
    )
    assert ax.get_yticklabels()[0].get_text() == r"\$\bad{\$"


def test_the_fitted_curve_starts_where_the_watch_does(ax, pump):
    ages, mean = jr.plot_mcf(pump, MODEL, ax=ax).lines[1].get_data()
    assert mean[-1] == pytest.approx((ages[-1] ** 2 - 4.31485**2) / 16, rel=1e-4)


def test_duane(ax):
    assert jr.plot_duane(jr.Events.from_times([2, 6]), ax=ax).lines[0].get_ydata().tolist() == [
        2,
        3,
    ]


def test_intensity(ax):
    ages, rates = jr.plot_intensity(MODEL, 10.0, ax=ax).lines[0].get_data()
    np.testing.assert_allclose(rates, ages / 8)


def test_residuals(ax):
    gaps, hazard = jr.plot_residuals(MODEL, jr.Events.from_times([4, 8]), ax=ax).lines[1].get_data()
    np.testing.assert_allclose([gaps, hazard], [[1, 3], [0.5, 1.5]])


def test_cost(ax):
    intervals, costs = jr.plot_cost(POLICY, MODEL, ax=ax).lines[0].get_data()
    np.testing.assert_allclose(costs, 4 / intervals + intervals / 16)
    assert ax.lines[1].get_xdata() == pytest.approx(8)


def test_a_heat_map_needs_two_axes(ax):
    grid = jr.sweep(lambda a, b: a * b, a=[2.0, 1.0], b=[1.0, 3.0, 5.0])
    assert jr.plot_sweep(grid, ax=ax).collections[0].get_array().tolist() == [[1, 3, 5], [2, 6, 10]]
    with pytest.raises(ValueError, match="two axes"):
        jr.plot_sweep(jr.sweep(lambda a: a, a=[1.0]), ax=ax)


def test_results_print_as_text_in_a_terminal_and_a_notebook():
    events = jr.Events.from_table({"system": ["<b>\x1b[31m"], "time": [3.0]})
    assert "\x1b" not in repr(events) and "<b>" in repr(events)
    assert "<b>" not in events._repr_html_()


def test_the_fitted_curve_bends_within_a_stretch(public):
    events = public("offroad_engines")
    ages, mean = (
        jr.plot_mcf(events, jr.PowerLaw(2.15133, 16777.7), ax=Figure().add_subplot())
        .lines[1]
        .get_data()
    )
    assert np.interp(5000, ages, mean) == pytest.approx((5000 / 16777.7) ** 2.15133, rel=0.03)
