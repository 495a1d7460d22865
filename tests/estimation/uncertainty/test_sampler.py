"""The sampler's parts, against closed forms."""

import jax
import numpy as np
import pytest
import toy
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from hakesim.estimation.assessment import restore
from hakesim.estimation.compiled.functions import compiled_over_points
from hakesim.estimation.uncertainty.bounds import Bounds
from hakesim.estimation.uncertainty.collapse_edge import collapses
from hakesim.estimation.uncertainty.density import Anchored, log_rescaling
from hakesim.estimation.uncertainty.hamiltonian import Sampler, whitening
from hakesim.estimation.uncertainty.target import Target


def test_chains_find_a_skewed_density_that_ends_at_a_wall():
    def density(x):
        """The logarithm of a gamma, and a normal that is impossible below -1."""
        value = 3 * x[:, 0] - np.exp(x[:, 0]) - x[:, 1] ** 2 / 2
        return np.where(x[:, 1] > -1, value, np.nan), np.c_[3 - np.exp(x[:, 0]), -x[:, 1]]

    sampler = Sampler(density, 64, np.random.default_rng(1))
    tuning, size = sampler.run(np.zeros((64, 2)), 0.1, 60, tunes=True)
    record, _ = sampler.run(tuning.position[-1], size, 60, thinning=4)
    draws = record.position.reshape(-1, 2)
    assert stats.kstest(draws[:, 0], stats.loggamma(3).cdf).statistic < 0.03
    assert stats.kstest(draws[:, 1], stats.truncnorm(-1, np.inf).cdf).statistic < 0.03
    assert record.divergences.sum() > 0


def test_whitening_recovers_a_covariance_better_than_the_draws_alone():
    rng = np.random.default_rng(2)
    root = np.eye(20) + 0.1 * rng.normal(size=(20, 20))
    covariance, draws = root.T @ root, rng.normal(size=(300, 20)) @ root
    found = whitening(draws, -draws @ np.linalg.inv(covariance))
    errors = [abs(each - covariance).max() for each in (found.T @ found, np.cov(draws.T))]
    assert errors[0] < errors[1] / 3


@given(st.floats(-15, 15))
def test_bounds_invert_and_have_their_slopes(value):
    bounds = Bounds.of(np.array([1, 2, -np.inf, -np.inf]), np.array([4, np.inf, 3, np.inf]))
    free = np.full(4, value)
    np.testing.assert_allclose(bounds.free(bounds.within(free)), free, atol=1e-7)
    slopes = abs(bounds.within(free + 1e-3) - bounds.within(free - 1e-3)) / 2e-3
    np.testing.assert_allclose(np.exp(bounds.log_slope(free)), slopes, rtol=1e-4)


@pytest.mark.parametrize("first_age", [0, 2])
def test_anchored_residuals_give_the_same_density_and_history(toy_fit, first_age):
    changes = {"model.first_age": first_age, f"{toy.COD}.mortality.ages": [2, 4]}
    assessment, _ = toy.evaluate(toy.scenario(toy.ESTIMATED | changes))
    best = restore(toy_fit).point
    anchored = Anchored.at(assessment, best)
    assert anchored.is_anchored.sum() == 11
    run = jax.jit(
        lambda x: (anchored.run(x)[0], anchored.run(x)[2].numbers, anchored.log_density(x))
    )
    np.testing.assert_allclose(run(best)[0], best, atol=1e-12)
    moved = best + 0.1 * np.random.default_rng(1).uniform(size=len(best))
    working, numbers, density = map(np.asarray, run(moved))
    ordinary = assessment.evaluate(working[None])
    assert abs(working - moved).max() > 0.005
    np.testing.assert_allclose(numbers, ordinary.history.numbers[0], rtol=1e-11)
    assert density == pytest.approx(log_rescaling(assessment, working) - ordinary.nll[0])
    slopes = np.array([run(moved + step)[0] - working for step in 1e-7 * np.eye(len(best))]) / 1e-7
    assert np.linalg.det(slopes) == pytest.approx(1, abs=1e-5)


def test_the_map_along_the_edge_inverts_and_has_its_jacobian(toy_fit):
    fitted, rng = restore(toy_fit), np.random.default_rng(4)
    count = len(fitted.point)
    target = Target.near(fitted.assessment, fitted.point).along_edges(rng.normal(size=(300, count)))
    assert target.edges.is_used.all()
    standard, ratios = 2 * rng.normal(size=(5, count)), []
    np.testing.assert_allclose(target.standard(target.free(standard)[0]), standard, atol=1e-7)
    for at in standard:
        free, log_jacobian = target.free(at)
        slopes = (target.free(at + 1e-7 * np.eye(count))[0] - free) / 1e-7
        ratios.append(np.linalg.slogdet(slopes)[1] - log_jacobian)
    assert np.ptp(ratios) < 1e-4
    # Just above the edge the stock yields its catches, and just below it does not.
    edge = target.edges.free(target.bounds, target.centre * ~target.edges.is_level[0])[0]
    points = target.bounds.within(edge + np.c_[[0.03, -0.03]] * target.edges.is_level[0])
    collapsed = compiled_over_points(collapses, target.posterior, (count,))(points)
    assert collapsed.ravel().tolist() == [False, True]
