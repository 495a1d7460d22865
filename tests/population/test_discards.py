"""Discards: every fish is accounted for, in the history, at equilibrium and in projections."""

import numpy as np
import pandas as pd
import pytest
import toy
from numpy.testing import assert_allclose

import hakesim as hs
from hakesim.population.discards import caught
from hakesim.population.processes.selectivity.retention import Part

RETENTION = {"rising": {"midpoint": 35, "width": 3}, "asymptote": 0.9, "discard_mortality": 0.4}
DISCARDING = {
    "fleets.trawl.retention.cod": RETENTION,
    f"{toy.COD}.recruitment.unfished_spawning_biomass": 200,
}


@pytest.mark.parametrize("fishing", ["pulse", "continuous"])
@pytest.mark.parametrize("by", ["length", "age"])
def test_the_fish_killed_are_those_landed_and_a_share_of_those_discarded(fishing, by):
    changes = {"model.fishing": fishing, "fleets.trawl.retention.cod.by": by}
    changes |= {"fleets.trawl.retention.cod.rising.midpoint": 2} if by == "age" else {}
    assessment, found = toy.evaluate(toy.scenario([DISCARDING, changes]))
    history, mortality = found.history, found.rates.biology.mortality[0, :, None]
    kept, discarded, whole = (
        np.array(caught(assessment.model, history, found.rates, part))
        for part in (Part.RETAINED, Part.DISCARDED, Part.ALL)
    )
    killed = history.numbers * np.exp(-mortality / 2) * history.fished
    if fishing == "continuous":
        rate = -np.log1p(-history.fished)
        killed = history.numbers * rate / (rate + mortality) * (1 - np.exp(-rate - mortality))
    assert_allclose((kept + 0.4 * discarded)[0].sum(-1), killed.sum((-3, -2, -1)))
    assert_allclose(kept[1, 0, ..., :3], assessment.model.removals.catch)
    assert_allclose(kept + discarded, whole)
    assert discarded[..., 0].min() > 0 and not discarded[..., 1:].any()


def test_a_catch_in_numbers_is_of_the_fish_kept():
    catch = toy.tables()["catch"]
    counted = catch[catch.fleet == "trawl"].rename(columns={"catch_kt": "catch_millions"})
    changes = DISCARDING | {"data.catch_numbers": "numbers.csv", "model.fishing": "continuous"}
    assessment, found = toy.evaluate(
        toy.scenario(changes, catch=catch[catch.fleet != "trawl"], catch_numbers=counted)
    )
    kept = caught(assessment.model, found.history, found.rates, Part.RETAINED)[0]
    assert_allclose(kept[0, :, 0, 0], counted.catch_millions)


def test_an_initial_equilibrium_lasts_under_its_own_catches():
    fleets = {
        "trawl": {"fishing_mortality": 0.2, "catch_kt": 5, "cv": 0.1},
        "line": {"fishing_mortality": 0.1},
    }
    changes = DISCARDING | {"model.fishing": "continuous", f"{toy.COD}.initial.fleets": fleets}
    assessment, found = toy.evaluate(toy.scenario(changes))
    steady = dict(
        zip(
            ("trawl", "line", "net"),
            assessment.model.initial_catch(found.rates, True)[0],
            strict=True,
        )
    )
    catch = toy.tables()["catch"].assign(catch_kt=lambda rows: rows.fleet.map(steady))
    history = toy.evaluate(toy.scenario(changes, catch=catch))[1].history
    assert_allclose(history.spawning_biomass, history.spawning_biomass[0, 0, 0])
    assert_allclose(history.fished_proportion[0, -1, 0], [0.2, 0.1, 0])
    assert_allclose(
        found.components["initial catch"], (np.log((steady["trawl"] + 0.5) / 5.5) / 0.1) ** 2 / 2
    )


@pytest.mark.lengthy
def test_a_projection_discards_as_a_history_with_the_same_catches_does():
    changes = DISCARDING | {"model.fishing": "continuous", f"{toy.COD}.recruitment.sd": 1e-9}
    runs = hs.project(hs.fit(toy.scenario(changes)), [hs.perfect_fmsy()], years=80, replicates=2)
    own = runs.isel(om=0, procedure=0, replicate=0, species=0)
    assert_allclose(own.catch.isel(year=-1).sum(), own.msy, rtol=1e-3)
    later = own.catch.to_dataframe("catch_kt").reset_index()[
        ["year", "fleet", "species", "catch_kt"]
    ]
    catch = pd.concat([toy.tables()["catch"], later])
    assessment, found = toy.evaluate(toy.scenario(changes | {"model.last_year": 2095}, catch=catch))
    discards = caught(assessment.model, found.history, found.rates, Part.DISCARDED)[1]
    assert_allclose(own.discards.transpose("year", ...)[:20], discards[0, 25:45, 0, :3], rtol=1e-5)
    assert hs.performance(runs).mean_discards.min() > 0
