"""A table of length at age, in place of growth."""

import numpy as np
import pandas as pd
import pytest
import toy
from numpy.testing import assert_allclose
from toy import COD

import hakesim as hs

LENGTHS = np.arange(5, 101, 5)
CURVE = {"cod": {"form": "logistic", "age_50": 3, "width": 1}}
SOURCES = ["fleets.trawl", "fleets.line", "fleets.net", "surveys.spring"]
BY_AGE = {
    "remove": [f"{COD}.maturity", *(f"{source}.selectivity" for source in SOURCES)],
    f"{COD}.maturity": [0, 0, 0.5, *[1] * 6],
    f"{COD}.mass_kg": (0.1 + np.arange(9) / 3).tolist(),
    "data.lengths": "lengths.csv",
    "lengths.likelihood": "multinomial",
} | {f"{source}.selectivity": CURVE for source in SOURCES}
STATED = {"remove": [f"{COD}.growth"], "data.length_distribution": "key.csv"}
SAMPLES = pd.DataFrame(
    {"year": [1995, 2005], "source": "trawl", "sex": "male", "length": 40, "count": 50}
)


def predicted(*changes, **tables):
    found = toy.evaluate(toy.scenario([BY_AGE, *changes], lengths=SAMPLES, **tables))[1]
    return found.fits["lengths"].predicted[0], found.rates.biology.length_key


def as_table(key, **labels):
    cells = pd.MultiIndex.from_product(
        [["female", "male"], range(9), LENGTHS], names=["sex", "age", "length"]
    )
    return pd.Series(key.ravel(), cells, name="probability").reset_index().assign(**labels)


def test_each_period_predicts_as_the_growth_that_made_its_table():
    early, early_key = predicted()
    late, late_key = predicted({f"{COD}.growth.male.reference_length": 55})
    table = pd.concat(
        [as_table(early_key[1, 0], first_year=1991), as_table(late_key[1, 0], first_year=2005)]
    )
    assert abs(early - late).max() > 0.01
    assert_allclose(predicted(STATED, length_distribution=table)[0], [early[0], late[1]])


@pytest.mark.parametrize(
    "changes, labels, message",
    [
        ({"data.length_distribution": "key.csv"}, {}, "stands in place of growth"),
        (STATED, {"probability": 0.1}, "age '0' sum to 2"),
        (STATED, {"first_year": 2000}, "no rows for cod from 1991"),
    ],
)
def test_a_table_that_will_not_do_is_refused(changes, labels, message):
    with pytest.raises(hs.InputError, match=message):
        predicted(changes, length_distribution=as_table(np.full((2, 9, 20), 0.05), **labels))
