import numpy as np
import pytest
from scipy import optimize

from jaxrel.compute.driving import driven_by_host
from jaxrel.numerics.differences import coarse_expansion, jacobian, precise_expansion


@pytest.fixture(autouse=True)
def on_the_host():
    with driven_by_host():
        yield


def rosenbrock(points):
    return optimize.rosen(points.T)


@pytest.mark.parametrize(
    ("expansion", "tolerance"), [(precise_expansion, 1e-9), (coarse_expansion, 1e-4)]
)
def test_against_rosenbrocks_derivatives(expansion, tolerance):
    for point in np.random.default_rng(0).uniform(-2, 2, (10, 4)):
        value, gradient, hessian = expansion(rosenbrock, point, -np.inf, np.inf)
        assert value == pytest.approx(optimize.rosen(point))
        assert gradient == pytest.approx(optimize.rosen_der(point), abs=1000 * tolerance)
        assert hessian == pytest.approx(optimize.rosen_hess(point), abs=1000 * tolerance)


@pytest.mark.parametrize("room", [0.3, 1e-3, 1e-7])
def test_steps_shrink_beside_a_singular_bound(room):
    _, gradient, hessian = precise_expansion(
        lambda points: np.log(1 - points[:, 0]), np.array([1 - room]), 0.0, 1.0
    )
    assert (gradient[0], hessian[0, 0]) == pytest.approx((-1 / room, -1 / room**2), rel=1e-3)


@pytest.mark.parametrize("expansion", [precise_expansion, coarse_expansion])
def test_no_step_leaves_the_box(expansion):
    def within(points):
        assert ((points >= 0) & (points <= 1)).all()
        return np.exp(points @ [1.0, 2.0])

    assert expansion(within, np.array([0.0, 1.0]), 0.0, 1.0)[1] == pytest.approx(
        np.exp(2) * np.array([1, 2])
    )


def test_jacobian():
    point = np.array([0.3, -1.2])
    assert jacobian(np.sin, point) == pytest.approx(np.diag(np.cos(point)), abs=1e-10)
