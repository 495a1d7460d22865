"""A fit says when its fish are where few are caught, or where the surveys did not find them."""

import pandas as pd
import pytest
import toy
from toy import COD

import hakesim as hs
from hakesim.estimation.verdicts.regions import region_notes
from hakesim.scenario.loading import load_inputs


def settled(shares, grounds):
    """Fish that go, each year, to the regions in these shares."""
    return {
        "model.regions": toy.REGIONS,
        f"{COD}.recruitment.unfished_spawning_biomass": 2000,
        f"{COD}.movement": {
            "recruits": {"shares": shares},
            "groups": {"all": {"first_age": 0, "matrix": [shares] * 4}},
        },
    } | {f"fleets.{fleet}.regions": grounds for fleet in ("trawl", "line", "net")}


def notes(changes, **data):
    scenario = toy.scenario(changes, **data)
    return region_notes(load_inputs(scenario), toy.evaluate(scenario)[0].start)


def test_a_refuge_is_named_only_if_it_holds_most_spawners():
    shares = [0.1, 0.1, 0.1, 0.7]
    note = notes(settled(shares, toy.REGIONS[:3]))["refuge"]
    assert note.startswith("70% of the spawning biomass of cod") and "mainly deep." in note
    assert not notes(settled(shares, ["deep"]))


@pytest.mark.parametrize(
    ("shares", "twin", "ratio"),
    [
        ([0.1, 0.1, 0.3, 0.5], {"selectivity_of": "spring"}, "5.0"),
        ([0.2, 0.1, 0.3, 0.4], {"selectivity_of": "spring"}, None),
        ([0.1, 0.1, 0.3, 0.5], toy.document()["surveys"]["spring"], None),
    ],
)
def test_one_gear_that_finds_equal_biomass_in_unequal_regions_is_named(shares, twin, ratio):
    spring = toy.tables()["survey"]
    changes = settled(shares, toy.REGIONS) | {
        "surveys.spring.regions": ["north"],
        "surveys.twin": twin | {"month": 3, "regions": ["deep"]},
    }
    found = notes(changes, survey=pd.concat([spring, spring.assign(survey="twin")]))
    said = [note.partition(", though")[0] for note in found.values()]
    assert said == [f"For cod, the q of spring is {ratio} times that of twin"] * bool(ratio)


@pytest.mark.lengthy
def test_a_refuge_is_a_warning_among_the_verdicts():
    fit = hs.fit(toy.scenario(settled([0.1, 0.1, 0.1, 0.7], toy.REGIONS[:3])))
    assert hs.verdicts(fit).status.sel(check="refuge") == "warn"
