"""Work that is kept for replicates with the same parameters."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from hakesim.mse.operating_model.randomness import Draws
from hakesim.mse.operating_model.repeats import Repeats

CHUNKS = st.tuples(st.integers(0, 1), st.sampled_from([0, 5, 17, 7_990]), st.integers(2, 20))


@given(st.sampled_from([None, 1, 7, 9_000]), st.lists(CHUNKS, min_size=1, max_size=6))
def test_what_is_kept_is_what_would_be_worked_out(period, chunks):
    repeats = Repeats(period)
    for seed, first, count in chunks:
        draws = Draws(seed, range(first, first + count))
        truth = np.outer(np.array(draws.replicates) % (period or 10**6) + seed / 2, [1, -1])
        (found,) = repeats.once("x", draws, lambda places, truth=truth: [truth[places]])
        assert_array_equal(found, truth)
        found[:] = np.nan  # the loop changes its arrays in place


def test_each_set_of_parameters_is_worked_out_once():
    repeats, asked = Repeats(10), []
    for first in (0, 6, 12, 0):
        repeats.once("x", Draws(1, range(first, first + 6)), lambda p: asked.append(len(p)) or [p])
    assert asked == [6, 4]
