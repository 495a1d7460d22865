"""The block algebra against one dense matrix."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.optimize import approx_fprime, minimize
from scipy.spatial.distance import cdist

import hakesim as hs
from hakesim.surveys.geopop.depth import parameters as p
from hakesim.surveys.geopop.depth.design import arrange
from hakesim.surveys.geopop.depth.knots import basis, rough, spread_knots
from hakesim.surveys.geopop.depth.laplace.marginal import Marginal


@pytest.fixture(scope="module", params=[[10, 20, 35, 50, 80], None], ids=["lengths", "whole"])
def small(request):
    stations = hs.benguela_stations(27, [2001, 2002, 2004], latitudes=(-33, -30))
    stations = stations.assign_coords(vessel=("haul", np.resize(["A", "B"], 27)))
    hauls = hs.simulate_hauls(stations, model="depth", classes=request.param, presence=0.8)[0]
    design = arrange(hauls, request.param).with_knots(6)
    point = p.typical(design) + np.random.default_rng(1).normal(0, 0.1, len(p.names(design)))
    return Marginal(design, ~p.unused(design)), point


def dense_design(model):
    """The predictors (haul × class) by all the effects."""
    shared, own = [], []
    for places in model.places:
        terms = [np.kron(*pair) for pair in zip(places, model.sizes, strict=True)]
        shared.append(np.hstack(terms[: model.shared_terms]))
        own.append(np.hstack(terms[model.shared_terms :]))
    of_hauls = np.kron(np.eye(len(model.design.catch)), model.haul_sizes)
    return np.hstack([np.vstack(shared), block_diag(*own), of_hauls])


def test_the_likelihood_and_variances_are_those_of_a_dense_laplace(small):
    marginal, point = small
    state = marginal.mode(point)
    model, catch = state.model, marginal.design.catch
    assert (np.diff(marginal.design.survey) >= 0).all()
    matrix = dense_design(model)

    def loss(effects):
        return [each.ravel() for each in model.loss((matrix @ effects).reshape(catch.shape))]

    def hessian(effects):
        return matrix.T * loss(effects)[2] @ matrix + np.eye(len(effects))

    best = minimize(
        lambda effects: loss(effects)[0].sum() + effects @ effects / 2,
        np.zeros(matrix.shape[1]),
        jac=lambda effects: matrix.T @ loss(effects)[1] + effects,
        hess=hessian,
        method="trust-exact",
        options={"gtol": 1e-7},
    )
    prior = (p.prior_precision(model.design) * (point - p.typical(model.design)) ** 2)[
        ~p.unused(model.design)
    ]
    value = best.fun + np.linalg.slogdet(hessian(best.x))[1] / 2 + prior.sum() / 2
    value += model.catches.constant(catch[catch > 0]).sum()
    assert marginal.exact(point)[0] == pytest.approx(value, abs=1e-5)
    variances = (matrix @ np.linalg.inv(hessian(best.x)) * matrix).sum(1)
    np.testing.assert_allclose(state.spread.of_predictors.ravel(), variances, rtol=1e-5)


def test_the_gradient_is_that_of_the_likelihood(small):
    marginal, point = small
    slopes = approx_fprime(point, lambda at: marginal.exact(at)[0], 1e-5)
    np.testing.assert_allclose(marginal.exact(point)[1], slopes, atol=5e-3, rtol=1e-3)


@given(st.integers(0, 1000), st.integers(1, 12))
def test_knots_miss_part_of_the_variance_and_none_if_each_place_is_one(seed, most):
    places, ranges = np.random.default_rng(seed).random((12, 3)), np.array([0.5, 0.5, 2])
    rows = basis(places, spread_knots(places, most, 0), ranges, rough)
    missed = np.exp(-2.3 * cdist(places / ranges, places / ranges)) - rows @ rows.T
    assert rows.shape == (12, most) and np.linalg.eigvalsh(missed).min() > -1e-9
    assert (abs(missed).max() < 1e-4) == (most == 12)
