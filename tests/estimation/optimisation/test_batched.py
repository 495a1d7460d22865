import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize, rosen, rosen_der

from hakesim.estimation.optimisation.batched import minimise_together


@given(st.integers(0, 1000))
def test_each_problem_reaches_scipys_optimum_within_its_bounds_whatever_is_beside_it(seed):
    shifts = np.random.default_rng(seed).uniform(-0.4, 0.4, (4, 3))
    lower, upper = np.array([0.0, -np.inf, 0.9]), np.array([1.1, np.inf, 0.9])

    def objective(points, problems):
        own = points + shifts[problems]
        return np.array([*map(rosen, own)]), np.array([*map(rosen_der, own)])

    points, converged = minimise_together(objective, np.ones((4, 3)), lower, upper)
    assert converged.all()
    for point, shift in zip(points, shifts, strict=True):
        found = minimize(
            lambda x, s=shift: rosen(x + s), np.ones(3), bounds=np.c_[lower, upper], tol=1e-14
        )
        np.testing.assert_allclose(point, found.x, atol=1e-5)
    alone = minimise_together(objective, np.ones((1, 3)), lower, upper)[0]
    np.testing.assert_array_equal(alone[0], points[0])


def test_one_with_no_optimum_or_no_value_has_not_converged():
    def objective(points, problems):
        x, kind = points[:, 0], problems
        values = np.choose(kind, [x**2, np.exp(-x), np.nan * x])
        return values, np.choose(kind, [2 * x, -np.exp(-x), np.nan * x])[:, None]

    ends = np.array([[-np.inf], [np.inf]])
    assert minimise_together(objective, np.ones((3, 1)), *ends)[1].tolist() == [True, False, False]
