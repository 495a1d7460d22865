import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear, rosen, rosen_der, rosen_hess

from hakesim.estimation.optimisation.newton import Problem, minimise


@given(st.integers(0, 2**32))
def test_bounded_least_squares_matches_scipy(seed):
    rng = np.random.default_rng(seed)
    design, target = rng.normal(size=(12, 6)), 3 * rng.normal(size=12)
    lower = np.array([-np.inf, 0, -np.inf, -0.5, 0, -1])
    upper = np.array([np.inf, np.inf, 0, 0.5, 2, 0])

    def value_and_gradient(x):
        residual = design @ x - target
        return residual @ residual / 2, design.T @ residual

    problem = Problem(value_and_gradient, lambda _: design.T @ design, lower, upper)
    found = minimise(problem, np.zeros(6))  # a start on four of the bounds
    expected = lsq_linear(design, target, (lower, upper), method="bvls")
    assert found.is_stationary
    np.testing.assert_allclose(found.point, expected.x, atol=1e-6)
    np.testing.assert_array_equal(found.at_bound, expected.active_mask != 0)


def test_a_held_parameter_stays_put():
    wide = np.full(2, 9.0)
    problem = Problem(lambda x: (rosen(x), rosen_der(x)), rosen_hess, -wide, wide)
    np.testing.assert_allclose(minimise(problem, -wide / 4).point, [1, 1], atol=1e-6)
    np.testing.assert_allclose(minimise(problem.holding(0, 2), -wide / 4).point, [2, 4])
