"""A model that cannot hold its fish says so, with the size of the effect."""

import re

import pytest
import toy
from toy import COD

import hakesim as hs
from hakesim.population.adequacy import truncation_notes
from hakesim.report.tables.fits import mass
from hakesim.scenario.loading import load_inputs

OLD = {"model.max_age": 30}


def notes(changes):
    scenario = load_inputs(toy.scenario(changes))
    return truncation_notes(scenario, toy.evaluate(scenario)[0].start)


def per_recruit(changes):
    return 100 / toy.evaluate(toy.scenario(changes))[1].rates.stock_recruit.unfished_recruitment


@pytest.mark.parametrize(
    ("check", "short", "enough"),
    [("length grid", OLD | {"model.lengths.last": 55}, OLD), ("plus group", {}, OLD)],
)
def test_the_stated_effect_is_that_of_a_larger_model(check, short, enough):
    found = notes(short)
    stated = int(re.search(r"per recruit by \+(\d+)%", found[check][1])[1])
    assert stated == pytest.approx(100 * (per_recruit(enough) / per_recruit(short) - 1), abs=1)
    assert list(found) == [check] and not notes(enough)


def test_a_grid_that_starts_above_the_young_fish_is_named():
    assert "grid of 40-100 cm" in notes(OLD | {"model.lengths.first": 40})["length grid"][1]


def test_the_hake_outgrow_their_grid(reference_fit):
    check = hs.verdicts(reference_fit).sel(check="length grid")
    assert check.status == "warn" and "1-105 cm" in check.message.item()


def test_a_steepness_of_a_fifth_starts_at_k_or_is_refused_by_name():
    def changes(steepness, fished):
        initial = {"fleet": "trawl", "fished_proportion": fished}
        return {f"{COD}.recruitment.steepness": steepness, f"{COD}.initial": initial}

    light = toy.tables(catch_scale=0.01)["catch"]
    with pytest.warns(hs.ResultWarning, match="steepness of 0.2, cod at 0.2 K has 0.0% more"):
        fit = hs.fit(toy.scenario(changes(0.2, 0), catch=light))
    assert fit.spawning_biomass[0, 0] == pytest.approx(100) and fit.msy == 0
    with pytest.warns(hs.ResultWarning, match="B_MSY is undefined"):
        hs.performance(hs.project(fit, [hs.no_fishing()]))
    for call in (hs.fit, lambda scenario: hs.simulate(scenario, seed=1)):
        with pytest.raises(hs.InputError, match=r"steepness of 0.25, an initial .* 0.3 leaves no"):
            call(toy.scenario(changes(0.25, 0.3)))


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.0013, "0.00130"),
        (2e-6, "0.00000200"),
        (0.99996, "1.00"),
        (12.34, "12.3"),
        (0, "0"),
        (1234.5, "1234"),
    ],
)
def test_small_masses_keep_their_digits(value, text):
    assert mass(value) == text
