"""A procedure's memory and its random numbers, which no chunk or worker may change."""

import life_history as life
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import hakesim as hs

pytestmark = pytest.mark.filterwarnings("ignore::hakesim.ResultWarning")


def wandering(seen):
    """A random walk, which one replicate leaves by raising."""
    step = seen.random.normal(0, 0.1)
    if 5 in seen.replicate and seen.year[-1] == 2031:
        raise ValueError("no")
    level = seen.get("level", 0) + step
    return {"tac": 3 * np.exp(level), "memory": {"level": level}}


def test_memory_and_chance_are_the_same_in_any_chunks_and_beside_a_failure():
    model = life.model(9)
    whole = life.run(model, wandering, years=5)
    for more in ({"chunk_size": 1}, {"chunk_size": 4, "workers": 2}):
        xr.testing.assert_identical(life.run(model, wandering, years=5, **more), whole)
    assert whole.failed.values.tolist() == [n == 5 for n in range(9)]
    assert not np.allclose(life.run(model, wandering, years=5, seed=2).tac[0], whole.tac[0])


def test_a_random_walk_in_memory_spreads_with_the_root_of_time():
    tac = life.run(life.model(1500), wandering, years=4).tac
    assert_allclose(np.log(tac).std("replicate"), 0.1 * np.sqrt([1, 2, 3, 4]), rtol=0.05)


def test_draws_take_labelled_arguments_and_differ_within_a_year():
    draws = []

    def drawing(seen):
        sd = xr.DataArray([1.0, 10.0], {"fleet": seen.fleet})
        draws.extend([seen.random.normal(seen.replicate, scale=sd), seen.random.uniform()])
        draws.append(seen.random.uniform())
        return 1

    life.run(life.model(800, **life.TWO_FLEETS), drawing, years=1, chunk_size=800)
    assert_allclose((draws[0] - draws[0].replicate).std("replicate"), [1, 10], rtol=0.1)
    assert abs(np.corrcoef(draws[1], draws[2])[0, 1]) < 0.1


def test_memory_lasts_through_an_interval_and_each_country_has_its_own():
    def counting(step):
        def count(seen):
            calls = seen.get("calls", 0) + step
            return {"tac": calls, "memory": {"calls": calls}}

        return count

    assert life.run(life.model(), hs.with_interval(counting(1), 2), 5).tac[0].values.tolist() == [
        1,
        1,
        2,
        2,
        3,
    ]
    countries = {"countries": {"a": {"fleets": ["trawl"]}, "b": {"fleets": ["line"]}}}
    both = hs.by_country({"a": counting(1), "b": counting(0.1)})
    runs = life.run(life.model(changes=countries, **life.TWO_FLEETS), both)
    assert_allclose(runs.country_tac[0], np.outer([1, 2, 3], [1, 0.1]))


@pytest.mark.parametrize(
    ("memory", "message"),
    [({"catch": 1}, "choose another name"), ({"x": "a"}, "not a memory 'x'"), ([1], "not a dict")],
)
def test_a_memory_that_cannot_be_kept_is_named(memory, message):
    assert (
        message in life.run(life.model(), lambda seen: {"tac": 1, "memory": memory}).failure.item()
    )
