import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp

from hakesim.surveys.geopop.depth.catches import Link, Tweedie

tweedies = st.builds(Tweedie, st.floats(0.2, 20), st.floats(1.05, 1.9))


@given(tweedies, st.floats(-3, 8), st.floats(-2, 2))
def test_the_density_is_that_of_a_poisson_sum_of_gammas(catches, log_mean, away):
    mean, catch, power = np.exp(log_mean), np.exp(log_mean + away), catches.power
    rate, shape = (
        mean ** (2 - power) / (catches.dispersion * (2 - power)),
        (2 - power) / (power - 1),
    )
    lumps = np.arange(1, 100_000 if rate > 300 else 4000)
    terms = stats.gamma.logpdf(catch, lumps * shape, scale=mean / (rate * shape))
    loss = catches.loss(np.array([catch, 0]), np.full(2, log_mean)).value
    found = loss[0] + catches.constant(np.array([catch]))[0]
    assert -found == pytest.approx(logsumexp(terms + stats.poisson.logpmf(lumps, rate)), abs=1e-6)
    assert loss[1] == pytest.approx(rate)


@pytest.mark.parametrize("log_mean", [-2.0, 1.0, 6.0])
def test_the_means_that_are_scored_are_those_of_draws(log_mean):
    catches, at = Tweedie(3, 1.4), np.array(log_mean)
    drawn = catches.draw(np.full(100_000, log_mean), np.random.default_rng(1))
    for values, mean in (
        (drawn, np.exp(at)),
        (drawn > 0, catches.presence(at)),
        (np.log1p(drawn), catches.mean_log1p(at)),
    ):
        assert values.mean() == pytest.approx(mean, abs=4 * stats.sem(values) + 1e-6)
    assert drawn.var() == pytest.approx(3 * np.exp(1.4 * log_mean), rel=0.06)


@given(tweedies, st.floats(-12, 25), st.sampled_from([0.0, 0.5, 300.0]))
def test_the_loss_is_convex_with_the_derivatives_that_it_states(catches, predictor, catch):
    link, at = Link(1.2 / (2 - catches.power)), predictor + np.array([-1e-4, 0, 1e-4])
    loss = np.array(link.chain(catches.loss(catch, link.log_multiple(at)), at))
    differences = (loss[:3, 2] - loss[:3, 0]) / 2e-4
    np.testing.assert_allclose(loss[1:, 1], differences, atol=1e-6 * abs(loss).max())
    assert (loss[2] > 0).all()
