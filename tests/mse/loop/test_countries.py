import numpy as np
import pandas as pd
import pytest
import toy
from toy import COD

import hakesim as hs

SHARED = toy.SPATIAL | {
    f"{COD}.spawning_regions": ["north", "middle"],
    "fleets.abroad": {
        "selectivity_of": "line",
        "regions": ["deep"],
        "assumed_catch": {"cod": {"2000": 0, "2010": 1}},
    },
    "surveys.abroad_survey": {
        "selectivity_of": "spring",
        "month": 0,
        "regions": ["deep"],
        "assumed": {"first_year": 2011, "cv": 0.3},
    },
    "projection.surveys": ["spring", "abroad_survey"],
    "projection.comparison": {"joint": "steady", "separate": "apart"},
    "countries.home": {"fleets": ["trawl", "line", "net"], "surveys": ["spring"]},
    "countries.away": {"fleets": ["abroad"], "surveys": ["abroad_survey"], "label": "Far Away"},
    "procedures.apart": {
        "rule": "by_country",
        "countries": {
            "home": {"rule": "constant_catch", "tac": 9},
            "away": {"rule": "constant_catch", "tac": 5, "max_increase": 0.5, "cap": 2},
        },
    },
}


@pytest.fixture(scope="module")
def fit():
    return hs.fit(toy.scenario(SHARED))


def test_assumed_catches_are_taken_labelled_and_replaced_by_rows(fit):
    taken = fit.catch.sel(fleet="abroad", year=[1999, 2005, 2015]).squeeze()
    np.testing.assert_allclose(taken, [0, 0.5, 1])
    assert "catches of abroad are assumed" in hs.verdicts(fit).message.sel(check="data").item()
    rows = toy.tables()["catch"]
    own = rows.query("fleet == 'net'").assign(fleet="abroad", catch_kt=0.25)
    assessment, _ = toy.evaluate(toy.scenario(SHARED, catch=pd.concat([rows, own])))
    np.testing.assert_allclose(assessment.model.removals.catch[:, 0, -1], 0.25)
    with pytest.raises(hs.InputError, match="'abroad' has no cod catch for 2010, 2011"):
        toy.scenario(SHARED, catch=pd.concat([rows, own.query("year > 2011")]))


def test_held_and_reopened_tacs_keep_the_countries_parts(fit):
    def apart(home, away):
        return hs.by_country({"home": home, "away": away})

    def swinging(seen):
        return 5.0 + seen.sizes["year"] % 3

    procedures = {
        "held": hs.with_interval(apart(swinging, hs.constant_catch(1)), 3),
        "eased": hs.with_limits(apart(hs.no_fishing(), hs.no_fishing()), max_decrease=0.1),
    }
    tacs = hs.project(fit, procedures, years=3, replicates=2).country_tac[0, :, 0]
    np.testing.assert_allclose(tacs.sel(procedure="held", country="away"), 1)
    np.testing.assert_allclose(tacs.sel(procedure="eased", country="away"), [0.9, 0.81, 0.729])
    with pytest.warns(hs.ResultWarning, match="needs the whole true stock"):
        hs.project(fit, [apart(hs.perfect_fmsy(), hs.no_fishing())], years=1, replicates=2)


def test_only_fish_on_the_spawning_grounds_spawn(fit):
    regional = hs.project(fit).regional_spawning_biomass
    assert (regional.sel(region=["south", "deep"]) == 0).all() and (regional[..., :2] > 0).all()
    assert fit.spawning_biomass[0, 0] == pytest.approx(100)


def test_each_country_sees_and_limits_its_own(fit):
    kept = []
    procedure = hs.by_country(
        {"away": lambda seen: kept.append(seen) or 2, "home": hs.no_fishing()}
    )
    runs = hs.project(
        fit, {"spy": procedure, "apart": "apart", "steady": "steady"}, years=3
    ).squeeze()
    seen = kept[-1]
    assert list(seen.fleet.values) == ["abroad"] and list(seen.survey.values) == ["abroad_survey"]
    np.testing.assert_allclose(seen.tac[0, -3:], [1, 2, 2])
    np.testing.assert_allclose(runs.country_catch[1, 0], [[9, 1.5], [9, 2], [9, 2]])
    np.testing.assert_allclose(runs.country_catch[2, 0, 0], 12 * np.array([10, 1]) / 11)


def test_an_assumed_survey_has_a_simulated_past_about_the_fitted_biomass(fit):
    kept = []
    hs.project(
        fit, {"spy": lambda seen: kept.append(seen) or 2}, years=1, replicates=2000, chunk_size=2000
    )
    past = kept[0].survey_biomass.sel(survey="abroad_survey").squeeze().dropna("year")
    mass = fit.survey_selectivity.sel(survey="abroad_survey") * fit.length_key * fit.mass_at_length
    biomass = (fit.numbers.sel(region="deep") * mass.sum("length")).sum(["sex", "age"]).squeeze()
    errors = np.log(past / biomass)
    assert list(past.year) == list(range(2011, 2016)) and abs(errors.mean("replicate")).max() < 0.03
    assert errors.std() == pytest.approx(np.sqrt(0.3**2 + 0.01), rel=0.03)


def test_the_report_gives_the_cost_of_managing_apart(fit, tmp_path):
    hs.write_report(tmp_path / "report.html", fit, hs.project(fit))
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Far Away catches 0.826 kt a year more" in page
    assert "home catches 1.91 kt a year less" in page
