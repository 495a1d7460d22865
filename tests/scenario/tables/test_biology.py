"""What is said of a stock by age that lacks something, or has it in the wrong unit."""

import by_age
import pandas as pd
import pytest
import toy
from by_age import AGES, FISH, MASS, YEARS, long
from numpy.testing import assert_allclose

import hakesim as hs
from hakesim.scenario.loading import load_inputs
from hakesim.scenario.overview import data_notes

TABLES = by_age.tables()
GRAMS, WIDE = TABLES["mass"], pd.DataFrame(MASS, columns=AGES).assign(year=YEARS)
LINE = "fleets.line.selectivity.fish"


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"mass": GRAMS[GRAMS.age != 5]}, "mass.csv.*has no age 5"),
        ({"mass": GRAMS[~GRAMS.year.isin([2007, 2008])]}, "has no year 2007-2008"),
        ({"mass": GRAMS.drop(30)}, "has no age 4 in 2005"),
        ({"mass": GRAMS.assign(age=GRAMS.age + 1)}, "age 9 is above the plus group"),
        (
            {"mass": GRAMS.rename(columns={"mass_g": "mass_kg"})},
            "kg is implausible. If that is grams",
        ),
        ({"mass": GRAMS.rename(columns={"mass_g": "mass"})}, "'mass' has no unit"),
        ({"mass": WIDE}, "Add a column 'unit' that says kg or g"),
        ({"mass": long(MASS * (1 + 99 * (YEARS == 2009))[:, None], "mass_g")}, "masses of 2009"),
        ({"mid_year_mass": long(30 * MASS, "mass_kg")}, "is 30 times its mass at the start"),
        ({"mortality": long(100 * by_age.MORTALITY, "M")}, "not a percent"),
        (
            {"catch_numbers": TABLES["catch_numbers"].assign(fleet="trawl")},
            "as a mass and in numbers",
        ),
        ({"catch_numbers": TABLES["catch_numbers"].drop(4)}, "'line' has no fish catch for 2005"),
        ({"indices": TABLES["indices"].drop(columns="cv")}, "'acoustic' has no se or CV"),
        (
            {"indices": TABLES["indices"].rename(columns={"value": "biomass_t"})},
            "must be in kt, not t",
        ),
    ],
)
def test_a_faulty_table_is_named(tables, message):
    with pytest.raises(hs.InputError, match=f"(?s){message}"):
        by_age.load(**tables)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({f"{FISH}.maturity": [0.5, 1]}, "maturity: has 2 values, and needs 7"),
        ({f"{FISH}.maturity": [50] * 7}, r"maturity.1: must be less than or equal to 1"),
        ({f"{FISH}.mortality": 0.2}, "mortality: is also in the mortality table"),
        ({"remove": ["data.mortality"]}, "mortality: is missing"),
        ({"remove": ["data.mass"]}, "mass_kg: is missing"),
        ({"remove": ["model.future_biology"]}, r"future_biology: is missing.*\[2018, 2020\]"),
        ({"remove": ["projection.indices"]}, "projection.indices: is missing"),
        ({"remove": ["projection.lags.cpue"]}, "projection.lags.cpue: is missing"),
        ({"remove": ["indices.young.month"]}, "indices.young: give its 'month'"),
        ({"indices.young.extra_sd": 0.1}, "give one of: 'sd'"),
        ({"indices.rate.fleet": "trawls"}, "'trawls' is unknown"),
        ({f"{LINE}.at_age.12": 1}, "has no age 12"),
        ({f"{LINE}.length_50": 30}, "'length_50' is not part of a free curve"),
        (
            {"remove": [LINE], LINE: {"form": "logistic", "length_50": 9, "width": 1}},
            "has no growth",
        ),
        (
            {f"{LINE}.periods.all.deviations": {"sd": 1, "of": ["at_age.6"]}},
            "unknown age of 'at_age'",
        ),
        ({f"{FISH}.initial.numbers": [1] * 7}, "must be after 2001, whose numbers are stated"),
        ({"model.sample_depletion": "none"}, "are for a pulse"),
        (
            {
                "fleets.trawl.selectivity.fish.periods.late.deviations": {
                    "sd": 1,
                    "of": ["age_50.2"],
                }
            },
            "'age_50' is one parameter",
        ),
    ],
)
def test_a_faulty_setting_is_named(changes, message):
    with pytest.raises(hs.InputError, match=message):
        by_age.load(changes)


@pytest.mark.parametrize(
    "table",
    [
        WIDE.assign(unit="kg"),
        pd.DataFrame(MASS.T, columns=YEARS).assign(age=AGES, unit="kg"),
        long(MASS, "Stock weight (kg)").astype({"age": str}).replace({"age": {"8": "8+"}}),
        pd.concat(
            [
                GRAMS,
                GRAMS.query("age == 2").assign(age=1),
                GRAMS.query("year == 2001").assign(year=1990),
            ]
        ),
    ],
)
def test_every_layout_of_a_table_gives_the_same_stock_and_survives_a_copy(table, tmp_path):
    by_age.load(mass=table).write(tmp_path / "copy")
    found, expected = (toy.evaluate(each)[1] for each in (tmp_path / "copy", by_age.scenario()))
    assert_allclose(found.history.spawning_biomass, expected.history.spawning_biomass)


def test_years_before_a_table_take_the_unfished_biology_if_that_is_stated():
    late = GRAMS[GRAMS.year > 2003]
    with pytest.raises(hs.InputError, match=r"no year 2001-2003.*model\.unfished_biology"):
        by_age.load(mass=late)
    model = toy.evaluate(by_age.load({"model.unfished_biology": [2004, 2010]}, mass=late))[0].model
    assert_allclose(model.biology.stated["mass"].values[1, 0, 0], MASS[3:10].mean(0))
    with pytest.raises(hs.InputError, match=r"starts in 2004, after model\.future_biology"):
        years = {"model.unfished_biology": [2004, 2010], "model.future_biology": [2001, 2003]}
        by_age.load(years, mass=late)


def aged(source, ages, count=10):
    sample = pd.DataFrame({"source": source, "age": ages, "count": count})
    return pd.concat(sample.assign(year=year) for year in (2005, 2006, 2007))


def with_tables(changes, **tables):
    scored = {"data.ages": "ages.csv", "ages.likelihood": "multinomial"} if "ages" in tables else {}
    return hs.load_scenario(by_age.scenario(), changes=scored | changes, data=tables)


@pytest.mark.parametrize(
    ("tables", "message", "remedy"),
    [
        ({"mass": GRAMS.assign(mass_g=GRAMS.mass_g.mask(GRAMS.index == 30, 0))}, "4 in 2005", None),
        ({"indices": TABLES["indices"].assign(region="bay")}, "'region' is not read", None),
        ({"ages": aged("trawl", range(9))}, "counted with age 2", {"ages.minus": 2}),
        ({"ages": aged("trawl", range(2, 6))}, "stop at 5", {"ages.sources.trawl.plus": 5}),
        ({"ages": aged("young", [2, 3, 4])}, "leaves that age out", {"indices.young.ages": [2, 4]}),
        ({"ages": aged("trawl", AGES, 50_000)}, "weighted as 350,000", {"ages.weight": 0.001}),
    ],
)
def test_a_table_that_may_not_mean_what_is_fitted_draws_a_warning(tables, message, remedy):
    with pytest.warns(UserWarning, match=message):
        with_tables({}, **tables)
    if remedy:
        assert message not in " ".join(data_notes(load_inputs(with_tables(remedy, **tables))))


def test_settings_that_have_no_effect_are_named():
    indices = TABLES["indices"].assign(age=3)
    changes = {
        "indices.eggs.match": {"series": "eggs", "age": "3"},
        "penalties": {"survey_q_sd": 0.1, "smoothing_weight": 1},
        "model.spawning_mass": "mean_length",
    }
    notes = " ".join(data_notes(load_inputs(with_tables(changes, indices=indices))))
    for key in ("eggs takes the rows of age 3", "survey_q_sd", "smoothing_weight", "spawning_mass"):
        assert key in notes
    ages = toy.document()["model"]["max_age"] + 1
    early = toy.scenario({"remove": [f"{toy.COD}.maturity"], f"{toy.COD}.maturity": [0.5] * ages})
    assert "spawning biomass starts at age 1" in " ".join(data_notes(load_inputs(early)))
