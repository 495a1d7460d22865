"""Tagged fish against closed forms, the stock's own fish, and a simulated truth."""

import numpy as np
import pandas as pd
import pytest
import toy
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from toy import COD, MIXING, REGIONS

import hakesim as hs
from hakesim.estimation.likelihoods.tags.recaptures import count_nll
from hakesim.estimation.optimisation.objective import Objective

FLEETS = ("trawl", "line", "net")
TAGS = {
    "data": {"tag_releases": "releases.csv", "tag_recaptures": "recaptures.csv"},
    "data.optional": ["tag_releases", "tag_recaptures"],
    "tags": {
        "month": 0,
        "initial_loss": 0,
        "loss_rate": 0,
        "mixing_years": 0,
        "likelihood": "poisson",
    },
    "tags.reporting": dict.fromkeys(FLEETS, 1),
}
RELEASED = {"year": 2000, "region": "north", "sex": "female", "age": 3, "count": 100}
CAUGHT = {
    "release_year": 2000,
    "release_region": "north",
    "year": 2002,
    "region": "south",
    "count": 0,
}


def tagged(changes=None, releases=(RELEASED,), recaptures=(CAUGHT,)):
    tables = {"tag_releases": pd.DataFrame(releases), "tag_recaptures": pd.DataFrame(recaptures)}
    return toy.scenario([toy.SPATIAL, TAGS, changes or {}], **tables)


def expected(scenario):
    """The evaluation, and recaptures by liberty, release year, batch, fleet, sex, region, ages."""
    found = toy.evaluate(scenario)[1]
    return found, found.fits["tags"].predicted[0][0]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"model.fishing": "continuous", f"{COD}.movement.timing": "before_mortality"},
        {
            "fleets.trawl.retention.cod": {
                "rising": {"midpoint": 40, "width": 3},
                "discard_mortality": 0.5,
            }
        },
    ],
)
def test_if_every_fish_is_tagged_the_recaptures_are_the_catch(changes):
    """Of the cohorts that were alive in the year of release."""
    history = toy.evaluate(tagged(changes))[1].history
    releases = [
        {"year": 2000, "region": REGIONS[r], "sex": ("female", "male")[g], "age": a, "count": count}
        for (g, r, a), count in np.ndenumerate(history.numbers[0, 9, 0])
    ]
    groups = {"tags.age_groups": list(range(9)), "tags.by_fleet": True, "tags.by_sex": True}
    assessment, found = toy.evaluate(tagged(changes | groups, releases))
    recaptures = found.fits["tags"].predicted[0][0].sum((1, 2))
    for liberty in (0, 1, 4):
        fishing = assessment.model.fishing(found.rates, 9 + liberty)
        fished, numbers, rate = (
            x[0, 9 + liberty, 0]
            for x in (history.fished, history.numbers, history.fished_proportion)
        )
        mortality = found.rates.biology.mortality[0][:, None]
        present = numbers * np.exp(-mortality / 2)
        if assessment.model.is_continuous:
            total = mortality - np.log(1 - fished)
            present = numbers * (1 - np.exp(-total)) / total
        kept = fishing.selectivity if fishing.retained is None else fishing.retained
        catch = np.einsum("k,kga,gra->kgra", rate, kept[0], present) * (np.arange(9) >= liberty)
        assert_allclose(recaptures[liberty], catch, atol=1e-12)


def test_losses_reporting_and_the_month_of_release_follow_baranov():
    flat = {"cod": {"form": "flat"}}
    changes = {"remove": [f"fleets.{name}.selectivity" for name in FLEETS] + [f"{COD}.mortality"]}
    changes |= {f"fleets.{name}.selectivity": flat for name in FLEETS}
    changes |= {f"{COD}.mortality": 0.2, "model.fishing": "continuous"}
    changes |= {
        "tags.month": 9,
        "tags.initial_loss": 0.1,
        "tags.loss_rate": 0.05,
        "tags.max_years": 2,
    }
    changes |= {
        "tags.reporting": {
            "trawl": {"value": 0.5, "blocks": {"2001": {"value": 0.8}}},
            "line": 0.3,
            "net": 0,
        }
    }
    found, recaptures = expected(tagged(changes))
    rates = found.history.fished_proportion[0, 9:12, 0]
    total = (0.25 + rates.sum(1)) * [0.25, 1, 1]
    alive = 90 * np.exp(total - total.cumsum())
    reported = (rates * [[0.5, 0.3, 0], [0.8, 0.3, 0], [0.8, 0.3, 0]]).sum(1) / (
        0.25 + rates.sum(1)
    )
    spread = [np.linalg.matrix_power(MIXING[::-1], years)[0] for years in range(3)]
    assert_allclose(recaptures.squeeze(), (alive * reported * -np.expm1(-total))[:, None] * spread)


def test_fish_of_unknown_age_and_sex_are_shared_out_as_the_stock_is():
    by_length = {"year": 2000, "region": "north", "length": 41, "count": 100}
    unsized = {"year": 2000, "region": "middle", "count": 50}
    unsexed = {"year": 2000, "region": "south", "age": 4, "count": 10}
    assessment, found = toy.evaluate(
        tagged({"tags.source": "spring"}, [by_length, unsized, unsexed])
    )
    (own,) = assessment.data["tags"].by_species
    released = own.tagging.releases.at_age(assessment.model, found.history, found.rates)[0, 0]
    numbers, key = found.history.numbers[0, 9, 0], found.rates.biology.length_key[0, 0]
    lengths = np.arange(5, 101, 5)
    selected = key @ np.exp(-(((lengths - 20) / np.where(lengths < 20, 8, 30)) ** 2) / 2)
    weights = key[..., 7], selected, selected * (np.arange(9) == 4)
    for batch, (count, weight) in enumerate(zip((100, 50, 10), weights, strict=True)):
        shares = numbers[:, batch] * weight
        assert_allclose(released[batch], count * shares / shares.sum(), atol=1e-7)


@settings(derandomize=True, max_examples=30)
@given(st.integers(0, 200), st.floats(0.01, 100), st.floats(0.05, 500))
def test_the_likelihoods_are_scipys(count, mean, theta):
    assert_allclose(count_nll(count, mean, None), -stats.poisson(mean).logpmf(count), atol=1e-9)
    law = stats.nbinom(theta, theta / (theta + mean))
    assert_allclose(count_nll(count, mean, theta), -law.logpmf(count), atol=1e-9)


def test_only_recaptures_between_mixing_and_the_longest_time_are_scored():
    caught = [CAUGHT | {"year": 2000 + n, "region": "north", "count": n + 1} for n in range(6)]
    scenario = tagged(
        {"tags.mixing_years": 2, "tags.max_years": 3, "tags.weight": 0.5}, recaptures=caught
    )
    assessment, found = toy.evaluate(scenario)
    mean = found.fits["tags"].predicted[0].squeeze()[2:]
    terms = -stats.poisson(mean).logpmf([[3, 0, 0, 0], [4, 0, 0, 0]]).sum(1) / 2
    assert_allclose(found.components["tags cod from north"], terms.sum(), rtol=1e-6)
    peeled = assessment.with_data(lambda data: data.before(12)).evaluate(assessment.start[None])
    assert_allclose(peeled.components["tags cod from north"], terms[0], rtol=1e-6)
    notes = " ".join(scenario._inputs.tables["tag_recaptures"].notes)
    assert "3 recaptures during the mixing" in notes and "11 recaptures after more than 3" in notes


@pytest.mark.parametrize(
    "changes, released, caught, message",
    [
        (
            {},
            {},
            {"release_year": 2001},
            "row 2: 5 recaptured, but there is no release of cod in 'north' in 2001",
        ),
        (
            {},
            {},
            {"count": 101},
            "101 recaptured, more than the 100 released of cod in 'north' in 2000",
        ),
        ({}, {}, {"age": 3}, "no release of cod that would be of that age"),
        ({}, {}, {"sex": "male"}, "no release of cod of that sex"),
        ({}, {"length": 30}, {"release_length": 60}, "no release of cod of that length"),
        ({}, {}, {"age": 5, "release_age": 4}, "plus the years at liberty"),
        ({}, {}, {"year": 1999}, "before their release"),
        ({}, {}, {"year": 2000}, "no cod can go from 'north' to 'south' in 0"),
        ({}, {"region": "east"}, {}, "'east' is not one region"),
        ({}, {"age": None}, {}, "has no age or length"),
        ({"tags.age_groups": [0, 4]}, {}, {}, "has no 'age' or 'release_age'"),
        ({"remove": ["tags.reporting.net"]}, {}, {"fleet": "net"}, "'net' has no reporting rate"),
        (
            {"fleets.net.regions": ["deep"]},
            {},
            {"fleet": "net"},
            "'net' has no catch of cod in 'south'",
        ),
        ({"tags.reporting.net": {"value": 0.5, "estimate": True}}, {}, {}, "between 0 and 1"),
        ({"tags.likelihood": "negative_binomial"}, {}, {}, "needs a 'dispersion'"),
    ],
)
def test_bad_tags_are_refused_by_name(changes, released, caught, message):
    with pytest.raises(hs.InputError, match=message):
        tagged(changes, [RELEASED | released], [CAUGHT | {"count": 5} | caught])


def test_simulated_tags_are_read_back_as_drawn_and_never_exceed_their_release():
    design = [
        {"years": [[1998, 2005]], "count": 3, "lengths": [40, 60], "regions": ["north", "deep"]}
    ]
    changes = {
        "simulation.tag_releases": design,
        "tags.length_groups": [0, 50],
        "tags.age_groups": [0, 5],
    }
    changes |= {
        "tags.likelihood": "negative_binomial",
        "tags.dispersion": 0.01,
        "tags.by_fleet": True,
    }
    drawn = hs.simulate(toy.scenario([toy.SPATIAL, TAGS, changes]), seed=3).scenario
    rows, (own,) = drawn.tables["tag_recaptures"], toy.evaluate(drawn)[0].data["tags"].by_species
    assert set(rows.origin) == {"simulated"} and own.observed.sum() == rows["count"].sum()
    assert own.observed.sum((0, 3, 4, 5, 6)).max() == 3


@pytest.mark.lengthy
def test_movement_and_reporting_are_recovered_from_simulated_tags(tmp_path):
    share = {"value": 0.4, "estimate": True, "bounds": [0, 1]}
    changes = {
        "simulation.tag_releases": [
            {"years": [[2000, 2010]], "count": 500, "lengths": [30, 45, 60]}
        ],
        "tags": {
            "month": 3,
            "mixing_years": 1,
            "max_years": 6,
            "loss_rate": 0.1,
            "length_groups": [0, 40],
        },
        "tags.reporting": {"trawl": share, "line": share | {"value": 0.7}, "net": 1},
        "tags.by_fleet": True,
        f"{COD}.movement.groups.old.estimate": True,
        f"{COD}.movement.deviations": {"first_year": 2009, "sd": 0.1},
        f"{COD}.recruitment.unfished_spawning_biomass": {"value": 100, "estimate": True},
    }
    simulated, truth = hs.simulate(toy.scenario([toy.SPATIAL, TAGS, changes]), seed=1)
    assessment, found = toy.evaluate(simulated)
    assert_allclose(
        Objective(assessment).problem.value_and_gradient(assessment.start)[0], found.nll
    )
    fit = hs.fit(simulated)
    assert fit.converged and abs((fit.estimate - truth.value) / fit.se).max() < 3.5
    assert abs(fit.movement - truth.movement).max() < 0.05
    fit = hs.diagnose(fit, jitters=0, peels=1, self_tests=1, profiles=["tags.reporting.line"])
    of_tags = fit.profile_nll.where(fit.component.str.startswith("tags")).sum("component")
    rise = (of_tags - of_tags.min()).squeeze().values
    assert rise.argmin() == 4 and (rise[[0, -1]] > 1.92).all()  # tags alone give a 95% interval
    assert hs.verdicts(fit).status.sel(check="tag residuals") == "pass"
    hs.save(fit, tmp_path / "fit.zarr")
    assert (
        hs.open(tmp_path / "fit.zarr").tags_observed.sum()
        == simulated.tables["tag_recaptures"]["count"].sum()
    )
    hs.write_report(tmp_path / "report.html", fit)
    assert "Tags recaptured after" in (tmp_path / "report.html").read_text()
