"""Discards, mean sizes and conditional or compressed compositions, against direct sums."""

import numpy as np
import pandas as pd
import pytest
import toy
from numpy.testing import assert_allclose
from scipy import stats

import hakesim as hs

LENGTHS = np.arange(5.0, 101, 5)
RETENTION = {"asymptote": 0.8, "discard_mortality": 1}


def with_tables(changes, **tables):
    named = {f"data.{kind}": f"{kind}.csv" for kind in tables}
    tables = {kind: pd.DataFrame(rows) for kind, rows in tables.items()}
    return toy.scenario(
        named | changes | {f"{toy.COD}.recruitment.unfished_spawning_biomass": 200}, **tables
    )


def surveyed(found, year, month=0):
    """What the spring survey meets (sex, age, length), with the first key and no fishing."""
    rates = found.rates
    alive = found.history.numbers[0, year - 1991, 0, :, 0] * np.exp(
        -rates.biology.mortality[0] * month / 12
    )
    sd = np.where(LENGTHS <= 20, 8, 30)
    return (
        alive[..., None]
        * rates.biology.length_key[0, 0]
        * np.exp(-((LENGTHS - 20) ** 2) / sd**2 / 2)
    )


@pytest.mark.parametrize(
    "options, law",
    [
        ({"errors": "normal", "degrees_of_freedom": 4}, lambda: stats.t(4, 0.2, 0.15)),
        ({"errors": "lognormal"}, lambda: stats.lognorm(0.5, scale=0.2)),
        (
            {"errors": "truncated_normal"},
            lambda: stats.truncnorm(-0.2 / 0.15, 0.8 / 0.15, 0.2, 0.15),
        ),
    ],
)
def test_discards_are_scored_and_drawn_by_their_distribution(options, law):
    rows = {"year": toy.YEARS, "fleet": "trawl", "value": 0.3, "se": 0.15}
    changes = {
        "fleets.trawl": {
            "retention": {"cod": RETENTION},
            "discards": options | {"measures": "share_of_mass"},
        }
    }
    assessment, found = toy.evaluate(with_tables(changes, discards=rows))
    data, fit, rng = assessment.data["discards"], found.fits["discards"], np.random.default_rng(1)
    assert_allclose(fit.predicted, 0.2)
    drawn = [data.redrawn(fit, fit, rng) for _ in range(20)]
    assert stats.kstest(np.concatenate([each.observed for each in drawn]), law().cdf).pvalue > 0.01
    ours = [
        each.evaluate(assessment.model, found.history, found.rates).nll.item() for each in drawn
    ]
    jacobian = options["errors"] == "lognormal"
    theirs = [-(law().logpdf(x.observed) + jacobian * np.log(abs(x.observed))).sum() for x in drawn]
    assert_allclose(np.diff(ours), np.diff(theirs))


def test_mean_sizes_are_those_of_the_fish_met_and_can_be_simulated():
    shared = {"year": 2000, "source": "spring", "sample_month": 0}
    sizes = shared | {"mass_kg": [0.4, None], "length": [None, 30], "cv": 0.1}
    at_age = shared | {
        "sex": ["male", ""],
        "age": [2, 5],
        "last_age": [2, 8],
        "length": 40,
        "sample_size": 25,
    }
    scenario = with_tables({}, mean_sizes=sizes, length_at_age=at_age)
    found = toy.evaluate(scenario)[1]
    met = surveyed(found, 2000)
    shares = met.sum((0, 1)) / met.sum()
    assert_allclose(
        found.fits["mean_sizes"].predicted[0], [shares @ (1e-5 * LENGTHS**3), shares @ LENGTHS]
    )
    for row, fish in enumerate([met[1, 2], met[:, 5:].sum((0, 1))]):
        law, fit = (
            stats.rv_discrete(values=(LENGTHS, fish / fish.sum())),
            found.fits["length_at_age"],
        )
        assert_allclose([fit.predicted[0, row], fit.sd[0, row]], [law.mean(), law.std() / 5])
    drawn = hs.simulate(scenario, seed=1, process_error=False).scenario.tables["length_at_age"]
    assert 0 < abs((drawn.length - fit.predicted[0]) / fit.sd[0]).max() < 4


def test_ages_at_length_of_one_sex_in_uneven_classes():
    rows = {
        "year": 2000,
        "source": "spring",
        "sample_month": 0,
        "sex": "only_male",
        "age": [1, 2, 6],
    }
    rows |= {"min_length": 22.5, "max_length": 37.5, "count": [5, 12, 3]}
    options = {
        "likelihood": "multinomial",
        "edges": [1, 2, 4],
        "added_constant": 0.01,
        "sample_size_factor": 0.5,
    }
    scenario = with_tables({"ages": options}, ages=rows)
    found = toy.evaluate(scenario)[1]
    met = np.add.reduceat(surveyed(found, 2000)[1, :, 4:7].sum(1), [0, 2, 4])
    predicted, observed = (x / np.sum(x) + 0.01 for x in (met, np.array([5, 12, 3])))
    assert_allclose(found.fits["ages"].nll, 10 * stats.entropy(observed, predicted))
    drawn = hs.simulate(scenario, seed=1, process_error=False).scenario.tables["ages"]
    assert drawn[["sex", "min_length", "sample_size"]].drop_duplicates().values.tolist() == [
        ["only_male", 22.5, 20]
    ]


def test_thin_tails_are_pooled_and_straddling_classes_are_split():
    rows = {
        "year": 2000,
        "source": "spring",
        "sample_month": 0,
        "length": [10, 20, 30, 40, 50],
        "count": [1, 30, 50, 18, 1],
    }
    options = {
        "likelihood": "dirichlet_multinomial",
        "edges": [10, 20, 30, 40, 50],
        "tail_share": 0.02,
    }
    found = toy.evaluate(
        with_tables({"lengths": options | {"theta": 40, "saturating": True}}, lengths=rows)
    )[1]
    below = np.interp([30, 40], LENGTHS + 2.5, surveyed(found, 2000).sum((0, 1)).cumsum())
    shares = np.diff(below / surveyed(found, 2000).sum(), prepend=0, append=1)
    expected = -stats.dirichlet_multinomial.logpmf([31, 50, 19], 40 * shares, 100)
    assert_allclose(found.fits["lengths"].nll, expected, rtol=1e-6)


def test_a_sample_from_a_fleet_that_discards_must_say_which_fish_it_has():
    rows = {"year": [2000], "source": "trawl", "length": 30, "count": 5}
    changes = {"fleets.trawl.retention.cod": RETENTION, "lengths.likelihood": "multinomial"}
    with pytest.raises(hs.InputError, match="catch_part"):
        with_tables(changes, lengths=rows)
