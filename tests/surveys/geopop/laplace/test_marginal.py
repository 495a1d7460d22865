"""GeoPop's likelihood against the dense calculation in `dense_geopop`."""

import dense_geopop as dense
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hakesim as hs
from hakesim.surveys.geopop.laplace.elimination import Elimination, plan_elimination
from hakesim.surveys.geopop.laplace.marginal import Marginal
from hakesim.surveys.geopop.model import parameters as p
from hakesim.surveys.geopop.model.design import arrange
from hakesim.surveys.geopop.model.prior import Prior
from hakesim.surveys.geopop.model.space import Space

CLASSES = range(5, 40, 5)


@pytest.fixture(scope="module")
def design():
    stations = hs.benguela_stations(40, [2001, 2002, 2005], latitudes=(-37, -33))
    grid = hs.sea_grid(stations, cell_km=120)
    values = {"field_variance": 4, "nugget_variance": 2}
    hauls, _ = hs.simulate_hauls(stations, classes=CLASSES, grid=grid, parameters=values)
    return arrange(hauls, grid, CLASSES)


def test_value_and_gradient_match_the_dense_calculation(design):
    point = p.limits(design)[1] + np.linspace(-0.3, 0.3, 10)
    value, gradient = Marginal(design, 1.0).exact(point)

    def nll(at):
        return dense.laplace(design, p.natural(at, design))[0]

    differences = [(nll(point + step) - nll(point - step)) / 2e-4 for step in 1e-4 * np.eye(10)]
    assert value == pytest.approx(nll(point), abs=1e-6)
    np.testing.assert_allclose(gradient, differences, atol=1e-5)


def test_sampled_gradient_is_unbiased(design):
    marginal, point = Marginal(design, 1.0), p.limits(design)[1]
    error = marginal.sampled_gradient(point, 400) - marginal.exact(point)[1]
    assert (abs(error) < 4 * np.sqrt(np.diag(marginal.information(point)) / 400)).all()


def test_the_simulators_sources_have_the_models_covariance(design):
    prior = Prior(p.limits(design)[1], design, 1.0)
    loadings = prior.at_hauls(*prior.fields(np.eye(prior.sources))).reshape(prior.sources, -1)
    expected, _ = dense.covariance_and_mean(design, [*prior.values[:-1], 0])
    np.testing.assert_allclose(loadings.T @ loadings, expected, atol=1e-7)


def test_space_range_on_a_long_chain_has_the_closed_form():
    cells, delta = 400, 0.04
    chain = Space(np.c_[10.0 * np.arange(cells), np.zeros(cells)], np.c_[0:399, 1:400])
    closed_form = 10 / np.log(1 + delta / 2 + np.sqrt(delta + delta**2 / 4))
    assert chain.range_km(delta) == pytest.approx(closed_form, rel=0.02)
    assert chain.delta(chain.range_km(delta)) == pytest.approx(delta)
    assert np.diag(chain.covariance(chain.mode_variances(delta))).mean() == pytest.approx(1)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 9), st.floats(0, 1))
def test_elimination_on_any_graph_gives_the_determinant_and_inverse(seed, cells, density):
    random, size = np.random.default_rng(seed), 3
    links = np.argwhere(np.triu(random.random((cells, cells)) < density, 1))
    joined = Space(np.zeros((cells, 2)), links).laplacian
    matrix = np.kron(joined + np.eye(cells), np.eye(size))
    at = [slice(size * cell, size * (cell + 1)) for cell in range(cells)]
    for own in at:
        matrix[own, own] += np.cov(random.normal(size=(size, 5)))
    plan = plan_elimination(links, [set() for _ in at], [size] * cells)
    factor = Elimination(plan, links, -1.0, lambda c: {c: matrix[at[c], at[c]].copy("F")})
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])
    for cell, row in factor.selected_inverse({}):
        for other, block in row.items():
            np.testing.assert_allclose(
                block, np.linalg.inv(matrix)[at[cell], at[other]], atol=1e-12
            )
