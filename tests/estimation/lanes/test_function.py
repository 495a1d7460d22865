"""Code compiled in lanes gives what JAX's own does."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import by_age
import five_regions
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.special
import toy
from hypothesis import given
from hypothesis import strategies as st
from jax.scipy import special

from hakesim.estimation.assessment import build_assessment
from hakesim.estimation.compiled.functions import compiled_over_points
from hakesim.estimation.lanes.function import Batched, Program
from hakesim.estimation.optimisation.objective import value_and_gradient
from hakesim.scenario.loading import load_inputs

SHARED = [np.random.default_rng(0).uniform(0.5, 2, (4, 5))]
PLACES = np.array([2, 0, 2, 1, 1, 2, 0])
GROUPS = np.eye(3)[np.arange(15) % 3].reshape(3, 5, 3) * (np.arange(3)[:, None, None] < 2)


def swapping(shared, x):
    """Carries that take each other's places, and one that reads its own shifted."""

    def turn(carry, row):
        first, second, rolled = carry
        return (second * row, first + 1, jnp.roll(rolled, 1) * first), (first * second).sum()

    last, each = jax.lax.scan(turn, (x[0], x[1], x[2]), shared[0], reverse=True)
    return jnp.concatenate([*last, each])


def nested(shared, x):
    def outer(total, row):
        inner = jax.lax.scan(lambda c, v: (c * v + row.sum(), c), total, x[:, 1] * row[0])
        return inner[0] / 3, inner[1]

    return jax.lax.scan(outer, 0.5, shared[0][np.array([3, 0, 2, 2])])[1]


FUNCTIONS = {
    "broadcasts": lambda s, x: (x[:, None] * s[0] / (1 + x[:, None] ** 2)).sum(0) ** -2,
    "gathers": lambda s, x: x[PLACES, ::-2] * s[0][PLACES[::-1], 1:4],
    "scatters": lambda s, x: x.at[PLACES, PLACES].add(x[0, PLACES] ** 2).at[1, 1:3].set(s[0][0, 0]),
    "joins": lambda s, x: jnp.pad(jnp.stack(jnp.split(jnp.vstack([x, s[0][:1]]), 2), -1), 1),
    "products": lambda s, x: jnp.einsum("ab,cb,ad->dca", x, s[0], x),
    "sparse sums": lambda s, x: x.reshape(-1) @ GROUPS.reshape(15, 3) + (x * np.eye(3, 5)).sum(1),
    "extremes": lambda s, x: jnp.maximum(x, 1).prod(0) + x.max(0) * x.clip(0.8, 1.4).min(),
    "choices": lambda s, x: jnp.where((x > 1).any(0) & ~(x[0] < s[0][0]), abs(x - 1), jnp.sign(x)),
    "running": lambda s, x: jnp.cumprod(x, 1) + jnp.cumsum(x[::-1], 0),
    "special": lambda s, x: special.gammaln(x) + special.ndtr(x - 1) + special.expit(x) * x**x,
    "polygamma": lambda s, x: special.digamma(x**6) + special.polygamma(1, 5 * x),
    "swapping": swapping,
    "nested": nested,
    "constant": lambda s, x: jnp.ones(3) + s[0][0, :3],
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_values_and_gradients_are_those_of_jax(name):
    def both(shared, x):
        def total(at):
            found = FUNCTIONS[name](shared, at)
            return (found * np.cos(np.arange(found.size)).reshape(found.shape)).sum(), found

        return jax.grad(total, has_aux=True)(x)

    points = np.random.default_rng(1).uniform(0.5, 1.6, (11, 3, 5))
    ours = Batched(Program(both, [(4, 5)], (3, 5)), SHARED)(points)
    for own, theirs in zip(ours, jax.jit(jax.vmap(both, (None, 0)))(SHARED, points), strict=True):
        np.testing.assert_allclose(own, theirs, rtol=1e-11, atol=1e-13)


ELEMENTARY = {
    jnp.exp: np.exp,
    jnp.expm1: np.expm1,
    jnp.log: np.log,
    jnp.log1p: np.log1p,
    special.erfc: scipy.special.erfc,
}


@pytest.fixture(scope="module")
def elementary():
    return Batched(Program(lambda _, x: [each(x) for each in ELEMENTARY], [], ()), [])


@given(st.lists(st.floats() | st.floats(-30, 30) | st.floats(-750, 750), min_size=40, max_size=40))
def test_the_series_are_exact_to_rounding(elementary, values):
    x = np.array([*values, 0, -1, 1, np.inf, -np.inf, np.nan, 709.7, -745, 5e-324, 1e-17])
    with np.errstate(all="ignore"):
        for ours, exact in zip(elementary(x), ELEMENTARY.values(), strict=True):
            rtol = 2e-13 if exact is scipy.special.erfc else 1e-15  # x² is rounded
            np.testing.assert_allclose(ours, exact(x), rtol=rtol, atol=1e-305)


def test_a_point_does_not_depend_on_its_neighbours_its_thread_or_a_pickle():
    program = Program(swapping, [(4, 5)], (3, 5))
    run, points = Batched(program, SHARED), np.random.default_rng(2).normal(size=(200, 3, 5))
    points[5] = np.nan
    with ThreadPoolExecutor(4) as pool:
        alone = np.concatenate(list(pool.map(run, points[:, None])))
    np.testing.assert_array_equal(run(points), alone)
    np.testing.assert_array_equal(
        Batched(pickle.loads(pickle.dumps(program)), SHARED)(points), alone
    )


def test_what_lanes_cannot_do_is_left_to_jax():
    run = compiled_over_points(
        lambda whole, x: jnp.sort(x) * whole["by"], {"by": np.array(2.0)}, (3,)
    )
    np.testing.assert_array_equal(
        run(np.array([[3.0, 1, 2], [0, -1, 5]])), [[2, 4, 6], [-2, 0, 10]]
    )


@pytest.mark.parametrize(
    "load",
    [
        lambda: toy.sampled(
            toy.ESTIMATED | toy.DIFFUSING | {f"{toy.COD}.growth.male.rate.estimate": True}
        ),
        lambda: by_age.load(
            {f"{by_age.FISH}.recruitment.steepness": {"estimate": True, "bounds": [0.3, 0.99]}}
        ),
        lambda: five_regions.load(five_regions.ESTIMATED),
    ],
    ids=["lengths and diffusion", "continuous fishing", "tags"],
)
def test_whole_assessments_run_in_lanes_and_match_the_numba_model(load):
    assessment, _ = build_assessment(load_inputs(load()))
    run = compiled_over_points(value_and_gradient, assessment, assessment.start.shape)
    assert isinstance(run, Batched)
    direction = np.random.default_rng(3).normal(size=len(assessment.start))
    points = assessment.start + 1e-6 * np.c_[[-1, 0, 1]] * direction
    (value, gradient), nll = run(points), assessment.evaluate(points).nll
    np.testing.assert_allclose(value, nll, rtol=1e-10)
    assert gradient[1] @ direction == pytest.approx((nll[2] - nll[0]) / 2e-6, rel=1e-5)
